"""The orthonormal two-dimensional Haar transform, for planes of any size.

A level pairs neighbouring rows, then neighbouring columns. An odd one left over joins the coarse
part unchanged. The details of a level with h × w samples fill the end of the first h·w
coefficients, so no level has gaps or strides.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.jit import Array, generic, kernel, term
from .._base.vectors import combine, copy

_ROOT_HALF = math.sqrt(0.5)


@kernel
def _split(line: Array, factor: float, lone: float, low: Array, high: Array) -> None:
    """Write the pairs' sums and differences times `factor`, and a leftover times `lone`."""
    for j in range(line.size // 2):
        a, b = line[np.uint64(2 * j)], line[np.uint64(2 * j + 1)]
        low[j], high[j] = factor * (a + b), factor * (a - b)
    if line.size % 2:
        low[line.size // 2] = lone * line[line.size - 1]


@kernel
def _merge(line: Array, factor: float, lone: float, low: Array, high: Array) -> None:
    """Apply the adjoint of `_split`."""
    for j in range(line.size // 2):
        a, b = low[j], high[j]
        line[np.uint64(2 * j)], line[np.uint64(2 * j + 1)] = factor * (a + b), factor * (a - b)
    if line.size % 2:
        line[line.size - 1] = lone * low[line.size // 2]


@generic
def _shrunk(size: int, level: int) -> int:
    return ((size - 1) >> level) + 1


@kernel
def _analyse(plane: Array, h: int, w: int, coarse: Array, out: Array, lines: Array) -> None:
    """Make one level; `coarse` may be `plane`. The two factors 1/√2 meet as an exact ½."""
    half, total, difference = _shrunk(w, 1), lines[0][:w], lines[1][:w]
    for i in range(_shrunk(h, 1)):
        top, low = plane[2 * i * w :], coarse[i * half :]
        detail = out[_shrunk(h, 1) * half + i * (2 * w - half) :]
        if 2 * i + 1 == h:
            copy(total, top)
            _split(total, _ROOT_HALF, 1.0, low, detail)
            continue
        combine(total, 1.0, top, 1.0, top[w:])
        combine(difference, 1.0, top, -1.0, top[w:])
        _split(total, 0.5, _ROOT_HALF, low, detail)
        _split(difference, 0.5, _ROOT_HALF, detail[w - half :], detail[w:])


@kernel
def _synthesise(plane: Array, h: int, w: int, coefficients: Array, lines: Array) -> None:
    """Undo one level in place: the coarse part is at the start of `plane`."""
    half, total, difference = _shrunk(w, 1), lines[0][:w], lines[1][:w]
    for i in range(_shrunk(h, 1) - 1, -1, -1):
        top, low = plane[2 * i * w :], plane[i * half :]
        detail = coefficients[_shrunk(h, 1) * half + i * (2 * w - half) :]
        if 2 * i + 1 == h:
            _merge(total, _ROOT_HALF, 1.0, low, detail)
            copy(top[:w], total)
            continue
        _merge(total, 0.5, _ROOT_HALF, low, detail)
        _merge(difference, 0.5, _ROOT_HALF, detail[w - half :], detail[w:])
        combine(top[:w], 1.0, total, 1.0, difference)
        combine(top[w : 2 * w], 1.0, total, -1.0, difference)


@term
class Haar(NamedTuple):
    """An operator on planes that lie one after another. Its products take every column."""

    height: int
    width: int
    levels: int
    coarse: Array
    lines: Array

    @kernel
    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        h, w, levels, coarse, lines = self
        for start in range(0, out.size, h * w):
            plane, target = coef[start:], out[start:]
            for level in range(levels):
                _analyse(plane, _shrunk(h, level), _shrunk(w, level), coarse, target, lines)
                plane = coarse
            copy(target[: _shrunk(h, levels) * _shrunk(w, levels)], plane)

    @kernel
    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        h, w, levels, _, lines = self
        for start in range(0, out.size, h * w):
            plane, coefficients = out[start:], r[start:]
            copy(plane[: _shrunk(h, levels) * _shrunk(w, levels)], coefficients)
            for level in range(levels - 1, -1, -1):
                _synthesise(plane, _shrunk(h, level), _shrunk(w, level), coefficients, lines)


def haar(height: int, width: int, levels: int) -> Haar:
    """Build the operator with its workspace. Levels past a single sample change nothing."""
    levels = min(levels, (max(height, width) - 1).bit_length())
    coarse = np.empty(_shrunk(height, 1) * _shrunk(width, 1))
    return Haar(height, width, levels, coarse, np.empty((2, width)))


def bands(W: Haar) -> Array:
    """Label a plane's coefficients: three kinds of detail to a level, and 0 for the coarse ones."""
    labels = np.zeros(W.height * W.width, np.int64)
    for level in range(W.levels):
        h, w = _shrunk(W.height, level), _shrunk(W.width, level)
        kinds = np.repeat(3 * level + np.arange(1, 4), [w // 2, _shrunk(w, 1), w // 2])
        details = labels[_shrunk(h, 1) * _shrunk(w, 1) : h * w]
        details[:] = np.resize(kinds, details.size)
    return labels
