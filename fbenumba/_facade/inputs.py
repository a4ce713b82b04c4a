"""From the arguments of a regression solver to a checked model and start."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks, frames, order
from .._base.groups import Groups
from .._base.jit import Array
from .._base.threads import serial_blas
from .._design import as_design, with_categories
from .._design.design import Design
from .._regression.free_basis import rebased
from .._regression.model import Model, Start
from .._regression.origin import recentred
from .._regression.shrinkage import shrinkage_of
from .._run.fitted import Fitted
from .._run.result import Result
from .._run.settings import Settings
from ..losses._families import FAMILIES
from ..losses._family import Family
from . import by_column
from .keywords import LOSS

TINY = 10_000  # entries of an A whose products are too short for BLAS to share among threads
_AS_IT_IS = contextlib.nullcontext()


def new_model(
    A: Any,
    b: Any,
    loss: str,
    groups: Any,
    threads: int = 1,
    labelled: tuple[Any, str, Any] | None = None,
    *,
    fit_intercept: Any,
    sample_weight: Any,
    l2: Any,
    penalty_weight: Any,
    positive: Any,
    standardize: Any,
    offset: Any,
    bounds: Any,
    l1_share: Any,
    categorical: Any,
    **own: Any,
) -> Model:
    """Check everything but A's entries, which the first pass checks. `groups` may be None.

    `own` has the keywords that only some losses take. If A and b are stand-ins, `labelled` has the
    user's A, and the name and value of the targets; the caller recentres once it has the real b.
    """
    design = (
        as_design(A, threads) if categorical is None else with_categories(A, categorical, threads)
    )
    m, n = design.shape
    weight = checks.sample_weight(sample_weight, m)
    weighted = sample_weight is not None and bool((weight != 1).any())
    kind = FAMILIES[checks.choice("loss", loss, FAMILIES)]
    partition = None if groups is None else by_column.partition_of(groups, design)
    A, target, given = labelled or (A, "b", b)
    if (
        type(A) is not np.ndarray
        or sample_weight is not None
        or offset is not None
        or kind.keywords
    ):
        by_row = {name: own.get(name) for name, it in kind.keywords.items() if it.by_row}
        order.check_rows(
            A=A, **{target: given}, sample_weight=sample_weight, offset=offset, **by_row
        )
        each = penalty_weight if groups is None or by_column.is_by_columns(groups) else None
        order.check_columns("A", A, groups=groups, penalty_weight=each)
    if penalty_weight is not None or partition is not None:
        if penalty_weight is not None and partition is not None and not isinstance(groups, str):
            order.check_group_weights(groups, penalty_weight)
        penalty_weight = by_column.unit_weights(penalty_weight, groups, partition, design)
    for name, value in own.items():
        if name not in kind.keywords and not (
            type(value) is type(LOSS[name]) and value == LOSS[name]
        ):
            owner = next(key for key, other in FAMILIES.items() if name in other.keywords)
            raise ValueError(f"{name} is for loss={owner!r}, not {loss!r}; leave it out")
    family = kind(b, weight, **{name: own[name] for name in kind.keywords if name in own})
    fit_intercept, K = checks.flag("fit_intercept", fit_intercept), family.K or 1
    if reason := family.refusal(weight, fit_intercept):
        raise ValueError(reason)
    if partition is not None or family.joint:
        columns, starts = partition or (np.arange(n), np.arange(n + 1))
        partition = Groups((K * columns[:, None] + np.arange(K)).ravel(), K * starts)
    elif penalty_weight is not None:
        penalty_weight = np.repeat(penalty_weight, K)
    tasks = frames.column_labels(b) if family.K and family.classes is None else None
    model = Model(
        design=design,
        family=family,
        sample_weight=weight,
        weighted=weighted,
        mass=float(weight.sum() if weighted else m),
        fit_intercept=fit_intercept,
        fitted=Fitted(
            loss,
            design.names,
            family.classes,
            offset is not None,
            family.K,
            tasks,
            variants=design.variants,
            levels=design.levels,
        ),
        groups=partition,
        penalty_weight=penalty_weight,
        l2=checks.number("l2", l2),
        l1_share=_l1_share(l1_share, partition),
        bounds=_bounds(A, bounds, checks.flag("positive", positive), design, K, partition),
        standardize=checks.flag("standardize", standardize),
        offset=None if offset is None else _offset(offset, m, family),
    )
    return rebased(model if labelled else recentred(model))


def _l1_share(value: Any, groups: Groups | None) -> float:
    share = checks.number("l1_share", value)
    if share > 1:
        raise ValueError(f"l1_share must be between 0 and 1, got {share}")
    if share and groups is None:
        raise ValueError("l1_share divides the penalty of a group; give groups, or leave it out")
    return share


def _bounds(
    A: Any, value: Any, positive: bool, design: Design, K: int, groups: Groups | None
) -> Array | None:
    """Return the lower and upper bound of each variable, or None if there is none."""
    if value is None and not positive:
        return None
    if value is not None and groups is not None:
        raise ValueError("bounds cannot be combined with groups or joined rows; positive=True can")
    if by_column.is_mapping(value):
        bounds = by_column.named_bounds(value, design)
    else:
        bounds = _paired_bounds(A, (None, None) if value is None else value, design)
    if positive:
        bounds[0] = 0.0
    return np.repeat(bounds, K, axis=1)


def _paired_bounds(A: Any, value: Any, design: Design) -> Array:
    if isinstance(value, str | set) or not hasattr(value, "__len__") or len(value) != 2:
        raise ValueError(
            "bounds must be a pair (lower, upper), of numbers or one per column, or a mapping from "
            "column names to pairs"
        )
    bounds = np.repeat([[-np.inf], [np.inf]], n := design.n, axis=1)
    for row, (given, rule) in enumerate(zip(value, ("at most", "at least"), strict=True)):
        if by_column.is_mapping(given):
            pairs = {key: (None, one) if row else (one, None) for key, one in given.items()}
            bounds[row] = by_column.named_bounds(pairs, design)[row]
        elif given is not None:
            order.check_columns("A", A, **{(name := f"bounds[{row}]"): given})
            given = checks.real_array(name, by_column.by_variable(name, given, design))
            if given.shape not in ((), (n,)):
                raise ValueError(
                    f"{name} must be a number or have one entry per column, so shape ({n},); "
                    f"got shape {given.shape}"
                )
            wrong = ~(given >= 0 if row else given <= 0)
            checks.refuse_where(name, wrong, given, f"must be {rule} 0")
            bounds[row] = given
    return bounds


def _offset(value: Any, m: int, family: Family) -> Array:
    """Return the offset with one row for each output."""
    if family.K is None:
        return checks.vector("offset", value, m, "row of A")[None]
    offset = checks.finite_array("offset", value)
    if offset.shape != (m, family.K):
        raise ValueError(f"offset must have the shape of z, so {(m, family.K)}; got {offset.shape}")
    return np.array(offset.T, order="C")


def with_shrinkage(model: Model, keywords: Mapping[str, Any], settings: Settings) -> Model:
    """Return the model under the keywords `relax`, `penalty` and `concavity`."""
    shrinkage = shrinkage_of(keywords["relax"], keywords["penalty"], keywords["concavity"])
    if shrinkage is None:
        return model
    concave = shrinkage.concavity is not None
    what = f"penalty={shrinkage.penalty!r}" if concave else "relax"
    if settings.method != "auto":
        raise ValueError(f"{what} needs method='auto', not {settings.method!r}; leave method out")
    if concave and model.l1_share:
        raise ValueError(f"{what} is on the groups' norms alone; leave l1_share out")
    return dataclasses.replace(model, shrinkage=shrinkage)


def required(groups: Any) -> Any:
    """Refuse None where it would silently mean the lasso."""
    if groups is None:
        raise TypeError(
            "groups is None; give 'columns', a block size, one label per column, or index lists"
        )
    return groups


def new_start(x0: Any, model: Model) -> Start | None:
    """Check a warm start."""
    if x0 is None:
        return None
    x, intercept = (x0.x, x0.intercept) if isinstance(x0, Result | Start) else (x0, None)
    n, K = model.design.shape[1], model.family.K
    if intercept is not None and not np.isfinite(intercept).all():
        raise ValueError(f"x0.intercept is {intercept}, but x0 {checks.FINITE}")
    if K is None:
        return Start(checks.vector("x0", x, n, "column of A"), intercept)
    if (x := checks.finite_array("x0", x)).shape != (n, K):
        raise ValueError(f"x0 must have the shape of x, so {(n, K)}; got shape {x.shape}")
    return Start(x.ravel(), intercept)


def own_threads(design: Design) -> contextlib.AbstractContextManager[None]:
    """Keep BLAS out of the way of our threads, and its threads out of our small factorisations."""
    return serial_blas() if design.has_columns and design.entries > TINY else _AS_IT_IS
