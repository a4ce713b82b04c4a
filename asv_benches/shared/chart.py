"""The chart of a race."""

from __future__ import annotations

from pathlib import Path
from statistics import geometric_mean

from .command import REUSED


def draw_ratios(
    title: str,
    default: dict[str, float],
    single: dict[str, float],
    notes: dict[str, str],
    file: Path,
    reused: bool,
) -> None:
    """A bar and a note for each case, and a tick for one thread, in the format of the suffix."""
    import matplotlib
    from matplotlib.figure import Figure

    if not default:
        raise SystemExit("nothing to draw: no case has times for both fbenumba and a peer")
    names = list(default)
    figure = Figure(figsize=(8, 1.6 + 0.3 * len(names)), layout="constrained")
    ax = figure.subplots()

    # On a log axis that starts the bars at 1, a loss is as long as the same win, but leftwards.
    ax.barh(names, [r - 1 for r in default.values()], 0.65, left=1, label="default threads")
    both = [name for name in names if name in single]
    ax.plot([single[name] for name in both], both, "k|", ms=11, mew=1.5, label="one thread")
    for name, ratio in default.items():
        end = max(1, ratio, single.get(name, 1))
        text = f"{ratio:.1f}\N{MULTIPLICATION SIGN} {notes[name]}"
        ax.annotate(text, (end, name), (6, 0), textcoords="offset points", va="center", size=9)

    values = [1, *default.values(), *single.values()]
    ticks = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    ax.set_xlim(0.95 * min(values), max(values) * max(1.5, (max(values) / min(values)) ** 0.3))
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(axis="y", length=0)
    ax.set_xlabel("fastest peer's time / fbenumba's time")
    mean = geometric_mean(default.values())
    ax.set_title(f"{title}: geometric mean {mean:.1f}" + f"\n{REUSED}" * reused)
    if both:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    # Fixed ids and no date, so that the same record gives the same file.
    with matplotlib.rc_context({"svg.hashsalt": "fbenumba"}):
        figure.savefig(file, dpi=150, metadata={"Date": None})
