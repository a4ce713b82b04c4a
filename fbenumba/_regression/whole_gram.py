"""The Gram matrix of all columns, which the folds and the targets of least squares share."""

from __future__ import annotations

import math
import threading

import numpy as np

from .._base.jit import Array
from .._base.team import Workplace
from .._core.costs import THRESHOLDS
from .._core.curvature.gram import Columns, gram_by_bands
from .._core.problem import WholeGram
from ..losses._linear_model import INTERCEPT
from .model import Model


class SharedGram:
    """That of a model's whole data, given its columns' means and the sums of squares about them."""

    def __init__(self, model: Model, mean: Array, energy: Array) -> None:
        first = int(model.fit_intercept)
        self._model, self._cols = model, np.arange(INTERCEPT * first, mean.size)
        self._mean = np.concatenate([[-1.0] * first, mean])
        self._energy = np.concatenate([[model.mass] * first, energy])
        self._scale = 1 / np.sqrt(np.where(self._energy >= 1e-300, self._energy, 1.0))
        self._matrix: Array | None = None
        self._lock = threading.Lock()

    def _of(self, weight: Array, threads: int) -> Array:
        """Return the matrix under some weights."""
        model, size = self._model, self._cols.size
        A, rows, out = model.design.storage(), self._cols[:0], np.empty((size, size))
        if weight is model.sample_weight and not model.weighted:
            weight = weight[:0]
        elif not weight.all():
            weight = weight[rows := np.flatnonzero(weight)]
        weight = weight if (weight != 1).any() else weight[:0]
        columns = Columns(None, A, rows, self._cols, self._mean, self._scale, False, THRESHOLDS)
        with Workplace() as place:
            gram_by_bands(place.team(threads), columns, weight, out)
        return out

    def under(self, weight: Array, threads: int) -> WholeGram:
        """Return it under a fold's weights, if possible by taking off the held-out rows."""
        whole, made = self._model.sample_weight, WholeGram()
        made.mean, made.scale, made.energy = self._mean, self._scale, self._energy
        made.mass, made.heavier, less = self._model.mass, 1.0, None
        if weight is not whole:
            if (more := weight > whole).any():  # a fold may repeat rows
                made.heavier = math.sqrt((weight[more] / whole[more]).max())
            if more.any() or 2 * np.count_nonzero(weight != whole) > weight.size:
                made.matrix = self._of(weight, threads)
                return made
            less = self._of(whole - weight, threads) if (weight != whole).any() else None
        with self._lock:
            if self._matrix is None:
                self._matrix = self._of(whole, threads)
        made.matrix = self._matrix if less is None else np.subtract(self._matrix, less, out=less)
        return made
