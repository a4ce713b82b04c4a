"""A table of mixed columns in each library, and the matrix that it stands for, built naively."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

SIZES = ["S", "M", "L", "XL"]  # in their own order; no row is XL
LIBRARIES = ["pandas", "polars", "arrow", "pandas on arrow"]
NAMES = [
    *["fuel[diesel]", "fuel[petrol]", "fuel[電気]", "fuel[missing]", "age"],
    *["size[S]", "size[M]", "size[L]", "power"],
    *[f"zone[{letter}]" for letter in "abcdefghijkl"],
]
COLUMN = np.repeat(np.arange(5), [4, 1, 3, 1, 12])  # of each variable


def columns(m=300, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "fuel": [
            ["petrol", "diesel", "電気", None][k] for k in rng.choice(4, m, p=[0.6, 0.2, 0.1, 0.1])
        ],
        "age": rng.standard_normal(m).tolist(),
        "size": rng.choice(SIZES[:3], m).tolist(),
        "power": rng.integers(4, size=m).tolist(),
        "zone": rng.choice(list("abcdefghijkl"), m).tolist(),
    }


def frame_of(data, library="pandas"):
    frame = pd.DataFrame(data).astype({"size": pd.CategoricalDtype(SIZES, ordered=True)})
    if library == "polars":
        return pl.DataFrame(data, schema_overrides={"size": pl.Enum(SIZES), "zone": pl.Categorical})
    if library == "pandas":
        return frame
    table = pa.Table.from_pandas(frame, preserve_index=False)
    table = pa.concat_tables([table[:7], table[7:]])
    return table if library == "arrow" else table.to_pandas(types_mapper=pd.ArrowDtype)


def one_hot(data):
    def variable(name):
        column, _, level = name.rstrip("]").partition("[")
        return [(v or "missing") == level for v in data[column]] if level else data[column]

    return np.array([variable(name) for name in NAMES], float).T


def problem(m=300, seed=0, library="pandas"):
    """Return a frame, its matrix, and a predictor with some noise."""
    data, rng = columns(m, seed), np.random.default_rng(seed + 1)
    A = one_hot(data)
    return frame_of(data, library), A, A @ rng.normal(0, 0.4, len(NAMES)) + rng.normal(0, 0.3, m)
