"""A result's objective in extended precision, to hold the reported one to its gap."""

import numpy as np

from ..models.oracle import TEXTBOOK

WIDE = np.longdouble


def _halves(a):
    """Split into two numbers of 26 bits, whose products are exact."""
    scaled = a * (2.0**27 + 1)
    high = scaled - (scaled - a)
    return high, a - high


def predictor(A, x, *constants):
    """Return Ax plus some constants, with a column for each output, to twice float64's digits."""
    x = np.reshape(x, (A.shape[1], -1))
    high, low = np.zeros((2, len(A), x.shape[1]))

    def add(term):
        nonlocal high, low
        total = high + term
        taken = total - high
        high, low = total, low + ((high - (total - taken)) + (term - taken))

    for constant in constants:
        add(constant)
    for j in np.flatnonzero(x.any(axis=1)):
        (a, small_a), (c, small_c) = _halves(A[:, j, None].astype(float)), _halves(x[j])
        add(product := A[:, j, None] * x[j])
        low += ((a * c - product) + a * small_c + small_a * c) + small_a * small_c
    return high.astype(WIDE) + low


def _cox(z, b, w, ties):
    order = np.argsort(-b[:, -2], kind="stable")
    z, b, time, event, w = z[order], b[order], b[order, -2], b[order, -1] > 0, w[order]
    log_risk, total = np.log(w) + z, []
    later = np.r_[-np.inf, np.logaddexp.accumulate(log_risk)]
    starts = np.flatnonzero(np.r_[True, np.diff(time) != 0])
    for start, stop in zip(starts, np.r_[starts[1:], len(z)], strict=True):
        rows = np.arange(start, stop)
        if (failing := rows[event[rows]]).size:
            top, W, d = z[failing].max(), w[failing].sum(), failing.size
            own = (w[failing] * np.exp(z[failing] - top)).sum()
            others = np.logaddexp.reduce(np.r_[later[start], log_risk[rows[~event[rows]]]]) - top
            if b.shape[1] == 3:
                alive = (b[:, 0] < time[start]) & (time >= time[start])
                alive[failing] = False
                others = np.logaddexp.reduce(log_risk[alive] - top, initial=-np.inf)
            left = 1 - np.arange(d, dtype=WIDE) / d * (ties == "efron")
            total.append(W * np.log(own / W) + (w[failing] * (top - z[failing])).sum())
            total.append(W * np.logaddexp(0, others - np.log(left * own)).mean())
    return np.sum(total)


def _tail(t):
    """Return eᵗ − 1 − t."""
    return np.where(abs(t) < 1e-5, t * t * (0.5 + t / 6 + t * t / 24), np.expm1(t) - t)


def _outcomes(successes, failures, odds):
    """Return half the deviance, as that of two Poisson counts with a fixed total."""
    total = 0
    for count, other, sign in (successes, failures, 1), (failures, successes, -1):
        log_p = -np.logaddexp(0, -sign * odds)
        total += np.where(
            count > 0, count * _tail(log_p + np.log1p(other / count)), other * np.exp(log_p)
        )
    return total


@np.errstate(all="ignore")
def loss(case, x, intercept):
    """Return the loss of a `Case` of tests/models/oracle.py."""
    kept = case.w > 0
    A, b, w = case.A[kept], case.b[kept], case.w[kept].astype(WIDE)
    y = b.reshape(len(b), -1)
    offset = 0.0 if case.offset is None else case.offset[kept].reshape(len(b), -1)
    if case.loss in ("squared", "multitask"):
        return (w * (predictor(A, x, -y, offset, intercept) ** 2).sum(axis=1)).sum() / 2
    if case.loss == "cox":
        first = predictor(A[:1], x, np.ravel(offset)[0]).astype(float)
        z, strata = predictor(A, x, -first, offset)[:, 0], case.strata_of(kept)
        parts = [slice(None)] if strata is None else [strata == s for s in np.unique(strata)]
        return np.sum([_cox(z[rows], b[rows], w[rows], case.ties) for rows in parts])
    if case.loss == "huber":
        return (
            w * TEXTBOOK["huber"](case, predictor(A, x, -y, offset, intercept), 0)[0][:, 0]
        ).sum()
    ignored = np.ravel(offset)[0] if case.loss == "multinomial" else 0.0
    z = predictor(A, x, offset, -ignored, intercept)
    if case.loss == "multinomial":
        rows = np.logaddexp.reduce(z - np.take_along_axis(z, y, 1), axis=1, keepdims=True)
    elif case.loss == "logistic":
        rows = np.logaddexp(0, -y * z)
    elif case.loss == "poisson":
        rows = np.where(y > 0, y * _tail(z - np.log(y.astype(WIDE))), np.exp(z))
    elif case.loss == "tweedie":
        p, t = WIDE(case.power), z - np.log(y.astype(WIDE))
        both = _tail((2 - p) * t) / (2 - p) + _tail((1 - p) * t) / (p - 1)
        rows = np.where(y > 0, y ** (2 - p) * both, np.exp((2 - p) * z) / (2 - p))
    elif case.loss == "binomial":
        rows = _outcomes(y.astype(WIDE), 1 - y.astype(WIDE), z)
    elif case.loss == "negative_binomial":
        d = WIDE(case.dispersion)
        rows = _outcomes(y.astype(WIDE), 1 / d, z + np.log(d))
    else:
        rows = _tail(np.log(y.astype(WIDE)) - z)
    return (w * rows[:, 0]).sum()


def penalty(case, x):
    (unit, spread, *_, weight), x = case.parts(), np.ravel(x).astype(WIDE)
    if case.standardize:
        A, w = case.A[case.w > 0].T.astype(WIDE, order="C"), case.w[case.w > 0].astype(WIDE)
        A = A - A[:, :1]
        A = A - (A * w).sum(axis=1, keepdims=True) / w.sum()
        exact = np.repeat(np.sqrt((A * A * w).sum(axis=1) / w.sum()), case.K)
        spread = np.where(exact > 0, exact, 1)
    squares, ones = np.zeros((2, len(weight)), WIDE)
    np.add.at(squares, unit, (spread * x) ** 2)
    np.add.at(ones, unit, abs(spread * x))
    used, share = squares > 0, WIDE(case.l1_share)
    norms = case.lam * (1 - share) * np.sqrt(squares) + case.l2 * squares / 2
    return (weight[used] * norms[used]).sum() + case.lam * share * ones[weight > 0].sum()


def objective(case, result):
    return loss(case, result.x, result.intercept) + penalty(case, result.x)


def assert_true(case, result, *others):
    """The objective is x's own to within the gap, and no other result's x is below the bound."""
    own = objective(case, result)
    assert abs(result.objective - own) <= result.gap, ("objective", result.objective - own)
    for other in others:
        below = WIDE(result.objective) - objective(case, other)
        assert below <= result.gap, ("bound", below, result.gap)
        # At a gap of the whole objective, the bound is that no loss is negative.
        excess = own - objective(case, other)
        assert excess <= result.gap or result.gap >= result.objective, ("excess", excess)
