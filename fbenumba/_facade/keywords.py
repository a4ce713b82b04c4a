"""The keywords that the solvers share: their types, defaults and documentation, stated once."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, TypedDict, TypeVar

from .._base.caller import warn_caller
from .._base.nesting import outer
from .._run.result import ConvergenceWarning
from .._run.settings import MAX_ITER, Options, Settings
from ..losses._families import FAMILIES, KEYWORDS

F = TypeVar("F", bound=Callable[..., Any])


class ModelKeywords(TypedDict, total=False):
    fit_intercept: bool
    sample_weight: Any
    l2: float
    penalty_weight: Any
    positive: bool
    standardize: bool
    offset: Any
    bounds: Any
    l1_share: float
    categorical: Any


class RunKeywords(TypedDict, total=False):
    tol: float
    max_iter: int | None
    max_time: float | None
    method: str
    options: Options | None
    callback: Callable[[Any], Any] | None
    history: bool
    progress: bool | None
    n_jobs: int | None


class StartKeywords(RunKeywords, total=False):
    x0: Any


class FitKeywords(StartKeywords, total=False):
    relax: Any
    penalty: str
    concavity: Any


class Keywords(ModelKeywords, FitKeywords, total=False):
    pass


class PathKeywords(Keywords, total=False):
    lams: Any
    n_lams: int
    lam_min_ratio: float | None
    l1_ratio: Any
    max_nonzeros: int | None


class LossKeywords(ModelKeywords, total=False):
    """Only a type checker needs a loss's keywords to be listed here."""

    delta: float
    dispersion: float
    joint: bool
    power: float
    strata: Any
    ties: str


class GLMKeywords(LossKeywords, FitKeywords, total=False):
    pass


class GLMPathKeywords(LossKeywords, PathKeywords, total=False):
    pass


GRID = {"lams": None, "n_lams": 100, "lam_min_ratio": None, "l1_ratio": 1.0, "max_nonzeros": None}
MODEL: dict[str, Any] = {
    "fit_intercept": False,
    "sample_weight": None,
    "l2": 0.0,
    "penalty_weight": None,
    "positive": False,
    "standardize": False,
    "offset": None,
    "bounds": None,
    "l1_share": 0.0,
    "categorical": None,
}
LOSS = {name: keyword.default for name, keyword in KEYWORDS.items()}  # each belongs to one loss
RUN = dict(Settings.__init__.__kwdefaults__ or {})
START = {"x0": None}
SHRINKAGE: dict[str, Any] = {"relax": 1.0, "penalty": "l1", "concavity": None}
FIT = START | SHRINKAGE  # those of a regression

_DOCS = {
    "lams": ("array", "The lams, in any order; the path keeps that order."),
    "n_lams": ("int", "The size of the default grid, which is geometric from `lambda_max` down."),
    "lam_min_ratio": ("float", "Its last lam over its first: 0.01 if m < n, and otherwise 1e-4."),
    "l1_ratio": (
        "float",
        "Each point adds ``lam * (1 - l1_ratio) / l1_ratio`` to `l2`. 0 gives a ridge path, whose "
        "lams are added to `l2`. `cross_validate` also searches a list.",
    ),
    "max_nonzeros": (
        "int",
        "The path ends before the first lam, going down, with more penalised non-zeros than this.",
    ),
    "relax": (
        "float",
        "Below 1, solve again on the solution's support with this share of `lam`; 0 is the refit "
        "without the lasso. `objective` and `gap` are the second problem's. `cross_validate` also "
        "searches a list.",
    ),
    "penalty": (
        "str",
        "'l1', or the concave 'mcp' or 'scad', on entries or on groups' norms. Those have no gap, "
        "and `converged` means that x solves the weighted lasso that has its own slopes.",
    ),
    "concavity": (
        "float",
        "Coefficients above ``concavity * lam / total weight`` are not shrunk: 3 for MCP, where it "
        "must be above 1, and 3.7 for SCAD, above 2. `cross_validate` also searches a list.",
    ),
    "fit_intercept": ("bool", "Whether to fit an unpenalised intercept. A sparse A stays sparse."),
    "sample_weight": ("array, shape (m,)", "Multiplies each row's loss: 2 equals the row twice."),
    "l2": ("float", "Adds ``l2/2 * ||x||**2`` (elastic net)."),
    "penalty_weight": (
        "array, one per column or group, or mapping by column name",
        "Multiplies its `lam` and `l2` terms, as given. 0 leaves it unpenalised; inf excludes it.",
    ),
    "positive": ("bool", "Whether to constrain x >= 0."),
    "standardize": (
        "bool",
        "Whether to penalise each coefficient times its column's weighted standard deviation. x "
        "stays in your units.",
    ),
    "offset": ("array", "Added to the predictor Ax, and of its shape: log exposure, say."),
    "bounds": (
        "(lower, upper), or mapping from column names to such pairs",
        "Limits on x: numbers or one per column, with lower <= 0 <= upper. Not with groups.",
    ),
    "l1_share": (
        "float",
        "With groups, this share of `lam` goes to the entries' l1 norm (sparse group lasso).",
    ),
    "categorical": (
        "'auto' or list of column names",
        "The columns of a frame that get one 0/1 variable for each level, named like "
        "``fuel[diesel]``. 'auto' takes those that hold categories or text.",
    ),
    **{name: (keyword.type, keyword.text) for name, keyword in KEYWORDS.items()},
    "tol": (
        "float",
        "Stop at ``gap <= tol * abs(objective)``. Without a gap, stop when the residual is "
        "`tol` times the problem's own scale.",
    ),
    "max_iter": ("int", f"A limit on iterations; None is {MAX_ITER:,}."),
    "max_time": (
        "float",
        "A limit in seconds. At a limit the best point comes back, with a `ConvergenceWarning`.",
    ),
    "x0": ("array or Result", "A warm start."),
    "method": (
        "str",
        "'auto', 'lbfgs', 'bfgs', 'newton', 'classical-lbfgs', 'classical-bfgs', 'fbs' or 'fista'.",
    ),
    "options": ("Options", "Settings for experts."),
    "callback": (
        "callable",
        "Called with a `Result` after each iteration, or each round of a working set. Returning "
        "True stops the run.",
    ),
    "history": ("bool", "Whether to fill ``result.history``."),
    "progress": (
        "bool",
        "Whether to show a bar. None shows one on a terminal or in a notebook, after two seconds.",
    ),
    "n_jobs": ("int", "Threads. None takes what CPU affinity and the thread variables allow."),
}
_TARGETS = "\n    ".join(f"For ``{name!r}``, {kind.targets}." for name, kind in FAMILIES.items())


def _entry(name: str, default: Any) -> str:
    kind, text = _DOCS[name]
    head = f"{name} : {kind}, " + ("optional" if default is None else f"default {default!r}")
    return "\n".join(
        [head, *textwrap.wrap(text, 92, initial_indent="    ", subsequent_indent="    ")]
    )


def takes(*families: Mapping[str, Any]) -> Callable[[F], F]:
    """Spell out a function's ``**keywords`` in its signature, and at ``{keywords}`` in its doc."""
    defaults = {name: value for family in families for name, value in family.items()}

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        kind = inspect.Parameter.KEYWORD_ONLY
        shared = [inspect.Parameter(name, kind, default=v) for name, v in defaults.items()]
        function.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
        entries = "\n".join(_entry(*item) for item in defaults.items())
        text = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = text.replace("{keywords}", entries).replace("{targets}", _TARGETS)
        return function

    return decorate


def sort(keywords: Mapping[str, Any], *families: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Deal keywords out to their families, with defaults filled in; refuse any other."""
    dealt = [dict(family) for family in families]
    for name, value in keywords.items():
        for family in dealt:
            if name in family:
                family[name] = value
                break
        else:
            known = ", ".join(name for family in families for name in family)
            raise TypeError(f"unexpected keyword argument {name!r}; the shared ones are {known}")
    return dealt


# The estimators put a subclass here, which scikit-learn's filters catch too.
convergence_warning: ContextVar[type[Warning]] = ContextVar(
    "fbenumba_convergence_warning", default=ConvergenceWarning
)


def warn(message: str | None, category: type[Warning] = ConvergenceWarning) -> None:
    """Issue a warning, if there is a message, at the first caller outside fbenumba."""
    if message is None:
        return
    if category is ConvergenceWarning and (loop := outer.get()):
        loop.complaints.append(message)
        return
    warn_caller(message, convergence_warning.get() if category is ConvergenceWarning else category)
