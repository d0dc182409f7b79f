"""What every fitted additive model offers, however it was estimated."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula._core.keywords import refusing_unknown
from gamformula.design.blocks import Block
from gamformula.design.terms import Design, TermList
from gamformula.errors import GAMError, require_choice
from gamformula.families import Family
from gamformula.fit.statistics import Statistics
from gamformula.formula import Formula
from gamformula.formula.parser import deparse
from gamformula.frame import Frame, FrameSpec
from gamformula.inference import residuals
from gamformula.inference.predictive import require_distribution
from gamformula.model.prediction import Predictor
from gamformula.model.responses import Responses, resolve_seed
from gamformula.report.summary import Summary
from gamformula.sources import BlockMaker, RowFunction, Source

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveModel(ABC):
    """A fitted additive model.

    It is immutable. Every per-row result is a pandas object on the index of the rows that were
    used, or a lazy Dask one if the data were a Dask frame.
    """

    _formula: Formula
    _spec: FrameSpec
    _design: Design
    _n_dropped: int
    _rows: Source | None  # None in a model saved without its data

    @property
    @abstractmethod
    def _predictor(self) -> Predictor:
        """The terms with their coefficients and covariance."""

    @property
    @abstractmethod
    def _statistics(self) -> Statistics:
        """The sums over the fitted rows."""

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the fit met its convergence tests."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return the summary, which prints as text and shows as HTML in a notebook."""

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._formula.text

    @property
    def terms(self) -> TermList:
        """The terms, by position or label. Each knows its columns, knots and penalties."""
        return TermList(read_only(self._design.terms))

    @property
    def family(self) -> Family:
        """The family, with any parameters of its own as estimated."""
        return self._predictor.family

    @property
    def nobs(self) -> int:
        """The number of rows used, not counting those of zero weight."""
        return self._statistics.nobs

    @property
    def edf(self) -> float:
        """The total effective degrees of freedom."""
        return self._statistics.edf

    @property
    def df_residual(self) -> float:
        """The residual degrees of freedom."""
        return self.nobs - self.edf

    @property
    def scale(self) -> float:
        """The scale (dispersion) parameter."""
        return self._statistics.scale

    @property
    def deviance(self) -> float:
        """The deviance."""
        return self._statistics.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of the model with only the intercept and offset."""
        return self._statistics.null_deviance

    @property
    def loglik(self) -> float:
        """The log-likelihood; NaN for a quasi family, which has none."""
        return self._statistics.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion; under REML and ML, corrected for the estimation of `sp`."""
        return -2 * self.loglik + 2 * self._likelihood_df

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the same degrees of freedom as `aic`."""
        return -2 * self.loglik + math.log(self.nobs) * self._likelihood_df

    @property
    def fitted(self) -> pd.Series:
        """The fitted means."""
        return self._per_row(self._predictor.response, "fitted")

    @property
    def linear_predictor(self) -> pd.Series:
        """The fitted linear predictor, offset included."""
        return self._per_row(self._predictor.link, "linear_predictor")

    @property
    def robust_weights(self) -> pd.Series:
        """The weight from 0 to 1 that a robust fit gave each row; all one in an ordinary fit."""
        return self._per_row(self._robustness, "robust_weights")

    @refusing_unknown()
    def residuals(self, type: str = "deviance", *, seed: Any = 0) -> pd.Series:
        """Return the residuals.

        Parameters
        ----------
        type : {"deviance", "pearson", "working", "response", "quantile"}
            The first four are defined as for R's ``glm``. Quantile residuals are standard normal
            under the model, whatever its family.
        seed : int, numpy.random.Generator or None
            Seeds the randomization that quantile residuals need for a discrete response.
        """
        require_choice("type", type, (*residuals.KINDS, "quantile"))
        responses, seed = self._responses(self._predictor), resolve_seed(seed)
        if type != "quantile":
            return self._per_row(partial(responses.residuals, type), type)
        require_distribution(self.family, self.scale, "type='quantile'")
        layout = self._design.layout
        return self._source.random_per_row(responses.quantile_residuals, type, layout, seed)

    def _predictor_with(self, unconditional: bool) -> Predictor:
        return (
            replace(self._banded, root=self._unconditional_root) if unconditional else self._banded
        )

    @property
    def _banded(self) -> Predictor:
        """The predictor to take standard errors from, where that is not `_predictor` itself."""
        return self._predictor

    @property
    def _unconditional_root(self) -> Array:
        raise GAMError("unconditional=True needs a model fitted by gam() with REML or ML.")

    def _responses(self, predictor: Predictor) -> Responses:
        return Responses(predictor, self._formula.response, self.scale, self._scale_df)

    @property
    def _robustness(self) -> RowFunction:
        """What gives some of the training rows their robust weights."""
        return _full_weights

    @property
    def _terms(self) -> TermList:
        return TermList(self._design.terms)

    @property
    def _printed_formula(self) -> str:
        return deparse(self._formula.text)

    @property
    def _deviance_explained(self) -> float:
        return 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else math.nan

    @property
    def _scale_df(self) -> float | None:
        """The degrees of freedom behind the scale, or None where it is known."""
        return None if self._statistics.scale_known else self.df_residual

    @property
    def _comparison_df(self) -> float:
        """The residual degrees of freedom in an analysis of deviance."""
        return self.df_residual

    @property
    def _likelihood_df(self) -> float:
        given_scale = self._statistics.scale_known and self.family.known_scale is None
        return self._mean_df + self.family.extra_df - given_scale

    @property
    def _mean_df(self) -> float:
        """The degrees of freedom that information criteria charge for the mean."""
        return self.edf

    @property
    def _source(self) -> Source:
        if self._rows is None:
            raise GAMError("This needs the training rows, and the model was saved without them.")
        return self._rows

    def _per_row(self, function: RowFunction, names: Any) -> Any:
        return self._source.per_row(function, names, self._design.layout)

    def _sum_over_rows(self, function: Callable[[Block], T]) -> T:
        maker = BlockMaker(self._design.layout, self.family, self._formula.response)
        return self._source.rows(maker, 0, 1, lambda done, total: None).reduce(function)


def _full_weights(frame: Frame) -> Array:
    return np.ones(frame.nrows)


def read_only(value: T) -> T:
    """Write-protect every array in some plain data, so that it is safe to hand out."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple):
        for item in value:
            read_only(item)
    elif is_dataclass(value):
        for field in fields(value):
            read_only(getattr(value, field.name))
    return value
