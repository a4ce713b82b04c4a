"""Certified sparse regression and composite minimisation on the forward-backward envelope."""

import importlib as _importlib
import types as _types

from . import _released, losses, penalties  # noqa: F401
from ._batches.batch import solve_batch
from ._batches.lasso_batch import solve_lasso_batch
from ._batches.saved import load, save
from ._completion.result import CompletionResult
from ._facade.completion import solve_matrix_completion
from ._facade.designs import hstack, open_bed
from ._facade.image import restore_image
from ._facade.minimize import minimize
from ._facade.precompile import precompile
from ._facade.regression import (
    lambda_max,
    solve_glm,
    solve_group_lasso,
    solve_lasso,
    solve_logistic,
)
from ._run.result import ConvergenceWarning, Result, Status
from ._run.settings import Options
from ._selection.completion_path import CompletionPath
from ._selection.completions import matrix_completion_path
from ._selection.cross_validation import cross_validate
from ._selection.cv_result import CVResult
from ._selection.path import Path
from ._selection.paths import glm_path, group_lasso_path, lasso_path, logistic_path

__all__ = [
    "CVResult",
    "CompletionPath",
    "CompletionResult",
    "ConvergenceWarning",
    "Options",
    "Result",
    "Status",
    "Path",
    "cross_validate",
    "glm_path",
    "group_lasso_path",
    "hstack",
    "lambda_max",
    "lasso_path",
    "load",
    "logistic_path",
    "losses",
    "matrix_completion_path",
    "minimize",
    "open_bed",
    "penalties",
    "precompile",
    "restore_image",
    "save",
    "solve_batch",
    "solve_glm",
    "solve_group_lasso",
    "solve_lasso",
    "solve_lasso_batch",
    "solve_logistic",
    "solve_matrix_completion",
]

# Pickles name a class by its module, and the private ones may move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__


def __getattr__(name: str) -> _types.ModuleType:
    if name == "estimators":  # on demand, since it needs scikit-learn
        return _importlib.import_module(".estimators", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
