"""The linear algebra of matrix completion, against dense NumPy."""

import numpy as np
import pytest
from scipy import sparse

from fbenumba._base.threads import serial_blas
from fbenumba._completion import partial_svd, spectral_bound
from fbenumba._completion.low_rank import Combination, LowRank, Operator, qr
from fbenumba._completion.observed import OnPattern, Pattern


@pytest.fixture(autouse=True)
def _as_in_a_solve():
    with serial_blas():
        yield


@pytest.fixture(params=["Krylov", "Gram"])
def route(request, monkeypatch):
    monkeypatch.setattr(partial_svd, "_gram_is_quicker", lambda Y, k: request.param == "Gram")


def on_pattern(dense):
    matrix = sparse.csc_array(dense)
    return OnPattern(Pattern(matrix, 1), matrix.data)


def with_spectrum(rng, sigma, n):
    U, V = (np.linalg.qr(rng.standard_normal((k, len(sigma))))[0] for k in (len(sigma), n))
    return U * sigma @ V.T, U


def test_combinations_behave_as_dense_matrices():
    rng = np.random.default_rng(0)
    S = rng.standard_normal((7, 11)) * (rng.random((7, 11)) < 0.6)
    pattern = on_pattern(S).pattern
    pairs = [(Combination(pattern, {}, S.T[S.T != 0]), S)]
    for rank in (0, 1, 3, 7):
        A, B = rng.standard_normal((7, rank)), rng.standard_normal((11, rank))
        pairs.append((Combination(pattern, {LowRank.from_product(pattern, A, B): 1.0}), A @ B.T))
    for _ in range(30):
        (x, X), (y, Y) = (pairs[i] for i in rng.integers(len(pairs), size=2))
        out, (a, b) = x.clone(), rng.standard_normal(2)
        out.assign(a, out, b, y)
        Z = a * X + b * Y
        pairs.append((out, Z))
        assert out.inner(y) == pytest.approx(np.vdot(Z, Y))
        assert out.inner(out) == pytest.approx(np.vdot(Z, Z))
        operator = out.operator()
        for dense in (operator.toarray(), operator @ np.eye(11), (operator.T @ np.eye(7)).T):
            np.testing.assert_allclose(dense, Z, atol=1e-12)
        np.testing.assert_allclose(out.observed(), Z.T[S.T != 0], atol=1e-12)


@pytest.mark.parametrize("share", [0.1, 0.9])
@pytest.mark.parametrize("width", [0, 1, 5, 17])
def test_products_with_a_pattern_of_several_parts(share, width):
    rng = np.random.default_rng(width)
    S = rng.standard_normal((90, 5000)) * (rng.random((90, 5000)) < share)
    S[7], S[:, -30:] = 0.0, 0.0
    A, B = (rng.standard_normal((k, width)) for k in S.shape)
    Y, dense = Operator(A, B, on_pattern(S)), A @ B.T + S
    assert len(Y.S.pattern.parts) > 1
    for ours, theirs in [(Y @ B, dense @ B), (Y.T @ A, dense.T @ A)]:
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    np.testing.assert_allclose(np.tril(Y.gram()), np.tril(dense @ dense.T), atol=1e-9)


@pytest.mark.parametrize("condition", [1, 2, 30, 1e3, 1e9, 1e17])
@pytest.mark.parametrize("scale", [1e-200, 1.0])
def test_qr_is_accurate_whatever_the_condition(condition, scale):
    A = with_spectrum(np.random.default_rng(0), np.geomspace(1, 1 / condition, 12), 300)[0].T
    A *= scale * np.geomspace(1, 1e-6, 12)
    Q, R = qr(A)
    np.testing.assert_allclose(Q.T @ Q, np.eye(12), atol=1e-14)
    assert (np.abs(Q @ R - A) <= 1e-13 * np.abs(A).max(axis=0)).all()


def test_the_distance_between_near_matrices_keeps_its_digits():
    rng = np.random.default_rng(0)
    pattern = on_pattern(np.eye(20, 30)).pattern
    A, B, E = rng.standard_normal((20, 4)), *rng.standard_normal((2, 30, 4))
    X, Y = (LowRank.from_product(pattern, A, C) for C in (B, B + 1e-11 * E))
    d = Combination(pattern, {X: 1.0, Y: -1.0})
    assert np.sqrt(d.inner(d)) / 1e-11 == pytest.approx(np.linalg.norm(A @ E.T), rel=1e-3)


SPECTRA = {
    "slow decay": np.linspace(1.06, 0, 400),
    "one value, many times": np.r_[np.full(30, 2.0), np.full(370, 0.5)],
    "barely above a bulk": np.r_[3, 1.001, np.linspace(0.999, 0, 398)],
    "graded": np.r_[np.geomspace(1e4, 1.1, 12), np.linspace(0.9, 0, 388)],
    "low rank": np.r_[5, 4, np.zeros(398)],
    "none": np.linspace(0.99, 0, 400),
    "nearly all": np.linspace(9, 0.5, 400),
}


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("start", [slice(0), slice(1), slice(-10, None)])
def test_partial_svd_finds_every_value_above_the_threshold(name, start, route):
    sigma = SPECTRA[name]
    Y, left = with_spectrum(np.random.default_rng(1), sigma, 450)
    U, found, V = partial_svd.above(Y, 1.0, left[:, start], 400)
    np.testing.assert_allclose(found, sigma[sigma > 1], rtol=1e-10)
    expected = left * (1 - 1 / np.maximum(sigma, 1)) @ (left.T @ Y)
    assert np.linalg.norm(U * (found - 1) @ V.T - expected) <= 1e-11 * sigma[0]


def test_a_limited_svd_is_no_worse_than_its_start(route):
    Y, left = with_spectrum(np.random.default_rng(1), np.linspace(3, 0, 400), 450)
    U, sigma, V = partial_svd.above(Y, 1.0, left[:, :4], 6)
    assert sigma.size == 6 and (sigma[:4] >= np.linspace(3, 0, 400)[:4] - 1e-12).all()
    np.testing.assert_allclose(U.T @ Y, sigma[:, None] * V.T, atol=1e-12)


@pytest.mark.parametrize("direct_up_to", [0, 1500])
@pytest.mark.parametrize("seed", range(25))
def test_the_bound_on_the_norm_is_true_and_tight(seed, direct_up_to, monkeypatch):
    monkeypatch.setattr(spectral_bound, "DIRECT_UP_TO", direct_up_to)
    rng = np.random.default_rng(seed)
    rank, excess = rng.integers(1, 12), 10 ** rng.uniform(-9, 0)
    bulk = rng.choice([0, 0.5, 0.999]) * rng.random(120 - rank) ** rng.choice([0, 0.1, 3])
    G, left = with_spectrum(rng, np.r_[1 + excess * np.linspace(1, 0, rank), bulk], 150)
    wrong = np.linalg.qr(rng.standard_normal((120, 5)))[0]
    # The guess may be right, lack the leading vector, be empty, or be noise.
    for U in (left[:, :rank], left[:, 1:rank], left[:, :0], wrong):
        bound = spectral_bound.norm_bound(on_pattern(G), U, 1.0)
        assert bound >= np.linalg.norm(G, 2)
        assert U is wrong or bound <= 1 + 2.01 * excess
