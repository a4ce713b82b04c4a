"""The blur, the Haar transform and `restore_image`."""

import runpy
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import pywt
from scipy import ndimage

import fbenumba as fb
from asv_benches.composite import image as benchmark
from fbenumba._image import blur as blurring
from fbenumba._image.haar import haar
from fbenumba._methods.select import METHODS

from ..composite.pairs import interpreted  # noqa: F401

uncompiled = pytest.mark.usefixtures("interpreted")
_rng = np.random.default_rng(0)
PSF = np.array([[0.05, 0.1, 0.0], [0.1, 0.6, 0.15]])
IMAGE = ndimage.convolve(np.kron(_rng.random((3, 2)), np.ones((3, 5))), PSF)
IMAGE += 0.02 * _rng.standard_normal(IMAGE.shape)


def apply(product, x):
    out = np.full(x.size, np.nan)
    product(np.arange(x.size), x.ravel(), out)
    return out.reshape(x.shape)


def naive_haar(x, levels):
    """Return the coefficients, in some order."""

    def halve(x):
        even = len(x) // 2 * 2
        a, b = x[0:even:2], x[1:even:2]
        return np.vstack([(a + b) / 2**0.5, x[even:]]).T, (a - b).T / 2**0.5

    details = []
    for _ in range(levels):
        low, high = halve(x)
        x, detail = halve(low)
        details += [detail, *halve(high)]
    return np.concatenate([part.ravel() for part in [x, *details]])


def matrix(function, shape):
    return np.array([function(e.reshape(shape)).ravel() for e in np.eye(np.prod(shape))]).T


@pytest.mark.parametrize("taps", [0, 10**6], ids=["fourier", "separable"])
def test_blur_is_scipys_and_has_its_adjoint(taps, monkeypatch):
    monkeypatch.setattr(blurring, "MAX_TAPS", taps)
    rng = np.random.default_rng(1)
    for _ in range(150):
        h, w = rng.integers(1, 14, 2)
        psf = rng.standard_normal(rng.integers(1, [min(3 * h, 12), min(3 * w, 12)]))
        x, y = rng.standard_normal((2, rng.integers(1, 3), h, w))
        A = blurring.blur(psf, int(h), int(w), 1)
        Ax = apply(A.matvec, x)
        np.testing.assert_allclose(Ax, ndimage.convolve(x, psf[None]), atol=1e-12)
        assert np.vdot(Ax, y) == pytest.approx(np.vdot(x, apply(A.rmatvec, y)), abs=1e-11)


def test_a_gaussian_is_one_outer_product():
    assert len(blurring.blur(benchmark.PSF, 20, 20, 1).down) == 1


def test_haar_is_orthonormal_at_any_size():
    rng = np.random.default_rng(2)
    for _ in range(300):
        h, w, levels = map(int, rng.integers([1, 1, 0], [24, 24, 7]))
        x, W = rng.standard_normal((2, h, w)), haar(h, w, levels)
        Wx = apply(W.matvec, x)
        expected = np.sort(naive_haar(x[1], levels))
        np.testing.assert_allclose(np.sort(Wx[1], axis=None), expected, atol=1e-13)
        np.testing.assert_allclose(apply(W.rmatvec, Wx), x, atol=1e-13)


def test_haar_is_pywavelets():
    x = _rng.standard_normal((16, 24))
    expected = pywt.coeffs_to_array(pywt.wavedec2(x, "haar", level=3))[0]
    ours = apply(haar(16, 24, 3).matvec, x)
    np.testing.assert_allclose(np.sort(ours, axis=None), np.sort(expected, axis=None), atol=1e-13)


@pytest.fixture(scope="module")
def matrices():
    A = matrix(lambda x: ndimage.convolve(x, PSF), IMAGE.shape)
    return A, matrix(lambda x: naive_haar(x, 2), IMAGE.shape)


@uncompiled
@pytest.mark.parametrize("method", METHODS)
def test_squared_loss_is_certified(method, matrices):
    (A, W), x = matrices, cp.Variable(IMAGE.size)
    cost = cp.sum_squares(A @ x - IMAGE.ravel()) / 2 + 0.02 * cp.norm1(W @ x)
    optimum = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    result = fb.restore_image(IMAGE, PSF, 0.02, loss="squared", levels=2, method=method)
    x.value = result.x.ravel()
    assert result.converged and result.objective == pytest.approx(cost.value, rel=1e-12)
    assert result.objective - optimum - 1e-10 <= result.gap <= 1e-6 * result.objective


def test_cauchy_loss_is_stationary(matrices):
    result = fb.restore_image(IMAGE, PSF, 0.5, scale=0.1, levels=2, tol=1e-10)
    (A, W), x = matrices, result.x.ravel()
    r, z = A @ x - IMAGE.ravel(), W @ x
    y = z - W @ A.T @ (2 * r / (0.01 + r * r)) / 200
    np.testing.assert_allclose(y - y.clip(-0.5 / 200, 0.5 / 200), z, atol=1e-9)
    assert result.objective == pytest.approx(np.log1p(100 * r * r).sum() + np.abs(z).sum() / 2)
    assert result.gap is None
    assert fb.restore_image(IMAGE, PSF, 0.5, scale=0.1, levels=2, x0=result).n_iter == 0


def test_camera():
    truth, blurred = benchmark.camera()
    result = fb.restore_image(blurred, benchmark.PSF, benchmark.LAM)
    assert result.converged and benchmark.psnr(result.x, truth) > 28


def test_integer_channels_are_independent():
    colour = np.random.default_rng(3).integers(0, 256, (7, 9, 3), np.uint8)
    colour.flags.writeable = False
    result = fb.restore_image(colour, PSF, 0.01, tol=1e-10)
    for k in range(3):
        alone = fb.restore_image(colour[..., k] / 255, PSF, 0.01, tol=1e-10)
        np.testing.assert_allclose(result.x[..., k], alone.x, atol=1e-6)


def test_a_large_psf_gives_the_same_by_fft(monkeypatch):
    direct = fb.restore_image(IMAGE, PSF, 0.01, tol=1e-10)
    monkeypatch.setattr(blurring, "MAX_TAPS", 0)
    np.testing.assert_allclose(fb.restore_image(IMAGE, PSF, 0.01, tol=1e-10).x, direct.x, atol=1e-7)


@pytest.mark.parametrize(("bright", "gain"), [(1e-8, 1.0), (255.0, 1.0), (1.0, 1e6)])
def test_units_change_nothing(bright, gain):
    scaled = fb.restore_image(bright * IMAGE, gain * PSF, 0.01 * gain / bright, scale=bright)
    plain = fb.restore_image(IMAGE, PSF, 0.01)
    np.testing.assert_allclose(scaled.x * gain / bright, plain.x, atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (5, 1, 1), (4, 4)])
@pytest.mark.parametrize(("level", "lam"), [(0.0, 0.1), (0.5, 0.0), (0.5, 1e-9), (0.5, 100.0)])
def test_flat_images(shape, level, lam):
    result = fb.restore_image(np.full(shape, level), PSF, lam)
    assert result.converged and result.x.shape == shape
    np.testing.assert_allclose(result.x, level * (lam < 1), atol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"image": IMAGE[0]}, "image must have shape"),
        ({"image": IMAGE[:0]}, "image must have shape"),
        ({"image": IMAGE * np.nan}, r"image\[0, 0\] is nan"),
        ({"image": IMAGE * 1j}, "image must hold real numbers"),
        ({"image": np.broadcast_to(0.0, (10**6, 10**6))}, "GiB"),
        ({"psf": PSF[0]}, "psf must have two dimensions"),
        ({"psf": 0 * PSF}, "psf is zero"),
        ({"lam": -1}, "lam must be at least 0"),
        ({"loss": "huber"}, "loss must be one of"),
        ({"scale": 0}, "scale must be greater than 0"),
        ({"levels": 1.5}, "levels must be an integer"),
        ({"x0": IMAGE.T}, "x0 must have the image's shape"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fb.restore_image(**{"image": IMAGE, "psf": PSF, "lam": 0.1, **change})


@uncompiled
@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
def test_example(monkeypatch, tmp_path):
    plot = tmp_path / "plot.png"
    monkeypatch.setattr(sys, "argv", ["image_restoration.py", "--small", "--output", str(plot)])
    script = Path(__file__).parents[2] / "examples/image_restoration.py"
    runpy.run_path(str(script), run_name="__main__")
    assert plot.stat().st_size > 10_000
