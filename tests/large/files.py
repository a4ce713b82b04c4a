"""PLINK files that bed-reader writes, and the matrices that it reads from them."""

import bed_reader
import numpy as np

import fbenumba as fb


def calls(m, n, missing=0.03, seed=0):
    """Counts with gaps. Variant 1 has no call, and variants 2 and 3 have one allele each."""
    rng = np.random.default_rng(seed)
    counts = rng.binomial(2, rng.uniform(0.03, 0.97, n), (m, n)).astype(float)
    counts[:, 2], counts[:, 3] = 2.0, 0.0
    if missing:
        counts[rng.random((m, n)) < missing], counts[:, 1] = np.nan, np.nan
    return counts


def write(stem, counts, **properties):
    m, n = counts.shape
    standard = {
        "iid": [f"p{i}" for i in range(m)],
        "sid": [f"rs{j}" for j in range(n)],
        "chromosome": ["7"] * n,
        "bp_position": 1000 * np.arange(1, n + 1),
        "allele_1": ["A"] * n,
        "allele_2": ["G"] * n,
    }
    bed_reader.to_bed(f"{stem}.bed", counts, standard | properties, num_threads=1)
    return fb.open_bed(f"{stem}.bed")


def means(counts):
    return np.nansum(counts, axis=0) / np.maximum((~np.isnan(counts)).sum(axis=0), 1)


def reference(stem):
    """Return A as `open_bed` defines it."""
    with bed_reader.open_bed(f"{stem}.bed", num_threads=1) as file:
        counts = file.read(dtype="float64")
    return np.where(np.isnan(counts), means(counts), counts)


def trait(A, seed=0):
    rng = np.random.default_rng(seed)
    signal = A[:, 4::9] @ rng.standard_normal(A[:, 4::9].shape[1])
    return (signal - signal.mean()) / signal.std() + 0.5 * rng.standard_normal(len(A))
