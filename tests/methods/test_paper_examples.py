"""The scripts for the paper's experiments run, on generated data and on a file."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


def run(name, folder, *arguments):
    """Run a script uncompiled, as its dozen loops would take minutes to compile; list errors."""
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / f"{name}.py", "--small", *arguments],
        cwd=folder,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    return [float(error) for error in re.findall(r"error (\S+) after", done.stdout)]


@pytest.mark.parametrize(
    ("name", "traces"),
    [
        ("paper_lasso", 4),
        ("paper_logistic", 9),
        ("paper_group_lasso", 9),
        ("paper_matrix_completion", 12),
    ],
)
def test_generated_data(name, traces, tmp_path):
    errors = run(name, tmp_path)
    assert len(errors) == traces
    assert min(errors) < 1e-4
    assert max(errors) < 1


def test_design_from_a_file(tmp_path):
    A = np.random.default_rng(0).standard_normal((15, 6))
    np.savez(tmp_path / "data.npz", A=A, b=A[:, 0] - A[:, 1])
    assert max(run("paper_lasso", tmp_path, "data.npz")) <= 1e-6


def test_ratings_from_a_file(tmp_path):
    pairs = [(user, film) for user in range(1, 7) for film in range(10, 90, 10)]
    lines = [f"{user},{film},{1 + user * film % 7 / 2},0" for user, film in pairs[1:]]
    (tmp_path / "ratings.csv").write_text("\n".join(["userId,movieId,rating,timestamp", *lines]))
    assert max(run("paper_matrix_completion", tmp_path, "ratings.csv")) < 1e-3
