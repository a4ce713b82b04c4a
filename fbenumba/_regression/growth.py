"""Which units enter and leave the working set.

The sizes weigh a pass over A, which reads mn entries, against work on a block of k columns, which
grows as mk². Hence the multiples of √n.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.jit import Array
from .screen import Candidates
from .storage import Storage

LEAST_ROOM = 128  # fewer columns than this cost less than a round's own overhead
KEEP = 0.9  # an idle unit stays if it is this close to violating
GROSS = 5  # a unit that violates by this factor is likely to be in the solution
SOON = 0.97  # along a path, a unit this close to violating is likely to enter at the next lam


def _room(storage: Storage, outside: Candidates, threshold: Array, support: int) -> int:
    """Return how many units may enter."""
    model = storage.variables.model
    m, n = model.design.shape
    per_unit = n / model.n_units
    gross = np.count_nonzero(outside.size > GROSS * threshold) * per_unit
    columns = max(2 * math.sqrt(n), min(gross, 20 * math.sqrt(n)))
    columns = max(min(columns, 0.7 * m), LEAST_ROOM)  # a lasso solution has at most m non-zeros
    return int(max(columns / math.sqrt(per_unit), support * (1 if storage.large else 2), 2))


def _prune(storage: Storage, wanted: Array, c: Array, lam: float) -> None:
    variables = storage.variables
    if storage.gram is not None and 4 * c.size < variables.model.design.shape[0]:
        return  # beside so many rows, idle variables cost nothing
    wanted = wanted | (variables.dual_ratio(c, lam) > KEEP)
    if np.count_nonzero(wanted) < 0.9 * wanted.size:
        storage.keep(variables.keep(wanted))


def regroup(
    storage: Storage, outside: Candidates, c: Array, lam: float, may_drop: bool, ahead: bool
) -> float:
    """Swap idle units for the worst violators; return the violators as a share of the support.

    With `ahead`, the point is the solution for the last lam, and units that are close count too.
    """
    variables, violators = storage.variables, outside.violators
    if ahead:
        violators = int(np.count_nonzero(outside.size > SOON * lam * outside.weight))
    if not violators:
        return 0.0
    wanted = variables.in_use((variables.u != 0) | (variables.weight == 0))
    support = int(np.count_nonzero(wanted))
    if may_drop and support + 8 < 0.75 * wanted.size:
        _prune(storage, wanted, c, lam)
    entering = outside.units
    if entering.size > 16:
        threshold, room = lam * outside.weight, 2 * violators + 16
        room = min(_room(storage, outside, threshold, support), room)
        if variables.model.n_units - variables.units.size <= 1.25 * room:
            entering = variables.others()
        elif entering.size > 1.25 * room:
            excess = (outside.size - threshold) / outside.norm
            entering = entering[excess.argpartition(-room)[-room:]]
            entering.sort()
    variables.add(entering)
    return violators / max(support, 1)
