"""cross_validate, against a hand-written loop over copies of the rows."""

import pickle
import signal
import threading
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.metrics import get_scorer
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    ShuffleSplit,
    StratifiedKFold,
    StratifiedShuffleSplit,
)
from threadpoolctl import threadpool_info

import fbenumba as fb
from fbenumba._selection import validation
from fbenumba._selection.folds import _consecutive

from .reference import KINDS, PATHS, SOLVERS, assert_equal_fits, data, row_losses

ROWS = np.arange(40)


@pytest.fixture
def threaded(monkeypatch):
    monkeypatch.setattr(validation, "THREADS_FROM", 0)


def check(kind, A, b, cv, folds, l1_ratio=1.0, l2=0.0, sample_weight=None, **keywords):
    """Compare with a loop of single solves, and return the result."""
    grid = {"n_lams": 5, "lam_min_ratio": 0.02, "l1_ratio": l1_ratio}
    keywords["tol"] = 1e-12
    result = fb.cross_validate(
        PATHS[kind], A, b, cv=cv, l2=l2, sample_weight=sample_weight, **grid, **keywords
    )
    weight = np.ones(len(b)) if sample_weight is None else sample_weight
    ridge = l2 + result.lams * (1 - l1_ratio) / l1_ratio
    losses = []
    for train, test in folds:
        share = weight[train].sum() / weight.sum()
        solve = partial(SOLVERS[kind], A[train], b[train], sample_weight=weight[train], **keywords)
        fits = [solve(share * s, l2=share * t) for s, t in zip(result.lams, ridge, strict=True)]
        rows = [row_losses(kind, A[test], b[test], fit.x, fit.intercept) for fit in fits]
        losses.append(np.average(rows, axis=1, weights=weight[test]))
    mean, se = np.mean(losses, axis=0), np.std(losses, axis=0, ddof=1) / np.sqrt(len(losses))
    np.testing.assert_allclose(result.mean, mean, rtol=1e-5)
    np.testing.assert_allclose(result.se, se, rtol=1e-4, atol=1e-8)
    best = mean.argmin()
    assert result.lam_min == result.lams[best]
    assert result.lam_1se == result.lams[mean <= mean[best] + se[best]].max()
    direct = PATHS[kind](A, b, l2=l2, sample_weight=sample_weight, **grid, **keywords)
    assert result.lams.tolist() == result.path.lams.tolist() == direct.lams.tolist()
    for pair in zip(result.path, direct, strict=True):
        assert_equal_fits(*pair)
    return result


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("plain", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_equals_a_loop(threaded, kind, plain, n_jobs):
    A, b, keywords = data(kind, m=43)
    if not plain:
        keywords |= {"fit_intercept": True, "l2": 0.5, "l1_ratio": 0.7, "positive": True}
        keywords["sample_weight"] = np.resize([1.0, 0.0, 2.5], 43)
        keywords["penalty_weight"] = np.resize([1, 2, 0, np.inf, 1], 5 if kind == "group" else 10)
    splitter = StratifiedKFold(4) if kind == "logistic" else KFold(4)
    check(kind, A, b, 4, splitter.split(A, b), n_jobs=n_jobs, **keywords)


def test_nine_rows_in_five_folds():
    A, b, _ = data(m=9)
    check("lasso", A, b, 5, KFold(5).split(A), fit_intercept=True)


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("minority", [2, 17])
def test_labels_sorted_by_class(minority):
    A, b = data()[0], minority > ROWS
    check("logistic", A, b, 5, StratifiedKFold(5).split(A, b), fit_intercept=True)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("penalty_weight", [None, np.arange(10) != 4])
def test_a_column_that_is_empty_in_one_fold(storage, penalty_weight):
    A, b, _ = data()
    A[8:, 4], b[:8] = 0, b[:8] + 3 * A[:8, 4]
    folds = KFold(5).split(A)
    check("lasso", storage(A), b, 5, folds, fit_intercept=True, penalty_weight=penalty_weight)


def test_splitters_lists_generators_and_masks():
    A, b, _ = data()
    splitter = ShuffleSplit(3, train_size=0.5, test_size=0.2, random_state=0)
    folds = list(splitter.split(A))
    lists = [(train.tolist(), test.tolist()) for train, test in folds]
    masks = [(np.isin(ROWS, train), np.isin(ROWS, test)) for train, test in folds]
    for cv in splitter, lists, iter(folds), masks:
        check("lasso", A, b, cv, folds)


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_listed_twice_counts_twice(kind):
    A, b, keywords = data(kind)
    rng = np.random.default_rng(0)
    folds = [(rng.integers(0, 30, 45), rng.integers(30, 40, 12)) for _ in range(3)]
    check(kind, A, b, folds, folds, fit_intercept=True, **keywords)


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("seed", range(30))
def test_a_number_gives_scikit_learns_folds(seed):
    rng = np.random.default_rng(seed)
    m, count = rng.integers(14, 50), rng.integers(2, 8)
    b = rng.random(m) < rng.uniform(0.1, 0.9)
    for strata, splitter in (b != b[0], StratifiedKFold), (np.zeros(m, bool), KFold):
        ours = [fold.test.tolist() for fold in _consecutive(count, strata)]
        assert ours == [test.tolist() for _, test in splitter(count).split(b, b)]


def test_every_storage_gives_one_answer_and_is_left_alone(threaded):
    A, b, _ = data()
    A.flags.writeable = b.flags.writeable = False
    keywords = {"cv": KFold(3), "n_lams": 4, "fit_intercept": True, "tol": 1e-12, "n_jobs": 2}
    expected = fb.cross_validate(fb.lasso_path, A, b + 100, **keywords)
    for stored in np.asfortranarray(A), sparse.coo_array(A), pd.DataFrame(A), aslinearoperator(A):
        result = fb.cross_validate(fb.lasso_path, stored, b[:, None], **keywords)
        np.testing.assert_allclose(result.mean, expected.mean, rtol=1e-5)


def test_the_choice_does_not_depend_on_the_order_of_the_grid():
    A, b, _ = data()
    lams = np.array([2.0, 1e3, 8.0, 0.1, 5.0, 12.0])
    mixed, falling = (
        fb.cross_validate(fb.lasso_path, A, b, lams=g) for g in (lams, -np.sort(-lams))
    )
    np.testing.assert_array_equal(mixed.mean[np.argsort(-lams)], falling.mean)
    assert (mixed.lam_min, mixed.lam_1se) == (falling.lam_min, falling.lam_1se)
    assert fb.cross_validate(fb.lasso_path, A, b, lams=[1e3, 1e5, 1e4]).lam_min == 1e5
    assert repr(pickle.loads(pickle.dumps(mixed))) == repr(mixed)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_units_do_not_matter(scale):
    A, b, _ = data()
    one, other = (fb.cross_validate(fb.lasso_path, A, s * b, n_lams=9) for s in (1, scale))
    np.testing.assert_allclose(other.se / scale**2, one.se, rtol=1e-3)
    assert other.lam_1se / scale == pytest.approx(one.lam_1se)


def test_a_constant_target():
    result = fb.cross_validate(fb.lasso_path, data()[0], np.full(40, 0.1), fit_intercept=True)
    assert result.lam_min == result.lam_1se == 0 and result.mean[0] < 1e-30


def test_one_warning_covers_all_folds(threaded):
    A, b, _ = data()
    with pytest.warns(fb.ConvergenceWarning, match="6 of 6 paths") as caught:
        result = fb.cross_validate(fb.lasso_path, A, b, n_lams=4, max_iter=0, n_jobs=2)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.isfinite(result.mean).all() and not result.path.converged.all()


def test_folds_share_a():
    A, b, _ = data(m=100, n=10_000)
    run = partial(fb.cross_validate, fb.lasso_path, A, b, n_lams=3, lam_min_ratio=0.5, n_jobs=1)
    run()
    tracemalloc.start()
    try:
        run()
        assert tracemalloc.get_traced_memory()[1] < A.nbytes / 3
    finally:
        tracemalloc.stop()


def test_folds_run_side_by_side_under_serial_blas():
    A, b, _ = data(m=100, n=1000)
    fb.lasso_path(A, b, n_lams=2)  # loads every BLAS
    before, seen, together = threadpool_info(), {}, threading.Barrier(2, timeout=60)

    def callback(result):
        if threading.get_ident() not in seen:
            blas = [lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"]
            seen[threading.get_ident()] = max(blas, default=1)
            together.wait()

    fb.cross_validate(fb.lasso_path, A, b, n_lams=2, n_jobs=2, callback=callback)
    assert list(seen.values()) == [1, 1] and threadpool_info() == before


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_or_ctrl_c_stops_every_fold(threaded, error):
    A, b, _ = data()
    first, caught, workers, late = threading.Lock(), threading.Event(), set(), []

    def callback(result):
        workers.add(threading.current_thread())
        late.append(caught.is_set())
        if first.acquire(blocking=False):
            if error is not KeyboardInterrupt:
                raise error
            signal.raise_signal(signal.SIGINT)
        assert caught.wait(60)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(error):
            fb.cross_validate(fb.lasso_path, A, b, n_jobs=2, callback=callback)
    finally:
        caught.set()
        signal.signal(signal.SIGINT, handler)
    for worker in list(workers):
        worker.join()
    assert sum(late) <= 2


GOOD = ROWS[:30], ROWS[30:]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": 41}, "cv=41 needs at least 41 rows"),
        ({"cv": 2.0}, "cv must be an integer"),
        ({"cv": True}, "cv must be an integer"),
        ({"cv": "5"}, "cv must be a number"),
        ({"cv": None}, "cv must be a number"),
        ({"cv": KFold}, "cv must be a number"),
        ({"cv": []}, "no folds"),
        ({"l1_ratio": [0.5, 1.5]}, "l1_ratio must be between 0 and 1, got 1.5"),
        ({"l1_ratio": [0.5, np.nan]}, "l1_ratio must be at least 0"),
        ({"l1_ratio": []}, "l1_ratio is empty"),
        ({"l1_ratio": [[0.5]]}, "l1_ratio must be a real number"),
        ({"l1_ratio": "0.5"}, "l1_ratio must be a real number"),
        ({"weigh_folds": "yes"}, "weigh_folds must be True or False"),
        ({"keep_predictions": 1}, "keep_predictions must be True or False"),
        ({"scoring": lambda b, mean: 0}, r"scoring must be a function of \(b, mean, weight\)"),
        ({"scoring": get_scorer("r2")}, "scoring must be a function of"),
        ({"cv": ROWS % 5}, r"cv\[0\] must be a pair"),
        ({"cv": [GOOD, (ROWS, [])]}, r"cv\[1\]\[1\] is empty"),
        ({"cv": [GOOD, (ROWS, [3, 40])]}, r"cv\[1\]\[1\]\[1\] is 40"),
        ({"cv": [GOOD, ([-1], [3])]}, r"cv\[1\]\[0\]\[0\] is -1"),
        ({"cv": [GOOD, ([0.5], [3])]}, "integer row indices"),
        ({"cv": GroupKFold(2)}, r"list\(splitter.split"),
        ({"sample_weight": ROWS < 32}, "every test row of fold 4"),
        ({"cv": [GOOD, GOOD], "sample_weight": ROWS > 35}, "every training row of fold 0"),
        ({"lams": [-1]}, "lams"),
        ({"groups": 2}, "takes no groups"),
        ({"folds": 2}, "unexpected keyword"),
        ({"path": fb.group_lasso_path}, "groups is None"),
        ({"path": fb.solve_lasso}, "path must be"),
        ({"path": fb.logistic_path, "b": ROWS == 7}, "one class only"),
        ({"path": fb.logistic_path, "b": ROWS < 20, "cv": KFold(2)}, "one class only.*spread"),
        ({"A": np.full((40, 10), np.nan)}, r"A\[0, 0\] is nan"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_come_before_any_fit(monkeypatch, keywords, message):
    monkeypatch.setattr(validation, "Descent", lambda *_: pytest.fail("a fold was fitted"))
    A, b, _ = data()
    with pytest.raises((ValueError, TypeError), match=message):
        fb.cross_validate(**{"path": fb.lasso_path, "A": A, "b": b, **keywords})


@pytest.mark.parametrize(
    "cv",
    [StratifiedKFold(4, shuffle=True, random_state=0), StratifiedShuffleSplit(3, random_state=0)],
)
def test_a_stratified_splitter_goes_by_the_events(cv):
    A, z, _ = data()
    event = ROWS % 5 == 0
    b, folds = np.c_[np.exp(-z), event], list(cv.split(A, event))
    run = partial(fb.cross_validate, fb.glm_path, A, loss="cox", lams=[2.0, 1.0])
    expected = run(b, cv=folds).mean
    for given in b, np.rec.fromarrays([event, b[:, 0]]), pd.DataFrame(b):
        np.testing.assert_array_equal(run(given, cv=cv).mean, expected)
    model = partial(fb.estimators.SparseCoxRegressionCV, alphas=[0.05])
    paths = (model(cv=each).fit(A, b).deviance_path_ for each in (cv, folds))
    np.testing.assert_array_equal(*paths)
    with pytest.raises(ValueError, match="cannot split.*a splitter that suits b"):
        fb.cross_validate(fb.lasso_path, A, z, cv=cv)


@pytest.mark.parametrize(
    ("loss", "b"),
    [
        ("multinomial", np.where(ROWS == 12, 2, ROWS % 2)),
        ("logistic", ROWS == 12),
        ("poisson", 3 * (ROWS == 12)),
        ("cox", np.c_[ROWS, ROWS == 12]),
    ],
)
def test_a_row_that_no_fold_can_spare_is_named_with_a_remedy_that_works(loss, b):
    keywords = {"loss": loss, "fit_intercept": loss != "cox", "lams": [1.0]}
    run = partial(fb.cross_validate, fb.glm_path, data()[0], b, **keywords)
    with pytest.raises(ValueError, match="Row 12 is the only one.*always train on it") as caught:
        run(cv=2)
    assert "fewer" not in str(caught.value) and "stratified" not in str(caught.value)
    halves = np.array_split(np.delete(ROWS, 12), 2)
    assert np.isfinite(run(cv=[(np.setdiff1d(ROWS, test), test) for test in halves]).mean).all()
