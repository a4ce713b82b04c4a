"""Race `restore_image` against FISTA written with scipy.ndimage and PyWavelets.

Run ``python -m asv_benches.composite.image``. FISTA is timed to the objective that the default
settings reach. Its iterations are counted beforehand, so the timed run never evaluates it.
"""

from __future__ import annotations

import functools
import itertools
import time

import numpy as np

import fbenumba as fb

LAM, LEVELS = 1e-4, 4
BELL = np.exp(-0.5 * (np.arange(-4, 5) / 4) ** 2)
BELL /= BELL.sum()
PSF = np.outer(BELL, BELL)


def camera() -> tuple[np.ndarray, np.ndarray]:
    """Return the 256 × 256 image, and the same blurred and noisy as in the paper."""
    from scipy import ndimage
    from skimage import data

    truth = (data.camera() / 255).reshape(256, 2, 256, 2).mean(axis=(1, 3))
    noise = 1e-3 * np.random.default_rng(0).standard_normal(truth.shape)
    return truth, ndimage.convolve(truth, PSF) + noise


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image - truth) ** 2)))


def fista(blur, b):
    """Yield the iterates and their coefficients. A symmetric PSF makes the blur its own adjoint."""
    import pywt

    def shrink(c):
        return c - np.clip(c, -LAM / 2, LAM / 2)

    x, y, t = b, b, 1.0
    while True:
        r = blur(y) - b
        coarse, *details = pywt.wavedec2(y - blur(r / (1 + r * r)), "haar", level=LEVELS)
        coefficients = [shrink(coarse), *(tuple(map(shrink, level)) for level in details)]
        last, x = x, pywt.waverec2(coefficients, "haar")
        before, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
        y = x + (before - 1) / t * (x - last)
        yield x, coefficients


def best_time(task, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        task()
        times.append(time.perf_counter() - started)
    return min(times)


def main() -> None:
    from scipy import ndimage

    truth, b = camera()
    result = fb.restore_image(b, PSF, LAM)
    ours = best_time(lambda: fb.restore_image(b, PSF, LAM), 3)
    print(f"blurred {psnr(b, truth):.2f} dB, restored {psnr(result.x, truth):.2f} dB")
    print(f"restore_image: {ours:.2f} s, {result.n_iter} iterations, {result.objective:.7f}")

    blurs = {
        "convolve": functools.partial(ndimage.convolve, weights=PSF),
        "convolve1d twice": lambda x: ndimage.convolve1d(ndimage.convolve1d(x, BELL, 0), BELL, 1),
    }
    quick = blurs["convolve1d twice"]

    def objective(x, coefficients):
        norm = sum(np.abs(level).sum() for level in coefficients)
        return np.log1p((quick(x) - b) ** 2).sum() + LAM * norm

    needed = next(
        k for k, it in enumerate(fista(quick, b), 1) if objective(*it) <= result.objective
    )
    for name, blur in blurs.items():
        theirs = best_time(lambda A=blur: next(itertools.islice(fista(A, b), needed - 1, None)), 1)
        print(f"FISTA, {name}: {theirs:.2f} s, {needed} iterations, ratio {theirs / ours:.1f}")


if __name__ == "__main__":
    main()
