"""A Gram matrix that the storage makes itself, as categories do by cross-tabulation."""

from __future__ import annotations

from ..._base.arena import floats, ints, zeros
from ..._base.jit import Floats, Matrix
from ..._base.linking import apart
from ..._base.vectors import fill, total
from .. import costs
from ..working_set import WorkingSet
from .block import Block

# Centring afterwards cancels digits. A column that keeps this share of its squares keeps float32's.
LEAST_SHARE = 1e-5


@apart
def own_gram(block: Block, v: WorkingSet, repeat: int, weight: Floats, out: Matrix) -> bool:
    """Find the last rows to single precision, if that is quicker than from the block; say so.

    The weights are on the block's rows, and none stand for ones.
    """
    A, rows, scratch, (new, k) = v.problem.A, v.problem.rows, block.team.scratch, out.shape
    share, first = k / block.size, v.first // repeat
    budget = costs.gram(block.m, share * block.n_dense, share * block.nnz(), new, k, True)
    cols = ints(scratch, k - first)
    for i in range(first, k):
        cols[i - first] = v.column[i * repeat]
    if not (cols.size and costs.SHARED * A.gram_time(cols) < budget):
        return False
    every = weight
    if weight.size < A.m:
        every = floats(scratch, A.m)
        fill(every, 0.0)
        for t in range(block.m):
            every[rows[t] if rows.size else t] = weight[t] if weight.size else 1.0
    raw, sums, mean = floats(scratch, cols.size, cols.size), zeros(scratch, k), floats(scratch, k)
    A.gram(cols, every, raw, sums[first:], block.team)
    mass = total(every)
    for i in range(k):  # the intercept's column is zero, less a mean of −1
        mean[i] = v.mean[i * repeat] if i >= first else -1.0
    for i in range(k - new, k):
        target, scale, excess = out[i - k + new], v.scale[i * repeat], mass * mean[i] - sums[i]
        for j in range(k):
            product = raw[i - first, j - first] if min(i, j) >= first else 0.0
            centred = product - mean[i] * sums[j] + excess * mean[j]
            target[j] = scale * centred * v.scale[j * repeat]
            if i == j and centred < LEAST_SHARE * product:
                return False
    return True
