"""Where a Newton direction gets its products with ∇²f.

The line search tests every direction on f itself, so these products need not be exact.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._base.jit import Array, term
from .._base.vectors import combine, dot, total


@term
class ExactHessian(NamedTuple):
    """That of f."""

    exact: bool = True

    def times(self, f: Any, x: Array, variables: Array, v: Array, out: Array) -> None:
        f.hessian_vector(x, variables, v, out)


@term
class RoughHessian(NamedTuple):
    """That of `model`, a cheaper linear model with f's own row loss, while it can be trusted.

    Trust ends at the first v whose curvature is so low that the model's rounding could matter:
    below `floor` times the sum of the rows' curvatures.
    """

    model: Any
    floor: float
    unit: Array
    trusted: Array

    def times(self, f: Any, x: Array, variables: Array, v: Array, out: Array) -> None:
        model, floor, unit, trusted = self
        if trusted[0]:
            size = math.sqrt(dot(v, v))
            combine(unit, 1 / size, v, 0.0, v)  # float32 has too little range for v itself
            model.hessian_vector(x, variables, unit, out)
            trusted[0] = floor * total(model.loss.curvature) < dot(unit, out) < math.inf
            combine(out, size, out, 0.0, unit)
        if not trusted[0]:
            f.hessian_vector(x, variables, v, out)
