"""Convolution with reflecting edges, as ``scipy.ndimage.convolve``, and its exact adjoint.

The blur extends a plane by reflection and then correlates it with the flipped PSF. The adjoint
spreads onto the extended plane and folds the margins back. Both operators act on planes that lie
one after another, and their products take every column.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.groups import starts_of
from .._base.jit import EPS, Array, kernel, term

# With more multiplications a pixel than this, FFTs are faster.
MAX_TAPS = 160


def _extension(size: int, taps: int) -> Array:
    """Return, for each place of an extended axis, the sample that it repeats."""
    return np.pad(np.arange(size), ((taps - 1) // 2, taps // 2), mode="symmetric")


@kernel
def _gather(source: Array, offsets: Array, taps: Array, add: bool, out: Array) -> None:
    """Set out, or add to it, Σ taps[k]·source[offsets[k]:], five terms to a sweep."""
    last = taps.size - 1
    for i in range(0, taps.size, 5):
        j, k, p, q = min(i + 1, last), min(i + 2, last), min(i + 3, last), min(i + 4, last)
        a, b, c = source[offsets[i] :], source[offsets[j] :], source[offsets[k] :]
        d, e = source[offsets[p] :], source[offsets[q] :]
        wa, wb, wc = taps[i], taps[j] * (j > i), taps[k] * (k > j)
        wd, we = taps[p] * (p > k), taps[q] * (q > p)
        if add or i:
            for t in range(out.size):
                out[t] += wa * a[t] + wb * b[t] + wc * c[t] + wd * d[t] + we * e[t]
        else:
            for t in range(out.size):
                out[t] = wa * a[t] + wb * b[t] + wc * c[t] + wd * d[t] + we * e[t]


@term
class SeparableBlur(NamedTuple):
    """The flipped PSF as a sum of outer products ``down[r] ⊗ across[r]``, applied row by row."""

    down: Array
    across: Array
    rows: Array  # where each row of the extended plane starts
    columns: Array  # the column that each extended column repeats
    margin: Array  # the extended columns outside the plane
    starts: Array  # the adjoint of the vertical pass, in CSR form
    sources: Array
    weights: Array
    shifts: Array  # 0, 1, 2, … and the same backwards
    line: Array
    padded: Array  # a row between two runs of zeros

    @kernel
    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        down, across, rows, columns, margin, starts, _, _, shifts, line, _ = self
        h, w, left = starts.size - 1, columns.size - margin.size, margin.size // 2
        for row in range(out.size // w):
            i, target = row % h, out[row * w : (row + 1) * w]
            for r in range(len(down)):
                _gather(coef[(row - i) * w :], rows[i:], down[r], False, line[left : left + w])
                for j in margin:
                    line[j] = line[left + columns[j]]
                _gather(line, shifts[0], across[r], r > 0, target)

    @kernel
    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        _, across, _, columns, margin, starts, sources, weights, shifts, line, padded = self
        h, w, left = starts.size - 1, columns.size - margin.size, margin.size // 2
        middle, inside = padded[margin.size : margin.size + w], line[left:]
        for row in range(out.size // w):
            i, target = row % h, out[row * w : (row + 1) * w]
            for k in range(len(across)):
                taps = weights[k][starts[i] : starts[i + 1]]
                _gather(r[(row - i) * w :], sources[starts[i] :], taps, False, middle)
                _gather(padded, shifts[1], across[k], k > 0, line)
            for t in range(w):
                target[t] = inside[t]
            for j in margin:
                target[columns[j]] += line[j]


def separable_blur(down: Array, across: Array, height: int, width: int) -> SeparableBlur:
    """Build the operator with its workspace."""
    p, q = down.shape[1], across.shape[1]
    rows, columns = _extension(height, p), _extension(width, q)
    margin = np.delete(np.arange(columns.size), np.arange(width) + (q - 1) // 2)
    read = np.lib.stride_tricks.sliding_window_view(rows, p).ravel()
    reader, tap = np.divmod(np.argsort(read, kind="stable"), p)
    adjoint = starts_of(np.bincount(read)), reader * width, np.ascontiguousarray(down[:, tap])
    shifts = np.array([np.arange(q), np.arange(q)[::-1]])
    work = np.empty(columns.size), np.zeros(columns.size + q - 1)
    return SeparableBlur(down, across, rows * width, columns, margin, *adjoint, shifts, *work)


class FourierBlur:
    """The same blur by FFTs, for an interpreted loop."""

    def __init__(self, psf: Array, height: int, width: int, threads: int) -> None:
        from scipy import fft, sparse

        self.shape, self.threads = (height, width), threads
        self.rows, self.columns = _extension(height, len(psf)), _extension(width, psf.shape[1])
        self.folds = [
            sparse.csr_array((np.ones(index.size), (index, np.arange(index.size))))
            for index in (self.rows, self.columns)
        ]
        self.size = [fft.next_fast_len(index.size, True) for index in (self.rows, self.columns)]
        self.spreading = fft.rfft2(psf[::-1, ::-1], self.size)
        self.gathering = self.spreading.conj()

    def _filter(self, plane: Array, response: Array) -> Array:
        from scipy import fft

        spectrum = fft.rfft2(plane, self.size, workers=self.threads)
        spectrum *= response
        return np.asarray(fft.irfft2(spectrum, self.size, overwrite_x=True, workers=self.threads))

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        h, w = self.shape
        for plane, target in zip(coef.reshape(-1, h, w), out.reshape(-1, h, w), strict=True):
            extended = plane.take(self.rows, 0).take(self.columns, 1)
            target[:] = self._filter(extended, self.gathering)[:h, :w]

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        h, w = self.shape
        for plane, target in zip(r.reshape(-1, h, w), out.reshape(-1, h, w), strict=True):
            extended = self._filter(plane, self.spreading)[: self.rows.size]
            target[:] = (self.folds[0] @ extended)[:, : self.columns.size] @ self.folds[1].T


def blur(psf: Array, height: int, width: int, threads: int) -> Any:
    """Return the cheaper operator for a PSF that is not zero, going by its numerical rank."""
    U, s, Vt = np.linalg.svd(psf[::-1, ::-1], full_matrices=False)
    rank = np.count_nonzero(s > 2 * EPS * max(psf.shape) * s[0])
    if rank * sum(psf.shape) > MAX_TAPS:
        return FourierBlur(psf, height, width, threads)
    return separable_blur((U * s).T[:rank].copy(), Vt[:rank].copy(), height, width)
