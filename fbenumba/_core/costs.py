"""The cost model. Times are rough nanoseconds on one core; only their ratios matter.

Nothing here reads a clock or the number of threads, so a run's choices can be repeated. Where the
future is unknown the rule is that of renting skis: buy a better curvature once the steps spent for
want of it have cost as much.
"""

from __future__ import annotations

import math

from .._base.jit import generic
from .._base.structs import Struct
from .._base.team import LEAST_SHARE

# Reading one entry in a product with a vector: of float64, of float32, and a sparse one.
DOUBLE, SINGLE, SPARSE = 0.2, 0.12, 1.0
BLOCKED = 0.048  # one multiply-add of float64 in a product of matrices; float32 takes half
SHARED = 0.6  # threads share a Gram matrix's making and a block's products, but not the rest
PANEL = 0.4  # one multiply-add of a sparse entry with a dense column
MEETING, BY_ROWS = 1.5, 5.0  # that of two sparse entries in a row; and listing one by rows
SCATTER, COORDINATE = 0.5, 15.0  # in a sweep: one entry of a sparse Gram matrix; one variable
EXTRAPOLATED = 3.0  # one entry of the vectors that are combined after a sweep
COPY = 0.4  # one entry, on its way to a Gram product
STORE = 2.0  # one entry of a Gram matrix or of a factor, on its way to its place
ROW = 8.0  # one row's loss, dual and bookkeeping in an iteration
BEND = 2.5  # one output of a row, in a product with the Hessian
VARIABLE = 20.0  # one variable's vector operations in a Newton step
CALLS = 30  # the calls of such a step cost as much as so many variables

MOST_GRAM = 6000  # variables; the matrix and its factor then take 600 MB
GRAM_BYTES = 40.0  # for each entry, with its factor and the copies made as they grow
SPARSE_BYTES = 24.0  # for each entry of a sparse one, with its room to grow
# Matrix-free steps that a solve is sure to take, and that each further lam of a path adds.
SURE_STEPS, STEPS_PER_LAM = 25, 6
TASK_STEPS = 300  # what a lam of several tasks comes to take, once its face is large
BOX_STEPS = 100  # what a solve takes under bounds alone, whose gap needs nearly every digit
FIRST_PACE = 8.0  # the steps for one digit of a single solve, until it has shown its own
FIRST_STEPS = 15.0  # the same for one lam of a path
LONGEST_ROWS = 40.0  # with more entries in a row, columns share a direction, and sweeps crawl
SWEEP_WORTH = 1.5  # a sweep gains as much as so many steps on the block
FIRST_FILL = 0.25  # of the most entries that a sparse Gram matrix could have, until one is seen
OUTLOOK = 4.0  # the work to come along a path, as a multiple of the work so far
# A step on a Gram matrix may cost this many on the block. An exact factor saves nearly all steps,
# and one that the penalty's curvature makes stale saves fewer.
EXACT_LIMIT, STALE_LIMIT = 12.0, 3.0
FACTOR_LAM = 12.0  # one lam by a factor costs about so many products with the Gram matrix
RENEWAL_LAMS = 5.0  # and a stale matrix serves about so many lams
LEAST_MEASURED = 5000  # rows of all points; measuring fewer costs less than preparing not to
TALL = 4  # rows for each variable, beside which no variable is worth dropping
ROUND_ENTRIES = 2**19  # the dual points of one round may hold this many numbers
LEAST_ROUND = 3  # lams
LARGE_ROUND = 8  # points that share a pass over a large A; each further one costs its part in full

# The grades of curvature.
CHOSEN, BLOCK, SWEEPS, GRAM, FACTOR = range(5)


class Thresholds(Struct):
    """The sizes from which a problem is large. Tests lower them; benchmarks force a grade."""

    grade: int  # a grade to take wherever it can serve
    least_share: float
    single_from: int  # below this many entries a copy stays in cache, so float32 would gain nothing
    sparse_from: int  # rows from which a column that is mostly one value is stored as sparse
    bands_from: int  # rows from which least squares takes its Gram matrix from A, and copies none
    lowest_band: int  # a band of a Gram product has between so many rows
    highest_band: int
    least_room: int  # fewer columns cost less than a round does
    least_pool: int  # a pass over fewer entries is quicker than the screen's bounds
    least_width: int  # as is one over fewer entries in a row, since they read θ several times
    large_from: int  # entries of an A whose working set takes much of the memory
    large_block: int  # entries from which a least-squares path stops copying columns too
    round_time: float  # what a round, or a new Gram matrix, costs whatever its size


THRESHOLDS = Thresholds()
THRESHOLDS.least_share, THRESHOLDS.round_time = LEAST_SHARE, 2e4
THRESHOLDS.single_from, THRESHOLDS.sparse_from, THRESHOLDS.bands_from = 400_000, 2000, 2048
THRESHOLDS.lowest_band, THRESHOLDS.highest_band = 2048, 8192
THRESHOLDS.large_from, THRESHOLDS.large_block = 2**28, 2**23
THRESHOLDS.least_room, THRESHOLDS.least_pool, THRESHOLDS.least_width = 64, 300_000, 12


@generic
def gram(m: int, dense: float, nnz: float, new: int, k: int, single: bool) -> float:
    """Return the time for `new` of the k rows of a Gram matrix on so many dense columns."""
    pairs = new * (1 - new / (2 * k))
    products = BLOCKED / (1 + single) * m * dense * dense + nnz * (
        2 * PANEL * dense + MEETING * nnz / m
    )
    listing = COPY * m * new * dense / k + BY_ROWS * nnz * (new > 0)
    return SHARED * (pairs * (products / k + STORE * k) + listing)


@generic
def crowding(m: int, entries: float, meetings: float) -> float:
    """Return what a Gram matrix costs beyond `gram`, where some rows have most of the entries.

    Their meetings scatter over the whole matrix, so each costs about twice as much.
    """
    return SHARED * MEETING * max(meetings - entries * entries / m, 0.0)


@generic
def sparse_gram(entries: float, meetings: float) -> float:
    """Return the time to make a sparse Gram matrix, given how many pairs of entries share a row."""
    return BY_ROWS * entries + 1.5 * MEETING * meetings


@generic
def sweep(entries: float, k: int, image: int) -> float:
    """Return the time of a sweep that reads so many entries, and keeps a vector of some size."""
    return SCATTER * entries + COORDINATE * (k + CALLS) + EXTRAPOLATED * image


@generic
def factor(k: int) -> float:
    """Return the time to factor a face of k variables."""
    return (BLOCKED * k / 4 + STORE) * k * k


@generic
def vector_work(k: int) -> float:
    """Return the time of a Newton step on k variables, but for its product."""
    return VARIABLE * (k + CALLS)


@generic
def block_step(product: float, k: int) -> float:
    """Return the time of a Newton step on a block, given that of a product on one thread."""
    return 2 * product * (SHARED if product >= 2 * LEAST_SHARE else 1.0) + vector_work(k)


@generic
def gram_step(k: int) -> float:
    """Return the time of a Newton step on a Gram matrix."""
    return DOUBLE * k * k + vector_work(k)


@generic
def first_factor(face: int, k: int) -> float:
    """Return the time to solve by a new factor, which is made about four times over."""
    return 4 * factor(face) + FACTOR_LAM * DOUBLE * face * k


@generic
def task_solve(face: int, n: int, K: int) -> float:
    """Return the time for one lam on a face of so many of n rows of K tasks.

    That takes about four factors, each of three parts, and ten steps.
    """
    return 12 * factor(face) + 10 * ((DOUBLE + K * BLOCKED) * n * n + vector_work(n * K))


@generic
def check_time(limits: Thresholds, entries: int) -> float:
    """Return the time of a round, with its check on all of A's entries, but for its steps."""
    return limits.round_time + 2 * DOUBLE * entries


@generic
def round_length(lam_time: float, check: float) -> int:
    """Return how many lams to solve before a check on all columns, which may undo that work."""
    return LEAST_ROUND + int(min(OUTLOOK * check / lam_time, ROUND_ENTRIES))


@generic
def room(limits: Thresholds, m: int, n: int, gross: float) -> float:
    """Return how many columns may enter a small working set, if `gross` violate many times over.

    A pass over A reads mn entries and the work on k columns grows as mk², hence √n. A lasso's
    solution has at most m non-zeros, and usually far fewer.
    """
    wanted = max(2 * math.sqrt(n), min(gross, 20 * math.sqrt(n)))
    return max(min(wanted, 0.7 * m), limits.least_room)


@generic
def is_tiny(limits: Thresholds, n: int, points: int) -> bool:
    """Say whether working on all columns costs less than choosing among them."""
    return n <= limits.least_room or n <= min(8 * points, 2 * limits.least_room)


def whole_gram_pays(m: int, n: int, points: int) -> bool:
    """Say whether one Gram matrix of all columns beats measuring so many points on A.

    A point costs two products, 4/n of the matrix, and the working set needs part of it anyway.
    Every step then works on all columns, which for a wide A pays only if they are few.
    """
    if m * points < LEAST_MEASURED:
        return False
    narrow = n <= m / 2 or n <= min(points / 4, 512)
    return narrow and n <= min(8 * points + 16, MOST_GRAM / 2)
