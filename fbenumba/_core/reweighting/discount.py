"""The seam for weights that change between solves: a factor on each variable's lam.

The steps and the certificate know no more of a relaxed or a concave fit than this.
"""

from __future__ import annotations

import math

from ..._base.jit import Floats, Matrix
from ..._base.linking import apart
from ..._base.structs import Interface, abstract
from .. import rounding
from ..gap import reach_of
from ..points import Assessments, Goals
from ..problem import Problem


class Discount(Interface):
    """Says which weighted lasso a point of the working set has to solve.

    A factor of 0 leaves a variable unpenalised but for the ridge, and infinity holds it at zero.
    """

    active: bool  # whether any factor may differ from 1
    closed: bool  # whether the units outside the working set are held at zero

    @abstract
    def factors(self, u: Floats, point: int, lam: float, out: Floats) -> float:
        """Find the factors at u. Return how far the true penalty is above the weighted one."""

    @abstract
    def frees(self, l2: float) -> bool:
        """Say whether variables may be left with no penalty at all. No gap is reported then."""

    @abstract
    def restate(self, U: Matrix, goals: Goals, assessments: Assessments) -> None:
        """Turn the assessments of the weighted lassos into those of the user's problem."""


@apart
def forgive_freed(
    problem: Problem,
    norm: Floats,
    u: Floats,
    level: float,
    factors: Floats,
    share: float,
    c: Floats,
) -> float:
    """Take a share of their rounding from the freed variables' products; return the gap's charge.

    A dual point must be orthogonal to their columns, and no scaling makes it so. The steps bring
    those products down to the rounding in θ and in the z that it is made from. `level` is the loss.
    """
    size = math.sqrt(2 * abs(level)) + math.sqrt(problem.bend) * reach_of(u, norm)[0]
    noise, charge = share * rounding.product_error(problem.A.m) * size, 0.0
    for i in range(factors.size):
        cut = 0.0 if factors[i] else min(abs(c[i]), noise * norm[i])
        c[i] -= math.copysign(cut, c[i])
        charge += abs(u[i]) * cut
    return charge
