"""The losses of the regression solvers, by name."""

from ._cox import CoxFamily
from ._family import Family
from ._gamma import GammaFamily
from ._least_squares import SquaredFamily
from ._logistic import LogisticFamily
from ._multinomial import MultinomialFamily
from ._multitask import MultitaskFamily
from ._poisson import PoissonFamily

FAMILIES: dict[str, type[Family]] = {
    "squared": SquaredFamily,
    "logistic": LogisticFamily,
    "poisson": PoissonFamily,
    "gamma": GammaFamily,
    "multitask": MultitaskFamily,
    "multinomial": MultinomialFamily,
    "cox": CoxFamily,
}
