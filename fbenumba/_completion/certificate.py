"""The duality gap of a completion problem.

The dual is to maximise −½‖θ‖² − ⟨θ, b⟩ over the θ on the pattern that have ‖θ‖₂ ≤ lam. With
effects, θ must also sum to zero, and pays its rows' and columns' squared sums over 2·effects.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.jit import EPS
from .._run.run import Assessment
from .effects import Fit, Observations
from .low_rank import LowRank
from .observed import OnPattern
from .spectral_bound import norm_bound, spectral_norm

EXACT_FIT = 64 * EPS  # of the data's norm: the residual that rounding in the factors leaves


def largest_lam(data: Observations) -> float:
    """Return the least lam at which X is zero: the norm of what the effects alone leave."""
    r = data.fit(np.zeros(data.b.size)).residual
    if np.abs(r).max(initial=0.0) <= 4 * EPS * abs(data.mean):
        return 0.0
    return spectral_norm(OnPattern(data.pattern, r))


def certify(X: LowRank, fit: Fit, data: Observations, lam: float, tol: float) -> Assessment:
    """Find the gap to the best feasible multiple θ = t·r of the residual.

    The bound holds however well the effects were fitted.
    """
    r, size = fit.residual, math.sqrt(data.b @ data.b)
    squares, penalty = float(r @ r), lam * float(X.s.sum())
    if lam == 0.0:
        return Assessment(squares / 2, None, math.sqrt(squares), size)
    # The gap is ½‖u − t·v‖² + lam‖X‖_* + t⟨r, X⟩, where u holds the residual and √effects times
    # the effects, and v holds r and its margins over −√effects.
    uu = uv = vv = squares
    miss, level, fitted = 0.0, 0.0, math.sqrt(X.s @ X.s)
    if data.effects and fit.effects and r.size:
        level = float(r.mean())
        r, root = r - level, math.sqrt(data.effects)
        uv = vv = float(r @ r)
        miss = r.size * level * level
        for effect, sums in zip(fit.effects, data.margins(r), strict=True):
            u, v = root * effect, sums / -root
            uu, uv, vv = uu + float(u @ u), uv + float(u @ v), vv + float(v @ v)
            miss += float((u - v) @ (u - v))
        fitted += size
    objective, inner = uu / 2 + penalty, float(r @ X.observed)
    t = 0.0
    if 0.0 < vv < math.inf:
        # A bound this much too high adds a small share of tol to the gap.
        slack = min(tol * objective / (penalty or 1e-300) / 20, math.sqrt(tol / 20))
        norm = norm_bound(OnPattern(X.pattern, r), X.U, lam, slack)
        t = min(lam / norm, max((uv - inner) / vv, 0.0))
    # ‖u − t·v‖² = (1 − t)(‖u‖² − t‖v‖²) + t‖u − v‖²
    distance = (1 - t) * (uu - t * vv) + t * miss if t else uu
    gap = distance / 2 + penalty + t * inner
    rounding = EPS * (32 * objective + 4 * math.sqrt(squares) * fitted)
    gap = float(min(max(gap, 0.0) + rounding, objective))
    zero = (EXACT_FIT * size) ** 2 / 2
    return Assessment(float(objective), gap, gap, float(objective), zero)
