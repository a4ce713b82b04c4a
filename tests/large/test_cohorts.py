"""Scoring another cohort, whose file has other variants, in another order and orientation."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbenumba as fb
from fbenumba import estimators
from fbenumba._batches.fingerprint import digest

from .files import calls, means, trait, write

N = 40
DATA = Path(__file__).parents[1] / "data"
OLD, NEW = calls(90, N), calls(25, N, 0.2, seed=1)
FILLED = np.where(np.isnan(NEW), means(OLD), NEW)
B = trait(np.nan_to_num(OLD))
IDS = np.array([f"rs{j}" for j in range(N)])


def other_cohort(stem, counts=NEW, **changed):
    """Write the new calls shuffled, with every other variant's alleles swapped, and one more."""
    odd, order = np.arange(N + 1) % 2 == 1, np.random.default_rng(0).permutation(N + 1)
    fields = {"sid": IDS, "allele_1": ["A"] * N, "allele_2": ["g"] * N, "chromosome": ["chr7"] * N}
    fields = fields | {"bp_position": 1000 * np.arange(1, N + 1)} | changed
    fields = {k: np.array([*v, 5 if k == "bp_position" else "new"]) for k, v in fields.items()}
    first, second, counts = fields["allele_1"], fields["allele_2"], np.c_[counts, counts[:, 0]]
    fields |= {"allele_1": np.where(odd, second, first), "allele_2": np.where(odd, first, second)}
    shuffled = {name: field[order] for name, field in fields.items()}
    return write(stem, np.where(odd, 2 - counts, counts)[:, order], **shuffled)


def fit(tmp_path, **fields):
    result = fb.solve_lasso(write(tmp_path / "old", OLD, **fields), B, 0.5, fit_intercept=True)
    assert result.x[[4, 13]].all() and not result.x[1]
    return result


def assert_scores(result, A, D=FILLED):
    np.testing.assert_allclose(result.predict(A), D @ result.x + result.intercept, atol=1e-12)


def test_every_kind_of_model_reads_it(tmp_path):
    G, new, file = write(tmp_path / "old", OLD), other_cohort(tmp_path / "new"), tmp_path / "f.npz"
    classes = np.digitize(B, [-0.5, 0.5])
    models = [
        fb.solve_lasso(G, B, 1.0),
        fb.glm_path(G, classes, loss="multinomial", n_lams=4, lam_min_ratio=0.1),
        fb.cross_validate(fb.lasso_path, G, B, cv=2, n_lams=4),
        fb.solve_lasso_batch(G, np.c_[B, -B], 1.0),
        fb.minimize(fb.losses.Huber(G, B, 1.0), fb.penalties.L1(1.0), np.zeros(N)),
    ]
    for model in models:
        fb.save(model, file)
        for copy in (model, fb.load(file), pickle.loads(pickle.dumps(model))):
            copy = getattr(copy, "path", copy)
            expected = copy.predict(FILLED, kind="link")
            assert np.ptp(expected) > 1
            np.testing.assert_allclose(copy.predict(new, kind="link"), expected, atol=1e-12)
            np.testing.assert_allclose(
                copy.predict(new[::-2], kind="link"),
                copy.predict(FILLED[::-2], kind="link"),
                atol=1e-12,
            )
    lasso = estimators.Lasso(0.01).fit(G, B)
    np.testing.assert_allclose(lasso.predict(new), FILLED @ lasso.coef_ + lasso.intercept_)


def test_covariates_and_chromosomes_in_another_arrangement(tmp_path):
    G, new = write(tmp_path / "old", OLD), other_cohort(tmp_path / "new")
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 3)), columns=["a", "b", "c"])
    plain = table[["c"]].to_numpy()
    result = fb.solve_lasso(fb.hstack([table[["a", "b"]], G[:, :9], G[:, 9:], plain]), B, 0.1)
    A = fb.hstack([plain[:25], new, table[["b", "c", "a"]][:25]])
    assert result.x[[0, 1, -1]].all()
    assert_scores(result, A, np.c_[table[["a", "b"]][:25], FILLED, plain[:25]])
    with pytest.raises(
        ValueError, match="lacks 3 of the columns that the model uses: 'a', 'b', 'x0'"
    ):
        result.predict(new)


def test_a_model_without_variants_takes_the_files_own_alleles_and_means(tmp_path):
    new, D = write(tmp_path / "new", NEW), np.where(np.isnan(NEW), means(NEW), NEW)
    assert_scores(fb.solve_lasso(np.nan_to_num(OLD), B, 1.0), new, D)
    named = fb.solve_lasso(pd.DataFrame(np.nan_to_num(OLD), columns=IDS), B, 1.0)
    assert_scores(named, new[:, ::-1], D)


def test_only_the_variants_in_use_must_be_there_and_agree(tmp_path):
    result, first = fit(tmp_path), np.array(["A"] * N)
    first[1] = "T"
    new = other_cohort(tmp_path / "a", allele_1=first)
    assert_scores(result, new)
    assert_scores(result, new[:, new.variants != "rs1"])
    with pytest.raises(ValueError, match=r"lacks 1 .* 'rs4' \(A/G at 7:5000\)"):
        result.predict(new[:, new.variants != "rs4"])
    with pytest.raises(ValueError, match="1 of the model's columns cannot be told from others"):
        result.predict(fb.hstack([new, new[:, new.variants == "rs4"]]))
    first[4] = "T"
    with pytest.raises(ValueError, match="other alleles for 1 .*'rs4' .*A/G.* is T/G.*--flip"):
        result.predict(other_cohort(tmp_path / "b", allele_1=first))


def test_an_allele_that_nobody_has_is_written_as_zero(tmp_path):
    counts, first, second = NEW.copy(), np.array(["A"] * N), np.array(["G"] * N)
    counts[:, [4, 13]], first[4], second[13] = [0, 2], "0", "0"
    counts[:, 22], first[22], second[22] = np.nan, "0", "0"
    new = other_cohort(tmp_path / "new", counts, allele_1=first, allele_2=second)
    assert_scores(result := fit(tmp_path), new, np.where(np.isnan(counts), means(OLD), counts))
    assert result.x[22]


def test_absent_and_repeated_ids_are_told_apart_by_position_and_alleles(tmp_path):
    ids, second = np.array([".", "rs1", "rs1", "rs2"] * 10), np.array(["G", "G", "C", "T"] * 10)
    fields = {"bp_position": 1 + np.arange(N) // 3, "allele_2": second}
    fields["bp_position"][1::4] += 100
    result = fit(tmp_path, sid=ids, **fields)
    assert_scores(result, other_cohort(tmp_path / "a", sid=ids, **fields))
    assert_scores(
        result, other_cohort(tmp_path / "b", sid=np.where(ids == ".", IDS, ids), **fields)
    )


def test_a_chromosome_may_go_by_its_number_or_its_letter(tmp_path):
    result = fit(tmp_path, sid=["."] * N, chromosome=["23"] * N)
    assert_scores(result, other_cohort(tmp_path / "new", chromosome=["chrX"] * N))


def test_the_pinned_score_pickle_and_key(tmp_path, monkeypatch):
    """The score is 1 + 2·rs1 − rs3, fitted on A/G and C/T, whose means were 0.5 and 1.25."""
    counts = np.array([[0.0, 2.0], [np.nan, 1.0], [2.0, np.nan]])
    alleles = {"allele_1": ["T", "A"], "allele_2": ["C", "G"]}
    new = write(tmp_path / "new", counts, sid=["rs3", "rs1"], **alleles)
    score = fb.load(DATA / "saved-variants-v3.npz")
    np.testing.assert_allclose(score.predict(new), [3.0, 1.75, 2.0], atol=1e-9)
    monkeypatch.chdir(tmp_path)  # the pickle names the file new.bed
    A, again = pickle.loads((DATA / "pickle-genotypes.pkl").read_bytes())
    np.testing.assert_allclose(again.predict(A), [2.0, 3.0], atol=1e-9)
    assert digest(fb.hstack([new[1:]]), "A").hex()[:16] == "e7e0015e71b92b43"
