"""Named columns as text, as HTML, or as a pandas frame."""

from __future__ import annotations

import html
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array

_FORMATS = {"deviance_explained": ".1%", "gap": ".1e", "se": ".2g"}


def pandas(caller: str) -> Any:
    """Import pandas, which only the methods that return a frame need."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"{caller} needs pandas; run pip install pandas") from error
    return pandas


def coefficient_table(x: Array, intercept: Any, names: Any, outputs: Any, full: Any) -> Any:
    """Return the rows of x that are not zero or, if `full`, the intercept and then all of them."""
    full, pd = checks.flag("full", full), pandas("coefficients()")
    if full:
        labels = ["intercept", *(range(len(x)) if names is None else names)]
        if "intercept" in labels[1:]:
            raise ValueError(
                "a column is named 'intercept', as the first row of coefficients(full=True) is; "
                "rename it, or leave full out"
            )
        x, index = np.insert(x, 0, intercept, axis=0), pd.Index(labels, tupleize_cols=False)
    else:
        used = np.flatnonzero(x if x.ndim == 1 else x.any(axis=1))
        x, index = x[used], pd.Index(used) if names is None else pd.Index(names)[used]
    if x.ndim == 1:
        return pd.Series(x, index, name="coefficient")
    return pd.DataFrame(x, index, None if outputs is None else pd.Index(outputs))


def _cell(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return "-" if np.isnan(value) else format(value, _FORMATS.get(name, ".4g"))


class Table(NamedTuple):
    """Some rows of some columns under a title. `rows` maps each one's label to its place."""

    title: str
    columns: Mapping[str, Array]
    rows: Mapping[str, int]

    def _cells(self) -> list[list[str]]:
        body = [
            [label, *(_cell(name, column[i].item()) for name, column in self.columns.items())]
            for label, i in self.rows.items()
        ]
        return [["", *self.columns], *body]

    def text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join([self.title, *("  ".join(map(str.rjust, row, widths)) for row in cells)])

    def html(self) -> str:
        def line(row: list[str], tag: str) -> str:
            label, *rest = map(html.escape, row)
            return f"<tr><th>{label}</th>{''.join(f'<{tag}>{c}</{tag}>' for c in rest)}</tr>"

        head, *body = self._cells()
        return (
            f"<p>{html.escape(self.title)}</p><table><thead>{line(head, 'th')}</thead>"
            f"<tbody>{''.join(line(row, 'td') for row in body)}</tbody></table>"
        )
