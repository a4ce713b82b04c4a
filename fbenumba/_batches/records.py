"""Results as records: NumPy archives of named arrays, as docs/saved-files.md lists them.

A checkpoint holds many records, and a saved file is one. Every later release must read them, so the
names are spelled out here, not taken from a class. A new kind of thing is one entry of `_KINDS`.
"""

from __future__ import annotations

import contextlib
import functools
import io
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from .._base.groups import starts_of
from .._base.jit import Array
from .._completion.result import CompletionResult
from .._design.variants import Variants
from .._run.fitted import Fitted
from .._run.result import Fields, Result, Status
from .._selection.completion_path import CompletionPath
from .._selection.cv_result import CVResult
from .._selection.path import Path, Solution
from .labels import from_text, to_text

VERSION = 3  # a record without a version is of version 1

Arrays = dict[str, Any]

_COLUMNS = {
    "intercept": "<f8",
    "objective": "<f8",
    "gap": "<f8",
    "residual": "<f8",
    "converged": "?",
    "status": "<U",
    "n_iter": "<i8",
}
_BASELINE = ("each/centre", "each/hazard", "times", "starts")
_VARIANTS = {
    "columns": "<i8",
    "chromosomes": "<U",
    "positions": "<i8",
    "first": "<U",
    "second": "<U",
    "means": "<f8",
}


class Unreadable(Exception):
    """A record cannot be read. The text says why, and what to do, after the file's name."""


def _joined(parts: Sequence[Array], dtype: str) -> Array:
    return np.concatenate([np.empty(0, dtype), *parts])


def _starts(parts: Sequence[Array]) -> Array:
    return starts_of(np.array([len(part) for part in parts], np.int64))


def _inside(folder: str, arrays: Mapping[str, Any]) -> Arrays:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


class Record(Mapping[str, Array]):
    """Arrays that are decoded when first asked for, so that one which nobody knows does no harm."""

    def __init__(self, readers: Mapping[str, Callable[[], Array]]) -> None:
        self._readers = readers

    def __getitem__(self, name: str) -> Array:
        return self._readers[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)

    def under(self, folder: str) -> Record:
        """Return the arrays whose names start with a folder's, without it."""
        prefix, items = f"{folder}/", self._readers.items()
        return Record({k.removeprefix(prefix): v for k, v in items if k.startswith(prefix)})


def _write_fields(rows: Sequence[Mapping[str, Any]]) -> Arrays:
    """Return the arrays for every field but x of some solutions."""
    arrays = {name: np.array([row[name] for row in rows], t) for name, t in _COLUMNS.items()}
    arrays["explained"] = np.array([row.get("_explained", math.nan) for row in rows], "<f8")
    for name in rows[0]["counts"] if rows else ():
        arrays[f"counts/{name}"] = np.array([row["counts"][name] for row in rows])
    for name in (rows[0]["history"] or ()) if rows else ():
        series = [row["history"][name] for row in rows]
        arrays[f"history/{name}"], arrays["history_starts"] = _joined(series, "f8"), _starts(series)
    return arrays


def _read_fields(arrays: Record, i: int = 0) -> dict[str, Any]:
    row = {name: arrays[name][i] for name in _COLUMNS}
    row = {name: value if value.ndim else value.item() for name, value in row.items()}
    row["status"] = Status(row["status"])
    row["gap"] = None if math.isnan(row["gap"]) else row["gap"]
    row["_explained"] = arrays["explained"][i].item() if "explained" in arrays else math.nan
    row["counts"] = Fields((name, v[i].item()) for name, v in arrays.under("counts").items())
    row["history"] = None
    if "history_starts" in arrays:
        part = slice(*arrays["history_starts"][i : i + 2])
        row["history"] = Fields((name, v[part]) for name, v in arrays.under("history").items())
    return row


def _write_one(result: Result) -> Arrays:
    """Return the arrays for every field but x of a result that is on no path."""
    return _write_fields([vars(result)]) | ({} if result.lam is None else {"lam": result.lam})


def _read_one(arrays: Record) -> dict[str, Any]:
    return _read_fields(arrays) | {"lam": arrays["lam"].item() if "lam" in arrays else None}


def _write_x(shape: tuple[int, ...], rows: Sequence[tuple[Array, Array]], fitted: Fitted) -> Arrays:
    arrays: Arrays = {
        "x/shape": np.array(shape, np.int64),
        "x/starts": _starts([index for index, _ in rows]),
        "x/indices": _joined([index for index, _ in rows], "i8"),
        "x/values": _joined([values for _, values in rows], "f8"),
    }
    if fitted.loss is not None:
        arrays |= {"loss": fitted.loss, "offset": fitted.offset}
    if (names := fitted.names) is not None:
        arrays |= _write_names("names", names)
    if (tasks := fitted.tasks) is not None:
        arrays |= _write_names("tasks", tasks, optional=True)
    if fitted.variants is not None:
        used = fitted.variants.among(np.unique(arrays["x/indices"] // (fitted.K or 1)))
        arrays |= _inside(
            "variants", {k: np.array(getattr(used, k), t) for k, t in _VARIANTS.items()}
        )
    if fitted.levels is not None:
        arrays["levels_json"] = _Labels(fitted.levels)
    if (classes := fitted.classes) is not None:
        objects = classes.dtype.kind in "OT"
        arrays |= {"classes_json": _Labels(classes.tolist())} if objects else {"classes": classes}
    for name, kept in (fitted.baseline or {}).items():
        key = f"baseline/{name}"
        arrays |= _write_names(key, kept) if isinstance(kept, list) else {key: kept}
    return arrays


class _Labels(NamedTuple):
    """Python objects, which become text as they are written."""

    labels: list[Any]
    optional: bool = False  # whether their strings will do, should they be of no ordinary type


def _write_names(key: str, names: list[Any], optional: bool = False) -> Arrays:
    arrays: Arrays = {key: np.array(list(map(str, names)), str)}
    if any(type(name) is not str or name.endswith("\0") for name in names):
        arrays[f"{key}_json"] = _Labels(names, optional)
    return arrays


def _read_names(key: str, arrays: Record) -> list[Any] | None:
    if f"{key}_json" in arrays:
        return from_text(arrays[f"{key}_json"].item())
    return arrays[key].tolist() if key in arrays else None


def _read_fitted(arrays: Record) -> Fitted:
    names, classes = _read_names("names", arrays), arrays.get("classes")
    if "classes_json" in arrays:
        classes = np.fromiter(from_text(arrays["classes_json"].item()), object)
    stored = arrays.under("variants")
    variants = Variants(**{name: stored[name] for name in _VARIANTS}) if stored else None
    if "loss" not in arrays:
        return Fitted(names=names, variants=variants)
    K = (arrays["x/shape"].tolist() + [None])[1]
    loss, offset = arrays["loss"].item(), arrays["offset"].item()
    tasks, baseline = _read_names("tasks", arrays), _read_baseline(arrays.under("baseline"))
    levels = _read_names("levels", arrays)
    return Fitted(loss, names, classes, offset, K, tasks, baseline, variants, levels)


def _read_baseline(arrays: Record) -> dict[str, Any] | None:
    kept = {name: arrays[name] for name in _BASELINE if name in arrays}
    if "strata" in arrays:
        kept["strata"] = _read_names("strata", arrays)  # type: ignore[assignment]
    return kept or None


def _write_result(result: Result) -> Arrays:
    x = np.ravel(result.x)
    index = np.flatnonzero(x)
    solution = _write_x(np.shape(result.x), [(index, x[index])], result._fitted)
    return _write_one(result) | solution


def _read_result(arrays: Record) -> Result:
    x = np.zeros(arrays["x/shape"].tolist())
    x.flat[arrays["x/indices"]] = arrays["x/values"]
    return Result(x=x, _fitted=_read_fitted(arrays), **_read_one(arrays))


def _write_path(path: Path) -> Arrays:
    x = _write_x(path._shape, [(s.cols, s.values) for s in path._solutions], path._fitted)
    return _write_fields([s.fields for s in path._solutions]) | x | {"lams": path.lams}


def _read_path(arrays: Record) -> Path:
    indices, values, shape = arrays["x/indices"], arrays["x/values"], arrays["x/shape"].tolist()
    if not ((indices >= 0) & (indices < math.prod(shape))).all():
        raise IndexError("an index of x is out of range")
    parts = [slice(*arrays["x/starts"][i : i + 2]) for i in range(len(arrays["lams"]))]
    found = [Solution(indices[p], values[p], _read_fields(arrays, i)) for i, p in enumerate(parts)]
    return Path(arrays["lams"], found, shape[0], _read_fitted(arrays))


_FACTORS = ("U", "s", "Vt", "row_effects", "column_effects")


def _factors(parts: Mapping[str, Any]) -> Arrays:
    return {name: parts[name] for name in _FACTORS if parts.get(name) is not None}


def _write_factors(result: CompletionResult) -> Arrays:
    return _write_one(result) | _factors(vars(result))


def _read_factors(arrays: Record) -> CompletionResult:
    return CompletionResult(**_factors(arrays), **_read_one(arrays))


def _write_completions(path: CompletionPath) -> Arrays:
    rows = [vars(result) for result in path]
    arrays = _write_fields(rows) | {"lams": path.lams}
    for i, row in enumerate(rows):
        arrays |= _inside(f"factors/{i}", _factors(row))
    return arrays


def _read_completions(arrays: Record) -> CompletionPath:
    results = [
        CompletionResult(**_factors(arrays.under(f"factors/{i}")), **_read_fields(arrays, i))
        for i in range(len(arrays["lams"]))
    ]
    return CompletionPath(arrays["lams"], results)


def _write_cv(cv: CVResult) -> Arrays:
    own = {name: getattr(cv, name) for name in ("lams", "mean", "se", "lam_min", "lam_1se")}
    optional = {"scores": cv.scores, "predictions": cv.predictions, "curves": cv._curves}
    own |= {name: array for name, array in optional.items() if array is not None}
    searched = {name: [values[name] for values in cv._candidates] for name in cv.chosen}
    own |= _inside("chosen", cv.chosen) | _inside("candidates", searched)
    return own | {"scoring": cv._scoring or ""} | _inside("path", _arrays_of(cv.path))


def _read_cv(arrays: Record) -> CVResult:
    searched = {name: values.tolist() for name, values in arrays.under("candidates").items()}
    rows = zip(*searched.values(), strict=True)
    return CVResult(
        lams=arrays["lams"],
        mean=arrays["mean"],
        se=arrays["se"],
        lam_min=arrays["lam_min"].item(),
        lam_1se=arrays["lam_1se"].item(),
        path=value_of(arrays.under("path")),
        scores=arrays.get("scores"),
        chosen={name: value.item() for name, value in arrays.under("chosen").items()},
        predictions=arrays.get("predictions"),
        _scoring=arrays["scoring"].item() or None,
        _candidates=[dict(zip(searched, row, strict=True)) for row in rows],
        _curves=arrays.get("curves"),
    )


class _Kind(NamedTuple):
    cls: type
    write: Callable[[Any], Arrays]
    read: Callable[[Record], Any]


_KINDS = {
    "result": _Kind(Result, _write_result, _read_result),
    "path": _Kind(Path, _write_path, _read_path),
    "factors": _Kind(CompletionResult, _write_factors, _read_factors),
    "completions": _Kind(CompletionPath, _write_completions, _read_completions),
    "cv": _Kind(CVResult, _write_cv, _read_cv),
}


def _arrays_of(value: Any) -> Arrays:
    name = next(name for name, kind in _KINDS.items() if type(value) is kind.cls)
    return {"kind": name, **_KINDS[name].write(value)}


def is_storable(value: Any) -> bool:
    """Say whether a value is of one of the kinds. A subclass may hold more, and is not."""
    return any(type(value) is kind.cls for kind in _KINDS.values())


def arrays_of(value: Any, *, drop_odd_labels: bool = False) -> Arrays:
    """Return the arrays of a storable value's record."""
    arrays: Arrays = {"version": VERSION}
    for name, array in _arrays_of(value).items():
        try:
            arrays[name] = to_text(array.labels) if isinstance(array, _Labels) else array
        except TypeError:
            if not (drop_odd_labels or array.optional):
                raise
    return arrays


def _damaged(error: Exception) -> Unreadable:
    return Unreadable(f"is damaged ({type(error).__name__}: {error}); restore a copy")


def value_of(arrays: Record) -> Any:
    """Return what the arrays of a record hold."""
    try:
        if (name := arrays["kind"].item()) not in _KINDS:
            raise Unreadable(f"holds the unknown kind {name!r}; upgrade fbenumba")
        return _KINDS[name].read(arrays)
    except (MemoryError, ImportError, Unreadable):
        raise
    except Exception as error:
        raise _damaged(error) from error


def write(arrays: Arrays, stream: IO[bytes]) -> None:
    """Write a record."""
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _reader(archive: zipfile.ZipFile, name: str) -> Callable[[], Array]:
    """Check a member against its CRC now, and return a way to decode it once."""
    stream = io.BytesIO(archive.read(name))

    @functools.cache
    def array() -> Array:
        with stream:  # closing it frees the bytes
            return np.load(stream, allow_pickle=False)

    return array


def read(stream: IO[bytes]) -> Record:
    """Return a record's arrays, every one checked against its CRC before NumPy sees it."""
    foreign = Unreadable("was not written by fbenumba.save; give a file that was")
    if stream.read(2) != b"PK":
        raise foreign
    try:
        with zipfile.ZipFile(stream) as archive:
            names = archive.namelist()
            # Damage to the directory can hide members. The archive's last bytes count them.
            stream.seek(-12 - len(archive.comment), io.SEEK_END)
            if int.from_bytes(stream.read(2), "little") != min(len(names), 0xFFFF):
                raise zipfile.BadZipFile("some of its arrays are missing")
            if "kind.npy" not in names or not {"version.npy", "n_iter.npy"} & set(names):
                raise foreign
            if (
                "version.npy" in names
                and (version := _reader(archive, "version.npy")().item()) > VERSION
            ):
                raise Unreadable(
                    f"has the newer format {version}, and this release reads up to {VERSION}; "
                    "upgrade fbenumba"
                )
            arrays = [name for name in names if name.endswith(".npy")]
            # Opening a member tells a user's addition from one of ours whose name is damaged.
            for name in set(names).difference(arrays):
                with contextlib.suppress(RuntimeError):  # encrypted, or oddly compressed
                    archive.open(name).close()
            return Record({name.removesuffix(".npy"): _reader(archive, name) for name in arrays})
    except (MemoryError, Unreadable):
        raise
    except Exception as error:
        raise _damaged(error) from error
