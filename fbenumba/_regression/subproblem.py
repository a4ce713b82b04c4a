"""Turning a working set into a loop: which form of f, which step, which direction."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array
from .._design.dense import DenseColumns
from .._design.shared import share
from .._methods.curvature import RoughHessian
from .._methods.newton import STEPS, newton
from .._methods.select import Loop, first_order_direction, new_loop
from .._methods.state import GAMMA, ITERATION, new_state, restart
from .._run.first_step import first_gamma, unit_gamma
from ..losses._linear import linear_model
from ..losses._quadratic import quadratic_form
from .block import DenseBlock
from .storage import Storage

NUDGE = 0.3  # of γ, which suited fewer columns


class Form(NamedTuple):
    """f in the working set's variables."""

    f: Any
    entries: int  # that a Hessian product reads
    compiled: bool | None  # None if that depends on A
    hessian: Any = None  # a cheaper one than f's
    shared: Any = None  # the operators of the two, if threads can help with them


class Subproblems:
    """Builds each round's loop, and carries over what the last one learnt."""

    def __init__(self, storage: Storage) -> None:
        self.storage, self.counts = storage, storage.counts
        self.variables, self.settings = storage.variables, storage.settings
        self._loss = self.variables.model.new_loss()
        self._newtonian = self.settings.method in ("auto", "newton")
        self.loop: Loop | None = None
        self.built_for: Array | None = None  # the variables of a loop that can be used again

    def _smooth(self, level: float) -> Form:
        variables, counts, threads = self.variables, self.counts, self.settings.threads
        design, block, gram = self.storage.design, self.storage.block, self.storage.gram
        (m, n), k, single = design.shape, variables.index.size, self.storage.single
        if gram is not None:
            K: Any = DenseColumns(gram.K)
            K = share(K, (k, k), k * k, threads) if single else K
            form = quadratic_form(K, variables.u.copy(), variables.grad, level, counts, k / m / n)
            return Form(form, k * k, True, None, (K, K) if single else None)
        each = 1 / n if design.selective or block else 1 / max(k - variables.first, 1)
        if block is None:
            columns = variables.index, variables.scale, variables.mean
            f = linear_model(design.operator(), self._loss, *columns, counts, each)
            return Form(f, 2 * design.entries, None)
        A, layout, entries = *block.view(), block.entries
        if not single:
            return Form(linear_model(A, self._loss, *layout, counts, each), 2 * entries, True)
        B, rows, error = block.rough()
        A, B = share(A, (m, k), entries, threads), share(B, (rows, k), entries, threads, np.float32)
        f = linear_model(A, self._loss, *layout, counts, each)
        floor = (5 * error) ** 2 / variables.mass
        hessian = RoughHessian(f._replace(A=B), floor, np.empty(k), np.ones(1, np.bool_))
        return Form(f, 2 * entries, True, hessian, (A, B))

    def _gamma(self, f: Any, curvature: Array) -> float:
        settings = self.settings
        if self.loop is not None:
            # A loss that is not quadratic flattens as the fit improves.
            growth = 2 if settings.tuned and not self._loss.quadratic else 1
            return float(growth * self.loop.state.scalars[GAMMA])
        if settings.tuned:
            return unit_gamma(curvature, self.variables.mass)
        return settings.gamma or first_gamma(f, self.variables.u, settings.beta)

    def _nudged(self, g: Any, old: int, gamma: float) -> Array:
        """Move the variables that were just gathered, whose gradient is known, off zero.

        That spares the loop a first iteration that would do nothing else.
        """
        u = self.variables.u
        start = np.empty(u.size)
        g.prox(u - gamma * self.variables.grad, gamma, start)
        start[:old] = u[:old]
        return start

    def build(self, g: Any, start: Array, level: float, at: Any) -> Loop:
        """Return a loop from `start`. At ``variables.u``, f is `level` and the row loss is `at`."""
        variables, settings, last = self.variables, self.settings, self.loop
        if last is not None and self._newtonian:
            products = last.direction.scalars[STEPS] + 3.5 * last.state.scalars[ITERATION] + 2
            self.storage.bill(products)
            last.direction.scalars[STEPS] = 0
            if self.built_for is variables.index:  # so the direction's pairs still hold
                f = last.f
                if self.storage.gram is not None:
                    f.anchor[:] = variables.u
                    f = f._replace(level=level)
                restart(last.state, start, self._gamma(f, at.curvature))
                self.loop = Loop(last.function, f, g, *last[3:])
                return self.loop
        self.built_for = variables.index
        old = self.storage.block.place.size if isinstance(self.storage.block, DenseBlock) else 0
        self.storage.update(at.slope)
        if old and start is variables.u and settings.tuned:
            start = self._nudged(g, old, NUDGE * self._gamma(None, at.curvature))
        f, entries, compiled, hessian, shared = self._smooth(level)
        if self._newtonian:
            direction: Any = newton(variables.energy, entries, not settings.working_set, hessian)
            entries *= 20
        else:
            direction = first_order_direction(settings.method, start.size, settings.options.memory)
        rule = settings.beta, settings.options.sigma, settings.adaptive
        state = new_state(start, self._gamma(f, at.curvature), self.counts, *rule)
        self.loop = new_loop(settings.method, f, g, direction, state, 2 * entries, compiled)
        if shared is not None and len(shared[0].z) > 1:
            self.loop = self.loop._replace(shared=shared)
        return self.loop
