"""Deblurring with a sparse Haar prior."""

from __future__ import annotations

import dataclasses
import functools
import time
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.caller import warn_caller
from .._base.jit import Array
from .._image.problem import ImagePair, brightness
from .._run.result import Result
from .._run.settings import Settings
from ..losses._cauchy import cauchy_rows
from ..losses._least_squares import squared_rows
from .keywords import RUN, START, StartKeywords, sort, takes
from .minimize import solve_pair

# About how many float64 copies of the image a solve holds.
_COPIES = 70


def _squarable(name: str, array: Array) -> Array:
    largest = np.abs(array).max()
    if largest > 1e70 or 0.0 < largest < 1e-70:
        raise ValueError(f"{name} is as large as {largest:g}, too far from 1; rescale it")
    return array


def _pixels(name: str, value: Any) -> Array:
    """Return a new float64 image; integers are divided by their type's maximum."""
    array = checks.real_array(name, value)
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(
            f"{name} must have shape (height, width) or (height, width, channels), none of them "
            f"0; got shape {array.shape}"
        )
    what = f"{name} of shape {array.shape}"
    checks.require_memory(what, 8.0 * _COPIES * array.size, "restore a channel or a tile at a time")
    pixels = checks.finite_array(name, array)
    if array.dtype.kind in "iu":
        top, largest = np.iinfo(array.dtype).max, np.abs(pixels).max()
        if 0 < largest < top / 128:  # as is 0 to 255 in any wider type
            warn_caller(
                f"{name} has dtype {array.dtype}, so it is divided by {top}, but its largest value "
                f"is only {largest:.0f}: it is almost black, and lam may erase it. Pass floats, "
                f"such as {name} / {2 ** int(largest).bit_length() - 1}, or a type that it fills"
            )
        pixels /= top
    return _squarable(name, pixels)


def _psf(value: Any) -> Array:
    psf = checks.finite_array("psf", value)
    if psf.ndim != 2 or not psf.size:
        raise ValueError(
            f"psf must have two dimensions, neither of size 0; got shape {psf.shape}. "
            "For a blur along the rows use psf.reshape(1, -1)"
        )
    if not psf.any():
        raise ValueError("psf is zero everywhere, so the image says nothing; give a blur kernel")
    return _squarable("psf", psf)


@takes(RUN, START)
def restore_image(
    image: Any,
    psf: Any,
    lam: float,
    *,
    loss: str = "cauchy",
    scale: float = 1.0,
    levels: int = 4,
    **keywords: Unpack[StartKeywords],
) -> Result:
    """Minimise loss(psf ∗ x − image) + lam‖Wx‖₁, where W is the orthonormal Haar transform.

    Parameters
    ----------
    image : array, shape (height, width) or (height, width, channels)
        Channels are independent. Integers are divided by their type's maximum, with a warning if
        they are all far below it.
    psf : array with two dimensions
        The blur, applied as by ``scipy.ndimage.convolve``: it reflects at the edges. It is used as
        given, and not normalised.
    lam : float
    loss : {'cauchy', 'squared'}, default 'cauchy'
        Σ log(1 + (r/scale)²), which is not convex and has no gap, or ½‖r‖².
    scale : float, default 1.0
        Of the Cauchy loss. Residuals far above it have little influence.
    levels : int, default 4
        Of the transform. The coarse coefficients are penalised too.
    {keywords}

    Returns
    -------
    Result
        Its ``x`` is the restored image, in float64 and not clipped.
    """
    started = time.perf_counter()
    run_keywords, start = sort(keywords, RUN, START)
    lam, settings = checks.number("lam", lam), Settings(**run_keywords)
    cauchy = functools.partial(cauchy_rows, scale=checks.number("scale", scale, positive=True))
    losses: dict[str, Any] = {"cauchy": cauchy, "squared": squared_rows}
    rows, levels = losses[checks.choice("loss", loss, losses)], checks.integer("levels", levels, 0)
    image, psf, x0 = _pixels("image", image), _psf(psf), start["x0"]
    if x0 is None:
        x0 = image / brightness(psf)
    else:
        x0 = _pixels("x0", x0.x if isinstance(x0, Result) else x0)
        if x0.shape != image.shape:
            raise ValueError(f"x0 must have the image's shape {image.shape}, got {x0.shape}")
    result = solve_pair(ImagePair(image, psf, lam, rows, levels, x0, settings), settings, started)
    return dataclasses.replace(result, lam=lam)
