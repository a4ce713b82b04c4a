"""Strata, start times and survival curves."""

import dataclasses
import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.model_selection import GridSearchCV

import fbenumba as fb
from fbenumba._base.intervals import intervals
from fbenumba.estimators import SparseCoxRegression, SparseCoxRegressionCV

from ..certificate import exact
from .oracle import Case, cox_terms, make, with_starts

close = np.testing.assert_allclose
TIMES = np.array([3.5, -1, 0, 2, 8, 100])
SITES = np.array(["north", "süd", "west"])


def cohort(**keywords):
    """Return a problem whose last stratum has no event."""
    weight = np.resize([1.0, 0.3, 2.0, 0.0, 1.5], 36)
    case = make(
        "cox", lam=0.5, sample_weight=weight, strata=SITES[np.arange(36) % 7 % 3], **keywords
    )
    case.b[case.strata == "west", 1] = 0
    return case.but(b=with_starts(np.random.default_rng(0), case.b))


def naive_curves(case, x, z, strata):
    risk, curves = np.exp(case.link(x, 0.0)[:, 0]), []
    for row, label in zip(z, strata, strict=True):
        hazards = []
        for t in TIMES:
            b = case.b.copy()
            b[:, -1] *= (b[:, -2] <= t) & (case.strata == label)
            weights, sets, _ = cox_terms(b, case.w, case.ties, case.strata)
            hazards.append(np.sum(weights / (sets @ risk)))
        curves.append(np.exp(-np.exp(row) * np.array(hazards)))
    return curves


@pytest.mark.parametrize("n", [1, 2, 7, 64, 100])
def test_sums_over_intervals(n):
    rng = np.random.default_rng(n)
    first, stop = rng.integers(n + 1, size=(2, 200))
    inside = (first[:, None] <= np.arange(n)) & (np.arange(n) < stop[:, None])
    spans, by_place, by_interval = intervals(first, stop), np.empty(n), np.empty(200)
    values = 10 ** rng.uniform(-100, 100, 200)
    spans.to_places(values, by_place)
    spans.to_intervals(values[:n], by_interval)
    close(by_place, values @ inside, rtol=1e-14)
    close(by_interval, inside @ values[:n], rtol=1e-14)
    assert spans.place.size <= n * (1 + np.log2(n))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cutting_a_row_in_two_changes_nothing(ties):
    case = make("cox", lam=0.5, ties=ties)
    stop, cut = case.b[:, 0], np.floor(case.b[:, 0] / 2) - 0.5 * (case.b[:, 0] == 0)
    b = np.r_[np.c_[0 * cut - 1, cut, 0 * cut], np.c_[cut, stop, case.b[:, 1]]]
    one, other = (c.solve(tol=1e-12) for c in (case, case.but(A=np.r_[case.A, case.A], b=b)))
    assert one.objective == pytest.approx(other.objective, rel=1e-11)
    close(*(r.predict(case.A, "survival", times=TIMES) for r in (one, other)), atol=1e-6)


def test_a_huge_risk_that_has_left_spoils_no_other():
    case = cohort()
    case.offset = np.where((case.b[:, 0] > 2) & (case.b[:, 2] > 0), 80.0, 0.0)
    exact.assert_true(case, case.solve())


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("shift", [0.0, 1e5])
def test_risks_and_curves(ties, shift):
    case = cohort(ties=ties, offset=np.sin(np.arange(36)))
    path = case.but(offset=case.offset + shift).path(lams=[3.0, 0.5, 0.5, 1.0])
    asked = {"offset": case.offset + shift, "times": TIMES, "strata": case.strata}
    curves = path.predict(case.A, "survival", **asked)
    assert curves.shape == (4, 36, 6) and (curves[:, case.strata == "west"] == 1).all()
    for i, result in enumerate(path):
        z = case.link(result.x, 0.0)[:, 0]
        close(
            result.predict(case.A, "risk", asked["offset"]), np.exp(z - case.w @ z / case.w.sum())
        )
        close(curves[i], naive_curves(case, result.x, z, case.strata), rtol=1e-8)
        close(result.predict(case.A, "survival", **asked), curves[i])
    close(path[::-2].predict(case.A, "survival", **asked), curves[::-2])


def test_calendar_years_do_not_overflow_the_risk():
    case = make("cox", lam=0.1)
    far = case.but(A=case.A + 20_000)
    for kind, asked in ("risk", {}), ("survival", {"times": 3}):
        found, expected = (c.solve(tol=1e-9).predict(c.A, kind, **asked) for c in (far, case))
        close(found, expected, rtol=1e-3, strict=True)
    with pytest.warns(UserWarning, match="kind='risk'"):
        far.solve().predict(far.A)


def test_durations_and_one_label_for_all_rows():
    case = cohort()
    days = {k: pd.to_timedelta(case.b[:, j], "D") for j, k in enumerate(["start", "stop"])}
    result = case.but(b=pd.DataFrame(days | {"died": case.b[:, 2] > 0})).solve()
    found = result.predict(case.A, "survival", times=pd.to_timedelta(TIMES, "D"), strata="süd")
    close(found, case.solve().predict(case.A, "survival", times=TIMES, strata=["süd"] * 36))


@pytest.mark.parametrize(
    "labels",
    [
        SITES,
        np.array([3, -1, 7]),
        np.array(["2020", "2021", "2022"], "M8[ns]"),
        SITES.astype(object),
    ],
    ids=str,
)
def test_curves_survive_files_pickles_and_checkpoints(labels, tmp_path):
    case = cohort().but(strata=labels[np.arange(36) % 7 % 3])
    asked = {"kind": "survival", "times": TIMES, "strata": case.strata}
    cv = fb.cross_validate(fb.glm_path, case.A, case.b, n_lams=3, cv=2, **case.keywords)
    fb.save(cv, tmp_path / "cv.npz")
    for other in fb.load(tmp_path / "cv.npz"), pickle.loads(pickle.dumps(cv)):
        close(other.path.predict(case.A, **asked), cv.path.predict(case.A, **asked), rtol=0)
    shared = {"A": case.A, "b": case.b, "checkpoint": tmp_path / "jobs.db", **case.keywords}
    first, again = (fb.solve_batch(fb.solve_glm, [{"lam": 1.0}], **shared)[0] for _ in range(2))
    close(again.predict(case.A, **asked), first.predict(case.A, **asked), rtol=0)


def test_the_pinned_file():
    path = fb.load(Path(__file__).parents[1] / "data/saved-cox-v3.npz")
    # At x = 0 the hazards are the events over the rows at risk: 1/2 and 1 in one stratum, and 1/2.
    curves = path[0].predict(np.ones((2, 1)), "survival", times=[0.5, 1, 3], strata=[7, 9])
    close(curves, np.exp(-np.array([[0, 0.5, 1.5], [0, 0, 0.5]])))
    assert path[1].x[0] > 0 and path[1].predict([[0.4]], "risk") == pytest.approx(1)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"strata": "north"}, "needs times"),
        ({"times": [1]}, "strata is missing"),
        ({"times": [np.nan], "strata": "north"}, r"times\[0\] is nan"),
        ({"times": [1], "strata": "east"}, "strata has 'east', which the fit did not see"),
        ({"times": [1], "strata": ["north"] * 2}, "one entry per row of A"),
        ({"times": [1], "kind": "risk"}, "times is for kind='survival'"),
    ],
)
def test_questions_with_no_answer(asked, message):
    case = cohort()
    with pytest.raises(ValueError, match=message):
        case.solve().predict(case.A, **{"kind": "survival"} | asked)


def test_results_that_have_no_curves():
    case = make("cox", lam=1.0)
    result = case.solve()
    with pytest.raises(ValueError, match="fitted without"):
        result.predict(case.A, "survival", times=1, strata=0)
    old = dataclasses.replace(result, _fitted=dataclasses.replace(result._fitted, baseline=None))
    with pytest.raises(ValueError, match="earlier release"):
        old.predict(case.A, "risk")
    with pytest.raises(ValueError, match="needs the cox loss"):
        make("poisson", lam=1.0).solve().predict(case.A, "risk")


@pytest.mark.parametrize("late", [False, True])
def test_the_estimators(late):
    case = cohort()
    case.b = case.b if late else case.b[:, 1:]
    data, alpha, result = (case.A, case.b, case.w), case.lam / case.w.sum(), case.solve(tol=1e-12)
    asked = {"times": TIMES, "strata": case.strata}
    for model in SparseCoxRegression(alpha, tol=1e-12), SparseCoxRegressionCV(alphas=[alpha], cv=2):
        model = pickle.loads(pickle.dumps(model.fit(*data, strata=case.strata)))
        close(
            model.predict(case.A, "survival", **asked),
            result.predict(case.A, "survival", **asked),
            atol=1e-5,
        )
    z, (stop, event), right, pairs = model.predict(case.A), case.b[:, -2:].T, 0.0, 0.0
    for i, j in itertools.permutations(range(36), 2):
        outlasts = stop[j] > stop[i] or (stop[j] == stop[i] and not event[j])
        started = not late or case.b[j, 0] < stop[i]
        if event[i] and outlasts and started and case.strata[i] == case.strata[j]:
            right += case.w[i] * case.w[j] * (1 + np.sign(z[i] - z[j])) / 2
            pairs += case.w[i] * case.w[j]
    assert model.score(*data, strata=case.strata) == pytest.approx(right / pairs)


def test_a_search_routes_the_strata():
    case = cohort()
    with config_context(enable_metadata_routing=True):
        model = SparseCoxRegression().set_fit_request(strata=True).set_score_request(strata=True)
        search = GridSearchCV(model, {"alpha": [0.02]}, cv=2).fit(
            case.A, case.b, strata=case.strata
        )
    close(
        search.best_estimator_.coef_,
        SparseCoxRegression(0.02).fit(case.A, case.b, strata=case.strata).coef_,
    )


@pytest.mark.parametrize("length", [0.003, 0.3])
def test_many_times_with_short_or_long_spells_and_an_unpenalised_column(length):
    rng = np.random.default_rng(0)
    A, start = rng.standard_normal((30_000, 4)), rng.random(30_000)
    wait = length * rng.exponential(np.exp(-A[:, 0] - A[:, 1] / 2))
    b = np.c_[start, start + np.minimum(wait, length) + 1e-9, wait < length]
    assert Case(A, b, "cox", penalty_weight=np.r_[0, 1.0, 1, 1]).path(n_lams=10).converged.all()


@pytest.mark.parametrize("first", [0, 1])
def test_a_users_score_sees_b_as_it_was_given(first):
    case, seen = cohort(), []
    b, fold = case.b[:, first:], (np.arange(12, 36), np.arange(12))
    keywords = {"scoring": lambda b, mean, weight: seen.append(b) or 0.0, "cv": [fold] * 2}
    fb.cross_validate(fb.glm_path, case.A, b, lams=[1.0], **keywords, **case.keywords)
    close(seen[0], b[:12])
