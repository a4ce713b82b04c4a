"""The paper's algorithms in plain NumPy, with no shortcuts."""

import numpy as np
from scipy.special import expit


class Composite:
    """A loss of Ax plus lam·‖x‖₁."""

    def __init__(self, case):
        self.A, self.b, self.lam, self.squared = case.A, case.b, case.lam, case.loss == "squared"
        self.L = np.linalg.norm(self.A, 2) ** 2 / (1 if self.squared else 4)

    def f(self, x):
        z = self.A @ x
        return np.sum((z - self.b) ** 2 / 2 if self.squared else np.logaddexp(0, -self.b * z))

    def gradient(self, x):
        z = self.A @ x
        return self.A.T @ (z - self.b if self.squared else -self.b * expit(-self.b * z))

    def hessian(self, x):
        z = self.A @ x
        return self.A.T * (1 if self.squared else expit(z) * expit(-z)) @ self.A

    def phi(self, x):
        return self.f(x) + self.lam * np.abs(x).sum()

    def T(self, x, gamma):
        y = x - gamma * self.gradient(x)
        return np.sign(y) * np.maximum(np.abs(y) - gamma * self.lam, 0)

    def R(self, x, gamma):
        return (x - self.T(x, gamma)) / gamma

    def envelope(self, x, gamma):
        T = self.T(x, gamma)
        model = self.f(x) + self.gradient(x) @ (T - x) + (T - x) @ (T - x) / (2 * gamma)
        return model + self.lam * np.abs(T).sum()

    def envelope_gradient(self, x, gamma):
        return (np.eye(x.size) - gamma * self.hessian(x)) @ self.R(x, gamma)

    def gamma_holds(self, x, gamma, beta):
        R = self.R(x, gamma)
        return self.phi(self.T(x, gamma)) + beta * gamma / 2 * R @ R <= self.envelope(x, gamma)


def inverse_hessian(pairs, gamma, memory, n):
    """Apply the BFGS updates one by one to a matrix; `memory` is None for full BFGS."""
    if memory and pairs:
        pairs = pairs[-memory:]
        gamma = pairs[-1][0] @ pairs[-1][1] / (pairs[-1][1] @ pairs[-1][1])
    H = gamma * np.eye(n)
    for s, y in pairs:
        V = np.eye(n) - np.outer(s, y) / (s @ y)
        H = V @ H @ V.T + np.outer(s, s) / (s @ y)
    return H


def algorithm(problem, gamma, iterations, memory, adaptive, beta=0.05):
    """Yield the iterates of Algorithm 1, or of Algorithm 2 if not adaptive."""
    x, pairs = np.zeros(problem.A.shape[1]), []
    while iterations:
        slope = problem.envelope_gradient(x, gamma)
        d, tau = -inverse_hessian(pairs, gamma, memory, x.size) @ slope, 1.0
        while problem.envelope(x + tau * d, gamma) > problem.envelope(x, gamma):
            tau /= 2
        w = x + tau * d
        if adaptive and not problem.gamma_holds(w, gamma, beta):
            gamma, pairs = gamma / 2, []
            continue
        s, y = w - x, problem.envelope_gradient(w, gamma) - slope
        pairs += [(s, y)] * int(s @ y > 0)
        x, iterations = problem.T(w, gamma), iterations - 1
        yield x


def splitting(problem, gamma, iterations, fast):
    """Yield the iterates of FBS or Fast FBS, with backtracking."""
    x = y = np.zeros(problem.A.shape[1])
    t = 1.0
    for _ in range(iterations):
        while not problem.gamma_holds(y, gamma, 0.0):
            gamma /= 2
        x, last = problem.T(y, gamma), x
        t, previous = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        y = x + fast * (previous - 1) / t * (x - last)
        yield x
