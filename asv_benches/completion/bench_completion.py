"""asv benchmarks of matrix completion."""

from __future__ import annotations

import time

import fbenumba as fb

from ..shared.datasets import movielens_small
from ..shared.quick import some
from .yardsticks import RANK_MAX, RATINGS_LAM, largest_lam, planted, soft_impute, warm_up

_CASES = {
    "movielens_small": (movielens_small, 0.3),
    "planted-3000": (lambda: planted(3000, 450_000), 0.05),
}


class Completion:
    params = some(_CASES, "planted-3000")
    param_names = ["case"]
    timeout = 300

    def setup(self, case: str) -> None:
        data, ratio = _CASES[case]
        self.M = data()
        self.lam = ratio * largest_lam(self.M)
        warm_up()

    def time_solve(self, case: str) -> None:
        fb.solve_matrix_completion(self.M, self.lam)

    def time_path_with_effects(self, case: str) -> None:
        fb.matrix_completion_path(self.M, effects=5.0, n_lams=4, lam_min_ratio=0.5)

    def peakmem_solve(self, case: str) -> None:
        fb.solve_matrix_completion(self.M, self.lam)

    def track_prox_calls(self, case: str) -> float:
        return fb.solve_matrix_completion(self.M, self.lam).counts.prox


class AgainstSoftImpute:
    timeout = 600

    def setup(self) -> None:
        self.M = movielens_small()
        if (theirs := soft_impute(self.M, RATINGS_LAM, RANK_MAX)) is None:
            raise NotImplementedError("skipped: no R with softImpute")
        self.theirs = theirs[0]
        warm_up()

    def track_speed_ratio(self) -> float:
        started = time.perf_counter()
        fb.solve_matrix_completion(self.M, RATINGS_LAM)
        return self.theirs / (time.perf_counter() - started)
