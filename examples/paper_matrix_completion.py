"""The paper's section 5.4: Algorithm 2 on the completion of a matrix of ratings."""

from functools import partial

import numpy as np
from _compare import arguments, error_in_x, plot, trace
from _ratings import read_ratings
from scipy import sparse
from scipy.sparse.linalg import svds

import fbenumba as fb

FILE = "a table of user, item and rating, as MovieLens's, or an .npz file of rows, cols and values"
args = arguments(__doc__, FILE, "paper_matrix_completion.png")
if args.file is None:  # one to five stars from five tastes, with a fifth of them known
    m, n = (12, 20) if args.small else (120, 240)
    rng = np.random.default_rng(0)
    liking = rng.standard_normal((m, 5)) @ rng.standard_normal((5, n)) / 2
    users, films = (rng.random((m, n)) < 0.2).nonzero()
    stars = np.round(3 + liking[users, films] + 0.3 * rng.standard_normal(users.size)).clip(1, 5)
else:
    try:
        users, films, stars = read_ratings(args.file)
    except (OSError, ValueError) as error:
        raise SystemExit(f"cannot read {args.file}: {error}") from None
places = tuple(np.unique(names, return_inverse=True)[1] for names in (users, films))
M = sparse.coo_array((stars - stars.mean(dtype=float), places))

METHODS = {
    "FBS": "fbs",
    "classical L-BFGS": "classical-lbfgs",
    "Algorithm 2, L-BFGS": "lbfgs",
    "auto (Newton steps between SVDs)": "auto",
}


def svds_made(result):
    return result.counts.prox


def compare(lam):
    solve = partial(fb.solve_matrix_completion, M, lam)
    error, budget = error_in_x(solve(tol=1e-10)), 20 if args.small else 150
    return {
        label: trace(partial(solve, method=method), svds_made, error, 1e-6, budget)
        for label, method in METHODS.items()
    }


top = svds(M, 1, return_singular_vectors=False)[0]
panels = {f"lam = {ratio} × its maximum": compare(ratio * top) for ratio in (0.5, 0.3, 0.2)}
plot(panels, "SVDs", "relative error in x", args.output)
