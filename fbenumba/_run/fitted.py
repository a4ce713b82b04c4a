"""What a solution must know, besides its numbers, in order to predict."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.jit import Array
from .._base.levels import Levels
from .._design.variants import Variants


@dataclass(frozen=True, eq=False)
class Fitted:
    """The model behind a `Result`, or behind every solution of a `Path`.

    Attributes
    ----------
    loss
        A key of `FAMILIES`; None for `minimize`, and for what release 0.1.0 stored.
    names
        The columns' names, if A was a frame.
    classes
        The user's labels, sorted, for the logistic and multinomial losses.
    offset
        Whether the fit had one.
    K
        The number of columns of x, or None where x is a vector.
    tasks
        Their names, if they are the columns of a frame b.
    baseline
        What the loss's `Family.baseline` kept.
    variants
        The columns that are variants of a PLINK file. A saved result keeps those that it uses.
    levels
        The columns of the frame A, if some were categories. `names` are then the variables'.
    """

    loss: str | None = None
    names: list[Any] | None = None
    classes: Array | None = None
    offset: bool = False
    K: int | None = None
    tasks: list[Any] | None = None
    baseline: dict[str, Any] | None = None
    variants: Variants | None = None
    levels: Levels | None = None

    def at(self, index: int | slice) -> Fitted:
        """Return that of one of a path's solutions, or of some."""
        if self.baseline is None:
            return self
        rows = index if isinstance(index, slice) else [index]
        some = {k: v[rows] if k.startswith("each/") else v for k, v in self.baseline.items()}
        return replace(self, baseline=some)

    @property
    def outputs(self) -> Any:
        """The labels of the columns of x, if it has any."""
        return self.tasks if self.classes is None else self.classes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fitted) and self._plain() == other._plain()

    def __hash__(self) -> int:
        return hash((self.loss, self.offset, self.K))

    def _plain(self) -> dict[str, Any]:
        baseline = {k: np.asarray(v).tolist() for k, v in (self.baseline or {}).items()}
        classes = None if self.classes is None else self.classes.tolist()
        return vars(self) | {
            "classes": classes,
            "baseline": baseline,
            "variants": self.variants is not None,
        }


UNKNOWN = Fitted()


def explained(loss: float, null_loss: float) -> float:
    """Return the share of the deviance explained: a solution's ``_explained``.

    The null model has x = 0, with any offset and the best intercept. Each target of a batch has
    its own, so the share is kept with the solution and not in `Fitted`.
    """
    return 1.0 - float(loss) / float(null_loss) if null_loss > 0 else math.nan
