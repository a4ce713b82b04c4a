"""Any smooth f plus any convex g with a prox."""

from __future__ import annotations

import time
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.foreign import inherits, require_methods
from .._base.jit import Array
from .._composite.composite import Composite
from .._composite.gradient_check import wrong_gradient
from .._composite.pair import CustomPair, Pair
from .._composite.pair_quadratic import QuadraticPair
from .._composite.pair_rows import DesignPair
from .._regression.model import Start
from .._run.result import Result, Status
from .._run.run import Run
from .._run.settings import Settings
from ..losses._on_design import DesignLoss
from ..losses._quadratic import Quadratic
from ..penalties._custom import as_penalty
from .as_regression import as_regression
from .keywords import RUN, RunKeywords, sort, takes, warn

_CALLS = ("value", "gradient", "hessian_vector")
_SUSPECT = (Status.precision, Status.max_iter)  # how a wrong gradient ends a run


@takes(RUN)
def minimize(f: Any, g: Any, x0: Any, **keywords: Unpack[RunKeywords]) -> Result:
    """Minimise f(x) + g(x).

    Parameters
    ----------
    f : loss
        One of `fbenumba.losses`, or an object with ``value(x)``, ``gradient(x)`` and, optionally,
        ``hessian_vector(x, v)``. It need not be convex, and may be NaN outside its domain.
    g : penalty
        One of `fbenumba.penalties`, or a convex function with ``value(x)`` and ``prox(x, gamma)``.
    x0 : array or Result
        The start, of any shape; f and g see x in that shape. It need not be feasible, but f must
        be finite there or at the nearest feasible point.
    {keywords}

    Returns
    -------
    Result
        Its ``x`` has the shape of `x0`. Its ``gap`` is None unless both terms are built in and f is
        convex; ``converged`` then means stationary.
    """
    started = time.perf_counter()
    settings = Settings(**sort(keywords, RUN)[0])
    require_methods("f", f, "value(x)", "gradient(x)")
    penalty = as_penalty(g)
    x0, intercept = _start(x0)
    pair: Pair
    if inherits(f, DesignLoss, *_CALLS):
        _check_size(x0, f._design.shape[1], "A")
        if (regression := as_regression(f, penalty, x0.shape)) is not None:
            return regression.solve(Start(x0, intercept), settings, started)
        pair = DesignPair(f, penalty, x0, intercept, settings.rescale)
    elif inherits(f, Quadratic, *_CALLS):
        _check_size(x0, f._design.shape[1], "Q")
        pair = QuadraticPair(f, penalty, x0)
    else:
        pair = CustomPair(f, penalty, x0)
    return solve_pair(pair, settings, started)


def solve_pair(pair: Pair, settings: Settings, started: float) -> Result:
    """Run a pair to its end, and warn if that is called for."""
    with np.errstate(all="ignore"):  # points outside f's domain are tried, and then refused
        run = Run(composite := Composite(pair, settings), settings, started)
        result = run.solve()
        complaint = run.complaint()
        if isinstance(pair, CustomPair) and result.status in _SUSPECT:
            complaint = wrong_gradient(pair.new_f(), composite.x, result.counts) or complaint
    warn(complaint)
    return result


def _start(x0: Any) -> tuple[Array, float | None]:
    intercept = None
    if isinstance(x0, Result):
        x0, intercept = x0.x, float(checks.finite_array("x0.intercept", x0.intercept))
    x0 = checks.real_array("x0", x0)
    if not x0.size:
        raise ValueError(f"x0 must have at least one entry, got shape {x0.shape}")
    checks.require_memory(f"x0 with {x0.size} entries", 200.0 * x0.size, "use fewer variables")
    return checks.finite_array("x0", x0), intercept


def _check_size(x0: Array, n: int, matrix: str) -> None:
    if x0.size != n:
        raise ValueError(
            f"x0 must have one entry per column of {matrix}, so {n}; got shape {x0.shape}"
        )
