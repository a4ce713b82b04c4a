"""The only operations that the loops apply to their vectors.

A vector is a flat float64 array or, in an interpreted loop, any object with the methods
``inner(other)`` and ``assign(a, x, b, y)``.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from .jit import Array, Floats, generic, leaf, vector_kernel
from .linking import apart

Vector: TypeAlias = Any


@vector_kernel(lambda x, y: x.inner(y))
def dot(x: Vector, y: Vector) -> float:
    """Return ⟨x, y⟩."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@vector_kernel(lambda out, *terms: out.assign(*terms))
def combine(out: Vector, a: float, x: Vector, b: float, y: Vector) -> None:
    """Set out = a·x + b·y; out may be x or y."""
    if out is x:  # written apart, or the overlap would keep the loop scalar
        for i in range(out.size):
            out[i] = a * out[i] + b * y[i]
    else:
        for i in range(out.size):
            out[i] = a * x[i] + b * y[i]


@vector_kernel(lambda out, x: out.assign(1.0, x, 0.0, x))
def copy(out: Vector, x: Vector) -> None:
    """Set out = x."""
    for i in range(out.size):
        out[i] = x[i]


@leaf
def total(x: Array) -> float:
    """Return the sum."""
    result = 0.0
    for i in range(x.size):
        result += x[i]
    return result


@leaf
def take(values: Array, index: Array, out: Array) -> None:
    """Set out = values[index]."""
    for i in range(index.size):
        out[i] = values[np.uint64(index[i])]


@generic
def _to_front(values: Array, pivot: float, ties: bool) -> int:
    """Move the entries above the pivot, and perhaps at it, to the front; return how many."""
    count = np.uint64(0)
    for j in range(values.size):  # with no branch, since none could be predicted
        value = values[j]
        values[j] = values[count]
        values[count] = value
        count += np.uint64(not value < pivot if ties else value > pivot)
    return int(np.int64(count))


@apart
def nth_largest(values: Floats, n: int) -> float:
    """Return the entry that has n larger or equal ones before it in order. This reorders them."""
    while True:
        pivot = values[values.size >> 1]
        above = _to_front(values, pivot, False)
        if n < above:
            values = values[:above]
            continue
        above += _to_front(values[above:], pivot, True)
        if n < above or above == values.size:
            return float(pivot)
        values, n = values[above:], n - above


@leaf
def fill(out: Array, value: Any) -> None:
    """Set every entry of a vector."""
    for i in range(out.size):
        out[i] = value


@generic
def bits_of(size: float) -> int:
    """Return an integer that orders as a size does. A loop over the least of those vectorises."""
    return int(np.float64(abs(size)).view(np.int64))


@generic
def from_bits(bits: int) -> float:
    """Undo `bits_of`."""
    return float(np.int64(bits).view(np.float64))


@leaf
def largest(v: Array) -> float:
    """Return the largest size of an entry, or NaN."""
    top = 0
    for i in range(v.size):
        top = max(top, bits_of(v[i]))
    return from_bits(top)
