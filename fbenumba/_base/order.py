"""Warnings for inputs that carry an order or a meaning which the solvers do not follow."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from . import frames
from .caller import warn_caller
from .jit import Array


def _labelled(value: Any) -> bool:
    return value is not None and type(value) is not np.ndarray and frames.is_pandas(value)


def _compare(first: str, labels: Any, name: str, index: Any) -> None:
    # Other labels altogether are usual and harmless: an index that was reset on one side only.
    if len(labels) != len(index) or labels.nlevels != index.nlevels or labels.equals(index):
        return
    if labels.nlevels == 1:  # pandas tells an Int64 index from an int64 one
        labels, index = labels.astype(object), index.astype(object)
    if not labels.equals(index) and index.isin(labels).all() and labels.isin(index).all():
        warn_caller(
            f"the indexes differ: {name} has the labels of {first} in another order, and is "
            f"matched by position; to match by label, reindex {name} first, and to keep the "
            f"positions, pass {name}.to_numpy()"
        )


def check_rows(**arguments: Any) -> None:
    """Warn if pandas arguments have the row labels of others, or a file's people, out of order."""
    first = None
    for name, value in arguments.items():
        if _labelled(value):
            if first:
                _compare(*first, name, value.index)
            first = first or (f"{name}'s rows", value.index)
    for name, value in arguments.items() if first else ():
        if hasattr(type(value), "_ids") and (ids := value._ids()) is not None:
            for other, labelled in arguments.items():
                if _labelled(labelled) and not _counts_rows(index := labelled.index):
                    _compare(
                        f"{name}'s people", sys.modules["pandas"].Index(ids), other, index.map(str)
                    )
            break


def _counts_rows(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex"


def check_columns(name: str, frame: Any, **arguments: Any) -> None:
    """Warn if a pandas argument has the names of a frame's columns in another order."""
    if frames.is_frame(frame):
        for other, value in arguments.items():
            if _labelled(value):
                new = sys.modules["pandas"].Index
                index = new([str(label) for label in value.index])
                _compare(f"{name}'s columns", new(frames.column_names(frame)), other, index)


def check_group_weights(groups: Any, weights: Any) -> None:
    """Warn if the weights seem to be in another order than that of the groups' sorted labels."""
    if frames.declared_order(groups) is not None:
        labels = np.unique(frames.values(groups))
        check_categories("groups", groups, labels, "penalty_weight is read in that order")
    if _labelled(weights) and hasattr(groups, "__len__") and not np.ndim(next(iter(groups))):
        labels = sys.modules["pandas"].Index(np.unique(frames.values(groups)))
        _compare("the sorted groups", labels, "penalty_weight", weights.index)


def check_categories(name: str, value: Any, labels: Array, consequence: str) -> None:
    """Warn if an ordered categorical ranks its labels otherwise than sorting has."""
    if type(value) is np.ndarray or (declared := frames.declared_order(value)) is None:
        return
    rank = {label: place for place, label in enumerate(declared)}
    ranks = [rank.get(label, 0) for label in labels.tolist()]
    if ranks != sorted(ranks):
        warn_caller(
            f"{name} is an ordered categorical, but its labels are taken in sorted order, which "
            f"differs: {consequence}; to follow the categories' order, pass their codes"
        )


def check_codes(name: str, frame: Any) -> None:
    """Warn if columns of categories or text, which could be read as numbers, get one slope each."""
    if not (places := frames.coded_columns(frame)):
        return
    names, columns = frames.column_names(frame) or [], list(frames.columns(frame))
    # A column of 0 and 1 is its own indicator.
    coded = [names[j] for j in places if not np.isin(frames.numbers(columns[j]), (0, 1)).all()]
    if coded:
        shown = frames.listed(coded)
        warn_caller(
            f"{name} has categories or text in column{'s' * (len(coded) > 1)} {shown}, which are "
            "read as numbers and fitted with one slope; for an effect of each level, pass "
            "categorical='auto' or their names to a regression, or one-hot encode them; to keep "
            "the slope, cast them to float"
        )
