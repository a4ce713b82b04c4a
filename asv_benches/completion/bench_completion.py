"""asv benchmarks of matrix completion."""

from __future__ import annotations

import fbenumba as fb

from ..shared.datasets import movielens_small
from ..shared.quick import some
from .yardsticks import largest_lam, planted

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
        fb.solve_matrix_completion(planted(30, 500), 1.0)  # compile

    def time_solve(self, case: str) -> None:
        fb.solve_matrix_completion(self.M, self.lam)

    def peakmem_solve(self, case: str) -> None:
        fb.solve_matrix_completion(self.M, self.lam)

    def track_prox_calls(self, case: str) -> float:
        return fb.solve_matrix_completion(self.M, self.lam).counts.prox
