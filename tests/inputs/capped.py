"""Large inputs under a real cap on the address space. Prints how each case ends, as JSON.

Usage: python -m tests.inputs.capped ROOM [CASE ...]. It may take ROOM MiB beyond what it holds
before each case, and every input is sized to that.
"""

import gc
import json
import math
import resource
import sys
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
from scipy import sparse

import fbenumba as fb
from fbenumba import estimators, losses, penalties
from fbenumba._design import dask_array

RNG = np.random.default_rng(0)


def lasso(A, **keywords):
    b = np.resize([1.0, -2.0, 0.5], A.shape[0])
    assert fb.solve_lasso(A, b, 0.9 * fb.lambda_max(A, b), n_jobs=1, **keywords).converged


def banded(layout, entries, dtype=float):
    """Return a matrix with 50 entries in each row, made with no temporary of its own size."""
    m = entries // 50
    indices = np.tile(np.arange(50, dtype=np.int32), m)
    A = sparse.csr_array((np.ones(50 * m, dtype), indices, np.arange(m + 1, dtype=np.int32) * 50))
    return A.tocoo(copy=False) if layout == "coo" else A


def sparse_frame(room):
    m, n = max(room // 500, 400), 200  # dense, it would take three times the room
    A = sparse.csc_array((np.ones(n), (np.arange(n), np.arange(n))), (m, n))
    return pd.DataFrame.sparse.from_spmatrix(A).fillna(0)  # pandas 3.0 fills with NaN


def with_a_dense_column(room):
    frame = sparse_frame(room)
    frame[200] = RNG.random(len(frame))
    return frame


def estimator_on_a_sparse_frame(room):
    frame = with_a_dense_column(room)
    model = estimators.Lasso(0.01).fit(frame, frame[200])
    assert model.score(frame, frame[200]) > 0.9


def mixed(room):
    m = room // 500 + 1
    return pd.DataFrame({"x": RNG.random(m)} | {str(j): np.zeros(m, bool) for j in range(100)})


def quadratic(share, room):
    n = math.isqrt(int(share * room / 8))
    Q = np.eye(n)
    result = fb.minimize(losses.Quadratic(Q, -np.ones(n)), penalties.Box(0, 0.5), np.zeros(n))
    assert result.converged and np.allclose(result.x, 0.5)


def chunked(room):
    """Return a Dask array as large as the room, of which only a chunk is ever in memory."""
    block = RNG.standard_normal((room // (8 * 16 * 64) + 2000, 64))
    template = da.empty((16 * len(block), 64), chunks=block.shape)
    return da.map_blocks(lambda: block, chunks=template.chunks, dtype=float, meta=block[:0, :0])


def box_on_dask(room):
    A = chunked(room)
    loss = losses.LeastSquares(A, A[:, 0].compute())
    result = fb.minimize(loss, penalties.Box(-2, 2), np.zeros(64), tol=1e-2, n_jobs=1)
    assert abs(result.x[0] - 1) < 0.05 and not loss._design._held


def unpenalised(room):
    """Leave all but one column free, in a view that would fill the room eight times."""
    A = np.lib.stride_tricks.sliding_window_view(RNG.standard_normal(room // 200 + 600), 200)
    weight = np.r_[np.zeros(199), 1.0]
    assert fb.solve_lasso(A, A[:, 0] + RNG.random(len(A)), 1.0, penalty_weight=weight).converged


def huge(room):
    return np.broadcast_to(1.0, (math.isqrt(room),) * 2)


SOLVABLE = {
    "sparse frame": lambda room: lasso(sparse_frame(room)),
    "sparse frame with a dense column": lambda room: lasso(with_a_dense_column(room)),
    "estimator on a sparse frame": estimator_on_a_sparse_frame,
    "quadratic": lambda room: quadratic(0.4, room),
    "box on a Dask array": box_on_dask,
    "unpenalised columns": unpenalised,
}
CASES = SOLVABLE | {
    "bools and floats": lambda room: lasso(mixed(room)),
    "large quadratic": lambda room: quadratic(0.6, room),
    "CSR": lambda room: lasso(banded("csr", room // 22)),
    "COO": lambda room: lasso(banded("coo", room // 23)),
    "CSR of bools": lambda room: lasso(banded("csr", room // 15, bool)),
    "transform": lambda room: penalties.Transformed(penalties.L1(1.0), huge(room)),
    "matrix for b": lambda room: fb.solve_lasso(np.eye(2), huge(room), 1.0),
    "Dask image": lambda room: fb.restore_image(chunked(2 * room), [[1.0]], 1.0),
    "estimator on a Dask array": lambda room: estimators.Lasso().fit(chunked(2 * room), [1.0]),
}


def outcome(case, room):
    try:
        case(room)
    except (ValueError, MemoryError) as error:
        refused = isinstance(error, ValueError) and "that this process may use" in str(error)
        return "refused" if refused else repr(error)
    finally:
        gc.collect()
    return "solved"


def leave(room):
    """Cap the address space, so that the package finds `room` bytes left."""
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    cap = (held + room) * 8 // 7  # the package leaves an eighth alone
    resource.setrlimit(resource.RLIMIT_AS, (cap, resource.getrlimit(resource.RLIMIT_AS)[1]))


if __name__ == "__main__":
    room, names = int(sys.argv[1]) * 2**20, sys.argv[2:] or list(CASES)
    dask.config.set(scheduler="synchronous")
    dask_array.HELD_BYTES = 0
    for name in names:
        if name in SOLVABLE:  # load the libraries and the kernels
            outcome(CASES[name], 2**14)
    dask_array.HELD_BYTES = room // 8
    for name in names:
        leave(room)
        print(json.dumps([name, outcome(CASES[name], room)]), flush=True)
