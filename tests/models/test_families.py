"""A loss's file says all there is about it."""

import inspect
import shutil

import numba
import numpy as np
import pytest

import fbenumba as fb
from fbenumba._selection.scoring import SCORES
from fbenumba.losses._families import FAMILIES

from ..process.child import PACKAGE, finish, start
from .oracle import LOSSES, make, with_starts

A = np.random.default_rng(0).standard_normal((30, 4))


def test_the_tests_know_every_loss():
    assert set(LOSSES) == set(FAMILIES)


@pytest.mark.parametrize("name", FAMILIES)
def test_its_example_is_a_problem_and_its_keywords_are_documented(name):
    family, b = FAMILIES[name], FAMILIES[name].example(A[:, 0])
    result = fb.solve_glm(A, b, 0.2 * fb.lambda_max(A, b, loss=name), loss=name)
    assert result.converged and result.x[0].any()
    assert set(family.scores) <= set(SCORES) and f"``{name!r}``" in fb.solve_glm.__doc__
    for keyword, (default, *_) in family.keywords.items():
        assert inspect.signature(fb.glm_path).parameters[keyword].default == default
        assert inspect.signature(family).parameters[keyword].default == default


@pytest.mark.parametrize("name", FAMILIES)
def test_its_term_has_one_type(name):
    b, weight, rows = make(name).b, np.ones(36), np.arange(0, 36, 2)
    families = [FAMILIES[name](b, weight), FAMILIES[name](np.asfortranarray(b, "f"), weight)]
    if name == "cox":
        late = with_starts(np.random.default_rng(0), b)
        families += [FAMILIES[name](late, weight, strata=np.arange(36) % 2)]
    terms = [f.rows(f.b[part], weight[part]) for f in families for part in (slice(None), rows)]
    assert len({numba.typeof(term) for term in terms}) == 1


NEW = """
from ._family import Keyword
from ._poisson import PoissonFamily, poisson_rows


class ScaledFamily(PoissonFamily):
    name = "scaled"
    keywords = {"factor": Keyword(1.0, "float", "Multiplies the loss.")}

    def __init__(self, b, weight, factor=1.0):
        super().__init__(b, weight)
        self.factor = factor

    def rows(self, b, weight):
        return poisson_rows(b, self.factor * weight)
"""


def test_a_new_file_is_a_new_loss(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "fbenumba", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "fbenumba/losses/_scaled.py").write_text(NEW)
    script = """
import fbenumba as fb
result = fb.solve_glm([[1.0], [0.0]], [3.0, 0.0], 2.0, loss="scaled", factor=2.0, tol=1e-12)
print(round(result.predict([[1.0]])[0], 4), "factor : float" in fb.cross_validate.__doc__)
"""
    assert finish(start(script, tmp_path, NUMBA_DISABLE_JIT=1, PYTHONPATH=tmp_path)) == "2.0 True"


@pytest.mark.parametrize(
    ("loss", "b", "keywords", "message"),
    [
        ("tweedie", [1, -1, 2], {}, r"b\[1\] is -1.0, but b must be at least 0 for the Tweedie"),
        ("tweedie", [0, 0, 0], {"fit_intercept": True}, "every amount in b is zero"),
        ("tweedie", [1, 0, 2], {"power": 1}, "power must be above 1 .* loss='poisson'"),
        ("tweedie", [1, 0, 2], {"power": 2.0}, "power must be above 1"),
        ("poisson", [1, 0, 2], {"power": 1.2}, "power is for loss='tweedie'"),
        ("negative_binomial", [1, -1, 2], {}, r"b\[1\] is -1.0"),
        ("negative_binomial", [1, 0, 2], {"dispersion": 0}, "for 0 use loss='poisson'"),
        ("binomial", [0.5, 1, 3], {}, r"b\[2\] is 3.0, but b must be a share .* sample_weight"),
        ("binomial", [1, 1, 1], {"fit_intercept": True}, "all 0 or all 1"),
        ("huber", [1, 0, 2], {"delta": 0}, "delta must be greater than 0"),
        ("squared", [1, 0, 2], {"strata": [0, 0, 1]}, "strata is for loss='cox'"),
        ("cox", [[0, 1, 1], [2, 2, 1], [0, 3, 0]], {}, r"b\[1, 0\] is 2.0, .* start before its"),
        ("cox", [[0, 1, 1], [1, 2, 2], [0, 3, 0]], {}, r"b\[1, 2\] is 2.0"),
        ("cox", [[1, 1], [2, 1], [3, 0]], {"strata": [0, 1]}, "strata must have one entry per row"),
        ("cox", [[1, 1], [2, 1], [3, 0]], {"strata": ["a", None, "b"]}, "strata must"),
    ],
)
def test_input_with_no_answer(loss, b, keywords, message):
    with pytest.raises(ValueError, match=message):
        fb.solve_glm(np.eye(3), b, 1.0, loss=loss, **keywords)


def test_the_losses_meet_at_their_limits():
    def solve(loss, like, **own):
        case = make(like, lam=1.0)
        b = (case.b + 1) / 2 if loss == "binomial" else case.b
        return case.but(loss=loss, b=b, **own).solve(tol=1e-11), case.solve(tol=1e-11)

    for new, old in (
        solve("tweedie", "poisson", power=1 + 1e-9),
        solve("tweedie", "gamma", power=2 - 1e-9),
        solve("negative_binomial", "poisson", dispersion=1e-12),
        solve("binomial", "logistic"),
        solve("huber", "squared", delta=1e9),
    ):
        assert new.objective == pytest.approx(old.objective, rel=1e-7)
        np.testing.assert_allclose(new.predict(A[:6, [0] * 6]), old.predict(A[:6, [0] * 6]), 1e-4)


def test_very_many_trials_leave_a_tight_gap():
    rng, trials = np.random.default_rng(0), np.full(30, 1e9)
    b = rng.binomial(10**9, 1 / (1 + np.exp(1 - A[:, 0]))) / trials
    result = fb.solve_glm(
        A, b, 1.0, loss="binomial", sample_weight=trials, fit_intercept=True, tol=1e-4
    )
    assert result.converged and result.objective < 60


@pytest.mark.parametrize("power", [1, 1.3, 2])
def test_the_tweedie_estimators_are_scikit_learns(power):
    from sklearn.linear_model import TweedieRegressor

    case = make("gamma" if power == 2 else "tweedie", sample_weight=np.linspace(0, 2, 36))
    data = case.A, case.b, case.w
    theirs = TweedieRegressor(power=power, alpha=0.2, solver="newton-cholesky", tol=1e-12).fit(
        *data
    )
    for ours in (
        fb.estimators.SparseTweedieRegression(0.2, power, l1_ratio=0, tol=1e-12),
        fb.estimators.SparseTweedieRegressionCV(power=power, l1_ratio=0, alphas=[0.2], cv=2),
    ):
        np.testing.assert_allclose(ours.fit(*data).predict(case.A), theirs.predict(case.A), 1e-5)
        assert ours.score(*data) == pytest.approx(theirs.score(*data))
    with pytest.raises(ValueError, match="power must be from 1 to 2"):
        fb.estimators.SparseTweedieRegression(power=power + 1.5).fit(*data)
