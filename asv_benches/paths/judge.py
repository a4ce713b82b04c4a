"""Objectives in plain NumPy, sharing no code with any solver. Each loss is half a deviance."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse, special

from .job import Job


def objectives(job: Job, x: Any, intercept: np.ndarray) -> list[float]:
    """The objective at each row of `x`, which holds one lam's (n,) or (n, K) in C order."""
    rows, values = sparse.csr_matrix(x), []
    used = np.unique(rows.indices // (rows.shape[1] // job.A.shape[1]))
    A = job.A[:, used]
    for k in range(rows.shape[0]):
        point = rows[k].toarray().reshape(job.A.shape[1], -1)
        z = A @ point[used] + (intercept[k] if job.fit_intercept else 0.0)
        if job.offset is not None:
            z += job.offset[:, None]
        norms, weights = _blocks(job, point)
        loss = _loss(job, z[:, 0] if z.shape[1] == 1 else z)
        values.append(float(loss + job.lams[k] * np.sum(weights * norms)))
    return values


def lambda_max(job: Job) -> float:
    """The least lam whose solution is zero."""
    norms, weights = _blocks(job, (job.A.T @ _null_residual(job)).reshape(job.A.shape[1], -1))
    return float(np.max(norms / weights))


def _blocks(job: Job, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """The norms that the penalty sums for an (n, K) x, and their weights."""
    if job.loss == "group":
        return np.sqrt(np.bincount(job.groups, x[:, 0] ** 2)), job.group_weights
    return np.linalg.norm(x, axis=1) if job.loss == "multitask" else np.abs(x), 1.0


def _loss(job: Job, z: np.ndarray) -> float:
    b = job.b
    if job.loss == "logistic":
        return np.logaddexp(0, (1 - 2 * b) * z).sum()
    if job.loss == "poisson":
        return (np.exp(z) - b * z - b + special.xlogy(b, b)).sum()
    if job.loss == "multinomial":
        return (special.logsumexp(z, axis=1) - z[np.arange(len(b)), b.astype(int)]).sum()
    if job.loss == "cox":
        at_risk, deaths = _risk_sets(b)
        log_risk = special.logsumexp(np.where(at_risk, z, -np.inf), axis=1)
        return deaths @ (log_risk - np.log(deaths)) - b[:, 1] @ z
    return np.square(z - b).sum() / 2


def _null_residual(job: Job) -> np.ndarray:
    """Minus the loss's gradient in z, where x is zero and the intercept is optimal."""
    b = job.b
    if job.loss == "cox":
        at_risk, deaths = _risk_sets(b)
        return b[:, 1] - (deaths / at_risk.sum(axis=1)) @ at_risk
    if job.offset is not None:  # only the Poisson cases have one
        return b - np.exp(job.offset) * b.sum() / np.exp(job.offset).sum()
    if job.loss == "multinomial":
        b = b[:, None] == np.unique(b)
    return b - b.mean(axis=0)


def _risk_sets(b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each time that has events, which rows are at risk, and how many events there are."""
    times, deaths = np.unique(b[b[:, 1] > 0, 0], return_counts=True)
    return b[:, 0] >= times[:, None], deaths
