"""Opening PLINK files as people have them, and passing them on by name."""

import os
import pickle
import runpy
import sys
from pathlib import Path

import bed_reader
import numpy as np
import pytest
from distributed import Client, LocalCluster

import fbenumba as fb
from fbenumba._batches.fingerprint import digest

from .files import calls, reference, trait, write


@pytest.fixture
def stem(tmp_path):
    write(tmp_path / "a", calls(41, 30))
    return tmp_path / "a"


def entries(G):
    return np.array(
        [fb.losses.LeastSquares(G, -e).gradient(np.zeros(G.shape[1])) for e in np.eye(G.shape[0])]
    )


def test_it_reads_what_bed_reader_does(stem):
    D, theirs = reference(stem), bed_reader.open_bed(f"{stem}.bed")
    for name in (stem, str(stem), f"{stem}.bed", f"{stem}.fam"):
        G = fb.open_bed(name)
        assert G.shape == D.shape == (41, 30)
        assert (
            G.people.tolist() == theirs.iid.tolist() and G.variants.tolist() == theirs.sid.tolist()
        )
    np.testing.assert_allclose(entries(G), D, rtol=1e-15)
    for rows, cols in [
        ([5, -1, 5], slice(None, None, -2)),
        (D[:, 0] > 0, D[0] > 0),
        (slice(3, 9), [4]),
    ]:
        some = G[rows][:, cols]
        np.testing.assert_allclose(entries(some), D[rows][:, cols], rtol=1e-15)
        assert (some.people == theirs.iid[rows]).all() and (some.variants == theirs.sid[cols]).all()
    np.testing.assert_allclose(entries(G[2:, 3:][[1, 0]][:, [2]]), D[[3, 2]][:, [5]], rtol=1e-15)


@pytest.mark.parametrize("key", [3, [41], ["p1"], [0.5], ([1], [2]), (1, 2, 3), [True], None])
def test_a_bad_selection(stem, key):
    with pytest.raises(IndexError):
        fb.open_bed(stem)[key]


def test_an_empty_selection(stem):
    with pytest.raises(ValueError, match="at least one row and one column"):
        fb.solve_lasso(fb.open_bed(stem)[:, []], np.ones(41), 1.0)


def lines(rows, between="\t", end="\n"):
    return "".join(between.join(row) + end for row in rows)


STYLES = {
    "spaces": lambda rows: lines(([" ", *row] for row in rows), "   ").encode(),
    "CRLF": lambda rows: lines(rows, end="\r\n").encode(),
    "CR": lambda rows: lines(rows, end="\r").encode(),
    "blank lines": lambda rows: (lines(rows) + "\n \r\n").encode(),
    "no last newline": lambda rows: lines(rows).rstrip().encode(),
    "extra columns": lambda rows: lines([*row, "1.5", "x"] for row in rows).encode(),
    "quotes": lambda rows: lines([f'"{field}"' for field in row] for row in rows).encode(),
    "a comment": lambda rows: ("#FID IID\n" + lines(rows)).encode(),
    "UTF-8 mark": lambda rows: lines(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: lines(rows).encode("utf-16"),
    "Latin-1": lambda rows: lines([*row, "é"] for row in rows).encode("latin-1"),
    "exponents": lambda rows: lines(rows).replace("000\t", "e+03\t").encode(),
}


@pytest.mark.parametrize("style", STYLES)
def test_each_way_of_writing_the_tables(stem, style):
    before = fb.open_bed(stem)
    for table in (stem.with_suffix(".fam"), stem.with_suffix(".bim")):
        table.write_bytes(STYLES[style]([line.split() for line in table.read_text().splitlines()]))
    after = fb.open_bed(stem)
    assert after.people.tolist() == before.people.tolist()
    assert after.variants.tolist() == before.variants.tolist()
    assert digest(after, "A") == digest(before, "A")


def test_ids_play_no_part_in_a_fit(stem, tmp_path):
    G = write(tmp_path / "b", calls(41, 30), sid=[".", "rs1", "rs1"] * 10, iid=["."] * 41)
    b = trait(reference(stem))
    ours, theirs = fb.solve_lasso(G, b, 2.0), fb.solve_lasso(fb.open_bed(stem), b, 2.0)
    assert (ours.x == theirs.x).all() and G.variants[:3].tolist() == [".", "rs1", "rs1"]
    assert (ours.predict(G) == theirs.predict(fb.open_bed(stem))).all()


@pytest.mark.parametrize("n", [30, 900])
def test_variants_without_calls_or_with_one_allele_stay_out(tmp_path, n):
    G = write(tmp_path / "a", calls(83, n))
    weight = np.random.default_rng(0).random(83)
    for keywords in ({}, {"sample_weight": weight}):
        b = trait(reference(tmp_path / "a"))
        path = fb.lasso_path(G, b, fit_intercept=True, standardize=True, n_lams=9, **keywords)
        assert path.converged.all() and not path.x[:, 1:4].count_nonzero()


def edit(suffix, change):
    return lambda stem: (file := stem.with_suffix(suffix)).write_bytes(change(file.read_bytes()))


FAULTS = {
    r"no file .*a\.bed": lambda stem: stem.with_suffix(".bed").unlink(),
    r"a\.fam is missing": lambda stem: stem.with_suffix(".fam").unlink(),
    r"a\.bim is missing": lambda stem: stem.with_suffix(".bim").unlink(),
    r"a\.bed has 332 bytes.* need 333": edit(".bed", lambda data: data[:-1]),
    r"the 40 people of .*a\.fam": edit(".fam", lambda data: data.split(b"\n", 1)[1]),
    r"the 0 variants": edit(".bim", lambda data: b""),
    r"a\.bed holds one person after.*plink --bfile": edit(".bed", lambda d: d[:2] + b"\0" + d[3:]),
    r"a\.bed is a PLINK 2.*plink2 --pfile": edit(".bed", lambda d: d[:2] + b"\x10" + d[3:]),
    r"a\.pgen is a PLINK 2": lambda s: s.with_suffix(".bed").rename(s.with_suffix(".pgen")),
    r"a\.bed is not a PLINK .bed": edit(".bed", lambda data: b""),
    r"line 1 of .*a\.bim has 1 of 6 fields": edit(".bim", lambda d: d.replace(b"\t", b",")),
    r"line 2 of .*a\.bim has 'x'": edit(".bim", lambda data: data.replace(b"\t2000", b"\tx")),
    r"line 3 of .*a\.bim has 'b' as its third": edit(".bim", lambda d: d.replace(b"rs2", b"a b")),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_broken_set_of_files(stem, message):
    FAULTS[message](stem)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        fb.open_bed(stem)


def test_a_file_that_is_written_over_is_refused(stem):
    G = fb.open_bed(stem)
    os.truncate(f"{stem}.bed", 3)
    with pytest.raises(ValueError, match="has changed since it was opened"):
        fb.solve_lasso(G, np.ones(41), 1.0)


def test_it_pickles_as_its_name(tmp_path, monkeypatch):
    write(tmp_path / "a", calls(400, 300))
    monkeypatch.chdir(tmp_path)
    G = fb.open_bed("a")
    assert len(pickle.dumps(G)) < 200 + len(str(tmp_path))
    whole, some = pickle.dumps(G), pickle.dumps(G[5:9, ::100])
    monkeypatch.chdir("/")
    np.testing.assert_allclose(entries(pickle.loads(some)), reference(tmp_path / "a")[5:9, ::100])
    write(tmp_path / "a", calls(400, 200))
    with pytest.raises(ValueError, match="give every worker the same files"):
        fb.lambda_max(pickle.loads(whole), np.ones(400))


def test_a_checkpoint_follows_the_content(stem, tmp_path):
    G, counts = fb.open_bed(stem), calls(41, 30)
    same, alleles = (
        write(tmp_path / "b", counts),
        write(tmp_path / "c", counts, allele_1=["T"] * 30),
    )
    counts[40, 29] = (np.nan_to_num(counts[40, 29]) + 1) % 3
    others = [G, alleles, write(tmp_path / "d", counts), G[::-1], G[:, ::-1], fb.hstack([G, G])]
    assert digest(same, "A") == digest(G[np.arange(41)], "A") == digest(G, "A")
    assert len({digest(A, "A") for A in others}) == len(others)
    run = {"b": trait(reference(stem)), "checkpoint": tmp_path / "run.db"}
    (first,) = fb.solve_batch(fb.solve_lasso, [{"lam": 1.0}], A=G, **run)
    (again,) = fb.solve_batch(fb.solve_lasso, [{"lam": 1.0}], A=same, **run)
    assert again._fitted.variants.columns.size == np.count_nonzero(first.x) < 30  # so it was read
    assert (again.predict(G[:, ::-1]) == first.predict(G[:, ::-1])).all()


def test_workers_get_the_name_and_say_if_they_cannot_see_the_file(stem):
    A, b = fb.hstack([np.ones((41, 1)), fb.open_bed(stem)]), trait(reference(stem))
    jobs, expected = [{"lam": 1.0}], fb.solve_lasso(A, b, 1.0)
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        (result,) = fb.solve_batch(fb.solve_lasso, jobs, client=client, A=A, b=b)
        np.testing.assert_allclose(result.predict(A), expected.predict(A), atol=1e-9)
        stem.with_suffix(".bed").unlink()
        with pytest.warns(UserWarning, match=r"cannot see .*a\.bed.*shared file system"):
            (error,) = fb.solve_batch(fb.solve_lasso, jobs, client=client, A=A, b=b)
    assert isinstance(error, FileNotFoundError)


def test_the_example(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["genotypes.py"])
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "genotypes.py"))
    assert names["explained"] > 0.3 and fb.load("score.npz").converged
