"""The keywords that lessen the lasso's shrinkage: `relax`, `penalty` and `concavity`."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._base import checks
from .._core.problem import Reweighting


class Concave(NamedTuple):
    """A penalty whose slope falls from the size `knee` on, in units of lam / total weight."""

    knee: float
    default: float  # of the concavity, which is the size at which the slope is 0


CONCAVE = {"mcp": Concave(0.0, 3.0), "scad": Concave(1.0, 3.7)}


class Shrinkage(NamedTuple):
    """The three keywords, checked. The lasso has no `concavity`."""

    relax: float
    penalty: str
    concavity: float | None

    def compiled(self, whole_groups: bool) -> Reweighting:
        """Return them as the core takes them."""
        made = Reweighting()
        made.relax, made.whole_groups = self.relax, whole_groups
        if self.concavity is not None:
            made.knee, made.end = CONCAVE[self.penalty].knee, self.concavity
        return made

    def frees(self) -> bool:
        """Say whether coefficients may be left with no lasso penalty."""
        return self.relax == 0 or self.concavity is not None


def checked_relax(value: Any) -> float:
    """Return a number from 0 to 1."""
    relax = checks.number("relax", value)
    if relax > 1:
        raise ValueError(f"relax must be between 0 and 1, got {relax}")
    return relax


def checked_concavity(value: Any) -> float | None:
    """Return a positive number, or None for the penalty's own."""
    return None if value is None else checks.number("concavity", value, positive=True)


def shrinkage_of(relax: Any, penalty: Any, concavity: Any) -> Shrinkage | None:
    """Check the keywords together. Return None for the plain lasso."""
    relax, concavity = checked_relax(relax), checked_concavity(concavity)
    if checks.choice("penalty", penalty, ("l1", *CONCAVE)) == "l1":
        if concavity is not None:
            raise ValueError("concavity is for penalty='mcp' or 'scad'; give one, or leave it out")
        return None if relax == 1 else Shrinkage(relax, penalty, None)
    knee, default = CONCAVE[penalty]
    if concavity is not None and concavity <= knee + 1:  # one column alone would have two minima
        raise ValueError(
            f"concavity must be above {knee + 1:g} for penalty={penalty!r}, got {concavity}"
        )
    return Shrinkage(relax, penalty, default if concavity is None else concavity)
