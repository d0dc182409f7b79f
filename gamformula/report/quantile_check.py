"""The report of ``check()`` for quantiles: do the right shares of rows lie below the fits?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, rel_entr

from gamformula.effects.covariates import Covariates
from gamformula.effects.shares import OVERALL, share_table
from gamformula.inference.fitted import FittedModel
from gamformula.plotting.shares import draw_shares
from gamformula.report.check import Check, check, require_plot
from gamformula.report.tables import Table

_SIGNIFICANT = 0.01  # a check makes many of these tests


@dataclass(frozen=True, eq=False, repr=False)
class QuantileCheck(Check):
    """The checks of one or several fitted quantiles. The figure draws `share_table`.

    Attributes
    ----------
    share_table : pandas.DataFrame
        A row for each ``qu``, ``covariate`` and ``bin``; the covariate ``"(all rows)"`` comes
        first. ``share`` is the weighted share of the bin's ``n`` rows that lie below the fit, and
        ``lower`` and ``upper`` span 95% of the shares that the true quantile would give.
        ``middle`` is the median of a numeric covariate. Factors of over 30 levels are left out.
    """

    share_table: pd.DataFrame

    @property
    def shares(self) -> pd.Series:
        """The share of all the rows that lie below each quantile."""
        table = self.share_table
        return table[table["covariate"] == OVERALL].set_index("qu")["share"]

    def _tables(self) -> list[Table]:
        table, columns = self.share_table, {}
        for level, own in table.groupby("qu"):
            outside = (own["share"] < own["lower"]) | (own["share"] > own["upper"])
            cells = zip(own["share"], outside, strict=True)
            columns[f"qu={level:.15g} "] = tuple(f"{s:.3f}{'*' if o else ' '}" for s, o in cells)
        rows = tuple((own["covariate"] + " " + own["bin"]).str.strip())
        title = "Share of rows below the fit (* beyond the 95% limits of chance):"
        shares = Table(title, rows, {"n": tuple(f"{n:.0f}" for n in own["n"]), **columns})
        return [shares, *super()._tables()]


def check_quantiles(
    models: Sequence[FittedModel],
    levels: Sequence[float],
    covariates: Covariates,
    endings: Sequence[list[str]],
    plot: bool,
    ax: Any,
    seed: Any,
) -> QuantileCheck:
    """Return what `QuantileGAM.check` describes; `endings` say how each fit ended."""
    require_plot(plot, ax)
    table = share_table(models, levels, covariates)
    lines, bases, advice = [], [], [*_share_advice(table)]
    for model, level, ending in zip(models, levels, endings, strict=True):
        own, name = check(model, ending, "deviance", False, None, seed), f"qu={level:.15g}"
        if len(models) == 1:
            lines, bases, advice = [*own._lines], [own.basis_table], [*advice, *own.advice]
            break
        lines.append(f"{name}: {ending[1]}")
        bases.append(own.basis_table.rename(index=f"{name}: {{}}".format))
        advice += [
            f"{name}: {text}" for text in own.advice if text.startswith(tuple(model.term_edf))
        ]
    if not models[0].source.in_memory:
        lines.append(f"Shares are those of a sample of {models[0].source.frame.nrows} rows.")
    converged = all(model.converged for model in models)
    figure = draw_shares(table, covariates, ax) if plot else None
    return QuantileCheck(converged, pd.concat(bases), tuple(advice), figure, tuple(lines), table)


def _share_advice(table: pd.DataFrame) -> Iterator[str]:
    """Put the shares into words, by the likelihood ratio test of the bins against the level."""
    is_sound = True
    for (name, level), own in table.groupby(["covariate", "qu"], sort=False):
        share = own["share"].to_numpy()
        expected = level if name == OVERALL else np.average(share, weights=own["n"])
        statistic = 2 * own["n"] @ (rel_entr(share, expected) + rel_entr(1 - share, 1 - expected))
        if not chdtrc(max(len(own) - 1, 1), statistic) < _SIGNIFICANT:
            continue
        is_sound = False
        if name == OVERALL:
            yield (
                f"qu={level:.15g}: {share[0]:.1%} of the rows lie below the fit. Tied responses, "
                "a formula without an intercept or too few rows can cause that."
            )
        else:
            yield (
                f"qu={level:.15g}: the share below the fit changes along {name}, from "
                f"{share.min():.1%} to {share.max():.1%}. Give {name} a smooth, or a larger k."
            )
    if is_sound:
        yield "The shares below the fit are as even as chance allows."
