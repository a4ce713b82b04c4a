"""Each row loss against its definition."""

import numpy as np
import pytest
from scipy.optimize import minimize

import fbenumba as fb
from fbenumba.losses._families import FAMILIES

from .oracle import make, with_starts

KINDS = [(loss, {}) for loss in ("poisson", "gamma", "multitask", "multinomial", "cox")]
KINDS += [("cox", {"ties": "breslow"}), ("cox", {"strata": np.arange(14) % 3})]
KINDS += [("binomial", {}), ("negative_binomial", {"dispersion": 0.3})]
BOUNDED = [("tweedie", {"power": 1.2}), ("tweedie", {}), ("huber", {"delta": 0.7})]
BOUNDED += [("cox starts", {}), ("cox starts", {"ties": "breslow", "strata": np.arange(14) % 2})]
every = pytest.mark.parametrize(("name", "own"), KINDS + BOUNDED, ids=str)
each = pytest.mark.parametrize(("name", "own"), KINDS, ids=str)


def build(name, own, seed):
    """Return a row loss, the naive one, a point and a direction."""
    rng = np.random.default_rng(seed)
    weight = rng.uniform(0.2, 3, 14) * (np.arange(14) % 5 < 4)
    case = make(name.split()[0], m=14, seed=seed, sample_weight=weight, **own)
    case.b = with_starts(rng, case.b) if "starts" in name else case.b
    family = FAMILIES[case.loss](case.b, weight, **own)

    def naive(z):
        level, slope = case.deviance(z.reshape(case.K, -1).T)
        return level, slope.T.ravel()

    return family.rows(family.b, weight), naive, *rng.standard_normal((2, 14 * case.K))


@every
def test_value_slope_and_hessian(name, own):
    for seed in range(10):
        loss, naive, z, u = build(name, own, seed)
        level, slope = naive(z)
        assert loss.evaluate(z) == pytest.approx(level, rel=1e-12) and level >= 0
        np.testing.assert_allclose(loss.slope, slope, atol=1e-12)
        ahead, behind = naive(z + 1e-5 * u), naive(z - 1e-5 * u)
        change, turn = ((a - b) / 2e-5 for a, b in zip(ahead, behind, strict=True))
        assert loss.slope @ u == pytest.approx(change, abs=1e-7)
        loss.bend(u)
        np.testing.assert_allclose(u, turn, atol=1e-7)


@each
@pytest.mark.parametrize("s", [1.0, 0.6, 0.0])
def test_the_conjugate_is_its_supremum(name, own, s):
    for seed in range(5):
        loss, naive, z, other = build(name, own, seed)
        theta = naive(other)[1]
        loss.evaluate(z)
        found = minimize(
            lambda y, f, t: (f(y)[0] - t @ y, f(y)[1] - t),
            other,
            (naive, s * theta),
            jac=True,
            tol=1e-9,
        )
        conjugate = loss.dual_excess(z, theta, s) + s * theta @ z
        assert -found.fun - 1e-10 <= conjugate <= -found.fun + 1e-6


@pytest.mark.parametrize(("name", "own"), BOUNDED, ids=str)
@pytest.mark.parametrize("s", [1.0, 0.999, 0.6, 0.0])
@pytest.mark.parametrize("distance", [0.0, 1e-3, 0.03, 1.0])
def test_a_bound_on_the_conjugate_holds_and_is_of_second_order(name, own, s, distance):
    for seed in range(8):
        loss, naive, z, u = build(name, own, seed)
        theta = naive(other := z + distance * u)[1]
        found = minimize(
            lambda y, f, t: (f(y)[0] - t @ y, f(y)[1] - t),
            other,
            (naive, s * theta),
            jac=True,
            tol=1e-10,
        )
        gap, least = (
            naive(z)[0] + e for e in (loss.dual_excess(z, theta, s), -found.fun - s * theta @ z)
        )
        assert gap >= least - 1e-12
        if s > 0.99 and distance < 0.01:
            assert gap <= 300 * least + 1e-12


@pytest.mark.parametrize(("name", "own"), BOUNDED[3:] + KINDS[:2] + KINDS[3:], ids=str)
def test_the_conjugate_is_infinite_outside_its_domain(name, own):
    loss, naive, z, _ = build(name, own, 0)
    loss.evaluate(z)
    theta = naive(z)[1]
    assert loss.dual_excess(z, 1e3 * theta, 1.0) == np.inf
    if name in (
        "multinomial",
        "cox",
        "cox starts",
    ):  # they ignore a constant, so θ must sum to zero
        for sign in (1, -1):
            assert loss.dual_excess(z, theta + sign * 1e-6 * abs(theta), 1.0) == np.inf


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_takes_predictors_far_apart(ties):
    loss, naive, z, _ = build("cox", {"ties": ties}, 1)
    assert loss.evaluate(1e3 * z) == pytest.approx(naive(1e3 * z)[0], rel=1e-12)
    np.testing.assert_allclose(loss.slope, naive(1e3 * z)[1], atol=1e-10)


@pytest.mark.parametrize("name", ["Poisson", "Gamma"])
def test_minimize_takes_the_loss(name):
    case = make(name.lower(), sample_weight=np.linspace(0, 2, 36)).at(0.1)
    f = getattr(fb.losses, name)(case.A, case.b, sample_weight=case.w, fit_intercept=True)
    result = fb.minimize(f, fb.penalties.L1(case.lam), np.zeros(6))
    assert result.converged
    assert case.objective(result.x, result.intercept) == pytest.approx(result.objective)
    assert result.objective == pytest.approx(case.conic_optimum(), rel=1e-6)
