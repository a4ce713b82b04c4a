"""The cases of the race, named JOB:LOSS:DATA. Nothing is read until `load`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..shared.datasets import design, read, standardised
from ..shared.problem import PATH_POINTS
from . import generated
from .job import FOLDS, Job
from .judge import lambda_max


def _names(data: dict[str, str]) -> list[str]:
    return [f"{model}:{name}" for model, names in data.items() for name in names.split()]


SETS = {
    "main": _names(
        {
            "path:lasso": "leukemia wheat mice ames bikeshare california",
            "path:logistic": "leukemia adult w8a mnist madelon spambase",
            "path:group": "ames bikeshare california",
            "cv:lasso": "ames wheat california",
            "cv:logistic": "adult leukemia",
        }
    ),
    "losses": _names(
        {
            "path:poisson": "bikeshare fremtpl",
            "path:multinomial": "dna mnist",
            "path:multitask": "wheat atp1d",
            "path:cox": "dlbcl",
        }
    ),
    "sparse": _names({"path:lasso": "ratings amazon", "path:logistic": "banking amazon news20"}),
    "classes": ["path:multinomial:banking"],
}
CASES = [name for names in SETS.values() for name in names]
# No peer ends these within minutes.
UNRACED = SETS["classes"]


def load(name: str, *, standardise: bool = True) -> Job:
    """Raises `MissingDataError` if the data set is not here."""
    kind, loss, data = name.split(":")
    if name in generated.CASES:
        A, b, depth = generated.generate(loss, data)
        return _on_its_grid(Job(loss, A, b.astype(np.float64), np.geomspace(1, depth, PATH_POINTS)))
    arrays = read(data)
    A = design(arrays)
    if standardise and not sparse.issparse(A):
        A = standardised(A)
    m, n = A.shape
    exposed = loss == "poisson" and "exposure" in arrays
    job = Job(
        loss,
        A,
        _target(loss, arrays).astype(np.float64),
        lams=np.geomspace(1, 0.01 if m < n else 0.001, PATH_POINTS),
        groups=arrays["groups"] if loss == "group" else None,
        offset=np.log(arrays["exposure"].astype(np.float64)) if exposed else None,
        # The legacy generator, whose stream is the same in the peers' NumPy.
        fold=np.random.RandomState(0).permutation(m) % FOLDS if kind == "cv" else None,
    )
    return _on_its_grid(job)


def _on_its_grid(job: Job) -> Job:
    return replace(job, lams=lambda_max(job) * job.lams)


def _target(loss: str, arrays: dict[str, np.ndarray]) -> np.ndarray:
    if loss == "logistic":
        return arrays["b"] > 0
    if loss == "multinomial":
        return np.unique(arrays["label"], return_inverse=True)[1]
    if loss == "cox":  # glmnet refuses a time of zero
        return np.column_stack([arrays["time"] + 0.01, arrays["event"]])
    return arrays[{"poisson": "counts", "multitask": "B"}.get(loss, "b")]
