"""Any f + g as a problem for a run.

One loop goes on from round to round. Between rounds the point is assessed, ``method="auto"`` lets γ
grow if f has flattened, and an objective that may be unbounded is probed along the last move.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.counts import PROX, VALUE
from .._base.jit import Array
from .._methods import state as st
from .._methods.envelope import evaluate
from .._methods.newton import ALLOWED, Newton
from .._methods.select import Loop, new_loop
from .._run.first_step import first_gamma
from .._run.result import Result
from .._run.run import Assessment
from .._run.settings import Settings
from .directions import Directions
from .pair import Pair
from .secant_model import SecantModel
from .stationarity import VANISHING, norm, residual, stationarity

# A direction that needs no forward-backward step lands more often with a γ this far below 1/L.
_CAUTION = 0.01


class Composite:
    """The current point is always the output of a prox."""

    in_rounds = False
    _latest: Assessment

    def __init__(self, pair: Pair, settings: Settings) -> None:
        self.pair, self.settings, self.counts = pair, settings, pair.counts
        self.meter = pair.meter
        self._auto = settings.method == "auto"
        self._directions = Directions(pair, settings)
        n = pair.start.size
        # The loop's f remembers its last point, so all other questions go to a second one.
        self._loop_f, self._f = pair.new_f(), pair.new_f()
        self._grad, self._steepest = np.zeros(n), np.cos(np.arange(n))
        self._has_gap, self._iterations, self._diverged = pair.has_gap, 0, False
        self._loop: Loop | None = None
        self._assessed = False
        self._begin()
        self._before, self._largest, self._longest = self.x, norm(self.x), self._gamma
        self._first_size = self._largest + self._gamma * norm(self._grad)

    def _begin(self) -> None:
        """Choose the first point and γ. x0 may lie outside the domain of g, or of f."""
        pair, settings, x0 = self.pair, self.settings, self.pair.start
        for gamma in (VANISHING, 1e-8, 1.0):  # a barrier's prox may need a real step
            self.x = self._feasible(x0, gamma)
            if math.isfinite(value := pair.g.value(self.x)):
                break
        else:
            raise ValueError(
                f"g.value is {value} at g.prox(x0, gamma); a prox must return a finite point "
                "in the domain of g"
            )
        for start in (self.x, x0) if self._auto else (x0, self.x):
            value = evaluate(self._f, start, self._grad, self.counts)
            if math.isfinite(value):
                break
        else:
            raise ValueError(f"f.value(x0) is {value}; start at a point where f is finite")
        if not np.isfinite(self._grad).all():
            raise ValueError("f.gradient(x0) is not finite; start at a point where f is smooth")
        self._start = start
        self._gamma = settings.gamma or pair.gamma or first_gamma(self._f, start, settings.beta)
        if isinstance(model := self._directions.current, SecantModel):
            model.theta, self._gamma = 1 / self._gamma, _CAUTION * self._gamma

    def _feasible(self, y: Array, gamma: float = VANISHING) -> Array:
        """Return y's nearest point in the domain of g, by a prox with a vanishing step."""
        x = np.empty(y.size)
        self.pair.g.prox(y, gamma, x)
        self.counts[PROX] += 1
        return x

    def _objective(self, x: Array) -> float:
        self.counts[VALUE] += 1
        return float(self._f.value(x) + self.pair.g.value(x))

    def assess(self) -> Assessment:
        if self._assessed:
            return self._latest
        self._assessed = True
        if self._loop is not None:
            state = self._loop.state
            self._gamma = float(state.scalars[st.GAMMA])
            if state.scalars[st.ITERATION]:
                self.x = state.solution.copy()
        self._latest = self._assess(self.pair, self._f, self.x, self._grad)
        return self._latest

    def _assess(self, pair: Pair, f: Any, x: Array, grad: Array) -> Assessment:
        level = evaluate(f, x, grad, self.counts)
        objective = float(level + pair.g.value(x))
        if not math.isfinite(objective):
            return Assessment(objective, None, math.inf, 0.0)
        if self._has_gap and not pair.costly_gap:
            return self._certify(objective)
        zero = pair.zero(f, x)
        error, scale = self._stationarity(level)
        if not self._has_gap:
            return Assessment(objective, None, error, scale, zero)
        if error > max(self.settings.tol, 1e-3) * scale:
            return Assessment(objective, objective, objective, objective, zero)
        f.value(x)
        return self._certify(objective)

    def _certify(self, objective: float) -> Assessment:
        gap, zero = self.pair.gap(self._f, self.x, self._grad, objective)
        return Assessment(objective, gap, gap, abs(objective), zero)

    def _stationarity(self, level: float) -> tuple[float, float]:
        floor = self.pair.floor(self._f)
        ceiling = self.pair.ceiling(self._f, self.x, level, self.settings.tol)
        if floor is None:
            # At a solution near 0 nothing else has a size, and ∇f is only known to its rounding.
            curvature = norm(self._bend(self._steepest / self.pair.unit) / self.pair.unit)
            floor = 1e-8 * math.sqrt(abs(level) * curvature / norm(self._steepest))
            floor = floor if math.isfinite(floor) else 0.0
        error, scale = stationarity(
            self.pair, self._f, self.x, self._grad, floor, self.settings.tol
        )
        return error, min(scale, ceiling)

    def _bend(self, v: Array) -> Array:
        """Return ∇²f·v, where f was last valued at the current point."""
        out = np.empty(v.size)
        self._f.hessian_vector(self.x, np.arange(v.size), v, out)
        return out

    def prepare(self, reduction: float, stuck: bool) -> tuple[Loop, bool]:
        changed, directions = False, self._directions
        jump = self._start if self._loop is None else self._jump(stuck)
        safe = directions.renew(self._f, self.x if jump is None else jump)
        if safe is not None and self._f.quadratic:
            self._gamma, changed = safe, True
        if jump is not None or safe is not None:
            self._restart(self.x if jump is None else jump)
        elif self._auto and self.settings.adaptive and self._grow():
            self._restart(self.x)
            changed, self._longest = (
                self._gamma > 2 * self._longest,
                max(self._gamma, self._longest),
            )
        if self._has_gap and (stuck or self._iterations > 20) and self.pair.sharpen():
            changed, self._assessed = True, False
        elif stuck and self._has_gap and self._domain_dwarfs_x():
            self._has_gap, changed = False, True
        assert self._loop is not None
        scalars = self._loop.state.scalars
        scalars[st.REDUCTION] = min(max(reduction / 2, 1e-9 if directions.lands else 1e-3), 0.5)
        length = max(10 if self._auto and not directions.lands else 100, self._iterations // 2)
        length = int(min(length, directions.length))
        if directions.lands and isinstance(newton := directions.current, Newton):
            # A limit on iterations is one on work.
            newton.scalars[ALLOWED] = min(newton.most, self.settings.max_iter - self._iterations)
        self._round_end = int(scalars[st.ITERATION]) + length
        return self._loop._replace(function=self._round), changed

    def _restart(self, x: Array) -> None:
        settings, method, direction = (
            self.settings,
            self._directions.method,
            self._directions.current,
        )
        rule = settings.beta, settings.options.sigma, settings.adaptive
        state = st.new_state(x, self._gamma, self.counts, *rule)
        direction.forget()
        entries = (self.pair.entries + 20 * x.size) * (200 if method == "newton" else 8)
        entries += x.size**2 if method in ("bfgs", "classical-bfgs") else 0
        self._loop = new_loop(method, self._loop_f, self.pair.g, direction, state, entries)

    def _round(self, f: Any, g: Any, direction: Any, state: st.State, until: int) -> int:
        """Run the loop, but no further than the end of the round."""
        assert self._loop is not None
        self._assessed = False
        if self._diverged:
            return st.DIVERGED
        first = int(state.scalars[st.ITERATION])
        reason = self._loop.run(min(until, self._round_end))
        last = int(state.scalars[st.ITERATION])
        self._iterations += last - first
        return st.REACHED if reason == st.PAUSED and last >= self._round_end else reason

    def _grow(self) -> bool:
        """Raise γ if f now bends much less than it allows for."""
        curvature = self._curvature() / (_CAUTION if self._directions.lands else 1.0)
        if not self._gamma * curvature < 0.25:
            return False
        self._gamma = min(0.9 / curvature if curvature else 100 * self._gamma, 1e200)
        return True

    def _curvature(self) -> float:
        """Estimate ‖∇²f‖: by the direction's own model, or by a running power iteration."""
        if isinstance(model := self._directions.current, SecantModel) and model.informed:
            return model.theta
        self._objective(self.x)
        image = self._bend(self._steepest)
        curvature = norm(image) / norm(self._steepest)
        if 0.0 < curvature < math.inf:
            self._steepest = image / norm(image)
        return curvature

    def _jump(self, stuck: bool) -> Array | None:
        """Return a better point that no loop would reach in good time: 0, or one very far away."""
        x, now, move = self.x, self._latest, self.x - self._before
        self._before, size = x, norm(x)
        self._largest = max(self._largest, size)
        if 0.0 < size < 1e-6 * self._largest < math.inf:
            # On the way to a solution at 0, the error shrinks no faster than its scale.
            origin = self._feasible(np.zeros(x.size))
            if self._objective(origin) <= now.objective:
                self._largest = math.inf  # once is enough
                return origin
        if self.pair.bounded or now.error < 1e-8 * now.scale:
            return None
        # Rounding, not a minimum, has ended a long flight.
        self._diverged = stuck and size > 1e8 * self._first_size
        best, least = None, now.objective
        for power in range(6, 150, 3):
            far = self._feasible(x + 10.0**power * move)
            if not -math.inf < (objective := self._objective(far)) < least - 1e-9 * abs(least):
                break
            best, least = far, objective
        return best

    def _domain_dwarfs_x(self) -> bool:
        """Say whether the gap is useless, being the gradient's rounding times a huge bound."""
        x, grad, now = self.x, self._grad, self._latest
        if not (now.gap and now.gap > 1e3 * norm(grad) * norm(x) + self.pair.g.value(x)):
            return False
        error, scale = self._stationarity(self._f.value(x))
        return error <= self.settings.tol * scale

    def result(self, **fields: Any) -> Result:
        x, intercept = self.pair.point(self.x)
        R = residual(self.pair, self.x, self._grad, self._gamma)[0]
        return Result(x=x, intercept=intercept, residual=norm(self.pair.slope(R)), **fields)
