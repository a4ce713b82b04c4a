"""Column names and class labels as JSON text, since NumPy could only pickle Python objects.

Each label is ``[type, value]``. Reading one calls a constructor from this table and nothing else.
"""

from __future__ import annotations

import datetime as dt
import json
import re
import uuid
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from .._base import checks
from .._run.tables import pandas


def _pd() -> Any:
    return pandas("a file with pandas labels")


def _moment(value: Any) -> list[str | None]:
    if value.year < dt.MINYEAR or value.year > dt.MAXYEAR:  # pandas would misread its own text
        raise ValueError(f"the year {value.year} is out of range")
    return [value.isoformat(), getattr(value.tzinfo, "key", None)]


def _in_zone(moment: dt.datetime, zone: str | None) -> dt.datetime:
    from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

    try:
        return moment.astimezone(ZoneInfo(zone)) if zone else moment
    except (ZoneInfoNotFoundError, OverflowError):  # the offset alone fixes the instant
        return moment


def _read_datetime(value: list[Any]) -> Any:
    text, zone = value
    return _pd().NaT if text == "NaT" else _in_zone(dt.datetime.fromisoformat(text), zone)


# pandas 2.2 renamed these frequencies. Before it the new names are unknown, and from 3.0 the old.
_NEW_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_OLD_UNITS = {new: old for old, new in _NEW_UNITS.items()}


def _read_period(value: list[Any]) -> Any:
    ordinal, frequency = value
    known = _NEW_UNITS if _pd().Period("2000", "Y").freqstr.startswith("Y") else _OLD_UNITS
    frequency = re.sub("[A-Za-z]+", lambda unit: known.get(unit[0], unit[0]), frequency, count=1)
    return _pd().Period(ordinal=ordinal, freq=frequency)


# The class, or pandas' name for it; how to write one; how to read it. A subclass comes first.
_TYPES: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "none": (type(None), lambda v: None, lambda v: None),
    "bool": (bool | np.bool_, bool, bool),
    "datetime64": (np.datetime64, str, np.datetime64),
    "timedelta64": (
        np.timedelta64,
        lambda v: [int(v.astype(np.int64)), np.datetime_data(v.dtype)],
        lambda v: np.timedelta64(v[0], tuple(v[1])),
    ),
    "int": (int | np.integer, int, int),
    "float": (float | np.floating, lambda v: float(v).hex(), float.fromhex),
    "str": (str, str.__str__, str),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "tuple": (tuple, lambda v: list(map(_write, v)), lambda v: tuple(map(_read, v))),
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, Fraction.as_integer_ratio, lambda v: Fraction(*map(int, v))),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "timestamp": ("Timestamp", _moment, lambda v: _in_zone(_pd().Timestamp(v[0]), v[1])),
    "duration": ("Timedelta", lambda v: v.isoformat(), lambda v: _pd().Timedelta(v)),
    "period": (
        "Period",
        lambda v: [v.ordinal, v.freqstr],
        _read_period,
    ),
    "interval": (
        "Interval",
        lambda v: _write((v.left, v.right, v.closed)),
        lambda v: _pd().Interval(*_read(v)),
    ),
    "datetime": (dt.datetime, _moment, _read_datetime),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "timedelta": (
        dt.timedelta,
        lambda v: [v.days, v.seconds, v.microseconds],
        lambda v: dt.timedelta(*v),
    ),
}


def _write(label: Any) -> list[Any]:
    for tag, (cls, write, _) in _TYPES.items():
        theirs = isinstance(cls, str)
        if checks.is_instance(label, "pandas", cls) if theirs else isinstance(label, cls):
            return [tag, write(label)]
    raise TypeError(
        f"the label {label!r} is a {type(label).__name__}, which only a pickle could store; "
        "fit with numbers, strings or dates as labels"
    )


def _read(pair: list[Any]) -> Any:
    tag, value = pair
    return _TYPES[tag][2](value)


def to_text(labels: Iterable[Any]) -> bytes:
    """Return the labels as JSON in ASCII, or raise a TypeError for one that would not come back."""
    texts = []
    for label in labels:
        try:
            texts.append(json.dumps(_write(label)))
            _read(json.loads(texts[-1]))
        except (ValueError, ArithmeticError, NotImplementedError) as error:
            raise TypeError(
                f"a label of type {type(label).__name__} cannot be stored ({error}); "
                "fit with its text in its place"
            ) from None
    return f"[{', '.join(texts)}]".encode()


def from_text(text: bytes) -> list[Any]:
    """Undo `to_text`."""
    return list(map(_read, json.loads(text)))
