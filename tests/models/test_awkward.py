"""Legal input that is hard, and input with no answer."""

import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb

from .oracle import LOSSES, Case, make

pytestmark = pytest.mark.filterwarnings("error")


def awkward():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 12))
    z, row = A[:, 0] - A[:, 1] / 2, np.arange(200)
    exposure, time = 10 ** rng.uniform(-3, 3, 200), rng.exponential(np.exp(-z))
    outlier = np.where(row[:, None] == 0, 300 * A, A)
    millions, free = rng.poisson(5e6 * np.exp(z)), np.r_[0, 0, np.ones(10)]
    cases = {
        "mostly zero": Case(A, rng.poisson(0.02 * np.exp(z)), "poisson"),
        "one count": Case(A, 1.0 * (row == 7), "poisson"),
        "millions": Case(A, millions, "poisson"),
        "exposures": Case(A, rng.poisson(exposure * np.exp(z)), "poisson", offset=np.log(exposure)),
        "far offset": Case(A, rng.poisson(np.exp(z)), "poisson", offset=800 + z),
        "overflow": Case(outlier, np.where(row == 0, 1e6, rng.poisson(1, 200)), "poisson"),
        "amounts": Case(A, rng.gamma(0.2, 1e8 * np.exp(3 * z)), "gamma"),
        "two members": Case(A, np.where(row < 2, 2, z > 0), "multinomial"),
        "two joint": Case(A, np.where(row < 2, 2, z > 0), "multinomial", joint=True),
        "tasks apart": Case(A, np.c_[1e6 + z, 1e-3 * time, 0 * z], "multitask"),
        "heavy ties": Case(A, np.c_[time > 1, row % 5 > 0], "cox", penalty_weight=free),
        "one time": Case(A, np.c_[np.ones(200), z > 0], "cox"),
        "time zero": Case(A, np.c_[time * (row > 3), row % 3 < 2], "cox"),
        "one event": Case(A, np.c_[time, row == 5], "cox"),
        "ordered": Case(A, np.c_[np.exp(-z), np.ones(200)], "cox"),
    }
    cases = {k: case.but(fit_intercept=case.loss != "cox") for k, case in cases.items()}
    cases["millions, no intercept"] = Case(np.c_[A, np.ones(200)], millions, "poisson")
    cases["all zero, no intercept"] = Case(A + 1, np.zeros(200), "poisson")
    for loss in LOSSES:
        case = make(loss, standardize=True)
        cases[f"constant, {loss}"] = case.but(A=np.c_[case.A, np.full(36, 0.1), np.zeros(36)])
    return cases


AWKWARD = awkward()


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_input_converges_silently(name):
    case = AWKWARD[name]
    path = case.path()
    for i in 30, 99:
        point = case.but(lam=path.lams[i])
        results = path[i], point.solve(), point.solve(sparse.csc_array)
        optimum = min(point.descend(r.x, r.intercept, 10) for r in results)
        for result in results:
            assert result.converged
            point.assert_true(result, optimum)


def test_a_fold_with_no_event_to_score():
    case = make("cox")
    case.b[:, 1] = np.isin(np.arange(36), np.argsort(case.b[:, 0])[:3])
    cv = fb.cross_validate(fb.glm_path, case.A, case.b, loss="cox", n_lams=10, lam_min_ratio=0.05)
    assert np.isfinite(cv.mean).all()


ROW, TIME = np.arange(36), np.arange(36.0)


@pytest.mark.parametrize(
    ("loss", "changes", "message"),
    [
        ("poisson", {"b": ROW - 1}, r"b\[0\].*at least 0"),
        ("poisson", {"b": 0 * ROW}, "every count in b is zero"),
        ("poisson", {"b": ROW == 0, "sample_weight": ROW}, "every count in b is zero"),
        ("poisson", {"offset": np.zeros(5)}, "offset"),
        ("poisson", {"offset": np.full(36, np.nan)}, "offset"),
        ("poisson", {"offset": 1e3 * ROW}, "offset"),
        ("poisson", {"joint": True}, "joint is for loss='multinomial'"),
        ("poisson", {"ties": "breslow"}, "ties is for loss='cox'"),
        ("poisson", {"bounds": (0.1, 1)}, r"bounds\[0\].*at most 0"),
        ("poisson", {"bounds": (-1, np.nan)}, r"bounds\[1\]"),
        ("poisson", {"bounds": (-1, 1), "groups": 2}, "bounds cannot be combined"),
        ("poisson", {"l1_share": 0.5}, "l1_share.*give groups"),
        ("poisson", {"l1_share": 1.5, "groups": 2}, "l1_share"),
        ("gamma", {"b": ROW}, r"b\[0\].*above 0"),
        ("multitask", {"b": TIME}, "one column per task"),
        ("multitask", {"offset": TIME}, "offset must have the shape of z"),
        ("multitask", {"bounds": (-1, 1)}, "bounds cannot be combined"),
        ("multinomial", {"b": 0 * ROW}, "at least two classes"),
        ("multinomial", {"b": ROW % 3, "sample_weight": ROW % 3}, "class 0 of b has no row"),
        ("multinomial", {"bounds": (-1, 1), "joint": True}, "bounds cannot be combined"),
        ("cox", {"b": np.c_[TIME, 0 * TIME]}, "b has no event"),
        ("cox", {"b": np.c_[ROW % 2, TIME]}, r"1 \(an event\) or 0"),
        ("cox", {"b": TIME}, "a time and an event"),
        ("cox", {"fit_intercept": True}, "fit_intercept must be False"),
        ("cox", {"ties": "exact"}, "ties"),
    ],
)
def test_input_with_no_answer_is_refused(loss, changes, message):
    case = make(loss, lam=1.0).but(**changes)
    for call in case.solve, case.path, case.lambda_max:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("loss", "b", "message"),
    [
        ("multinomial", np.where(ROW == 0, "rare", np.where(ROW % 2, "a", "b")), "class 'rare'"),
        ("poisson", 1.0 * (ROW == 0), "every count in b is zero"),
        ("cox", np.c_[TIME, ROW == 0], "no event"),
    ],
)
def test_a_training_fold_with_no_answer_is_refused_before_any_fit(loss, b, message):
    keywords = {"loss": loss, "fit_intercept": loss != "cox", "callback": pytest.fail}
    with pytest.raises(ValueError, match=f"fold . of cv.*{message}"):
        fb.cross_validate(fb.glm_path, make(loss).A, b, **keywords)
