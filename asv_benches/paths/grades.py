"""Time each grade of curvature when it is forced, beside the cost model's own choice."""

from __future__ import annotations

import argparse
import math
import time
import warnings

from ..shared.problem import MissingDataError
from . import generated
from .cases import SETS, load
from .job import Job

GRADES = "CHOSEN", "BLOCK", "SWEEPS", "GRAM", "FACTOR"
PATIENCE = 1.5  # a forced grade is stopped after so many times the choice's time
ENOUGH = 0.3  # seconds, after which a grade is not timed again


def seconds(job: Job, grade: str, limit: float | None) -> float:
    """The least time of a few runs, or infinity if the limit strikes."""
    from fbenumba._core import costs

    costs.THRESHOLDS.grade, times = getattr(costs, grade), []
    try:
        while len(times) < 3 and sum(times) < ENOUGH:
            started = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                path = job.solve(max_time=limit)
            times.append(time.perf_counter() - started)
            if not getattr(path, "path", path).converged.all():
                return math.inf
    finally:
        costs.THRESHOLDS.grade = costs.CHOSEN
    return min(times)


def main() -> None:
    import fbenumba as fb

    sets = SETS | {"map": list(generated.CASES)}
    parser = argparse.ArgumentParser("python -m asv_benches.paths.grades", description=__doc__)
    parser.add_argument("filters", nargs="*", help="parts of case names")
    parser.add_argument("--set", choices=sets, default="main")
    args, worst = parser.parse_args(), 0.0
    fb.precompile()
    print(f"| Case | {' | '.join(GRADES).lower()} | Chosen / best |\n|---{'|---:' * 6}|")
    for case in sets[args.set]:
        if args.filters and not any(word in case for word in args.filters):
            continue
        try:
            job = load(case)
        except MissingDataError:
            continue
        times = [chosen := seconds(job, GRADES[0], None)]
        times += [seconds(job, grade, PATIENCE * chosen) for grade in GRADES[1:]]
        cells = [f"{1e3 * each:.3g}" if each < math.inf else "slower" for each in times]
        worst = max(worst, ratio := chosen / min(times))
        print(f"| {case} | {' | '.join(cells)} | {ratio:.2f} |", flush=True)
    print(f"\nTimes are in ms. The choice is at worst {worst:.2f} times as slow as the best grade.")


if __name__ == "__main__":
    main()
