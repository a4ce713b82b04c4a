"""One fit in a process of its own, whose peak of memory is then that fit's."""

from __future__ import annotations

import re
import resource
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..shared.processes import Reply, serve
from . import cohort
from .pages import short_of_pages

PEER_THREADS, N_LAMS, LAST = 2, 50, 0.1
SUBSET = 0.8  # of the people
BATCH_LAM = 0.3  # of each trait's largest


def target(stem: Path, loss: str) -> np.ndarray:
    trait = np.load(stem.with_suffix(".npz"))["traits"][0]
    return trait if loss == "squared" else (trait > np.quantile(trait, 0.8)).astype(float)


def _measured(call: Callable[[], Any]) -> tuple[Any, Reply]:
    started, used = time.perf_counter(), time.process_time()
    value = call()
    seconds, cpu = time.perf_counter() - started, time.process_time() - used
    # Unlike getrusage's, this peak does not start from that of the parent.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return value, {"seconds": seconds, "cpu": cpu, "peak": 1024 * int(peak)}


def _path(stem: Path, loss: str, twist: str, variants: slice = slice(None), G: Any = None) -> Any:
    import fbenumba as fb

    A, b, keywords = (G or fb.open_bed(stem))[:, variants], target(stem, loss), {}
    if twist == "int8":
        A = np.load(stem.with_suffix(".npy"), mmap_mode="r")[:, variants]
    elif twist == "standardize":
        keywords["standardize"] = True
    elif twist == "subset":
        rows = np.random.default_rng(0).random(len(b)) < SUBSET
        A, b = A[rows], b[rows]
    elif twist == "covariates":
        keywords["penalty_weight"] = np.repeat([0.0, 1.0], [cohort.COVARIATES, A.shape[1]])
        A = fb.hstack([np.load(stem.with_suffix(".npz"))["covariates"], A])
    grid = {"n_lams": N_LAMS, "lam_min_ratio": LAST}
    return fb.glm_path(A, b, loss=loss, fit_intercept=True, progress=False, **grid, **keywords)


def _summary(path: Any) -> Reply:
    return {
        "converged": all(result.converged for result in path),
        "nonzeros": int(path.x[[-1]].count_nonzero()),
        "lams": path.lams.tolist(),
        "objectives": [result.objective for result in path],
    }


def ours(stem: str, loss: str, twist: str) -> Reply:
    """The clock includes opening the files. A path on a few variants loads the kernels first."""
    _path(Path(stem), loss, twist, slice(600))
    path, measures = _measured(lambda: _path(Path(stem), loss, twist))
    return measures | _summary(path)


def traits(stem: str) -> Reply:
    """Many traits as a batch, and one by one."""
    import fbenumba as fb

    G, B = fb.open_bed(stem), np.load(Path(stem).with_suffix(".npz"))["traits"]
    options: Any = {"fit_intercept": True, "progress": False}
    lams = np.array([BATCH_LAM * fb.lambda_max(G, b, fit_intercept=True) for b in B])
    fb.solve_lasso_batch(G[:, :600], B.T, lams, **options)
    batch, together = _measured(lambda: fb.solve_lasso_batch(G, B.T, lams, **options))
    pairs = list(zip(B, lams, strict=True))
    _, apart = _measured(lambda: [fb.solve_lasso(G, b, lam, **options) for b, lam in pairs])
    return together | _summary(batch) | {"one_by_one": apart["seconds"]}


def capped(stem: str, loss: str, limit: int) -> Reply:
    """A path in `limit` bytes, for private memory and the pages of the file together."""
    import fbenumba as fb

    _path(Path(stem), loss, "", slice(600), G := fb.open_bed(stem))
    resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
    with short_of_pages(Path(stem).with_suffix(".bed"), limit) as passes:
        path, measures = _measured(lambda: _path(Path(stem), loss, "", G=G))
        return measures | _summary(path) | {"passes": passes()}


def write_bytes(stem: str) -> Reply:
    """Write the calls as an array of int8, by variant."""
    base = Path(stem)
    if not base.with_suffix(".npy").exists():
        n = len(base.with_suffix(".bim").read_text().splitlines())
        parts = [cohort.COPIES[cohort.codes(base, slice(j, j + 1000))] for j in range(0, n, 1000)]
        np.save(base.with_suffix(".npy"), np.concatenate(parts).T)
    return {}


def write_for_adelie(stem: str) -> Reply:
    import adelie

    if not Path(f"{stem}.snpdat").exists():
        write_bytes(stem)
        adelie.io.snp_unphased(f"{stem}.snpdat").write(np.load(f"{stem}.npy"))
    return {}


def theirs(stem: str, loss: str, lams: list[float]) -> Reply:
    """The same path by adelie, from its own file. Its objectives are found by NumPy."""
    import adelie

    b = target(Path(stem), loss)

    def fit() -> Any:
        file = adelie.io.snp_unphased(f"{stem}.snpdat")
        file.read()
        return adelie.grpnet(
            adelie.matrix.snp_unphased(file, n_threads=PEER_THREADS),
            (adelie.glm.gaussian if loss == "squared" else adelie.glm.binomial)(b),
            lmda_path=np.array(lams) / b.size,
            early_exit=False,
            n_threads=PEER_THREADS,
            progress_bar=False,
        )

    state, measures = _measured(fit)
    used = np.unique(state.betas.indices)
    X = state.betas[:, used].toarray()
    Z = X @ cohort.columns(Path(stem), used) + state.intercepts[:, None]
    rows = (Z - b) ** 2 / 2 if loss == "squared" else np.logaddexp(0, Z) - b * Z
    objectives = rows.sum(axis=1) + lams * np.abs(X).sum(axis=1)
    return measures | {"objectives": objectives.tolist(), "nonzeros": int(np.count_nonzero(X[-1]))}


if __name__ == "__main__":
    serve(ours, traits, capped, write_bytes, write_for_adelie, theirs)
