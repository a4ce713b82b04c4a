"""From a PLINK file and a table of covariates to a validated, saved polygenic score.

Without arguments it makes up a cohort first, and writes its files into the current folder.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import fbenumba as fb

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("bed", nargs="?", help="a .bed file, with its .bim and .fam beside it")
parser.add_argument("table", nargs="?", help="a CSV file: IID, the trait, and covariates")
parser.add_argument("--trait", default="height", help="the trait's column")
parser.add_argument("--output", default="score.npz", help="where to save the score")
arguments = parser.parse_args()
if bool(arguments.bed) != bool(arguments.table):
    parser.error("give both a .bed file and a table, or neither")


def make_up(people=2000, variants=5000):
    """Write a cohort with a few missing calls, and a table that lacks some of its people."""
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, rng.uniform(0.05, 0.5, (variants, 1)), (variants, people))
    codes = np.where(rng.random(counts.shape) < 0.01, 1, np.array([3, 2, 0])[counts])
    packed = codes.reshape(variants, -1, 4) @ [1, 4, 16, 64]
    ids = [f"person{i}" for i in range(people)]
    Path("made-up.bed").write_bytes(b"\x6c\x1b\x01" + packed.astype(np.uint8).tobytes())
    Path("made-up.bim").write_text("".join(f"1 rs{j} 0 {j + 1} A G\n" for j in range(variants)))
    Path("made-up.fam").write_text("".join(f"{name} {name} 0 0 0 -9\n" for name in ids))
    table = pd.DataFrame({"IID": ids, "age": rng.uniform(40, 70, people)})
    male = rng.random(people) < 0.5
    table["sex"] = np.where(male, "male", "female")
    genetic = rng.normal(0, 1.5, 25) @ counts[:: variants // 25]
    table["height"] = 170 + 12 * male - 0.1 * table["age"] + rng.normal(genetic, 4)
    table.sample(frac=0.95, random_state=0).to_csv("made-up.csv", index=False)
    return "made-up.bed", "made-up.csv"


bed, csv = (arguments.bed, arguments.table) if arguments.bed else make_up()

# Rows are matched by position, so put the table in the file's order.
G = fb.open_bed(bed)
table = pd.read_csv(csv, dtype={"IID": str}, index_col="IID").dropna()
G = G[np.isin(G.people, table.index.to_numpy(str))]
covariates = table.loc[G.people]
trait = covariates.pop(arguments.trait).to_numpy()
A = fb.hstack([covariates, G])

# A fifth of the people is kept for the test, and another chooses lam.
test, others = np.split(np.random.default_rng(0).permutation(len(trait)), [len(trait) // 5])
validation, train = np.split(np.arange(others.size), [test.size])
cv = fb.cross_validate(
    fb.lasso_path,
    A[others],
    trait[others],
    cv=[(train, validation)],
    fit_intercept=True,
    standardize=True,
    categorical="auto",
    penalty_weight=dict.fromkeys(covariates, 0),
    n_lams=50,
    lam_min_ratio=0.01,
    patience=5,
)
fb.save(cv.path[cv.lams.tolist().index(cv.lam_min)], arguments.output)

# The saved score reads any cohort that has its variants and covariates.
score = fb.load(arguments.output)
errors = [trait[test] - model.predict(A[test]) for model in (score, cv.path[0])]
explained = 1 - np.mean(errors[0] ** 2) / np.mean(errors[1] ** 2)
print(G, cv, score.coefficients().head(10).round(3).to_string(), sep="\n")
print(f"In the test, the variants explain {explained:.0%} of what the covariates leave.")
print(f"saved {arguments.output}")
