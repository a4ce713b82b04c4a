"""Map generated paths beside glmnet, as a grid of its time over ours.

The rules are those of the race on paths. A cell is named by one word from each axis.
"""

from __future__ import annotations

import itertools
import json
import math
from pathlib import Path
from typing import Any

from ..shared.command import REUSED
from . import report
from .entrants import OURS, Entrant
from .generated import AXES, CASES
from .race import parser_for, race
from .timing import Limits

GLMNET = Entrant("glmnet")
# With a hundred cells, each gets fewer runs and less patience than a case of the race.
LIMITS = Limits(seconds=5.0, runs=2, enough=0.5)
ROWS = list(itertools.product(AXES["storage"], AXES["shape"]))
COLUMNS = list(itertools.product(AXES["loss"], AXES["columns"], AXES["support"]))
# The colours run from this many times slower to this many times faster.
COLOUR_RANGE = 16

Grid = dict[tuple[str, ...], dict[tuple[str, ...], report.Ratio]]


def choose(words: list[str]) -> list[str]:
    """The cases that have, on each axis that is mentioned, one of the words."""
    allowed = [set(axis) & set(words) or set(axis) for axis in AXES.values()]
    return [case for case in CASES if all(map(set.__contains__, allowed, _words(case)))]


def _words(case: str) -> list[str]:
    return case.replace(":", "-").split("-")[1:]


def _grid(record: dict[str, Any]) -> tuple[Grid, list[tuple[str, ...]]]:
    """The ratios by row and column, and the columns that have any."""
    grid: Grid = {row: {} for row in ROWS}
    for case, found in report.ratios(record["cases"]).items():
        loss, shape, storage, columns, support = _words(case)
        grid[storage, shape][loss, columns, support] = found
    columns = [column for column in COLUMNS if any(column in cells for cells in grid.values())]
    return {row: cells for row, cells in grid.items() if cells}, columns


def markdown(record: dict[str, Any]) -> str:
    grid, columns = _grid(record)
    lines = [report.markdown(record, [CASES])]
    if grid:
        lines += ["", f"| | {' | '.join(map(', '.join, columns))} |"]
        lines.append("|---" + "|---:" * len(columns) + "|")
    for row, cells in grid.items():
        lines.append(f"| {', '.join(row)} | {' | '.join(str(cells.get(c, '')) for c in columns)} |")
    return "\n".join(lines)


def draw(record: dict[str, Any], file: Path) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    grid, columns = _grid(record)
    if not grid:
        raise SystemExit("nothing to draw: no cell has times for both fbenumba and glmnet")
    size = max(6, 2 + 0.95 * len(columns)), 2 + 0.4 * len(grid)
    figure = Figure(figsize=size, layout="constrained")
    ax = figure.subplots()
    values = [[row[c].value if c in row else math.nan for c in columns] for row in grid.values()]
    ax.imshow(values, "RdBu", LogNorm(1 / COLOUR_RANGE, COLOUR_RANGE), aspect="auto")
    for i, row in enumerate(grid.values()):
        for column, found in row.items():
            dark = abs(math.log(found.value, COLOUR_RANGE)) > 0.6
            text = f"{'>' * found.at_least}{found.value:.{1 if found.value >= 1 else 2}f}"
            colour = "white" if dark else "black"
            ax.text(columns.index(column), i, text, ha="center", va="center", color=colour)
    ax.set_xticks(range(len(columns)), map("\n".join, columns), size=8)
    ax.set_yticks(range(len(grid)), map(", ".join, grid))
    ax.tick_params(length=0)
    ax.set_title("glmnet's time / fbenumba's time" + f"\n{REUSED}" * record["reused"], size=10)
    figure.savefig(file, dpi=150)


def main() -> None:
    axes = "; ".join(" ".join(words) for words in AXES.values())
    parser = parser_for(
        "asv_benches.paths.map", f"{__doc__} Filters are such words: {axes}.", LIMITS
    )
    args = parser.parse_args()
    if unknown := set(args.filters).difference(*AXES.values()):
        parser.error(f"no cell has {' or '.join(sorted(unknown))}; the words are: {axes}")
    if not (record := args.show):
        entrants = [OURS] if args.ours_only or args.reuse else [GLMNET, OURS]
        limits = LIMITS._replace(seconds=args.limit, runs=args.runs)
        record = race(choose(args.filters), entrants, args.peer_python, args.rscript, limits)
        if args.reuse:
            report.reuse_peers(record, args.reuse)
    if args.json:
        args.json.write_text(json.dumps(record) + "\n")
    print(markdown(record))
    if args.chart:
        draw(record, args.chart)


if __name__ == "__main__":
    main()
