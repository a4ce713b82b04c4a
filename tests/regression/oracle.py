"""Regression problems, with answers worked out apart from the library."""

import dataclasses
import itertools
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

import fbenumba as fb


@dataclasses.dataclass
class Case:
    """A problem. `groups` is one label per column, from 0 up; logistic b is ±1."""

    A: Any
    b: Any
    lam: float = 0.0
    loss: str = "squared"
    groups: Any = None
    fit_intercept: bool = False
    sample_weight: Any = None
    l2: float = 0.0
    penalty_weight: Any = None
    positive: bool = False

    def but(self, **changes):
        return dataclasses.replace(self, **changes)

    @property
    def keywords(self):
        names = "fit_intercept", "sample_weight", "l2", "penalty_weight", "positive"
        return {name: getattr(self, name) for name in names}

    def lambda_max(self):
        return fb.lambda_max(self.A, self.b, loss=self.loss, groups=self.groups, **self.keywords)

    def at(self, ratio):
        return self.but(lam=ratio * self.lambda_max())

    def solve(self, store=lambda A: A, **run):
        arguments, keywords = (store(self.A), self.b, self.lam), self.keywords | run
        if self.loss == "logistic":
            return fb.solve_logistic(*arguments, groups=self.groups, **keywords)
        if self.groups is None:
            return fb.solve_lasso(*arguments, **keywords)
        return fb.solve_group_lasso(*arguments, self.groups, **keywords)

    def _parts(self):
        m, n = self.A.shape
        label = np.arange(n) if self.groups is None else np.asarray(self.groups)
        w = np.ones(m) if self.sample_weight is None else np.asarray(self.sample_weight, float)
        pw = np.ones(label.max() + 1) if self.penalty_weight is None else self.penalty_weight
        return label, w, np.asarray(pw, float)

    def predict(self, x, intercept):
        return np.asarray(self.A.astype(np.longdouble) @ x + intercept)

    def objective(self, x, intercept=0.0):
        label, w, pw = self._parts()
        z = self.predict(x, intercept)
        rows = (z - self.b) ** 2 / 2 if self.loss == "squared" else np.logaddexp(0, -self.b * z)
        size = np.sqrt(np.bincount(label, x * x))
        used = size > 0
        if (self.positive and (x < 0).any()) or np.isinf(pw[used]).any():
            return np.inf
        return float(w @ rows + pw[used] @ (self.lam * size + self.l2 * size**2 / 2)[used])

    def lower_bound(self, x, intercept=0.0):
        """Return the dual objective at a feasible point made from x, in extended precision."""
        z = self.predict(x, intercept)
        # Any z gives a bound. Where b has a large offset, or lam is tiny, a rounded one may suit x.
        guesses = z, z.astype(float).astype(z.dtype), (self.A @ x + intercept).astype(z.dtype)
        guesses += (self._newton_guess(z, x),) if x.any() else ()
        best = max(self._bound(z, x, intercept) for z in guesses)
        if self.loss == "squared" and self.fit_intercept and intercept:
            # The optimum is the same without the offset, which rounds away the residual's digits.
            best = max(best, self.but(b=self.b - np.longdouble(intercept)).lower_bound(x))
        return best

    def _newton_guess(self, z, x):
        """Move z as little as makes the optimality conditions hold on the support of x."""
        (label, w, pw), face = self._parts(), np.flatnonzero(x)
        size = np.sqrt(np.bincount(label, x * x))[label[face]]
        wanted = -pw[label[face]] * (self.lam / size + self.l2) * x[face]
        U = self.A[:, face].astype(np.longdouble)
        U = U - self.fit_intercept * (w @ U / w.sum())
        norms = np.sqrt(w @ U**2)  # a column that is constant but for rounding is left out
        scale = (norms > 1e-15 * np.sqrt(w @ self.A[:, face] ** 2)) / (norms + 1e-300)
        slope, h = self._derivatives(z, w)
        if self.fit_intercept and self.loss != "squared":  # centring by w leaves it coupled
            U, wanted = np.column_stack([U, np.ones(len(w))]), np.append(wanted, 0.0)
            scale = np.append(scale, w.sum() ** -0.5)
        error = scale * (U.T @ slope - wanted)
        system = (scale[:, None] * U.T * np.sqrt(h)).astype(float)
        step = np.linalg.lstsq(system, error.astype(float), rcond=1e-13)[0]
        return z - step / np.sqrt(np.where(h > 1e-25 * h.max(), h, np.inf))

    def _derivatives(self, z, w):
        if self.loss == "squared":
            return w * (z - self.b), w
        p, q = (expit(sign * self.b * z.astype(float)) for sign in (-1, 1))
        return -w * self.b * p.astype(np.longdouble), w * p * q

    def _bound(self, z, x, intercept):
        label, w, pw = self._parts()
        A, b, (slope, h) = self.A.astype(np.longdouble), self.b, self._derivatives(z, w)
        free = pw[label] == 0
        tied = free & (x > 0) if self.positive else free
        while True:
            U = A[:, tied] - self.fit_intercept * (w @ A[:, tied] / w.sum())
            # A column that is constant but for rounding is the intercept again.
            U = U[:, np.sqrt(w @ U**2) > 1e-15 * np.sqrt(w @ A[:, tied] ** 2)]
            U = np.column_stack([U / np.sqrt(w @ U**2), np.ones((len(b), int(self.fit_intercept)))])
            theta, system = slope, (U.T * np.sqrt(h)).astype(float)
            for _ in range(3 if U.size else 0):
                step = np.linalg.lstsq(system, (U.T @ theta).astype(float), rcond=1e-13)[0]
                theta = theta - np.sqrt(h) * step
            c = A.T @ theta
            if not (free & ~tied & (c < 0)).any():
                break
            tied = tied | (free & (c < 0))
        if U.size and np.abs(U.T @ theta).max() > 1e-12 * (np.abs(U.T) @ np.abs(slope)).max():
            return 0.0
        size = np.sqrt(
            np.bincount(label, (np.minimum(c, 0) if self.positive else c).astype(float) ** 2)
        )
        held = (pw > 0) & (pw < np.inf)
        size, pw = size[held], pw[held]
        over = size > self.lam * pw
        scales = [min([1.0, *(self.lam * pw[over] / size[over])])] + [1.0] * (self.l2 > 0)
        return max(0.0, *(self._dual(s * theta, s * size, w, pw, intercept) for s in scales))

    def _dual(self, theta, size, w, pw, intercept):
        theta, b, w = theta[w > 0], self.b[w > 0], w[w > 0]
        ridge = np.sum(np.maximum(size - self.lam * pw, 0) ** 2 / pw) / (2 * self.l2 or np.inf)
        if self.loss == "squared":  # θ sums to zero if there is an intercept, so b may be shifted
            return float(-theta @ (theta / (2 * w) + (b - np.longdouble(intercept))) - ridge)
        p = (-b * theta / w).astype(float)
        # Rows that an unpenalised column separates have p = 0, up to rounding of either sign.
        if p.min() < -1e-15 * p.max() or p.max() > 1 + 1e-15:
            return 0.0
        p = np.clip(p, 0, 1 - 1e-16)
        return float(-w @ (xlogy(p, p) + (1 - p) * np.log1p(-p)) - ridge)

    def conic_optimum(self):
        """Return the objective at a conic solver's answer, which is at least the optimum."""
        import cvxpy as cp

        label, w, pw = self._parts()
        x, intercept = cp.Variable(len(label), nonneg=self.positive), cp.Variable()
        z = self.A @ x + self.fit_intercept * intercept
        if self.loss == "squared":
            total = w @ cp.square(z - self.b) / 2
        else:
            total = w @ cp.logistic(-cp.multiply(self.b, z))
        for g in np.flatnonzero((pw > 0) & (pw < np.inf)):
            part = x[np.flatnonzero(label == g)]
            total += pw[g] * (self.lam * cp.norm(part) + self.l2 * cp.sum_squares(part) / 2)
        excluded = np.isinf(pw[label])
        problem = cp.Problem(cp.Minimize(total), [cp.multiply(excluded, x) == 0])
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
        point = np.where(excluded, 0, np.maximum(x.value, 0) if self.positive else x.value)
        return self.objective(point, self.fit_intercept * float(intercept.value or 0))

    def assert_certified(self, result, tol=1e-6, nearby=()):
        """Check the objective, and that an independent dual point proves the tolerance.

        That point is made from the result or, failing that, from one of the `nearby` results.
        """
        assert result.converged and result.status == "converged"
        objective = self.objective(result.x, result.intercept)
        rounding = 1e-14 * self.objective(0 * result.x, result.intercept) + 1e-300
        rounding += len(self.b) * (1e-15 * result.intercept) ** 2  # b may be constant to rounding
        assert abs(result.objective - objective) <= result.gap + 1e-12 * objective + rounding
        bounds = (self.lower_bound(r.x, r.intercept) for r in itertools.chain([result], nearby))
        assert any(objective - bound <= 1.01 * tol * objective + rounding for bound in bounds)


def make(loss="squared", m=40, n=10, seed=0, group_size=None, **keywords):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    b = A[:, 0] - A[:, min(1, n - 1)] * (n > 1) + rng.standard_normal(m)
    groups = None if group_size is None else rng.permutation(np.arange(n) // group_size)
    return Case(A, b if loss == "squared" else np.sign(b), loss=loss, groups=groups, **keywords)


KINDS = {
    "lasso": {},
    "group": {"group_size": 3},
    "logistic": {"loss": "logistic"},
    "group-logistic": {"loss": "logistic", "group_size": 3},
}


def assert_equal(one, other):
    """Two results for one problem agree within their gaps."""
    assert one.converged and other.converged
    assert abs(one.objective - other.objective) <= one.gap + other.gap + 1e-13 * one.objective
