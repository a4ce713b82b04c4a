"""A large cohort as a mosaic of a small one, written and read by NumPy alone."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..shared.datasets import DATA_VARIABLE
from ..shared.problem import MissingDataError

STRETCH = 100  # variants that a person copies from one donor
CAUSAL, TRAITS, COVARIATES = 500, 20, 10
COPIES = np.array([2, -1, 1, 0], np.int8)  # by code; −1 is a missing call
MISSING = 1


class Size(NamedTuple):
    """The donors' variants come so many times over, and this share of the calls is missing."""

    people: int = 20_000
    times: int = 3
    missing: float = 0.0

    def stem(self, folder: Path) -> Path:
        return folder / f"cohort-{self.people}-{self.times}-{round(1000 * self.missing)}"


def codes(stem: Path, variants: np.ndarray | slice = slice(None)) -> np.ndarray:
    """A row of the people's codes for each of some variants."""
    people = len(stem.with_suffix(".fam").read_text().splitlines())
    rows = np.memmap(stem.with_suffix(".bed"), np.uint8, "r", 3).reshape(-1, -(-people // 4))
    shifted = rows[variants][:, :, None] >> np.array([0, 2, 4, 6], np.uint8)
    return (shifted & 3).reshape(len(shifted), 4 * rows.shape[1])[:, :people]


def columns(stem: Path, variants: np.ndarray) -> np.ndarray:
    """Some columns of A as rows, with their means for the missing calls."""
    counts = np.ma.masked_less(COPIES[codes(stem, variants)], 0).astype(float)
    return np.where(counts.mask, counts.mean(axis=1).filled(0)[:, None], counts.data)


def _packed(rows: np.ndarray) -> bytes:
    rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4)))
    return (rows[:, ::4] | rows[:, 1::4] << 2 | rows[:, 2::4] << 4 | rows[:, 3::4] << 6).tobytes()


def _donors() -> np.ndarray:
    if not (folder := os.environ.get(DATA_VARIABLE)):
        raise MissingDataError(f"{DATA_VARIABLE} is not set")
    if not (Path(folder) / "chr22.bed").exists():
        raise MissingDataError(f"chr22.bed is not in {DATA_VARIABLE}")
    return codes(Path(folder) / "chr22")


def write(size: Size, folder: Path) -> Path:
    """Write the PLINK files, and the traits and covariates as .npz, unless they are there."""
    stem, (rng, losses) = size.stem(folder), np.random.default_rng(0).spawn(2)
    if stem.with_suffix(".npz").exists():
        return stem
    donors = _donors()
    n, m = size.times * len(donors), size.people
    with stem.with_suffix(".bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for first in range(0, n, STRETCH):
            variants = np.arange(first, min(first + STRETCH, n)) % len(donors)
            rows = donors[variants].take(rng.integers(donors.shape[1], size=m), axis=1)
            rows.flat[losses.integers(rows.size, size=int(size.missing * rows.size))] = MISSING
            bed.write(_packed(rows))
    stem.with_suffix(".fam").write_text("".join(f"f{i} p{i} 0 0 0 -9\n" for i in range(m)))
    stem.with_suffix(".bim").write_text("".join(f"1\tv{j}\t0\t{j + 1}\tA\tG\n" for j in range(n)))
    traits = np.empty((TRAITS, m))
    for trait in traits:
        causal = rng.choice(n, min(CAUSAL, n), replace=False)
        signal = rng.standard_normal(causal.size) @ columns(stem, causal)
        trait[:] = signal / signal.std() + rng.standard_normal(m)
    np.savez(stem, traits=traits, covariates=rng.standard_normal((m, COVARIATES)))
    return stem
