"""Reading a table of ratings as people save them. Needs pandas."""

import codecs
import csv
import io
import re

import numpy as np

# What a header may call each column, in lower case, without punctuation or a trailing "id".
ROLES = {
    "user": ("user", "customer", "reviewer", "member", "row", "rows", "u"),
    "item": ("item", "movie", "film", "product", "book", "isbn", "col", "cols", "column", "i", "m"),
    "rating": ("rating", "ratings", "stars", "score", "value", "values"),
}
SEPARATORS = "\t;|,"


def read_ratings(file):
    """Return the users, items and ratings. A ValueError names the cause of a refusal."""
    if file.suffix.lower() == ".npz":
        with np.load(file) as held:
            if missing := {"rows", "cols", "values"} - set(held):
                raise ValueError(f"it has no array named {', '.join(sorted(missing))}")
            return held["rows"], held["cols"], held["values"]
    table = _columns(_cells(_text(file)))
    if table.empty:
        raise ValueError("it holds no ratings")
    for role in ROLES:
        _refuse(table, table[role] == "", f"has no {role}; fill it in, or remove the line")
    _refuse(
        table,
        table.rating.str.fullmatch(r"\d{1,3},\d{3}"),
        "has a rating whose comma may mark decimals or thousands; write it with a decimal point",
    )
    stars = _numbers(table.rating)
    _refuse(table, ~np.isfinite(stars), "has a rating that is not a number")
    users, items = _labels(table.user), _labels(table["item"])
    repeated = table.assign(user=users, item=items).duplicated(["user", "item"])
    _refuse(table, repeated, "repeats a user and an item; keep one rating for each pair")
    return users, items, stars


def _text(file):
    data = file.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data:
        raise ValueError("it is not plain text; save it as CSV in UTF-8")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")  # names need only differ from each other


def _cells(text):
    """Return the fields as text, indexed by line number, without comments and empty rows."""
    import pandas as pd

    lines = ["" if re.match(r"#|sep=.$", line) else line for line in text.splitlines()]
    sample = [line for line in lines if line.strip()][-50:]

    def width(separator):
        rows = csv.reader(sample, delimiter=separator, skipinitialspace=True)
        return np.median([len(row) for row in rows] or [0])

    separator = next((s for s in SEPARATORS if width(s) >= 3), None)
    if separator is None:  # MovieLens's "::", or spaces
        lines, separator = [re.sub(r"::|\s+", "\t", line.strip()) for line in lines], "\t"
    most = max((line.count(separator) for line in lines), default=0) + 1
    if most < 3:
        raise ValueError("it needs three columns: user, item and rating")
    cells = pd.read_csv(
        io.StringIO("\n".join(lines)),
        sep=separator,
        names=range(most),
        dtype=str,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    ).apply(lambda column: column.str.strip())
    cells.index += 1
    filled = cells != ""
    return cells.loc[filled.any(axis=1), filled.any(axis=0)]


def _role(name):
    word = re.sub(r"[\W_]|id$", "", name.lower())
    return next((role for role, words in ROLES.items() if word in words), None)


def _columns(cells):
    """Pick the columns by the header's names or, if there is no header, take the first three."""
    if cells.shape[1] < 3:
        raise ValueError("it needs three columns: user, item and rating")
    for line, row in cells.head(10).iterrows():  # a title may stand above the header
        roles = [_role(name) for name in row]
        if all(roles.count(role) == 1 for role in ROLES):
            body = cells.loc[line + 1 :]
            beyond = body.iloc[:, np.flatnonzero(row != "")[-1] + 1 :]
            _refuse(body, (beyond != "").any(axis=1), "has more fields than the header")
            return body.iloc[:, [roles.index(role) for role in ROLES]].set_axis(list(ROLES), axis=1)
    table = cells.iloc[:, :3].set_axis(list(ROLES), axis=1)
    _refuse(
        cells.head(1),
        np.isnan(_numbers(table.rating.head(1))),
        "is neither a rating nor a known header; name the columns user, item and rating",
    )
    return table


def _numbers(column):
    import pandas as pd

    plain = column.str.replace(",", ".").str.replace("\N{MINUS SIGN}", "-")
    return pd.to_numeric(plain, errors="coerce").to_numpy(float)


def _labels(column):
    """Return whole numbers as numbers, so that 7, 07 and 7.0 are one label, and others as text."""
    if column.str.fullmatch(r"\d{1,15}([.,]00?)?").all():
        return _numbers(column).astype(np.int64)
    return column.to_numpy(str)


def _refuse(table, bad, fault):
    if np.any(bad):
        row = table.iloc[np.argmax(bad)]
        raise ValueError(f"line {row.name} ({', '.join(row)}) {fault}")
