"""What another storage, model or size costs us, over the plain case."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..shared.command import log, milliseconds, skipped_lines
from ..shared.measure import best_ms, traced
from .cases import load
from .job import Job

GROWTH = 10
# A grown design may hold this many numbers: 1 GB.
MAX_ENTRIES = 125_000_000
ENOUGH_SECONDS = 4.0


class Variant(NamedTuple):
    """A changed job, with further keywords, and the conversion that would undo the change."""

    job: Job
    keywords: dict[str, Any] = {}
    undo: Callable[[], Any] | None = None


def _unscaled(case: str, job: Job) -> Variant | None:
    return None if sparse.issparse(job.A) else Variant(load(case, standardise=False))


def _c_order(case: str, job: Job) -> Variant | None:
    if sparse.issparse(job.A):
        return None
    A = np.ascontiguousarray(job.A)
    return Variant(replace(job, A=A), undo=partial(np.asfortranarray, A))


def _csr(case: str, job: Job) -> Variant | None:
    if not sparse.issparse(job.A):
        return None
    A = job.A.tocsr()
    return Variant(replace(job, A=A), undo=A.tocsc)


def _float32(case: str, job: Job) -> Variant:
    A = job.A.astype(np.float32)
    return Variant(replace(job, A=A), undo=partial(A.astype, np.float64))


def _weights(case: str, job: Job) -> Variant:
    return Variant(job, {"sample_weight": np.random.default_rng(0).uniform(0.5, 1.5, len(job.b))})


def _elastic_net(case: str, job: Job) -> Variant:
    return Variant(job, {"l1_ratio": 0.5})


def _more_rows(case: str, job: Job) -> Variant | None:
    """Each row ten times, in the same fold, at ten times the lams: the solutions are the same."""
    if GROWTH * job.A.size > MAX_ENTRIES:
        return None
    rows = np.tile(np.arange(len(job.b)), GROWTH)
    A = job.A[rows] if sparse.issparse(job.A) else job.A.T.take(rows, axis=1).T
    by_row = {"b": job.b, "offset": job.offset, "fold": job.fold}
    grown = {name: values[rows] for name, values in by_row.items() if values is not None}
    return Variant(replace(job, A=A, lams=GROWTH * job.lams, **grown))


def _more_columns(case: str, job: Job) -> Variant | None:
    """Nine shrunken copies of each column. None can enter, so the solutions are the same."""
    if GROWTH * job.A.size > MAX_ENTRIES:
        return None
    copies = [scale * job.A for scale in (1.0, *np.linspace(0.5, 0.1, GROWTH - 1))]
    if sparse.issparse(job.A):
        A = sparse.hstack(copies, format="csc")
    else:
        A = np.asfortranarray(np.hstack(copies))
    groups = job.groups
    if groups is not None:
        groups = np.concatenate([groups + k * (groups[-1] + 1) for k in range(GROWTH)])
    return Variant(replace(job, A=A, groups=groups))


VARIANTS = {
    "unscaled": _unscaled,
    "c-order": _c_order,
    "csr": _csr,
    "float32": _float32,
    "weights": _weights,
    "elastic-net": _elastic_net,
    "rows": _more_rows,
    "columns": _more_columns,
}


def compare(cases: list[str], variants: list[str], n_jobs: int | None) -> dict[str, Any]:
    """Time each variant in turns with its plain case, and return a record that `json` can store."""
    record: dict[str, Any] = {"variants": variants, "cases": {}, "skipped": {}}
    for case in cases:
        try:
            job = load(case)
            plain = partial(job.solve, n_jobs=n_jobs)
            plain()  # compiles
        except NotImplementedError as error:
            record["skipped"][case] = str(error)
            continue
        held = traced(plain)[1]
        entries = record["cases"][case] = {}
        for name in variants:
            if variant := VARIANTS[name](case, job):
                entries[name] = _measure(plain, variant, n_jobs) | {"plain_bytes": held}
                log(f"{case}, {name}: {_cell(name, entries[name])}")
    return record


def _measure(plain: Callable[[], Any], variant: Variant, n_jobs: int | None) -> dict[str, Any]:
    solve = partial(variant.job.solve, n_jobs=n_jobs, **variant.keywords)
    result = solve()  # compiles
    times = best_ms([plain, solve, *filter(None, [variant.undo])], ENOUGH_SECONDS)
    return dict(zip(("plain_ms", "ms", "conversion_ms"), times, strict=False)) | {
        "bytes": traced(solve)[1],
        "converged": bool(getattr(result, "path", result).converged.all()),
    }


def _cell(name: str, entry: dict[str, Any]) -> str:
    cell = f"{entry['ms'] / entry['plain_ms']:.2f}"
    if "conversion_ms" in entry:
        cell += f" (conversion {entry['conversion_ms'] / entry['plain_ms']:.2f})"
    if name in ("rows", "columns"):
        cell += f" (memory {entry['bytes'] / entry['plain_bytes']:.1f})"
    return cell if entry["converged"] else f"{cell}, NOT converged"


def markdown(record: dict[str, Any]) -> str:
    names = record["variants"]
    lines = [
        f"| Case | Plain, ms | {' | '.join(names)} |",
        "|---" + "|---:" * (len(names) + 1) + "|",
    ]
    for case, entries in record["cases"].items():
        plain = milliseconds(min(e["plain_ms"] for e in entries.values())) if entries else ""
        cells = [_cell(name, entries[name]) if name in entries else "" for name in names]
        lines.append(f"| {case} | {plain} | {' | '.join(cells)} |")
    lines += [
        "",
        "Each figure is over the plain case's. A blank variant does not apply, or would pass 1 GB.",
    ]
    return "\n".join(lines + skipped_lines(record["skipped"]))
