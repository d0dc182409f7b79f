"""The Gaussian fit that tells every quantile where the responses lie and how far they spread."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.design.layout import Layout
from gamformula.design.terms import Design
from gamformula.errors import DataError, FormulaError
from gamformula.families import Gaussian, GaussianLS
from gamformula.families.base import BaseFamily
from gamformula.fit.initial import sample_rows
from gamformula.fit.result import Fit
from gamformula.formula import Formula
from gamformula.frame import Frame
from gamformula.quantiles.bandwidth import Residuals, weighted_quantile
from gamformula.sources import Source
from gamformula.sources.rows import Rows

# A residual of more standard deviations than this would bend the pilot, so it is cut back.
_FAR = 12.0
_MOST_CUTS = 12
_MANY_TIES, _NEARLY_ALL = 0.25, 0.85
_FEWEST_BEYOND = 5  # rows on the far side of a quantile
_LEAST_SPREAD = 0.01  # as a share of the average one
_ROUNDING = 1e-11  # residuals below this share of the response say that the fit is exact
_EXACT_SPREAD = 1e-8

#: Fits a formula to some rows, and returns the rows as blocks too.
Fitter = Callable[[Formula, Source, BaseFamily], tuple[Design, Fit, Rows]]


class Pilot(NamedTuple):
    """`source` has the three columns of response that the loss takes."""

    source: Source
    residuals: Residuals
    is_exact: bool
    converged: bool
    tie: tuple[float, float]  # the commonest response, and its share

    def doubts(self, qu: float, fit: Fit) -> Iterator[str]:
        """Yield each reason to doubt a quantile's fit, besides those that any fit may have."""
        nobs, edf = self.residuals.nobs, fit.statistics.edf
        beyond, needed = nobs * min(qu, 1 - qu), max(_FEWEST_BEYOND, edf / 2)
        if beyond < needed * (1 - 1e-9):
            yield (
                f"qu={qu:.15g} is too extreme for {nobs:.0f} rows: about {beyond:.2g} of them lie "
                f"beyond it, and a fit with {edf:.1f} degrees of freedom needs {needed:.0f} or "
                "more. It and its bands are unreliable. Use more rows, a milder qu, or the "
                "centiles() of a model of the whole distribution, such as 'shash' or 'gevlss'."
            )
        if self.is_exact:
            yield (
                "The terms fit the response exactly, so all quantiles are alike, and standard "
                "errors and p-values mean nothing."
            )
        elif self.tie[1] > _MANY_TIES:
            yield (
                f"About {self.tie[1]:.0%} of the responses equal {self.tie[0]:.6g}, and a quantile "
                "fit takes them to be continuous. Near that value the fit is blurred and its bands "
                "are too narrow. A family such as 'tw()' or 'nb()' allows for ties."
            )
        elif not self.converged:
            yield (
                "The Gaussian fit that measures the spread of the response did not converge, so "
                "the bands may be wrong. Give the formulas fewer terms."
            )


@dataclass(frozen=True, eq=False)
class _Sum:
    """One linear predictor, without its offset."""

    layout: Layout
    coef: Array

    @classmethod
    def of(cls, design: Design, fit: Fit, predictor: int = 0) -> _Sum:
        coef = np.zeros(design.layout.width)
        for term, place in zip(design.terms, design.layout.slices, strict=True):
            if predictor in term.predictors:
                own = fit.coef[term.columns]
                coef[place] = own if term.constraint is None else term.constraint @ own
        return cls(design.layout, coef)

    def __call__(self, rows: Frame | Block) -> Array:
        nrows = rows.nrows if isinstance(rows, Frame) else len(rows.y)
        return self.layout.dot(rows.columns, nrows, self.coef)


def fit_pilot(formula: Formula, source: Source, fitter: Fitter) -> Pilot:
    """Fit the mean, and with a second formula the standard deviation too."""
    if not isinstance(source.frame.response, np.ndarray) or source.frame.response.ndim != 1:
        raise DataError(f"qgam() needs a response of one numeric column, not {formula.response}.")
    location, scale = formula.members or (formula, None)
    cut, rows, mean, fit = _without_outliers(location, source, fitter)
    total, squares = rows.reduce(_weight_sums)
    errors, weights = _sample(rows, mean, None)
    size = rows.reduce(_largest_response, max)
    deviation = math.sqrt(weights @ errors**2)
    edf, spread, is_exact = fit.statistics.edf, None, deviation <= _ROUNDING * size
    if scale is not None and not is_exact:
        if mean.layout.with_offsets:
            raise FormulaError(
                "A soap film with known boundary values cannot go with a formula for the spread: "
                "those values are the quantile's, and not the mean's. Leave out either."
            )
        standard = cut.changed(partial(_standardized, deviation, total / squares))
        design, fit, _ = fitter(formula, standard, GaussianLS(b=_LEAST_SPREAD))
        mean, spread = _Sum.of(design, fit), _Sum.of(design, fit, 1)
        mean = replace(mean, coef=deviation * mean.coef)
        edf = sum(fit.posterior.edf[t.columns].sum() for t in design.terms if 0 in t.predictors)
        errors, weights = _sample(rows, mean, spread)
    if is_exact:  # the loss needs some width
        errors = _EXACT_SPREAD * (size or 1.0) * ndtri((np.arange(100) + 0.5) / 100)
        weights = np.full(100, 0.01)
    unit = math.sqrt(weights @ errors**2)
    residuals = Residuals(errors, weights, unit, total**2 / squares, squares / total, max(edf, 1))
    source = source.changed(partial(_with_pilot, mean, spread))
    return Pilot(source, residuals, is_exact, fit.convergence.converged, _largest_tie(rows))


def _without_outliers(
    formula: Formula, source: Source, fitter: Fitter
) -> tuple[Source, Rows, _Sum, Fit]:
    """Fit the mean, cutting back wild responses. The quantiles are fitted to them as they were."""
    cut, uncut = source, None
    for _ in range(_MOST_CUTS):
        design, fit, rows = fitter(formula, cut, Gaussian())
        mean = _Sum.of(design, fit)
        uncut = uncut or (cut, rows, mean, fit)
        centre, unit = _centre_and_spread(*_sample(rows, mean, None))
        reach = _FAR * unit
        if fit.statistics.is_exact or _largest_tie(rows)[1] > _NEARLY_ALL:
            break
        if rows.reduce(partial(_farthest, mean, centre), max) < 1.5 * reach:
            return cut, rows, mean, fit
        cut = source.changed(partial(_cut_back, mean, centre - reach, centre + reach))
    # Nearly every row can be fitted exactly, so the others are all the spread that there is.
    assert uncut
    return uncut


def _largest_tie(rows: Rows) -> tuple[float, float]:
    """Return the commonest response, and the share of the other rows that repeat it."""
    (y,) = sample_rows(rows, _responses)
    values, counts = np.unique(y, return_counts=True)
    return values[counts.argmax()], (counts.max() - 1) / len(y)


def _responses(block: Block) -> tuple[Array]:
    return (block.y[block.weights > 0],)


def _sample(rows: Rows, mean: _Sum, spread: _Sum | None) -> tuple[Array, Array]:
    """Return some rows' residuals over their relative spreads, and weights that add up to one."""
    errors, weights = sample_rows(rows, partial(_errors, mean, spread))
    return errors, weights / weights.sum()


def _errors(mean: _Sum, spread: _Sum | None, block: Block) -> tuple[Array, Array]:
    errors, used = (
        (block.y - block.offset - mean(block)) / _spread(spread, block),
        block.weights > 0,
    )
    return errors[used], block.weights[used]


def _spread(spread: _Sum | None, rows: Frame | Block) -> Array | float:
    return 1.0 if spread is None else _LEAST_SPREAD + np.exp(np.minimum(spread(rows), 50))


def _centre_and_spread(errors: Array, weights: Array) -> tuple[float, float]:
    """Return the median, and a standard deviation that the outer rows do not affect."""
    low, centre, high = weighted_quantile(errors, weights, np.array([0.05, 0.5, 0.95]))
    return centre, (high - low) / 3.29


def _farthest(mean: _Sum, centre: float, block: Block) -> float:
    return float(np.abs(_errors(mean, None, block)[0] - centre).max(initial=0))


def _largest_response(block: Block) -> float:
    return float(np.abs(block.y[block.weights > 0]).max(initial=0))


def _weight_sums(block: Block) -> tuple[float, float]:
    return float(block.weights.sum()), float(block.weights @ block.weights)


def _offset(offset: Array | None) -> Array | float:
    return 0.0 if offset is None else offset


def _cut_back(mean: _Sum, low: float, high: float, frame: Frame) -> Frame:
    fitted = mean(frame) + _offset(mean.layout.offset(frame))
    return replace(frame, response=np.clip(np.asarray(frame.response), fitted + low, fitted + high))


def _standardized(unit: float, weight_unit: float, frame: Frame) -> Frame:
    """Make the fit of the spread free of the units of the response and of the weights."""
    weights = None if frame.weights is None else frame.weights * weight_unit
    response = (np.asarray(frame.response) - _offset(frame.offset)) / unit
    return replace(frame, response=response, weights=weights, offset=None)


def _with_pilot(mean: _Sum, spread: _Sum | None, frame: Frame) -> Frame:
    response = np.empty((frame.nrows, 3), order="F")
    response[:, 0], response[:, 1] = np.asarray(frame.response), _spread(spread, frame)
    response[:, 2] = mean(frame) + _offset(mean.layout.offset(frame))
    return replace(frame, response=response)
