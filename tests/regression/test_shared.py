"""Products that threads share, and the factor for several tasks, against plain NumPy."""

import threading

import numpy as np
import pytest

import fbenumba as fb
from fbenumba._base import jit
from fbenumba._base.team import Workplace
from fbenumba._core.curvature.tasks import Kronecker, TaskFactor
from fbenumba._regression.whole_gram import SharedGram
from fbenumba.penalties._group_l2 import GroupNorm

from .test_block import empty_block, extend


@jit.kernel
def there_and_back(A, cols, x, z, out, times):
    for _ in range(times):
        A.matvec(cols, x, z)
        A.rmatvec(cols, z, out)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("used", [0, 1, 23])
def test_a_product_is_the_same_whoever_does_its_shares(threads, used, monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((2500, 30)) * (rng.random((2500, 30)) < np.tile([1, 0.05], 15))
    cols, x = rng.permutation(30)[:used], rng.standard_normal(used)
    alone, helped = ((np.empty(2500), np.empty(used)) for _ in range(2))
    for out, times in (helped, 3000), (alone, 1):
        with Workplace() as place:
            block, source = empty_block(place, A, np.arange(0), False, threads)
            extend(block, source, np.arange(30), np.zeros(30), np.ones(30))
            assert block.team.shares(block.product_time()) == threads and 0 < block.n_dense < 30
            there_and_back(block, cols, x, *out, times)
        monkeypatch.setattr(Workplace, "hire", lambda *arguments: None)
    np.testing.assert_equal(alone, helped)
    np.testing.assert_allclose(alone[1], A[:, cols].T @ (A[:, cols] @ x), atol=1e-9)


def test_a_helper_that_is_never_told_to_stop_leaves():
    with Workplace() as place:
        helper = threading.Thread(target=place.team(1)._help, daemon=True)
        helper.start()
        helper.join(120)
        assert not helper.is_alive()


@jit.kernel
def solve_and_multiply(factor, operator, g, side, d, every, out):
    factor.follow(side)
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
    g = GroupNorm(None, starts, 2.0 * held, np.zeros(n * K), ridge * held, held.size)
    team = (place := Workplace()).team(1)
    factor = TaskFactor(place.arena, A.T @ A, g, n, K, team)
    operator = Kronecker(None, A.T @ A, n, K, team)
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


def test_a_fold_in_which_a_standardised_dummy_is_constant_shares_the_gram_matrix(monkeypatch):
    rng, shared = np.random.default_rng(0), []
    A = np.c_[rng.standard_normal((600, 5)), np.eye(600)[:, :10]]
    A, under = (A - A.mean(axis=0)) / A.std(axis=0), SharedGram.under
    monkeypatch.setattr(SharedGram, "under", lambda *call: shared.append(1) or under(*call))
    cv = fb.cross_validate(fb.lasso_path, A, A[:, 0] + rng.standard_normal(600), fit_intercept=True)
    assert cv.path.converged.all() and len(shared) == 6
