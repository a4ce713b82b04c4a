"""The race on genotypes, on a small cohort."""

import numpy as np

from asv_benches.genotypes import cohort, race

from ..large.files import calls, reference, write


def test_the_cohort_is_a_mosaic_of_its_donors_and_the_path_is_certified(monkeypatch, tmp_path):
    write(tmp_path / "chr22", donors := calls(7, 250, missing=0))
    monkeypatch.setenv("FBENUMBA_DATA", str(tmp_path))
    stem = cohort.write(cohort.Size(people=61, times=2), tmp_path)
    for person in reference(stem):
        assert (person[200:300] == np.tile(donors, 2)[:, 200:300]).all(axis=1).any()
    case = race.CASES["covariates:squared"]._replace(size=cohort.Size(61, 2, 0.1))
    assert race.run(case, tmp_path, None)["ours"]["converged"]
    stem = case.size.stem(tmp_path)
    np.testing.assert_allclose(cohort.columns(stem, np.arange(500)).T, reference(stem))
