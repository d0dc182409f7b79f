"""Several quantiles of one response, as `qgam` returns them."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any, Self

import pandas as pd

from gamformula._core.arrays import Array
from gamformula._core.keywords import PLOTTING, PREDICTING, refusing_unknown
from gamformula.design.terms import Design, Term
from gamformula.effects.covariates import Covariates
from gamformula.effects.effect import Request
from gamformula.effects.fans import fan_panels, fan_table
from gamformula.effects.ranges import Ranges
from gamformula.errors import GAMError, require_flags
from gamformula.fit.result import Fit
from gamformula.fit.stages import Settings
from gamformula.formula import Formula
from gamformula.frame import FrameSpec
from gamformula.inference.quantile_sets import predict_quantiles, residuals_of_quantiles
from gamformula.model.quantile import NoLikelihoodError, QuantileGAM
from gamformula.model.refit import inherit_call, update
from gamformula.model.saving import save
from gamformula.plotting.centiles import draw_centiles
from gamformula.report.quantile_check import QuantileCheck, check_quantiles
from gamformula.report.quantile_summary import QuantileSummaries
from gamformula.sources import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class UnknownQuantileError(GAMError, KeyError):
    """A set was asked for a quantile that it does not hold."""

    __str__ = GAMError.__str__


class OneQuantileError(GAMError, AttributeError):
    """A set was asked for what only the model of one quantile has."""


@dataclass(frozen=True, eq=False, repr=False)
class QuantileSet:
    """Additive models of several quantiles, whose predictions never cross.

    ``model[0.5]`` is one `QuantileGAM`, and a loop gives the probabilities. Wherever those models
    cross, the set sorts their values; elsewhere it predicts just what they do.
    """

    _formula: Formula
    _spec: FrameSpec
    _design: Design
    _n_dropped: int
    _rows: Source | None
    _constraints: Array | None
    _settings: Settings
    _fits: tuple[Fit, ...]
    _scale_formula: str | None
    _doubts: tuple[tuple[str, ...], ...]
    _ranges: Ranges | None = field(default=None, kw_only=True)

    _saved_as = "quantiles"

    def __repr__(self) -> str:
        return f"QuantileSet({self.formula!r}, qu={list(self.qu)}, n={self.nobs})"

    def __getitem__(self, qu: float) -> QuantileGAM:
        if (model := self._find(qu)) is None:
            raise UnknownQuantileError(f"qu={qu!r} was not fitted. Choose from {list(self.qu)}.")
        inherit_call(model, self, qu=model.qu)
        return model

    def __contains__(self, qu: object) -> bool:
        return self._find(qu) is not None

    def __iter__(self) -> Iterator[float]:
        return iter(self.qu)

    def __len__(self) -> int:
        return len(self._fits)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or not hasattr(QuantileGAM, name):
                raise AttributeError(f"'QuantileSet' object has no attribute {name!r}")
            if name in ("loglik", "aic", "bic"):
                raise NoLikelihoodError
            raise OneQuantileError(f"{name} is for one quantile, as in model[{self.qu[0]}].{name}.")

    def items(self) -> list[tuple[float, QuantileGAM]]:
        """Return each probability with its model."""
        return [(qu, self[qu]) for qu in self.qu]

    @property
    def qu(self) -> tuple[float, ...]:
        """The probabilities, in increasing order."""
        return tuple(model.qu for model in self._models)

    @property
    def formula(self) -> str:
        """The formula of the quantiles, as it was given."""
        return self._formula.text

    @property
    def nobs(self) -> int:
        """The number of rows used, not counting those of zero weight."""
        return self._models[0].nobs

    @property
    def converged(self) -> bool:
        """Whether every fit met its tests."""
        return all(model.converged for model in self._models)

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each quantile."""
        return pd.Series({qu: model.edf for qu, model in self.items()}, name="edf")

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients, with a column for each quantile."""
        return pd.DataFrame({qu: model.coef for qu, model in self.items()})

    @property
    def fitted(self) -> pd.DataFrame:
        """The fitted quantiles, with a column for each."""
        return self.predict()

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
        terms: str | Iterable[str] | None = None,
    ) -> pd.DataFrame:
        """Predict every quantile. The arguments are those of `GAM.predict`.

        Returns
        -------
        pandas.DataFrame
            A column for each probability, and no row ever decreases. With errors or an interval
            the columns have two levels, so that ``["fit"]`` and ``["se"]`` are such frames.
        """
        options = type, se_fit, interval, level, exclude, unconditional, terms
        return predict_quantiles([m._fitted for m in self._models], self.qu, newdata, *options)

    def residuals(self, type: str = "response") -> pd.DataFrame:
        """Return the responses less `fitted`. The other types are for one quantile."""
        return residuals_of_quantiles([m._fitted for m in self._models], self.qu, type)

    def update(self, formula: Any = None, **changes: Any) -> Any:
        """Fit the quantiles again with some changes, as `GAM.update` does."""
        return update(self, formula, changes)

    def summary(self) -> QuantileSummaries:
        """Return each quantile's summary, by its probability. They print one after another."""
        return QuantileSummaries({qu: model.summary() for qu, model in self.items()})

    def check(self, *, plot: bool = True, ax: Any = None, seed: Any = 0) -> QuantileCheck:
        """Check all the quantiles at once, as `QuantileGAM.check` does one."""
        fitted = [model._fitted for model in self._models]
        endings = [model._convergence_lines() for model in self._models]
        return check_quantiles(fitted, self.qu, self._covariates, endings, plot, ax, seed)

    def partial_effects(
        self, term: str | int | Term | None = None, *args: Any, **options: Any
    ) -> pd.DataFrame:
        """Stack each quantile's own `GAM.partial_effects`, with its probability in ``qu``."""
        tables = {qu: model.partial_effects(term, *args, **options) for qu, model in self.items()}
        stacked = pd.concat(tables.values(), ignore_index=True).rename(columns={"qu": "`qu`"})
        stacked.insert(0, "qu", [qu for qu, table in tables.items() for _ in range(len(table))])
        return stacked

    def centiles(
        self,
        x: str,
        *,
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        se: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Evaluate the quantiles along a covariate, in the table that `GAM.centiles` gives."""
        return fan_table(self._requests(n, at, se, level), self.qu, x)

    @refusing_unknown(PLOTTING | {"terms": "Terms are for one quantile: model[0.5].plot(terms)."})
    def plot(
        self,
        x: str | None = None,
        *,
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        se: bool = False,
        level: float = 0.95,
        points: bool = True,
        ax: Any = None,
    ) -> Figure:
        """Draw the quantiles as a fan over the data.

        The other covariates are at their median or commonest level, unless `at` holds them
        elsewhere. The points are the responses as they are, so they vary with those too.

        Parameters
        ----------
        x : str, optional
            A continuous covariate. By default each has a panel.
        n : int, optional
            The number of points along a curve.
        at : dict, optional
            Values at which to hold other covariates, with a panel for each.
        se : bool
            Shade each quantile's confidence band, and not the space between the quantiles.
        level : float
            The coverage of those bands.
        points : bool
            Whether to draw the data.
        ax : matplotlib.axes.Axes or several, optional
            Where to draw, one for each panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        require_flags(points=points)
        return draw_centiles(fan_panels(self._requests(n, at, se, level), self.qu, x, points), ax)

    def save(self, path: str | os.PathLike[str] | IO[bytes], *, data: bool = True) -> None:
        """Write all the quantiles to one file, as `GAM.save` does."""
        save(self, path, data)

    @cached_property
    def _models(self) -> tuple[QuantileGAM, ...]:
        shared = self._formula, self._spec, self._design, self._n_dropped, self._rows
        return tuple(
            QuantileGAM(
                *shared,
                self._constraints,
                replace(self._settings, family=fit.family),
                fit,
                self._scale_formula,
                doubts,
                _ranges=self._ranges,
            )
            for fit, doubts in zip(self._fits, self._doubts, strict=True)
        )

    def _find(self, qu: object) -> QuantileGAM | None:
        if not isinstance(qu, numbers.Real) or qu <= 0 or not qu < 1:
            return None
        nearest = min(self._models, key=lambda model: abs(model.qu - float(qu)))
        return nearest if math.isclose(nearest.qu, qu, rel_tol=1e-12) else None

    def _requests(self, n: int | None, at: Any, se: bool, level: float) -> list[Request]:
        options = self._covariates, "response", n, at
        return [Request(model._fitted, *options, level=level, se=se) for model in self._models]

    @property
    def _covariates(self) -> Covariates:
        return self._models[0]._covariates

    def _without_rows(self) -> Self:
        return replace(self, _rows=None, _ranges=self._covariates.ranges)
