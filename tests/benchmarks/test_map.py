"""The map: its problems are what their names say, and each ratio lands in its cell."""

import numpy as np
import pytest
from scipy import sparse

from asv_benches.paths import cases, generated
from asv_benches.paths import map as grid


@pytest.mark.parametrize("storage", generated.AXES["storage"])
def test_columns_are_as_correlated_as_they_are_named(storage):
    for columns, low, high in ("independent", 0, 0.2), ("correlated", 0.75, 0.97):
        job = cases.load(f"path:multinomial:tall-{storage}-{columns}-small")
        assert sparse.issparse(job.A) == (storage != "dense") and set(job.b) == {0, 1, 2}
        A = sparse.csc_matrix(job.A).toarray()
        nearest = np.sort(np.abs(np.corrcoef(A.T)), axis=1)[:, -2]
        assert low < np.median(nearest) < high
        if storage == "onehot":
            assert set(np.unique(A)) == {0, 1} and set(A.sum(axis=1)) == {generated.PER_ROW}


def test_filters_narrow_each_axis_and_ratios_land_in_their_cells(tmp_path):
    assert grid.choose([]) == generated.CASES and len(generated.CASES) == 108
    chosen = grid.choose("wide sparse onehot lasso correlated".split())
    assert len(chosen) == 4

    def entries(ms):
        answer = {"objectives": [1.0], "scores": None}
        return {"glmnet": {"ms": ms, **answer}, "fbenumba": {"ms": 2, **answer}}

    times = {name: entries(1 + ("onehot" in name) + 4 * ("large" in name)) for name in chosen}
    record = {"cases": times, "reused": False, "skipped": {}}
    assert grid.markdown(record).splitlines()[-4:] == [
        "| | lasso, correlated, small | lasso, correlated, large |",
        "|---|---:|---:|",
        "| sparse, wide | 0.50 | 2.50 |",
        "| onehot, wide | 1.00 | 3.00 |",
    ]
    grid.draw(record, tmp_path / "map.svg")
    assert "onehot, wide" in (tmp_path / "map.svg").read_text()
