"""The stopping test where nothing is penalised, and there is no gap."""

from __future__ import annotations

import math

from .._base.arena import Arena, counting, floats, zeros
from .._base.jit import Floats
from .._base.linking import apart, entry
from .._base.vectors import combine, copy, dot
from ..losses._interfaces import Smooth
from ..losses._linear_model import LinearModel
from . import rounding
from .dual_points import Gauge
from .gap import fixed_point_residual, reach_of
from .points import Assessments, Measured
from .working_set import BLUR

MOST_STEPS = 50  # each costs two passes over the columns
FLAT = 1e-13  # of the typical curvature: rounding cannot tell less than this from none
SOLVED = 1e-4  # of `enough`: what is left would need 1e-8 of the last curvature to matter


@apart
def assess_stationarity(
    gauge: Gauge,
    measured: Measured,
    gradient: Floats,
    gamma: float,
    tol: float,
    counts: Floats,
    out: Assessments,
) -> None:
    """Replace a point's gap: the residual must be small, and so must a Newton step's gain."""
    problem, v, loss, scratch, now = (
        gauge.problem,
        gauge.variables,
        gauge.problem.loss,
        gauge.team.scratch,
        out[0],
    )
    mark, u, k = scratch.mark(), measured.U[0], gauge.variables.size
    g, R, unit, side = (
        v.base.blank(scratch),
        floats(scratch, k),
        floats(scratch, k),
        floats(scratch, k),
    )
    g.weigh(0.0, 0.0)
    fixed_point_residual(g, u, gradient, gamma, unit, R)
    g.face(u, u, math.inf, side, unit)
    for i in range(k):  # what centring leaves of a constant column is rounding, and must not count
        size = math.sqrt(v.energy[i] + BLUR * v.norm[i] * BLUR * v.norm[i])
        unit[i] = 1 / size if size > 0.0 and (side[i] or R[i]) else 0.0
        R[i] *= unit[i] if size > 0.0 else 1.0
    sizes, reach = loss.rounding(measured.Z[0], measured.thetas[0]), reach_of(u, v.norm)[0]
    allowed = rounding.allowed_decrement(sizes, k, reach, problem.quantum, now.objective, tol)
    # The null model's slope may be huge beside all that is left to gain here.
    curvature, now.gap, now.error = rounding.mean_curvature(sizes), math.nan, math.sqrt(dot(R, R))
    now.scale = (
        min(problem.steepness, math.sqrt(curvature) * allowed / tol) if tol else problem.steepness
    )
    if 0.0 < now.error <= tol * now.scale and not loss.quadratic:
        f = LinearModel(
            scratch, problem.A, loss, v.layout(scratch), R[:0], counts, 1 / problem.n_variables()
        )
        found = decrement(scratch, f, R, unit, curvature, allowed)
        now.error = max(now.error, tol * now.scale * found / allowed)
    scratch.rewind(mark)


@entry
def decrement(
    arena: Arena, f: Smooth, r: Floats, unit: Floats, typical: float, enough: float
) -> float:
    """Estimate √(gᵀH⁻¹g) from below by conjugate gradients, and stop once it is above `enough`.

    H is f's Hessian where its loss was last evaluated, and r, which is overwritten, is g·unit.
    `unit` is one over each column's norm, or 0 for a variable that is held still. `typical` is the
    mean curvature of a unit of weight.
    """
    size, k, squares, gain = math.sqrt(dot(r, r)), r.size, 1.0, 0.0
    p, v, image, every = floats(arena, k), floats(arena, k), zeros(arena, k), counting(arena, k)
    combine(r, 1 / size if size else 0.0, r, 0.0, r)
    copy(p, r)
    for _ in range(min(2 * k, MOST_STEPS)):
        for i in range(k):
            v[i] = p[i] * unit[i]
        f.hessian_vector(p, every, v, image)
        for i in range(k):
            image[i] = image[i] * unit[i] + FLAT * typical * p[i]
        curvature = dot(p, image)
        if not curvature > 0.0:
            break
        gain += squares * squares / curvature
        combine(r, 1.0, r, -squares / curvature, image)
        squares, before = dot(r, r), squares
        left = math.sqrt(squares * dot(p, p) / curvature)
        if size * math.sqrt(gain) > enough or size * left <= SOLVED * enough:
            break
        combine(p, squares / before, p, 1.0, r)
    return size * math.sqrt(gain)
