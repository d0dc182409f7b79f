"""Tests of terms and of nested models, laid out as mgcv's ``anova`` prints them."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from gamformula.report.summary import Summary, formatted_smooths, heading_lines, heading_text
from gamformula.report.tables import (
    Table,
    format_numbers,
    format_p_values,
    format_statistics,
    format_to_largest,
    html_report,
    significance_stars,
)

_DIGITS = 5


@dataclass(frozen=True, eq=False, repr=False)
class TermAnova:
    """A test of each term of one model, given all its other terms.

    Attributes
    ----------
    parametric_table : pandas.DataFrame
        ``df``, ``statistic`` and ``p_value`` of each parametric term but the intercept.
    smooth_table : pandas.DataFrame
        ``edf``, ``ref_df``, ``statistic`` and ``p_value`` of each smooth, as in the summary.
    """

    parametric_table: pd.DataFrame
    _summary: Summary

    @property
    def smooth_table(self) -> pd.DataFrame:
        return self._summary.smooth_table

    def __repr__(self) -> str:
        tables = [table.text() for table in self._tables()]
        return "\n\n".join([heading_text(self._summary), *tables, *self._summary.notes])

    def _repr_html_(self) -> str:
        return html_report(heading_lines(self._summary), self._tables(), self._summary.notes)

    def _tables(self) -> list[Table]:
        terms = self.parametric_table
        columns = {
            "df": format_numbers(terms["df"]),
            "Chi.sq" if self._summary.scale_known else "F": format_statistics(terms["statistic"]),
            "p-value": format_p_values(terms["p_value"]),
        }
        parametric = Table("Parametric Terms:", tuple(terms.index), columns)
        tables = [parametric] if len(terms) else []
        if len(self.smooth_table):
            tables.append(formatted_smooths(self._summary, stars=False))
        return tables


@dataclass(frozen=True, eq=False, repr=False)
class DevianceAnova:
    """An analysis of deviance, in which each model is tested against the one before it.

    Attributes
    ----------
    table : pandas.DataFrame
        For each model, numbered from 1: ``resid_df`` and ``resid_deviance``; their changes, ``df``
        and ``deviance``; and the test's ``statistic`` and ``p_value``.
    test : {"F", "Chisq"}
        The test that was made.
    formulas : tuple of str
        The models' formulas.
    notes : tuple of str
        Reasons to doubt a p-value.
    """

    table: pd.DataFrame
    test: str
    formulas: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        lines = ["Analysis of Deviance Table", "", *self._models(), self._table().text()]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        heading = ["Analysis of Deviance Table", *self._models()]
        return html_report(heading, [self._table()], self.notes)

    def _models(self) -> list[str]:
        return [f"Model {number}: {text}" for number, text in enumerate(self.formulas, start=1)]

    def _table(self) -> Table:
        table = self.table
        columns = {
            "Resid. Df": format_to_largest(table["resid_df"], _DIGITS),
            "Resid. Dev": format_to_largest(table["resid_deviance"], _DIGITS),
            "Df": format_to_largest(table["df"], _DIGITS),
            "Deviance": format_to_largest(table["deviance"], _DIGITS),
        }
        if self.test == "F":
            columns["F"] = format_statistics(table["statistic"], _DIGITS)
        heading = "Pr(>F)" if self.test == "F" else "Pr(>Chi)"
        columns[heading] = format_p_values(table["p_value"], _DIGITS)
        shown = {
            heading: tuple("" if cell == "NaN" else cell for cell in cells)
            for heading, cells in columns.items()
        }
        return Table("", tuple(map(str, table.index)), shown, significance_stars(table["p_value"]))
