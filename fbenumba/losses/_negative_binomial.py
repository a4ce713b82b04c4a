"""Negative binomial loss, with a log link.

A count b of mean μ has the likelihood of b successes and 1/d failures at odds of dμ, so the row
loss is the binomial's.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import Array
from ._binomial import BinomialRows, binomial_rows
from ._family import Family, Keyword
from ._links import exponential
from ._on_design import never_negative, no_positive_target

_RANGE = 1e100  # beyond it, the odds and the failures could leave float64's


class NegativeBinomialFamily(Family):
    name = "negative_binomial"
    targets = "counts"
    keywords = {
        "dispersion": Keyword(
            1.0,
            "float",
            "For the negative binomial loss, the d in the variance ``mu + d * mu**2``.",
        )
    }
    mean = staticmethod(exponential)

    def __init__(self, b: Any, weight: Array, dispersion: Any = 1.0) -> None:
        self.dispersion = checks.number("dispersion", dispersion, below=_RANGE)
        if self.dispersion < 1 / _RANGE:
            raise ValueError(
                f"dispersion must be above 0, got {self.dispersion}; for 0 use loss='poisson'"
            )
        self.b = never_negative(b, weight, "negative binomial")

    def rows(self, b: Array, weight: Array) -> BinomialRows:
        return binomial_rows(b, 1 / self.dispersion, weight, math.log(self.dispersion))

    def refusal(self, weight: Array, intercept: bool) -> str | None:
        return no_positive_target(self.b, weight, "count") if intercept else None

    @staticmethod
    def example(z: Array) -> Array:
        return np.exp(z).round()
