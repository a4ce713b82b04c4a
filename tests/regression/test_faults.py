"""Kinds of fault that users meet in sparse solvers."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import fbenumba as fb

from .oracle import KINDS, Case, assert_equal, make


def with_column(case, j, column):
    A = case.A.copy()
    A[:, j] = column
    return case.but(A=A)


DEGENERATE = {
    "zero column": lambda case: with_column(case, 3, 0.0),
    "constant column": lambda case: with_column(case, 3, 0.1),
    "duplicate columns": lambda case: with_column(case, 3, case.A[:, 0]),
    "zero matrix": lambda case: case.but(A=0 * case.A),
    "one column": lambda case: case.but(
        A=case.A[:, :1], groups=case.groups is not None and [0] or None
    ),
    "large offsets": lambda case: case.but(A=case.A + 1e4 * case.fit_intercept),
}


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("change", DEGENERATE)
def test_degenerate_columns(change, kind, fit_intercept, store):
    case = DEGENERATE[change](make(lam=2.0, fit_intercept=fit_intercept, **KINDS[kind]))
    case.assert_certified(case.solve(store))
    case.assert_certified(case.solve(store, x0=np.ones(case.A.shape[1])))


@pytest.mark.parametrize("method", ["auto", "lbfgs", "fista"])
@pytest.mark.parametrize("lam", [0.0, 1.0])
@pytest.mark.parametrize("level", [0.0, 0.1, 1e9])
def test_constant_target(level, lam, method):
    case = make(lam=lam, fit_intercept=bool(level)).but(b=np.full(40, level))
    result = case.solve(aslinearoperator if method != "auto" else np.asarray, method=method)
    assert result.converged and not result.x.any() and case.lambda_max() == 0
    assert result.intercept == pytest.approx(level, rel=1e-15)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_one_row(fit_intercept):
    case = make(m=1, lam=0.1, fit_intercept=fit_intercept)
    case.assert_certified(case.solve())


def test_everything_excluded():
    case = make(lam=1.0, fit_intercept=True, penalty_weight=np.full(10, np.inf))
    for result in (case.solve(), case.solve(aslinearoperator, method="lbfgs")):
        assert result.converged and not result.x.any()
        assert result.intercept == pytest.approx(case.b.mean())


@pytest.mark.parametrize("ratio", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_separable_classes(ratio, fit_intercept):
    case = make("logistic", fit_intercept=fit_intercept)
    case = case.but(b=np.sign(case.A[:, 0] - case.A[:, 1])).at(ratio)
    case.assert_certified(case.solve())


@pytest.mark.parametrize("sign", [1, -1])
def test_start_with_huge_margins(sign):
    case = make("logistic", lam=1.0, fit_intercept=True)
    x0 = sign * 1e4 * np.r_[1.0, -1.0, np.zeros(8)]
    case.assert_certified(case.solve(x0=x0))
    for method in ("lbfgs", "newton"):  # these do start there
        case.assert_certified(case.solve(aslinearoperator, x0=x0, method=method))


@pytest.mark.parametrize("a, c", [(1e-3, 1e-3), (1e6, 1e-6), (1e-40, 1e30), (1e50, 1e50)])
@pytest.mark.parametrize("method", ["auto", "lbfgs"])
@pytest.mark.parametrize("lam", [0.0, 3.0])
def test_units_do_not_matter(a, c, method, lam):
    case = make(lam=lam)
    scaled = case.but(A=a * case.A, b=c * case.b, lam=a * c * lam)
    one, other = (p.solve(method=method, tol=1e-10) for p in (case, scaled))
    assert other.converged
    np.testing.assert_allclose(other.x * a / c, one.x, atol=1e-7)


def test_a_limit_warns_with_the_gap_reached_and_asked_for():
    case = make(m=30, n=300).at(0.01)
    with pytest.warns(fb.ConvergenceWarning, match="max_iter=2") as caught:
        result = case.solve(max_iter=2)
    assert (result.status, result.converged, result.n_iter) == ("max_iter", False, 2)
    assert f"gap {result.gap:.3g}, asked for {1e-6 * result.objective:.3g}" in str(
        caught[0].message
    )
    assert len(caught) == 1 and caught[0].filename.endswith("oracle.py")
    assert result.objective < case.objective(np.zeros(300))
    with pytest.warns(fb.ConvergenceWarning, match="max_time"):
        assert case.solve(max_time=0.0).status == "max_time"


@pytest.mark.parametrize("method", fb._methods.select.METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_rounding_floor_has_its_own_status(kind, method):
    case = make(**KINDS[kind]).at(0.1)
    with pytest.warns(fb.ConvergenceWarning, match="rounding"):
        result = case.solve(
            np.asarray if method == "auto" else aslinearoperator, tol=1e-16, method=method
        )
    assert result.status == "precision" and result.gap < 1e-12 * result.objective
    assert result.n_iter < 5000


def test_a_wrong_lipschitz_constant_is_reported():
    with pytest.warns(fb.ConvergenceWarning, match="lipschitz"):
        result = make(lam=1.0).solve(method="fbs", options=fb.Options(lipschitz=0.01))
    assert result.status == "diverged" and np.isfinite(result.x).all()


@pytest.mark.parametrize("kind", KINDS)
def test_warm_starts(kind):
    case = make(fit_intercept=True, **KINDS[kind]).at(0.1)
    result = case.solve()
    assert case.solve(x0=pickle.loads(pickle.dumps(result))).n_iter == 0
    other = make(seed=5, fit_intercept=True, positive=True, **KINDS[kind]).at(0.3)
    assert_equal(other.solve(x0=result), other.solve())


def scrambled(A):
    """Return CSC with unsorted, repeated and zero entries."""
    m, n = A.shape
    data = np.concatenate([A[::-1] / 4, A * 0.75, 0 * A]).T.ravel()
    rows = np.tile(np.r_[np.arange(m)[::-1], np.arange(m), np.arange(m)], n)
    return sparse.csc_array((data, rows, 3 * m * np.arange(n + 1)), shape=A.shape)


def wide_indices(A):
    A = sparse.csc_array(A)
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


STORES = {
    "fortran": np.asfortranarray,
    "strided": lambda A: A.repeat(2, axis=1)[:, ::2],
    "reversed": lambda A: np.asfortranarray(A[::-1])[::-1],
    "matrix": lambda A: sparse.csr_matrix(A).todense(),
    "list": lambda A: A.tolist(),
    "frame": pd.DataFrame,
    "nullable": lambda A: pd.DataFrame(A).astype("Int64"),
    "mixed": lambda A: pd.DataFrame(A).astype({0: bool, 1: int}),
    "sparse frame": lambda A: pd.DataFrame(A).astype(pd.SparseDtype(float, 0.0)),
    "scrambled": scrambled,
    "scrambled csr": lambda A: scrambled(A.T).T,
    "wide indices": wide_indices,
    "sparse bool": lambda A: sparse.csr_array(A.astype(bool)),
    **{t: lambda A, t=t: A.astype(t) for t in ("i1", "i8", "?", "f2", "f4", ">f8", "g", "O")},
    **{
        name: getattr(sparse, name)
        for name in ("csr_array", "csc_matrix", "coo_array", "dok_array", "lil_array", "bsr_array")
    },
}


@pytest.mark.parametrize("store", STORES)
def test_storage_and_number_types(store):
    case = make(fit_intercept=True, lam=np.float32(1.5))
    case = case.but(A=(case.A > 0.3) * 1.0, b=case.b + 100)
    result = case.but(b=case.b[:, None]).solve(STORES[store], tol=1e-12)
    np.testing.assert_allclose(result.x, case.solve(tol=1e-12).x, atol=1e-6)
    assert result.x.dtype == np.float64


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), (False, True), ("no", "yes"), (-0.5, 7.0)])
def test_any_two_labels(labels):
    case = make("logistic", lam=1.0)
    b = np.array(labels)[(case.b > 0).astype(int)]
    for given in (b, b.tolist(), pd.Series(b), pd.Categorical(b)):
        np.testing.assert_array_equal(case.but(b=given).solve().x, case.solve().x)


@pytest.mark.parametrize("store", [np.array, scrambled, lambda A: scrambled(A.T).T])
def test_the_callers_arrays_are_only_read(store):
    case = make(group_size=2, lam=1.0, positive=True, sample_weight=np.arange(40.0))
    case = case.but(A=store(case.A), penalty_weight=np.arange(5.0), fit_intercept=True)
    A, x0 = case.A, np.linspace(-1, 1, 10)
    arrays = [A.data, A.indices, A.indptr] if sparse.issparse(A) else [A]
    arrays += [case.b, case.groups, case.sample_weight, case.penalty_weight, x0]
    before = [array.copy() for array in arrays]
    for array in arrays:
        array.flags.writeable = False
    assert case.solve(x0=x0).converged
    for array, copy in zip(arrays, before, strict=True):
        np.testing.assert_array_equal(array, copy)


def spoilt(array, place, value):
    array = np.array(array)
    array[place] = value
    return array


def out_of_range(build, index):
    A = build(GOOD.A)
    (A.row if A.format == "coo" else A.indices)[5] = index
    return A


GOOD = make(lam=1.0)
NAN = spoilt(GOOD.A, (3, 4), np.nan)
BAD = [
    ({"A": NAN}, r"A\[3, 4\] is nan"),
    ({"A": np.asfortranarray(spoilt(GOOD.A, (3, 4), -np.inf))}, r"A\[3, 4\] is -inf"),
    ({"A": sparse.csr_array(NAN)}, r"A\[3, 4\] is nan"),
    ({"A": NAN, "sample_weight": spoilt(np.ones(40), 3, 0)}, r"A\[3, 4\]"),
    ({"A": aslinearoperator(NAN)}, "A.rmatvec"),
    ({"A": LinearOperator((40, 10), GOOD.A.dot)}, "A is a LinearOperator without rmatvec"),
    ({"A": pd.DataFrame(NAN).astype("Float64")}, r"A\[3, 4\]"),
    ({"A": np.ma.masked_invalid(NAN)}, "A has masked"),
    ({"A": GOOD.A * 1e200}, "A overflows"),
    ({"A": GOOD.A * 1j}, "A must hold real"),
    ({"A": sparse.csc_array(GOOD.A * 1j)}, "A must hold real"),
    ({"A": GOOD.A.astype(str)}, "A must hold real"),
    ({"A": GOOD.A[:, 0]}, "A must have two dimensions"),
    ({"A": GOOD.A[:, :0]}, "A must have at least one"),
    ({"A": [[1.0, 2.0], [1.0]]}, "A must be a rectangular"),
    ({"A": None}, "A must be"),
    *(
        ({"A": out_of_range(build, index)}, "A is a broken sparse matrix: entry 5")
        for build in (sparse.csc_array, sparse.csr_array, sparse.coo_array)
        for index in (-1, 10**9)
    ),
    ({"b": spoilt(GOOD.b, 7, np.inf)}, r"b\[7\] is inf"),
    ({"b": GOOD.b[1:]}, "b must have one entry per row"),
    ({"b": GOOD.b * 1j}, "b must hold real"),
    ({"b": GOOD.b * 1e200}, "b is as large as"),
    ({"loss": "logistic", "b": np.ones(40)}, "b must hold exactly two classes, got 1"),
    ({"loss": "logistic", "b": np.arange(40) % 3}, "b must hold exactly two classes, got 3"),
    ({"loss": "logistic", "b": spoilt(np.ones(40), 2, np.nan)}, r"b\[2\] is nan"),
    ({"loss": "logistic", "b": ["a", None] * 20}, "b must hold labels of one type"),
    ({"lam": -1.0}, "lam must be at least 0"),
    ({"lam": np.nan}, "lam must be"),
    ({"lam": [1.0, 2.0]}, "lam must be a real number"),
    ({"l2": np.inf}, "l2 must be"),
    ({"fit_intercept": "no"}, "fit_intercept must be True or False"),
    ({"sample_weight": spoilt(np.ones(40), 1, -1)}, r"sample_weight\[1\] is -1"),
    ({"sample_weight": np.zeros(40)}, "sample_weight is zero"),
    ({"penalty_weight": spoilt(np.ones(10), 1, np.nan)}, r"penalty_weight\[1\] is nan"),
    ({"groups": 2, "penalty_weight": np.ones(10)}, "penalty_weight must have one entry per group"),
    ({"groups": 3}, "groups=3 does not divide"),
    ({"groups": [range(6), range(5, 10)]}, "groups overlap at column 5"),
    ({"groups": [range(4), range(5, 10)]}, "groups miss column 4"),
    ({"groups": [range(5), range(5, 11)]}, r"groups\[1\]\[5\] is 10"),
    ({"groups": [0, 1]}, "groups must have one entry per column"),
]
BAD_RUN = [
    ({"method": "lbgfs"}, "method must be one of .*'lbfgs'"),
    ({"tol": -1}, "tol must be"),
    ({"max_iter": 2.5}, "max_iter must be an integer"),
    ({"max_time": -1}, "max_time must be"),
    ({"x0": np.ones(9)}, "x0 must have one entry per column"),
    ({"x0": np.full(10, np.nan)}, r"x0\[0\] is nan"),
    ({"options": {"memory": 3}}, "options must be"),
    ({"callback": 3}, "callback must be callable"),
    ({"n_jobs": 0}, "n_jobs must not be 0"),
    ({"alpha": 1.0}, "unexpected keyword argument 'alpha'"),
]


@pytest.mark.parametrize("changes, message", BAD)
def test_bad_models_are_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GOOD.but(**changes).solve()


@pytest.mark.parametrize("keywords, message", BAD_RUN)
def test_bad_settings_are_refused(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GOOD.solve(**keywords)


@pytest.mark.parametrize("name, value", [("memory", 0), ("beta", 1), ("sigma", 0), ("gamma", 0)])
def test_bad_options_are_refused(name, value):
    with pytest.raises(ValueError, match=name):
        fb.Options(**{name: value})


@pytest.mark.parametrize("method", ["bfgs", "classical-bfgs"])
def test_dense_bfgs_on_a_million_variables_is_refused(method):
    case = Case(sparse.eye_array(5, 10**6, format="csc"), np.ones(5), lam=0.1)
    with pytest.raises(ValueError, match="method: full BFGS.*use method='lbfgs'"):
        case.solve(method=method)


def test_results_are_frozen_and_brief():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = make(n=500, lam=5.0).solve()
    with pytest.raises(AttributeError):
        result.gap = 0.0
    assert len(repr(result)) < 120 and result.counts.prox == result.counts["prox"] > 0
