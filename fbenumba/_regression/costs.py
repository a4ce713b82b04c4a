"""The cost model. Times are rough nanoseconds on one core; only their ratios matter.

Nothing here reads a clock or the number of threads, so a run's choices can be repeated. Where the
future is unknown the rule is that of renting skis: buy a better curvature once the steps spent for
want of it have cost as much.
"""

from __future__ import annotations

import math

# Reading one entry in a product with a vector, by the size of a float; and one sparse entry.
DENSE, SPARSE = {4: 0.12, 8: 0.2}, 1.0
# One multiply-add in a product of matrices, by the size of a float.
BLOCKED = {4: 0.024, 8: 0.048}
SHARED = 0.6  # threads share a Gram matrix's making and a block's products, but not the rest
PANEL = 0.25  # one multiply-add of a sparse entry with a dense panel
ROW = 8.0  # one row's loss, dual and bookkeeping in an iteration
VARIABLE = 20.0  # one variable's vector operations in a Newton step
REFRESH = 1.2e5  # the return to Python for a new Gram matrix
LEAST_SHARE = 1.5e4  # a shorter part of a product is not worth handing to another thread
ROUND = 3e5  # the Python of one round

# Below this many entries a copy stays in cache, so float32 would gain nothing.
SINGLE_FROM = 400_000
# A column that is constant on all but this share of its rows is stored as sparse plus a constant,
# if there are so many rows. A column of a sparse A is stored densely only above the last share.
SPARSE_SHARE, SPARSE_FROM, DENSE_SHARE = 0.125, 2000, 0.25
# From so many rows on, least squares takes its Gram matrix from A in bands, and copies no column.
BANDS_FROM = 2048
MOST_GRAM = 6000  # variables; the matrix and its factor then take 600 MB
# Matrix-free steps that a solve is sure to take, and that each further lam of a path adds.
SURE_STEPS, STEPS_PER_LAM = 25, 6
TASK_STEPS = 300  # what a lam of several tasks comes to take, once its face is large
BOX_STEPS = 100  # the same under bounds alone, where the gap needs nearly every digit
LEAST_BEND = 0.02  # there, a row's least weight in a stale Gram matrix, over that of a secant
FIRST_PACE = 8.0  # the steps for one digit of a single solve, until it has shown its own
SETTLED = 0.02  # a round that is asked for a greater fall in ‖R‖ expects few more units to enter
OUTLOOK = 4.0  # the work to come along a path, as a multiple of the work so far
# The steps aim at this share of tol, since their estimate of the gap may be a little low.
AIM = 0.7
# A step on a Gram matrix may cost this many on the block. An exact factor saves nearly all steps,
# and one that the penalty's curvature makes stale saves fewer.
EXACT_LIMIT, STALE_LIMIT = 12.0, 3.0
# Fewer columns than this cost less than a round does.
LEAST_ROOM = 128
# The dual points of one round may hold this many numbers.
ROUND_ENTRIES = 2**19


def gram(m: int, dense: float, nnz: float, new: int, k: int, itemsize: int) -> float:
    """Return the time for `new` of the k rows of a Gram matrix on so many dense columns."""
    pairs = new * (1 - new / (2 * k))
    each = BLOCKED[itemsize] * m * dense * dense / k + PANEL * nnz + 2 * k
    return SHARED * (pairs * each + 0.4 * m * new)


def factor(k: int) -> float:
    """Return the time to factor a face of k variables."""
    return BLOCKED[8] * k**3 / 4 + 2.0 * k * k


def vector_work(k: int) -> float:
    """Return the time of a Newton step on k variables, but for its product."""
    return VARIABLE * (k + 30)


def block_step(product: float, k: int) -> float:
    """Return the time of a Newton step on a block, given that of a product on one thread."""
    return 2 * product * (SHARED if product >= 2 * LEAST_SHARE else 1.0) + vector_work(k)


def first_factor(face: int, k: int) -> float:
    """Return the time to solve by a new factor, as variables come and go."""
    return 4 * factor(face) + 12 * DENSE[8] * face * k


def task_solve(face: int, n: int, K: int) -> float:
    """Return the time to solve for one lam by factors of a face of so many of n rows of K tasks."""
    return 12 * factor(face) + 10 * ((DENSE[8] + K * BLOCKED[8]) * n * n + vector_work(n * K))


def gram_step(k: int) -> float:
    """Return the time of a Newton step on a Gram matrix."""
    return DENSE[8] * k * k + vector_work(k)


def is_tiny(m: int, n: int, points: int) -> bool:
    """Say whether working on all columns costs less than choosing among them."""
    return (n <= 2 * LEAST_ROOM and m * n <= 50_000) or n <= min(8 * points, LEAST_ROOM)


def whole_gram_pays(m: int, n: int, points: int) -> bool:
    """Say whether one Gram matrix of all columns beats measuring so many points on A.

    A point costs two products, 4/n of the matrix, and the working set needs part of it anyway.
    """
    return n <= min(m / 2, 8 * points + 16, MOST_GRAM / 2)


def round_time(entries: int) -> float:
    """Return the time of a round's Python, and of its check on all of A's entries."""
    return ROUND + 2 * DENSE[8] * entries


def round_length(lam_time: float, entries: int) -> int:
    """Return how many lams to solve before a check on all columns, which may undo that work."""
    return 6 + int(4 * round_time(entries) / lam_time)


def room(m: int, n: int, gross: float) -> float:
    """Return how many columns may enter a small working set, if `gross` violate many times over.

    A pass over A reads mn entries and the work on k columns grows as mk², hence √n. A lasso's
    solution has at most m non-zeros.
    """
    return max(min(max(2 * math.sqrt(n), min(gross, 20 * math.sqrt(n))), 0.7 * m), LEAST_ROOM)
