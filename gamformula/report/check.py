"""The report of ``check()``: convergence, basis dimensions with advice, and residual plots."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamformula.design.terms import Design
from gamformula.errors import GAMError, require_flags
from gamformula.families.survival.cox import CoxPH
from gamformula.fit.result import Fit
from gamformula.inference.bands import resolve_seed
from gamformula.inference.basis_check import basis_table
from gamformula.inference.diagnostics import residual_plots, rows_to_check
from gamformula.inference.fitted import FittedModel
from gamformula.inference.outcomes import has_categories
from gamformula.inference.residuals import require_kind
from gamformula.plotting.residuals import draw_residuals
from gamformula.report.notes import other_minimum
from gamformula.report.tables import Table, html_report, significance_stars

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNIFICANT = 0.05
_NEARLY_FULL = 0.8
_WIDTH = 80
_MOST_ALIKE = 10  # pieces of advice of one kind


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The checks of a fitted model; prints as mgcv's ``gam.check`` does, with advice added.

    Attributes
    ----------
    converged : bool
        Whether the fit met its convergence tests.
    basis_table : pandas.DataFrame
        For each smooth: ``k``, its number of coefficients (mgcv's k'); ``edf``; ``k_index``, which
        is below one if neighbouring residuals are alike; and that index's ``p_value``.
    advice : tuple of str
        What the table suggests doing.
    figure : matplotlib.figure.Figure or None
        The four residual plots.
    """

    converged: bool
    basis_table: pd.DataFrame
    advice: tuple[str, ...]
    figure: Figure | None
    _lines: tuple[str, ...]

    def __repr__(self) -> str:
        tables = [table.text() for table in self._tables()]
        advice = [textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in self.advice]
        return "\n\n".join(["\n" + "\n".join(self._lines), *tables, *advice])

    def _repr_html_(self) -> str:
        # The figure is left to pyplot, which shows it once, at the end of the cell.
        return html_report(self._lines, self._tables(), self.advice)

    def _tables(self) -> list[Table]:
        table = self.basis_table
        columns = {
            heading: tuple("NA" if math.isnan(x) else f"{x:.{decimals}f}" for x in table[name])
            for heading, name, decimals in [
                ("k'", "k", 0),
                ("edf", "edf", 2),
                ("k-index", "k_index", 2),
                ("p-value", "p_value", 3),
            ]
        }
        stars = significance_stars(table["p_value"])
        title = "Basis dimension (k) checking results:"
        return [Table(title, tuple(table.index), columns, stars)] if len(table) else []


def check(
    model: FittedModel, ending: list[str], kind: str, plot: bool, ax: Any, seed: Any
) -> Check:
    """Return what `GAM.check` describes; `ending` says how the fit ended."""
    require_kind(model, kind)
    require_plot(plot, ax)
    rng, nobs, figure = np.random.default_rng(resolve_seed(seed)), model.statistics.nobs, None
    frame = rows_to_check(model, rng)
    if frame.nrows < nobs:
        ending = [*ending, f"The test of k uses {frame.nrows} random rows out of {nobs}."]
    table = basis_table(model, frame, rng)
    advice = _basis_advice(table, {term.label for term in model.terms if not term.blocks})
    if plot:
        residuals = residual_plots(model, kind, frame, rng)
        observed = "Share observed" if has_categories(model.family) else model.formula.response
        observed = "Share of events" if isinstance(model.family, CoxPH) else observed
        figure = draw_residuals(residuals, kind, observed, ax)
    return Check(model.converged, table, advice, figure, tuple(ending))


def require_plot(plot: bool, ax: Any) -> None:
    """Refuse axes for plots that are not to be drawn."""
    require_flags(plot=plot)
    if ax is not None and not plot:
        raise GAMError("ax= is where the plots go, so it cannot be given with plot=False.")


def describe_convergence(design: Design, fit: Fit) -> list[str]:
    """Say how the search ended, and whether at a minimum."""
    convergence, gradient, size = fit.convergence, fit.convergence.gradient, len(fit.coef)
    outcome = "Converged" if convergence.converged else "NOT converged"
    lines = [
        f"Method: {fit.method}   Score: {fit.score:.7g}   Scale: {fit.statistics.scale:.5g}",
        f"{outcome} after {convergence.iterations} iterations: {convergence.reason}.",
    ]
    if len(gradient):
        lines.append(f"Gradient range [{gradient.min():.3g}, {gradient.max():.3g}].")
    if convergence.hessian.size and np.isfinite(convergence.hessian).all():
        low, high = np.linalg.eigvalsh(convergence.hessian)[[0, -1]]
        # A term that has become a straight line leaves the criterion flat, up to rounding error.
        flat = low > -1e-6 * max(high, 1.0)
        shape = (
            "positive definite" if low > 0 else "flat in some direction" if flat else "indefinite"
        )
        lines.append(f"Hessian {shape}, eigenvalue range [{low:.3g}, {high:.3g}].")
    return [*lines, *other_minimum(design, fit), f"Model rank = {size - len(fit.aliased)} / {size}"]


def _basis_advice(table: pd.DataFrame, unpenalized: set[str]) -> tuple[str, ...]:
    """Put a basis table into words. An unpenalized smooth uses its whole basis by design."""
    tested, too_low, unexplained, full = table.dropna(), [], [], []
    for label, k, edf, index, p_value in tested.itertuples():
        used = f"it uses {edf:.1f} of its {k} degrees of freedom"
        pattern = f"neighbouring residuals are alike (k-index {index:.2f})"
        is_full = edf > _NEARLY_FULL * k
        if p_value < _SIGNIFICANT and is_full:
            too_low.append(f"{label}: k is probably too low: {pattern}, and {used}. Double k.")
        elif p_value < _SIGNIFICANT:
            unexplained.append(
                f"{label}: {pattern}, though {used}. Refit with k doubled. If the edf hardly "
                "changes, the cause is another: a missing term, correlated rows, a variance that "
                "the family does not describe, or chance."
            )
        elif is_full and label not in unpenalized:
            full.append(
                f"{label}: the residuals show no pattern, but {used}. Refit with a larger k to "
                "see that the fit stays the same."
            )
    advice = []
    for texts in (too_low, unexplained, full):
        rest = f"The same goes for {len(texts) - 3:,} more smooths in the table."
        advice += texts if len(texts) <= _MOST_ALIKE else [*texts[:3], rest]
    if len(tested) and not advice:
        advice.append("There is no sign that any k is too low.")
    return tuple(advice)
