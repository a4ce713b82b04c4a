"""Turns the record of the race into ratios, Markdown and a chart."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

from ..shared.chart import draw_ratios
from ..shared.command import REUSED, milliseconds, skipped_lines
from .cases import SETS
from .entrants import DEFAULT_PEERS, OURS, OURS_ONE_THREAD, TIGHT_PEERS, Entrant

Entries = dict[str, dict[str, Any]]
Contests = dict[str, tuple[Entrant, list[Entrant]]]

# Each ratio's heading, with our entrant and the peers that it is set against.
CONTESTS = {
    "Ratio": (OURS, DEFAULT_PEERS),
    "Ratio, tightened": (OURS, TIGHT_PEERS),
    "Ratio, 1 thread": (OURS_ONE_THREAD, DEFAULT_PEERS),
}
# What the judge's own sums may be off by, relative.
ROUNDING = 1e-11
# Loose fits move a held-out loss by a percent or so; other folds or lams would move it by more.
SCORE_AGREEMENT = 0.05


class Ratio(NamedTuple):
    """The fastest peer's time over ours. It is a lower bound if that peer was stopped."""

    value: float
    peer: str
    at_least: bool

    def __str__(self) -> str:
        return f"{'over ' * self.at_least}{self.value:.2f}"


def ratio(
    entries: Entries, ours: Entrant = OURS, peers: list[Entrant] = DEFAULT_PEERS
) -> Ratio | None:
    times = [
        (entry[key], key == "over_ms", peer.name)
        for peer in peers
        for key in ("ms", "over_ms")
        if key in (entry := entries.get(peer.name, {}))
    ]
    if not times or "ms" not in entries.get(ours.name, {}):
        return None
    ms, stopped, peer = min(times)
    return Ratio(ms / entries[ours.name]["ms"], peer, stopped)


def ratios(
    cases: dict[str, Entries], ours: Entrant = OURS, peers: list[Entrant] = DEFAULT_PEERS
) -> dict[str, Ratio]:
    found = {name: ratio(entries, ours, peers) for name, entries in cases.items()}
    return {name: value for name, value in found.items() if value}


def reuse_peers(record: dict[str, Any], earlier: dict[str, Any]) -> None:
    """Add the peers' entries of an earlier record, and mark this one."""
    record["reused"] = True
    record["versions"] = earlier["versions"] | record["versions"]
    for case, entries in record["cases"].items():
        if case not in earlier["cases"]:
            record["skipped"][f"the peers on {case}"] = "not in the earlier record"
        saved = earlier["cases"].get(case, {})
        entries |= {name: saved[name] for name in saved if not name.startswith(OURS.package)}


def excess(entries: Entries, solver: str) -> float:
    """How far a solver is above the lowest objective that any reached, relative, at worst."""
    own = np.array(entries[solver]["objectives"], dtype=float)
    worst = float(np.fmax.reduce(own / _lowest(entries) - 1))
    return 0.0 if worst < ROUNDING else worst


def doubts(entries: Entries) -> list[str]:
    """Whatever makes a case's figures less than they seem."""
    found = []
    reference = entries.get(OURS.name, {}).get("scores")
    for solver, entry in entries.items():
        if "error" in entry:
            found.append(f"{solver} failed ({entry['error']})")
        if "ms" not in entry:
            continue
        if "bounds" in entry and np.any(entry["bounds"] > _lowest(entries) * (1 + ROUNDING)):
            found.append(f"THE GAP OF {solver} IS FALSE: an objective lies below its bound")
        values, scores = entry["objectives"], entry["scores"]
        if (answered := len(scores) if scores else len(values) - values.count(None)) < len(values):
            found.append(f"{solver} gave up after {answered} of {len(values)} lams")
        elif scores and reference:
            apart = np.abs(np.divide(scores, reference) - 1).max()
            if apart > SCORE_AGREEMENT:
                found.append(f"the held-out losses of {solver} differ from ours by {apart:.0%}")
    return found


def progress(entries: Entries, peers: list[Entrant] = DEFAULT_PEERS) -> str:
    cells = [f"{solver} {_cell(entries, solver)}" for solver in entries]
    return "; ".join(cells + [f"ratio {found}" for found in [ratio(entries, OURS, peers)] if found])


def markdown(
    record: dict[str, Any], sets: Iterable[list[str]] = SETS.values(), contests: Contests = CONTESTS
) -> str:
    lines = [f"**{REUSED}**", ""] if record["reused"] else []
    for names in sets:
        if cases := {name: record["cases"][name] for name in names if name in record["cases"]}:
            lines += [*_table(cases, contests), ""]
            if summary := _summary(cases, contests):
                lines += [*summary, ""]
    lines.append("Times are in ms, with the worst excess over the lowest objective in brackets.")
    lines += [
        "",
        *(f"- {n}: {d}." for n, entries in record["cases"].items() for d in doubts(entries)),
    ]
    return "\n".join(lines + skipped_lines(record["skipped"])).strip()


def draw(record: dict[str, Any], file: Path, contests: Contests = CONTESTS) -> None:
    cases = record["cases"]
    default, single = (ratios(cases, *contests[name]) for name in ("Ratio", "Ratio, 1 thread"))
    notes = {
        name: f"{r.peer}, stopped"
        if r.at_least
        else f"{r.peer} ({excess(cases[name], r.peer):.0e})"
        for name, r in default.items()
    }
    values = [{name: r.value for name, r in found.items()} for found in (default, single)]
    draw_ratios(
        "Speed-up over peers' defaults (their excess)", *values, notes, file, record["reused"]
    )


def _lowest(entries: Entries) -> np.ndarray:
    values = [entry["objectives"] for entry in entries.values() if "objectives" in entry]
    return np.fmin.reduce(np.array(values, dtype=float))


def _cell(entries: Entries, solver: str) -> str:
    entry = entries.get(solver, {})
    if "ms" in entry:
        return f"{milliseconds(entry['ms'])} ({excess(entries, solver):.0e})".replace("0e+00", "0")
    if "over_ms" in entry:
        return f"over {entry['over_ms'] / 1e3:.3g} s"
    return "failed" if entry else ""


def _table(cases: dict[str, Entries], contests: Contests) -> list[str]:
    peers = dict.fromkeys(peer for _, field in contests.values() for peer in field)
    everyone = [entrant.name for entrant in (*peers, OURS, OURS_ONE_THREAD)]
    solvers = [name for name in everyone if any(name in entries for entries in cases.values())]
    columns = {title: found for title in contests if (found := ratios(cases, *contests[title]))}
    headings = ["Case", *solvers, "Our gap", "Converged", *columns]
    lines = [f"| {' | '.join(headings)} |", "|---" + "|---:" * (len(headings) - 1) + "|"]
    for name, entries in cases.items():
        ours = [entry for entry in entries.values() if "gap" in entry]
        cells = [name, *(_cell(entries, solver) for solver in solvers)]
        if ours:
            cells.append(f"{np.max([entry['gap'] for entry in ours]):.1e}")
            cells.append("yes" if all(entry["converged"] for entry in ours) else "NO")
        else:
            cells += ["", ""]
        cells += [str(found.get(name, "")) for found in columns.values()]
        lines.append(f"| {' | '.join(cells)} |")
    return lines


def _summary(cases: dict[str, Entries], contests: Contests) -> list[str]:
    lines = []
    for heading, contest in contests.items():
        if found := ratios(cases, *contest):
            worst = min(found, key=found.__getitem__)
            over = "over " * any(r.at_least for r in found.values())
            mean = geometric_mean(r.value for r in found.values())
            lines.append(
                f"- {heading}: geometric mean {over}{mean:.2f} on {len(found)} of {len(cases)} "
                f"cases, worst {found[worst]} ({worst})."
            )
    return lines
