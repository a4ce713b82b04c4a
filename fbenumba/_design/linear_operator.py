"""A SciPy LinearOperator, known only through its products."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import Array
from .design import Design, Survey, read_only

_PROBES = 8


class MatrixFree(Design):
    """Column norms are estimated from random products; they steer scaling, never a bound."""

    gathers = False
    has_columns = False

    def __init__(self, A: Any) -> None:
        self.A = A
        self.shape = A.shape
        self.entries = A.shape[0] * A.shape[1]

    def _product(self, name: str, v: Array) -> Array:
        try:
            out = getattr(self.A, name)(v)
        except NotImplementedError:
            raise TypeError(f"A is a LinearOperator without {name}; define it") from None
        out = np.array(checks.real_array(f"A.{name}(v)", out), dtype=np.float64).ravel()
        if np.abs(v).max() < 1e100:  # a trial step may overflow through no fault of A's
            checks.refuse_where(f"A.{name}(v)", ~np.isfinite(out), out, checks.FINITE)
        return out

    def survey(self, r: Array, threads: int) -> Survey:
        return Survey(self.rmatvec(None, r, threads), np.zeros(self.shape[1]))

    def matvec(self, cols: Array, coef: Array, threads: int) -> Array:
        x = np.zeros(self.shape[1])
        x[cols] = coef
        return self._product("matvec", x)

    def rmatvec(self, cols: Array | None, r: Array, threads: int) -> Array:
        out = self._product("rmatvec", r.copy())
        return out if cols is None else out[cols]

    def columns(self, cols: Array) -> tuple[Array, Array]:
        M = np.empty((cols.size, self.shape[0]))
        for i in range(cols.size):
            M[i] = self.matvec(cols[i : i + 1], np.ones(1), 1)
        return read_only(M), np.arange(cols.size)

    def moments(self, cols: Array, weight: Array, centre: bool) -> tuple[Array, Array]:
        mean = self.rmatvec(cols, weight, 1) / weight.sum() if centre else np.zeros(cols.size)
        energy = np.zeros(cols.size)
        generator = np.random.default_rng(0)
        for _ in range(_PROBES):
            probe = np.sqrt(weight) * generator.standard_normal(weight.size)
            energy += (self.rmatvec(cols, probe, 1) - mean * probe.sum()) ** 2 / _PROBES
        # Where the estimates differ by no more than their noise, one scale serves all.
        typical = np.median(energy) if cols.size else 0.0
        energy[(energy > typical / 10) & (energy < typical * 4)] = typical
        return mean, energy
