"""A path or a cross-validation, as every solver is given it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..shared.problem import Matrix

FOLDS = 5


@dataclass(frozen=True)
class Job:
    """The loss is summed over rows. "group" is least squares with a penalty on `groups`.

    `b` is 0 or 1 for "logistic", a class from 0 for "multinomial", and (time, event) for "cox".
    `groups` labels the columns, ascending from 0, and `fold` the rows of a cross-validation.
    """

    loss: str
    A: Matrix
    b: np.ndarray
    lams: np.ndarray
    groups: np.ndarray | None = None
    offset: np.ndarray | None = None
    fold: np.ndarray | None = None

    @property
    def fit_intercept(self) -> bool:
        return self.loss != "cox"

    @cached_property
    def group_weights(self) -> np.ndarray:
        return np.sqrt(np.bincount(self.groups))

    @cached_property
    def splits(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [
            (np.flatnonzero(self.fold != k), np.flatnonzero(self.fold == k)) for k in range(FOLDS)
        ]

    def solve(self, **keywords: Any) -> Any:
        """Solve with fbenumba at its defaults, and return its `Path` or `CVResult`."""
        import fbenumba as fb

        keywords |= {"lams": self.lams, "fit_intercept": self.fit_intercept}
        if self.loss == "lasso":
            path = fb.lasso_path
        elif self.loss == "logistic":
            path = fb.logistic_path
        elif self.loss == "group":
            path = fb.group_lasso_path
            keywords |= {"groups": self.groups, "penalty_weight": self.group_weights}
        elif hasattr(fb, "glm_path"):
            path = fb.glm_path
            keywords |= {"loss": self.loss, "offset": self.offset}
            if self.loss == "cox":
                keywords["ties"] = "breslow"
        else:  # asv also runs older commits, and takes this as a skip
            raise NotImplementedError("this version has no glm_path")
        if self.fold is None:
            return path(self.A, self.b, **keywords)
        return fb.cross_validate(path, self.A, self.b, cv=self.splits, **keywords)
