"""A fresh process's seconds over those of one that fits a tiny lasso with scikit-learn."""

from __future__ import annotations

from ..shared.quick import is_quick, some
from .scripts import RUNS, SCRIPTS, wait, without_shipped_kernels


class FreshProcess:
    params = some(SCRIPTS), some(["as installed", "compiling"])
    param_names = ["case", "kernels"]
    unit = "scikit-learn processes"

    def track_wait(self, case: str, kernels: str) -> float:
        variables = without_shipped_kernels() if kernels == "compiling" else {}
        ours, unit = wait(case, variables, 1 if is_quick() else RUNS)
        return ours.seconds / unit
