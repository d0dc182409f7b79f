"""What every fitted model offers. Each method documents one function of a layer below."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd

from gamformula._core.habits import attribute_advice
from gamformula._core.keywords import PLOTTING, PREDICTING, SIMULATING, refusing_unknown
from gamformula.design.terms import Design, Term, TermList
from gamformula.effects.centiles import LEVELS, centile_panels, centile_table
from gamformula.effects.covariates import Covariates
from gamformula.effects.display import Display, viewing_angles
from gamformula.effects.effect import (
    Request,
    derivative_effect,
    difference_effect,
    prediction_effect,
    term_effect,
)
from gamformula.effects.evaluate import effect_table
from gamformula.effects.geography import within_boundaries
from gamformula.effects.panels import effect_panels, prediction_panels
from gamformula.effects.ranges import Ranges, learn_ranges
from gamformula.effects.stacked import all_effects
from gamformula.effects.term_panels import term_panels
from gamformula.errors import require_flags
from gamformula.families.distributions import Distribution
from gamformula.formula import Formula
from gamformula.frame import FrameSpec
from gamformula.inference.fitted import FittedModel
from gamformula.inference.outcomes import predictor_names, response_names
from gamformula.inference.prediction import distribution, predict, simulate
from gamformula.inference.residuals import Responses, residuals
from gamformula.inference.tables import confidence_limits, parametric_table
from gamformula.model.answers import Answers
from gamformula.model.refit import update
from gamformula.model.saving import save
from gamformula.plotting.centiles import draw_centiles
from gamformula.plotting.figure import draw
from gamformula.report.check import Check, check
from gamformula.report.summary import Summary
from gamformula.sources import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveModel(Answers, ABC):
    """A fitted additive model.

    It is immutable. Every per-row result is a pandas object on the index of the rows that were
    used, or a lazy Dask one if the data were a Dask frame.
    """

    _formula: Formula
    _spec: FrameSpec
    _design: Design
    _n_dropped: int
    _rows: Source | None  # None in a model saved without its data
    _ranges: Ranges | None = field(default=None, kw_only=True)  # kept when the rows are not

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            if advice := attribute_advice(name):
                raise AttributeError(f"The model has no attribute {name!r}. {advice}")
            return object.__getattribute__(self, name)

    @property
    @abstractmethod
    def _fitted(self) -> FittedModel:
        """The model as the layers below take it."""

    @abstractmethod
    def _convergence_lines(self) -> list[str]:
        """Say how the fit ended."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return the summary, which prints as text and shows as HTML in a notebook."""

    @property
    def formula(self) -> Any:
        """The formula, or the list of them, as it was given."""
        return [member.text for member in self._formula.members] or self._formula.text

    @property
    def terms(self) -> TermList:
        """The terms, by position or label. Each knows its columns, knots and penalties."""
        return TermList(read_only(self._design.terms))

    @property
    def family(self) -> Any:
        """The family, with any parameters of its own as estimated."""
        return self._fitted.family

    @property
    def nobs(self) -> int:
        """The number of rows used, not counting those of zero weight."""
        return self._fitted.statistics.nobs

    @property
    def edf(self) -> float:
        """The total effective degrees of freedom."""
        return self._fitted.statistics.edf

    @property
    def df_residual(self) -> float:
        """The residual degrees of freedom."""
        return self.nobs - self.edf

    @property
    def scale(self) -> float:
        """The scale (dispersion) parameter."""
        return self._fitted.statistics.scale

    @property
    def deviance(self) -> float:
        """The deviance."""
        return self._fitted.statistics.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of the model with only the intercept and offset."""
        return self._fitted.statistics.null_deviance

    @property
    def loglik(self) -> float:
        """The log-likelihood; NaN for a quasi family, which has none."""
        return self._fitted.statistics.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion; under REML and ML, corrected for the estimation of `sp`."""
        return -2 * self.loglik + 2 * self._likelihood_df

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the same degrees of freedom as `aic`."""
        return -2 * self.loglik + math.log(self.nobs) * self._likelihood_df

    @property
    def converged(self) -> bool:
        """Whether both loops of the fit met their tests."""
        return self._fitted.converged

    @property
    def fitted(self) -> pd.Series | pd.DataFrame:
        """The fitted means; or a frame of the family's parameters, or of probabilities."""
        names = response_names(self.family) or "fitted"
        return self._fitted.per_row(self._fitted.predictor.response, names)

    @property
    def linear_predictor(self) -> pd.Series | pd.DataFrame:
        """The fitted linear predictor, offset included; a frame if there are several."""
        names = predictor_names(self.family) or "linear_predictor"
        return self._fitted.per_row(self._fitted.predictor.links, names)

    @property
    def robust_weights(self) -> pd.Series:
        """The weight from 0 to 1 that a robust fit gave each row; all one in an ordinary fit."""
        return self._fitted.per_row(Responses.of(self._fitted).robust_weights, "robust_weights")

    @property
    def params(self) -> pd.Series:
        """The parametric coefficients, under the name that statsmodels gives them."""
        return parametric_table(self._fitted)["estimate"].rename("params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return parametric_table(self._fitted)["std_error"].rename("bse")

    @property
    def pvalues(self) -> pd.Series:
        """The p-values of `params`. Those of the smooths are in the summary's ``smooth_table``."""
        return parametric_table(self._fitted)["p_value"].rename("pvalues")

    @refusing_unknown()
    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return ``lower`` and ``upper`` limits for each parametric coefficient.

        As the summary's tests do, they use Student's t if the scale is estimated. `level` is
        their coverage, and not the ``alpha`` of statsmodels.
        """
        return confidence_limits(self._fitted, level)

    def update(self, formula: Any = None, **changes: Any) -> Any:
        """Fit the model again with some changes, as R's ``update`` does.

        The model refers to the data that it was given, so a new term may use any of their
        columns. A loaded model has no such data, and cannot be updated.

        Parameters
        ----------
        formula : str or list of str, optional
            A dot stands for what was on that side, as in ``". ~ . - g + s(z)"``. ``- s(x)`` removes
            the smooth of x whatever its options. Of several formulas, a string changes the first.
        **changes
            Other arguments of the function that fitted the model. Unless ``data=`` is one, the
            rows that the first fit dropped stay out, so that the two fits can be compared.
        """
        return update(self, formula, changes)

    @refusing_unknown()
    def residuals(self, type: str = "deviance", *, seed: Any = 0) -> pd.Series:
        """Return the residuals.

        Parameters
        ----------
        type : {"deviance", "pearson", "working", "response", "quantile", "normalized"}
            The first four are defined as for R's ``glm``. Quantile residuals are standard normal
            under the model, whatever its family. Normalized ones are Pearson's, scaled to variance
            one and with any AR(1) correlation taken out.
        seed : int, numpy.random.Generator or None
            Seeds the randomization that quantile residuals need for a discrete response.
        """
        return residuals(self._fitted, type, seed)

    @refusing_unknown(PREDICTING)
    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        *,
        se_fit: bool = False,
        interval: str | None = None,
        level: float = 0.95,
        exclude: str | Iterable[str] = (),
        unconditional: bool = False,
        weights: Any = None,
        terms: str | Iterable[str] | None = None,
        new_level_variance: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Predict from the model.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates; by default, the rows that were fitted. A row with a missing value
            gets NaN.
        type : {"response", "link", "terms", "iterms", "lpmatrix"}
            The mean, the linear predictor, each term's part of it, or the matrix that
            multiplies the coefficients. The last three leave out the offset, and ``"terms"``
            keeps the intercept in ``attrs["constant"]``. ``"iterms"`` is ``"terms"``, with the
            error of the overall mean included in that of each centred smooth.
        se_fit : bool
            Whether to add standard errors and confidence limits.
        interval : {"confidence", "prediction"}, optional
            Add the mean's standard errors, and limits for the mean or for a new response.
        level : float
            The coverage of the limits.
        exclude : str or list of str
            Labels of terms to set to zero. Their covariates need not be in `newdata`.
            ``"random"`` stands for every random effect and ``fs`` term.
        unconditional : bool
            Allow for the uncertainty of the smoothing parameters. It needs REML or ML.
        weights : float, str or array_like, optional
            For a prediction interval, the precision weights or binomial trials of the new
            responses. By default they are read from the columns that held them in the fit.
        terms : str or list of str, optional
            Labels of the only terms to keep. As in R, the intercept too is set to zero unless
            ``"(Intercept)"`` is among them.
        new_level_variance : bool
            Where a random effect or ``fs`` term meets a level that was not fitted, add the
            variance between levels to the errors and intervals. Its effect is zero either way.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the index of `newdata`. With errors or an interval, a frame of ``fit``, ``se``,
            ``lower`` and ``upper``; for ``"terms"`` each of those holds a column per term.
            A family with several linear predictors, or with categories, likewise has a column
            for each predictor, parameter or probability.
        """
        options = se_fit, interval, level, exclude, unconditional, weights, terms
        return predict(self._fitted, newdata, type, *options, new_level_variance)

    @refusing_unknown(SIMULATING)
    def simulate(
        self,
        n: int = 1,
        newdata: Any = None,
        kind: str = "response",
        seed: Any = None,
        *,
        exclude: str | Iterable[str] = (),
        unconditional: bool = False,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Draw from the posterior of the model.

        Each draw has its own coefficients and, where that was estimated, its own scale. One seed
        gives the same coefficients for every `kind`. A backfitted model draws from the
        sampling distribution of its fit, and has no ``kind="coef"``.

        Parameters
        ----------
        n : int
            The number of draws.
        newdata : DataFrame or dict, optional
            The covariates; by default, the rows that were fitted.
        kind : {"response", "fitted", "coef"}
            New responses (proportions, for the binomial), their means, or the coefficients.
        seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.
        exclude, unconditional, weights
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            A column for each draw, on the index of `newdata` or on the coefficients' names.
            Where a draw has several values in a row, their names are a first level of columns.
        """
        return simulate(self._fitted, n, newdata, kind, seed, exclude, unconditional, weights)

    @refusing_unknown()
    def distribution(
        self, newdata: Any = None, *, exclude: str | Iterable[str] = (), weights: Any = None
    ) -> Distribution:
        """Return the distribution of each row's response, at the estimated parameters.

        Parameters
        ----------
        newdata, exclude, weights
            As for `predict`. The rows of a Dask frame are computed at once.

        Returns
        -------
        Distribution
            It has SciPy's methods ``mean``, ``std``, ``var``, ``cdf``, ``ppf``, ``median``,
            ``interval``, ``pdf``, ``logpdf`` and ``rvs``, which give arrays in the order of the
            rows. Categories go by their numbers, and a binomial response is a proportion.
        """
        return distribution(self._fitted, newdata, exclude, weights)

    @refusing_unknown()
    def centiles(
        self,
        x: str,
        levels: Any = LEVELS,
        *,
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        se: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Evaluate quantiles of the response along a covariate.

        The other covariates are held as in `plot_prediction`, and the response has weight one.

        Parameters
        ----------
        x : str
            A covariate of the model.
        levels : float or sequence of float
            The probabilities, each between 0 and 1.
        n, at
            As for `partial_effects`.
        se : bool
            Add standard errors and confidence limits, by the delta method. Every parameter of
            the family must have a formula. They are NaN where the response is discrete.
        level : float
            The coverage of those limits.

        Returns
        -------
        pandas.DataFrame
            The covariates, ``centile`` and ``fit``; then any ``se``, ``lower`` and ``upper``.
        """
        return centile_table(self._request("response", n, at, level=level, se=se), x, levels)

    @refusing_unknown(PLOTTING)
    def plot_centiles(
        self,
        x: str,
        levels: Any = LEVELS,
        *,
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        se: bool = False,
        level: float = 0.95,
        points: bool = True,
        ax: Any = None,
    ) -> Figure:
        """Draw `centiles` over the data, if `points`, with a panel for each value in `at`."""
        require_flags(points=points)
        request = self._request("response", n, at, level=level, se=se)
        return draw_centiles(centile_panels(request, x, levels, points), ax)

    @refusing_unknown()
    def check(
        self, type: str = "deviance", *, plot: bool = True, ax: Any = None, seed: Any = 0
    ) -> Check:
        """Check the convergence, the basis dimensions and the residuals, as ``gam.check`` does.

        The plots show every row: beyond 5,000, the bulk as shading and the rest as points. The
        test of the basis then uses a random 5,000. With AR(1) errors the residuals are
        normalized by default, and two more panels show their autocorrelation.

        Parameters
        ----------
        type : {"deviance", "pearson", "working", "response", "quantile", "normalized"}
            The residuals to plot. The basis dimensions are tested on deviance residuals.
        plot : bool
            Whether to draw the four residual plots.
        ax : four matplotlib Axes, optional
            Where to draw them; by default, on a new figure.
        seed : int, numpy.random.Generator or None
            Seeds the choice of rows, the shuffles of the test and the simulated envelope.

        Returns
        -------
        Check
            It prints as text, shows as HTML in a notebook, and holds the table and the figure.
        """
        return check(self._fitted, self._convergence_lines(), type, plot, ax, seed)

    @refusing_unknown()
    def partial_effects(
        self,
        term: str | int | Term | None = None,
        newdata: Any = None,
        *,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
        se_with_mean: bool = False,
    ) -> pd.DataFrame:
        """Evaluate a term along its covariates, with a confidence band.

        Parameters
        ----------
        term : str, int or Term, optional
            A label such as ``"s(x)"``, or a position in `terms`, counted from 0. ``"s(x):g"``
            stands for every level of a by-smooth. By default all terms follow each other, with
            their labels in a first column ``term``.
        newdata : DataFrame or dict, optional
            Your own grid. A factor that it leaves out runs through its levels.
        type : {"link", "response"}
            ``"link"`` is the term alone, as in ``predict(type="terms")``, with a numeric
            by-variable at 1. ``"response"`` is the predicted mean, with the other covariates at
            their median or commonest level, and other factors' random effects at zero. An
            offset that was given as an array is left out.
        n : int, optional
            The number of evenly spaced points along each covariate: by default 100 for one
            covariate, 40 for two and 15 for three.
        at : dict, optional
            For some covariates, the value or values at which to hold them.
        raw : bool
            Whether the grid of ``s(log(x))`` runs along ``x``, or else along ``log(x)``.
        level : float
            The coverage of the band.
        simultaneous : bool
            Whether the band covers all rows of the result at once, and not each by itself.
        unconditional : bool
            Allow for the uncertainty of the smoothing parameters. It needs REML or ML.
        seed : int, numpy.random.Generator or None
            Seeds the simulation behind a simultaneous band.
        se_with_mean : bool
            Include the error of the overall mean in that of a centred smooth, as mgcv's
            ``seWithMean`` does. It needs the training rows.

        Returns
        -------
        pandas.DataFrame
            The covariates, then ``fit``, ``se``, ``lower`` and ``upper``. If the term affects
            several things, a column ``parameter`` or ``category`` says which each row is for.

        Examples
        --------
        >>> from gamformula import gam, load_dataset
        >>> model = gam("accel ~ s(times, k=20)", data=load_dataset("mcycle"))
        >>> list(model.partial_effects("s(times)").columns)
        ['times', 'fit', 'se', 'lower', 'upper']
        """
        request = self._request(type, n, at, raw, level, simultaneous, unconditional, seed, newdata)
        request = request.with_mean(se_with_mean)
        return all_effects(request) if term is None else effect_table(term_effect(request, term))

    @refusing_unknown()
    def derivatives(
        self,
        term: str | int | Term,
        newdata: Any = None,
        *,
        order: int = 1,
        wrt: str | None = None,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Differentiate what `partial_effects` returns, with a confidence band.

        Derivatives are analytic where the basis has them, and finite differences elsewhere. The
        errors include those of the arithmetic. For a date or a duration they are per day.

        Parameters
        ----------
        term, newdata, type, n, at, raw, level, simultaneous, unconditional, seed
            As for `partial_effects`.
        order : {1, 2}
            The first or the second derivative.
        wrt : str, optional
            The covariate to differentiate by, if the term has several.

        Returns
        -------
        pandas.DataFrame
            The covariates, then ``fit``, ``se``, ``lower`` and ``upper``.
        """
        request = self._request(type, n, at, raw, level, simultaneous, unconditional, seed, newdata)
        return effect_table(derivative_effect(request, term, wrt, order))

    @refusing_unknown()
    def difference(
        self,
        term: str | int | Term,
        a: Any,
        b: Any,
        newdata: Any = None,
        *,
        main_effect: bool = True,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Return a smooth at level `a` of its factor less the smooth at level `b`, with a band.

        Parameters
        ----------
        term : str, int or Term
            A term with a factor, such as ``"s(x):g"`` for ``s(x, by=g)``, or an ``fs`` smooth.
        a, b
            Two levels of the factor.
        main_effect : bool
            Whether to include every other term that holds the factor, such as ``g``, ``g:z`` or
            ``s(g, bs="re")``, so that the result is the difference of two predictions. By-smooths
            are centred, so without those terms only their shapes are compared.
        newdata, type, n, at, raw, level, simultaneous, unconditional, seed
            As for `partial_effects`. ``type="response"`` is the difference of predicted means.

        Returns
        -------
        pandas.DataFrame
            The other covariates, then ``fit``, ``se``, ``lower`` and ``upper``.
        """
        request = self._request(type, n, at, raw, level, simultaneous, unconditional, seed, newdata)
        return effect_table(difference_effect(request, term, a, b, main_effect))

    @refusing_unknown(PLOTTING)
    def plot(
        self,
        terms: str | int | Term | Iterable[str | int | Term] | None = None,
        *,
        residuals: bool = False,
        rug: bool = True,
        ax: Any = None,
        parametric: bool = False,
        overlay: bool | None = None,
        share_y: bool = True,
        too_far: float = 0.1,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = False,
        se: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
        se_with_mean: bool = False,
        shift: float = 0.0,
        trans: Callable[[Any], Any] | None = None,
        uncertainty: str | None = None,
        ncols: int | None = None,
        figsize: tuple[float, float] | None = None,
    ) -> Figure:
        """Draw the terms, a panel for each.

        Parameters
        ----------
        terms : str, int, Term or a list of them, optional
            Labels, or positions in `terms`. These count from 0 and take in the intercept and the
            parametric terms, unlike R's ``select``. By default every smooth, or if there is none,
            every parametric term.
        residuals : bool
            Add partial residuals to curves and to the levels of factors.
        rug : bool
            Mark where the data lie.
        ax : matplotlib.axes.Axes or several, optional
            Where to draw, one for each panel.
        parametric : bool
            Add the parametric terms.
        overlay : bool, optional
            Draw the levels of a by-smooth in one panel. By default, only if there are over 32.
        share_y : bool
            Give the curves of all smooths one vertical scale, as mgcv does.
        too_far : float
            Leave a contour plot blank this far from the data, in units of its sides. 0 fills it.
        type, n, level, simultaneous, unconditional, seed, se_with_mean
            As for `partial_effects`. A simultaneous band covers one panel.
        at : dict, optional
            Values at which to hold covariates, with a curve or a slice for each. A term is
            still drawn along its only covariate.
        raw : bool
            Draw ``s(log(x))`` against ``x``, and not against ``log(x)``.
        se : bool
            Draw confidence bands.
        shift : float
            Add this to every term, with its band and residuals.
        trans : callable, optional
            Then apply this monotonic function of an array, such as ``numpy.exp``.
        uncertainty : {"se", "limits"}, optional
            Put each surface or map beside its standard errors, or between its limits.
        ncols : int, optional
            The number of panels in a row.
        figsize : (float, float), optional
            The figure's width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request = self._request(type, n, at, raw, level, simultaneous, unconditional, seed, se=se)
        display = Display(rug, too_far, residuals, uncertainty, shift, trans)
        panels = term_panels(
            request.with_mean(se_with_mean), display, terms, parametric, overlay, share_y, ax
        )
        return draw(panels, ax, ncols, figsize)

    @refusing_unknown(PLOTTING)
    def plot_derivatives(
        self,
        term: str | int | Term,
        *,
        order: int = 1,
        wrt: str | None = None,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
        rug: bool = True,
        too_far: float = 0.1,
        uncertainty: str | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw `derivatives`. The arguments are those of that method and of `plot`."""
        request = self._request(type, n, at, raw, level, simultaneous, unconditional, seed)
        effect = derivative_effect(request, term, wrt, order)
        return draw(effect_panels(effect, Display(rug, too_far, uncertainty=uncertainty)), ax)

    @refusing_unknown(PLOTTING)
    def plot_difference(
        self,
        term: str | int | Term,
        a: Any,
        b: Any,
        *,
        main_effect: bool = True,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
        rug: bool = True,
        too_far: float = 0.1,
        uncertainty: str | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw `difference`. The arguments are those of that method and of `plot`."""
        request = self._request(type, n, at, raw, level, simultaneous, unconditional, seed)
        effect = difference_effect(request, term, a, b, main_effect)
        return draw(effect_panels(effect, Display(rug, too_far, uncertainty=uncertainty)), ax)

    @refusing_unknown(PLOTTING)
    def plot_prediction(
        self,
        x: str,
        y: str | None = None,
        *,
        kind: str = "contour",
        type: str = "response",
        parameter: Any = None,
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        se: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
        rug: bool = True,
        too_far: float = 0.0,
        uncertainty: str | None = None,
        theta: float | None = None,
        phi: float | None = None,
        ax: Any = None,
    ) -> Figure:
        """Draw the prediction over one or two covariates, as mgcv's ``vis.gam`` does.

        The other covariates are at their median or commonest level, unless `at` holds them
        elsewhere, and the random effects of other factors are at zero. The figure says so.

        Parameters
        ----------
        x, y : str
            Covariates of the model. One gives a curve, and with a factor a curve for each level.
        kind : {"contour", "surface"}
            How to draw two continuous covariates.
        type : {"response", "link"}
            The mean, or the whole linear predictor.
        parameter : str, optional
            Where `predict` gives several columns, the one to draw. By default each gets a panel,
            except that the probabilities of categories share one.
        n, at, se, level, simultaneous, unconditional, seed, rug, too_far, uncertainty, ax
            As for `plot`. In perspective there is no rug, and limits are two wire meshes.
        theta, phi : float, optional
            The direction and the height, in degrees, from which ``kind="surface"`` is seen, as in
            R's ``persp``. By default -35 and 26.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request = self._request(type, n, at, True, level, simultaneous, unconditional, seed, se=se)
        effect = prediction_effect(request, x, y, parameter)
        panels = prediction_panels(effect, Display(rug, too_far, uncertainty=uncertainty), kind)
        return draw(panels, ax, view=viewing_angles(kind, theta, phi))

    @refusing_unknown()
    def save(self, path: str | os.PathLike[str] | IO[bytes], *, data: bool = True) -> None:
        """Write the model to one file, which `load_model` reads in this and every later release.

        The file is a zip of JSON and arrays, without pickle. It replaces an existing one only
        once it is complete.

        Parameters
        ----------
        path : str, path or binary file
            Where to write. The name is used as it is; ``.gam`` is the customary ending.
        data : bool
            Whether to keep the training rows. Without them the model still predicts and has its
            summary, effects and plots, but no fitted values, residuals or rugs. The rows of a
            Dask frame are never kept.
        """
        save(self, path, data)

    def _without_rows(self) -> Self:
        """Return the model without its training rows."""
        return replace(self, _rows=None, _ranges=self._covariates.ranges)

    @cached_property
    def _covariates(self) -> Covariates:
        ranges = self._ranges or learn_ranges(self._spec, self._fitted.source.frame)
        return Covariates(self._spec, within_boundaries(ranges, self._design.terms))

    def _request(self, *options: Any, **more: Any) -> Request:
        return Request(self._fitted, self._covariates, *options, **more)

    @property
    def _comparison_df(self) -> float:
        """The residual degrees of freedom in an analysis of deviance."""
        return self.df_residual

    @property
    def _likelihood_df(self) -> float:
        given_scale = self._fitted.statistics.scale_known and self.family.known_scale is None
        return self._mean_df + self.family.extra_df - given_scale

    @property
    def _mean_df(self) -> float:
        """The degrees of freedom that information criteria charge for the mean."""
        return self.edf


def read_only(value: T) -> T:
    """Write-protect every array in some plain data, so that it is safe to hand out."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple):
        for item in value:
            read_only(item)
    elif is_dataclass(value):
        for each in fields(value):
            read_only(getattr(value, each.name))
    return value
