"""Argument checks. Each error names the argument, the place and the remedy."""

from __future__ import annotations

import math
import numbers
import os
import sys
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from . import control_groups, frames
from .jit import Array
from .optional import is_instance, is_sparse


def number(name: str, value: Any, *, positive: bool = False, below: float = math.inf) -> float:
    """Return a finite real number that is at least 0, or above it if `positive`."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
            raise TypeError(f"{name} must be a real number, got {_describe(value)}")
        value = float(value)
    if not 0.0 <= value < below or (positive and value == 0.0):
        low = "greater than 0" if positive else "at least 0"
        high = "finite" if below == math.inf else f"less than {below:g}"
        raise ValueError(f"{name} must be {low} and {high}, got {value}")
    return value


def integer(name: str, value: Any, minimum: int) -> int:
    """Return an integer that is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be an integer, got {_describe(value)}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, got {_describe(value)}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def _describe(value: Any) -> str:
    return repr(value) if value is None or np.isscalar(value) else type(value).__name__


def real_array(name: str, value: Any) -> Array:
    """Return an array of a real dtype, without a copy where it already is one."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    if value is None or is_sparse(value):
        raise TypeError(f"{name} must be a dense array of real numbers, got {_describe(value)}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    if frames.is_frame(value):
        dtype = frames.common_dtype(value)
        if not fits(size := math.prod(value.shape) * dtype.itemsize) and not frames.is_one_array(
            value
        ):
            remedy = "pass a sparse matrix, or a float32 array or a memmap, which are read in place"
            require_memory(f"converting {name} from a frame", size, remedy)
        return frames.to_array(name, value, dtype)
    if is_instance(value, "polars", "LazyFrame"):
        raise TypeError(f"{name} is a LazyFrame; pass {name}.collect()")
    require_loading(name, value)
    try:
        array = frames.numbers(value)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be a rectangular array of real numbers with no missing value ({error})"
        ) from None
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}; convert it")
    return array


def require_loading(name: str, value: Any) -> None:
    """Refuse what is too large to become a NumPy array: a Dask array or an HDF5 table, say."""
    shape, dtype = getattr(value, "shape", None), getattr(value, "dtype", None)
    if not isinstance(dtype, np.dtype) or not isinstance(shape, tuple) or is_sparse(value):
        return
    # A wrapper, as xarray's, may hold its array in memory already.
    if dtype.kind != "O" and (
        isinstance(value, np.ndarray)
        or (is_instance(value, "xarray", "DataArray") and isinstance(value.data, np.ndarray))
    ):
        return
    if all(isinstance(length, int) for length in shape):
        what = f"loading {name}, of shape {shape} and type {dtype},"
        require_memory(what, math.prod(shape) * dtype.itemsize, "pass a part of it")


def in_column(labels: Sequence[Any] | None, j: int) -> str:
    """Return the words that name a frame's column after an entry's value; none for an array."""
    return "" if labels is None else f" in column {str(labels[j])!r}"


def refuse_where(name: str, bad: Array, values: Array, rule: str, source: Any = None) -> None:
    """Raise about the first entry that breaks a rule. `source` may be the values' frame."""
    if np.count_nonzero(bad):
        place = np.unravel_index(np.argmax(bad), bad.shape)
        where = f"{name}[{', '.join(map(str, place))}]" if place else name
        column = in_column(frames.column_labels(source), int(place[-1])) if place else ""
        raise ValueError(f"{where} is {values[place]}{column}, but {name} {rule}")


FINITE = "must be finite; remove or replace NaN and infinite values"


def _float_copy(name: str, value: Any) -> Array:
    array = real_array(name, value)
    if not fits(size := 10 * array.size):  # with the masks that check it
        require_memory(f"a copy of {name}, of shape {array.shape},", size, "pass a smaller one")
    return np.array(array, np.float64, order="C")


def finite_array(name: str, value: Any) -> Array:
    """Return a new C-ordered float64 array of finite numbers."""
    array = _float_copy(name, value)
    if np.count_nonzero(finite := np.isfinite(array)) < array.size:
        refuse_where(name, ~finite, array, FINITE, value)
    return array


def one_each(name: str, array: Array, size: int, of: str) -> Array:
    """Return a vector, or a single column flattened, with one entry for each of `size` things."""
    if array.shape not in ((size,), (size, 1)):
        raise ValueError(
            f"{name} must have one entry per {of}, so shape ({size},); got shape {array.shape}"
        )
    return array.reshape(size)


def vector(name: str, value: Any, size: int, of: str) -> Array:
    """Return a new finite float64 vector."""
    return one_each(name, finite_array(name, value), size, of)


def labels(name: str, value: Any, size: int, of: str) -> tuple[Array, Array]:
    """Return the sorted distinct labels, and each entry's place among them."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    try:
        array = frames.values(value)
    except ValueError as error:
        raise ValueError(f"{name} must have one label per {of} ({error})") from None
    array = one_each(name, array, size, of)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must hold real numbers or strings, got dtype {array.dtype}")
    if array.dtype.kind in "fiub" and size:  # two classes need no sort
        least, most = array.item(array.argmin()), array.item(array.argmax())
        two = np.count_nonzero(above := array != least) == np.count_nonzero(array == most)
        if two and -math.inf < least < most < math.inf:
            return np.array([least, most], array.dtype), above.astype(np.intp)
    if array.dtype.kind == "f":
        refuse_where(name, ~np.isfinite(array), array, FINITE)
    try:
        refuse_where(name, array != array, array, "must have no missing label")
        return np.unique(array, return_inverse=True)
    except TypeError:
        raise ValueError(f"{name} must hold labels of one type, with none missing") from None


def weights(name: str, value: Any, size: int, of: str, *, infinite: bool = False) -> Array:
    """Return a new vector of weights that are at least 0; one number stands for all."""
    array = _float_copy(name, value)
    if not infinite:
        refuse_where(name, ~np.isfinite(array), array, FINITE)
    refuse_where(name, ~(array >= 0), array, "must be at least 0")
    return one_each(name, array, size, of) if array.ndim else np.full(size, array)


def sample_weight(value: Any, m: int) -> Array:
    """Return one weight per row."""
    if value is None:
        (ones := np.empty(m)).fill(1.0)  # in a third of the time of np.ones
        return ones
    array = weights("sample_weight", value, m, "row of A")
    if not array.any():
        raise ValueError("sample_weight is zero for every row; give some row a positive weight")
    return array


def memory_limit() -> float:
    """Return the most bytes that this process could hold: RAM, or a lower cap set on it."""
    limits = [control_groups.memory()]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [cap for cap in caps if cap > 0]
    return min(limits)


def memory_left() -> float:
    """Return how many more bytes this process can take, keeping an eighth for libraries."""
    try:
        with open("/proc/self/statm") as stream:
            pages = [int(count) for count in stream.read().split()]
    except OSError:
        return math.inf
    import resource

    mapped, resident, files, _, _, data = (count * resource.getpagesize() for count in pages[:6])
    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    uses = zip((*caps, memory_limit()), (mapped, data, resident - files), strict=True)
    return max(min(7 / 8 * cap - used for cap, used in uses if cap > 0), 0.0)


ALWAYS_FITS = 2**26  # bytes for which asking the system would cost more than it could spare


def fits(size: float) -> bool:
    """Say whether `size` more bytes are safe to ask for: at most half of the limit, and free."""
    return size < ALWAYS_FITS or size <= min(memory_limit() / 2, memory_left())


def require_memory(what: str, size: float, remedy: str) -> None:
    """Refuse an allocation that could get the process killed."""
    if not fits(size):
        limit = memory_limit()
        room = "half" if size > limit / 2 else f"the {memory_left() / 2**30:.3g} GiB left"
        raise ValueError(
            f"{what} needs {size / 2**30:.3g} GiB, over {room} of the "
            f"{limit / 2**30:.3g} GiB that this process may use; {remedy}"
        )
