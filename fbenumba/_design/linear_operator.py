"""A SciPy LinearOperator, known only through its products."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.counts import NAMES, Meter
from .._base.jit import Array
from .design import Design, Survey, read_only

_PROBES = 8
# How far ⟨v, Au⟩ and ⟨Aᵀv, u⟩ may differ, over their usual size. An operator may compute in
# float32 whatever its dtype says, and then differs by 1e-7 to 1e-5.
_ADJOINT_TOL = 2e-4


class MatrixFree(Design):
    """Column norms are estimated from random products; they steer scaling, never a bound."""

    gathers = False
    has_columns = False
    meter: Meter

    def __init__(self, A: Any) -> None:
        self.A = A
        self.shape = A.shape
        self.entries = A.shape[0] * A.shape[1]
        self.meter = Meter()
        self._probed = False

    def _product(self, name: str, v: Array) -> Array:
        self.meter.add(NAMES.index(name))
        try:
            out = getattr(self.A, name)(v)
        except NotImplementedError:
            raise TypeError(f"A is a LinearOperator without {name}; define it") from None
        out = np.array(checks.real_array(f"A.{name}(v)", out), dtype=np.float64).ravel()
        if np.abs(v).max() < 1e100:  # a trial step may overflow through no fault of A's
            checks.refuse_where(f"A.{name}(v)", ~np.isfinite(out), out, checks.FINITE)
        return out

    def survey(self, r: Array, threads: int) -> Survey:
        correlation = self.rmatvec(None, r, threads)
        if not self._probed:
            self._check_adjoint()
            self._probed = True
        return Survey(correlation, np.zeros(self.shape[1]))

    def _check_adjoint(self) -> None:
        """Refuse a wrong rmatvec, with which a gap would bound nothing."""
        (m, n), generator = self.shape, np.random.default_rng(0)
        U, V = generator.standard_normal((2, n)), generator.standard_normal((2, m))
        AU = np.stack([self._product("matvec", u.copy()) for u in U])
        AtV = np.stack([self._product("rmatvec", v.copy()) for v in V])
        top = max(np.abs(AU).max(), np.abs(AtV).max()) or 1.0  # keeps the squares in range
        AU, AtV = AU / top, AtV / top
        size = max(np.linalg.norm(AU), np.linalg.norm(AtV))
        defect = np.linalg.norm(V @ AU.T - AtV @ U.T)
        if defect > _ADJOINT_TOL * size:
            raise ValueError(
                "A.rmatvec is not the adjoint of A.matvec: for random u and v, v @ A.matvec(u) and "
                f"u @ A.rmatvec(v) differ by {defect / size:.1e} of their size; make rmatvec "
                "multiply by the transpose, with the same scaling and boundaries"
            )

    def matvec(self, cols: Array, coef: Array, threads: int) -> Array:
        x = np.zeros(self.shape[1])
        x[cols] = coef
        return self._product("matvec", x)

    def rmatvec(self, cols: Array | None, r: Array, threads: int) -> Array:
        out = self._product("rmatvec", r.copy())
        return out if cols is None else out[cols]

    def columns(self, cols: Array) -> tuple[Array, Array]:
        size = 8 * cols.size * self.shape[0]
        checks.require_memory(f"a dense copy of {cols.size} columns of A", size, "use fewer")
        M = np.empty((cols.size, self.shape[0]))
        for i in range(cols.size):
            M[i] = self.matvec(cols[i : i + 1], np.ones(1), 1)
        return read_only(M), np.arange(cols.size)

    def exact_moments(self, cols: Array, weight: Array) -> tuple[Array, Array]:
        rows = np.flatnonzero(weight)
        if cols.size <= rows.size:
            return super().moments(cols, weight, True)
        mean, energy, mass = np.zeros(cols.size), np.zeros(cols.size), 0.0
        for i in rows.tolist():  # Welford's update, a row at a time
            change = self.rmatvec(cols, np.eye(1, weight.size, i)[0], 1) - mean
            energy += weight[i] * mass / (mass + weight[i]) * change**2
            mass += weight[i]
            mean += weight[i] / mass * change
        return mean, energy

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
