"""What a loss keeps of the fitted rows in order to predict, as Cox's keeps its baseline hazard."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.jit import Array
from .._design.design import CHUNK
from .._regression.model import Model
from .._run.fitted import Fitted
from .._run.result import Result
from .._run.solutions import Solution

Sparse = tuple[Array, Array]  # the places and values of an x's non-zeros


def fitted_for(model: Model, solutions: Sequence[Solution], threads: int) -> Fitted:
    """Return the model's `Fitted`, with the baseline of these solutions if its loss has one."""
    if not model.family.kinds:
        return model.fitted
    predictors = _predictors(model, [each[:2] for each in solutions], threads)
    baseline = model.family.baseline(model.sample_weight, predictors, len(solutions))
    return dataclasses.replace(model.fitted, baseline=baseline)


def with_baseline(result: Result, model: Model, threads: int) -> Result:
    """Do the same for one result."""
    if not model.family.kinds:
        return result
    cols = np.flatnonzero(result.x)
    fitted = fitted_for(model, [Solution(cols, result.x[cols], {})], threads)
    return dataclasses.replace(result, _fitted=fitted)


def _predictors(model: Model, solutions: Sequence[Sparse], threads: int) -> Iterator[Array]:
    """Yield each solution's z. Equal solutions in a row, as after a time limit, share one array."""
    same = [
        i > 0 and all(map(np.array_equal, solutions[i], solutions[i - 1]))
        for i in range(len(solutions))
    ]
    firsts = np.flatnonzero(np.logical_not(same))
    repeats = np.diff(firsts, append=len(solutions))
    offset = model.offset if model.given_offset is None else model.given_offset
    step = max(4 * CHUNK // model.design.shape[0], 1)
    for start in range(0, firsts.size, step):
        some = [solutions[i] for i in firsts[start : start + step]]
        cols = np.unique(np.concatenate([places for places, _ in some]))
        X = np.zeros((len(some), cols.size))
        for row, (places, values) in zip(X, some, strict=True):
            row[cols.searchsorted(places)] = values
        Z = model.design.matmat(cols, X, threads)
        if offset is not None:
            Z += offset
        for z, times in zip(Z, repeats[start:].tolist(), strict=False):
            yield from [z] * times
