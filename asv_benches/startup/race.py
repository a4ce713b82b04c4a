"""Race fresh processes: after an install, and from this checkout with an empty cache.

The unit is a fresh process that imports scikit-learn and fits a tiny lasso, so less is better.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..shared.command import log, machine, matching
from .scripts import SCRIPTS, wait, without_shipped_kernels

CHECKOUT = Path(__file__).parents[2]
STATES = "installed", "checkout"


def install(folder: Path) -> None:
    log(f"installing into {folder}, which compiles the kernels")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    subprocess.run([*pip, folder, CHECKOUT], check=True, stdout=sys.stderr)


def race(names: list[str], states: list[str], folder: Path) -> dict[str, Any]:
    """Run the scripts, and return a record that `json` can store."""
    if "installed" in states and not (folder / "fbenumba").exists():
        install(folder)
    variables = {
        "installed": {"PYTHONPATH": str(folder.absolute())},
        "checkout": {"PYTHONPATH": str(CHECKOUT)} | without_shipped_kernels(),
    }
    rows = []
    for state in states:
        for name in names:
            ours, unit = wait(name, variables[state])
            rows.append({"case": name, "state": state, "unit": unit, **ours._asdict()})
            log(_row(rows[-1]))
    return {"machine": machine(), "rows": rows}


def _row(row: dict[str, Any]) -> str:
    figures = (f"{x:.2f}" for x in (row["seconds"], row["unit"], row["seconds"] / row["unit"]))
    return f"| {row['case']} | {row['state']} | {' | '.join(figures)} | {len(row['compiled'])} |"


def markdown(record: dict[str, Any]) -> str:
    lines = [
        "| Case | From | Our s | scikit-learn's s | Units | Kernels compiled |",
        "|---|---|---:|---:|---:|---:|",
        *map(_row, record["rows"]),
        "",
    ]
    for row in record["rows"]:
        if row["state"] == "installed" and row["compiled"]:
            lines.append(f"- The install lacks, for {row['case']}: {', '.join(row['compiled'])}.")
    return "\n".join(lines).strip()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benches.startup.race", description=__doc__)
    add = parser.add_argument
    add("filters", nargs="*", metavar="FILTER", help="run the cases whose name holds any of these")
    add("--only", choices=STATES, help="run in one of the two states")
    add(
        "--installed",
        type=Path,
        metavar="DIR",
        help="use the package in this folder as it is; if there is none, install it there",
    )
    add("--json", type=Path, metavar="FILE", help="save the whole record")
    args = parser.parse_args()
    names = list(matching(parser, SCRIPTS, args.filters))
    with tempfile.TemporaryDirectory() as scratch:
        record = race(names, [args.only] if args.only else STATES, args.installed or Path(scratch))
    if args.json:
        args.json.write_text(json.dumps(record, indent=1) + "\n")
    print(markdown(record))


if __name__ == "__main__":
    main()
