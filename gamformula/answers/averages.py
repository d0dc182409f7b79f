"""Averages with their joint errors: by the delta method, or as draws from the posterior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtr, stdtrit

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.split_root import SplitRoot, side_by_side
from gamformula.algebra.taylor import derivatives_of
from gamformula.answers.population import population
from gamformula.answers.question import Question
from gamformula.answers.sums import Evaluator, Summation, Sums, added
from gamformula.effects.covariates import Axis
from gamformula.effects.grid import Grid
from gamformula.errors import GAMError, warn
from gamformula.inference.bands import Band, Estimate, beside, resolve_seed
from gamformula.inference.outcomes import outcome_heading
from gamformula.inference.prediction import posterior_draws
from gamformula.sources.totals import total

MOST_ANSWERS, _MOST_DRAWN = 1_000_000, 50_000_000
RESULTS = (*Band._fields, "p_value")


@dataclass(frozen=True, eq=False)
class Averages:
    """Some values, whose errors are a spread times Student's t on `df` degrees of freedom."""

    fit: Array
    spread: Matrix
    df: float

    def __getitem__(self, rows: Indices | slice) -> Averages:
        return replace(self, fit=self.fit[rows], spread=self.spread[rows])

    def __sub__(self, other: Averages) -> Averages:
        return replace(self, fit=self.fit - other.fit, spread=self.spread - other.spread)

    @property
    def se(self) -> Array:
        """The standard errors."""
        return Estimate(self.fit, self.spread).se

    def mapped(self, function: Callable[[Any], Any]) -> Averages:
        """Return a smooth function of the values."""
        fit, slope = derivatives_of(function, self.fit, 1)
        return replace(self, fit=fit, spread=Estimate(fit, slope[:, None] * self.spread).spread)

    def band(self, alpha: float) -> Band:
        """Return limits that each miss with the probability `alpha`."""
        return Band.around(self.fit, self.se, float(-stdtrit(self.df, alpha / 2)))

    def p_values(self) -> Array:
        """Test that each value is zero."""
        return 2 * stdtr(self.df, -np.abs(self.fit) / self.se)


class DrawnAverages(Averages):
    """Values whose spread has a column for each draw, less the estimate."""

    @property
    def draws(self) -> Array:
        """A column for each draw."""
        return self.fit[:, None] + self.spread

    @property
    def se(self) -> Array:
        centred = self.spread - self.spread.mean(axis=1, keepdims=True)
        return Estimate(self.fit, centred).se / np.sqrt(centred.shape[1] - 1)

    def mapped(self, function: Callable[[Any], Any]) -> Averages:
        fit = function(self.fit)
        return replace(self, fit=fit, spread=function(self.draws) - fit[:, None])

    def band(self, alpha: float) -> Band:
        if alpha / 2 * self.spread.shape[1] < 1:
            raise GAMError(
                f"draws={self.spread.shape[1]} is too few for limits this far out. Use at least "
                f"{int(20 / alpha):,}, or leave draws= out."
            )
        return Band(self.fit, self.se, *np.quantile(self.draws, [alpha / 2, 1 - alpha / 2], axis=1))

    def p_values(self) -> Array:
        draws = self.draws
        beyond = np.minimum((draws <= 0).sum(axis=1), (draws >= 0).sum(axis=1))
        p = np.minimum(2 * (beyond + 1) / (draws.shape[1] + 1), 1.0)
        return np.where(np.isnan(draws).any(axis=1), np.nan, p)


@dataclass(frozen=True, eq=False)
class Cells:
    """An average for each point of a grid, which varies fastest, each group and each outcome.

    Attributes
    ----------
    keys : DataFrame
        What each average is for.
    aliased : Averages or None
        The spread has the change along each alias, and last the change that would be negligible.
    """

    keys: pd.DataFrame
    averages: Averages
    aliased: Averages | None


def average(question: Question, axes: Sequence[Axis], wrt: str = "") -> Cells:
    """Average the prediction, or its derivative by `wrt`, at each combination of some values."""
    target, covariates, grid = question.target, question.covariates, Grid.crossing(axes)
    source, grouping = population(question, grid.columns)
    predictor, df = target.predictor, question.model.scale_df
    count = len(grid.index) * len(grouping.keys) * len(target.outcomes)
    _require_room(count, len(predictor.coef), question.draws)
    coefs = estimate = predictor.coef[:, None]
    if question.draws:
        steps, _ = posterior_draws(predictor, df, question.draws, resolve_seed(question.seed))
        coefs = np.hstack([estimate, estimate + steps])
    evaluator = Evaluator(covariates, predictor, grid, wrt)
    summation = Summation(evaluator, target.outcomes, grouping, coefs)
    values, sizes, gradient = _means(total(source, summation, added))
    fit, df, aliased = values[:, 0], np.inf if df is None else df, None
    if not np.isfinite(values).all():
        warn("Some predictions are infinite or NaN, and so are their averages. Check the rows.")
    if question.draws:
        with np.errstate(invalid="ignore"):
            averages: Averages = DrawnAverages(fit, values[:, 1:] - values[:, :1], df)
    else:
        averages = Averages(fit, _times_root(gradient, predictor.root, sizes[:, 1:2]), df)
    if target.aliases:
        other = replace(evaluator, predictor=target.aliases)
        along = _means(total(source, replace(summation, coefs=estimate, other=other), added))
        aliased = Averages(fit, np.c_[along.gradient @ target.aliases.root, sizes[:, 2]], df)
    return Cells(_keys(question, grid, grouping.keys), averages, aliased)


def warn_of_aliases(question: Question, first: Averages, less: Averages | None = None) -> None:
    """Warn if some values, or their differences from others, move along an alias."""
    assert question.model.aliases
    change, negligible = first.spread[:, :-1], np.abs(first.spread[:, -1:])
    if less is not None:
        change, negligible = change - less.spread[:, :-1], negligible + np.abs(less.spread[:, -1:])
    with np.errstate(all="ignore"):
        question.model.aliases.warn_of_products(change / negligible)


def _require_room(count: int, n_coef: int, draws: int | None) -> None:
    if count > MOST_ANSWERS:
        raise GAMError(
            f"That would be {count:,} averages; the limit is {MOST_ANSWERS:,}. Choose fewer "
            "values with at=, or fewer groups."
        )
    if draws and draws * (size := max(count, n_coef)) > _MOST_DRAWN:
        raise GAMError(
            f"draws={draws} of {size:,} coefficients or averages would take too much memory. Use "
            f"at most {_MOST_DRAWN // size:,}, or leave draws= out."
        )


def _means(by_point: Sequence[Sums]) -> Sums:
    """Divide by the weights, and let the points vary fastest."""
    values, sizes, gradients = zip(*by_point, strict=True)
    order = np.arange(len(values) * len(values[0])).reshape(len(values), -1).T.ravel()
    weights = np.vstack(sizes)[order, :1]
    gradient = sparse.csr_array(sparse.vstack(gradients))[order].multiply(1 / weights)
    means = (np.vstack(each)[order] / weights for each in (values, sizes))
    return Sums(next(means), next(means), sparse.csr_array(gradient))


def _times_root(gradient: Matrix, root: Matrix, error: Array) -> Matrix:
    if isinstance(root, SplitRoot):
        dense = np.hstack([error, gradient @ root.dense])
        return sparse.csr_array(side_by_side(dense, gradient @ root.scattered))
    return np.hstack([error, gradient @ root])


def _keys(question: Question, grid: Grid, groups: pd.DataFrame) -> pd.DataFrame:
    outcomes = [outcome.name for outcome in question.target.outcomes]
    outcome, group, point = np.indices((len(outcomes), len(groups), len(grid.index))).reshape(3, -1)
    points = question.covariates.table({name: x[point] for name, x in grid.columns.items()})
    keys = groups.iloc[group].reset_index(drop=True)
    keys = pd.concat([points, keys], axis=1) if grid.columns else keys
    heading = outcome_heading(question.model.family)
    named = {heading: pd.Categorical.from_codes(outcome, outcomes)} if outcomes[0] else {}
    return beside(keys, named)
