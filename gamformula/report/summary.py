"""The summary of a fitted model, laid out as mgcv prints it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from gamformula.backfitting.recipes import Recipe
from gamformula.backfitting.result import Backfit
from gamformula.families import Binomial, QuasiBinomial
from gamformula.fit.result import Fit
from gamformula.fit.robust.estimate import RobustFit
from gamformula.formula import Formula
from gamformula.formula.parser import deparse
from gamformula.inference import tables
from gamformula.inference.fitted import FittedModel
from gamformula.inference.outcomes import link_names
from gamformula.report import markup, notes
from gamformula.report.tables import (
    Table,
    format_estimates,
    format_numbers,
    format_p_values,
    format_statistics,
    html_report,
    significance_stars,
)

_SCORE_LABELS = {"REML": "-REML", "ML": "-ML"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary:
    """A model's coefficient tables and measures of fit; prints as mgcv's ``summary`` does.

    Attributes
    ----------
    family, link, formula : str
        In R's spelling.
    parametric_table : pandas.DataFrame
        ``estimate``, ``std_error``, ``statistic`` and ``p_value`` of each parametric coefficient.
    smooth_table : pandas.DataFrame
        ``edf``, ``ref_df``, ``statistic`` and ``p_value`` of each smooth.
    r_squared_adj : float
        The share of the response's variance explained, adjusted for the degrees of freedom.
    has_r_squared : bool
        False for a family of which mgcv prints none.
    deviance_explained : float
        The share of the null deviance explained.
    method : str or None
        The criterion that chose the smoothing parameters, such as "GCV" or "REML".
    score : float or None
        The criterion's value, or None if the model has none.
    scale : float
        The scale parameter.
    scale_known : bool
        If true the statistics are z and chi-square, otherwise t and F.
    nobs, n_dropped : int
        The number of rows used, and of rows dropped for missing values.
    rank, n_coef : int or None
        The number of identifiable coefficients and of all of them, shown when they differ.
    notes : tuple of str
        Further lines, shown last.
    smooth_title : str
        The line above the smooth table.
    smooth_headings : tuple of str or None
        The printed headings of the smooth table's four columns, if they are not mgcv's.
    """

    family: str
    link: str
    formula: str
    parametric_table: pd.DataFrame
    smooth_table: pd.DataFrame
    r_squared_adj: float
    has_r_squared: bool = True
    deviance_explained: float
    method: str | None = None
    score: float | None = None
    scale: float
    scale_known: bool
    nobs: int
    n_dropped: int = 0
    rank: int | None = None
    n_coef: int | None = None
    notes: tuple[str, ...] = ()
    smooth_title: str = "Approximate significance of smooth terms:"
    smooth_headings: tuple[str, str, str, str] | None = None

    def __repr__(self) -> str:
        lines = [heading_text(self)]
        if len(self.parametric_table):
            lines += ["", self._parametric().text()]
        lines.append("")
        if len(self.smooth_table):
            lines.append(formatted_smooths(self).text())
        return "\n".join([*lines, "", *self._footer()])

    def _repr_html_(self) -> str:
        return html_report(*self._pieces())

    def to_latex(self) -> str:
        """Return the summary as LaTeX, with a ``tabular`` for each table. It needs no package."""
        return markup.latex(*self._pieces())

    def to_markdown(self) -> str:
        """Return the summary as Markdown, with a pipe table for each table."""
        return markup.markdown(*self._pieces())

    def _pieces(self) -> tuple[list[str], list[Table], list[str]]:
        shown = [self._parametric()] if len(self.parametric_table) else []
        shown += [formatted_smooths(self)] if len(self.smooth_table) else []
        return heading_lines(self), shown, self._footer()

    def _parametric(self) -> Table:
        table, letter = self.parametric_table, "z" if self.scale_known else "t"
        estimates, errors = format_estimates(table["estimate"], table["std_error"])
        columns = {
            "Estimate": estimates,
            "Std. Error": errors,
            f"{letter} value": format_statistics(table["statistic"]),
            f"Pr(>|{letter}|)": format_p_values(table["p_value"]),
        }
        stars = significance_stars(table["p_value"])
        return Table("Parametric coefficients:", tuple(map(str, table.index)), columns, stars)

    def _footer(self) -> list[str]:
        lines = []
        if self.rank is not None and self.n_coef is not None and self.rank < self.n_coef:
            lines.append(f"Rank: {self.rank}/{self.n_coef}")
        measures = []
        if self.has_r_squared:
            measures.append(f"R-sq.(adj) =  {self.r_squared_adj:5.3g}")
        if self.has_r_squared or not math.isnan(self.deviance_explained):
            measures.append(f"Deviance explained = {100 * self.deviance_explained:4.3g}%")
        lines += ["   ".join(measures)] if measures else []
        score = ""
        if self.method is not None and self.score is not None:
            score = f"{_SCORE_LABELS.get(self.method, self.method)} = {self.score:6.5g}  "
        lines.append(f"{score}Scale est. = {self.scale:<8.5g}  n = {self.nobs}")
        if self.n_dropped:
            noun = "observation" if self.n_dropped == 1 else "observations"
            lines.append(f"({self.n_dropped} {noun} deleted due to missingness)")
        return [*lines, *self.notes]


def gam_summary(model: FittedModel, fit: Fit) -> Summary:
    """Return the summary of a penalized fit."""
    smooths, size, lines = tables.smooth_table(model, fit), model.design.size, []
    if isinstance(fit, RobustFit):
        counts = fit.n_down_weighted, fit.statistics.nobs, fit.n_low_weight
        lines.append(notes.down_weighted(fit.equation.c, *counts))
    lines += [f"{t.label} is cyclic, with period {t.period:g}." for t in model.terms if t.period]
    for label in smooths.index[smooths["p_value"].isna()]:
        lines.append(f"{label} has no test: the data do not tell it apart from the other terms.")
    lines += notes.other_minimum(model.design, fit)
    lines += [message for message, _ in notes.cautions(model.design, fit)]
    summary = _summary(model, smooths, fit.method, fit.score, lines)
    return replace(summary, rank=size - len(fit.aliased), n_coef=size)


def backfit_summary(
    model: FittedModel, fit: Backfit, recipes: Sequence[Recipe], method: str, errors_from: str
) -> Summary:
    """Return the summary of a backfit, whose smooth table tests the non-linear parts."""
    lines = [f"Fitted by backfitting. Standard errors come from {errors_from}."]
    for recipe, own in zip(recipes, fit.smooths, strict=True):
        if not own.nonlinear_df:
            lines.append(f"{recipe.label} is linear, so it has no non-linear part to test.")
    if robust := fit.robust:
        counts = robust.n_down_weighted, fit.statistics.nobs
        lines.append(notes.down_weighted(robust.equation.c, *counts))
    lines += [message for message, _ in notes.backfit_cautions(model.design, fit, recipes)]
    statistic = "Npar Chisq" if fit.statistics.scale_known else "Npar F"
    return replace(
        _summary(model, tables.nonlinearity_table(model, fit.smooths), method, fit.score, lines),
        smooth_title="Approximate significance of the non-linear parts of smooth terms:",
        smooth_headings=("Df", "Npar Df", statistic, "p-value"),
    )


def _summary(
    model: FittedModel, smooths: pd.DataFrame, method: str, score: float, lines: list[str]
) -> Summary:
    statistics, null = model.statistics, model.statistics.null_deviance
    return Summary(
        family=model.family.name,
        link=link_names(model.family),
        formula=printed(model.formula),
        parametric_table=tables.parametric_table(model),
        smooth_table=smooths,
        r_squared_adj=statistics.r_squared_adj,
        has_r_squared=getattr(model.family, "has_r_squared", False),
        deviance_explained=1 - statistics.deviance / null if null > 0 else math.nan,
        method=method,
        score=score,
        scale=statistics.scale,
        scale_known=statistics.scale_known,
        nobs=statistics.nobs,
        n_dropped=model.n_dropped,
        notes=(*_event(model), *lines),
    )


def _event(model: FittedModel) -> list[str]:
    """Name the level whose probability a binomial model of a factor gives."""
    label = model.formula.response
    levels = model.spec.variables[label].levels
    if len(levels) != 2 or not isinstance(model.family, Binomial | QuasiBinomial):
        return []
    return [f"The model is of the probability that {label} is {levels[1]!r}, not {levels[0]!r}."]


def printed(formula: Formula, separator: str = "\n") -> str:
    """Return a formula as R prints it, or each of a list."""
    texts = [member.text.strip() for member in formula.members or (formula,)]
    return separator.join(
        "~" + deparse(f"y {text}").removeprefix("y ~ ") if text.startswith("~") else deparse(text)
        for text in texts
    )


def heading_text(summary: Summary) -> str:
    """Return the lines that name the family, the link and the formula."""
    family = ["", f"Family: {summary.family} ", f"Link function: {summary.link} "]
    return "\n".join([*family, "", "Formula:", summary.formula])


def heading_lines(summary: Summary) -> list[str]:
    """Return the same without R's spacing, for HTML, LaTeX and Markdown."""
    heading = f"Family: {summary.family}\nLink function: {summary.link}\nFormula: {summary.formula}"
    return heading.splitlines()


def formatted_smooths(summary: Summary, *, stars: bool = True) -> Table:
    """Return the smooth table, formatted."""
    table, statistic = summary.smooth_table, "Chi.sq" if summary.scale_known else "F"
    headings = summary.smooth_headings or ("edf", "Ref.df", statistic, "p-value")
    cells = (
        *format_estimates(table["edf"]),
        format_numbers(table["ref_df"]),
        format_statistics(table["statistic"]),
        format_p_values(table["p_value"]),
    )
    columns = dict(zip(headings, cells, strict=True))
    codes = significance_stars(table["p_value"]) if stars else ()
    return Table(summary.smooth_title, tuple(map(str, table.index)), columns, codes)
