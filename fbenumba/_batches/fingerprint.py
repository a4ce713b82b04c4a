"""The key under which a job's result is stored: a hash of the solver's name and of content.

docs/checkpoints.md defines it. Changing a rule here strands the results in existing files.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import itertools
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .._base import checks, frames
from .._base.jit import Array
from .._completion.result import CompletionResult
from .._design.design import Design
from .._design.sparse import check_structure
from .._design.view import View
from .._run.result import Result
from .._run.settings import Options
from .._selection.completion_path import CompletionPath
from .._selection.path import Path
from .labels import to_text
from .term_content import term_content

TILE = 1024
# Up to so many entries, sparse pandas columns count as dense ones, which keeps released keys.
MOST_AS_DENSE = 2**30
_PARTIAL_CALL = functools.partial.__call__
_IGNORED = ("n_jobs", "progress")


def _hash(tag: str, parts: Iterable[Any] = ()) -> bytes:
    state = hashlib.sha256(tag.encode(errors="surrogatepass") + b"\0")
    for part in parts:
        state.update(part)
    return state.digest()


def _array(array: Array) -> bytes:
    """Hash in tiles, which gives either order the same digest and reads each along its grain."""
    dtype = array.dtype.newbyteorder("<")
    tag = f"array {dtype.str} {','.join(map(str, array.shape))}"
    if not array.size:
        return _hash(tag)
    M = array.reshape(array.shape[0] if array.ndim > 1 else 1, -1)
    corners = list(itertools.product(range(0, M.shape[0], TILE), range(0, M.shape[1], TILE)))
    order = sorted(corners, key=lambda corner: corner[::-1]) if M.flags.f_contiguous else corners
    tiles = {
        (i, j): _hash("tile", [M[i : i + TILE, j : j + TILE].astype(dtype, "C").view(np.uint8)])
        for i, j in order
    }
    return _hash(tag, map(tiles.get, corners))


def _labels(index: Any) -> Array:
    array = np.asarray(index)
    return np.array([str(label) for label in array]) if array.dtype.kind in "OT" else array


def _is_categorical(column: Any) -> bool:
    return checks.is_instance(column.dtype, "pandas", "CategoricalDtype")


def _is_sparse(column: Any) -> bool:
    return checks.is_instance(column.dtype, "pandas", "SparseDtype")


def _column(column: Any, keep_sparse: bool = False) -> Any:
    """Return what stands for the values of a pandas column."""
    if _is_categorical(column):
        values = getattr(column, "array", column)
        categories = {"categories": _labels(values.categories), "ordered": values.ordered}
        return categories | {"codes": values.codes.astype(np.int64)}
    if _is_sparse(column) and (keep_sparse or len(column) > MOST_AS_DENSE):
        values = getattr(column, "array", column)
        rows = values.sp_index.to_int_index().indices.astype(np.int64)
        return {
            "size": len(values),
            "fill": values.fill_value,
            "rows": rows,
            "values": values.sp_values,
        }
    return np.asarray(column)


def _sparse(A: Any, where: str) -> list[Any]:
    check_structure(where, A)
    if A.ndim != 2:
        raise ValueError(f"{where} is a sparse array of shape {A.shape}; give it two dimensions")
    if A.format == "dia":  # whose conversions drop stored zeros
        places = np.arange(1, A.data.size + 1).reshape(A.data.shape)
        data, A = A.data.ravel(), type(A)((places, A.offsets), A.shape).tocoo()
        A.data = data[A.data - 1]
    tidy = _summed(A)
    shape = tuple(map(int, A.shape))
    parts = [shape, tidy.indptr.astype(np.int64), tidy.indices.astype(np.int64), tidy.data]
    if tidy.nnz < A.nnz and A.dtype.kind in "biuf" and A.dtype != np.float64:
        # A solver may add repeated entries in float64, as 0.1.0 did, where True + True is 2.
        entries = A.tocoo()
        wide = type(entries)((entries.data.astype(np.float64), (entries.row, entries.col)), shape)
        if not np.array_equal(sums := _summed(wide).data, tidy.data):
            parts.append(sums)
    return parts


def _summed(A: Any) -> Any:
    A = A.tocsc(copy=True)
    A = type(A)((A.data, A.indices, A.indptr), A.shape)  # without any stale claim to be tidy
    A.sum_duplicates()
    return A


def _content(value: Any, where: str) -> tuple[str, Iterable[Any]]:
    """Return the tag of a value that is made of others, and those."""
    if isinstance(value, list | tuple):
        return "list" if isinstance(value, list) else "tuple", list(value)
    if isinstance(value, range):
        return "range", [value.start, value.stop, value.step]
    if isinstance(value, np.ma.MaskedArray):
        return "masked", [value.filled(0), np.ma.getmaskarray(value)]
    if isinstance(value, np.ndarray) and value.dtype.kind in "OT":
        return "objects", [value.shape, *value.ravel().tolist()]
    if isinstance(value, np.ndarray) and value.dtype.names:
        return "fields", [value.dtype.names, *(value[name] for name in value.dtype.names)]
    if isinstance(value, View):
        return value._content()
    if checks.is_sparse(value):
        return "sparse", _sparse(value, where)
    if checks.is_instance(value, "pandas", "DataFrame"):
        large = len(value) * sum(_is_sparse(column) for _, column in value.items()) > MOST_AS_DENSE
        columns = (_column(column, large) for _, column in value.items())  # one at a time
        return "frame", itertools.chain([_labels(value.index), _labels(value.columns)], columns)
    if checks.is_instance(value, "pandas", "Series"):
        return "series", [_labels(value.index), _column(value)]
    if frames.is_frame(value):  # polars or Arrow
        return "table", [frames.column_names(value), *frames.columns(value)]
    if frames.is_column(value):
        arrow = hasattr(value, "type")
        dtype, nulls = (
            (value.type, value.null_count) if arrow else (value.dtype, value.null_count())
        )
        return "typed", [str(dtype), frames.values(value), nulls]
    if checks.is_instance(value, "pandas", "Index") or checks.is_instance(
        value, "pandas.api.extensions", "ExtensionArray"
    ):
        return "column", [_column(value)]
    if checks.is_instance(value, "pandas.api.typing", "NAType"):
        return "missing", []
    if checks.is_instance(value, "dask.array", "Array"):
        import dask

        # Its name says where the data came from, not what it is now.
        chunks = [dask.delayed(digest)(chunk, where) for chunk in value.to_delayed().flat]
        return "chunked", [value.numblocks, *dask.compute(*chunks)]
    if type(value) is Options:
        # Only what was changed, so that a new option leaves old keys as they are.
        fields = ((f.name, getattr(value, f.name), f.default) for f in dataclasses.fields(value))
        return "options", [{name: now for name, now, default in fields if now != default}]
    if type(value) is CompletionResult:
        effects = [value.intercept, value.row_effects, value.column_effects]
        return "factors", [value.U, value.s, value.Vt, *effects * (value.row_effects is not None)]
    if type(value) is CompletionPath:
        return "completions", [value.lams, *value]
    if type(value) is Result:
        return "result", [value.x, value.intercept]
    if type(value) is Path:
        return "path", [value.lams, value.x, value.intercept]
    if inspect.isfunction(value) and _is_ours(value):  # as cross_validate takes
        return "function", [_name(value)]
    if (term := term_content(value)) is not None:
        return f"term {type(value).__name__}", [term]
    with contextlib.suppress(TypeError):  # a date, say, among a category's levels
        return "label", [to_text([value])]
    raise TypeError(
        f"{where} holds a {type(value).__name__}, which has no content to hash, so a checkpoint "
        "could not tell when it changes; pass numbers, strings and arrays, and build it from them "
        "inside a solver function of your own, or leave the checkpoint out"
    )


def digest(value: Any, where: str) -> bytes:
    """Return the SHA-256 digest of a value's content. `where` names it in errors."""
    if isinstance(value, Design):
        value = value.A  # type: ignore[attr-defined]
    if isinstance(value, np.generic):
        value = value.item() if value.dtype.kind in "biufcSU" else np.asarray(value)
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if value is None or isinstance(value, bool):
        return _hash(str(value))
    if isinstance(value, int):
        return _hash(f"int {int(value)}")
    if isinstance(value, float):
        return _hash(f"float {value.hex()}")
    if isinstance(value, complex):
        return _hash(f"complex {value.real.hex()} {value.imag.hex()}")
    if isinstance(value, str):
        return _hash("str", [value.encode(errors="surrogatepass")])
    if isinstance(value, bytes):
        return _hash("bytes", [value])
    if isinstance(value, Mapping) and not checks.is_sparse(value):  # DOK is a dict
        return _mapping((digest(k, where), digest(v, where)) for k, v in value.items())
    plain = isinstance(value, np.ndarray) and not isinstance(value, np.ma.MaskedArray)
    if plain and value.dtype.kind in "biufcSUmM":
        return _array(np.asarray(value))
    tag, parts = _content(value, where)
    return _hash(tag, (digest(part, where) for part in parts))


def _mapping(pairs: Iterable[tuple[bytes, bytes]]) -> bytes:
    return _hash("dict", itertools.chain.from_iterable(sorted(pairs)))


def _is_ours(function: Callable[..., Any]) -> bool:
    return str(function.__module__).partition(".")[0] == "fbenumba"


def _borrows_name(function: Callable[..., Any]) -> bool:
    """Say whether `functools.wraps` may have left two functions with this one's name."""
    owner: Any = sys.modules.get(function.__module__)
    for part in function.__qualname__.split("."):
        owner = getattr(owner, part, None)
    wraps = hasattr(function, "__wrapped__") or hasattr(owner, "__wrapped__")
    return owner is not function and (wraps or _is_ours(function))


def _name(solver: Callable[..., Any]) -> str:
    if not inspect.isfunction(solver) or "<lambda>" in solver.__qualname__:
        what = "a lambda" if inspect.isfunction(solver) else f"a {type(solver).__name__} object"
        raise TypeError(
            f"solver is {what}, but a checkpoint finds results by the solver's name; "
            "use a function made with def, or a functools.partial of one"
        )
    module = "fbenumba" if _is_ours(solver) else solver.__module__  # its private modules may move
    name = f"{module}.{solver.__qualname__}"
    if _borrows_name(solver):
        raise TypeError(
            f"solver shares the name {name} with a function that it wraps or that wraps it, but a "
            "checkpoint finds results by the solver's name; call it from a function of your own, "
            "made with def, and pass that"
        )
    return name


class Keys:
    """The keys of one batch's jobs. What they have in common is hashed once."""

    def __init__(self, solver: Callable[..., Any], shared: Mapping[str, Any]) -> None:
        args: tuple[Any, ...] = ()
        # A subclass of partial may do anything when it is called.
        while isinstance(solver, functools.partial) and type(solver).__call__ is _PARTIAL_CALL:
            args, shared = solver.args + args, {**solver.keywords, **shared}
            solver = solver.func
        self.solver, self._ours = _name(solver), _is_ours(solver)
        self._head = digest(self.solver, "solver"), digest(args, "the solver's partial")
        self._shared, self._arguments = self._digests(shared, "{}"), shared

    def _as_read(self, value: Any) -> Any:
        """Our own solvers read categorical labels, such as b, by their values alone."""
        if self._ours and checks.is_instance(value, "pandas", "Series") and _is_categorical(value):
            plain = np.asarray(value)
            return type(value)(plain, value.index, plain.dtype)
        return value

    def _digests(self, arguments: Mapping[str, Any], where: str) -> dict[bytes, bytes]:
        return {
            digest(name, name): digest(self._as_read(value), where.format(name))
            for name, value in arguments.items()
            if name not in _IGNORED
        }

    def of(self, job: Mapping[str, Any], where: str) -> str:
        """Return a job's key."""
        arguments = self._shared | self._digests(job, where + "[{!r}]")
        parts = [*self._head, _mapping(arguments.items())]
        given = {**self._arguments, **job}
        if self._ours and given.get("categorical") is not None:
            A = given.get("A")
            tables = filter(frames.is_frame, A._parts if isinstance(A, View) else [A])
            parts += [_declared_levels(table, where) for table in tables]
        return _hash("job", parts).hex()


def _declared_levels(frame: Any, where: str) -> bytes:
    """Hash the ordered categories, whose types and order a frame's own digest may not show."""
    return digest(list(map(frames.declared_order, frames.columns(frame))), where)
