"""Data frames and their columns: pandas, polars and Arrow. None of the three is imported here."""

from __future__ import annotations

import collections
import datetime
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .jit import Array
from .optional import is_instance

_DURATION = datetime.timedelta | np.timedelta64
_CODED_TYPES = "categor", "enum", "dictionary", "string", "large_string"  # how their names start


def is_pandas(value: Any) -> bool:
    """Say whether a value is a pandas frame or Series."""
    return is_instance(value, "pandas", "DataFrame", "Series")


def is_frame(value: Any) -> bool:
    """Say whether a value is a pandas or polars frame, or an Arrow table."""
    return type(value) is not np.ndarray and (
        is_instance(value, "pandas", "DataFrame")
        or is_instance(value, "polars", "DataFrame")
        or _is_table(value)
    )


def is_column(value: Any) -> bool:
    """Say whether a value is a polars Series or an Arrow array."""
    return is_instance(value, "polars", "Series") or _is_arrow_column(value)


def _is_table(value: Any) -> bool:
    return is_instance(value, "pyarrow", "Table", "RecordBatch")


def _is_arrow_column(value: Any) -> bool:
    return is_instance(value, "pyarrow", "Array", "ChunkedArray")


def column_labels(value: Any) -> list[Any] | None:
    """Return the labels of any frame's columns; None for what is not a frame."""
    if not is_frame(value):
        return None
    return list(value.column_names if _is_table(value) else value.columns)


def column_names(value: Any) -> list[str] | None:
    """Return `column_labels` as strings."""
    return None if (labels := column_labels(value)) is None else list(map(str, labels))


def listed(labels: Sequence[Any]) -> str:
    """Return the first few of some columns' names, for a message."""
    return ", ".join(repr(str(label)) for label in labels[:5]) + ", ..." * (len(labels) > 5)


def pick_columns(name: str, frame: Any, wanted: Sequence[str]) -> Any:
    """Return a frame of the same kind with the wanted columns, in that order, reading no other."""
    names = column_names(frame) or []
    uses = collections.Counter(names)
    if missing := [column for column in wanted if not uses[column]]:
        raise ValueError(
            f"{name} has no column named {listed(missing)}; add or rename it, or pass an array, "
            "whose columns are taken by position"
        )
    if repeated := [column for column in wanted if uses[column] > 1]:
        raise ValueError(
            f"{name} has {uses[repeated[0]]} columns named {repeated[0]!r}; rename them, or pass "
            "an array, whose columns are taken by position"
        )
    place = {column: j for j, column in enumerate(names)}
    return columns_at(frame, [place[column] for column in wanted])


def columns_at(frame: Any, places: list[int]) -> Any:
    """Return a frame of the same kind with the columns at these places."""
    if is_pandas(frame):
        return frame.iloc[:, places]
    return frame.select(places) if _is_table(frame) else frame[:, places]


def columns(frame: Any) -> Iterator[Any]:
    """Yield a frame's columns, each as its own library has it."""
    if is_pandas(frame):
        return (column for _, column in frame.items())
    return iter(frame.columns if _is_table(frame) else frame.get_columns())


def values(column: Any) -> Array:
    """Return a column, a frame of one column or any array-like as an array, with its gaps."""
    if is_frame(column) and column.shape[1] == 1:
        return values(next(columns(column)))[:, None]
    if _is_arrow_column(column) and hasattr(column.type, "index_type"):
        column = _decoded(column)  # else a null would get some other label
    elif _is_arrow_dictionary_in_pandas(column):
        column = _decoded(sys.modules["pyarrow"].array(column))
    elif is_instance(column, "polars", "Series") and str(column.dtype).endswith("Int128"):
        column = column.cast(float)
    array = np.asarray(column)
    if array.dtype == object and is_column(column) and "decimal" in str(_type(column)).lower():
        return array.astype(np.float64)
    return array


def _is_arrow_dictionary_in_pandas(column: Any) -> bool:
    dtype: Any = getattr(column, "dtype", None)
    return is_instance(dtype, "pandas", "ArrowDtype") and hasattr(dtype.pyarrow_dtype, "index_type")


def _decoded(column: Any) -> Any:
    """Spell out an Arrow dictionary. Arrow cannot index views, which are polars' strings."""
    arrow, kind = sys.modules["pyarrow"], column.type.value_type
    copies = {"string_view": arrow.large_string(), "binary_view": arrow.large_binary()}
    kind = copies.get(str(kind), kind)
    chunks = getattr(column, "chunks", [column])
    return arrow.chunked_array([c.dictionary.cast(kind).take(c.indices) for c in chunks], kind)


def _type(column: Any) -> Any:
    return column.type if _is_arrow_column(column) else column.dtype


def numbers(column: Any) -> Array:
    """Like `values`, with NaN for a gap, and with objects converted to float64."""
    if is_instance(column, "pandas", "Series"):
        dtype = column.dtype
        if dtype.kind in "fiub" and not isinstance(dtype, np.dtype):
            return column.to_numpy(dtype=np.float64, na_value=np.nan)
    array = values(column)
    if array.dtype != object:
        return array
    try:
        return array.astype(np.float64)
    except TypeError:
        if (pandas := sys.modules.get("pandas")) is None:
            raise
        return np.where(pandas.isna(array), np.nan, array).astype(np.float64)  # for pd.NA


def coded_columns(frame: Any) -> list[int]:
    """Return the places of the columns that hold categories or text, even if that is of digits."""
    if _numpy_dtypes(frame):
        return []
    return [j for j, column in enumerate(columns(frame)) if _is_coded(column)]


def _is_coded(column: Any) -> bool:
    if (kind := str(_type(column)).lower()) == "str" or kind.startswith(_CODED_TYPES):
        return True
    if values(column[:0] if is_column(column) else column.iloc[:0]).dtype.kind in "fiub":
        return False
    return any(issubclass(kind, str | bytes) for kind in set(map(type, values(column))))


def durations_in_days(table: Any) -> Any:
    """Return a frame, or rows, whose first columns may be timedeltas, with those as days.

    A table without any comes back as it is.
    """
    if is_frame(table):
        parts = [values(column) for column in columns(table)]
    elif isinstance(table, list | tuple) or getattr(table, "dtype", None) == np.dtype(object):
        rows = np.asarray(table, dtype=object)
        parts = list(rows.T) if rows.ndim == 2 else []
    elif isinstance(table, np.ndarray) and table.dtype.kind == "m" and table.ndim == 2:
        # Stacking flags beside timedeltas made them timedeltas of 0 and 1 ticks.
        parts = [*table.T[:-1], table[:, -1].astype(np.int64)]
    else:
        return table
    days = [in_days(part) for part in parts]
    if all(new is old for new, old in zip(days, parts, strict=True)):
        return table
    return np.column_stack(days)


def in_days(column: Array) -> Array:
    """Return timedeltas as days, with NaN for a gap, and any other array as it is."""
    if column.dtype.kind == "m":
        uneven = np.datetime_data(column.dtype)[0] in "YM"  # NumPy casts these by their mean length
        return (column.astype("m8[s]") if uneven else column) / np.timedelta64(1, "D")
    if column.dtype == object and any(isinstance(entry, _DURATION) for entry in column):
        return np.array([_days(entry) for entry in column])
    return column


def _days(entry: Any) -> float:
    if isinstance(entry, datetime.timedelta):
        return entry / datetime.timedelta(days=1)
    return in_days(np.array([entry])).item() if isinstance(entry, np.timedelta64) else np.nan


def numeric_column(name: str, label: str, column: Any) -> Array:
    """Return `numbers`, or refuse a frame's column by its label."""
    cause = None
    try:
        if (array := numbers(column)).dtype.kind in "fiub" and array.ndim == 1:
            return array
    except (TypeError, ValueError) as error:
        cause = error
    raise TypeError(
        f"{name} must hold real numbers, but its column {label!r} has type {_type(column)}; "
        "encode it as numbers, or drop it" + ", or fit it by categorical=" * (name in ("A", "X"))
    ) from cause


def _numpy_dtypes(frame: Any) -> set[Any] | None:
    """Return a pandas frame's dtypes, if they are all NumPy's real ones."""
    if not is_pandas(frame):
        return None
    dtypes = set(frame.dtypes)
    return dtypes if all(isinstance(d, np.dtype) and d.kind in "fiub" for d in dtypes) else None


def common_dtype(frame: Any) -> Any:
    """Return the columns' own dtype if they share one, or else a float that holds them all."""
    dtypes = _numpy_dtypes(frame)
    if dtypes is None:
        dtypes = {_dtype(column) for column in columns(frame)}
    if len(dtypes) == 1:
        return dtypes.pop()
    return np.dtype(np.float32 if all(np.can_cast(d, np.float32) for d in dtypes) else np.float64)


def _dtype(column: Any) -> Any:
    if is_pandas(column):
        dtype, gaps = column.dtype, False
    else:
        dtype = values(column[:0]).dtype
        gaps = column.null_count if _is_arrow_column(column) else column.null_count()
    if isinstance(dtype, np.dtype) and dtype.kind in ("f" if gaps else "fiub"):
        return dtype
    return np.dtype(np.float64)


def is_one_array(frame: Any) -> bool:
    """Say whether `to_array` needs no copy."""
    if not _numpy_dtypes(frame):
        return False
    return np.may_share_memory(frame.iloc[:1].to_numpy(), frame.iloc[:1].to_numpy())


def to_array(name: str, frame: Any, dtype: Any) -> Array:
    """Return a frame's numbers, in at most one copy."""
    if _numpy_dtypes(frame):
        return frame.to_numpy(dtype=dtype)
    array = np.empty(frame.shape, dtype, order="F")
    for j, (label, column) in enumerate(
        zip(column_names(frame) or [], columns(frame), strict=True)
    ):
        array[:, j] = numeric_column(name, label, column)
    return array


def declared_order(column: Any) -> list[Any] | None:
    """Return the categories of an ordered categorical column, from the least up."""
    if is_frame(column) and column.shape[1] == 1:
        column = next(columns(column))
    dtype = getattr(column, "dtype", None)
    if is_instance(dtype, "pandas", "CategoricalDtype"):
        return list(dtype.categories) if dtype.ordered else None  # type: ignore[union-attr]
    if is_instance(dtype, "polars", "Enum"):
        return list(dtype.categories)  # type: ignore[union-attr]
    if is_instance(dtype, "pandas", "ArrowDtype"):
        column = sys.modules["pyarrow"].array(column)
    if _is_arrow_column(column) and getattr(column.type, "ordered", False):
        chunks = getattr(column, "chunks", [column])
        return list(dict.fromkeys(label for c in chunks for label in c.dictionary.to_pylist()))
    return None
