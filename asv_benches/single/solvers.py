"""Every entrant of the race, behind one call. Each library is imported only when it is run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..shared.problem import Problem
from .optimum import Solution

Run = Callable[[Problem, float], Solution]

# Only the tolerance, or the race's clock, should stop a peer.
NO_LIMIT = 1_000_000


@dataclass(frozen=True)
class Solver:
    """One configuration of a library. `package` is its distribution name."""

    name: str
    package: str
    run: Run
    applies: Callable[[Problem], bool] = lambda problem: True
    has_tolerance: bool = True
    # A configuration that takes the same steps, and so needs the same tolerance.
    twin: str | None = None


def _fbenumba(problem: Problem, tol: float, **keywords: int) -> Solution:
    result = problem.solve(tol, **keywords)
    return Solution(result.x, result.intercept)


def _alphas(problem: Problem) -> np.ndarray:
    """The lams of a solver whose loss is a mean over the rows."""
    return problem.grid / problem.A.shape[0]


def _can_centre(problem: Problem) -> bool:
    return problem.kind != "logistic" and not sparse.issparse(problem.A)


def _centring(run: Run) -> Run:
    """Fit a least-squares intercept by centring a dense A, as the peers' own estimators do."""

    def centred(problem: Problem, tol: float) -> Solution:
        if not (problem.fit_intercept and _can_centre(problem)):
            return run(problem, tol)
        means, level = problem.A.mean(axis=0), problem.b.mean()
        plain = replace(problem, A=problem.A - means, b=problem.b - level, fit_intercept=False)
        solution = run(plain, tol)
        return solution._replace(intercept=level - solution.x @ means)

    return centred


def _sklearn(problem: Problem, tol: float, gram: bool) -> Solution:
    from sklearn.linear_model import lasso_path

    _, x, _ = lasso_path(
        problem.A,
        problem.b,
        alphas=_alphas(problem),
        precompute=gram,
        copy_X=False,
        tol=tol,
        max_iter=NO_LIMIT,
    )
    return Solution(x.T)


def _lars(problem: Problem, tol: float) -> Solution:
    from sklearn.linear_model import lars_path

    alphas = _alphas(problem)
    knots, _, x = lars_path(
        problem.A,
        problem.b,
        Gram="auto",
        method="lasso",
        alpha_min=alphas[-1],
        # It allocates by this limit, so a huge one would be charged to its time.
        max_iter=10 * min(problem.A.shape),
        return_path=problem.kind == "path",
    )
    if problem.kind != "path":
        return Solution(x)
    # The path is linear between its knots.
    place = np.interp(-alphas, -knots, np.arange(len(knots)))
    left = np.minimum(place.astype(int), len(knots) - 2)
    share = (place - left)[:, None]
    return Solution((1 - share) * x.T[left] + share * x.T[left + 1])


def _liblinear(problem: Problem, tol: float) -> Solution:
    from sklearn.linear_model import LogisticRegression

    # Newer releases name the penalty by `l1_ratio` alone.
    by_name = LogisticRegression().get_params().get("penalty") == "l2"
    model = LogisticRegression(
        **({"penalty": "l1"} if by_name else {"l1_ratio": 1.0}),
        C=1 / problem.lam,
        solver="liblinear",
        fit_intercept=problem.fit_intercept,
        # liblinear penalises the intercept; a long column makes that negligible.
        intercept_scaling=1e3,
        tol=tol,
        max_iter=NO_LIMIT,
        random_state=0,
    ).fit(problem.A, problem.b)
    return Solution(model.coef_, model.intercept_)


def _celer(problem: Problem, tol: float) -> Solution:
    from celer import celer_path

    logistic = problem.kind == "logistic"
    _, x, _, thetas = celer_path(
        problem.A,
        problem.b,
        {"logistic": "logreg", "group": "grouplasso"}.get(problem.kind, "lasso"),
        alphas=problem.grid if logistic else _alphas(problem),
        groups=problem.groups,
        use_PN=logistic,
        prune=True,
        tol=tol,
        max_iter=1_000,
        return_thetas=True,
    )
    return Solution(x.T, residuals=None if logistic else thetas)


def _skglm(problem: Problem, tol: float) -> Solution:
    import skglm

    alphas = _alphas(problem)
    estimator = {
        "logistic": skglm.SparseLogisticRegression,
        "group": partial(skglm.GroupLasso, groups=problem.groups),
    }.get(problem.kind, skglm.Lasso)
    model = estimator(alpha=alphas[0], fit_intercept=problem.fit_intercept, tol=tol, max_iter=1_000)
    if problem.kind == "path":
        x = model.path(problem.A, problem.b, alphas)[1].T
        return Solution(x[:, :-1], x[:, -1]) if problem.fit_intercept else Solution(x)
    model.fit(problem.A, problem.b)
    return Solution(model.coef_, model.intercept_)


def _adelie(problem: Problem, tol: float, threads: int) -> Solution:
    import adelie

    A, b, alphas = problem.A, problem.b, _alphas(problem)
    wanted = len(alphas)
    if problem.kind != "path":
        # Its screening works from one lam to the next, so a short lead-in beats a cold start.
        alphas = alphas * 1.5 ** np.arange(11, -1, -1)
    starts = np.arange(0, A.shape[1], problem.groups or 1)
    wrap = adelie.matrix.sparse if sparse.issparse(A) else adelie.matrix.dense
    state = adelie.grpnet(
        wrap(A, method="naive", n_threads=threads),
        adelie.glm.binomial((b + 1) / 2) if problem.kind == "logistic" else adelie.glm.gaussian(b),
        groups=starts,
        penalty=np.ones(len(starts)),
        lmda_path=alphas,
        intercept=problem.fit_intercept,
        tol=tol,
        irls_tol=tol,
        max_iters=100 * NO_LIMIT,
        early_exit=False,
        n_threads=threads,
        progress_bar=False,
    )
    return Solution(state.betas[-wanted:], state.intercepts[-wanted:])


def _intercept_by_centring(problem: Problem) -> bool:
    return not problem.fit_intercept or _can_centre(problem)


def _is_lasso(problem: Problem) -> bool:
    return problem.kind in ("lasso", "path") and _intercept_by_centring(problem)


def _is_dense_lasso(problem: Problem) -> bool:
    return _is_lasso(problem) and not sparse.issparse(problem.A)


def _is_tall_lasso(problem: Problem) -> bool:
    return _is_dense_lasso(problem) and problem.A.shape[0] >= problem.A.shape[1]


OURS = Solver("fbenumba", "fbenumba", _fbenumba)
OURS_ONE_THREAD = Solver("fbenumba, 1 thread", "fbenumba", partial(_fbenumba, n_jobs=1))

# Likely winners come first: the best time so far sets the time-out of the rest.
PEERS = (
    Solver(
        "scikit-learn, Gram",
        "scikit-learn",
        _centring(partial(_sklearn, gram=True)),
        _is_tall_lasso,
    ),
    Solver("adelie, 1 thread", "adelie", partial(_adelie, threads=1)),
    Solver("adelie, 2 threads", "adelie", partial(_adelie, threads=2), twin="adelie, 1 thread"),
    Solver("celer", "celer", _centring(_celer), _intercept_by_centring),
    Solver("skglm", "skglm", _centring(_skglm)),
    Solver("LARS", "scikit-learn", _centring(_lars), _is_dense_lasso, has_tolerance=False),
    Solver("scikit-learn", "scikit-learn", _centring(partial(_sklearn, gram=False)), _is_lasso),
    Solver("liblinear", "scikit-learn", _liblinear, lambda problem: problem.kind == "logistic"),
)

SOLVERS = {solver.name: solver for solver in (OURS, OURS_ONE_THREAD, *PEERS)}


def peers_for(problem: Problem) -> list[Solver]:
    """The peers that can solve `problem`, likely winners first."""
    peers = [peer for peer in PEERS if peer.applies(problem)]
    if sparse.issparse(problem.A):
        peers.sort(key=lambda peer: peer.package not in ("celer", "skglm"))
    return peers
