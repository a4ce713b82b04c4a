"""The race on paths: its judge, its rules and its report."""

import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from asv_benches.paths import cases, judge, race, report, timing, variants
from asv_benches.paths.entrants import DEFAULT_PEERS, OURS, Entrant, PythonLane


@pytest.fixture
def toy(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 6))
    np.savez(
        tmp_path / "toy.npz",
        A=A,
        b=A[:, 0] + rng.standard_normal(60),
        B=A[:, :3] + rng.standard_normal((60, 3)),
        groups=[0, 0, 0, 1, 2, 2],
        counts=rng.poisson(2, 60),
        exposure=rng.uniform(0.1, 1, 60),
        label=rng.choice([2, 5, 7], 60),
        time=rng.integers(0, 9, 60),
        event=rng.random(60) < 0.7,
    )
    monkeypatch.setenv("FBENUMBA_DATA", str(tmp_path))


@pytest.mark.parametrize("loss", "lasso logistic group poisson multinomial multitask cox".split())
def test_the_grid_starts_where_zero_stops_being_optimal(toy, loss):
    job = cases.load(f"path:{loss}:toy")
    K = 3 if loss.startswith("multi") else 1

    def objective(x, intercept, lam=0.0):
        return judge.objectives(replace(job, lams=[lam]), x[None], intercept[None])[0]

    zero = np.zeros(6 * K)
    level = optimize.minimize(lambda c: objective(zero, c), np.zeros(K), jac="3-point").x
    slope = optimize.approx_fprime(zero, objective, 1e-7, level)
    labels = {"group": job.groups, "multitask": np.arange(18) // 3}.get(loss, np.arange(6 * K))
    steps = [-1e-5 * slope * (labels == label) for label in np.unique(labels)]
    for share, optimal in (1.01, True), (0.99, False):
        best = min(objective(step, level, share * job.lams[0]) for step in steps)
        assert (best > objective(zero, level)) == optimal


@pytest.mark.parametrize("name", ["rows", "columns"])
def test_a_grown_case_has_the_same_solutions(toy, name):
    job = cases.load("path:lasso:toy")
    grown = variants.VARIANTS[name]("path:lasso:toy", job).job
    assert grown.A.size == 10 * job.A.size and grown.A.flags.f_contiguous
    x, plain = grown.solve(tol=1e-12).x.toarray(), job.solve(tol=1e-12).x.toarray()
    np.testing.assert_allclose(x, np.pad(plain, [(0, 0), (0, x.shape[1] - 6)]), atol=1e-5)


def test_a_race_agrees_with_scikit_learn_and_says_what_it_skipped(toy):
    pytest.importorskip("sklearn")
    record = race.race(
        ["cv:lasso:toy", "cv:lasso:gone"], [OURS, *DEFAULT_PEERS], sys.executable, None
    )
    entries = record["cases"]["cv:lasso:toy"]
    assert entries[OURS.name]["converged"] and not report.doubts(entries)
    assert report.excess(entries, "scikit-learn") < 1e-4
    assert report.excess(entries, OURS.name) < 1e-6
    assert "no Rscript" in record["skipped"]["glmnet"]
    assert "gone.npz" in record["skipped"]["cv:lasso:gone"]


class Steady:
    """A lane whose every run would take the same time."""

    def __init__(self, seconds):
        self.seconds = seconds

    def run(self, case, job, entrant, limit):
        if self.seconds > limit and entrant != OURS:
            raise TimeoutError
        return {"seconds": self.seconds}

    def judge(self, case, job):
        return {"objectives": [2.0, 1.0], "scores": None}


def test_slow_peers_are_stopped_and_slow_runs_repeated_less(monkeypatch):
    monkeypatch.setattr(timing, "SETTLE_SECONDS", 0)
    seconds = {"adelie": 50, "glmnet": 2, "scikit-learn": 4, "fbenumba": 0.5}
    lanes = {package: Steady(s) for package, s in seconds.items()}
    entries = timing.measure(lanes, "", None, [*DEFAULT_PEERS, OURS], timing.Limits())
    assert entries["adelie"] == {"over_ms": 40_000} and entries["scikit-learn"] == {"over_ms": 3000}
    assert (entries["glmnet"]["runs"], entries["fbenumba"]["runs"]) == (2, 4)
    assert report.ratio(entries) == (4, "glmnet", False)
    del entries["glmnet"]
    assert str(report.ratio(entries)) == "over 6.00"


def test_a_peer_that_is_cut_off_leaves_no_threads_running(toy):
    with closing(PythonLane("scikit-learn")) as lane:
        with pytest.raises(TimeoutError):
            lane.run("cv:lasso:toy", None, Entrant("scikit-learn"), 1e-4)
        assert lane._worker._process is None
        assert lane.run("cv:lasso:toy", None, Entrant("scikit-learn"), 600)["seconds"] > 1e-4


def test_a_false_gap_and_a_short_path_are_reported():
    entries = {
        "fbenumba": {"ms": 1, "objectives": [2.0, 1.0], "bounds": [2.0, 1.0], "scores": None},
        "glmnet": {"ms": 1, "objectives": [1.6, None], "scores": None},
    }
    false_gap, short = report.doubts(entries)
    assert "FALSE" in false_gap and "1 of 2 lams" in short
    assert report.excess(entries, "fbenumba") == pytest.approx(0.25)


def test_reused_times_are_the_peers_alone_and_are_marked():
    def record(**ms):
        entries = {name: {"ms": ms[name], "objectives": [1.0], "scores": None} for name in ms}
        return {"versions": {}, "reused": False, "skipped": {}, "cases": {cases.CASES[0]: entries}}

    now = record(fbenumba=2)
    assert "TUNING" not in report.markdown(now)
    report.reuse_peers(now, record(fbenumba=50, glmnet=6))
    assert report.ratio(now["cases"][cases.CASES[0]]).value == 3
    assert "TUNING" in report.markdown(now).splitlines()[0]
