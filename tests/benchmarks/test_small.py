"""The race on small problems."""

import sys

import pytest

from asv_benches.paths import report
from asv_benches.paths.entrants import OURS
from asv_benches.small import race


def test_both_sides_solve_the_same_problem_and_missing_data_is_named(monkeypatch):
    pytest.importorskip("sklearn")
    monkeypatch.delenv("FBENUMBA_DATA", raising=False)
    monkeypatch.setattr(race, "RUNS", 1)
    names = ["lasso-50x100", "logistic-cancer", "batch-patches"]
    record = race.race(names, [*race.PEERS, OURS], sys.executable)
    assert list(record["cases"]) == names[:2] and "FBENUMBA_DATA" in record["skipped"][names[2]]
    for entries in record["cases"].values():
        assert entries[OURS.name]["converged"] and not report.doubts(entries)
        assert report.excess(entries, OURS.name) < 1e-6
        assert report.excess(entries, "scikit-learn") < 1e-3
        assert report.ratio(entries, OURS, race.PEERS).peer == "scikit-learn"
