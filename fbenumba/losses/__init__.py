"""Smooth terms for `minimize`."""

from ._cauchy import Cauchy
from ._gamma import Gamma
from ._huber import Huber
from ._least_squares import LeastSquares
from ._logistic import Logistic
from ._poisson import Poisson
from ._quadratic import Quadratic
from ._squared_hinge import SquaredHinge

__all__ = [
    "Cauchy",
    "Gamma",
    "Huber",
    "LeastSquares",
    "Logistic",
    "Poisson",
    "Quadratic",
    "SquaredHinge",
]
