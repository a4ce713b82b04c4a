"""The only operations that the loops apply to their vectors.

A vector is a flat float64 array or, in an interpreted loop, any object with the methods
``inner(other)`` and ``assign(a, x, b, y)``.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from .jit import Array, Floats, leaf, vector_kernel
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
        out[i] = values[index[i]]


@apart
def nth_largest(values: Floats, n: int) -> float:
    """Return the entry that has n larger or equal ones before it in order. This reorders them."""
    low, high = 0, values.size - 1
    while low < high:
        pivot, i, j = values[(low + high) >> 1], low, high
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (low, j) if n <= j else (i, high) if n >= i else (n, n)
    return float(values[n])


@leaf
def fill(out: Array, value: Any) -> None:
    """Set every entry of a vector."""
    for i in range(out.size):
        out[i] = value


@leaf
def largest(v: Array) -> float:
    """Return the largest size of an entry, or NaN. Comparing the bits lets the loop vectorise."""
    top = 0
    for i in range(v.size):
        bits = np.float64(abs(v[i])).view(np.int64)
        top = bits if bits > top else top  # type: ignore[assignment]
    return float(np.int64(top).view(np.float64))
