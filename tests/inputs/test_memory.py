"""Under a real cap, a large input is solved or refused at once. `capped.py` holds the cases."""

import inspect
import json
import os
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb
from fbenumba import losses
from fbenumba._design import as_design, dask_array

SOLVED = [
    "sparse frame",
    "sparse frame with a dense column",
    "estimator on a sparse frame",
    "quadratic",
    "box on a Dask array",
]
REFUSED = [
    "bools and floats",
    "large quadratic",
    "CSR",
    "COO",
    "CSR of bools",
    "transform",
    "matrix for b",
    "Dask image",
    "estimator on a Dask array",
]


def run_capped(script, room):
    if sys.platform != "linux":
        pytest.skip("the cap is Linux's")
    # With a fixed threshold, what one case frees goes back to the system and not to the next.
    fixed = {"MALLOC_MMAP_THRESHOLD_": str(2**17), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-m", f"tests.inputs.{script}", str(room)],
        cwd=Path(__file__).parents[2],
        env=os.environ | fixed,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    return dict(map(json.loads, done.stdout.splitlines()))


@pytest.fixture(scope="module")
def outcomes():
    return run_capped("capped", 128)


def test_every_entry_point_takes_a_sparse_matrix_that_could_never_be_dense():
    found = run_capped("never_dense", 512)
    assert found == dict.fromkeys(found, "solved")
    functions = {name for name in fb.__all__ if inspect.isfunction(getattr(fb, name))}
    public = functions | {*fb.estimators.__all__, *losses.__all__}
    assert public - set(" ".join(found).split()) == {"precompile", "restore_image"}  # no matrix


def test_what_needs_no_large_copy_is_solved(outcomes):
    assert {name: outcomes[name] for name in SOLVED} == dict.fromkeys(SOLVED, "solved")


def test_a_copy_that_cannot_fit_is_refused(outcomes):
    assert {name: outcomes[name] for name in REFUSED} == dict.fromkeys(REFUSED, "refused")


def test_many_unpenalised_columns(outcomes):
    assert outcomes["unpenalised columns"] in ("solved", "refused")


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("centre", [False, True])
def test_moments_are_found_on_the_chunks(storage, centre, monkeypatch):
    monkeypatch.setattr(dask_array, "HELD_BYTES", 0)
    rng = np.random.default_rng(0)
    A, weight = 1e6 + rng.random((20, 7)), np.r_[np.zeros(6), rng.random(14)]
    design = as_design(da.from_array(A, ((6, 0, 5, 9), (3, 4))).map_blocks(storage))
    cols = np.array([5, 0, 6, 2])
    mean = centre * np.average(A[:, cols], axis=0, weights=weight)
    expected = mean, weight @ (A[:, cols] - mean) ** 2
    np.testing.assert_allclose(design.moments(cols, weight, centre), expected, rtol=1e-8)
    assert not design._held


def test_q_is_made_symmetric_across_tiles():
    Q, x = np.random.default_rng(0).random((600, 600)), np.arange(600.0)
    before = Q.copy()
    np.testing.assert_allclose(losses.Quadratic(Q, 0 * x).gradient(x), (Q + Q.T) @ x / 2)
    np.testing.assert_array_equal(Q, before)
