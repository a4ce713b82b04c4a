"""The estimators' parameters and attributes, documented once."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Iterable

from .._base.jit import C
from .._run.settings import MAX_ITER

_UNUSED = "any", "No effect: it only steers scikit-learn's coordinate descent."
_ENTRIES = {
    "alpha": ("float", "The weight of the penalty against the mean loss."),
    "l1_ratio": (
        "float",
        "The share of the penalty that is not ridge. Cross-validation also takes a list.",
    ),
    "groups": (
        "int, array of shape (n_features,), list of index lists, or 'columns'",
        "A block size, one label per column, or each group's columns. 'columns' joins the levels "
        "of each category, with the root of their number as its weight. None joins nothing.",
    ),
    "categorical": (
        "'auto' or list of column names",
        "The columns of a frame that get one coefficient for each level, which `coefficients` "
        "names. 'auto' takes those that hold categories or text.",
    ),
    "l1_share": (
        "float",
        "The share of a group's penalty, or of a column's across tasks or joined classes, that "
        "goes to its entries' l1 norm (sparse group lasso).",
    ),
    "relax": (
        "float",
        "Below 1, fit again on the selected columns with this share of the lasso's part of the "
        "penalty; 0 is the refit without it. Cross-validation also takes a list.",
    ),
    "penalty": (
        "str",
        "'l1', or the concave 'mcp' or 'scad', on entries or on groups' norms. A concave fit is a "
        "stationary point, and has no gap.",
    ),
    "concavity": (
        "float",
        "The concave penalty's gamma: None is 3 for MCP and 3.7 for SCAD. Cross-validation also "
        "takes a list.",
    ),
    "joint": ("bool", "With more than two classes, whether a column is selected for all at once."),
    "ties": ("str", "The rule for events at the same time: 'efron' or 'breslow'."),
    "power": ("float", "From 1, the Poisson loss, to 2, the Gamma loss. Below 2, y may be 0."),
    "eps": ("float", "The last alpha of the default grid over its first."),
    "alphas": ("int or array", "The size of the default grid, which is geometric, or a grid."),
    "n_alphas": ("int", "The older name for the size of the default grid."),
    "cv": (
        "int, splitter, or list of (train, test) indices",
        "None is 5 unshuffled folds, stratified for a classifier.",
    ),
    "scoring": (
        "str or callable",
        "What chooses alpha, as for `fbenumba.cross_validate`: 'mse', 'mae', 'error', 'auc', "
        "'concordance', or a function of (y, predicted mean, weight) that is better lower. None is "
        "the held-out loss.",
    ),
    "rule": (
        "str",
        "'min' takes the alpha with the best mean score, and '1se' the largest alpha within one "
        "standard error of that, at the same l1_ratio.",
    ),
    "class_weight": (
        "dict or 'balanced'",
        "Multiplies the weight of each class's rows, by label; a class that is left out has 1. "
        "'balanced' gives every class the same total weight.",
    ),
    "fit_intercept": ("bool", "Whether to fit an unpenalised intercept."),
    "standardize": (
        "bool",
        "Whether to penalise each coefficient times its column's weighted standard deviation, "
        "which each fold takes from its own rows. `coef_` stays in the units of X.",
    ),
    "penalty_weight": (
        "array, one per column or group, or mapping by column name",
        "Multiplies its penalty, as given. 0 leaves it unpenalised; inf excludes it.",
    ),
    "positive": ("bool", "Whether to constrain the coefficients to be at least 0."),
    "bounds": (
        "(lower, upper), or mapping from column names to such pairs",
        "Limits on the coefficients: numbers or one per column, with lower <= 0 <= upper. Not with "
        "groups or joined classes.",
    ),
    "tol": ("float", "Stop when the duality gap is at most `tol` times the objective."),
    "max_iter": ("int", f"A limit on the iterations of each solve; None is {MAX_ITER:,}."),
    "warm_start": ("bool", "Whether to start from the last fit, if it has the same shape."),
    "verbose": ("bool or int", "Whether to show a progress bar."),
    "n_jobs": ("int", "Threads. None takes what CPU affinity and the thread variables allow."),
    "copy_X": ("bool", "No effect: X is never changed."),
    "precompute": _UNUSED,
    "random_state": _UNUSED,
    "selection": _UNUSED,
    "coef_": (
        "ndarray",
        "The coefficients, in float64; a row for each of several targets or classes.",
    ),
    "intercept_": ("float or ndarray", "0 if none is fitted."),
    "dual_gap_": (
        "float or ndarray",
        "A bound on objective − optimum. NaN for a concave penalty, or `relax=0` with no ridge.",
    ),
    "eps_": ("float", "The gap that `tol` asks for, on the scale of `dual_gap_`."),
    "n_iter_": ("int, list or ndarray", "The iterations of the last solve of each target."),
    "n_features_in_": ("int", "The number of columns."),
    "feature_names_in_": ("ndarray", "Their names, if X is a data frame."),
    "classes_": ("ndarray", "The labels, sorted. With two, `coef_` has one row, for the second."),
    "alpha_": ("float", "The alpha that `scoring` and `rule` chose."),
    "l1_ratio_": ("float", "The l1_ratio that goes with it."),
    "relax_": ("float", "The relax that goes with it."),
    "concavity_": ("float or None", "The concavity that goes with it, as it was given."),
    "alphas_": ("ndarray", "The default grid of each candidate, in a row; or the only grid."),
    "mse_path_": ("ndarray", "The held-out mean squared error, by candidate, alpha and fold."),
    "log_loss_path_": ("ndarray", "The held-out mean log-loss, by candidate, alpha and fold."),
    "deviance_path_": ("ndarray", "The held-out mean deviance, by candidate, alpha and fold."),
}


def _section(title: str, entries: Iterable[tuple[str, str]]) -> str:
    lines = ["", "", title, "-" * len(title)]
    for name, suffix in entries:
        kind, text = _ENTRIES[name]
        lines += [f"{name} : {kind}{suffix}", textwrap.indent(textwrap.fill(text, 88), "    ")]
    return "\n".join(lines)


def documented(cls: C) -> C:
    """Add the sections on parameters and attributes to an estimator's docstring."""
    parameters = inspect.signature(cls).parameters
    classifier = hasattr(cls, "predict_proba")
    fitted = ["classes_"] * classifier + ["coef_", "intercept_", "dual_gap_", "n_iter_"]
    if "cv" in parameters:
        fitted += ["alpha_", *["l1_ratio_"] * ("l1_ratio" in parameters)]
        fitted += ["relax_", "concavity_", "alphas_"]
        fitted += [cls._path[0]]  # type: ignore[attr-defined]
    elif cls.__name__.startswith("MultiTask"):
        fitted += ["eps_"]
    fitted += ["n_features_in_", "feature_names_in_"]
    defaults = ((name, f", default {p.default!r}") for name, p in parameters.items())
    cls.__doc__ = (
        inspect.cleandoc(cls.__doc__ or "")
        + _section("Parameters", defaults)
        + _section("Attributes", ((name, "") for name in fitted))
    )
    return cls
