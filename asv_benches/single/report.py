"""Turns the record of a race into ratios and a Markdown table."""

from __future__ import annotations

from statistics import geometric_mean
from typing import Any, NamedTuple

from ..shared.command import REUSED, milliseconds, skipped_lines
from .solvers import OURS, OURS_ONE_THREAD, PEERS

HEADER = (
    "| Case | Fastest peer | Its ms | Our ms | Ratio | Our ms, 1 thread | Ratio, 1 thread |",
    "|---|---|---:|---:|---:|---:|---:|",
)
LABELS = {OURS.name: "Default threads", OURS_ONE_THREAD.name: "One thread"}


class Fastest(NamedTuple):
    name: str
    ms: float


def fastest_peer(case: dict[str, Any]) -> Fastest | None:
    times = case["times"]
    timed = [Fastest(peer.name, times[peer.name]["ms"]) for peer in PEERS if peer.name in times]
    return min(timed, key=lambda peer: peer.ms, default=None)


def ratios(record: dict[str, Any], solver: str) -> dict[str, float]:
    """The fastest peer's time over the solver's, for each case that has both."""
    return {
        name: peer.ms / case["times"][solver]["ms"]
        for name, case in record["cases"].items()
        if (peer := fastest_peer(case)) and solver in case["times"]
    }


def table_row(name: str, case: dict[str, Any]) -> str:
    peer = fastest_peer(case)
    cells = [name, peer.name, milliseconds(peer.ms)] if peer else [name, "none", "-"]
    for solver in LABELS:
        ours = case["times"].get(solver)
        cells.append(
            milliseconds(ours["ms"])
            if ours
            else "unavailable"
            if solver in case["untimed"]
            else "-"
        )
        cells.append(f"{peer.ms / ours['ms']:.2f}" if ours and peer else "-")
    return f"| {' | '.join(cells)} |"


def markdown(record: dict[str, Any]) -> str:
    lines = [f"**{REUSED}**", ""] if record["reused"] else []
    lines += [*HEADER, *(table_row(name, case) for name, case in record["cases"].items()), ""]
    for solver, label in LABELS.items():
        if found := ratios(record, solver):
            worst = min(found, key=found.__getitem__)
            lines.append(
                f"- {label}: geometric mean {geometric_mean(found.values()):.2f} over "
                f"{len(found)} of {len(record['cases'])} cases, worst {found[worst]:.2f} ({worst})."
            )
    return "\n".join(lines + skipped_lines(record["skipped"]))
