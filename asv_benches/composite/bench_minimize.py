"""`minimize` on pairs that the regression solvers do not cover, and `restore_image`."""

from __future__ import annotations

import numpy as np

import fbenumba as fb
from fbenumba import losses, penalties

from ..shared.quick import some
from . import image

PAIRS = {
    "nnls": lambda A, b: (losses.LeastSquares(A, b), penalties.Box(0, np.inf)),
    "sparse group": lambda A, b: (losses.Logistic(A, b > 0), penalties.SparseGroup(5, 15, 10)),
    "cauchy": lambda A, b: (losses.Cauchy(A, b, 5.0), penalties.L1(10.0)),
    "simplex": lambda A, b: (losses.Quadratic(A.T @ A, -A.T @ b), penalties.Simplex(10.0)),
}


class Minimize:
    params = some(PAIRS)
    param_names = ["pair"]
    timeout = 180

    def setup(self, pair):
        rng = np.random.default_rng(0)
        A = rng.standard_normal((2000, 400))
        b = A[:, :30] @ rng.standard_normal(30) + rng.standard_normal(2000)
        self.arguments = *PAIRS[pair](A, b), np.zeros(400)
        self.result = fb.minimize(*self.arguments)

    def time_solve(self, pair):
        fb.minimize(*self.arguments)

    def track_prox_calls(self, pair):
        return self.result.counts.prox


class RestoreImage:
    timeout = 180

    def setup(self):
        self.truth, self.blurred = image.camera()
        self.result = self.solve()

    def solve(self):
        return fb.restore_image(self.blurred, image.PSF, image.LAM)

    def time_camera(self):
        self.solve()

    def peakmem_camera(self):
        self.solve()

    def track_blurs(self):
        return self.result.counts.matvec + self.result.counts.rmatvec

    def track_psnr(self):
        return image.psnr(self.result.x, self.truth)
