"""The benchmark cases by name. Nothing is read or generated until `case.load()`."""

from __future__ import annotations

from ..shared.datasets import collinear, leukemia, mice, news20, paper, tall, wide
from ..shared.problem import Case, MissingDataError, Problem
from .held_out import HELD_OUT_CASES
from .varied import VARIED_CASES

__all__ = ["CASES", "HELD_OUT", "VARIED", "Case", "MissingDataError", "Problem"]

_MAIN_CASES = (
    Case("lasso", leukemia, 0.01),
    Case("lasso", wide, 0.1),
    Case("lasso", wide, 0.01),
    Case("lasso", collinear, 0.01),
    Case("lasso", tall, 0.001),
    Case("lasso", mice, 0.1),
    Case("lasso", news20, 0.05),
    Case("lasso", news20, 0.01),
    Case("logistic", leukemia, 0.01),
    Case("logistic", wide, 0.02),
    Case("logistic", tall, 0.001),
    Case("logistic", news20, 0.01),
    Case("group", paper, 0.1, groups=100),
    Case("group", paper, 0.01, groups=100),
    Case("group", wide, 0.05, groups=10),
    Case("path", leukemia, 0.01),
    Case("path", wide, 0.01),
    Case("path", news20, 0.02),
)

CASES: dict[str, Case] = {case.name: case for case in _MAIN_CASES}
VARIED: dict[str, Case] = {case.name: case for case in VARIED_CASES}
HELD_OUT: dict[str, Case] = {case.name: case for case in HELD_OUT_CASES}
