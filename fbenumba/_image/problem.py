"""A blurred image's loss with the ℓ₁ norm of its Haar coefficients."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.jit import Array
from .._composite.pair_rows import RowsPair
from .._composite.stationarity import norm
from .._regression import rounding
from .._run.settings import Settings
from ..penalties._l1 import L1
from .blur import blur
from .blurred import Blurred, OfCoefficients
from .haar import Haar, bands, haar


def _planes(image: Array) -> Array:
    """Return an image's channels one after another, flat."""
    return np.moveaxis(np.atleast_3d(image), 2, 0).flatten()


def brightness(psf: Array) -> float:
    """Return the factor by which the blur brightens an image; inf if it mostly cancels."""
    total = float(psf.sum())
    return total if abs(total) > 0.1 * np.abs(psf).sum() else math.inf


def _band_energy(A: Any, W: Haar) -> Array:
    """Return each coefficient's sum of squares after the blur, as found for one of its band."""
    labels = bands(W)
    energy, atom, pixels, blurred = np.zeros((4, labels.size))
    for band in np.flatnonzero(np.bincount(labels)):
        members = np.flatnonzero(labels == band)
        atom[:], atom[members[int(0.53 * members.size)]] = 0.0, 1.0  # away from the edges
        W.rmatvec(labels, atom, pixels)
        A.matvec(labels, pixels, blurred)
        energy[members] = norm(blurred) ** 2
    return np.maximum(energy, 1e-6 * energy.max())


class ImagePair(RowsPair):
    """The variables are the Haar coefficients, a channel at a time, so this is a lasso in form.

    A blur weakens the fine bands by orders of magnitude, which Newton's direction is told.
    `rows` builds the loss of the pixels.
    """

    bounded = True

    def __init__(
        self,
        image: Array,
        psf: Array,
        lam: float,
        rows: Callable[[Array, Array], Any],
        levels: int,
        x0: Array,
        settings: Settings,
    ) -> None:
        (h, w), n = image.shape[:2], image.size
        super().__init__(L1(lam)._term((n,)), x0, 20 * n)
        b, weight, every = _planes(image), np.ones(n), np.arange(n)
        A, W, loss = blur(psf, h, w, settings.threads), haar(h, w, levels), rows(b, weight)
        operator = OfCoefficients(A, W, np.empty(n))
        self.new_f = lambda: Blurred(
            operator, rows(b, weight), np.empty(n), every, self.counts, loss.quadratic
        )
        self._W, self._every = W, every
        W.matvec(every, _planes(x0), self.start)
        self.has_gap = loss.quadratic and lam > 0
        self.unit = self.reach = gain = float(np.abs(psf).sum())  # about ‖A‖
        self.energy = np.tile(_band_energy(A, W), n // (h * w))
        self.zero_ceiling = rounding.zero_ceiling(loss.evaluate(np.zeros(n)), 0.0, n)
        loss.evaluate(b)
        self.gamma = (1 - settings.beta) / (gain**2 * float(loss.curvature[0]))
        # A bright background must not loosen the test.
        background = b.reshape(-1, h * w).mean(axis=1) / brightness(psf)
        self.anchor = np.empty(n)
        W.matvec(every, np.repeat(background, h * w), self.anchor)

    def terms(self, x: Array) -> float:
        return 4 * float(self.reach) * norm(x)

    def point(self, x: Array) -> tuple[Array, float]:
        planes = np.empty(x.size)
        self._W.rmatvec(self._every, x, planes)
        image = np.moveaxis(planes.reshape(-1, *self.shape[:2]), 0, 2)
        return np.ascontiguousarray(image.reshape(self.shape)), 0.0
