"""The public losses and penalties, one at a time."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from fbenumba import losses, penalties

from .pairs import LABELS, PENALTIES, WEIGHT, A, B, N, W, conic

X, DIRECTION = np.random.default_rng(1).standard_normal((2, N)) / 2
R, Q = A @ X - B, A[:N] / 3  # Q is not symmetric
FORMULAS = {
    "huber": (
        losses.Huber(A, B, 0.8, sample_weight=WEIGHT),
        WEIGHT @ np.where(abs(R) < 0.8, R * R / 2, 0.8 * (abs(R) - 0.4)),
    ),
    "hinge": (
        losses.SquaredHinge(A, LABELS, sample_weight=WEIGHT),
        WEIGHT @ np.maximum(0, 1 - LABELS * (A @ X)) ** 2 / 2,
    ),
    "cauchy": (
        losses.Cauchy(A, B, 1.5, sample_weight=WEIGHT),
        WEIGHT @ np.log1p((R / 1.5) ** 2),
    ),
    "quadratic": (losses.Quadratic(Q, B[:N]), X @ Q @ X / 2 + B[:N] @ X),
    "sparse quadratic": (losses.Quadratic(sparse.coo_array(Q), B[:N]), X @ Q @ X / 2 + B[:N] @ X),
    "operator": (losses.Quadratic(aslinearoperator(Q + Q.T), B[:N]), X @ Q @ X + B[:N] @ X),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_loss_and_its_derivatives(name):
    f, value = FORMULAS[name]
    assert f.value(X) == pytest.approx(value, rel=1e-13)
    ahead, behind = X + 1e-6 * DIRECTION, X - 1e-6 * DIRECTION
    slope = (f.value(ahead) - f.value(behind)) / 2e-6
    assert f.gradient(X) @ DIRECTION == pytest.approx(slope, rel=1e-7)
    bend = (f.gradient(ahead) - f.gradient(behind)) / 2e-6
    np.testing.assert_allclose(f.hessian_vector(X, DIRECTION), bend, atol=1e-6)


@pytest.mark.parametrize("name", PENALTIES)
def test_prox_and_value_describe_the_conic_function(name):
    g = PENALTIES[name][0]
    optimum, solution = conic(lambda x: cp.sum_squares(x - X) / 0.2, name)
    z = g.prox(X, 0.1)
    assert g.value(z) + np.sum((z - X) ** 2) / 0.2 == pytest.approx(optimum, rel=1e-8)
    np.testing.assert_allclose(z, solution, atol=1e-4)


@pytest.mark.parametrize(
    "name", ["l1 weights", "group", "box", "simplex", "ball", "transformed box"]
)
def test_value_is_infinite_outside_the_domain(name):
    assert PENALTIES[name][0].value(X) == np.inf


def test_simplex_projection_at_any_offset():
    rng = np.random.default_rng(2)
    for _ in range(200):
        y = rng.integers(-9, 9, rng.integers(1, 30)) / 8  # with ties, and exact under the offset
        ordered = np.sort(y)[::-1]
        level = ((np.cumsum(ordered) - 1) / np.arange(1, y.size + 1)).max()
        z = penalties.Simplex().prox(y + 2.0 ** rng.integers(0, 45), 1.0)
        np.testing.assert_allclose(z, np.maximum(y - level, 0), atol=1e-14)


def test_nuclear_survives_a_failed_svd(monkeypatch):
    g, svd = PENALTIES["nuclear"][0], scipy.linalg.svd
    expected = g.prox(X, 0.1)

    def failing(*arguments, lapack_driver="gesdd", **keywords):
        if lapack_driver == "gesdd":
            raise scipy.linalg.LinAlgError("SVD did not converge")
        return svd(*arguments, lapack_driver=lapack_driver, **keywords)

    monkeypatch.setattr(scipy.linalg, "svd", failing)
    np.testing.assert_allclose(g.prox(X, 0.1), expected, atol=1e-14)


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator, np.asfortranarray])
def test_transform_in_any_storage(form):
    g = penalties.Transformed(penalties.L1(2.0), form(W))
    np.testing.assert_allclose(g.prox(X, 0.1), PENALTIES["transformed l1"][0].prox(X, 0.1))


def test_bounds_broadcast_to_the_shape_of_x():
    x = X.reshape(3, 4)
    upper = np.array([[0.1], [0.2], [0.3]])
    np.testing.assert_array_equal(penalties.Box(None, upper).prox(x, 1.0), np.minimum(x, upper))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: penalties.L1(-1), "lam must be at least 0"),
        (lambda: penalties.L1(1, weights=[1, np.nan]), r"weights\[1\] is nan"),
        (lambda: penalties.L1(1, weights=[1, 2]).value(X), "weights must be one number or"),
        (lambda: penalties.GroupL2(1, None), "groups must be"),
        (lambda: penalties.GroupL2(1, 5).value(X), "does not divide"),
        (lambda: penalties.GroupL2(1, [[0, 1], [1, 2]]).value(X[:3]), "overlap at column 1"),
        (lambda: penalties.SparseGroup(1, 1, 3, group_weights=X**2).value(X), "group_weights"),
        (lambda: penalties.SparseGroup(1, -1, 3), "lam_group"),
        (lambda: penalties.Nuclear(1, 12), "shape must be a pair"),
        (lambda: penalties.Nuclear(1, (4, 3)).value(X.reshape(3, 4)), "Nuclear has shape"),
        (lambda: penalties.Box([0, 2], 1), r"lower\[1\] is 2.0, but lower must be at most upper"),
        (lambda: penalties.Box(np.inf, np.inf), "lower is inf"),
        (lambda: penalties.Box(0, np.nan), "upper is nan"),
        (lambda: penalties.Simplex(0), "total must be greater than 0"),
        (lambda: penalties.L2Ball(np.inf), "radius"),
        (lambda: penalties.L2Ball(1).prox(X, 0), "gamma"),
        (lambda: penalties.Transformed(penalties.L1(1), 2 * W), "W must be orthogonal"),
        (lambda: penalties.Transformed(penalties.L1(1), W[1:]), "W must be a square"),
        (lambda: penalties.Transformed(penalties.L1(1), W).value(X[1:]), "W has 12 columns"),
        (lambda: penalties.Transformed(W, W), "has no method value"),
        (lambda: penalties.Transformed(penalties.L1(1), LinearOperator(W.shape, W.dot)), "rmatvec"),
        (lambda: losses.Huber(A, B, 0), "delta must be greater than 0"),
        (lambda: losses.Cauchy(A, B, -1), "scale must be greater than 0"),
        (lambda: losses.SquaredHinge(A, B), "exactly two classes"),
        (lambda: losses.Quadratic(A, B), "Q must be a square"),
        (lambda: losses.Quadratic(Q * np.nan, X), r"Q\[0, 0\] is nan"),
        (lambda: losses.Quadratic(Q * 1j, X), "Q must hold real numbers"),
        (lambda: losses.Quadratic(aslinearoperator(Q), X), "symmetric"),
        (lambda: losses.Quadratic(Q, B), "q must have one entry per column of Q"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
