"""Constrained problems against what users have: ``python -m asv_benches.composite.constraints``.

Prints the tables in docs/measurements.md. Times are CPU times on one thread, the best of a few,
and include building each solver's problem from the arrays.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize, sparse, special
from threadpoolctl import threadpool_limits

import fbenumba as fb
from fbenumba import losses, penalties

from ..shared.command import milliseconds


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """The least CPU time in milliseconds, of two to ten calls, and the value."""
    times: list[float] = []
    while len(times) < 2 or (len(times) < 10 and sum(times) < 0.5):
        started = time.process_time()
        value = call()
        times.append(time.process_time() - started)
    return 1e3 * min(times), value


def mixture(m: int, n: int, collinear: bool) -> tuple[np.ndarray, np.ndarray]:
    """Overlapping peaks, as in spectra, or else Gaussian columns; and a noisy mix of them."""
    rng = np.random.default_rng(0)
    if not collinear:
        A = rng.standard_normal((m, n))
        return A, A @ rng.standard_normal(n) + rng.standard_normal(m)
    A = np.exp(-(((np.linspace(0, 1, m)[:, None] - rng.random(n)) / 0.05) ** 2))
    A += 1e-3 * rng.random((m, n))
    return A, A @ (rng.random(n) * (rng.random(n) < 0.2)) + 0.01 * rng.standard_normal(m)


def nnls_row(m: int, n: int, collinear: bool) -> list[str]:
    A, b = mixture(m, n, collinear)
    box = penalties.Box(0, None)
    ours, result = timed(lambda: fb.minimize(losses.LeastSquares(A, b), box, np.zeros(n), n_jobs=1))
    theirs, (_, norm) = timed(lambda: optimize.nnls(A, b, maxiter=30 * n))
    assert result.converged and result.objective - result.gap <= norm**2 / 2 * (1 + 1e-9)
    name = f"{'peaks' if collinear else 'Gaussian'}, {m:,} × {n:,}"
    return [name, milliseconds(ours), milliseconds(theirs), f"{theirs / ours:.2g}"]


def nnls() -> Iterator[list[str]]:
    yield ["Non-negative least squares", "ms", "`scipy.optimize.nnls`", "Speed-up"]
    for shape in (400, 40), (1000, 500), (2000, 1000), (300, 1000):
        for collinear in False, True:
            yield nnls_row(*shape, collinear)


def random_qp(n: int, condition: float) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues spread evenly in their logarithms, and a free minimum outside the unit box."""
    rng = np.random.default_rng(0)
    U = np.linalg.qr(rng.standard_normal((n, n)))[0]
    Q = U * np.geomspace(1, 1 / condition, n) @ U.T
    return (Q + Q.T) / 2, -Q @ rng.standard_normal(n) * 1.5


def control_qp(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Steer a double integrator to rest with n bounded inputs."""
    step = 10 / n
    G = step**2 * np.tril(np.subtract.outer(np.arange(n), np.arange(n)) + 0.5)
    return G.T @ G + 1e-4 * np.eye(n), G.T @ np.full(n, 10.0)


def clarabel_qp(Q: np.ndarray, q: np.ndarray) -> float:
    """Its optimum on the unit box, at our default tolerance."""
    import clarabel

    settings, n = clarabel.DefaultSettings(), q.size
    settings.verbose, settings.max_threads, settings.tol_gap_rel = False, 1, 1e-6
    rows = sparse.vstack([sparse.identity(n), -sparse.identity(n)], format="csc")
    problem = sparse.csc_matrix(np.triu(Q)), q, rows, np.ones(2 * n)
    solver = clarabel.DefaultSolver(*problem, [clarabel.NonnegativeConeT(2 * n)], settings)
    return float(solver.solve().obj_val)


def qp_row(name: str, Q: np.ndarray, q: np.ndarray) -> list[str]:
    """The warm start is the solution for a q that differs by 1%."""

    def solve(q: np.ndarray, x0: Any) -> fb.Result:
        return fb.minimize(losses.Quadratic(Q, q), penalties.Box(-1, 1), x0)

    nearby = solve(1.01 * q, np.zeros(q.size))
    cold, result = timed(lambda: solve(q, np.zeros(q.size)))
    warm, again = timed(lambda: solve(q, nearby))
    theirs, optimum = timed(lambda: clarabel_qp(Q, q))
    for r in result, again:
        assert r.converged and r.objective - r.gap <= optimum + 1e-8 * abs(optimum)
    shape = [name, f"{q.size:,}", f"{np.linalg.cond(Q):.0e}".replace("e+0", "e").replace("+", "")]
    return [*shape, *map(milliseconds, (cold, warm, theirs)), f"{theirs / cold:.2g}"]


def box_qp() -> Iterator[list[str]]:
    yield ["Box QP", "n", "Condition", "ms", "Warm", "Clarabel", "Speed-up"]
    for n in 50, 200, 1000:
        for condition in 1e2, 1e6, 1e10:
            yield qp_row("random", *random_qp(n, condition))
        yield qp_row("control", *control_qp(n))


class Counted:
    """A user's f, which records its value wherever it is asked for a value or a gradient."""

    def __init__(self, both: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> None:
        self._both, self._x, self.values = both, np.empty(0), []

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if not np.array_equal(x, self._x):
            self._x, self._answer = x.copy(), self._both(x)
            self.values.append(self._answer[0])
        return self._answer

    def value(self, x: np.ndarray) -> float:
        return self(x)[0]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self(x)[1]


def own_functions() -> Iterator[tuple[str, Any, float, float, np.ndarray]]:
    """Names, functions that return a value and a gradient, bounds and starts."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((500, 100)) + 0.5 * rng.standard_normal((500, 1))
    signed = A * np.sign(A @ rng.standard_normal(100) + 3 * rng.standard_normal(500))[:, None]
    R = rng.random((500, 100)) ** 4
    counts = rng.poisson(R @ (5 * rng.random(100) * (rng.random(100) < 0.5)))

    def logistic(x):
        return np.logaddexp(0, -signed @ x).sum(), -signed.T @ special.expit(-signed @ x)

    def poisson(x):
        return special.kl_div(counts, R @ x).sum(), R.T @ (1 - counts / (R @ x))

    def obstacle(x):
        u = np.pad(x.reshape(50, 50), 1)
        Lu = (4 * u[1:-1, 1:-1] - u[2:, 1:-1] - u[:-2, 1:-1] - u[1:-1, 2:] - u[1:-1, :-2]).ravel()
        return x @ (Lu / 2 - 0.01), Lu - 0.01

    def quadratic(Q, q):
        return lambda x: (x @ (Q @ x / 2 + q), Q @ x + q)

    def rosenbrock(x):
        return optimize.rosen(x), optimize.rosen_der(x)

    yield "logistic", logistic, -0.5, 0.5, np.zeros(100)
    yield "Poisson", poisson, 1e-9, np.inf, np.ones(100)
    yield "Rosenbrock", rosenbrock, -2.0, 0.8, np.full(25, -1.0)
    yield "obstacle", obstacle, 0.0, 1.0, np.zeros(2500)
    yield "QP, condition 1e2", quadratic(*random_qp(200, 1e2)), -1.0, 1.0, np.zeros(200)
    yield "QP, condition 1e4", quadratic(*random_qp(200, 1e4)), -1.0, 1.0, np.zeros(200)
    yield "control QP", quadratic(*control_qp(50)), -1.0, 1.0, np.zeros(50)


def evaluations() -> Iterator[list[str]]:
    """L-BFGS-B is charged only until it first reaches the objective at which we stop."""
    yield ["Your own f in a box", "n", "Evaluations", "L-BFGS-B", "Ratio"]
    for name, both, lower, upper, x0 in own_functions():
        ours, theirs = Counted(both), Counted(both)
        result = fb.minimize(ours, penalties.Box(lower, upper), x0)
        assert result.converged
        options = {"ftol": 0, "gtol": 0, "maxfun": 10**5, "maxiter": 10**5}
        bounds = optimize.Bounds(lower, upper)
        optimize.minimize(theirs, x0, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        reached = np.array(theirs.values) <= result.objective + 1e-14 * abs(result.objective)
        used, needed = len(ours.values), int(reached.argmax()) + 1
        rest = [f"{needed:,}", f"{used / needed:.2f}"] if reached.any() else ["stops short", ""]
        yield [name, f"{x0.size:,}", f"{used:,}", *rest]


TABLES = {"nnls": nnls, "qp": box_qp, "evaluations": evaluations}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TABLES, help="print one table")
    only = parser.parse_args().only
    with threadpool_limits(1):
        for name in [only] if only else TABLES:
            for i, row in enumerate(TABLES[name]()):
                print("|", " | ".join(row), "|", flush=True)
                if not i:
                    print("|---" + "|--:" * (len(row) - 1) + "|")
            print()


if __name__ == "__main__":
    main()
