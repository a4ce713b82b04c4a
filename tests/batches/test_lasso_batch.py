"""solve_lasso_batch, and designs that are mapped from a file."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import fbenumba as fb
from fbenumba._batches import lanes
from fbenumba._design import as_design, dense
from fbenumba._design.storage import Storage


def problem(m=40, n=150, k=7, seed=0):
    rng = np.random.default_rng(seed)
    A = np.asfortranarray(rng.standard_normal((m, n)))
    X = rng.standard_normal((n, k)) * (rng.random((n, k)) < 5 / n)
    B = A @ X + 0.3 * rng.standard_normal((m, k))
    return A, B, 0.2 * np.abs(A.T @ B).max(axis=0)


def objective_and_bound(A, b, lam, x):
    """The lasso's objective and a lower bound on its optimum, in plain NumPy."""
    r = b - A @ x
    theta = r / max(np.abs(A.T @ r).max() / lam, 1.0)
    return r @ r / 2 + lam * np.abs(x).sum(), theta @ b - theta @ theta / 2


def assert_certified(A, B, path, tol=1e-6):
    assert path.converged.all()
    for b, lam, result in zip(B.T, path.lams, path, strict=True):
        objective, bound = objective_and_bound(A, b, lam, result.x)
        assert result.objective == pytest.approx(objective, rel=1e-11)
        assert objective - bound <= result.gap + 1e-12 * objective
        assert result.gap <= tol * objective


def assert_as_loop(A, B, lams, path, **keywords):
    for b, lam, result in zip(B.T, lams, path, strict=True):
        alone = fb.solve_lasso(A, b, lam, **keywords)
        assert result.converged
        slack = result.gap + alone.gap + 1e-13 * alone.objective
        assert abs(result.objective - alone.objective) <= slack


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(lanes, "MOST_SEATS", 3)
    monkeypatch.setattr(lanes, "SHARED_FROM", 0)


@pytest.mark.parametrize("seed", range(12))
def test_every_target_is_certified(seed, small_blocks):
    rng = np.random.default_rng(seed)
    A, B, lams = problem(*rng.integers(1, [60, 400, 12], endpoint=True), seed)
    lams = lams * rng.choice([0.1, 1.0, 6.0], lams.size)
    scale = 10.0 ** rng.integers(-6, 7, lams.size)
    B, lams = B * scale, lams * scale
    for array in (A, B, lams):
        array.flags.writeable = False
    path = fb.solve_lasso_batch(A, B, lams, n_jobs=1 + seed % 3)
    assert path.x.shape == (lams.size, A.shape[1])
    assert_certified(A, B, path)


@pytest.mark.parametrize(
    "keywords",
    [
        {"fit_intercept": True},
        {"positive": True, "l2": 2.0},
        {"sample_weight": np.arange(40) % 3, "fit_intercept": True},
        {"penalty_weight": np.r_[0, 0, np.inf, np.linspace(0.5, 2, 147)], "fit_intercept": True},
    ],
    ids=lambda keywords: "+".join(keywords),
)
def test_keywords_mean_what_they_do_for_one_target(keywords):
    A, B, lams = problem()
    path = fb.solve_lasso_batch(A, B + 100, lams, **keywords)
    assert_as_loop(A, B + 100, lams, path, **keywords)


@pytest.mark.parametrize(
    "store", [np.ascontiguousarray, np.float32, pd.DataFrame, sparse.csr_array, aslinearoperator]
)
def test_storage_of_A(store, small_blocks):
    A, B, lams = problem()
    A = A.astype(np.float32).astype(np.float64)
    assert_certified(A, B, fb.solve_lasso_batch(store(A), B, lams, n_jobs=2))


@pytest.mark.parametrize("store", [np.int8, np.ndarray.tolist, pd.DataFrame, sparse.coo_array])
def test_storage_of_B(store):
    A, B, _ = problem()
    B = B.round()
    assert_certified(A, B, fb.solve_lasso_batch(A, store(B), np.float32(9)))


def test_degenerate_targets_and_columns():
    A, B, _ = problem()
    A[:, 0], A[:, 1], B[:, 0], B[:, 1] = 0, A[:, 2], 0, 3.5
    path = fb.solve_lasso_batch(A, B, 5.0, fit_intercept=True)
    assert path.converged.all() and path.x[[0, 1]].nnz == 0
    assert path.intercept[:2].tolist() == [0, 3.5]
    assert fb.solve_lasso_batch(0 * A, B, 5.0).x.nnz == 0


def test_warm_starts():
    A, B, lams = problem()
    first = fb.solve_lasso_batch(A, B, lams, tol=1e-10)
    for x0 in (first, first.x, first.x.toarray()):
        assert [result.n_iter for result in fb.solve_lasso_batch(A, B, lams, x0=x0)] == [0] * 7
    for x0 in (first[0], np.ones(150), first[::-1]):
        assert_certified(A, B, fb.solve_lasso_batch(A, B, lams, x0=x0))


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_time": 0.0}])
def test_limits_give_one_warning_and_true_gaps(limit, small_blocks):
    A, B, lams = problem()
    best = fb.solve_lasso_batch(A, B, lams / 10)
    with pytest.warns(fb.ConvergenceWarning, match="7 of 7 targets") as caught:
        path = fb.solve_lasso_batch(A, B, lams / 10, n_jobs=2, **limit)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert {result.status for result in path} == set(limit)
    assert (path.objective - path.gap <= best.objective).all()


def test_callback_stops_the_whole_batch(small_blocks):
    A, B, lams = problem(n=2000)
    path = fb.solve_lasso_batch(A, B, lams / 10, callback=lambda result: True)
    assert {result.status for result in path} == {"callback"}
    assert path[-1].n_iter == 0


def test_passes_are_shared_and_counted(monkeypatch):
    A, B, lams = problem(n=2000)
    A, rows, correlate = np.ascontiguousarray(A), [], dense.DenseRows.correlate

    class Counted:
        def __init__(self, term):
            self.term = term

        def __getattr__(self, name):
            return getattr(self.term, name)

        def correlate(self, cols, R, out, team):
            rows.append(len(R))  # by rows, every pass is a full one
            correlate(self.term, cols, R, out, team)

    monkeypatch.setattr(dense.RowMajor, "storage", lambda A: Storage.of(Counted(A.operator()), A))
    path = fb.solve_lasso_batch(A, B, lams, n_jobs=1)
    assert rows[:2] == [7, 7] and len(rows) < 12
    assert sum(result.counts.rmatvec for result in path) == pytest.approx(sum(rows))


def test_targets_that_outgrow_the_block_finish_alone(monkeypatch):
    A, B, lams = problem(n=2000)
    monkeypatch.setattr(lanes, "footprint", lambda m, n, k: 1e-9)  # which only picks the seats
    monkeypatch.setattr(lanes, "BUDGET", 1)
    assert_certified(A, B, fb.solve_lasso_batch(A, B, lams * 2))


def peak_of(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_targets(small_blocks):
    A, B, lams = problem(30, 20_000, 48)
    fb.solve_lasso_batch(A, B[:, :3], lams[:3])
    few = peak_of(lambda: fb.solve_lasso_batch(A, B[:, :6], lams[:6], n_jobs=1))[1]
    many = peak_of(lambda: fb.solve_lasso_batch(A, B, lams, n_jobs=1))[1]
    assert many < 1.3 * few


def spoiled(array, place, value):
    array = array.copy()
    array[place] = value
    return array


def test_bad_input():
    A, B, lams = problem()
    for error, message, change in [
        (ValueError, r"B\[3, 5\] is nan", {"B": spoiled(B, (3, 5), np.nan)}),
        (ValueError, r"B\[3, 5\] is 1e\+200.*rescale", {"B": spoiled(B, (3, 5), 1e200)}),
        (ValueError, r"A\[2, 9\] is inf", {"A": spoiled(A, (2, 9), np.inf)}),
        (ValueError, r"shape \(40, k\)", {"B": B.T}),
        (ValueError, r"shape \(40, k\)", {"B": B[:, 0]}),
        (TypeError, "B must hold real", {"B": B * 1j}),
        (ValueError, "one entry per column of B", {"lam": lams[1:]}),
        (ValueError, r"lam\[2\] is -1", {"lam": spoiled(lams, 2, -1)}),
        (TypeError, "lam", {"lam": None}),
        (ValueError, "one row per target", {"x0": np.zeros((150, 7))}),
        (ValueError, r"target 6, x0\[1\]", {"x0": spoiled(np.zeros((7, 150)), (6, 1), np.nan)}),
        (TypeError, "'tolerance'", {"tolerance": 1}),
    ]:
        with pytest.raises(error, match=message):
            fb.solve_lasso_batch(**{"A": A, "B": B, "lam": lams, **change})


def test_bar(capsys, small_blocks):
    A, B, lams = problem()
    for n_jobs in (1, 2):
        fb.solve_lasso_batch(A, B, lams, progress=True, n_jobs=n_jobs)
        assert "7/7" in capsys.readouterr().err


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(5000, 300), (300, 5000)])
def test_matrix_product_in_tiles(order, shape):
    rng = np.random.default_rng(0)
    A, R = rng.random(shape, np.float32).copy(order), rng.random((3, shape[0]))
    np.testing.assert_allclose(as_design(A).rmatmat(R, 2), R @ A.astype(float), rtol=1e-12)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_mapped_design_is_never_copied(order, dtype, tmp_path):
    rng, file = np.random.default_rng(0), tmp_path / "A.bin"
    A = np.memmap(file, dtype, "w+", shape=(1000, 40_000), order=order)
    rng.random(dtype=dtype, out=A if order == "C" else A.T)
    A -= 0.5
    A = np.memmap(file, dtype, "r", shape=A.shape, order=order)
    file.unlink()
    b = A[:, rng.choice(40_000, 30, replace=False)] @ rng.standard_normal(30)
    lam = fb.lambda_max(A, b) / 4
    fb.solve_lasso(A, b, lam)  # compiling allocates too

    result, peak = peak_of(lambda: fb.solve_lasso(A, b, lam))
    assert result.converged and peak < A.nbytes / 5
    support = np.flatnonzero(result.x)
    r = b - A[:, support] @ result.x[support]
    worst = max(np.abs(r @ A[:, j : j + 1000]).max() for j in range(0, 40_000, 1000))
    assert worst == pytest.approx(lam, rel=1e-4)

    path, peak = peak_of(lambda: fb.solve_lasso_batch(A, np.c_[b, -b], lam, n_jobs=1))
    assert path.objective == pytest.approx(result.objective, rel=2e-6) and peak < A.nbytes / 5
