"""Results as records: NumPy archives of named arrays, as docs/checkpoints.md lists them.

Every later release must read these, so the names are spelled out here, not taken from a class.
"""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.groups import starts_of
from .._base.jit import Array
from .._completion.result import CompletionResult
from .._run.result import Fields, Result, Status
from .._selection.path import Path, Solution

_COLUMNS = {
    "intercept": "<f8",
    "objective": "<f8",
    "gap": "<f8",
    "residual": "<f8",
    "converged": "?",
    "status": "<U",
    "n_iter": "<i8",
}


class Damaged(Exception):
    """A record cannot be read."""


def _fields(value: Any) -> list[Mapping[str, Any]]:
    """Return the fields but x of each solution."""
    if type(value) is Path:
        return [solution.fields for solution in value._solutions]
    if type(value) in (Result, CompletionResult):
        return [{name: getattr(value, name) for name in (*_COLUMNS, "counts", "history")}]
    raise TypeError(
        f"with a checkpoint, solver must return a Result or a Path, got {type(value).__name__}; "
        "return one of those, or leave the checkpoint out"
    )


def is_final(value: Any) -> bool:
    """Say whether a result ended for a reason that would end it again."""
    return all(row["status"] not in (Status.max_time, Status.callback) for row in _fields(value))


def _joined(parts: Sequence[Array], dtype: str) -> Array:
    return np.concatenate([np.empty(0, dtype), *parts])


def _starts(parts: Sequence[Array]) -> Array:
    return starts_of(np.array([len(part) for part in parts], np.int64))


def _sparse(shape: tuple[int, ...], rows: Sequence[tuple[Array, Array]]) -> dict[str, Any]:
    return {
        "x/shape": np.array(shape, np.int64),
        "x/starts": _starts([index for index, _ in rows]),
        "x/indices": _joined([index for index, _ in rows], "i8"),
        "x/values": _joined([values for _, values in rows], "f8"),
    }


def encode(value: Any) -> bytes:
    """Return the record of a `Result` or a `Path`."""
    rows = _fields(value)
    arrays: dict[str, Any] = {
        name: np.array([row[name] for row in rows], dtype) for name, dtype in _COLUMNS.items()
    }
    for name in rows[0]["counts"] if rows else ():
        arrays[f"counts/{name}"] = np.array([row["counts"][name] for row in rows])
    for name in (rows[0]["history"] or ()) if rows else ():
        series = [row["history"][name] for row in rows]
        arrays[f"history/{name}"], arrays["history_starts"] = _joined(series, "f8"), _starts(series)
    if isinstance(value, Path):
        arrays |= _sparse((value._n,), [(s.cols, s.values) for s in value._solutions])
        arrays |= {"kind": "path", "lams": value.lams}
        if value._names is not None:
            arrays["names"] = np.array(value._names, str)
    elif isinstance(value, CompletionResult):
        arrays |= {"kind": "factors", "U": value.U, "s": value.s, "Vt": value.Vt}
    else:
        x = np.ravel(value.x)
        index = np.flatnonzero(x)
        arrays |= {"kind": "result", **_sparse(np.shape(value.x), [(index, x[index])])}
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return stream.getvalue()


def _row(arrays: Mapping[str, Array], i: int) -> dict[str, Any]:
    def under(folder: str) -> list[tuple[str, Array]]:
        return [(k.removeprefix(folder), v) for k, v in arrays.items() if k.startswith(folder)]

    row = {name: arrays[name][i].item() for name in _COLUMNS}
    row["status"], row["gap"] = (
        Status(row["status"]),
        None if math.isnan(row["gap"]) else row["gap"],
    )
    row["counts"] = Fields((name, counts[i].item()) for name, counts in under("counts/"))
    row["history"] = None
    if "history_starts" in arrays:
        part = slice(*arrays["history_starts"][i : i + 2])
        row["history"] = Fields((name, series[part]) for name, series in under("history/"))
    return row


def _built(arrays: Mapping[str, Array]) -> Result | Path:
    rows = [_row(arrays, i) for i in range(len(arrays["status"]))]
    kind = arrays["kind"].item()
    if kind == "factors":
        return CompletionResult(U=arrays["U"], s=arrays["s"], Vt=arrays["Vt"], **rows[0])
    shape, indices, values = arrays["x/shape"].tolist(), arrays["x/indices"], arrays["x/values"]
    if kind == "result":
        x = np.zeros(shape)
        x.flat[indices] = values
        return Result(x=x, **rows[0])
    parts = (slice(*arrays["x/starts"][i : i + 2]) for i in range(len(rows)))
    solutions = [Solution(indices[p], values[p], row) for p, row in zip(parts, rows, strict=True)]
    names = arrays["names"].tolist() if "names" in arrays else None
    return Path(arrays["lams"], solutions, shape[0], names)


def decode(record: bytes) -> Result | Path:
    """Return what a record holds."""
    try:
        with zipfile.ZipFile(io.BytesIO(record)) as archive:
            # Reading a member whole checks its CRC.
            members = ((name, io.BytesIO(archive.read(name))) for name in archive.namelist())
            arrays = {name[:-4]: np.load(member, allow_pickle=False) for name, member in members}
        return _built(arrays)
    except MemoryError:
        raise
    except Exception as error:
        raise Damaged from error
