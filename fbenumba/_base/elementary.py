"""exp and log as straight-line arithmetic, so that loops over them vectorise.

Each is within a few ulps on its stated domain. They are compiled without reassociation, which
would undo their two-part subtractions.
"""

from __future__ import annotations

import math

import numpy as np

from .jit import strict

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LOG2_E = 1 / math.log(2)
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
# Arrays, since a loop over a tuple compiles to a jump table, which is not vectorised.
_EXP = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])
_ATANH = np.array([2 / (2 * k + 1) for k in range(9, -1, -1)])
TAIL_ULPS = 8  # the error of `exp_tail`, in ulps of its derivative


@strict
def exp(a: float) -> float:
    """Return eᵃ, which is taken to be 0 below a = −708 and infinite above 709."""
    inside = (a > -708.0) & (a < 709.0)
    r = a if inside else 0.0
    k = np.int32(r * _LOG2_E + 1023.5)
    r = (r - (k - 1023) * _LN2_HIGH) - (k - 1023) * _LN2_LOW
    square, even, odd = r * r, 0.0, 0.0
    for i in range(0, _EXP.size, 2):  # two chains, which run side by side
        odd, even = odd * square + _EXP[i], even * square + _EXP[i + 1]
    power = np.int64(np.int64(k) << 52).view(np.float64)
    return float((even + r * odd) * power) if inside else 0.0 if a < 0.0 else a * math.inf


@strict
def exp_tail(t: float, power: float) -> float:
    """Return eᵗ − 1 − t, given the power eᵗ, with all its digits where t is small."""
    series = 0.0
    for i in range(_EXP.size - 2):
        series = series * t + _EXP[i]
    return series * t * t if abs(t) < 0.3 else power - 1.0 - t


@strict
def log_of_sum(a: float, b: float) -> float:
    """Return log(a + b), without losing a small b, for a sum from 1e-307 to 1e307.

    It is finite at 0, so x·log x is 0 there.
    """
    x = a + b
    k = (np.float64(x).view(np.int64) - _ROOT_HALF) >> 52
    shrink = np.int64((1023 - k) << 52).view(np.float64)
    d = (x * shrink - 1.0) + (b - (x - a)) * shrink
    s, series = d / (2.0 + d), 0.0
    for i in range(_ATANH.size):
        series = series * (s * s) + _ATANH[i]
    return float(np.int32(k) * _LN2_HIGH + (s * series + np.int32(k) * _LN2_LOW))
