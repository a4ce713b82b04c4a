"""Which direction a pair gets, and when a factor of its Hessian has come to pay."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.jit import Array
from .._core import costs
from .._design.dense import DenseColumns
from .._methods.cholesky import Cholesky
from .._methods.newton import Newton
from .._methods.prox_newton import prox_newton
from .._methods.select import first_order_direction
from .._run.settings import Settings
from ..penalties._intercept import AfterIntercept
from ..penalties._simplex import SimplexSet
from .pair import Pair
from .secant_model import SecantModel


class Directions:
    """``method="auto"`` is Newton's where g has faces, and else L-BFGS.

    Attributes
    ----------
    lands
        Whether `current` leads to a point that needs no forward-backward step.
    length
        How many iterations it should run before `renew` is asked again, if that matters.
    """

    current: Any
    lands, length = False, math.inf

    def __init__(self, pair: Pair, settings: Settings) -> None:
        self.pair, method, n = pair, settings.method, pair.start.size
        entries, self._price = min(pair.entries, 1e3 * n), math.inf
        first = isinstance(pair.g, AfterIntercept)
        g = pair.g.g if first else pair.g
        self._normal = 1.0 * (np.arange(n * isinstance(g, SimplexSet)) >= first)
        if method in ("auto", "newton") and hasattr(g, "face"):
            self.method, self.current = "newton", self._newton(entries, method == "newton")
            if settings.tuned and pair.opaque:
                self.current, self.lands = SecantModel(self.current), True
            elif settings.tuned and pair.hessian_time < math.inf:
                step = costs.DOUBLE * pair.entries + costs.vector_work(n)
                self._price, self.length = (pair.hessian_time + 4 * costs.factor(n)) / step, 4
                self.current.limit(int(self._price / self.length) + 1)
        elif method == "newton":
            self.method, self.current = method, prox_newton(n, entries + 100 * n)
        else:
            self.method = "lbfgs" if method == "auto" else method
            self.current = first_order_direction(self.method, n, settings.options.memory)

    def _newton(self, entries: float, superlinear: bool) -> Newton:
        pair = self.pair
        ones = np.ones(pair.start.size)
        energy = np.square(pair.unit) * ones if pair.energy is None else pair.energy
        return Newton(None, energy, entries, superlinear, self._normal)

    def renew(self, f: Any, x: Array) -> float | None:
        """Go over to a factor of ∇²f(x) if that pays, and then return a safe γ for it.

        As in the regression engine, it is bought once the steps without it have cost as much.
        """
        if self._price == math.inf:
            return None
        if not self.lands and self._price > 4 * costs.SURE_STEPS + self.current.products:
            return None
        K, n = np.ascontiguousarray(self.pair.hessian(f, x)), x.size
        self.current, factor = self._newton(n * n, False), Cholesky(None)
        factor.attach(K, self.pair.g, n)
        self.current.use(DenseColumns(K), factor, n / self.pair.entries)
        self.lands = True
        self._price, self.length = (math.inf, math.inf) if f.quadratic else (0.0, 2)
        size = min(float(K.trace()), float(np.linalg.norm(K)) or math.inf)
        return 0.5 / size if size > 1e-200 else 1.0
