"""Inputs that could give a wrong answer that looks right."""

import collections
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import fbenumba as fb
from fbenumba import estimators, losses, penalties

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 6))
B = A[:, 0] - A[:, 1] + 0.3 * RNG.standard_normal(30)
ZERO = np.zeros(6)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def with_repeats(dtype, layout, shape=(30, 6)):
    rng = np.random.default_rng(1)
    rows, cols = np.sort(rng.integers(0, shape[0], 150)), rng.integers(0, shape[1], 150)
    data = rng.integers(1, 100, 150).astype(dtype)
    if layout == "coo":
        return sparse.coo_array((data, (rows, cols)), shape)
    M = sparse.csr_array((data, cols, np.searchsorted(rows, np.arange(shape[0] + 1))), shape)
    return M if layout == "csr" else M.tocsc()


@pytest.mark.parametrize("layout", ["coo", "csr", "csc"])
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float64])
def test_repeated_entries_mean_what_toarray_gives(dtype, layout):
    M, Q = with_repeats(dtype, layout), with_repeats(dtype, layout, (6, 6))
    dense = M.toarray().astype(float)
    found, expected = (fb.solve_lasso(X, B, 0.5, tol=1e-12) for X in (M, dense))
    assert found.objective == pytest.approx(expected.objective, rel=1e-10)
    x = np.arange(6.0)
    assert losses.Quadratic(Q, ZERO).value(x) == pytest.approx(x @ Q.toarray() @ x / 2)
    seen = with_repeats(bool, layout).toarray()
    found, expected = (
        fb.solve_matrix_completion(X, 1e9).objective for X in (M, np.where(seen, dense, np.nan))
    )
    assert found == pytest.approx(expected)
    assert M.nnz == Q.nnz == 150


@pytest.mark.parametrize("layout", [sparse.coo_array, sparse.csr_array, sparse.dok_array])
def test_a_sparse_vector_is_refused_by_name(layout):
    try:
        vector = layout(B)
    except ValueError:
        pytest.skip("this SciPy has no such vectors")
    for name, call in {
        "A": lambda: fb.solve_lasso(vector, B, 1.0),
        "B": lambda: fb.solve_lasso_batch(A, vector, 1.0),
        "x0": lambda: fb.solve_lasso_batch(A, B[:, None], 1.0, x0=vector),
        "M": lambda: fb.solve_matrix_completion(vector, 1.0),
        "Q": lambda: losses.Quadratic(vector, B),
    }.items():
        with pytest.raises(ValueError, match=rf"^{name} .*\(30,\)"):
            call()


CALLS = {
    "lasso": lambda A: [fb.solve_lasso(A, B, 2.0, fit_intercept=True, history=True)],
    "free": lambda A: [fb.solve_logistic(A, B > 0, 1.0, penalty_weight=[0, 1, 1, 1, 1, 1])],
    "named": lambda A: [fb.solve_group_lasso(A, B, 2.0, 2, method="lbfgs", callback=go_on)],
    "path": lambda A: fb.lasso_path(A, B, n_lams=3, penalty_weight=[0, 1, 1, 1, 1, 1]),
    "targets": lambda A: fb.solve_lasso_batch(A, np.c_[B, -B], 2.0),
    "jobs": lambda A: fb.solve_batch(fb.solve_lasso, [{"lam": 1}, {"lam": 2}], A=A, b=B, n_jobs=2),
    "box": lambda A: [fb.minimize(losses.LeastSquares(A, B), penalties.Box(0, np.inf), ZERO)],
    "l1": lambda A: [fb.minimize(losses.Huber(A, B, 1.0), penalties.L1(1.0), ZERO)],
}


def go_on(result):
    return False


def counting(M):
    calls = []
    forward, backward = (
        lambda v, name=name, M=M: calls.append(name) or M @ v
        for name, M in (("matvec", M), ("rmatvec", M.T))
    )
    return LinearOperator(M.shape, forward, backward, dtype=float), calls


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_counts_hold_every_call_to_an_operator(call):
    operator, calls = counting(A)
    results = list(call(operator))
    for name, made in collections.Counter(calls).items():
        assert sum(result.counts[name] for result in results) == made


def test_counts_hold_every_call_to_a_quadratics_operator():
    operator, calls = counting(A.T @ A)
    result = fb.minimize(losses.Quadratic(operator, -A.T @ B), penalties.L1(1.0), ZERO)
    assert result.counts.matvec == len(calls) and not result.counts.rmatvec


WRONG = {
    "half": A.T / 2,
    "slightly": A.T * 1.002,
    "inverse": np.linalg.pinv(A),
    "one entry": A.T * (np.arange(180).reshape(6, 30) != 7),
    "zero": 0 * A.T,
}


@pytest.mark.parametrize("back", WRONG.values(), ids=WRONG)
@pytest.mark.parametrize("scale", [1e-100, 1.0])
def test_a_wrong_adjoint_is_refused(back, scale):
    operator = LinearOperator(A.shape, (scale * A).dot, (scale * back).dot, dtype=float)
    for call in (
        *(call for name, call in CALLS.items() if name != "jobs"),
        lambda A: fb.lambda_max(A, B),
        lambda A: fb.cross_validate(fb.lasso_path, A, B),
    ):
        with pytest.raises(ValueError, match="A.rmatvec is not the adjoint"):
            call(operator)


def test_an_inverse_is_not_taken_for_a_transforms_adjoint():
    W = LinearOperator((6, 6), lambda v: 2 * v, lambda v: v / 2)
    with pytest.raises(ValueError, match="W must be orthogonal"):
        penalties.Transformed(penalties.L1(1.0), W)


@pytest.mark.parametrize("shape", [(1, 1), (100_000, 3), (3, 100_000), (300, 300)])
def test_a_true_adjoint_passes_in_float32(shape):
    M = sparse.csr_array(np.random.default_rng(2).random(shape, np.float32) + 10)
    forward, backward = (lambda v, M=M: M @ v.astype(np.float32) for M in (M, M.T))
    b = np.ones(shape[0])
    found = fb.lambda_max(LinearOperator(shape, forward, backward, dtype=float), b)
    assert found == pytest.approx((b @ M).max(), rel=1e-3)
    assert fb.lambda_max(aslinearoperator(0 * M), b) == 0


FRAME = pd.DataFrame(A, index=[f"row {i}" for i in range(30)], columns=list("uvwxyz"))
SERIES = pd.Series(B, FRAME.index)
BY_COLUMN = pd.Series([1.0, 1, 2, 2, 3, 3], FRAME.columns)
ORDERED = {
    "b": (SERIES, lambda b: fb.solve_lasso(FRAME, b, 1.0).x),
    "path": (SERIES > 0, lambda b: fb.logistic_path(FRAME, b, lams=[1]).objective),
    "folds": (SERIES, lambda b: fb.cross_validate(fb.lasso_path, FRAME, b, lams=[1], cv=2).mean),
    "weights": (SERIES**2, lambda w: fb.lambda_max(FRAME, B, sample_weight=w)),
    "b and weights": (SERIES**2, lambda w: fb.lambda_max(A, SERIES, sample_weight=w)),
    "targets": (SERIES.to_frame(), lambda Y: fb.solve_lasso_batch(FRAME, Y, 1.0).objective),
    "batch offset": (
        SERIES,
        lambda o: fb.solve_lasso_batch(FRAME, B[:, None], 1, offset=o).objective,
    ),
    "batch bounds": (
        BY_COLUMN / 100,
        lambda top: fb.solve_lasso_batch(FRAME, B[:, None], 1.0, bounds=(0, top)).objective,
    ),
    "loss": (SERIES, lambda b: losses.LeastSquares(FRAME, b).value(ZERO + 1)),
    "estimator": (SERIES, lambda y: estimators.Lasso(0.1).fit(FRAME, y).coef_),
    "search": (SERIES**2, lambda w: estimators.LassoCV(alphas=2).fit(FRAME, B, w).coef_),
    "penalty": (BY_COLUMN, lambda w: fb.lambda_max(FRAME, B, penalty_weight=w)),
    "groups": (BY_COLUMN, lambda groups: fb.lambda_max(FRAME, B, groups=groups)),
    "by group": (
        BY_COLUMN[::2],
        lambda w: fb.lambda_max(A, B, groups=list("uuwwyy"), penalty_weight=w),
    ),
    "q": (BY_COLUMN, lambda q: losses.Quadratic(FRAME.cov(), q).value(np.arange(6))),
}


@pytest.mark.parametrize(("value", "call"), ORDERED.values(), ids=ORDERED)
def test_the_same_labels_in_another_order_get_one_warning(value, call):
    call(value)
    turned = value.iloc[::-1]
    with pytest.warns(UserWarning, match="indexes differ") as caught:
        found = call(turned)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_array_equal(found, call(turned.to_numpy()))
    np.testing.assert_array_equal(found, call(turned.reset_index(drop=True)))


def ordered(labels, order):
    codes = [order.index(label) for label in labels]
    series = pd.Series(pd.Categorical(labels, order, ordered=True))
    arrow = pa.DictionaryArray.from_arrays(codes, order, ordered=True)
    enum = pl.Series(labels, dtype=pl.Enum(order))
    return series, series.array, enum, arrow, pa.chunked_array([arrow])


def test_an_ordered_categorical_warns_where_it_sorts_otherwise():
    labels = np.where(B > 0, "high", "low").tolist()
    for fit in (
        lambda b: fb.solve_logistic(A, b, 1.0).x,
        lambda b: losses.Logistic(A, b).gradient(ZERO),
        lambda b: estimators.SparseLogisticRegression().fit(A, b).coef_,
    ):
        expected = fit(labels)
        for b in ordered(labels, ["low", "middle", "high"]):
            with pytest.warns(UserWarning, match="ordered categorical.*'low'") as caught:
                np.testing.assert_array_equal(fit(b), expected)
            assert len(caught) == 1
        for b in (*ordered(labels, ["high", "low"]), pd.Categorical(labels, ["low", "high"])):
            np.testing.assert_array_equal(fit(b), expected)


def test_ordered_groups_warn_only_if_their_order_matters():
    groups = pd.Categorical(list("aabbcc"), list("cba"), ordered=True)
    fb.lambda_max(A, B, groups=groups)
    with pytest.warns(UserWarning, match="groups is an ordered categorical"):
        fb.lambda_max(A, B, groups=groups, penalty_weight=[1, 2, 3])


@pytest.mark.parametrize("dtype", [np.int16, np.uint16, np.int32, np.uint32, np.int64, np.uint64])
def test_bytes_in_a_wider_type_get_a_remedy(dtype):
    def restore(image):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fb.ConvergenceWarning)
            return fb.restore_image(image, [[1.0]], 1e-3, max_iter=0).x

    image = np.arange(0, 256, 17).reshape(4, 4).astype(dtype)
    with pytest.warns(UserWarning, match="image / 255"):
        restore(image)
    full = image * dtype(np.iinfo(dtype).max // 255)
    np.testing.assert_allclose(restore(full), restore(image.astype(np.uint8)), atol=0.01)
    assert not restore(0 * image).any()
