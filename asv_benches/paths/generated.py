"""The map's generated problems, named SHAPE-STORAGE-COLUMNS-SUPPORT."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from ..shared.datasets import autoregressive, standardised
from ..shared.problem import Matrix

AXES = {
    "loss": ("lasso", "logistic", "multinomial"),
    "shape": ("tall", "square", "wide"),
    "storage": ("dense", "sparse", "onehot"),
    "columns": ("independent", "correlated"),
    "support": ("small", "large"),
}
CASES = [f"path:{loss}:{'-'.join(rest)}" for loss, *rest in itertools.product(*AXES.values())]
# Sized so that the whole map takes minutes. The multinomial loss, which is dear, halves each side.
SIZES = {
    "dense": {"tall": (4_000, 200), "square": (600, 600), "wide": (200, 4_000)},
    "sparse": {"tall": (10_000, 800), "square": (2_400, 2_400), "wide": (1_000, 12_000)},
}
SIZES["onehot"] = SIZES["sparse"]
CORRELATION = 0.9
# A row of a sparse design has about this many non-zeros, and one of a one-hot design exactly.
PER_ROW = 20
# So many neighbouring columns of a correlated sparse design come from one parent.
FAMILY = 10
CLASSES = 3
SMALL_SUPPORT = 10
# The standard deviation of the signal, where that of the noise is about 1.
SIGNAL = 2.0


def _dense(rng: np.random.Generator, m: int, n: int, rho: float) -> Matrix:
    return standardised(autoregressive(rng, m, n, rho))


def _sparse(rng: np.random.Generator, m: int, n: int, rho: float) -> Matrix:
    """Each column takes a share `rho` of its entries from its parent, and the rest are its own."""

    def columns(count: int, share: float) -> sparse.coo_matrix:
        size = round(m * count * share * PER_ROW / n)
        places = np.divmod(rng.choice(m * count, size, replace=False), count)
        return sparse.coo_matrix((rng.standard_normal(size), places), shape=(m, count))

    inherited = columns(n // FAMILY, 1.0).tocsc()[:, np.arange(n) // FAMILY]
    inherited.data *= rng.random(inherited.nnz) < rho
    return (inherited + columns(n, 1 - rho)).tocsc()


def _onehot(rng: np.random.Generator, m: int, n: int, rho: float) -> Matrix:
    """Levels follow Zipf's law. In a share `rho` of the rows, a category copies the one before."""
    levels = n // PER_ROW
    odds = 1 / np.arange(1, levels + 1)
    codes = rng.choice(levels, (PER_ROW, m), p=odds / odds.sum())
    for k in range(1, PER_ROW):
        codes[k] = np.where(rng.random(m) < rho, codes[k - 1], codes[k])
    places = np.tile(np.arange(m), PER_ROW), (codes + levels * np.arange(PER_ROW)[:, None]).ravel()
    return sparse.csc_matrix((np.ones(codes.size), places), shape=(m, n))


def generate(loss: str, name: str) -> tuple[Matrix, np.ndarray, float]:
    """A design, a target, and the last lam over the first."""
    shape, storage, columns, support = name.split("-")
    m, n = (side // (2 if loss == "multinomial" else 1) for side in SIZES[storage][shape])
    rng = np.random.default_rng(0)
    design = {"dense": _dense, "sparse": _sparse, "onehot": _onehot}[storage]
    A = design(rng, m, n, CORRELATION if columns == "correlated" else 0.0)
    size, depth = (SMALL_SUPPORT, 0.1) if support == "small" else (min(m, n) // 2, 0.01)
    x = np.zeros((n, CLASSES if loss == "multinomial" else 1))
    used = np.flatnonzero(abs(A).T @ np.ones(m))
    x[rng.choice(used, size, replace=False)] = rng.standard_normal((size, x.shape[1]))
    z = A @ x
    z = SIGNAL * (z - z.mean(axis=0)) / z.std()
    if loss == "multinomial":
        return A, np.argmax(z + rng.gumbel(size=z.shape), axis=1), depth
    if loss == "logistic":
        return A, z[:, 0] + rng.logistic(size=m) > 0, depth
    return A, z[:, 0] + rng.standard_normal(m), depth
