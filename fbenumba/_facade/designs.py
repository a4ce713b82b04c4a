"""Matrices that are too large to copy: a PLINK file, and several matrices as one."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import checks, frames, order
from .._design.bed_file import BedFile, bed_path
from .._design.genotypes import Genotypes
from .._design.side_by_side import SideBySide
from .._design.view import View


def open_bed(file: str | os.PathLike[str]) -> Genotypes:
    """Open a PLINK 1 file as a matrix A of people by variants, which is mapped and never unpacked.

    An entry counts the first allele of the .bim file. A missing call is its variant's mean over
    the whole file, or 0 if it has no call at all. Columns are named by variant.

    Parameters
    ----------
    file : path
        The .bed file, with or without its suffix. Its .bim and .fam files lie beside it.

    Returns
    -------
    matrix
        It has `shape`, and `people` and `variants` as arrays of IDs. ``G[rows]`` and
        ``G[:, cols]`` select by a slice, positions or a mask, without a copy. It pickles as the
        file's name.
    """
    if not isinstance(file, str | bytes | os.PathLike):
        raise TypeError(f"file must be the name of a .bed file, got {type(file).__name__}")
    return Genotypes(BedFile(bed_path(os.fsdecode(file))), None, None)


def hstack(matrices: Sequence[Any]) -> SideBySide:
    """Put matrices side by side as one A. Each keeps its own storage and its columns' names.

    Rows are matched by position. If only some have names, the other columns are x0, x1 and so on.

    Parameters
    ----------
    matrices : list
        Whatever A may be: arrays, sparse matrices, data frames, what `open_bed` returns.

    Returns
    -------
    matrix
        It has `shape`, and ``A[rows]`` selects rows of every part.
    """
    if not isinstance(matrices, list | tuple):
        raise TypeError(f"matrices must be a list, got {type(matrices).__name__}; use [A1, A2]")
    if not matrices:
        raise ValueError("matrices is empty; give at least one")
    given = {f"matrices[{k}]": matrix for k, matrix in enumerate(matrices)}
    given = {name: _matrix(name, matrix) for name, matrix in given.items()}
    m = given["matrices[0]"].shape[0]
    for name, matrix in given.items():
        if matrix.shape[0] != m:
            raise ValueError(
                f"{name} has {matrix.shape[0]} rows, but matrices[0] has {m}; give each the same "
                "rows, in the same order"
            )
    parts = [p for A in given.values() for p in (A._parts if isinstance(A, View) else [A])]
    _check_people([part for part in parts if isinstance(part, Genotypes)])
    order.check_rows(**given)
    return SideBySide([part for part in parts if part.shape[1]] or parts[:1])


def _matrix(name: str, value: Any) -> Any:
    if frames.is_column(value) or not hasattr(value, "shape"):
        value = checks.real_array(name, value)
    if len(value.shape) != 2:
        raise ValueError(
            f"{name} must have two dimensions, got shape {value.shape}; for a single column use "
            "reshape(-1, 1), or a data frame"
        )
    if np.isnan(value.shape).any():
        raise ValueError(f"{name} has chunks of unknown size; call compute_chunk_sizes() first")
    return value


def _check_people(files: list[Genotypes]) -> None:
    for other in files[1:]:
        if (wrong := np.flatnonzero(other.people != files[0].people)).size:
            i = wrong[0]
            raise ValueError(
                f"row {i} is person {files[0].people[i]} in {files[0]._file.path}, but "
                f"{other.people[i]} in {other._file.path}; select the same people in the same "
                "order, by G[rows]"
            )
