"""solve_matrix_completion against a conic solver, dense NumPy and the user's mistakes."""

import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from scipy import sparse

import fbenumba as fb
from fbenumba import solve_matrix_completion as solve

METHODS = ["auto", "newton", "lbfgs", "bfgs", "classical-lbfgs", "classical-bfgs", "fbs", "fista"]


def matrix(m=12, n=9, rank=2, share=0.6, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    M = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    return np.where(rng.random((m, n)) < share, M + noise * rng.standard_normal((m, n)), np.nan)


def top(M):
    return np.linalg.norm(np.nan_to_num(M), 2)


def objective(M, lam, X):
    return np.nansum((X - M) ** 2) / 2 + lam * np.linalg.norm(X, "nuc")


def shrink(Y, threshold):
    U, s, Vt = np.linalg.svd(Y, full_matrices=False)
    return U * np.maximum(s - threshold, 0) @ Vt


def check(M, lam, result):
    """The objective is x's, and a dual point made with a dense SVD supports the gap."""
    value, size = objective(M, lam, result.x), np.nansum(M**2)
    assert result.objective == pytest.approx(value, rel=1e-11, abs=1e-15 * size)
    r, b = np.nan_to_num(result.x - M), np.nan_to_num(M)
    t = np.clip(-np.vdot(r, b) / np.vdot(r, r), 0, lam / top(r)) if r.any() else 0.0
    dual = -(t**2) * np.vdot(r, r) / 2 - t * np.vdot(r, b)
    assert result.gap >= value - dual - 1e-14 * size


def equal(one, other):
    return abs(one.objective - other.objective) <= one.gap + other.gap


@pytest.fixture(scope="module")
def conic():
    M, lam = matrix(), 0.8
    X, seen = cp.Variable(M.shape), ~np.isnan(M)
    loss = cp.sum_squares(cp.multiply(seen, X - np.nan_to_num(M))) / 2
    cp.Problem(cp.Minimize(loss + lam * cp.normNuc(X))).solve(cp.CLARABEL)
    return M, lam, X.value, objective(M, lam, X.value)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [None, fb.Options(gamma=30.0), fb.Options(lipschitz=1.5)])
def test_every_method_matches_a_conic_solver(conic, method, options):
    M, lam, X, optimum = conic
    result = solve(M, lam, method=method, options=options, tol=1e-9)
    check(M, lam, result)
    assert result.converged and result.gap <= 1e-9 * result.objective
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    np.testing.assert_allclose(result.x, X, atol=2e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("max_iter", [0, 1])
def test_an_unfinished_run_has_a_true_gap(conic, method, max_iter):
    M, lam, _, optimum = conic
    with pytest.warns(fb.ConvergenceWarning, match=f"max_iter={max_iter}.*gap"):
        result = solve(M, lam, method=method, max_iter=max_iter, tol=1e-12)
    assert (result.status, result.n_iter, result.converged) == ("max_iter", max_iter, False)
    assert result.objective - result.gap <= optimum
    check(M, lam, result)


@pytest.mark.parametrize("method", ["fbs", "fista"])
def test_partial_svds_give_the_iterates_of_full_ones(method):
    M = matrix(330, 400, rank=14, share=0.3)
    lam, seen = 0.6 * top(M), []
    solve(M, lam, method=method, callback=lambda r: seen.append(r) or len(seen) == 5)
    X = Y = np.zeros(M.shape)
    t = 1.0
    for result in seen:
        X, last = shrink(Y - np.nan_to_num(Y - M), lam), X
        t, before = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        Y = X + (before - 1) / t * (X - last) if method == "fista" else X
        np.testing.assert_allclose(result.x, X, atol=1e-10)
        R = X - shrink(X - np.nan_to_num(X - M), lam)
        assert result.residual == pytest.approx(np.linalg.norm(R), rel=1e-8)


def test_faster_methods_halve_the_prox_calls_of_fbs():
    M = matrix(40, 60, rank=3, share=0.25)
    calls = {m: solve(M, 0.2 * top(M), method=m).counts.prox for m in ("auto", "lbfgs", "fbs")}
    assert calls["auto"] <= calls["lbfgs"] <= calls["fbs"] / 2


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
def test_partial_svds_reach_a_tight_tolerance(method):
    M = matrix(400, 330, rank=7, share=0.3, noise=1.0)
    result = solve(M, 0.3 * top(M), method=method, tol=1e-11)
    check(M, 0.3 * top(M), result)


@pytest.mark.parametrize("seed", range(40))
def test_random_problems_are_certified(seed):
    rng = np.random.default_rng(seed)
    m, n, rank = *rng.integers(1, 40, 2), rng.integers(1, 9)
    M = matrix(m, n, rank, rng.uniform(0.1, 1.1), rng.choice([0, 0.1, 2]), seed)
    M = (M + rng.choice([0, 3])) * 10.0 ** rng.integers(-8, 8)
    lam = top(M) * 10 ** rng.uniform(-2.5, 0.1) or 1.0
    result = solve(M, lam, history=True)
    check(M, lam, result)
    assert result.converged
    assert (np.diff(result.history.objective) <= 1e-12 * result.objective).all()


def test_a_large_matrix_is_never_dense():
    rng, n, count = np.random.default_rng(0), 3000, 150_000
    A, B = rng.standard_normal((2, n, 3))
    rows, cols = np.divmod(rng.choice(n * n, count + 100, replace=False), n)
    values = (A[rows] * B[cols]).sum(axis=1)
    M = sparse.coo_array((values[:count], (rows[:count], cols[:count])), (n, n))
    solve(matrix(), 1.0)  # so that compilation is not traced
    tracemalloc.start()
    try:
        result = solve(M, 0.5)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.converged and result.s.size == 3 and peak < 8 * n * n / 2
    np.testing.assert_allclose(result.predict(rows[count:], cols[count:]), values[count:], atol=0.2)


def test_lam_at_its_maximum_and_at_zero():
    M = matrix()
    for lam in (top(M), 2 * top(M), 1e300):
        result = solve(M, lam)
        assert result.converged and result.s.size == 0 and not result.x.any()
        assert result.predict(1, 2) == 0.0
    assert solve(M, 0.99 * top(M)).s.size == 1
    free = solve(M, 0)
    assert free.converged and free.gap is None
    np.testing.assert_allclose(free.x, np.nan_to_num(M), atol=1e-5)


def degenerate():
    empty_lines = matrix()
    empty_lines[3], empty_lines[:, 4] = np.nan, np.nan
    one = np.full((4, 5), np.nan)
    one[1, 2] = 3.0
    nothing, zeros = np.full((3, 4), np.nan), np.zeros((3, 4))
    return [empty_lines, one, nothing, zeros, matrix(1, 9), matrix(9, 1), np.eye(1), np.eye(30)]


@pytest.mark.parametrize("M", degenerate())
@pytest.mark.parametrize("method", ["auto", "lbfgs", "fista"])
def test_degenerate_matrices(M, method):
    for x0 in (None, np.ones(M.shape)):
        result = solve(M, 0.4, method=method, x0=x0, tol=1e-9)
        check(M, 0.4, result)
        assert result.converged
        assert np.abs(result.x[np.isnan(M).all(axis=1)]).max(initial=0) < 1e-6


@pytest.mark.parametrize("scale", [1e-100, 1e-3, 1e100])
@pytest.mark.parametrize("shape", [(12, 9), (320, 330)])
def test_units_do_not_matter(scale, shape):
    M = matrix(*shape)
    plain, scaled = (solve(M * c, 0.1 * top(M) * c, tol=1e-10) for c in (1, scale))
    np.testing.assert_allclose(scaled.x / scale, plain.x, atol=1e-7)


def test_every_storage_gives_one_model():
    M = np.round(matrix())
    seen = ~np.isnan(M)
    assert (M == 0).any()
    rows, cols = seen.nonzero()
    coo = sparse.coo_array((M[seen], (rows, cols)), M.shape)
    halves = sparse.coo_matrix((np.tile(M[seen] / 2, 2), np.tile([rows, cols], 2)), M.shape)
    wide = coo.tocsr()
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    forms = [
        *(M.astype(kind) for kind in (np.float16, np.float32, ">f8", object)),
        *(coo.asformat(name) for name in ("csr", "csc", "dok", "lil")),
        np.asfortranarray(M),
        np.repeat(M, 2, axis=1)[:, ::2],
        M.tolist(),
        np.ma.array(np.where(seen, M, np.inf), mask=~seen),
        np.ma.array(np.nan_to_num(M).astype(int), mask=~seen),
        pd.DataFrame(M).astype("Int64"),
        coo.astype(np.int8),
        halves,
        wide,
    ]
    expected = solve(M, 1.0).x
    for form in forms:
        np.testing.assert_array_equal(solve(form, 1.0).x, expected)
    np.testing.assert_allclose(solve(M.T, np.float32(1)).x.T, expected, atol=1e-12)


def test_stored_zeros_of_diagonals_are_observed():
    M = sparse.dia_array(([[1.0, 0.0, 2.0], [9.0, 3.0, 1.0]], [0, 1]), shape=(3, 3))
    dense = np.array([[1, 3, np.nan], [np.nan, 0, 1], [np.nan, np.nan, 2]])
    np.testing.assert_array_equal(solve(M, 0.3).x, solve(dense, 0.3).x)


def test_the_callers_data_is_read_only_and_unchanged():
    data, indices, indptr = np.arange(1.0, 6), np.array([2, 0, 2, 1, 0]), np.array([0, 3, 5])
    M, x0 = sparse.csr_array((data, indices, indptr), (2, 3)), np.ones((2, 3))
    dense = np.array([[2, np.nan, 4], [5, 4, np.nan]])
    for array in (M.data, M.indices, M.indptr, x0, dense):
        array.flags.writeable = False
    assert equal(solve(M, 0.5, x0=x0), solve(dense, 0.5))
    assert M.indices.tolist() == [2, 0, 2, 1, 0]


@pytest.mark.parametrize("method", ["auto", "lbfgs", "fista"])
def test_warm_starts(method):
    M = matrix()
    first = solve(M, 0.8, tol=1e-9)
    for x0 in (first, first.x):
        assert solve(M, 0.8, x0=x0, method=method).n_iter == 0
    for x0 in (solve(matrix(seed=1), 0.1), 10 * matrix(share=1, noise=1, seed=2)):
        assert equal(solve(M, 0.8, x0=x0, method=method), first)


def test_result():
    result = solve(matrix(), 0.8)
    U, s, Vt = result.U, result.s, result.Vt
    assert isinstance(result, fb.Result) and "x" not in vars(result)
    assert f"rank={s.size}" in repr(result) and result.intercept == 0.0
    np.testing.assert_allclose(U.T @ U, np.eye(s.size), atol=1e-14)
    np.testing.assert_allclose(Vt @ Vt.T, np.eye(s.size), atol=1e-14)
    assert (np.diff(s) <= 0).all() and s[-1] > 0
    np.testing.assert_allclose(result.predict(np.arange(12)[:, None], np.arange(9)), result.x)
    assert result.predict(11, 8) == pytest.approx(result.x[11, 8])
    assert result.predict([], []).shape == (0,)
    copy = pickle.loads(pickle.dumps(result))
    assert "x" not in vars(copy) and copy.gap == result.gap
    np.testing.assert_array_equal(copy.x, result.x)
    with pytest.raises(AttributeError):
        result.x = None
    for rows, cols, message in [
        (12, 0, "rows is 12"),
        ([0], [-1], r"cols\[0\] is -1"),
        (0.5, 0, "rows must hold integers"),
        ([0, 1], [0, 1, 2], "broadcast"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            result.predict(rows, cols)


def test_dense_arrays_past_the_memory_limit_are_refused(monkeypatch):
    M = sparse.coo_array(([5.0, 1.0], ([0, 7], [3, 9])), (10_000, 10_000))
    monkeypatch.setattr("fbenumba._base.checks.memory_limit", lambda: 2**30)
    result = solve(M, 2.0, tol=1e-10)
    assert result.predict(0, 3) == pytest.approx(3.0)
    with pytest.raises(ValueError, match="use predict"):
        _ = result.x
    with pytest.raises(ValueError, match="method='auto'"):
        solve(M, 2.0, method="lbfgs")
    with pytest.raises(ValueError, match="full SVD"):
        solve(M, 0.0)
    with pytest.raises(ValueError, match="renumber"):
        solve(sparse.coo_array((10**9, 10**9)), 1.0)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "fista"])
def test_watching_a_run_does_not_change_it(method, capsys):
    M, seen = matrix(), []

    def watch(result):
        seen.append(result.objective)
        result.U[:] = 0

    plain = solve(M, 0.8, method=method)
    watched = solve(M, 0.8, method=method, callback=watch, history=True, progress=True)
    assert "solving" in capsys.readouterr().err
    np.testing.assert_array_equal(watched.x, plain.x)
    assert watched.counts == plain.counts
    assert len(seen) == len(watched.history.objective) == plain.n_iter
    assert watched.history.prox[-1] == plain.counts.prox


def test_other_ways_to_stop():
    M = matrix()
    assert solve(M, 0.8, tol=1e-12, callback=lambda result: True).status == "callback"
    for keywords, status in [
        ({"max_time": 0}, "max_time"),
        ({"tol": 1e-16}, "precision"),
        ({"tol": 0, "method": "fista"}, "precision"),
    ]:
        with pytest.warns(fb.ConvergenceWarning):
            result = solve(M, 0.8, **keywords)
        assert result.status == status
        check(M, 0.8, result)
    with pytest.warns(fb.ConvergenceWarning, match="lipschitz"):
        result = solve(M, 0.8, method="fbs", options=fb.Options(lipschitz=1e-9))
    assert result.status == "diverged" and np.isfinite(result.x).all()


def test_threads_give_the_same_answer():
    M = matrix(500, 520, rank=10, share=0.8)
    with ThreadPoolExecutor(2) as pool:
        one, two = pool.map(lambda n_jobs: solve(M, 50.0, n_jobs=n_jobs), [1, 2])
    np.testing.assert_array_equal(one.x, two.x)


def fail(*arguments, **keywords):
    raise np.linalg.LinAlgError("did not converge")


@pytest.mark.parametrize("shape", [(12, 9), (320, 330)])
def test_a_failed_svd_is_made_again_another_way(shape, monkeypatch):
    M = matrix(*shape)
    lam = 0.2 * top(M)
    with monkeypatch.context() as patch:
        for name in ("svd", "eigh"):
            patch.setattr(np.linalg, name, fail)
        result = solve(M, lam)
    check(M, lam, result)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "fista"])
def test_the_best_point_survives_when_no_svd_works(method, monkeypatch):
    M = matrix()
    with monkeypatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")

        def sabotage(result):
            for module in (np.linalg, scipy.linalg):
                patch.setattr(module, "svd", fail)

        result = solve(M, 0.8, method=method, tol=1e-12, callback=sabotage)
    assert [w.category for w in caught] == [fb.ConvergenceWarning]
    assert not result.converged and result.objective < np.nansum(M**2) / 2
    check(M, 0.8, result)


def out_of_range():
    M = sparse.csr_array(np.ones((2, 2)))
    M.indices[1] = 7
    return M


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"M": [[1.0, np.inf]]}, r"M\[0, 1\] is inf"),
        ({"M": sparse.csr_array([[1.0], [np.nan]])}, r"M\[1, 0\] is nan"),
        ({"M": np.ones((2, 2), complex)}, "M must hold real"),
        ({"M": sparse.csr_array(np.ones((2, 2), complex))}, "M must hold real"),
        ({"M": np.ones(3)}, "M must be a matrix"),
        ({"M": np.ones((0, 3))}, "M must be a matrix"),
        ({"M": None}, "M must be"),
        ({"M": [["a"]]}, "M must hold real"),
        ({"M": [[1e200]]}, "rescale M"),
        ({"M": out_of_range()}, "M is a broken sparse matrix"),
        ({"lam": -1}, "lam must be at least 0"),
        ({"lam": np.nan}, "lam must be"),
        ({"x0": np.ones((9, 12))}, "x0 must have the shape"),
        ({"x0": 1.0}, "x0 must have the shape"),
        ({"x0": matrix()}, r"x0\[.*is nan"),
        ({"x0": np.full((12, 9), 1e200)}, "M's scale"),
        ({"method": "lbgfs"}, "method must be one of"),
        ({"positive": True}, "unexpected keyword"),
        ({"M": np.ones((200, 200)), "method": "bfgs"}, "full BFGS"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**{"M": matrix(), "lam": 1.0} | changes)
