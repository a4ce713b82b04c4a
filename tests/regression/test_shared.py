"""Products that threads share, and the factor for several tasks, against plain NumPy."""

import threading

import numpy as np
import pytest

from fbenumba._base import jit
from fbenumba._design import as_design
from fbenumba._regression import costs, shared
from fbenumba._regression.block import Block
from fbenumba._regression.tasks import kronecker, task_factor
from fbenumba.penalties._group_l2 import Consecutive, group_norm


@jit.kernel
def there_and_back(A, slots, x, z, out, times):
    for _ in range(times):
        A.matvec(slots, x, z)
        A.rmatvec(slots, z, out)


def block_of(A, threads):
    block, n = Block(as_design(A), range(len(A)), np.float64, threads), A.shape[1]
    block.extend(np.arange(n), np.zeros(n), np.ones(n))
    return block


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("used", [0, 1, 23])
def test_a_product_is_the_same_whoever_does_its_shares(threads, used, monkeypatch):
    monkeypatch.setattr(costs, "LEAST_SHARE", 1.0)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((2500, 30)) * (rng.random((2500, 30)) < np.tile([1, 0.05], 15))
    block, cols = block_of(A, threads), rng.permutation(30)[:used]
    operator, x = shared.share(block), rng.standard_normal(used)
    assert len(operator.board) == threads and 0 < block.n_dense < 30
    alone, helped = ((np.empty(2500), np.empty(used)) for _ in range(2))
    there_and_back(operator, block.slots[cols], x, *alone, 1)
    shared.helped(operator, lambda: there_and_back(operator, block.slots[cols], x, *helped, 300))
    np.testing.assert_equal(alone, helped)
    np.testing.assert_allclose(alone[1], A[:, cols].T @ (A[:, cols] @ x), atol=1e-9)


def test_a_helper_that_is_never_told_to_stop_leaves(monkeypatch):
    monkeypatch.setattr(costs, "LEAST_SHARE", 1.0)
    arguments = shared.share(block_of(np.ones((10, 4)), 2)), 1, np.zeros(16, np.int64)
    helper = threading.Thread(target=shared._help, args=arguments, daemon=True)
    helper.start()
    helper.join(120)
    assert not helper.is_alive()


@jit.kernel
def solve_and_multiply(factor, operator, g, side, d, every, out):
    factor.follow(operator.M, g, side)
    factor.apply(d)
    operator.matvec(every, d, out)
    g.add_curvature(d, out)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("ridge", [0.0, 0.3])
def test_the_task_factor_inverts_the_hessian_on_each_face(intercept, ridge):
    rng, n, K = np.random.default_rng(1), 12, 3
    A = rng.standard_normal((20, n))
    starts = np.r_[np.arange(K * intercept), np.arange(K * intercept, n * K + 1, K)]
    held = np.arange(starts.size - 1) >= K * intercept
    g = group_norm(Consecutive(starts), 2.0 * held, np.zeros(n * K), ridge * held, held.size)
    factor, operator = task_factor(n, K), kronecker(A.T @ A, n, K)
    side, slope, out = np.empty((3, n * K))
    for _ in range(4):
        x = (rng.standard_normal((n, K)) * (rng.random((n, 1)) < 0.7)).ravel()
        g.face(x, x, np.inf, side, slope)
        r = rng.standard_normal(n * K) * np.abs(side)
        solve_and_multiply(factor, operator, g, side, d := r.copy(), np.arange(n * K), out)
        np.testing.assert_allclose(out * np.abs(side), r, atol=1e-9)
        curved = np.zeros(n * K)
        g.add_curvature(d, curved)
        np.testing.assert_allclose(out, np.kron(A.T @ A, np.eye(K)) @ d + curved, atol=1e-9)
