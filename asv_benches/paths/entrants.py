"""Who runs in the race, and the process of each."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..shared.processes import Reply, Worker
from .job import Job
from .worker import Fit, verdict

# Time past its limit for a Python peer to notice the alarm, before its process is stopped.
GRACE_SECONDS = 1.0
TIGHT = {"adelie": 1e-10, "glmnet": 1e-10, "scikit-learn": 1e-6}
FAMILIES = {
    "lasso": "gaussian",
    "logistic": "binomial",
    "poisson": "poisson",
    "multinomial": "multinomial",
    "multitask": "mgaussian",
    "cox": "cox",
}


class Entrant(NamedTuple):
    """A library at its defaults, but for `tol` or `n_jobs` where they are given."""

    package: str
    tol: float | None = None
    n_jobs: int | None = None

    @property
    def name(self) -> str:
        return self.package + (", tightened" if self.tol else ", 1 thread" if self.n_jobs else "")


OURS = Entrant("fbenumba")
OURS_ONE_THREAD = Entrant("fbenumba", n_jobs=1)
DEFAULT_PEERS = [Entrant(package) for package in TIGHT]
TIGHT_PEERS = [Entrant(package, tol) for package, tol in TIGHT.items()]


def peers_for(job: Job) -> list[str]:
    """The packages that solve the job, likely winners first: the best so far cuts the rest off."""
    packages = ["glmnet"] if job.loss in FAMILIES else []
    # adelie's multinomial penalises the norms of rows, which is another problem.
    if job.fold is None and job.loss != "multinomial":
        packages.insert(0, "adelie")
    if job.loss == "lasso" and not sparse.issparse(job.A):
        tall_path = job.fold is None and job.A.shape[0] >= job.A.shape[1]
        packages.insert(0 if tall_path else len(packages), "scikit-learn")
    return packages


class PythonLane:
    """Runs one Python library. Its process reads a case for itself, by name."""

    def __init__(self, package: str, python: str = sys.executable) -> None:
        self._package = package
        self._worker = Worker(package, [python, "-m", f"{__package__}.worker"])
        self.close = self._worker.stop

    def version(self) -> str | None:
        return self._worker.call("version", package=self._package)["version"]

    def run(self, case: str, job: Job, entrant: Entrant, limit: float) -> Reply:
        if entrant.package == OURS.package:
            return self._worker.call("run_ours", case=case, keywords={"n_jobs": entrant.n_jobs})
        task = {"case": case, "package": self._package}
        self._worker.call("prepare", **task)
        keywords = {"tol": entrant.tol} if entrant.tol else {}
        patience = limit + GRACE_SECONDS
        try:
            return self._worker.call("run_peer", patience, limit=limit, keywords=keywords, **task)
        except TimeoutError:
            self._worker.stop()  # its threads would run on, beside the next solver
            raise

    def judge(self, case: str, job: Job) -> Reply:
        return self._worker.call("judge", case=case, package=self._package)


class RLane:
    """Runs glmnet, which is timed inside R."""

    def __init__(self, rscript: str) -> None:
        self._worker = Worker("glmnet", [rscript, str(Path(__file__).with_name("glmnet.R"))])
        self.close = self._worker.stop

    def version(self) -> str | None:
        return self._worker.ask("version")["version"]

    def run(self, case: str, job: Job, entrant: Entrant, limit: float) -> Reply:
        if case not in self._worker.ready:
            self._send(job)
            self._worker.ready = {case}
        return self._worker.ask(f"run\t{entrant.tol or ''}", limit)

    def judge(self, case: str, job: Job) -> Reply:
        with tempfile.TemporaryDirectory(prefix="race-") as folder:
            size = self._worker.ask(f"answer\t{folder}")
            x, intercept, scores = (np.fromfile(Path(folder, name)) for name in Fit._fields)
        x = (
            x.reshape(size["classes"], size["lams"], -1)
            .transpose(1, 2, 0)
            .reshape(size["lams"], -1)
        )
        fit = Fit(x, intercept.reshape(size["lams"], -1), scores if scores.size else None)
        with threadpool_limits(1):
            return verdict(job, fit)

    def _send(self, job: Job) -> None:
        A = job.A
        arrays = dict(shape=A.shape, b=job.b, lams=job.lams, offset=job.offset, fold=job.fold)
        if sparse.issparse(A):
            arrays |= {"data": A.data, "indices": A.indices, "indptr": A.indptr}
        else:
            arrays["A"] = A
        with tempfile.TemporaryDirectory(prefix="race-") as folder:
            for name, array in arrays.items():
                if array is not None:
                    np.asarray(array, np.float64).T.tofile(Path(folder, name))
            self._worker.ask(f"prepare\t{folder}\t{FAMILIES[job.loss]}")


Lane = PythonLane | RLane
