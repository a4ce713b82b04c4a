"""What a gap allows for rounding, and when an objective is zero to rounding.

"Rounding" in docs/certificate.md derives each term. Norms are weighted by the rows' weights. The
*reach* of a point is Σ|xⱼ|‖aⱼ‖, the intercept included, which bounds the terms that make up z.
`sizes` is what the loss's own `rounding` returns.
"""

from __future__ import annotations

import math

from .._base.jit import EPS, generic
from .._base.summation import BLOCK
from ..losses._sizes import Sizes

ARITHMETIC = 8  # ulps of the objective, for each row's few operations and the gap's own
FLATTER = 16  # how much less than its mean the curvature may be, along one direction
ZERO_ULPS = 2  # of the terms in z: what is left of the residual after an exact fit
CERTAIN = 1e3 * EPS  # a row's loss, in quanta, at which its fit is certain; ordinary weights vary


@generic
def dual_size(sizes: Sizes) -> float:
    """Return ‖θ/√w‖, which times a column's norm bounds the terms in their product."""
    return math.sqrt(sizes[2])


@generic
def product_error(rows: int) -> float:
    """Return how far a plain sum over the rows may be off, as a share of its terms' size.

    Errors of random sign add up to √m ulps, and those of equal terms to a multiple of m.
    """
    return EPS * (8 + max(math.sqrt(rows), rows / 8))


@generic
def mean_curvature(sizes: Sizes) -> float:
    """Return the loss's curvature for a unit of weight, or a bound on it."""
    return sizes[3] / sizes[4]


@generic
def _bent(sizes: Sizes, reach: float) -> float:
    """Return Σ hδ²/2, where δ is an ulp of the terms in each row's z."""
    blur = EPS * (math.sqrt(sizes[1]) + math.sqrt(mean_curvature(sizes)) * reach)
    return blur * blur / 2


@generic
def of_loss(sizes: Sizes, rows: int, reach: float, objective: float) -> float:
    """Return the allowance for forming z, and for summing the loss and its conjugate."""
    sums = (ARITHMETIC + min(rows, BLOCK)) * abs(objective)
    return EPS * (sums + sizes[0] + dual_size(sizes) * reach) + _bent(sizes, reach)


@generic
def of_penalty(penalty: float, inner: float, nonzeros: int, scale_error: float) -> float:
    """Return the allowance for the sums over the variables. `inner` is ⟨Aᵀθ, x⟩.

    `scale_error` is the relative error of any standard deviations in the penalty.
    """
    return EPS * nonzeros / 4 * (penalty + 2 * abs(inner)) + 2 * scale_error * penalty


@generic
def of_gram(
    residual: float, move: float, reach: float, gradient_rows: int, gram_rows: int
) -> float:
    """Return the allowance for least squares that is expanded about an anchor.

    `residual` is the norm of the anchor's, and `move` is the reach of the step from there. The
    anchor's gradient and the Gram matrix are plain sums of so many terms.
    """
    size = residual + move + reach
    sums = product_error(gradient_rows) * residual * move + product_error(gram_rows) * move * move
    return 2 * ARITHMETIC * EPS * size * size + sums


@generic
def of_quadratic(terms: float) -> float:
    """Return the allowance for a quadratic form and a penalty whose terms have this size."""
    return ARITHMETIC / 2 * EPS * terms


@generic
def of_distance(sizes: Sizes, condition: float, gap: float, left: float) -> float:
    """Return the allowance for the rounding in Aᵀθ, times the distance to the optimum.

    `condition` is one over the least combination of unit unpenalised columns, and `left` is the
    norm of θ's products with them. What those could still gain adds to the distance.
    """
    curvature, pull = mean_curvature(sizes), condition * (2 * EPS * dual_size(sizes) + left)
    if not curvature > 0.0:
        return 0.0
    return pull * (math.sqrt(2 * gap / curvature) + FLATTER * pull / curvature / 2)


@generic
def of_terms(reach: float, nonzeros: int, rows: int) -> float:
    """Return the reach to charge for. The errors of many terms average out only over many rows."""
    return reach * max(math.sqrt(nonzeros / rows), 1.0)


@generic
def of_origin(sizes: Sizes, shift: float, gap: float) -> float:
    """Return the allowance for adding a constant of size `shift` back to the solution."""
    grain = sizes[3] * (EPS * shift) * (EPS * shift) / 2
    return grain + 2 * math.sqrt(gap) * math.sqrt(grain)


@generic
def widened(gap: float, allowance: float, objective: float) -> float:
    """Return the gap to report. No loss is negative, so the objective is a bound too."""
    most = objective if objective > 2 * allowance else 2 * allowance
    return gap + allowance if gap + allowance < most else most


@generic
def zero_level(sizes: Sizes, rows: int, reach: float, quantum: float, ceiling: float) -> float:
    """Return the objective that is zero to rounding at this point.

    `quantum` is the loss's own. `ceiling` keeps huge coefficients from excusing a poor fit. The
    reach includes that of any origin.
    """
    level = CERTAIN * rows * quantum + ZERO_ULPS * ZERO_ULPS * _bent(sizes, reach)
    return level if level < ceiling else ceiling


@generic
def zero_ceiling(null_loss: float, intercept: float, mass: float) -> float:
    """Return the most that can be zero to rounding, given the null model's loss and intercept."""
    return EPS * null_loss + (4 * EPS * intercept) * (4 * EPS * intercept) * mass


@generic
def allowed_decrement(
    sizes: Sizes, variables: int, reach: float, quantum: float, objective: float, tol: float
) -> float:
    """Return the Newton decrement at which a point without a gap is stationary."""
    blur = ZERO_ULPS * math.sqrt(2 * variables * _bent(sizes, reach))
    return max(tol * math.sqrt(2 * abs(objective)), math.sqrt(tol * quantum), blur)
