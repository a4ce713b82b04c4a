"""The data of the main cases: dense in Fortran order or CSC, always float64."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from scipy import sparse

from .problem import Data, Matrix, MissingDataError

DATA_VARIABLE = "FBENUMBA_DATA"


def autoregressive(rng: np.random.Generator, m: int, n: int, rho: float) -> np.ndarray:
    """Rows that are stationary Gaussian AR(1) sequences of unit variance."""
    columns = rng.standard_normal((n, m))
    for j in range(1, n):
        columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
    return columns.T


def response(rng: np.random.Generator, A: Matrix, k: int, noise: float = 0.2) -> np.ndarray:
    """A signal from `k` random columns, plus `noise` times its standard deviation."""
    m, n = A.shape
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    signal = A @ x
    return signal + noise * signal.std() * rng.standard_normal(m)


def _synthetic(m: int, n: int, rho: float, k: int) -> Data:
    rng = np.random.default_rng(0)
    A = autoregressive(rng, m, n, rho)
    return A, response(rng, A, k)


def wide() -> Data:
    return _synthetic(1_000, 10_000, 0.6, 100)


def collinear() -> Data:
    return _synthetic(500, 5_000, 0.95, 50)


def tall() -> Data:
    return _synthetic(20_000, 500, 0.9, 100)


def paper() -> Data:
    """The group lasso of Stella, Themelis and Patrinos, section 5.3."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((20_000, 200)).T
    x = np.zeros((200, 100))
    x[rng.choice(200, 10, replace=False)] = rng.standard_normal((10, 100))
    return A, A @ x.ravel() + 0.1 * rng.standard_normal(200)


def data_file(name: str) -> Path:
    folder = os.environ.get(DATA_VARIABLE)
    if not folder:
        raise MissingDataError(f"{DATA_VARIABLE} is not set")
    file = Path(folder) / name
    if not file.exists():
        raise MissingDataError(f"{file.name} is not in {DATA_VARIABLE}")
    return file


def read(name: str) -> dict[str, np.ndarray]:
    with np.load(data_file(f"{name}.npz")) as arrays:
        return dict(arrays)


def design(arrays: dict[str, np.ndarray]) -> Matrix:
    """A file's design in float64, neither centred nor scaled."""
    if "A" in arrays:
        return np.array(arrays["A"], dtype=np.float64, order="F")
    # A matrix rather than an array: it is the one sparse type that every peer accepts.
    if "columns" in arrays:  # each row lists where it is 1
        ones = arrays["columns"].astype(np.int32)
        parts = np.ones(ones.size), ones.ravel(), np.arange(0, ones.size + 1, ones.shape[1])
        return sparse.csr_matrix(parts, shape=(len(ones), len(arrays["groups"]))).tocsc()
    parts = arrays["data"].astype(np.float64), arrays["indices"], arrays["indptr"]
    return sparse.csc_matrix(parts, shape=tuple(arrays["shape"]))


def standardised(A: np.ndarray) -> np.ndarray:
    """Centre and scale the columns in place."""
    A -= A.mean(axis=0)
    spread = A.std(axis=0)
    A /= np.where(spread > 0, spread, 1.0)
    return A


def leukemia() -> Data:
    arrays = read("leukemia")
    return standardised(design(arrays)), arrays["b"].astype(np.float64)


def mice() -> Data:
    arrays = read("mice")
    b = arrays["b"].astype(np.float64)
    return standardised(design(arrays)), b - b.mean()


def news20() -> Data:
    arrays = read("news20")
    return design(arrays), arrays["b"].astype(np.float64)


def movielens_small() -> sparse.coo_array:
    """The ratings, less their mean."""
    arrays = read("movielens_small")
    values = arrays["values"].astype(np.float64)
    places = arrays["rows"], arrays["cols"]
    return sparse.coo_array((values - values.mean(), places), shape=tuple(arrays["shape"]))
