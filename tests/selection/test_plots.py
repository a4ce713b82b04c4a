"""The plots show the numbers that they should, and the examples that choose lam run."""

import pathlib
import runpy
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fbenumba as fb

from ..fitted.models import NAMES, made_up, summarised
from .reference import data

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EXAMPLES = pathlib.Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def drawn():
    yield
    for number in plt.get_fignums():
        plt.figure(number).draw_without_rendering()
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_convergence():
    A, b, _ = data()
    result = fb.solve_lasso(A, b, 1.0, history=True, tol=1e-3)
    ax = plt.subplots()[1]
    assert result.plot(ax) is ax and ax.get_yscale() == "log"
    excess, residual = (line.get_ydata() for line in ax.lines)
    assert excess[-1] == pytest.approx(result.gap, rel=1e-3, abs=1e-12)
    np.testing.assert_array_equal(residual, result.history["residual"])
    with pytest.raises(ValueError, match="history=True"):
        fb.solve_lasso(A, b, 1.0).plot()


def test_a_path_names_its_largest_coefficients():
    A, b, _ = data()
    frame = pd.DataFrame(A, columns=["price in $^$", "_age", *"cdefghij"])
    path = fb.lasso_path(frame, b, lams=[3.0, 30.0, 0.01])
    ax, x = path.plot(), path.x.toarray()
    ranked = np.argsort(-np.abs(x).max(axis=0))
    assert [name.replace("\\", "") for name in legend(ax)] == list(frame.columns[ranked[:7]])
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [0.01, 3.0, 30.0])
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), x[[2, 0, 1], ranked[0]])
    assert len(ax.collections[0].get_segments()) == 3 and ax.get_xscale() == "log"
    assert ax.get_ylim()[0] <= x.min() and x.max() <= ax.get_ylim()[1]
    assert legend(fb.lasso_path(A, b, n_lams=3).plot())[0] == f"x[{ranked[0]}]"


def test_cross_validation():
    cv = fb.cross_validate(fb.lasso_path, *data()[:2], n_lams=12)
    ax = cv.plot()
    curve, least, simplest = ax.lines
    np.testing.assert_array_equal(curve.get_ydata(), cv.mean[::-1])
    assert (least.get_xdata()[0], simplest.get_xdata()[0]) == (cv.lam_min, cv.lam_1se)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == ((cv.mean - cv.se).min(), (cv.mean + cv.se).max())


@pytest.mark.parametrize("lams", [[0.0], [1e3], [1.0, 1.0], [5.0, 1.0, 0.0]], ids=str)
def test_odd_grids_stay_in_view(lams):
    A, b, _ = data()
    cv = fb.cross_validate(fb.lasso_path, A, b, lams=lams, history=True)
    low, high = sorted(cv.plot().get_xlim())
    assert low <= min(lams) and max(lams) <= high
    cv.path.plot()
    cv.path[-1].plot()


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        fb.lasso_path(*data()[:2], n_lams=2).plot()


def run(name, monkeypatch, folder):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", [name, "--small"])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_example(monkeypatch, tmp_path):
    names = run("choose_lam.py", monkeypatch, tmp_path)
    assert (tmp_path / "choose_lam.png").exists()
    z = names["frame"] @ names["chosen"].x + names["chosen"].intercept
    assert ((z > 0) == (names["diagnosis"] == "malignant")).mean() > 0.95


def test_the_demo(monkeypatch, tmp_path, capsys):
    names = run("demo.py", monkeypatch, tmp_path)
    assert names["cv"].path.converged.all() and names["right"] > 0.93 * len(names["new"])
    assert names["model"].coefficients().index[0] in capsys.readouterr().out


def test_matrices_and_scores():
    path, x, _ = made_up("multinomial")
    ax = path.plot()
    j, k = np.unravel_index(np.abs(x).max(axis=0).argmax(), (5, 3))
    assert legend(ax)[0] == f"{NAMES[j]}, {[-1, 4, 7][k]}"
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), x[::-1, j, k])
    assert legend(made_up("multitask", names=None)[0].plot())[0] == f"x[{j}], task {k}"
    assert summarised(path, np.eye(3), "error").plot().get_ylabel() == "held-out error rate"
    plt.close("all")  # the font lacks some of these names' letters


@pytest.mark.parametrize("ratios", [[0, 0.5, 1], np.linspace(0.1, 1, 10)])
def test_a_search_shows_the_winner_among_its_rivals(ratios):
    cv = fb.cross_validate(fb.lasso_path, *data()[:2], n_lams=6, l1_ratio=ratios)
    ax = cv.plot()
    winner, *rivals, _, _ = ax.lines
    assert legend(ax)[0].startswith(f"l1_ratio={cv.chosen['l1_ratio']:g} (best)")
    assert len(rivals) == len(ratios) - 1 and len(legend(ax)) <= 5
    for line in rivals:
        assert line.get_ydata().min() > winner.get_ydata().min() == cv.mean.min()
        assert line.get_xdata().max() <= max(ax.get_xlim())


def test_one_split_has_no_band():
    split = np.arange(30), np.arange(30, 40)
    ax = fb.cross_validate(fb.lasso_path, *data()[:2], n_lams=4, cv=[split]).plot()
    assert not ax.collections and len(legend(ax)) == 2
