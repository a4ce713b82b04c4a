"""Newton's system for K tasks that share their columns, at the price of one task's.

The variables are n rows of K. With G the Gram matrix of the n columns, the Hessian is

    (G + B) ⊗ I − WWᵀ,

where the diagonal B has the curvature of each row's norm, and column j of W takes that curvature
away again along row j itself. So by Woodbury's identity two matrices of order n stand for one of
order nK.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.arena import Arena, counting, floats, ints, zeros
from ..._base.fortran import LOWER, dpotrf, dpotri
from ..._base.jit import Floats, Ints, Matrix
from ..._base.linking import apart
from ..._base.team import Team, spread
from ..._base.vectors import combine, copy, dot, fill, take
from ..._design.dense_kernels import add_many
from ..._design.storage import Operator, pass_time
from ..._methods.cholesky import LEAST_DIAGONAL, RIDGE, RIDGE_GROWTH, Cholesky, Factor
from ...penalties._group_l2 import GroupNorm
from ...penalties._l1 import L1Norm

MOST_CHANGED = 0.05  # the share of its rows that may enter or leave before a factor is made anew
_TILE = 32  # rows that are transposed together


@apart
def _add_product(team: Team, M: Matrix, rows: Ints, V: Floats, K: int, out: Floats) -> None:
    """Add MV to out, for a symmetric M. Both are in rows of K, and only some rows of V count.

    With so few vectors, BLAS would spend most of its time on copying M.
    """
    scratch, n = team.scratch, out.size // K
    mark, work = scratch.mark(), pass_time(rows.size * n, K)
    X, sums = floats(scratch, K, rows.size), zeros(scratch, K, n)
    for k in range(K):
        for t in range(rows.size):
            X[k, t] = V[rows[t] * K + k]
    spread(team, team.shares(work), work, _add_share, (M, rows, X, sums))
    for k in range(K):
        for j in range(n):
            out[j * K + k] += sums[k, j]
    scratch.rewind(mark)


@apart
def _add_share(member: Team, M: Matrix, rows: Ints, X: Matrix, sums: Matrix) -> None:
    start, stop = member.start(sums.shape[1]), member.stop(sums.shape[1])
    add_many(M, rows, start, X, np.int64(0), sums, start, stop - start)  # type: ignore[arg-type]


class Kronecker(Operator):
    """The operator G[:n, :n] ⊗ I on K tasks."""

    G: Matrix
    K: int
    _v: Floats
    _rows: Ints
    _team: Team

    def __init__(self, arena: Arena, G: Matrix, n: int, K: int, team: Team) -> None:
        self.G, self.K, self._team = G, K, team
        self._v, self._rows = floats(arena, n * K), ints(arena, n)

    def matvec(self, cols: Ints, coef: Floats, out: Floats) -> None:
        v, rows, count = self._v, self._rows, 0
        fill(v, 0.0)
        fill(out, 0.0)
        for t in range(cols.size):  # they ascend
            v[cols[t]] = coef[t]
            if not count or cols[t] >= (rows[count - 1] + 1) * self.K:
                rows[count], count = cols[t] // self.K, count + 1
        _add_product(self._team, self.G, rows[:count], v, self.K, out)


class TaskFactor(Factor):
    """It was made on the rows ``order[:size]``, which are g's groups; `place` inverts that, or −1.

    `inverse` is that of G + B there, and S is I − Wᵀ(inverse ⊗ I)W. That matrix governs how the
    rows' lengths change, and its factor follows the face exactly. A row that has entered since is
    tiny, so it hardly turns: it gets a row in S, and B alone says how far it turns.
    """

    G: Matrix
    g: GroupNorm
    K: int
    order: Ints
    place: Ints
    size: int
    inverse: Matrix
    S: Matrix
    _lengths: Cholesky  # of S
    _on: Floats  # whether each row is on the face
    _late: Ints  # those that are, and have no place
    _changes: int  # of the face, since it was made
    _root: Floats  # of B, by place
    _U: Floats  # each row's direction
    _v: Floats
    _y: Floats
    _t: Floats
    _room: Ints
    _every: Ints
    _team: Team

    def __init__(self, arena: Arena, G: Matrix, g: GroupNorm, n: int, K: int, team: Team) -> None:
        self.G, self.g, self.K, self._lengths = G, g, K, Cholesky(arena)
        self._every, self._team = counting(arena, n), team
        self.order, self.place, self._room = ints(arena, n), ints(arena, n), ints(arena, n + 1)
        self.inverse, self.S = floats(arena, n | 8, n | 8), floats(arena, n | 8, n | 8)
        self._U, self._v = zeros(arena, n * K), floats(arena, n * K)
        self._y, self._t = floats(arena, n * K), floats(arena, n)
        self._on, self._root, nothing = zeros(arena, n), floats(arena, n), zeros(arena, n)
        self._lengths.attach(self.S, L1Norm(arena, nothing, nothing, nothing, nothing), n)
        self.S[0, 0] = 1.0

    def forget(self) -> None:
        self.size = 0

    def renewal(self, k: int) -> float:
        return self.size / (5 * self.K + 10)  # n³ operations against those of three products

    def follow(self, side: Floats) -> None:
        on, K, count = self._on, self.K, 0
        for j in range(on.size):
            self._changes += (side[j * K] != 0.0) != (on[j] != 0.0)
        if self._changes >= MOST_CHANGED * self.size:
            self._renew(side)
        for j in range(on.size):
            entering, on[j] = bool(side[j * K]) and not on[j], abs(side[j * K])
            if entering and self.place[j] < 0:
                self._border(j)
        for j in range(on.size):
            self._room[count] = j
            count += on[j] != 0.0 and self.place[j] < 0
        self._late = self._room[:count]
        self._lengths.follow(on)

    def _group(self, j: int) -> int:
        return j + self.g.lam.size - self.order.size  # an intercept is K groups of one

    @apart
    def _renew(self, side: Floats) -> None:
        n, ridge, K = 0, RIDGE, self.K
        for j in range(self.order.size):
            self._on[j], self.order[n] = abs(side[j * K]), j
            self.place[j] = n if side[j * K] else -1
            n += side[j * K] != 0.0
        self.size, self._changes = n, 0
        copy(self._U, self.g.unit)
        self._lengths.forget()
        while n and not self._invert(ridge) and ridge < 1.0:
            ridge *= RIDGE_GROWTH
        N, order, root, w, row = self.inverse, self.order[:n], self._root, self._v, self._t[:n]
        for p in range(n):
            for k in range(K):
                w[k * n + p] = root[p] * self._U[order[p] * K + k]
        for p in range(n):
            source, target = N[p], self.S[order[p]]
            fill(row, 0.0)
            for k in range(K):
                combine(row, 1.0, row, -w[k * n + p], w[k * n :])
            for q in range(n):
                target[np.uint64(order[q])] = row[q] * source[q]
            target[order[p]] += 1.0

    def _invert(self, ridge: float) -> bool:
        """Make `inverse`, and say whether the matrix was positive definite."""
        N, G, g, order, n = self.inverse, self.G, self.g, self.order, self.size
        for p in range(n):
            group, row = self._group(order[p]), N[p]
            take(G[order[p]], order[p:n], row[p:])
            least = ridge * (row[p] + g.bend[group] + LEAST_DIAGONAL * G[0, 0]) + 1e-300
            row[p], self._root[p] = (
                row[p] + g.bend[group] + g.l2[group] + least,
                math.sqrt(g.bend[group]),
            )
        if dpotrf((LOWER, n, N, len(N), 0)):
            return False
        dpotri((LOWER, n, N, len(N), 0))
        for top in range(0, n, _TILE):
            for q in range(top, n):
                for p in range(top, min(top + _TILE, q)):
                    N[q, p] = N[p, q]
        return True

    @apart
    def _border(self, j: int) -> None:
        """Give S the row of one that enters late."""
        G, S, U, K, order, n = self.G, self.S, self._U, self.K, self.order, self.size
        own, column, solved = U[j * K : (j + 1) * K], self._v[:n], self._y[:n]
        copy(own, self.g.unit[j * K :])
        take(G[j], order[:n], column)
        for p in range(n):
            solved[p] = dot(column, self.inverse[p])
        for i in range(order.size):
            p = self.place[i]
            if p >= 0:
                S[i, j] = S[j, i] = solved[p] * self._root[p] * dot(own, U[i * K :])
            elif self._on[i]:
                take(G[i], order[:n], column)
                S[i, j] = S[j, i] = (G[j, i] - dot(column, solved)) * dot(own, U[i * K :])
        S[j, j] = max(S[j, j], RIDGE * G[j, j]) + self.g.l2[self._group(j)]

    def apply(self, d: Floats) -> None:
        K, order, n, U, v, y, t = self.K, self.order, self.size, self._U, self._v, self._y, self._t
        root, on = self._root, self._on
        for p in range(n):
            copy(v[p * K : (p + 1) * K], d[order[p] * K :])
        fill(y, 0.0)
        _add_product(self._team, self.inverse, self._every[:n], v, K, y[: n * K])
        fill(t, 0.0)
        for p in range(n):
            t[order[p]] = on[order[p]] * root[p] * dot(y[p * K : (p + 1) * K], U[order[p] * K :])
        for j in self._late:
            own, row = U[j * K : (j + 1) * K], self.G[j]
            t[j] = dot(own, d[j * K :])
            for p in range(n):
                t[j] -= row[order[p]] * dot(own, y[p * K :])
        self._lengths.apply(t)
        for p in range(n):
            for k in range(K):
                v[p * K + k] = root[p] * t[order[p]] * U[order[p] * K + k]
        for j in self._late:
            own, row, out = U[j * K : (j + 1) * K], self.G[j], d[j * K : (j + 1) * K]
            for p in range(n):
                for k in range(K):
                    v[p * K + k] -= row[order[p]] * t[j] * own[k]
            turn = 1 / (self.g.bend[self._group(j)] + self.g.l2[self._group(j)] + row[j])
            combine(out, turn, out, t[j] - turn * dot(own, out), own)
        _add_product(self._team, self.inverse, self._every[:n], v, K, y[: n * K])
        for p in range(n):
            for k in range(K):
                d[order[p] * K + k] = on[order[p]] * y[p * K + k]
