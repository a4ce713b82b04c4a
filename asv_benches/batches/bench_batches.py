"""asv: many targets, many jobs, checkpoints and mapped designs."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

import fbenumba as fb

from ..shared.quick import some
from .yardsticks import many_targets, peak_allocation, write_design


class ManyTargets:
    timeout = 300

    def setup(self) -> None:
        self.A, self.B, self.lams = many_targets()
        self.jobs = [{"b": b, "lam": lam} for b, lam in zip(self.B.T[:40], self.lams, strict=False)]
        self.folder = tempfile.TemporaryDirectory()
        self.time_resume()

    def teardown(self) -> None:
        self.folder.cleanup()

    def time_lasso_batch(self) -> None:
        fb.solve_lasso_batch(self.A, self.B, self.lams)

    def peakmem_lasso_batch(self) -> None:
        fb.solve_lasso_batch(self.A, self.B, self.lams)

    def time_jobs_on_threads(self) -> None:
        fb.solve_batch(fb.solve_lasso, self.jobs, A=self.A)

    def time_resume(self) -> None:
        fb.solve_batch(fb.solve_lasso, self.jobs, A=self.A, checkpoint=Path(self.folder.name, "db"))


class Mapped:
    params = (some(["C", "F"]), some(["float32", "float64"]))
    param_names = ("order", "dtype")
    timeout = 300

    def setup(self, order: str, dtype: str) -> None:
        self.folder = tempfile.TemporaryDirectory()
        file = Path(self.folder.name, "A.npy")
        self.b = write_design(file, 1000, 40_000, dtype, order)
        self.A = np.load(file, mmap_mode="r")
        self.lam = fb.lambda_max(self.A, self.b) / 4
        self.result = self._solve()

    def teardown(self, order: str, dtype: str) -> None:
        del self.A
        self.folder.cleanup()

    def _solve(self) -> fb.Result:
        return fb.solve_lasso(self.A, self.b, self.lam)

    def time_solve(self, order: str, dtype: str) -> None:
        self._solve()

    def track_passes(self, order: str, dtype: str) -> float:
        return self.result.counts.matvec + self.result.counts.rmatvec

    def track_allocation_over_size(self, order: str, dtype: str) -> float:
        return peak_allocation(self._solve) / self.A.nbytes
