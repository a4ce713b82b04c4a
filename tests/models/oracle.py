"""The models written out naively, with answers worked out apart from the library."""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp, softmax, xlogy

import fbenumba as fb

LOSSES = "squared", "logistic", "poisson", "gamma", "multitask", "multinomial", "cox"
LOSSES += "tweedie", "negative_binomial", "binomial", "huber"


def cox_terms(b, w, ties, strata=None):
    """Return each term's weight, its risk set's row weights, and the loss's infimum."""
    time, event = b[:, -2], (b[:, -1] > 0) & (w > 0)
    start = b[:, 0] if b.shape[1] == 3 else np.full(len(b), -np.inf)
    strata = np.zeros(len(b)) if strata is None else strata
    weights, sets, infimum = [], [], 0.0
    for label, t in sorted(set(zip(strata[event], time[event], strict=True))):
        at_risk = (strata == label) & (start < t) & (t <= time)
        failing = at_risk & event & (time == t)
        d, W = failing.sum(), w[failing].sum()
        for k in range(d):
            gone = k / d if ties == "efron" else 0.0
            weights.append(W / d)
            sets.append(w * (at_risk - gone * failing))
            infimum += W / d * np.log(W * (1 - gone))
    return np.array(weights), np.array(sets).reshape(-1, len(b)), infimum


def _x_log_x(x):
    return x * np.log(x + (x == 0))


def _tweedie(case, z, b):
    p = np.longdouble(case.power)
    first, second = b * np.exp((1 - p) * z * (b > 0)), np.exp((2 - p) * z)
    return first / (p - 1) + second / (2 - p) - b ** (2 - p) / (p - 1) / (2 - p), second - first


def _negative_binomial(case, z, b):
    d = np.longdouble(case.dispersion)
    least = (b + 1 / d) * np.log1p(d * b) - _x_log_x(b)
    rows = (b + 1 / d) * np.logaddexp(0, z + np.log(d)) - b * z - least
    return rows, (b + 1 / d) / (1 + np.exp(-z) / d) - b


def _binomial(case, z, b):
    rows = b * np.logaddexp(0, -z) + (1 - b) * np.logaddexp(0, z) + _x_log_x(b) + _x_log_x(1 - b)
    return rows, 1 / (1 + np.exp(-z)) - b


def _huber(case, z, b):
    size = abs(z - b)
    rows = np.where(size <= case.delta, size**2 / 2, case.delta * (size - case.delta / 2))
    return rows, np.clip(z - b, -case.delta, case.delta)


# Each row's loss and slope, which take extended precision since their terms cancel.
TEXTBOOK = {
    "tweedie": _tweedie,
    "negative_binomial": _negative_binomial,
    "binomial": _binomial,
    "huber": _huber,
}


@dataclasses.dataclass
class Case:
    """A problem. `groups` and multinomial labels count from 0; logistic b is ±1."""

    A: Any
    b: Any
    loss: str
    lam: float = 0.0
    groups: Any = None
    fit_intercept: bool = False
    sample_weight: Any = None
    l2: float = 0.0
    penalty_weight: Any = None
    positive: bool = False
    standardize: bool = False
    offset: Any = None
    bounds: Any = None
    l1_share: float = 0.0
    joint: bool = False
    ties: str = "efron"
    strata: Any = None
    power: float = 1.5
    dispersion: float = 1.0
    delta: float = 1.0

    def but(self, **changes):
        return dataclasses.replace(self, **changes)

    @property
    def keywords(self):
        return {k: v for k, v in vars(self).items() if k not in ("A", "b", "lam")}

    def lambda_max(self):
        return fb.lambda_max(self.A, self.b, **self.keywords)

    def at(self, ratio):
        return self.but(lam=ratio * self.lambda_max())

    def solve(self, store=np.asarray, **run):
        return fb.solve_glm(store(self.A), self.b, self.lam, **self.keywords, **run)

    def path(self, store=np.asarray, **run):
        return fb.glm_path(store(self.A), self.b, **self.keywords, **run)

    @property
    def K(self):
        if self.loss == "multinomial":
            return self.b.max() + 1
        return self.b.shape[1] if self.loss == "multitask" else 1

    @property
    def w(self):
        return np.ones(len(self.A)) if self.sample_weight is None else self.sample_weight

    def strata_of(self, rows):
        return None if self.strata is None else self.strata[rows]

    def parts(self):
        """Return the unit, spread, lower and upper bound of each entry, and the units' weights."""
        n, K, A = self.A.shape[1], self.K, self.A[self.w > 0]
        joined = self.groups is not None or self.joint or self.loss == "multitask"
        column = np.arange(n) if self.groups is None else self.groups
        weight = np.ones(column.max() + 1) if self.penalty_weight is None else self.penalty_weight
        unit = np.repeat(column, K) if joined else np.arange(n * K)
        spread, w = np.ones(n), self.w[self.w > 0] / self.w.sum()
        if self.standardize:
            centred = A - A[0]
            spread = np.where(centred.any(axis=0), np.sqrt(w @ (centred - w @ centred) ** 2), 1)
        lower, upper = self.bounds or (-np.inf, np.inf)
        by_column = spread, 0.0 if self.positive else lower, upper
        by_entry = (np.repeat(np.broadcast_to(part, n), K) for part in by_column)
        return unit, *by_entry, weight if joined else np.repeat(weight, K)

    def link(self, x, intercept):
        """Return z, with K columns."""
        z = self.A @ np.reshape(x, (-1, self.K)) + intercept
        return z if self.offset is None else z + self.offset.reshape(z.shape)

    @np.errstate(all="ignore")
    def deviance(self, z):
        """Return the loss and its gradient."""
        kept, slope = self.w > 0, np.zeros(z.shape)
        z, b, w = z[kept], self.b[kept], self.w[kept]
        y = b.reshape(len(b), -1)
        if self.loss == "cox":
            weights, sets, infimum = cox_terms(b, w, self.ties, self.strata_of(kept))
            logs, z = np.log(sets) + (z[:, 0] - z.max()), z[:, 0] - z.max()
            sums = np.logaddexp.reduce(logs, axis=1)
            slope[kept, 0] = weights @ np.exp(logs - sums[:, None]) - w * b[:, -1]
            return weights @ sums - (w * b[:, -1]) @ z - infimum, slope
        if self.loss == "multinomial":
            z = z - np.take_along_axis(z, y, 1)
            rows, rate = logsumexp(z, 1, keepdims=True), softmax(z, 1) - np.eye(self.K)[b]
        elif self.loss == "logistic":
            rows, rate = np.logaddexp(0, -y * z), -y / (1 + np.exp(y * z))
        elif self.loss == "poisson":
            t = z - np.log(y)
            rows, rate = np.where(y > 0, y * (np.expm1(t) - t), np.exp(z)), np.exp(z) - y
        elif self.loss == "gamma":
            t = np.log(y) - z
            rows, rate = np.expm1(t) - t, -np.expm1(t)
        elif self.loss in TEXTBOOK:
            wide = TEXTBOOK[self.loss](self, z.astype(np.longdouble), y.astype(np.longdouble))
            rows, rate = (part.astype(float) for part in wide)
        else:
            rows, rate = (z - y) ** 2 / 2, z - y
        slope[kept] = w[:, None] * rate
        return w @ rows.sum(axis=1), slope

    def penalty(self, x, parts=None):
        (unit, spread, lower, upper, weight), x = parts or self.parts(), np.ravel(x)
        size, ones = (
            np.sqrt(np.bincount(unit, (spread * x) ** 2)),
            np.bincount(unit, spread * abs(x)),
        )
        used = size > 0
        if (x < lower).any() or (x > upper).any() or np.isinf(weight[used]).any():
            return np.inf
        norms = self.lam * (1 - self.l1_share) * size + self.l2 * size**2 / 2
        return weight[used] @ norms[used] + self.lam * self.l1_share * ones[weight > 0].sum()

    def objective(self, x, intercept=0.0):
        return float(self.deviance(self.link(x, intercept))[0] + self.penalty(x))

    @np.errstate(all="ignore")
    def descend(self, x, intercept, steps):
        """Return the objective after some scaled proximal gradient steps."""
        parts = unit, spread, lower, upper, weight = self.parts()
        mean = self.fit_intercept * self.w @ self.A / self.w.sum()
        energy = np.repeat(self.w @ (self.A - mean) ** 2 + 1e-20 * mean**2, self.K) / spread**2
        scale = 1 / (np.bincount(unit, energy) + 1e-200)
        x, gamma, held = np.ravel(x), 1.0, np.minimum(weight, 1e100)
        level, slope = self.deviance(self.link(x, intercept))
        best = level + self.penalty(x, parts)
        for _ in range(steps):
            t = gamma * scale
            y = spread * x - t[unit] * ((self.A - mean).T @ slope).ravel() / spread
            y = np.sign(y) * np.maximum(
                abs(y) - (t * self.lam * self.l1_share * (held > 0))[unit], 0
            )
            y = np.maximum(y, 0) if self.positive else y
            size = np.sqrt(np.bincount(unit, y * y))
            shrink = np.fmax(1 - t * self.lam * (1 - self.l1_share) * held / size, 0)
            shrink *= (weight < np.inf) / (1 + t * self.l2 * held)
            y = (y * shrink[unit] / spread).clip(lower, upper)
            moved = intercept - self.fit_intercept * gamma * slope.sum(axis=0) / self.w.sum()
            moved = moved - mean @ (y - x).reshape(-1, self.K)
            level, rate = self.deviance(self.link(y, moved))
            if (value := level + self.penalty(y, parts)) < best:
                x, intercept, slope, best, gamma = y, moved, rate, value, 2 * gamma
            else:
                gamma /= 10
        return best

    def conic_optimum(self):
        """Return the objective at a conic solver's answer, which is at least the optimum."""
        import cvxpy as cp

        (unit, spread, lower, upper, weight), K, b, w = self.parts(), self.K, self.b, self.w
        x, intercept = cp.Variable(unit.size), cp.Variable((1, K))
        Z = self.A @ cp.reshape(x, (-1, K), "C") + self.link(0 * spread, 0)
        Z = Z + np.full((len(b), 1), float(self.fit_intercept)) @ intercept
        z = Z[:, 0]
        if self.loss == "cox":
            total = -(w * b[:, -1]) @ z
            for share, row in zip(*cox_terms(b, w, self.ties, self.strata)[:2], strict=True):
                total += share * cp.log_sum_exp(z[row > 0] + np.log(row[row > 0]))
        elif self.loss == "multinomial":
            total = w @ (cp.log_sum_exp(Z, axis=1) - cp.sum(cp.multiply(np.eye(K)[b], Z), axis=1))
        elif self.loss == "logistic":
            total = w @ cp.logistic(-cp.multiply(b, z))
        elif self.loss == "poisson":
            total = w @ (cp.exp(z) - cp.multiply(b, z) - b + xlogy(b, b))
        elif self.loss == "gamma":
            total = w @ (cp.multiply(b, cp.exp(-z)) + z)
        elif self.loss == "tweedie":
            fall, rise = self.power - 1, 2 - self.power
            total = (w * b) @ cp.exp(-fall * z) / fall + w @ cp.exp(rise * z) / rise
        elif self.loss == "negative_binomial":
            d = self.dispersion
            total = (w * (b + 1 / d)) @ cp.logistic(z + np.log(d)) - (w * b) @ z
        elif self.loss == "binomial":
            total = w @ cp.logistic(z) - (w * b) @ z
        elif self.loss == "huber":
            total = w @ cp.huber(z - b, self.delta) / 2
        else:
            total = cp.sum(w @ cp.square(Z - b.reshape(-1, K))) / 2
        for g in np.flatnonzero((weight > 0) & (weight < np.inf)):
            part = cp.multiply(spread[unit == g], x[unit == g])
            total += weight[g] * self.lam * (1 - self.l1_share) * cp.norm(part)
            total += self.lam * self.l1_share * cp.norm1(part) if self.l1_share else 0
            total += weight[g] * self.l2 * cp.sum_squares(part) / 2 if self.l2 else 0
        lower, upper = (np.where(np.isinf(weight[unit]), 0, side) for side in (lower, upper))
        below, above = lower > -1e6, upper < 1e6  # an older cvxpy refuses an empty constraint
        limits = [x[below] >= lower[below]] if below.any() else []
        limits += [x[above] <= upper[above]] if above.any() else []
        problem = cp.Problem(cp.Minimize(total), [limit for limit in limits if limit.size])
        problem.solve(cp.CLARABEL, canon_backend="SCIPY")
        return self.objective(x.value.clip(lower, upper), self.fit_intercept * intercept.value[0])

    def rounding(self, result):
        """Return how far this file's own objective may be off."""
        z = self.link(result.x, result.intercept)
        size = abs(self.A) @ abs(result.x.reshape(-1, self.K)) + abs(result.intercept) + abs(z)
        noise = (abs(self.deviance(z)[1]) * size).sum() + 1e-14 * self.w @ (size**2).sum(axis=1)
        if self.loss == "cox":
            noise += self.w @ (size[:, 0] + abs(np.log(self.w.sum())) + 1)
        if self.loss in TEXTBOOK:
            # Tweedie's two terms cancel, and each is divided by its exponent.
            share = (
                1e-3 / min(self.power - 1, 2 - self.power, 0.5) if self.loss == "tweedie" else 1e-3
            )
            noise += share * self.w @ ((1 + abs(self.b)) * (1 + size[:, 0]))
        return 1e-12 * result.objective + 1e-14 * (
            noise + 1e-14 * self.w @ abs(self.b).reshape(len(z), -1).max(1)
        )

    def assert_true(self, result, optimum):
        """Check the objective, and the gap against a value that is at least the optimum."""
        objective, rounding = self.objective(result.x, result.intercept), self.rounding(result)
        assert abs(result.objective - objective) <= 1e-9 * objective + rounding, "objective"
        assert objective - result.gap <= optimum + rounding, "gap"


def targets(rng, loss, z):
    """Draw b, given a predictor with a column for each class or task."""
    m, first = len(z), z[:, 0]
    if loss == "cox":
        time = np.ceil(rng.exponential(np.exp(-first)) * rng.choice([1, 5, 1e9]))
        return np.c_[time, (rng.random(m) < rng.uniform(0.3, 1.1)) | (np.arange(m) == 0)]
    if loss in ("logistic", "multinomial"):
        K = 2 if loss == "logistic" else z.shape[1]
        b = np.r_[np.arange(K), (z + rng.gumbel(size=z.shape))[K:, :K].argmax(axis=1)]
        return 2.0 * b - 1 if loss == "logistic" else b
    if loss == "poisson":
        return rng.poisson(np.exp(first)) + 1.0 * (np.arange(m) == 0)
    if loss == "negative_binomial":
        return rng.poisson(rng.gamma(2, np.exp(first) / 2)) + 1.0 * (np.arange(m) == 0)
    if loss == "tweedie":
        return rng.gamma(rng.poisson(np.exp(first / 2)) + (np.arange(m) == 0), np.exp(first / 2))
    if loss == "binomial":
        trials = rng.integers(1, 9, m)
        return np.r_[0.5, (rng.binomial(trials, expit(first)) / trials)[1:]]
    if loss == "huber":
        return first + rng.standard_t(2, m)
    if loss == "gamma":
        return rng.gamma(2, np.exp(first))
    return (z + rng.standard_normal(z.shape))[:, slice(None) if loss == "multitask" else 0]


def with_starts(rng, b):
    """Give most of a Cox problem's rows a start, which often ties with another's stop."""
    others = b[rng.integers(len(b), size=len(b)), 0]
    start = np.where(others < b[:, 0], others, b[:, 0] * rng.choice([0, 0.5, 0.9], len(b)) - 0.5)
    return np.c_[start, b]


def make(loss, m=36, n=6, K=3, seed=0, **keywords):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.7)
    b = targets(rng, loss, A[:, :K] - A[:, -1:] / 2)
    if loss == "cox":
        b[:, 0] = np.argsort(np.argsort(b[:, 0])) // 4
    keywords.setdefault("fit_intercept", loss != "cox")
    return Case(A * np.geomspace(0.3, 3, n), b, loss, **keywords)
