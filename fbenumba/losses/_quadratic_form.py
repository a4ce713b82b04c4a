"""A quadratic as a smooth term: a user's own, a secant model, or a Gram matrix's least squares."""

from __future__ import annotations

from .._base.arena import Arena, counting, floats, ints
from .._base.counts import MATVEC
from .._base.jit import Floats, Ints
from .._base.linking import entry
from .._base.vectors import combine, dot
from .._design.storage import Operator
from ._interfaces import Smooth


class QuadraticForm(Smooth):
    """f(x) = level + ⟨slope, d⟩ + ½⟨d, Qd⟩, where d = x − anchor.

    With an exact level and slope at a nearby anchor, an error in Q matters only to second order.
    `share` is what one column of Q adds to a count of products.
    """

    Q: Operator
    anchor: Floats
    slope: Floats
    level: float
    counts: Floats
    share: float
    every: Ints
    d: Floats
    Qd: Floats
    _cols: Ints
    _coef: Floats

    def __init__(
        self,
        arena: Arena | None,
        Q: Operator,
        anchor: Floats,
        slope: Floats,
        level: float,
        counts: Floats,
        share: float,
    ) -> None:
        self.Q, self.anchor, self.slope, self.level = Q, anchor, slope, level
        self.counts, self.share, self.quadratic, k = counts, share, True, anchor.size
        self.every, self.d, self.Qd = counting(arena, k), floats(arena, k), floats(arena, k)
        self._cols, self._coef = ints(arena, k), floats(arena, k)

    def value(self, x: Floats) -> float:
        combine(self.d, 1.0, x, -1.0, self.anchor)
        self.hessian_vector(x, self.every, self.d, self.Qd)
        return self.level + dot(self.d, self.slope) + dot(self.d, self.Qd) / 2

    def gradient(self, x: Floats, out: Floats) -> None:
        combine(out, 1.0, self.slope, 1.0, self.Qd)

    @entry
    def hessian_vector(self, x: Floats, variables: Ints, v: Floats, out: Floats) -> None:
        cols, coef, k = self._cols, self._coef, 0
        for i in range(v.size):
            cols[k], coef[k] = i, v[i]
            k += v[i] != 0.0
        self.Q.matvec(cols[:k], coef[:k], out)
        self.counts[MATVEC] += self.share * variables.size
