"""Ways to make a problem awkward without changing its optimum.

Each takes a generator and a `Case`, and returns an awkward problem and a tame twin of it.
"""

import numpy as np

OF_RESIDUAL = "squared", "multitask", "huber"


def _rows(case, rows, **changes):
    by_row = {"A": case.A, "b": case.b, "offset": case.offset, "sample_weight": case.sample_weight}
    by_row["strata"] = case.strata
    return case.but(**{k: v[rows] for k, v in by_row.items() if v is not None} | changes)


def _offset(case):
    shape = (len(case.A), case.K) if case.loss.startswith("multi") else len(case.A)
    return np.zeros(shape) if case.offset is None else case.offset


def _with_free(case, *columns):
    """Return the problem with further columns, which are neither penalised nor bounded."""
    k, n = len(columns), case.A.shape[1]
    units = n if case.groups is None else case.groups.max() + 1
    weight = np.ones(units) if case.penalty_weight is None else case.penalty_weight
    case = case.but(A=np.column_stack([case.A, *columns]), penalty_weight=np.r_[weight, [0] * k])
    if case.groups is not None:
        case.groups = np.r_[case.groups, units + np.arange(k)]
    if case.bounds is not None:
        case.bounds = np.r_[case.bounds[0], [-np.inf] * k], np.r_[case.bounds[1], [np.inf] * k]
    return case.but(positive=False)


def permuted(rng, case):
    """Rows and columns in another order."""
    cols = rng.permutation(case.A.shape[1])
    other = _rows(case.but(A=case.A[:, cols]), rng.permutation(len(case.A)))
    if case.groups is not None:
        other.groups = case.groups[cols]
    elif case.penalty_weight is not None:
        other.penalty_weight = case.penalty_weight[cols]
    if case.bounds is not None:
        other.bounds = tuple(side[cols] for side in case.bounds)
    return other, case


def stored_otherwise(rng, case):
    """Nothing changes here: the two are always given storages of their own."""
    return case, case


def wild_rows(rng, case):
    """Further rows of weight zero, with fill values in A, b or the offset."""
    m, k = len(case.A), rng.integers(1, 4)
    rows, weight = np.r_[rng.integers(m, size=k), np.arange(m)], np.r_[np.zeros(k), case.w]
    other = _rows(case.but(offset=_offset(case) if rng.random() < 0.3 else case.offset), rows)
    other.sample_weight, fill = weight, 10 ** rng.uniform(5, 40)
    other.A[:k] += rng.choice([-fill, 0, fill], other.A[:k].shape)
    if other.offset is not None:
        other.offset[:k] = -fill
    if case.loss in (*OF_RESIDUAL, "poisson", "gamma", "tweedie") and rng.random() < 0.7:
        other.b[:k] = fill
    return _rows(other, np.roll(np.arange(m + k), rng.choice([0, -1, m // 2]))), case


def shifted(rng, case):
    """A huge constant in b or the offset, which the intercept takes up."""
    case, size = case.but(fit_intercept=case.loss != "cox"), 10 ** rng.uniform(0.5, 9)
    if case.loss in OF_RESIDUAL:
        shift = rng.choice([-size, size]) * (abs(case.b).max() or 1)
        return case.but(b=case.b + shift), case.but(b=case.b + shift - shift)
    if case.loss == "gamma" and rng.random() < 0.5:
        return case.but(b=case.b * 2.0 ** rng.integers(-100, 100)), case
    shift = rng.choice([-1, 1]) * (size**0.7 * (10 + abs(_offset(case)).max()))
    return case.but(offset=_offset(case) + shift), case.but(offset=_offset(case) + shift - shift)


def ones_for_intercept(rng, case):
    """A constant column in place of the intercept, often with a huge constant to take up."""
    if case.loss == "cox":  # which has no intercept
        return shifted(rng, case)
    case = case.but(fit_intercept=True, positive=False)
    other, case = shifted(rng, case) if rng.random() < 0.6 else (case, case)
    column = np.full(len(case.A), rng.choice([1.0, 1.0, -0.3, 1e6]))
    return _with_free(other.but(fit_intercept=False), column), case


def offset_in_b(rng, case):
    """For least squares, a huge offset that differs by row, and is in b too."""
    if case.loss not in OF_RESIDUAL:
        return shifted(rng, case)
    offset = 10 ** rng.uniform(3, 12) * (abs(case.b).max() or 1) * rng.uniform(0.1, 1, case.b.shape)
    b = case.b + offset
    return case.but(b=b, offset=offset), case.but(b=b - offset, offset=None)


def many_equal_rows(rng, case):
    """A few rows, each repeated up to some hundred thousand times."""
    m, n = min(len(case.A), 12), min(case.A.shape[1], 4)
    by_column = {"groups": None, "penalty_weight": None, "bounds": None, "l1_share": 0.0}
    case = _rows(case.but(A=case.A[:, :n], **by_column), np.arange(m))
    if case.loss == "cox":  # under Efron's rule a weight is not a repeat
        case.ties = "breslow"
    if rng.random() < 0.3:
        case.penalty_weight = np.r_[0, np.ones(n - 1)]
    # The weights of the twin are exact, and most draws are quick.
    copies, weight = 2 ** int(6 + 10 * rng.random() ** 4), case.w
    rows = np.arange(m).repeat(copies)
    rows = rng.permutation(rows) if rng.random() < 0.5 else rows
    case = case.but(lam=case.lam * copies, l2=case.l2 * copies)
    return _rows(case, rows), case.but(sample_weight=weight * copies)


def extreme_weights(rng, case):
    """One huge weight, or weights over many orders of magnitude."""
    m, size = len(case.A), rng.uniform(3, 16)
    powers = (
        rng.uniform(-size, size, m) if rng.random() < 0.5 else size * np.eye(m)[rng.integers(m)]
    )
    return permuted(rng, case.but(sample_weight=case.w * 10**powers))


def constant_column(rng, case):
    """An unpenalised constant column beside the intercept."""
    case = case.but(fit_intercept=case.loss != "cox", positive=False)
    return _with_free(case, np.full(len(case.A), 10 ** rng.uniform(-3, 9))), case


def nearly_collinear(rng, case):
    """Two unpenalised columns that all but agree. The twin has their exact difference."""
    a, v = rng.uniform(1, 2, (2, len(case.A))) * rng.choice([-1, 1], (2, len(case.A)))
    near = a + 10 ** rng.uniform(-16, -2) * v
    return _with_free(case, a, near), _with_free(case, a, near - a)


# With these, an ordinary problem must still converge.
HARMLESS = permuted, stored_otherwise, wild_rows, shifted, ones_for_intercept, offset_in_b
HARMLESS += (constant_column,)
AWKWARD = many_equal_rows, extreme_weights, nearly_collinear
