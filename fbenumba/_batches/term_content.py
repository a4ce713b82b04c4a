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
_ATTRIBUTES: dict[type, dict[str, str]] = {
    losses.LeastSquares: _ON_DESIGN,
    losses.Logistic: _ON_DESIGN,
    losses.SquaredHinge: _ON_DESIGN,
    losses.Huber: _ON_DESIGN | {"delta": "_delta"},
    losses.Cauchy: _ON_DESIGN | {"scale": "_scale"},
    losses.Quadratic: {"Q": "_design", "q": "_q"},
    penalties.L1: {"lam": "_lam", "weights": "_weights"},
    penalties.GroupL2: {"lam": "_lam", "groups": "_groups", "weights": "_weights"},
    penalties.SparseGroup: {
        "lam_l1": "_l1._lam",
        "lam_group": "_group._lam",
        "groups": "_group._groups",
        "l1_weights": "_l1._weights",
        "group_weights": "_group._weights",
    },
    penalties.Nuclear: {"lam": "_lam", "shape": "_shape"},
    penalties.Box: {"lower": "_lower", "upper": "_upper"},
    penalties.Simplex: {"total": "_total"},
    penalties.L2Ball: {"radius": "_radius"},
    penalties.Transformed: {"g": "_g", "W": "_W"},
}


def term_content(value: Any) -> dict[str, Any] | None:
    """Return a term's checked parameters, or None for any other value, a subclass included."""
    if (attributes := _ATTRIBUTES.get(type(value))) is None:
        return None
    return {name: attrgetter(attribute)(value) for name, attribute in attributes.items()}
