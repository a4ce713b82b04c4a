"""Race adelie on a path over a billion genotypes, from a PLINK file, and time its variations."""

from __future__ import annotations

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..shared.command import log, machine, matching, peer_python, program
from ..shared.problem import MissingDataError
from ..shared.processes import Reply, Worker
from .cohort import Size, write

LIMIT = 2 * 10**9  # bytes, for a file of 2.6 GB


class Case(NamedTuple):
    """An action of the worker, with its arguments. adelie runs the plain paths alone."""

    action: str
    arguments: dict[str, Any]
    size: Size = Size()
    raced: bool = False


def _paths(loss: str) -> dict[str, Case]:
    plain = {"loss": loss, "twist": ""}
    cases = {
        "plain": Case("ours", plain, raced=True),
        "missing": Case("ours", plain, Size(missing=0.02)),
    }
    for twist in ("standardize", "subset", "covariates", "int8"):
        cases[twist] = Case("ours", plain | {"twist": twist})
    return {f"{name}:{loss}": case for name, case in cases.items()}


CASES = _paths("squared") | _paths("logistic") | {"traits": Case("traits", {})}
CASES["beyond-memory"] = Case("capped", {"loss": "squared", "limit": LIMIT}, Size(times=30))


def _fresh(python: str, action: str, **arguments: Any) -> Reply:
    worker = Worker(action, [python, "-m", f"{__package__}.worker"])
    try:
        return worker.call(action, **arguments)
    finally:
        worker.stop()


def run(case: Case, folder: Path, peer: str | None, runs: int = 1) -> dict[str, Reply]:
    """Return the quickest of some runs of ours and, if it takes part, of adelie's."""
    stem = str(write(case.size, folder))
    raced = case.raced and peer and _fresh(peer, "version", package="adelie")["version"]
    if raced:
        _fresh(peer, "write_for_adelie", stem=stem)
    if case.arguments.get("twist") == "int8":
        _fresh(sys.executable, "write_bytes", stem=stem)
    replies: dict[str, list[Reply]] = {"ours": [], "adelie": []}
    for _ in range(runs):
        replies["ours"].append(
            ours := _fresh(sys.executable, case.action, stem=stem, **case.arguments)
        )
        if raced:
            problem = {"stem": stem, "loss": case.arguments["loss"], "lams": ours["lams"]}
            replies["adelie"].append(_fresh(peer, "theirs", **problem))
    return {who: min(some, key=lambda r: r["seconds"]) for who, some in replies.items() if some}


def _row(name: str, found: dict[str, Reply]) -> str:
    ours, notes = found["ours"], [] if found["ours"]["converged"] else ["NOT CERTIFIED"]
    if theirs := found.get("adelie"):
        excess = np.divide(theirs["objectives"], ours["objectives"]) - 1
        notes.append(
            f"{theirs['seconds'] / ours['seconds']:.1f}× adelie, with {theirs['seconds']:.1f} s "
            f"({theirs['cpu']:.1f} of CPU), {theirs['peak'] / 1e9:.2f} GB, and objectives from "
            f"{excess.min():.0e} to {excess.max():.0e} above ours"
        )
    if "passes" in ours:
        notes.append(f"the file is read {ours['passes']:.1f} times from disk")
    if "one_by_one" in ours:
        notes.append(f"{ours['one_by_one']:.1f} s one by one")
    figures = f"{ours['seconds']:.1f} | {ours['cpu']:.1f} | {ours['peak'] / 1e9:.2f}"
    return f"| {name} | {ours['nonzeros']} | {figures} | {'; '.join(notes)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}.race", description=__doc__)
    add = parser.add_argument
    add("filters", nargs="*", metavar="FILTER", help="run the cases whose name holds any of these")
    add("--peer-python", type=program, default=peer_python(), metavar="PATH", help="with adelie")
    add("--ours-only", action="store_true", help="run no peer")
    add("--runs", type=int, default=2, help="of which the quickest counts")
    add("--folder", type=Path, metavar="DIR", help="keep the generated files, up to 6 GB, here")
    add("--json", type=Path, metavar="FILE", help="save the whole record")
    args, found, load = parser.parse_args(), {}, os.getloadavg()[0]
    with tempfile.TemporaryDirectory() as scratch:
        (folder := (args.folder or Path(scratch)).absolute()).mkdir(parents=True, exist_ok=True)
        for name, case in matching(parser, CASES, args.filters).items():
            try:
                found[name] = run(
                    case, folder, None if args.ours_only else args.peer_python, args.runs
                )
            except MissingDataError as error:
                parser.error(str(error))
            log(_row(name, found[name]))
    if args.json:
        args.json.write_text(json.dumps({"machine": machine(), "cases": found}, indent=1) + "\n")
    print("| Case | Non-zeros | Seconds | CPU seconds | Peak GB | |\n|---|---:|---:|---:|---:|---|")
    print(*(_row(name, replies) for name, replies in found.items()), sep="\n")
    print(f"\nThe load was {load:.1f} before, and {os.getloadavg()[0]:.1f} after.")


if __name__ == "__main__":
    main()
