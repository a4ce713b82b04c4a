"""What ten folds and the refit cost, in paths: ``python -m asv_benches.paths.cross_validation``."""

from __future__ import annotations

import argparse
import timeit
from functools import partial

from ..shared import datasets
from ..shared.problem import MissingDataError

# The last lam of each grid over its first.
RATIOS = {"leukemia": 0.01, "wide": 0.01, "tall": 0.001, "news20": 0.02}


def main() -> None:
    import fbenumba as fb

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=list(RATIOS), help=", ".join(RATIOS))
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    arguments = parser.parse_args()
    print(
        "| Data | Threads | Path (s) | Ten folds and the refit (s) | In paths |\n"
        + "|---" * 5
        + "|"
    )
    for name in arguments.data:
        try:
            A, b = getattr(datasets, name)()
        except MissingDataError as error:
            print(f"| {name} | skipped: {error} | | | |")
            continue
        # Interleaved, since some sets are sorted by their target.
        rows = list(range(len(b)))
        folds = [([i for i in rows if i % 10 != k], rows[k::10]) for k in range(10)]
        fb.cross_validate(fb.lasso_path, A, b, cv=2, n_lams=3, lam_min_ratio=0.3)  # compiles
        for threads in arguments.threads:
            keywords = {"lam_min_ratio": RATIOS[name], "n_jobs": threads, "progress": False}
            path = partial(fb.lasso_path, A, b, **keywords)
            validate = partial(fb.cross_validate, fb.lasso_path, A, b, cv=folds, **keywords)
            one = min(timeit.repeat(path, number=1, repeat=2))
            whole = min(timeit.repeat(validate, number=1, repeat=3 if one < 0.1 else 1))
            print(
                f"| {name} | {threads} | {one:.3g} | {whole:.3g} | {whole / one:.1f} |", flush=True
            )


if __name__ == "__main__":
    main()
