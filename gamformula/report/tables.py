"""One description of a table, rendered as R prints it or as HTML."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from gamformula._core.arrays import Array
from gamformula.formula.syntax import format_number

LEGEND = "Signif. codes:  0 ‘***’ 0.001 ‘**’ 0.01 ‘*’ 0.05 ‘.’ 0.1 ‘ ’ 1"
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
_DIGITS = 4


@dataclass(frozen=True)
class Table:
    """A titled table of formatted cells.

    Attributes
    ----------
    title : str
        Shown above the table; may be empty.
    rows : tuple of str
        The row labels.
    columns : dict
        Each column's cells, by heading, from this module's ``format_*`` functions.
    stars : tuple of str
        Each row's `significance_stars`. They and their legend are shown if any row has one.
    """

    title: str
    rows: tuple[str, ...]
    columns: dict[str, tuple[str, ...]]
    stars: tuple[str, ...] = ()

    def cells(self) -> tuple[list[list[str]], str]:
        """Return the headings and the rows, and "l" or "r" for each column's alignment."""
        columns = [["", *self.rows], *([name, *cells] for name, cells in self.columns.items())]
        columns += [["", *self.stars]] * any(self.stars)
        sides = "l" + "r" * len(self.columns) + "l" * any(self.stars)
        return [list(row) for row in zip(*columns, strict=True)], sides

    def text(self) -> str:
        """Return the table as aligned lines of text."""
        rows, sides = self.cells()
        columns = map(_pad, zip(*rows, strict=True), sides)
        lines = [" ".join(cells) for cells in zip(*columns, strict=True)]
        above = [self.title] if self.title else []
        below = ["---", LEGEND] if any(self.stars) else []
        return "\n".join(above + lines + below)

    def html(self) -> str:
        """Return the table as escaped HTML that takes its colours from the page."""
        (headings, *rows), sides = self.cells()
        head = "".join(_element("th", heading, "text-align:right") for heading in headings)
        body = []
        for label, *values in rows:
            cells = [_element("th", label, "text-align:left;font-weight:normal")]
            cells += [
                _element("td", value, "text-align:left" if side == "l" else "text-align:right")
                for value, side in zip(values, sides[1:], strict=True)
            ]
            body.append(f"<tr>{''.join(cells)}</tr>")
        title = _element("div", self.title.rstrip(":"), "font-weight:bold;margin-top:1em")
        return (
            (title if self.title else "")
            + '<table style="margin:0.3em 0;width:auto;border-collapse:collapse;'
            + 'font-variant-numeric:tabular-nums">'
            + f'<thead><tr style="border-bottom:1px solid #8888">{head}</tr></thead>'
            + f"<tbody>{''.join(body)}</tbody></table>"
            + (_element("div", LEGEND, "font-size:85%;opacity:0.75") if any(self.stars) else "")
        )


def html_report(above: Sequence[str], tables: Sequence[Table], below: Sequence[str]) -> str:
    """Return some tables between two paragraphs, as HTML."""
    middle = "".join(table.html() for table in tables)
    return f"<div>{_paragraph(above)}{middle}{_paragraph(below)}</div>"


def _paragraph(lines: Sequence[str]) -> str:
    """Return lines of plain text as one escaped paragraph, or nothing for no lines."""
    text = "\n".join(lines)
    return _element("div", text, "white-space:pre-wrap;margin-top:0.8em") if text else ""


def format_numbers(values: ArrayLike, digits: int = _DIGITS) -> tuple[str, ...]:
    """Format numbers with common decimals so that each shows `digits` significant digits.

    As in R's ``format``, trailing zeros that no value needs are dropped, and scientific notation
    is used where it is narrower.
    """
    numbers = [float(value) + 0.0 for value in np.ravel(values)]  # adding 0 turns -0 into 0
    finite = [number for number in numbers if math.isfinite(number)]
    needs = [_significant_digits(number, digits) for number in finite]
    decimals = max([0, *(count - 1 - exponent for count, exponent in needs)])
    fixed, scientific = f".{decimals}f", f".{max([1, *(count for count, _ in needs)]) - 1}e"
    style = min(fixed, scientific, key=lambda s: max((len(f"{x:{s}}") for x in finite), default=0))
    return tuple(f"{x:{style}}" if math.isfinite(x) else format_number(x) for x in numbers)


def format_estimates(*columns: ArrayLike) -> list[tuple[str, ...]]:
    """Format columns alike, such as estimates and their errors, to the precision of the least."""
    values = np.array(columns, dtype=float)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    leading = math.floor(math.log10(sizes.min())) + 1 if sizes.size else 1
    cells = format_numbers(_rounded(values, max(1, _DIGITS - leading)))
    cells, length = tuple(_pad(cells, "r")), values.shape[1]
    return [cells[i * length : (i + 1) * length] for i in range(len(values))]


def format_to_largest(values: ArrayLike, digits: int) -> tuple[str, ...]:
    """Format a column to the precision of its largest entry, as R's analyses of variance do."""
    sizes = np.abs(np.ravel(values))
    largest = sizes[np.isfinite(sizes)].max(initial=0.0) or 1.0
    return format_numbers(_rounded(values, max(0, round(digits - math.log10(largest)))), digits)


def format_statistics(values: ArrayLike, digits: int = _DIGITS) -> tuple[str, ...]:
    """Format test statistics, to one decimal fewer than `digits` at most."""
    return format_numbers(_rounded(values, digits - 1), digits)


def format_p_values(values: ArrayLike, digits: int = _DIGITS) -> tuple[str, ...]:
    """Format p-values: small ones in scientific notation, and the smallest as ``<2e-16``."""
    p = np.asarray(values, dtype=float)
    cells = np.full(p.shape, "NaN", dtype=object)
    tiny, large = p < sys.float_info.epsilon, p >= 1e-4
    small = (p < 1e-4) & ~tiny
    cells[large] = format_numbers(p[large], digits - 1)
    cells[small] = format_numbers(p[small], digits - 1)
    has_room = any(len(cell) > len("<2e-16") for cell in cells)
    cells[tiny] = "< 2.2e-16" if digits > _DIGITS else "< 2e-16" if has_room else "<2e-16"
    return tuple(cells)


def significance_stars(p_values: ArrayLike) -> tuple[str, ...]:
    """Return each p-value's code in `LEGEND`, or "" for none."""
    return tuple(
        next((stars for limit, stars in _STARS if p <= limit), "") for p in np.ravel(p_values)
    )


def _significant_digits(number: float, digits: int) -> tuple[int, int]:
    """Return how many of `digits` significant digits a number needs, and its decimal exponent."""
    mantissa, exponent = f"{abs(number):.{digits - 1}e}".split("e")
    return max(1, len(mantissa.replace(".", "").rstrip("0"))), int(exponent)


def _rounded(values: ArrayLike, decimals: int) -> Array:
    """Round through Python's floats, which unlike NumPy's do not overflow on the way."""
    return np.array([round(float(value), decimals) for value in np.ravel(values)])


def _pad(cells: Sequence[str], side: str) -> list[str]:
    width = max(map(len, cells), default=0)
    return [cell.ljust(width) if side == "l" else cell.rjust(width) for cell in cells]


def _element(tag: str, text: str, style: str) -> str:
    if tag in ("th", "td"):
        style += ";padding:0.2em 0.6em"
    # Notebooks typeset text between dollar signs unless an element boundary separates them.
    content = escape(text).replace("$", "<span>$</span>")
    return f'<{tag} style="{style}">{content}</{tag}>'
