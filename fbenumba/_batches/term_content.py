"""The content of the built-in losses and penalties, by the names of their public parameters.

A term keeps each parameter `name` of its constructor, as checked, in the attribute `_name`, unless
a table here says otherwise. A checkpoint's keys rest on the parameters' names and values, so a
class may change its attributes freely as long as the tables follow.
"""

from __future__ import annotations

import functools
import inspect
from operator import attrgetter
from typing import Any

from .. import losses, penalties

_IN_ANY_TERM = {"A": "_design", "sample_weight": "_weight"}
_IN_ONE_TERM = {
    "Quadratic": {"Q": "_design"},
    "SparseGroup": {
        "lam_l1": "_l1._lam",
        "lam_group": "_group._lam",
        "groups": "_group._groups",
        "l1_weights": "_l1._weights",
        "group_weights": "_group._weights",
    },
}


@functools.cache
def _attributes(term: type) -> dict[str, str]:
    """Return the attribute that holds each parameter."""
    elsewhere = _IN_ANY_TERM | _IN_ONE_TERM.get(term.__name__, {})
    return {name: elsewhere.get(name, f"_{name}") for name in inspect.signature(term).parameters}


def term_content(value: Any) -> dict[str, Any] | None:
    """Return a term's checked parameters, or None for any other value, a subclass included."""
    term: type = type(value)
    if term is not getattr(losses, term.__name__, getattr(penalties, term.__name__, None)):
        return None
    return {name: attrgetter(attribute)(value) for name, attribute in _attributes(term).items()}
