"""Each built-in term beside its cvxpy form, and some users' terms."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

from fbenumba import losses, penalties
from fbenumba._methods import select

M, N = 40, 12
_rng = np.random.default_rng(0)
A = _rng.standard_normal((M, N)) + 0.3
B = A[:, 0] - A[:, 1] + 0.5 * _rng.standard_normal(M) + 1
LABELS = np.where(B + _rng.standard_normal(M) > 1, 1.0, -1.0)
WEIGHT = _rng.integers(0, 4, M).astype(float)
W = np.linalg.qr(_rng.standard_normal((N, N)))[0]
GROUPS = [[0, 5, 7], [1, 2], [3, 4, 6, 8], [9, 10, 11]]
U = np.array([0, 0, 0, 1, 2, np.inf, 0.5, 1, 1, 3, 1, 1])
V = np.array([1, 0, 2, np.inf])
LOWER = np.array([0, -np.inf, -np.inf, 0.1] * 3)
UPPER = np.array([np.inf, -0.1, np.inf, 0.2] * 3)


@pytest.fixture
def interpreted(monkeypatch):
    """Run the loops uncompiled, since each pair of terms takes seconds to compile."""
    monkeypatch.setattr(select, "compilable", lambda term: False)


def _norms(x, lam, weights, groups):
    pairs = list(zip(weights, groups, strict=True))
    total = sum(lam * w * cp.norm(x[g]) for w, g in pairs if w < np.inf)
    return total, [x[g] == 0 for w, g in pairs if w == np.inf]


def _sum(first, second):
    return first[0] + second[0], first[1] + second[1]


def _box(x, lower, upper):
    low, high = np.isfinite(lower), np.isfinite(upper)
    return 0, [x[low] >= lower[low], x[high] <= upper[high]]


_EACH = [[j] for j in range(N)]
# Each is the penalty, and a function from a cvxpy x to its cost and constraints.
PENALTIES = {
    "l1": (penalties.L1(2.0), lambda x: (2 * cp.norm1(x), [])),
    "l1 weights": (penalties.L1(2.0, weights=U), lambda x: _norms(x, 2, U, _EACH)),
    "group": (penalties.GroupL2(3.0, GROUPS, weights=V), lambda x: _norms(x, 3, V, GROUPS)),
    "sparse group": (
        penalties.SparseGroup(1.0, 2.0, GROUPS, l1_weights=U, group_weights=V),
        lambda x: _sum(_norms(x, 1, U, _EACH), _norms(x, 2, V, GROUPS)),
    ),
    "nuclear": (
        penalties.Nuclear(3.0, (3, 4)),
        lambda x: (3 * cp.normNuc(cp.reshape(x, (3, 4), order="C")), []),
    ),
    "box": (penalties.Box(-0.2, 0.3), lambda x: (0, [x >= -0.2, x <= 0.3])),
    "open box": (penalties.Box(LOWER, UPPER), lambda x: _box(x, LOWER, UPPER)),
    "simplex": (penalties.Simplex(2.0), lambda x: (0, [x >= 0, cp.sum(x) == 2])),
    "ball": (penalties.L2Ball(0.7), lambda x: (0, [cp.norm(x) <= 0.7])),
    "transformed l1": (
        penalties.Transformed(penalties.L1(2.0), W),
        lambda x: (2 * cp.norm1(W @ x), []),
    ),
    "transformed box": (
        penalties.Transformed(penalties.Box(0.0, 0.3), W),
        lambda x: (0, [W @ x >= 0, W @ x <= 0.3]),
    ),
}
# Each builds the loss from A and keywords, and gives the rows' losses of a cvxpy predictor.
LOSSES = {
    "squared": (lambda A, **k: losses.LeastSquares(A, B, **k), lambda z: cp.square(z - B) / 2),
    "logistic": (
        lambda A, **k: losses.Logistic(A, LABELS, **k),
        lambda z: cp.logistic(-cp.multiply(LABELS, z)),
    ),
    "huber": (lambda A, **k: losses.Huber(A, B, 0.4, **k), lambda z: cp.huber(z - B, 0.4) / 2),
    "hinge": (
        lambda A, **k: losses.SquaredHinge(A, LABELS, **k),
        lambda z: cp.square(cp.pos(1 - cp.multiply(LABELS, z))) / 2,
    ),
}


def conic(smooth, penalty):
    """Return the optimum and solution of smooth(x) plus the named penalty."""
    x = cp.Variable(N)
    cost, constraints = PENALTIES[penalty][1](x)
    problem = cp.Problem(cp.Minimize(smooth(x) + cost), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of accuracy short of these tolerances
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem.value, x.value


class Smooth:
    """A user's f from functions."""

    def __init__(self, value, gradient):
        self.value, self.gradient = value, gradient


class Proximable:
    """A user's g from functions."""

    def __init__(self, value, prox):
        self.value, self.prox = value, prox


def disguised(term):
    """Return a built-in term as a user's object."""
    if hasattr(term, "prox"):
        return Proximable(term.value, term.prox)
    return Smooth(term.value, term.gradient)
