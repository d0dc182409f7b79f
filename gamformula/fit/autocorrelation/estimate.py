"""A fit with AR(1) errors: a Gaussian fit to the whitened working model.

For a Gaussian response with the identity link that is exact. For any other it is repeated until the
working model settles, which is penalized quasi-likelihood (Breslow and Clayton 1993).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.design.blocks import Block
from gamformula.design.grouped import GroupedLayout
from gamformula.design.terms import Design
from gamformula.errors import DataError, FitError
from gamformula.families import Family, Gaussian
from gamformula.fit.autocorrelation.process import AR1
from gamformula.fit.autocorrelation.profile import LARGEST, MULTIPLE, Profile
from gamformula.fit.autocorrelation.whitening import Whitener
from gamformula.fit.grouped.coordinates import grouped_change
from gamformula.fit.initial import InitialSums
from gamformula.fit.likelihoods.deviance import Deviance
from gamformula.fit.problem import FirstPass
from gamformula.fit.result import Fit
from gamformula.fit.statistics import Fitted, statistics_of
from gamformula.sources.rows import Rows

_MAX_HALVINGS = 30
# The working model has settled when a round moves the fit by less than this, in squared errors.
_SETTLED = 1e-6


@dataclass(frozen=True, eq=False)
class CorrelatedFit(Fit):
    """The estimates of a model with AR(1) errors. Correlations are as `AR1` holds them."""

    correlation: float
    working_deviance: float  # of the whitened rows
    limits: tuple[float, float] | None  # of an estimated correlation, at 95%
    nearby: tuple[tuple[float, Fit], ...]  # fits at other likely correlations, and their shares


@dataclass(frozen=True, eq=False)
class CorrelatedProblem:
    """The rows in series order, and the function that fits the design to independent ones."""

    rows: Rows
    first: FirstPass
    to_blocks: Matrix
    intercept: bool
    process: AR1
    whitener: Whitener
    fit_independent: Callable[[Rows, FirstPass], Fit]

    @classmethod
    def of(
        cls,
        rows: Rows,
        first: FirstPass,
        design: Design,
        intercept: bool,
        process: AR1,
        fit_independent: Callable[[Rows, FirstPass], Fit],
    ) -> CorrelatedProblem:
        """Start from the working model at the family's starting values."""
        layout = first.layout
        to_blocks = (
            grouped_change(design, layout)
            if isinstance(layout, GroupedLayout)
            else design.to_blocks()
        )
        whitener = Whitener.of(rows, layout, first.likelihood.family)
        return cls(rows, first, to_blocks, intercept, process, whitener, fit_independent)

    def estimate(self, max_rounds: int) -> CorrelatedFit:
        """Estimate the coefficients, the smoothing parameters and, if need be, the correlation."""
        problem, z, correlation = self, None, self.process.correlation
        for _ in range(max_rounds):
            profile = None if self.process.correlation is not None else problem._profile()
            if profile:
                correlation = math.tanh(z := profile.minimum(z))
            assert correlation is not None
            fit = problem._fit_at(correlation)
            if is_settled := problem._is_settled(fit):
                break
            previous, problem = problem, problem._around(fit)
        else:
            problem = previous
        own = self._in_own_terms(fit, is_settled, max_rounds)
        known = {field.name: getattr(own, field.name) for field in fields(own)}
        known |= {"correlation": correlation, "working_deviance": fit.statistics.deviance}
        if profile is None or z is None:
            return CorrelatedFit(**known, limits=None, nearby=())
        lower, upper = profile.limits(z)
        limits = _correlation(lower), _correlation(upper)
        nearby = problem._nearby(z, lower, upper)
        return CorrelatedFit(**known, limits=limits, nearby=nearby)

    def _fit_at(self, correlation: float) -> Fit:
        process = replace(self.process, correlation=correlation)
        rows, gaussian = (
            self.rows.transformed(partial(self.whitener, process)),
            Deviance(Gaussian()),
        )
        sums = InitialSums(*rows.reduce(gaussian.initial_sums))
        return self.fit_independent(rows, self.first._replace(likelihood=gaussian, sums=sums))

    def _profile(self) -> Profile:
        series, nobs = self.process.series, self.first.sums.nobs
        if series.count == nobs:
            raise DataError(
                f"Each of the {nobs:,} rows is a series of its own, so no correlation can be "
                "estimated. Check what marks the start of a series, or names it."
            )
        least = -LARGEST if series.is_signed else 0.0
        return Profile(lambda correlation: self._fit_at(correlation).score, least, nobs)

    def _nearby(self, z: float, lower: float, upper: float) -> tuple[tuple[float, Fit], ...]:
        """Return the outer two nodes of a three-point rule for the posterior of z."""
        sides = [side for side in (z - lower, upper - z) if side > 0]
        nodes = [max(z - min(sides), lower), min(z + min(sides), upper)]
        return tuple((0.5 / MULTIPLE**2, self._fit_at(math.tanh(node))) for node in nodes)

    def _is_settled(self, fit: Fit) -> bool:
        family, before = self.whitener.family, self.whitener.coef
        if family.is_linear or before is None:
            return family.is_linear
        move = self.rows.reduce(partial(_squared_move, family, before, self.to_blocks @ fit.coef))
        return bool(move <= _SETTLED * fit.statistics.scale)

    def _around(self, fit: Fit) -> CorrelatedProblem:
        """Move the working model to a fit, or as far towards it as the family allows."""
        family, before, coef = self.whitener.family, self.whitener.coef, self.to_blocks @ fit.coef
        for _ in range(_MAX_HALVINGS):
            if self.rows.reduce(partial(_is_valid, family, coef), min):
                return replace(self, whitener=replace(self.whitener, coef=coef))
            if before is None:
                break
            coef = (coef + before) / 2
        raise FitError(
            f"With AR(1) errors, the means leave the range of the {family.name} family under the "
            f"{family.link.name} link. Use a link that keeps them in range."
        )

    def _in_own_terms(self, fit: Fit, is_settled: bool, rounds: int) -> Fit:
        """As in mgcv, the deviance and R-squared are those of the rows as they are."""
        family = self.whitener.family
        coef, root = self.to_blocks @ fit.coef, self.to_blocks @ fit.posterior.root
        raw = statistics_of(
            Fitted(self.rows, family, coef, root, fit.statistics.edf),
            self.first.sums,
            known_scale=fit.statistics.scale,
            criterion_scale=None,
            intercept=self.intercept,
        )
        statistics = replace(
            fit.statistics,
            deviance=raw.deviance,
            null_deviance=raw.null_deviance,
            r_squared_adj=raw.r_squared_adj,
            n_at_boundary=raw.n_at_boundary,
            loglik=fit.statistics.loglik if family.is_linear else math.nan,
        )
        convergence = fit.convergence
        if not is_settled:
            reason = f"the working model was still moving after {rounds} rounds"
            convergence = replace(convergence, converged=False, reason=reason)
        return replace(fit, family=family, statistics=statistics, convergence=convergence)


def _correlation(z: float) -> float:
    """An end of the range that is searched stands for the end of the whole range."""
    return math.copysign(1.0, z) if abs(z) >= LARGEST else math.tanh(z)


def _squared_move(family: Family, before: Array, after: Array, block: Block) -> float:
    eta = block.eta(before)
    return float(family.fisher(eta, block.weights, 0)[0] @ (block.eta(after) - eta) ** 2)


def _is_valid(family: Family, coef: Array, block: Block) -> bool:
    eta = block.eta(coef)
    return family.is_valid(eta) and bool(np.isfinite(family.fisher(eta, block.weights, 0)[0].sum()))
