"""The point x = 0, where the first pass over A is made."""

from __future__ import annotations

import numpy as np

from .._base.jit import EPS
from .._design.design import Survey
from .model import Model
from .unpenalised import centred


class Origin:
    """The loss at x = 0 with the best intercept, and the dual point there.

    Attributes
    ----------
    zero
        The level below which an objective is zero to rounding.
    survey
        Set by `look`, or by a caller that has the products already.
    """

    survey: Survey

    def __init__(self, model: Model) -> None:
        self.model, loss = model, model.new_loss()
        self.intercept = loss.best_constant() if model.fit_intercept else 0.0
        self.z = np.empty(model.design.shape[0])
        self.z.fill(self.intercept)
        self.f = loss.evaluate(self.z)
        self.loss = loss
        self.theta = centred(loss.slope, loss.curvature) if model.fit_intercept else loss.slope
        self.zero = EPS * self.f + (4 * EPS * self.intercept) ** 2 * model.mass

    def look(self, threads: int) -> Origin:
        """Make the first pass, which also checks A's entries."""
        self.survey = self.model.design.survey(self.theta, threads)
        return self
