"""From the arguments of a regression solver to a checked model and start."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from .._base import checks, frames, order
from .._base.groups import as_groups
from .._base.threads import serial_blas
from .._design import as_design
from .._design.design import Design
from .._regression.model import Model
from .._regression.regression import Start
from .._run.fitted import Fitted
from .._run.result import Result
from ..losses._least_squares import squared_rows
from ..losses._logistic import logistic_rows
from ..losses._on_design import real_targets, signs

LOSSES: dict[str, Any] = {
    "squared": (real_targets, squared_rows),
    "logistic": (signs, logistic_rows),
}


def new_model(
    A: Any,
    b: Any,
    loss: str,
    groups: Any,
    threads: int = 1,
    *,
    fit_intercept: Any,
    sample_weight: Any,
    l2: Any,
    penalty_weight: Any,
    positive: Any,
) -> Model:
    """Check everything but A's entries, which the first pass checks. `groups` may be None."""
    design = as_design(A, threads)
    m, n = design.shape
    weight = checks.sample_weight(sample_weight, m)
    weighted = sample_weight is not None and bool((weight != 1).any())
    targets, rows = LOSSES[checks.choice("loss", loss, LOSSES)]
    partition = None if groups is None else as_groups(groups, n)
    if type(A) is not np.ndarray or sample_weight is not None:
        order.check_rows(A=A, b=b, sample_weight=sample_weight)
        by_column = penalty_weight if groups is None else None
        order.check_columns("A", A, groups=groups, penalty_weight=by_column)
    if penalty_weight is not None:
        if partition is not None:
            order.check_group_weights(groups, penalty_weight)
        size, of = (n, "column") if partition is None else (partition.size, "group")
        penalty_weight = checks.weights("penalty_weight", penalty_weight, size, of, infinite=True)
    coded = targets(b, weight)
    classes = (
        frames.values(b).ravel()[[coded.argmin(), coded.argmax()]] if loss == "logistic" else None
    )
    return Model(
        design=design,
        rows=rows,
        b=coded,
        sample_weight=weight,
        weighted=weighted,
        mass=float(weight.sum() if weighted else m),
        groups=partition,
        penalty_weight=penalty_weight,
        l2=checks.number("l2", l2),
        positive=checks.flag("positive", positive),
        fit_intercept=checks.flag("fit_intercept", fit_intercept),
        fitted=Fitted(loss, design.names, classes),
    )


def required(groups: Any) -> Any:
    """Refuse None where it would silently mean the lasso."""
    if groups is None:
        raise TypeError("groups is None; give a block size, one label per column, or index lists")
    return groups


def new_start(x0: Any, n: int) -> Start | None:
    """Check a warm start."""
    if x0 is None:
        return None
    x, intercept = (x0.x, x0.intercept) if isinstance(x0, Result | Start) else (x0, None)
    if intercept is not None and not np.isfinite(intercept):
        raise ValueError(f"x0.intercept is {intercept}, but x0 {checks.FINITE}")
    return Start(checks.vector("x0", x, n, "column of A"), intercept)


def own_threads(design: Design) -> contextlib.AbstractContextManager[None]:
    """Keep BLAS out of the way of our threads, unless A is too small for it to start any."""
    small = design.entries < 20_000
    return contextlib.nullcontext() if small or not design.has_columns else serial_blas()
