"""Predictions and simulations from a fitted model."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula._core.keywords import PREDICTING, SIMULATING, refusing_unknown
from gamformula.design.terms import INTERCEPT, Term, TermList
from gamformula.errors import GAMError, require_choice, require_flags, warn
from gamformula.frame import Frame
from gamformula.inference.estimability import Aliases
from gamformula.inference.predictive import depends_on_weights, require_distribution
from gamformula.model.base import AdditiveModel
from gamformula.model.prediction import BAND, Predictor, new_frame, require_level, terms_without
from gamformula.model.responses import resolve_seed, with_weights
from gamformula.sources import RowFunction, Source, new_source


class Predicting(AdditiveModel):
    """Predictions and simulations from a fitted model."""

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
    ) -> pd.Series | pd.DataFrame:
        """Predict from the model.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The covariates; by default, the rows that were fitted. A row with a missing value
            gets NaN.
        type : {"response", "link", "terms", "lpmatrix"}
            The mean, the linear predictor, each term's part of it, or the matrix that
            multiplies the coefficients. The last two leave out the offset, and ``"terms"``
            keeps the intercept in ``attrs["constant"]``.
        se_fit : bool
            Whether to add standard errors and confidence limits.
        interval : {"confidence", "prediction"}, optional
            Add the mean's standard errors, and limits for the mean or for a new response.
        level : float
            The coverage of the limits.
        exclude : str or list of str
            Labels of terms to set to zero. Their covariates need not be in `newdata`.
        unconditional : bool
            Allow for the uncertainty of the smoothing parameters. It needs REML or ML.
        weights : float, str or array_like, optional
            For a prediction interval, the precision weights or binomial trials of the new
            responses. By default they are read from the columns that held them in the fit.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the index of `newdata`. With errors or an interval, a frame of ``fit``, ``se``,
            ``lower`` and ``upper``; for ``"terms"`` each of those holds a column per term.
        """
        require_choice("type", type, ("response", "link", "terms", "lpmatrix"))
        if interval is not None:
            require_choice("interval", interval, ("confidence", "prediction"))
        of_responses = interval == "prediction"
        if of_responses:
            require_distribution(self.family, self.scale, "interval='prediction'")
            if type != "response":
                raise GAMError(f"interval='prediction' needs type='response', not {type!r}.")
        require_flags(se_fit=se_fit, unconditional=unconditional)
        banded = bool(se_fit or interval)
        predictor = (
            self._predictor_with(unconditional) if banded or unconditional else self._predictor
        )
        terms, layout = terms_without(TermList(predictor.terms), exclude), predictor.layout
        constant = sum(predictor.coef[term.start] for term in terms if term.label == INTERCEPT)
        if type == "terms":
            terms = [term for term in terms if term.label != INTERCEPT]
        predictor = replace(predictor, terms=terms, level=require_level(level))
        if of_responses:
            outputs: tuple[RowFunction, Any] = self._responses(predictor).band, BAND
        else:
            outputs = self._outputs(predictor, type, banded)
        with_offset = type in ("response", "link")
        source = self._rows_to_predict(newdata, terms, with_offset, of_responses, weights)
        result = source.per_row(partial(_watching_overflow, outputs[0]), outputs[1], layout)
        if type == "terms" and isinstance(result, pd.DataFrame):  # a Dask frame has no attrs
            result.attrs["constant"] = float(constant)
        return result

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
        """
        require_choice("kind", kind, ("response", "fitted", "coef"))
        require_flags(unconditional=unconditional)
        if isinstance(n, bool) or not isinstance(n, numbers.Integral) or n < 1:
            raise GAMError(f"n={n!r} must be a whole number of draws, at least 1.")
        if kind == "coef":
            self._require_coefficients("kind='coef'")
        if kind == "response":
            require_distribution(self.family, self.scale, "kind='response'")
        predictor, seed = self._predictor_with(unconditional), resolve_seed(seed)
        terms = terms_without(TermList(predictor.terms), exclude)
        responses = self._responses(replace(predictor, terms=terms))
        coefs, scales = responses.posterior(n, seed)
        if kind == "coef":
            if newdata is not None or weights is not None or len(terms) < len(self._terms):
                raise GAMError("kind='coef' takes no newdata, exclude or weights. Leave them out.")
            return pd.DataFrame(coefs, index=[name for term in terms for name in term.names])
        source = self._rows_to_predict(newdata, terms, True, kind == "response", weights)
        if kind == "fitted":
            return source.per_row(partial(responses.means, coefs), range(n), predictor.layout)
        draws = partial(responses.draws, coefs, scales)
        return source.random_per_row(draws, range(n), predictor.layout, seed)

    @property
    def _aliases(self) -> Aliases | None:
        """The directions that the fitted rows did not inform, if there are any."""
        return None

    def _require_coefficients(self, purpose: str) -> None:
        """Refuse, in a model whose smooths have no coefficients, what needs them."""

    def _rows_to_predict(
        self, newdata: Any, terms: list[Term], with_offset: bool, of_responses: bool, weights: Any
    ) -> Source:
        """Return the rows, with their weights if the responses' distribution needs those."""
        weighted = of_responses and depends_on_weights(self.family)
        if weights is not None:
            if not of_responses or newdata is None:
                raise GAMError(
                    "weights= describes new responses, so it needs newdata, with "
                    "interval='prediction' or simulate(kind='response')."
                )
            if not weighted:
                raise GAMError(
                    f"weights= cannot be used: the distribution of a {self.family.name} response "
                    "does not depend on its weight. For an exposure, fit with an offset."
                )
        if newdata is None:
            return self._source
        prepare = partial(new_frame, self._spec, terms, with_offset)
        if with_offset and self._aliases:
            prepare = partial(_watching_aliases, self._aliases, terms, prepare)
        columns = {*self._spec.inputs, *filter(None, self._spec.arguments.values())}
        if weighted:
            prepare = partial(with_weights, self._spec, self._formula.response, weights, prepare)
            columns.update([weights] if isinstance(weights, str) else [])
        return new_source(newdata, prepare, columns)

    def _outputs(self, predictor: Predictor, type: str, banded: bool) -> tuple[RowFunction, Any]:
        """Return what computes a type of prediction, and the names of its columns."""
        if type == "lpmatrix":
            self._require_coefficients("type='lpmatrix'")
            if banded:
                raise GAMError("type='lpmatrix' has no standard errors. Use it with vcov().")
            return predictor.matrix, self._design.names
        if type == "terms":
            labels = [term.label for term in predictor.terms]
            if banded:
                return predictor.contribution_bands, [(b, label) for b in BAND for label in labels]
            return predictor.contributions, labels
        if type == "link":
            return (predictor.link_band, BAND) if banded else (predictor.link, "fit")
        return (predictor.response_band, BAND) if banded else (predictor.response, "fit")


def _watching_aliases(
    aliases: Aliases, terms: list[Term], prepare: Callable[[Any], Frame], data: Any
) -> Frame:
    aliases.warn_of(terms, frame := prepare(data))
    return frame


def _watching_overflow(function: RowFunction, frame: Frame) -> Array:
    """Evaluate a prediction, with one warning of ours in place of NumPy's."""
    faults: list[str] = []
    with np.errstate(over="call", invalid="call", call=lambda kind, _: faults.append(kind)):
        values = function(frame)
    if faults:
        warn(
            "Some rows lie so far from the fitted data that their predictions or standard errors "
            "overflow, and are infinite or NaN. Check the units of the new data."
        )
    return values
