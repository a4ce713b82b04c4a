"""Relaxed and concave fits written out naively, on the oracle's cases."""

import dataclasses
from typing import Any

import numpy as np

from .oracle import Case

CONCAVITY = {"mcp": 3.0, "scad": 3.7}


@dataclasses.dataclass
class Reweighted(Case):
    """A case with a factor on each unit's weight, and some entries held at zero."""

    factor: Any = 1.0
    held: Any = False

    def parts(self):
        unit, spread, lower, upper, weight = super().parts()
        lower, upper = (np.where(self.held, 0.0, side) for side in (lower, upper))
        return unit, spread, lower, upper, weight * self.factor


def second_problem(case, x, relax):
    """Return the case on the support of x, with a share of its lam."""
    unit, x = case.parts()[0], np.ravel(x)
    held = x == 0 if case.l1_share else np.bincount(unit, x != 0)[unit] == 0
    held &= case.parts()[-1][unit] > 0
    return Reweighted(**vars(case.but(lam=relax * case.lam)), held=held)


def concave(name, t, lam, W, gamma=None):
    """Return the penalty at some sizes, and its slope, as Zhang and as Fan and Li define them."""
    gamma, alpha = gamma or CONCAVITY[name], lam / W
    if name == "mcp":
        value = np.where(t < gamma * alpha, alpha * t - t * t / (2 * gamma), gamma * alpha**2 / 2)
        return W * value, np.maximum(lam - W * t / gamma, 0)
    middle = (2 * gamma * alpha * t - t * t - alpha**2) / (2 * (gamma - 1))
    flat = (gamma + 1) * alpha**2 / 2
    value = np.select([t <= alpha, t <= gamma * alpha], [alpha * t, middle], flat)
    return W * value, np.clip((gamma * lam - W * t) / (gamma - 1), 0, lam)


def sizes(case, x):
    unit, spread, *_ = case.parts()
    return np.sqrt(np.bincount(unit, (spread * np.ravel(x)) ** 2))


def concave_objective(case, result, name, gamma=None):
    t, weight = sizes(case, result.x), case.parts()[-1]
    terms = concave(name, t, case.lam, case.w.sum(), gamma)[0] + case.l2 * t * t / 2
    return case.deviance(case.link(result.x, result.intercept))[0] + weight[t > 0] @ terms[t > 0]


def own_lasso(case, x, name):
    """Return the weighted lasso that has the slopes of x, for a case with no ridge."""
    slope = concave(name, sizes(case, x), case.lam, case.w.sum())[1]
    return Reweighted(**vars(case), factor=slope / case.lam)


def own_gap(case, result, name, gamma):
    """Return the relative gap of the lasso that has a result's slopes.

    The case is least squares with an intercept, and no weights, groups, bounds or ridge.
    """
    t, spread, m = sizes(case, result.x), case.parts()[1], len(case.b)
    slope, residual = concave(name, t, case.lam, m, gamma)[1], case.b - result.predict(case.A)
    free = np.c_[np.ones(m), case.A[:, slope == 0]]
    theta = residual - free @ np.linalg.lstsq(free, residual, rcond=None)[0]
    theta /= (abs(theta @ case.A / spread)[slope > 0] / slope[slope > 0]).max(initial=1.0)
    return 1 - (theta @ case.b - theta @ theta / 2) / (residual @ residual / 2 + slope @ t)


def violation(case, result, name, gamma=None):
    """Return how far a result is from stationary, in the penalty's units, over lam."""
    unit, spread, lower, upper, weight = case.parts()
    x, rates = np.ravel(result.x), case.deviance(case.link(result.x, result.intercept))[1]
    t, allowed = sizes(case, x), weight < np.inf
    weight = np.where(allowed, weight, 0.0)
    slope = weight * (concave(name, t, case.lam, case.w.sum(), gamma)[1] + case.l2 * t)
    pull = -(case.A.T @ rates).ravel() / spread - (slope / np.where(t, t, 1))[unit] * spread * x
    pull[((pull > 0) & (x >= upper)) | ((pull < 0) & (x <= lower))] = 0.0
    errors = np.sqrt(np.bincount(unit, pull**2)) - np.where(t, 0.0, slope)
    return max(errors[allowed].max(), case.fit_intercept * abs(rates.sum(axis=0)).max()) / case.lam
