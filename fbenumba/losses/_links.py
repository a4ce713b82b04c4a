"""Inverse links: from z to the mean. An overflow gives inf or 0, in silence."""

from __future__ import annotations

import numpy as np

from .._base.jit import Array


def exponential(z: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(z)


def sigmoid(z: Array) -> Array:
    return 1.0 / (1.0 + exponential(-z))
