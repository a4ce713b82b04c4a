"""The pairs of `minimize` that the regression engine can take."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._regression.model import Model, Start
from .._regression.origin import recentred
from .._run.fitted import Fitted
from .._run.result import Result
from .._run.settings import Settings
from ..losses._on_design import DesignLoss, OwnFamily
from ..penalties import L1, Box, GroupL2, SparseGroup
from ..penalties._penalty import Penalty, Shape
from .inputs import new_model
from .keywords import MODEL
from .regression import regress


class Regression(NamedTuple):
    """A model and its lam. For a `box` that excludes 0, x is measured from its nearest point."""

    model: Model
    lam: float
    box: Array | None = None

    def solve(self, start: Start, settings: Settings, started: float) -> Result:
        """Solve as the regression solvers do, working set and all."""
        box, shape = self.box, start.x.shape
        origin = 0.0 if box is None else np.clip(0.0, *box)

        def restored(result: Result) -> Result:
            x = result.x
            if box is not None:  # a sum may miss a bound by an ulp
                lower, upper = box
                inside = np.clip(x + origin, lower, upper)
                x = np.where(
                    x <= lower - origin, lower, np.where(x >= upper - origin, upper, inside)
                )
            return dataclasses.replace(result, x=x.reshape(shape), lam=None)

        if (callback := settings.callback) is not None:
            settings.callback = lambda result: callback(restored(result))
        x0 = start.x.ravel()
        warm = Start(x0 - origin, start.intercept) if x0.any() or start.intercept else None
        return restored(regress(recentred(self.model), self.lam, warm, settings, started))


def as_regression(loss: DesignLoss, penalty: Penalty, shape: Shape) -> Regression | None:
    """Return the pair as a regression, if it is one."""
    if not loss._convex:
        return None
    if isinstance(penalty, L1 | GroupL2):
        return Regression(_penalised(loss, penalty, shape), penalty._lam)
    if isinstance(penalty, Box):
        # In a box every column may be in use, and the engine would copy them all.
        design = loss._design
        if design.remote or (design.has_columns and not checks.fits(16.0 * design.entries)):
            return None
        return _in_box(loss, np.array(penalty._bounds(shape)))
    if isinstance(penalty, SparseGroup):
        penalty._term(shape)  # which checks the weights' shapes
        l1, group = penalty._l1, penalty._group
        # The engine's ℓ₁ norm has one weight for all, and skips the unpenalised groups.
        weight = float(l1._weights.max())
        if (
            (l1._weights == weight).all()
            and weight < np.inf
            and group._lam
            and group._weights.all()
        ):
            lam = weight * l1._lam + group._lam
            share = weight * l1._lam / lam
            if share < 0.999:  # else 1 − share would lose the groups' digits
                return Regression(_penalised(loss, group, shape, l1_share=share), lam)
    return None


def _model(loss: DesignLoss, groups: Any = None, **given: Any) -> Model:
    given |= {"fit_intercept": loss._fit_intercept, "sample_weight": loss._weight}
    A, b = loss._design, loss._b
    model = new_model(A, b, "squared", groups, 1, (A, "b", b), **(MODEL | given))
    family = OwnFamily(loss._b, loss._weight, loss)
    return dataclasses.replace(
        model,
        family=family,
        fitted=Fitted(names=loss._design.names, variants=loss._design.variants),
    )


def _penalised(loss: DesignLoss, penalty: L1 | GroupL2, shape: Shape, **given: Any) -> Model:
    weights = penalty._unit_weights(shape)
    groups = penalty._groups if isinstance(penalty, GroupL2) else None
    return _model(loss, groups, penalty_weight=weights if (weights != 1).any() else None, **given)


def _in_box(loss: DesignLoss, box: Array) -> Regression:
    model, origin = _model(loss), np.clip(0.0, *box)
    if not np.isfinite(box).any():
        return Regression(model, 0.0)
    model = dataclasses.replace(model, bounds=box - origin, box_only=True)
    if not (cols := np.flatnonzero(origin)).size:
        return Regression(model, 0.0)
    offset = loss._design.matvec(cols, origin[cols], 1)[None]
    reach = np.abs(origin[cols]) @ np.sqrt(loss._design.moments(cols, loss._weight, False)[1])
    model = dataclasses.replace(model, offset=offset, offset_reach=float(reach))
    return Regression(model, 0.0, box)
