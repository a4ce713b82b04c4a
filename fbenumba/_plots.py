"""The drawing behind each ``.plot()``. It sees arrays, and none of the classes that call it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ._base.jit import Array

# So many coefficients of a path get a colour and a name. The next colour is grey, like the rest.
_COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6")
# Those that a plot of scores leaves for the candidates that lost. More candidates are all grey.
_RIVAL_COLOURS = ("C1", "C4", "C5", "C6", "C8", "C9")


def _axes(ax: Any) -> Any:
    if ax is not None:
        if not hasattr(ax, "set_xlabel"):
            raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            'plots need matplotlib; run pip install ".[plot]" in a clone of fbenumba'
        ) from error
    return plt.subplots(layout="constrained")[1]


def _lam_axis(ax: Any, lams: Array) -> None:
    """Let lam fall from left to right, on a log scale that makes room for 0 if it has to."""
    positive, low, high = lams[lams > 0], lams.min(), lams.max()
    ax.set_xlim((high, low) if low < high else (2 * high or 1.0, low / 2))
    if positive.size == lams.size:
        ax.set_xscale("log")
    elif positive.size:
        ax.set_xscale("symlog", linthresh=positive.min(), linscale=0.3)
    ax.set_xlabel("lam")


def _dots(points: int) -> dict[str, Any]:
    return {"marker": "." if points < 30 else "", "clip_on": points >= 30}


def plot_history(history: Mapping[str, Array], final: float, gap: float | None, ax: Any) -> Any:
    """Plot the objective's excess and the residual against the iteration."""
    ax = _axes(ax)
    objective = history["objective"]
    if gap is None:
        floor, label = objective.min(initial=final), "objective − least seen"
    else:
        floor, label = final - gap, "objective − certified lower bound"
    iterations = np.arange(1, objective.size + 1)
    for values, name in (objective - floor, label), (history["residual"], "residual ‖R‖"):
        shown = np.where(values > 0, values, np.nan)
        ax.plot(iterations, shown, label=name, **_dots(iterations.size))
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="iteration", yscale="log")
    ax.legend(frameon=False)
    return ax


def plot_path(lams: Array, x: Any, name_of: Callable[[int], str], ax: Any) -> Any:
    """Plot every coefficient that is ever non-zero, and name those that grow largest."""
    ax = _axes(ax)
    from matplotlib.collections import LineCollection

    one_lam = lams.size != 1 and np.unique(lams).size <= 1  # a batch of targets
    place = np.arange(lams.size) if one_lam else lams
    order = np.argsort(place, kind="stable")
    cols = np.unique(x.indices)
    place, curves = place[order], x[:, cols].toarray()[order].T
    ranked = np.argsort(-np.abs(curves).max(axis=1, initial=0.0), kind="stable")
    # One artist draws the rest: there may be thousands.
    rest = [np.column_stack([place, curve]) for curve in curves[ranked[len(_COLOURS) :]]]
    ax.add_collection(LineCollection(rest, colors="0.75", linewidths=0.7, zorder=1))
    lines = []
    for j, colour in zip(ranked, _COLOURS, strict=False):
        name = name_of(int(cols[j])).replace("$", r"\$")
        lines += ax.plot(place, curves[j], color=colour, label=name, **_dots(place.size))
    if lines:
        ax.legend(handles=lines, loc="best" if cols.size < 500 else "upper left", framealpha=0.9)
    if one_lam:
        ax.set_xlabel("solution")
    else:
        _lam_axis(ax, place)
    ax.set_ylabel("coefficient")
    return ax


def plot_spectra(lams: Array, spectra: Sequence[Array], ax: Any) -> Any:
    """Plot each singular value against lam, and give the ranks along the top."""
    ax = _axes(ax)
    from matplotlib.collections import LineCollection

    order, ranks = np.argsort(lams, kind="stable"), np.array([s.size for s in spectra], int)
    curves = np.zeros((ranks.max(initial=1), lams.size))
    for curve, s in zip(curves.T, spectra, strict=True):
        curve[: s.size] = s
    lams, curves = lams[order], curves[:, order]
    rest = [np.column_stack([lams, curve]) for curve in curves[1:]]
    ax.add_collection(LineCollection(rest, colors="C0", linewidths=0.7, alpha=0.6))
    ax.plot(lams, curves[0], color="C0", **_dots(lams.size))
    ax.set_ylabel("singular value")
    if lams.size:
        _lam_axis(ax, lams)
        top, shown = ax.secondary_xaxis("top", xlabel="rank"), slice(0, None, lams.size // 12 + 1)
        top.set_xticks(lams[shown], ranks[order][shown])
        top.set_xticks([], minor=True)
    return ax


def plot_scores(
    lams: Array,
    mean: Array,
    se: Array,
    chosen: tuple[float, float],
    label: str,
    winner: str,
    rivals: Mapping[str, tuple[Array, Array]],
    ax: Any,
) -> Any:
    """Plot the mean score in a band of one standard error, and mark lam_min and lam_1se.

    After a search, `winner` names this curve, and `rivals` has the others' lams and means.
    """
    ax = _axes(ax)
    order = np.argsort(lams, kind="stable")
    lams, mean, se = lams[order], mean[order], se[order]
    name, marks = f"{winner} (best)" if winner else "score", [("lam_min", "C3", "--")]
    if not np.isnan(se).all():  # as it is for one split
        name = f"{name} ± se" if winner else "mean ± standard error"
        marks.append(("lam_1se", "C2", ":"))
        ax.fill_between(lams, mean - se, mean + se, color="C0", alpha=0.2, linewidth=0)
    ax.plot(lams, mean, color="C0", label=name, linewidth=2, zorder=2.5, **_dots(lams.size))
    for i, (name, (grid, scores)) in enumerate(rivals.items()):
        line: dict[str, Any] = {"color": "0.7", "label": None if i else f"{len(rivals)} others"}
        if len(rivals) <= len(_RIVAL_COLOURS):
            line = {"color": _RIVAL_COLOURS[i], "label": name}
        ax.plot(np.sort(grid), scores[np.argsort(grid)], linewidth=0.9, **line)
    for lam, (name, colour, style) in zip(chosen, marks, strict=False):
        # Unclipped, a line at either end of the grid shows on top of the frame.
        line = {"color": colour, "linestyle": style, "zorder": 3, "clip_on": False}
        ax.axvline(lam, label=f"{name} = {lam:.3g}", **line)
    _lam_axis(ax, np.concatenate([lams, *(grid for grid, _ in rivals.values())]))
    ax.set_ylabel(label)
    ax.legend()
    return ax
