"""The content of the built-in losses and penalties, by the names of their public parameters.

A checkpoint's keys rest on those names and values, so a class may change its attributes freely as
long as this table follows.
"""

from __future__ import annotations

from operator import attrgetter
from typing import Any

from .. import losses, penalties

_ON_DESIGN = {
    "A": "_design",
    "b": "_b",
    "sample_weight": "_weight",
    "fit_intercept": "_fit_intercept",
}
_ATTRIBUTES: dict[str, dict[str, str]] = {
    "LeastSquares": _ON_DESIGN,
    "Logistic": _ON_DESIGN,
    "SquaredHinge": _ON_DESIGN,
    "Poisson": _ON_DESIGN,
    "Gamma": _ON_DESIGN,
    "Huber": _ON_DESIGN | {"delta": "_delta"},
    "Cauchy": _ON_DESIGN | {"scale": "_scale"},
    "Quadratic": {"Q": "_design", "q": "_q"},
    "L1": {"lam": "_lam", "weights": "_weights"},
    "GroupL2": {"lam": "_lam", "groups": "_groups", "weights": "_weights"},
    "SparseGroup": {
        "lam_l1": "_l1._lam",
        "lam_group": "_group._lam",
        "groups": "_group._groups",
        "l1_weights": "_l1._weights",
        "group_weights": "_group._weights",
    },
    "Nuclear": {"lam": "_lam", "shape": "_shape"},
    "Box": {"lower": "_lower", "upper": "_upper"},
    "Simplex": {"total": "_total"},
    "L2Ball": {"radius": "_radius"},
    "Transformed": {"g": "_g", "W": "_W"},
}


def term_content(value: Any) -> dict[str, Any] | None:
    """Return a term's checked parameters, or None for any other value, a subclass included."""
    term = type(value).__name__
    if type(value) is not getattr(losses, term, getattr(penalties, term, None)):
        return None
    return {name: attrgetter(attribute)(value) for name, attribute in _ATTRIBUTES[term].items()}
