"""Squared loss on several targets that share their columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import Array
from ._family import Family
from ._least_squares import SquaredRows, squared_rows
from ._on_design import squarable


class MultitaskFamily(Family):
    name = "multitask"
    targets = "numbers, of shape (m, K)"
    joint = of_residual = True

    def __init__(self, b: Any, weight: Array) -> None:
        b = checks.finite_array("b", b)
        if b.ndim != 2 or len(b) != weight.size or not b.shape[1]:
            raise ValueError(
                "b must have one row per row of A and one column per task, so shape "
                f"({weight.size}, K); got shape {b.shape}"
            )
        squarable(b.ravel())
        self.b, self.K = b, b.shape[1]

    def rows(self, b: Array, weight: Array) -> SquaredRows:
        return squared_rows(b.T.flatten(), np.tile(weight, b.shape[1]))

    def constant(self, loss: SquaredRows) -> Array:
        tasks = (np.split(part, self.b.shape[1]) for part in (loss.b, loss.curvature))
        return np.array([squared_rows(*task).best_constant() for task in zip(*tasks, strict=True)])

    @staticmethod
    def example(z: Array) -> Array:
        return np.column_stack([z, np.abs(z)])
