"""The questions that every fitted model answers. Each method documents one function."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from gamformula._core.keywords import PLOTTING, refusing_unknown
from gamformula.answers.charts import contrast_charts, means_charts, slope_charts
from gamformula.answers.contrasts import contrasts
from gamformula.answers.means import marginal_means, slopes
from gamformula.answers.question import Question
from gamformula.plotting.answers import draw_answers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What readers of emmeans and marginaleffects may try.
_ADVICE = {
    "data": "Use newdata=.",
    "wts": "Use weights=.",
    "conf_level": "Use level=.",
    "ref": "Use contrasts(x, reference=...).",
    "comparison": "Use contrasts(x, kind='ratio'), or kind='odds_ratio'.",
    "method": "contrasts() takes all pairs, or reference=. For posterior draws, give draws=.",
    **dict.fromkeys(("specs", "variables", "var"), "Name the covariate first, as in slopes('x')."),
}


class Answers:
    """Marginal means, contrasts and slopes, and their plots."""

    if TYPE_CHECKING:

        @property
        def _fitted(self) -> Any: ...
        @property
        def _covariates(self) -> Any: ...

    @refusing_unknown(_ADVICE)
    def marginal_means(
        self,
        x: str | Sequence[str] | None = None,
        newdata: Any = None,
        *,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        type: str | None = None,
        time: Any = None,
        weights: Any = None,
        exclude: str | Iterable[str] = (),
        level: float = 0.95,
        unconditional: bool = False,
        draws: int | None = None,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Average the prediction over the rows, with every row set to each value of `x`.

        Parameters
        ----------
        x : str or list of str, optional
            Covariates of the model. A factor takes each level. A number takes the values in `at`,
            or its own if it has up to ten, or else 40 across its range.
        newdata : DataFrame or dict, optional
            The rows to average over; by default, those that were fitted. It needs no column for
            `x` or for what `at` holds.
        by : str or list of str, optional
            Average within the groups that the rows' own values of these columns make.
        at : dict, optional
            For some covariates, the value or values to which every row is set.
        type : {"response", "link"}, optional
            Average the predicted mean, which is the default, or the linear predictor. A Cox model
            gives its log hazard ratio unless `time` is given.
        time : float, optional
            For a Cox model, average the probability of surviving to this time.
        weights : str or array_like, optional
            How much each row counts. By default each counts once, unless its weight in the fit
            was zero.
        exclude, level, unconditional
            As for `predict`.
        draws : int, optional
            Take the errors and limits from so many posterior draws, and not by the delta method.
        seed : int, numpy.random.Generator or None
            Seeds the draws.

        Returns
        -------
        pandas.DataFrame
            The columns of `x`, `at` and `by`; ``parameter`` or ``category`` if the model predicts
            several things; then ``fit``, ``se``, ``lower`` and ``upper``.
        """
        options = by, at, type, time, weights, exclude, level, unconditional, draws, seed
        return marginal_means(self._question(newdata, *options), x)

    @refusing_unknown(_ADVICE)
    def contrasts(
        self,
        x: str,
        newdata: Any = None,
        *,
        reference: Any = None,
        kind: str = "difference",
        adjust: str | None = None,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        type: str | None = None,
        time: Any = None,
        weights: Any = None,
        exclude: str | Iterable[str] = (),
        level: float = 0.95,
        unconditional: bool = False,
        draws: int | None = None,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Compare the `marginal_means` at the values of one covariate.

        Parameters
        ----------
        x : str
            A factor, or a number whose values are few or are given in `at`.
        newdata, by, at, type, time, weights, exclude, level, unconditional, draws, seed
            As for `marginal_means`.
        reference : optional
            The value that all others are set against. By default all pairs are compared, each
            later value against each earlier one.
        kind : {"difference", "ratio", "odds_ratio", "hazard_ratio"}
            How two means are compared. Ratios are tested on the log scale.
        adjust : {"bonferroni", "holm", "sidak", "fdr", "tukey", "mvt"}, optional
            Adjust the p-values and limits for the number of comparisons, within each combination
            of `by`, `at` and category. ``"mvt"`` simulates their joint distribution, and is
            Dunnett's test against a reference. Holm's and ``"fdr"`` take Bonferroni's limits.

        Returns
        -------
        pandas.DataFrame
            ``contrast``, such as "b - a"; its two values, in `x` and ``reference``; the further
            columns of `marginal_means`; and ``p_value``.
        """
        options = by, at, type, time, weights, exclude, level, unconditional, draws, seed
        return contrasts(self._question(newdata, *options), x, reference, kind, adjust)

    @refusing_unknown(_ADVICE)
    def slopes(
        self,
        x: str,
        newdata: Any = None,
        *,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        type: str | None = None,
        time: Any = None,
        weights: Any = None,
        exclude: str | Iterable[str] = (),
        level: float = 0.95,
        unconditional: bool = False,
        draws: int | None = None,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Average the derivative of the prediction over the rows, through every term with `x`.

        Parameters
        ----------
        x : str
            A continuous covariate. The slope is per unit, or per day for a date or a duration.
            Each row is at its own value, unless `at` gives others.
        newdata, by, at, type, time, weights, exclude, level, unconditional, draws, seed
            As for `marginal_means`.

        Returns
        -------
        pandas.DataFrame
            The columns of `marginal_means`, and the ``p_value`` of a zero slope.
        """
        options = by, at, type, time, weights, exclude, level, unconditional, draws, seed
        return slopes(self._question(newdata, *options), x)

    @refusing_unknown(PLOTTING | _ADVICE)
    def plot_marginal_means(
        self,
        x: str | Sequence[str] | None = None,
        newdata: Any = None,
        *,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        type: str | None = None,
        time: Any = None,
        weights: Any = None,
        exclude: str | Iterable[str] = (),
        level: float = 0.95,
        unconditional: bool = False,
        draws: int | None = None,
        seed: Any = 0,
        ax: Any = None,
    ) -> Figure:
        """Draw `marginal_means`: a row for each level, or a curve along a number."""
        options = by, at, type, time, weights, exclude, level, unconditional, draws, seed
        return draw_answers(means_charts(self._question(newdata, *options), x), ax)

    @refusing_unknown(PLOTTING | _ADVICE)
    def plot_contrasts(
        self,
        x: str,
        newdata: Any = None,
        *,
        reference: Any = None,
        kind: str = "difference",
        adjust: str | None = None,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        type: str | None = None,
        time: Any = None,
        weights: Any = None,
        exclude: str | Iterable[str] = (),
        level: float = 0.95,
        unconditional: bool = False,
        draws: int | None = None,
        seed: Any = 0,
        ax: Any = None,
    ) -> Figure:
        """Draw `contrasts`, a row for each. Ratios go on a logarithmic axis."""
        options = by, at, type, time, weights, exclude, level, unconditional, draws, seed
        return draw_answers(
            contrast_charts(self._question(newdata, *options), x, reference, kind, adjust), ax
        )

    @refusing_unknown(PLOTTING | _ADVICE)
    def plot_slopes(
        self,
        x: str,
        newdata: Any = None,
        *,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        type: str | None = None,
        time: Any = None,
        weights: Any = None,
        exclude: str | Iterable[str] = (),
        level: float = 0.95,
        unconditional: bool = False,
        draws: int | None = None,
        seed: Any = 0,
        ax: Any = None,
    ) -> Figure:
        """Draw `slopes`. If `by` and `at` leave only one number, the slope runs along `x`."""
        options = by, at, type, time, weights, exclude, level, unconditional, draws, seed
        return draw_answers(slope_charts(self._question(newdata, *options), x), ax)

    def _question(self, *options: Any) -> Question:
        return Question(self._fitted, self._covariates, *options)
