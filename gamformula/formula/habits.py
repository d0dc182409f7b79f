"""Why a formula may name what is not there: a file was misread, or it is another library's."""

from __future__ import annotations

import re
from collections.abc import Collection

from gamformula.errors import suggest
from gamformula.formula.syntax import Name

# The functions of patsy's and pyGAM's formulas.
FOREIGN_FUNCTIONS = {
    "Q": "Put the name in back quotes, as in s(`my column`).",
    "l": "A linear term is the bare name, as in y ~ x.",
    "f": "Write factor(x).",
    "cr": "Write s(x, bs='cr').",
    "cc": "Write s(x, bs='cc').",
    "center": "Write scale(x, scale=FALSE).",
    "standardize": "Write scale(x).",
    "Treatment": "To choose the reference level, write relevel(factor(g), ref='a').",
}
_MOST_LISTED = 12


def no_column(name: str) -> str:
    """Return the first sentence of the message about a column that the data lack."""
    return f"The data have no column {name!r}."


def in_the_index(name: str, index_names: Collection[object]) -> str:
    """Return the remedy if `name` is a level of the index, or else ""."""
    if name in index_names or (name == "index" and [*index_names] == [None]):
        return " It is in the index. Write data = data.reset_index() first."
    return ""


def why_no_column(name: str, columns: Collection[str]) -> str:
    """Return the likely reason that a column is absent, and the remedy."""
    for column in columns:
        if column != name and column.strip(" \t\xa0\ufeff\"'") == name:
            line = "data = data.rename(columns=lambda name: name.strip(' \\t\\xa0\\ufeff\"\\''))"
            if column.strip() == name:
                line = "data = data.rename(columns=str.strip)"
            return f" They have {column!r}. To trim the names, write {line}"
        for mark in ";\t|,":
            if mark in column and name in (part.strip(" \"'") for part in column.split(mark)):
                return f" The file's columns were not split: read it with sep={mark!r}."
    shown = ", ".join(repr(column[:60]) for column in list(columns)[:_MOST_LISTED])
    listing = f" The columns are {shown}{', ...' if len(columns) > _MOST_LISTED else '.'}"
    nearest = suggest(name, columns)
    unnamed = sum(bool(re.fullmatch(r"Unnamed: [1-9]\d*", column)) for column in columns)
    is_exact = name.casefold() in map(str.casefold, columns)
    if not is_exact and (len(columns) == 1 or 2 * unnamed >= len(columns) - 1 > 0):
        return (
            f"{listing}{nearest} If the file has lines above its header, read it with skiprows= "
            "or header=."
        )
    if any(name in column and Name(column).label != column for column in columns):
        return f"{nearest or listing} A name with unusual characters goes in back quotes."
    return nearest or (listing if columns else "")
