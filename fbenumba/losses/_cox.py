"""Cox's partial likelihood, in O(m) an evaluation after one sort.

The rows are sorted by falling time, and cut into a block for each time at which there are events:
first the censored rows that join the risk set there, then the events. A time has d terms, each of
weight W/d. Term k's denominator is the survivors' risk plus (1 − k/d) of the events'. Under
Breslow's rule d is 1.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks, frames
from .._base.jit import EPS, Array, generic, kernel, term
from .._base.summation import NOTHING, added, scaled
from ._family import Family
from ._sizes import NO_ROWS, Sizes, least_positive, with_rounded, with_row

# Columns of CoxRows.sums. A block's risks are relative to the greatest z in its risk set, and
# _CARRY takes the previous block's to that scale. With c = 1 − k/d, the next five sum over the
# terms weight/den, c times that, and weight/den² times 1, c and c². The last two are scratch.
_CARRY, _HAZARD, _EVENT_HAZARD, _S0, _S1, _S2, _U, _EVENT_U = range(8)

_SLACK = 256  # ulps of the events' weight, by which a dual point may miss their total


@generic
def _logarithms(weight: Array) -> float:
    """Return the size of the logarithms that the loss and its conjugate take, at these weights."""
    least, total = math.inf, 0.0
    for w in weight:
        least, total = w if w < least else least, total + w
    return 2 + abs(math.log(least)) + abs(math.log(total)) if total else 0.0


@generic
def _x_log(x: float, y: float) -> float:
    """Return x log(x/y), which is 0 at x = 0."""
    return x * math.log(x / y) if x > 0.0 else 0.0


@generic
def _remainder(x: float, others: float) -> float:
    """Return x log(x/(x + others)), without losing a small `others`."""
    return -x * math.log1p(others / x) if x > 1e-290 else 0.0


@term
class CoxRows(NamedTuple):
    """Block t is ``order[starts[t] : starts[t + 1]]``, with its events from ``events[t]`` on."""

    order: Array
    starts: Array
    events: Array
    terms: Array  # d
    mass: Array  # W
    weight: Array  # in sorted order, as is `risk`
    risk: Array
    sums: Array
    slope: Array
    curvature: Array  # each row's expected events
    quadratic: bool = False

    @kernel
    def evaluate(self, z: Array) -> float:
        order, starts, events, terms, mass, weight, risk, sums, slope, curvature, _ = self
        total, at_risk, top = NOTHING, NOTHING, -np.inf
        for t in range(mass.size):
            before, row, d = top, sums[t], terms[t]
            for p in range(starts[t], starts[t + 1]):
                top = top if top > z[order[p]] else z[order[p]]
            row[_CARRY] = math.exp(before - top) if before < top else 1.0
            survivors, failing = scaled(at_risk, row[_CARRY]), NOTHING
            for p in range(starts[t], starts[t + 1]):
                risk[p] = weight[p] * math.exp(z[order[p]] - top)
                if p < events[t]:
                    survivors = added(survivors, risk[p])
                else:
                    failing = added(failing, risk[p])
                    total = added(total, weight[p] * (top - z[order[p]]))
            row[_S0] = row[_S1] = row[_S2] = 0.0
            of_all, of_events = NOTHING, NOTHING
            for k in range(d):
                c = 1 - k / d
                den = survivors[0] + c * failing[0]
                total = added(total, mass[t] / d * math.log(den / (c * mass[t])))
                hazard = mass[t] / d / den
                of_all, of_events = added(of_all, hazard), added(of_events, c * hazard)
                row[_S0] += hazard / den
                row[_S1] += c * hazard / den
                row[_S2] += c * c * hazard / den
            row[_HAZARD], row[_EVENT_HAZARD] = of_all[0], of_events[0]
            at_risk = added(survivors, failing[0])
        earlier = NOTHING
        for t in range(mass.size - 1, -1, -1):
            for p in range(starts[t], starts[t + 1]):
                event = p >= events[t]
                expected = risk[p] * (earlier[0] + sums[t, _EVENT_HAZARD if event else _HAZARD])
                curvature[order[p]], slope[order[p]] = expected, expected - event * weight[p]
            earlier = scaled(added(earlier, sums[t, _HAZARD]), sums[t, _CARRY])
        return total[0]

    @kernel
    def bend(self, u: Array) -> None:
        order, starts, events, _, mass, _, risk, sums, _, curvature, _ = self
        at_risk = earlier = 0.0
        for t in range(mass.size):
            survivors, failing = sums[t, _CARRY] * at_risk, 0.0
            for p in range(starts[t], events[t]):
                survivors += risk[p] * u[order[p]]
            for p in range(events[t], starts[t + 1]):
                failing += risk[p] * u[order[p]]
            sums[t, _U], sums[t, _EVENT_U], at_risk = survivors, failing, survivors + failing
        for t in range(mass.size - 1, -1, -1):
            row = sums[t]
            of_survivors = earlier + row[_U] * row[_S0] + row[_EVENT_U] * row[_S1]
            of_events = earlier + row[_U] * row[_S1] + row[_EVENT_U] * row[_S2]
            for p in range(starts[t], starts[t + 1]):
                mean = of_events if p >= events[t] else of_survivors
                u[order[p]] = curvature[order[p]] * u[order[p]] - risk[p] * mean
            earlier = of_survivors * row[_CARRY]
        for p in range(starts[-1], order.size):  # these are in no risk set
            u[order[p]] = 0.0

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        # The conjugate is the least entropy of distributions on the risk sets that give each row
        # sθ more events than it had. The sets are nested, so one pass finds it.
        order, starts, events, terms, mass, weight, _, _, _, _, _ = self
        total, pool, scale, lost, span = NOTHING, NOTHING, 0.0, 0.0, 0.0
        for p in range(starts[-1], order.size):
            if theta[order[p]] != 0.0:
                return np.inf
        for t in range(mass.size):
            d, W, of_censored, of_events = terms[t], mass[t], NOTHING, NOTHING
            for p in range(starts[t], starts[t + 1]):
                i, event = order[p], p >= events[t]
                expected = s * theta[i] + event * weight[p]
                if not expected >= -4 * EPS * event * weight[p]:
                    return np.inf
                expected = max(expected, 0.0)
                relative = z[i] - z[order[0]]
                total = added(total, _x_log(expected, weight[p]) - s * theta[i] * relative)
                span = max(span, abs(relative))
                if event:
                    of_events = added(of_events, expected)
                else:
                    of_censored = added(of_censored, expected)
            carry, censored, failing = pool[0], of_censored[0], of_events[0]
            total = added(total, _remainder(carry, censored) - _x_log(failing, 1.0))
            total = added(total, -censored * math.log(carry + censored) if censored > 0.0 else 0.0)
            pool, scale = added(pool, censored + (failing - W)), scale + W  # left for earlier times
            if pool[0] < 0.0:
                pool, lost = NOTHING, lost - pool[0]
            carry, share = pool[0], 1.0
            # Newton's method comes down to the events' share of the earlier times' mass.
            for _ in range(200):
                drawn, rate = (carry * share, 0.0), carry
                for k in range(d):
                    c = 1 - k / d
                    den = 1 - share + c * share
                    drawn = added(drawn, W / d * c * share / den)
                    rate += W / d * c / (den * den)
                excess = drawn[0] - failing
                if not excess > 2 * EPS * failing:
                    break
                share = max(share - excess / rate, 0.0)
            for k in range(d):
                c = 1 - k / d
                a = c * share / (1 - share + c * share)
                entropy = _x_log(a, c) + _remainder(1 - a, a) + math.log(c * W)
                total = added(total, W / d * entropy)
            total = added(total, carry * (_x_log(share, 1.0) + _remainder(1 - share, share)))
        # Rounding leaves the pool a little short or over, and those events are paid for.
        lost += pool[0]
        if not lost <= _SLACK * EPS * scale:
            return np.inf
        return total[0] + lost * (span + _logarithms(weight[: starts[-1]]))

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        order, starts, events, _, mass, weight, _, _, _, _, _ = self
        sizes, logs = NO_ROWS, _logarithms(weight[: starts[-1]])
        for t in range(mass.size):
            for p in range(starts[t], starts[t + 1]):
                i, had = order[p], weight[p] if p >= events[t] else 0.0
                expected, relative = abs(theta[i] + had), abs(z[i] - z[order[0]])
                sizes = with_row(sizes, theta[i], weight[p], expected, abs(z[i]))
                # θ is the difference of these two, which are rounded apart.
                sizes = with_rounded(sizes, (expected + had) * (relative + logs))
        return sizes

    def quantum(self) -> float:
        return least_positive(self.weight)

    def best_constant(self) -> float:
        return 0.0


class CoxFamily(Family):
    name = "cox"
    keywords = ("ties",)
    rowwise = False

    def __init__(self, b: Any, weight: Array, ties: Any = "efron") -> None:
        self.efron = checks.choice("ties", ties, ("efron", "breslow")) == "efron"
        self.b = survival(b, weight.size)

    def rows(self, b: Array, weight: Array) -> CoxRows:
        time, event = np.where(weight > 0, b[:, 0], -np.inf), (b[:, 1] > 0) & (weight > 0)
        order = np.lexsort((event, -time))
        time, event, weight = -time[order], event[order], weight[order]
        times, first, d = np.unique(time[event], return_index=True, return_counts=True)
        starts = np.r_[0, time.searchsorted(times, "right")]
        mass = np.add.reduceat(weight[event], first) if d.size else np.empty(0)
        layout = order, starts, starts[1:] - d, d if self.efron else np.ones_like(d), mass, weight
        m = weight.size
        return CoxRows(*layout, np.empty(m), np.empty((d.size, 8)), np.zeros(m), np.zeros(m))

    def strata(self) -> Array:
        return self.b[:, 1].astype(np.int64)

    def refusal(self, weight: Array, intercept: bool) -> str | None:
        if intercept:
            return "fit_intercept must be False for the Cox loss, which ignores a constant"
        if not weight[self.b[:, 1] > 0].any():
            return "b has no event on a row of positive weight; the Cox loss needs one"
        return None

    def held_out(self, Z: Array, train: Array, test: Array, weight: Array) -> Array:
        # A few rows have risk sets too small to judge by, so they join the training rows'.
        added = weight * np.bincount(test, minlength=weight.size)
        both, alone = self.rows(self.b, train + added), self.rows(self.b, train)
        return np.array([both.evaluate(z) - alone.evaluate(z) for z in Z[:, 0]]) / added.sum()


def survival(b: Any, m: int) -> Array:
    """Return times and events as two columns; b may be scikit-survival's structured array."""
    fields = getattr(getattr(b, "dtype", None), "names", None)
    if fields:
        flags = [name for name in fields if b.dtype[name].kind == "b"]
        if len(fields) != 2 or len(flags) != 1:
            raise ValueError(
                f"a structured b must have one boolean field, the event, and a time; got {b.dtype}"
            )
        b = np.column_stack([frames.in_days(b[f]) for f in sorted(fields, key=flags.__contains__)])
    b = checks.finite_array("b", frames.durations_in_days(b))
    if b.shape != (m, 2):
        raise ValueError(
            f"b must have a time and an event for each row of A, so shape ({m}, 2); "
            f"got shape {b.shape}"
        )
    wrong = (b != 0) & (b != 1) & [False, True]
    checks.refuse_where("b", wrong, b, "must have 1 (an event) or 0 (censored) in its last column")
    return b
