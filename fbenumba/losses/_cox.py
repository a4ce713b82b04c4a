"""Cox's partial likelihood, with strata and start times, in linear passes after one sort.

The rows are sorted by stratum and by falling time, and cut into a block for each time at which
there are events: first the censored rows that join the risk set there, then the events. The rest
of a risk set is *carried* from the blocks before. A time has d terms, each of weight W/d. Term k's
denominator is the survivors' risk plus (1 − k/d) of the events'. Under Breslow's rule d is 1.

Without start times a row is carried to the end of its stratum, so the risk sets are nested.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks, frames
from .._base.elementary import exp
from .._base.intervals import Intervals, intervals
from .._base.jit import EPS, Array, generic, kernel, leaf, strict, term
from .._base.summation import NOTHING, added, scaled
from ._family import Family, Keyword
from ._links import exponential
from ._sizes import NO_ROWS, Sizes, least_positive, with_rounded, with_row

# Columns of the family's b. It has the last two only if there are start times or strata.
STOP, EVENT, START, STRATUM = range(4)

# Rows of `by_time`. A block's risks are relative to exp(_TOP), and _CARRY takes the previous
# block's to that scale. Then come sums over the carried, the censored and the failing rows. With
# c = 1 − k/d, the next five sum over the terms weight/den, c times that, and weight/den² times 1,
# c and c². The last is scratch.
_BY_TIME = (
    _TOP, _CARRY, _CARRIED, _CENSORED, _FAILING, _HAZARD, _EVENT_HAZARD, _S0, _S1, _S2, _PASSED
) = range(11)  # fmt: skip
# Rows of `by_row`, which is in sorted order: w·exp(z − top), and scratch.
_BY_ROW = _RISK, _VALUE, _EARLIER = range(3)

_SLACK = 256  # ulps of the events' weight, by which a dual point may miss their total
_ULPS = 4  # for a row: the loss and the conjugate each take its logarithms and multiply them
_LEAST_RISK = 1e-150  # of a risk set beside the events' weight; its square must not underflow
_WEAK = 4  # a link between two times is weak if a flow would take over one part in so many
_ROOM = 32.0  # bytes for each entry of the hazards, which leaves room to save or pickle them


@term
class RiskSets(NamedTuple):
    """Block t is ``order[starts[t] : starts[t + 1]]``, with its events from ``events[t]`` on.

    Stratum s has the blocks ``strata[s] : strata[s + 1]``. The rows after the last block are in no
    risk set. `last` has the last block to which each row is carried, and `spans` those stretches of
    blocks; both are empty if the risk sets are nested.
    """

    order: Array
    starts: Array
    events: Array
    strata: Array
    terms: Array  # d
    mass: Array  # W
    weight: Array  # in sorted order, as are the next two
    had: Array  # the weight if the row is an event, and otherwise 0
    blocks: Array  # each row's
    logs: float  # the size of the logarithms that the loss and its conjugate take
    last: Array
    spans: Intervals


@term
class Sums(NamedTuple):
    """What an evaluation leaves behind."""

    by_time: Array
    by_row: Array
    slope: Array
    expected: Array  # each row's events


@term
class CoxRows(NamedTuple):
    """`spare` lets the conjugate evaluate the loss, which it needs only with start times."""

    sets: RiskSets
    sums: Sums
    spare: Sums
    slope: Array
    curvature: Array  # the expected events, which bound the Hessian's diagonal
    quadratic: bool = False

    @kernel
    def evaluate(self, z: Array) -> float:
        return _evaluate(self.sets, z, self.sums)

    @kernel
    def bend(self, u: Array) -> None:
        sets, sums, order = self.sets, self.sums, self.sets.order
        by_time, risk, value = sums.by_time, sums.by_row[_RISK], sums.by_row[_VALUE]
        for p in range(sets.starts[-1]):
            value[p] = risk[p] * u[np.uint64(order[p])]
        _sum_risk_sets(sets, value, by_time)
        for t in range(sets.mass.size):
            survivors, failing = by_time[_CARRIED, t] + by_time[_CENSORED, t], by_time[_FAILING, t]
            by_time[_PASSED, t] = survivors * by_time[_S0, t] + failing * by_time[_S1, t]
            by_time[_FAILING, t] = survivors * by_time[_S1, t] + failing * by_time[_S2, t]
        mean = sums.by_row[_EARLIER]
        _sum_at_risk(sets, by_time[_PASSED], by_time[_FAILING], by_time[_CARRY], mean)
        for p in range(sets.starts[-1]):
            i = np.uint64(order[p])
            u[i] = sums.expected[i] * u[i] - risk[p] * mean[p]
        for p in range(sets.starts[-1], order.size):
            u[order[p]] = 0.0

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        sets = self.sets
        for p in range(sets.starts[-1], sets.order.size):
            if theta[sets.order[p]] != 0.0:
                return np.inf
        if not sets.last.size:
            return _nested_excess(sets, z, theta, s)
        level = _evaluate(sets, z, self.spare)
        excess = _divergence(sets, z, theta, s, self.spare, np.bool_(False)) - level
        if s < 1.0 and not excess <= -s * level:
            # The conjugate is convex, and at most 0 at 0.
            whole = _divergence(sets, z, theta, 1.0, self.spare, np.bool_(True)) if s else 0.0
            mixed = s * (whole - level) if s else 0.0
            excess = excess if excess < mixed else mixed
        return excess

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        sets = self.sets
        order, starts, strata, weight, had = (
            sets.order,
            sets.starts,
            sets.strata,
            sets.weight,
            sets.had,
        )
        last, logs = sets.last, sets.logs
        sizes = NO_ROWS
        for s in range(strata.size - 1):
            rows = order[starts[strata[s]] : starts[strata[s + 1]]]
            reference = _extremes(z, rows)[1] if last.size else z[rows[0]]
            for p in range(starts[strata[s]], starts[strata[s + 1]]):
                i = np.uint64(order[p])
                expected = abs(theta[i] + had[p])
                sizes = with_row(sizes, theta[i], weight[p], expected, abs(z[i]))
                # θ is the difference of these two, which are rounded apart.
                size = abs(z[i] - reference) + abs(z[i]) + logs
                sizes = with_rounded(sizes, _ULPS * (expected + had[p]) * size)
        return sizes

    def quantum(self) -> float:
        return least_positive(self.sets.weight)

    def best_constant(self) -> float:
        return 0.0


# The loss and its derivatives


@leaf
def _extremes(z: Array, rows: Array) -> tuple[float, float]:
    least, most = math.inf, -math.inf
    for i in rows:
        least, most = least if least < z[i] else z[i], most if most > z[i] else z[i]
    return least, most


@strict
def _sum(values: Array) -> float:
    """Add four terms at a time, since each compensated addition must wait for the last."""
    total, whole = NOTHING, values.size & -4
    for q in range(whole >> 2):
        four = values[4 * q :]
        total = added(total, (four[0] + four[1]) + (four[2] + four[3]))
    for value in values[whole:]:
        total = added(total, value)
    return total[0]


@leaf
def _sum_risk_sets(sets: RiskSets, values: Array, by_time: Array) -> None:
    """Sum the rows' values over each time's carried, censored and failing rows."""
    starts, events, at_risk = sets.starts, sets.events, NOTHING
    for t in range(events.size):
        censored = _sum(values[starts[t] : events[t]])
        failing = _sum(values[events[t] : starts[t + 1]])
        at_risk = scaled(at_risk, by_time[_CARRY, t])
        by_time[_CARRIED, t], by_time[_CENSORED, t] = at_risk[0], censored
        by_time[_FAILING, t], at_risk = failing, added(at_risk, censored + failing)
    if sets.last.size:
        sets.spans.to_places(values, by_time[_CARRIED])


@leaf
def _sum_at_risk(sets: RiskSets, survived: Array, failed: Array, carry: Array, out: Array) -> None:
    """Sum for each row the values of the times that it survives, and of one at which it fails."""
    starts, events, earlier, nested = sets.starts, sets.events, NOTHING, not sets.last.size
    if not nested:
        sets.spans.to_intervals(survived, out)
    for t in range(events.size - 1, -1, -1):
        before, own, other = earlier[0], failed[t], survived[t]
        for p in range(starts[t], starts[t + 1]):
            out[p] = (before if nested else out[p]) + (other if p < events[t] else own)
        earlier = scaled(added(earlier, survived[t]), carry[t])


@leaf
def _evaluate(sets: RiskSets, z: Array, sums: Sums) -> float:
    order, starts, _, strata, terms, mass, weight, had, blocks, _, last, _ = sets
    by_time, risk, total = sums.by_time, sums.by_row[_RISK], NOTHING
    for s in range(strata.size - 1):
        # A nested risk set's greatest z is a running maximum. The others share their stratum's.
        rows = order[starts[strata[s]] : starts[strata[s + 1]] if last.size else 0]
        top, before = _extremes(z, rows)[1], -math.inf
        for t in range(strata[s], strata[s + 1]):
            for p in range(starts[t], starts[t + 1]):
                risk[p] = z[np.uint64(order[p])]
                top = top if top > risk[p] else risk[p]
            by_time[_TOP, t], by_time[_CARRY, t] = top, exp(before - top) if before < top else 1.0
            before = top
    tops, hazards = by_time[_TOP], sums.by_row[_EARLIER]
    for q in range(blocks.size):
        relative = risk[q] - tops[np.uint64(blocks[q])]
        risk[q], hazards[q] = weight[q] * exp(relative), had[q] * relative
    # These terms cancel against the logarithms, so a plain sum of a block would lose too much.
    total = added(total, -_sum(hazards[: blocks.size]))
    _sum_risk_sets(sets, risk, by_time)
    for t in range(mass.size):
        survivors, failing = by_time[_CARRIED, t] + by_time[_CENSORED, t], by_time[_FAILING, t]
        d, of_all, of_events, s0, s1, s2 = terms[t], NOTHING, NOTHING, 0.0, 0.0, 0.0
        for k in range(d):
            c = 1 - k / d if k else 1.0
            den = survivors + c * failing
            inverse, relative = 1 / den, den / (c * mass[t])
            hazard = mass[t] / d * inverse
            total = added(
                total, mass[t] / d * math.log(relative) if relative > _LEAST_RISK else np.inf
            )
            of_all, of_events = added(of_all, hazard), added(of_events, c * hazard)
            bent = hazard * inverse
            s0, s1, s2 = s0 + bent, s1 + c * bent, s2 + c * c * bent
        by_time[_HAZARD, t], by_time[_EVENT_HAZARD, t] = of_all[0], of_events[0]
        by_time[_S0, t], by_time[_S1, t], by_time[_S2, t] = s0, s1, s2
    _sum_at_risk(sets, by_time[_HAZARD], by_time[_EVENT_HAZARD], by_time[_CARRY], hazards)
    for p in range(blocks.size):
        i, expected = np.uint64(order[p]), risk[p] * hazards[p]
        sums.expected[i], sums.slope[i] = expected, expected - had[p]
    return total[0]


# The conjugate: the least entropy of distributions on the risk sets that give each row sθ more
# events than it had. Any such distributions bound it from above.


@generic
def _price(sets: RiskSets, z: Array, s: int, lost: float, allowed: float) -> float:
    """Return what a stratum pays for the events that rounding has lost or made up."""
    if not 0.0 < lost <= allowed:
        return 0.0 if lost == 0.0 else np.inf
    first, stop = sets.starts[sets.strata[s]], sets.starts[sets.strata[s + 1]]
    least, most = _extremes(z, sets.order[first:stop])
    return lost * (most - least + sets.logs)


@generic
def _x_log(x: float, y: float) -> float:
    """Return x log(x/y), which is 0 at x = 0."""
    return x * math.log(x / y) if x > 0.0 else 0.0


@generic
def _remainder(x: float, others: float) -> float:
    """Return x log(x/(x + others)), without losing a small `others`."""
    return -x * math.log1p(others / x) if x > 1e-290 else 0.0


@generic
def _events_share(carry: float, failing: float, W: float, d: int) -> float:
    """Return the share that a time's events have of the mass that is left for earlier times."""
    share = 1.0
    for _ in range(200):  # Newton's method comes down to it
        drawn, rate = (carry * share, 0.0), carry
        for k in range(d):
            c = 1 - k / d
            den = 1 - share + c * share
            drawn, rate = added(drawn, W / d * c * share / den), rate + W / d * c / (den * den)
        if not drawn[0] - failing > 2 * EPS * failing:
            break
        share = max(share - (drawn[0] - failing) / rate, 0.0)
    return share


@leaf
def _nested_excess(sets: RiskSets, z: Array, theta: Array, scale: float) -> float:
    """Build the best distributions, in one pass: each time draws its events from a pool."""
    order, starts, events, strata, terms, mass, weight, _, _, _, _, _ = sets
    total = NOTHING
    for s in range(strata.size - 1):
        pool, had, lost, reference = NOTHING, 0.0, 0.0, z[order[starts[strata[s]]]]
        for t in range(strata[s], strata[s + 1]):
            d, W, of_censored, of_events = terms[t], mass[t], NOTHING, NOTHING
            for p in range(starts[t], starts[t + 1]):
                i, event = order[p], p >= events[t]
                expected = scale * theta[i] + event * weight[p]
                if not expected >= -4 * EPS * event * weight[p]:
                    return np.inf
                expected, tilt = max(expected, 0.0), scale * theta[i] * (z[i] - reference)
                total = added(total, _x_log(expected, weight[p]) - tilt)
                if event:
                    of_events = added(of_events, expected)
                else:
                    of_censored = added(of_censored, expected)
            carry, censored, failing = pool[0], of_censored[0], of_events[0]
            pool, had = added(pool, censored + (failing - W)), had + W
            if pool[0] < 0.0:
                pool, lost = NOTHING, lost - pool[0]
            # With one term the events are drawn like the rest, and most logarithms cancel.
            joining = censored + failing if d == 1 else censored
            entropy = -joining * math.log(carry + joining) if joining > 0.0 else 0.0
            total = added(total, entropy + _remainder(carry, joining))
            if d == 1:
                total = added(total, _x_log(W, 1.0))
                continue
            total = added(total, -_x_log(failing, 1.0))
            share = _events_share(pool[0], failing, W, d)
            for k in range(d):
                c = 1 - k / d
                a = c * share / (1 - share + c * share)
                entropy = _x_log(a, c) + _remainder(1 - a, a) + math.log(c * W)
                total = added(total, W / d * entropy)
            total = added(total, pool[0] * (_x_log(share, 1.0) + _remainder(1 - share, share)))
        total = added(total, _price(sets, z, s, lost + pool[0], _SLACK * EPS * had))
    return total[0]


@leaf
def _divergence(
    sets: RiskSets, z: Array, theta: Array, scale: float, sums: Sums, again: np.bool_
) -> float:
    """Bound the entropy of such distributions relative to those at z, which `sums` describes.

    Three changes take those to these: each row is scaled to its new total; a time's terms even out
    their surplus; and that flows on to the next time, through the rows that are at risk at both.
    The χ² of each bounds its entropy, and their roots add up. `again` says that an earlier call has
    used these sums.
    """
    order, starts, _, strata, terms, mass, _, _, _, _, last, _ = sets
    by_time, risk, value = sums.by_time, sums.by_row[_RISK], sums.by_row[_VALUE]
    # What the rows gain, less anything that is no more than the slope's own rounding.
    largest = by_rows = shrinking = rounded = 0.0
    for p in range(starts[-1]):
        largest = max(largest, abs(scale * theta[order[p]]))
    for p in range(starts[-1]):
        i = np.uint64(order[p])
        gain, expected = scale * theta[i] - sums.slope[i], sums.expected[i]
        if abs(gain) <= EPS * (4 * (expected + abs(sums.slope[i])) + largest):
            gain, rounded = 0.0, rounded + abs(gain)
        share = gain / expected if gain != 0.0 else 0.0
        value[p], by_rows, shrinking = (
            risk[p] * share,
            by_rows + gain * share,
            max(shrinking, -share),
        )
    price = 0.0
    for s in range(strata.size - 1 if rounded else 0):
        price = max(price, _price(sets, z, s, rounded, math.inf))
    if by_rows == 0.0:
        return price
    # The risks at each time, of which the sums of the gains are about to take the place.
    if again:
        _sum_risk_sets(sets, risk, by_time)
    carried, joining, failing, leaving = by_time[_S0], by_time[_S1], by_time[_S2], by_time[_PASSED]
    for t in range(mass.size):
        carried[t], failing[t], leaving[t] = by_time[_CARRIED, t], by_time[_FAILING, t], 0.0
        joining[t] = by_time[_CENSORED, t]
    for p in range(starts[-1]):
        leaving[last[p]] += risk[p]
    _sum_risk_sets(sets, value, by_time)
    by_terms = by_flows = taken = 0.0
    for s in range(strata.size - 1):
        flow, arriving, lost, allowed = NOTHING, 0.0, 0.0, rounded
        for t in range(strata[s], strata[s + 1]):
            d, hazard = terms[t], by_time[_HAZARD, t]
            of_survivors, of_events = (
                by_time[_CARRIED, t] + by_time[_CENSORED, t],
                by_time[_FAILING, t],
            )
            surplus = hazard * of_survivors + by_time[_EVENT_HAZARD, t] * of_events
            flow, allowed = added(flow, surplus), allowed + _SLACK * EPS * mass[t]
            link = carried[t + 1] if t + 1 < strata[s + 1] else 0.0
            room = link * min(hazard, by_time[_HAZARD, t + 1]) / d if link else 0.0
            if _WEAK * abs(flow[0]) > room and (abs(flow[0]) <= allowed - lost or not link):
                flow, lost = NOTHING, lost + abs(flow[0])
            # Per unit of risk: what the rows carried on give up here, and those carried here gain.
            going, survivors = flow[0] / link if flow[0] else 0.0, carried[t] + joining[t]
            net = arriving - going
            for k in range(d):
                c, weight_k = 1 - k / d, mass[t] / d
                rate = weight_k / (survivors + c * failing[t])
                uneven = rate * (of_survivors + c * of_events) - surplus / d if d > 1 else 0.0
                by_terms += uneven * uneven / (c * weight_k)
                squares = net * net * carried[t] + arriving * arriving * leaving[t]
                squares += going * going * (joining[t] + failing[t] / c)
                by_flows += squares / (d * d * rate)
                moved = (abs(arriving) + abs(going) / c) / (d * rate)
                taken = max(taken, abs(uneven) / (c * weight_k) + moved)
            arriving = going
        price += _price(sets, z, s, lost, allowed)
    root = math.sqrt(by_rows) + math.sqrt(by_terms) + math.sqrt(by_flows)
    return root * root + price if shrinking + taken <= 1.0 else np.inf


# The baseline hazard


@kernel
def _accumulate(sets: RiskSets, by_time: Array, centre: float, out: Array) -> None:
    """Set out to the hazard of a row with z = centre, summed up to each block's time."""
    for s in range(sets.strata.size - 1):
        total = 0.0
        for t in range(sets.strata[s + 1] - 1, sets.strata[s] - 1, -1):
            total += by_time[_HAZARD, t] * exp(centre - by_time[_TOP, t])
            out[t] = total


class CoxFamily(Family):
    name = "cox"
    targets = "the columns time and event (1, or 0 if censored), or start, stop and event"
    keywords = {
        "ties": Keyword("efron", "str", "For the Cox loss, 'efron' or 'breslow'."),
        "strata": Keyword(
            None,
            "array, shape (m,)",
            "For the Cox loss, a label for each row. Each stratum has its own risk sets.",
            by_row=True,
        ),
    }
    mean = staticmethod(exponential)
    scores = ("concordance",)
    kinds = {"risk": (), "survival": ("times", "strata")}
    rowwise = False
    _latest: tuple[Array, Array, RiskSets] | None = None  # a solve asks for the same rows often

    def __init__(self, b: Any, weight: Array, ties: Any = "efron", strata: Any = None) -> None:
        self.efron, m = checks.choice("ties", ties, ("efron", "breslow")) == "efron", weight.size
        self.b, self.labels, codes = survival(b, m), None, np.zeros(m)
        if strata is not None:
            labels, codes = checks.labels("strata", strata, m, "row of A")
            self.labels = _hashable(labels)
        if self.b.shape[1] == 3:
            self.b = np.column_stack([self.b[:, 1:], self.b[:, 0], codes])
        elif strata is not None:
            self.b = np.column_stack([self.b, np.full(m, -np.inf), codes])

    def rows(self, b: Array, weight: Array) -> CoxRows:
        latest, m = self._latest, weight.size
        if latest is None or latest[0] is not b or latest[1] is not weight:
            self._latest = latest = b, weight, _risk_sets(b, weight, self.efron)
        spans = latest[2].spans
        sets = latest[2]._replace(spans=spans._replace(cells=np.empty_like(spans.cells)))

        def workspace(rows: int, times: int) -> Sums:
            tables = np.empty((len(_BY_TIME), times)), np.empty((len(_BY_ROW), rows))
            return Sums(*tables, np.zeros(rows), np.zeros(rows))

        sums = workspace(m, sets.mass.size)
        spare = workspace(m, sets.mass.size) if sets.last.size else workspace(0, 0)
        return CoxRows(sets, sums, spare, sums.slope, sums.expected)

    def fold_classes(self) -> Array:
        return self.b[:, EVENT].astype(np.int64)

    def refusal(self, weight: Array, intercept: bool) -> str | None:
        if intercept:
            return "fit_intercept must be False for the Cox loss, which ignores a constant"
        if not weight[self.b[:, EVENT] > 0].any():
            return "b has no event on a row of positive weight; the Cox loss needs one"
        return None

    def held_out(self, Z: Array, train: Array, test: Array, weight: Array) -> Array:
        # A few rows have risk sets too small to judge by, so they join the training rows'.
        added = weight * np.bincount(test, minlength=weight.size)
        both, alone = self.rows(self.b, train + added), self.rows(self.b, train)
        return np.array([both.evaluate(z) - alone.evaluate(z) for z in Z[:, 0]]) / added.sum()

    def baseline(self, weight: Array, predictors: Iterable[Array], count: int) -> dict[str, Any]:
        loss, counted = self.rows(self.b, weight), np.flatnonzero(weight)
        at, share = self.b[loss.sets.order[loss.sets.events]], weight[counted] / weight.sum()
        # A long path on very many times does without its curves, rather than fail.
        curves = count == 1 or checks.fits(_ROOM * count * len(at))
        centres, hazards, before = np.empty(count), np.empty((count, len(at) * curves)), None
        for i, z in enumerate(predictors):
            if z is before:
                centres[i], hazards[i] = centres[i - 1], hazards[i - 1]
                continue
            centres[i], before = share @ z[counted], z
            if curves:
                loss.evaluate(z)
                _accumulate(loss.sets, loss.sums.by_time, centres.item(i), hazards[i])
        kept: dict[str, Any] = {"each/centre": centres, "each/hazard": hazards}
        kept |= {"times": at[:, STOP].copy(), "starts": np.array([0, len(at)])}
        if self.labels is not None:
            known = np.unique(self.b[counted, STRATUM]).astype(np.int64)
            kept["starts"] = np.r_[at[:, STRATUM].searchsorted(known), len(at)]
            kept["strata"] = [self.labels[code] for code in known.tolist()]
        return kept

    @staticmethod
    def predict(kind: str, z: Array, baseline: dict[str, Any], **asked: Any) -> Array:
        z = z - baseline["each/centre"][:, None]
        if kind == "risk":
            return exponential(z)
        if baseline["each/hazard"].shape[1] < baseline["times"].size:
            raise ValueError(
                "kind='survival' needs the baseline hazard, for which this path had no memory; "
                "solve for the one lam, with its result as x0"
            )
        times, codes = _times(asked["times"]), _strata(asked["strata"], baseline, z.shape[1])
        checks.require_memory("these curves", 24.0 * z.size * times.size, "ask for fewer times")
        present, codes = np.unique(codes, return_inverse=True)
        hazard = np.zeros((len(z), present.size, times.size))
        for k, code in enumerate(present.tolist()):
            first, stop = baseline["starts"][code : code + 2]
            # The event times fall, so this is the latest one that is no later.
            place = first + (-baseline["times"][first:stop]).searchsorted(-times.ravel())
            hazard[:, k, place < stop] = baseline["each/hazard"][:, place[place < stop]]
        with np.errstate(divide="ignore"):
            logs = np.log(hazard)[:, codes] + z[:, :, None]
        return np.exp(-exponential(logs)).reshape(*z.shape, *times.shape)

    @staticmethod
    def observed(b: Array) -> Array:
        late = b.shape[1] > START and np.isfinite(b[0, START])
        return b[:, [START, STOP, EVENT] if late else [STOP, EVENT]]

    @staticmethod
    def example(z: Array) -> Array:
        return np.column_stack([np.exp(-z).round(1), np.arange(z.size) % 4 < 3])


def _risk_sets(b: Array, weight: Array, efron: bool) -> RiskSets:
    """Sort the rows, and cut them into blocks."""
    event, stratum = (b[:, EVENT] > 0) & (weight > 0), np.zeros(len(b), np.int64)
    times = np.unique(b[event, STOP])
    if b.shape[1] > STRATUM:
        stratum = b[:, STRATUM].astype(np.int64)

    def key(column: int) -> Array:
        """Number each row's latest event time up to this column, in the order of the blocks."""
        return stratum * (times.size + 1) + times.size - times.searchsorted(b[:, column], "right")

    stop = key(STOP)
    keys, d = np.unique(stop[event], return_counts=True)
    joins, ends = keys.searchsorted(stop), keys.searchsorted((stratum + 1) * (times.size + 1))
    after = keys.searchsorted(key(START)) if b.shape[1] > START else ends
    used = (joins < after) & (weight > 0)
    order = np.argsort(np.where(used, 2 * joins + event, 2 * keys.size), kind="stable")
    starts = np.r_[0, np.bincount(joins[used], minlength=keys.size).cumsum()]
    strata = np.r_[np.unique(keys // (times.size + 1), return_index=True)[1], keys.size]
    weight = weight[order]
    mass = np.add.reduceat(weight[event[order]], d.cumsum() - d) if d.size else np.empty(0)
    late = order[: starts[-1] if (after < ends)[used].any() else 0]
    blocks = order, starts, starts[1:] - d, strata, d if efron else np.ones_like(d), mass
    rows = weight, weight * event[order], joins[order[: starts[-1]]]
    counted = weight[: starts[-1]]
    logs = 3 + np.abs(np.log([counted.min(), counted.sum()])).sum() if d.size else 0.0
    return RiskSets(
        *blocks, *rows, float(logs), after[late] - 1, intervals(joins[late] + 1, after[late])
    )


def survival(b: Any, m: int) -> Array:
    """Return any starts, the times and the events; b may be scikit-survival's structured array."""
    fields = getattr(getattr(b, "dtype", None), "names", None)
    if fields:
        flags = [name for name in fields if b.dtype[name].kind == "b"]
        if len(fields) not in (2, 3) or len(flags) != 1:
            raise ValueError(
                "a structured b must have one boolean field, the event, and a time, or a start and "
                f"then a stop; got {b.dtype}"
            )
        b = np.column_stack([frames.in_days(b[f]) for f in sorted(fields, key=flags.__contains__)])
    b = checks.finite_array("b", frames.durations_in_days(b))
    if b.shape not in ((m, 2), (m, 3)):
        raise ValueError(
            f"b must have a time and an event for each row of A, so shape ({m}, 2), or a start, a "
            f"stop and an event; got shape {b.shape}"
        )
    column = np.arange(b.shape[1])
    wrong = (b != 0) & (b != 1) & (column == column[-1])
    checks.refuse_where("b", wrong, b, "must have 1 (an event) or 0 (censored) in its last column")
    if b.shape[1] == 3:
        rule = "must have each start before its stop; drop the rows of no length"
        checks.refuse_where("b", (b >= b[:, 1:2]) & (column == 0), b, rule)
    return b


def _hashable(labels: Array) -> list[Any]:
    """Return labels as objects that are equal wherever their values are."""
    return list(labels) if labels.dtype.kind in "mM" else labels.tolist()


def _times(times: Any) -> Array:
    if times is None:
        raise ValueError("kind='survival' needs times; give those at which to evaluate the curves")
    given = times if np.isscalar(times) else frames.values(times)
    times = checks.real_array("times", frames.in_days(np.asarray(given))).astype(np.float64)
    checks.refuse_where("times", np.isnan(times), times, "must not be NaN")
    if times.ndim > 1:
        raise ValueError(f"times must be a number or a flat list, got shape {times.shape}")
    return times


def _strata(strata: Any, baseline: dict[str, Any], m: int) -> Array:
    """Return each new row's place among the fitted strata. One label stands for all the rows."""
    if "strata" not in baseline:
        if strata is not None:
            raise ValueError("strata is given, but the model was fitted without; leave it out")
        return np.zeros(m, np.int64)
    if strata is None:
        raise ValueError("strata is missing, but the model was fitted with them; give each row's")
    single = not hasattr(strata, "__len__") or isinstance(strata, str | bytes)
    labels, codes = checks.labels("strata", [strata] * m if single else strata, m, "row of A")
    known = baseline["strata"]
    places = {label: k for k, label in enumerate(known)}
    if labels.dtype.kind in "mM":  # whose hashes depend on their unit
        found = [next((k for k, at in enumerate(known) if at == label), -1) for label in labels]
    else:
        found = [places.get(label, -1) for label in labels.tolist()]
    if -1 in found:
        shown = ", ".join(map(repr, known[:6])) + ", ..." * (len(known) > 6)
        raise ValueError(
            f"strata has {_hashable(labels)[found.index(-1)]!r}, which the fit did not see, so it "
            f"has no baseline hazard; the fitted strata are {shown}"
        )
    return np.array(found, np.int64)[codes]
