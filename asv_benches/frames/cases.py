"""Insurance tables in which every column is a category, with fbenumba's call and glum's."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from ..shared.datasets import data_file, read

POWER = 1.5  # Tweedie's
BANDS = 20


class Problem(NamedTuple):
    """The rates per unit of exposure are fitted with the exposure as weights, and an intercept."""

    frame: Any
    rate: np.ndarray
    exposure: np.ndarray
    loss: str
    lams: np.ndarray

    def objectives(self, x: np.ndarray, intercepts: np.ndarray) -> list[float]:
        """Half the deviance plus the penalty at each lam, whose solution is a row of `x`."""
        codes = [column.array.codes for _, column in self.frame.items()]
        ends = np.cumsum([own.max() + 1 for own in codes])[:-1]
        found, b, p = [], self.rate, POWER
        for own, z, lam in zip(x, intercepts, self.lams, strict=True):
            mu = np.exp(z + sum(map(np.take, np.split(own, ends), codes)))
            if self.loss == "poisson":
                loss = xlogy(b, b / mu) - b + mu
            else:
                least = b ** (2 - p) / ((p - 1) * (2 - p))
                loss = b * mu ** (1 - p) / (p - 1) + mu ** (2 - p) / (2 - p) - least
            found.append(float(self.exposure @ loss + lam * np.abs(own).sum()))
        return found


def _belgium(loss: str) -> tuple[Any, np.ndarray, np.ndarray]:
    import pandas as pd

    table = pd.read_csv(data_file("belgium.csv.gz"))
    frame = table.drop(columns=["expo", "nclaims", "amount", "long", "lat"])
    for name in ("ageph", "power", "agec"):
        frame[name] = pd.qcut(frame[name], BANDS, labels=False, duplicates="drop")
    total = table.nclaims if loss == "poisson" else table.amount / 1000
    return frame, total.to_numpy(float), table.expo.to_numpy(float)


def _fremtpl(loss: str) -> tuple[Any, np.ndarray, np.ndarray]:
    import pandas as pd

    arrays = read("fremtpl")
    frame = pd.DataFrame(arrays["columns"]).add_prefix("factor")
    return frame, arrays["counts"].astype(float), arrays["exposure"].astype(float)


def _load(job: str, loss: str, data: str) -> Problem:
    frame, total, exposure = {"belgium": _belgium, "fremtpl": _fremtpl}[data](loss)
    frame, mean = frame.astype("category"), total.sum() / exposure.sum()
    slope = (total - mean * exposure) * (1.0 if loss == "poisson" else mean ** (1 - POWER))
    top = max(np.abs(np.bincount(column.array.codes, slope)).max() for _, column in frame.items())
    shares = np.array([0.01]) if job == "solve" else np.geomspace(1.0, 0.001, 100)
    return Problem(frame, total / exposure, exposure, loss, top * shares)


def ours(problem: Problem, n_jobs: int | None) -> Callable[[], Any]:
    """A call that returns a result or a path."""
    import fbenumba as fb

    frame, rate, exposure, loss, lams = problem
    keywords: dict[str, Any] = {"loss": loss, "sample_weight": exposure, "n_jobs": n_jobs}
    keywords |= {"categorical": "auto", "fit_intercept": True}
    if lams.size == 1:
        return lambda: fb.solve_glm(frame, rate, lams[0], **keywords)
    return lambda: fb.glm_path(frame, rate, lams=lams, **keywords)


def glum(problem: Problem) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """A call that returns a row of coefficients, and an intercept, for each lam."""
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    frame, rate, exposure, loss, lams = problem
    family = TweedieDistribution(POWER) if loss == "tweedie" else loss
    alphas = (lams / exposure.sum()).tolist()  # glum fails on an array

    def call() -> tuple[np.ndarray, np.ndarray]:
        grid = {"alpha": alphas[0]} if lams.size == 1 else {"alpha": alphas, "alpha_search": True}
        model = GeneralizedLinearRegressor(family=family, l1_ratio=1, **grid)
        model.fit(frame, rate, sample_weight=exposure)
        if lams.size == 1:
            return model.coef_[None], np.array([model.intercept_])
        return model.coef_path_, model.intercept_path_

    return call


class Case(NamedTuple):
    load: Callable[[], Problem]
    package: str = "glum"


_NAMES = """
    solve:poisson:belgium solve:poisson:fremtpl path:poisson:belgium solve:tweedie:belgium
    path:tweedie:belgium
"""
CASES = {name: Case(functools.partial(_load, *name.split(":"))) for name in _NAMES.split()}
