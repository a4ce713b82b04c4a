"""What a cross-validation returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .._base.jit import Array
from .path import Path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CVResult:
    """The held-out loss along a path, and the lams that it picks.

    Attributes
    ----------
    lams : ndarray
        The grid, on the scale of the whole data.
    mean, se : ndarray
        For each lam, the mean over the folds, and its standard error, of the weighted mean
        held-out loss: ½r², or the log-loss.
    lam_min : float
        The lam with the least `mean`; the largest, if several tie.
    lam_1se : float
        The largest lam whose `mean` is within one `se` of the least.
    path : Path
        The path on all rows. The chosen model is ``path[list(lams).index(lam_min)]``.
    """

    lams: Array
    mean: Array
    se: Array
    lam_min: float
    lam_1se: float
    path: Path

    def __repr__(self) -> str:
        return (
            f"CVResult(lam_min={self.lam_min:.4g}, lam_1se={self.lam_1se:.4g}, "
            f"least_mean={self.mean.min():.4g}, {self.lams.size} lams)"
        )

    def plot(self, ax: Any = None) -> Any:
        """Plot the held-out loss against lam, with its band and both lams; return the axes."""
        from .._plots import plot_cv

        return plot_cv(self, ax)


def summarise(path: Path, losses: Array) -> CVResult:
    """Build the result from the held-out losses, which have one row per fold."""
    lams, mean = path.lams, losses.mean(axis=0)
    unit = losses.max() or 1.0  # the losses are squares already, and may not bear squaring again
    se = unit * (losses / unit).std(axis=0, ddof=1) / math.sqrt(len(losses))
    best = min(range(lams.size), key=lambda i: (mean[i], -lams[i]))
    lam_1se = float(lams[mean <= mean[best] + se[best]].max())
    return CVResult(
        lams=lams, mean=mean, se=se, lam_min=float(lams[best]), lam_1se=lam_1se, path=path
    )
