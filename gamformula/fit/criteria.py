"""The criteria that Newton's method minimizes, as functions of a fit's `Sensitivity`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gamformula.algebra.factorization import Factorization
from gamformula.algebra.jet import Jet
from gamformula.algebra.products import congruence, plus_diagonal
from gamformula.fit.coordinates import Coordinates
from gamformula.fit.pirls import Solution
from gamformula.fit.sensitivity import Sensitivity


@dataclass(frozen=True, eq=False)
class Criterion(ABC):
    """A score to minimize. `scale` is None where it is unknown."""

    nobs: int
    gamma: float
    scale: float | None
    rounding: float  # a deviance below this is an exact fit, and its derivatives are noise

    @property
    def varies_scale(self) -> bool:
        """Whether log(scale) is a last variable, when the weights are not held fixed."""
        return False

    @abstractmethod
    def __call__(self, fit: Sensitivity, log_scale: float | None = None) -> Jet | None:
        """Return the score, or None where it is undefined."""

    def unit(self, value: float) -> float:
        """Return the change in the score that is worth about one degree of freedom."""
        return value / self.nobs

    def _above_rounding(self, deviance: Jet) -> Jet:
        if deviance.value > self.rounding:
            return deviance
        return Jet.constant(self.rounding, len(deviance.gradient))


class GCV(Criterion):
    """n D / (n - gamma edf)² (Craven and Wahba 1979)."""

    def __call__(self, fit: Sensitivity, log_scale: float | None = None) -> Jet | None:
        edf, deviance, _ = fit.measures()
        left = edf.affine(-self.gamma, self.nobs)
        if left.value <= 1e-6:
            return None
        return self._above_rounding(deviance).times(left.power(-2)).affine(self.nobs)


class UBRE(Criterion):
    """D / n + 2 gamma scale edf / n - scale: Mallows' Cp, or AIC rescaled."""

    def __call__(self, fit: Sensitivity, log_scale: float | None = None) -> Jet | None:
        assert self.scale is not None
        edf, deviance, _ = fit.measures()
        complexity = edf.affine(2 * self.gamma * self.scale)
        return deviance.plus(complexity).affine(1 / self.nobs, -self.scale)

    def unit(self, value: float) -> float:
        assert self.scale is not None
        return self.scale / self.nobs


class GACV(Criterion):
    """D / n + 2 gamma edf P / (n (n - gamma edf)), with P Pearson's statistic (Wood 2008)."""

    def __call__(self, fit: Sensitivity, log_scale: float | None = None) -> Jet | None:
        edf, deviance, pearson = fit.measures(pearson=True)
        used = edf.affine(self.gamma)
        left = used.affine(-1, self.nobs)
        if left.value <= 1e-6:
            return None
        optimism = self._above_rounding(pearson).times(used).times(left.power(-1))
        return self._above_rounding(deviance).plus(optimism, 2).affine(1 / self.nobs)


@dataclass(frozen=True, eq=False)
class Laplace(Criterion):
    """Minus the Laplace-approximate log marginal likelihood (Wood 2011, section 2).

    REML integrates over all the coefficients; ML over the penalized ones only.
    """

    restricted: bool
    coordinates: Coordinates
    saturated: float  # a Gaussian model's saturated log-likelihood at scale one

    @property
    def varies_scale(self) -> bool:
        return self.scale is None

    def unit(self, value: float) -> float:
        return 0.5

    def __call__(self, fit: Sensitivity, log_scale: float | None = None) -> Jet | None:
        prior = fit.solution.penalty.log_det()
        occam = self.log_det(fit).plus(prior.padded(0, fit.size - len(prior.gradient)), -1)
        constant = -0.5 * self._integrated * math.log(2 * math.pi / self.gamma)
        constant += 0.5 * self.coordinates.log_jacobian * self.restricted
        if self.restricted and fit.loss is not None and fit.loss.likelihood.counts_aliases:
            constant -= 0.5 * len(self.coordinates.aliased) * math.log(2 * math.pi / self.gamma)
        misfit = self._gaussian(fit) if fit.loss is None else self._general(fit, log_scale)
        occam = occam.padded(0, len(misfit.gradient) - fit.size)
        return misfit.affine(1 / self.gamma, constant).plus(occam, 0.5)

    def log_det(self, fit: Sensitivity) -> Jet:
        """Return log|H + S| over the coefficients that are integrated out."""
        solution = fit.solution
        return fit.log_det(solution.system if self.restricted else self.penalized_system(solution))

    def best_scale(self, solution: Solution) -> float:
        """Return the scale that minimizes the Gaussian form of the criterion."""
        penalized = 2 * solution.model.penalized(solution.penalty)
        return max(penalized, self.rounding) / self._residual_df

    @property
    def _integrated(self) -> int:
        return self.coordinates.n_unpenalized * self.restricted

    @property
    def _residual_df(self) -> float:
        return self.nobs - self.gamma * self._integrated

    def _gaussian(self, fit: Sensitivity) -> Jet:
        """The misfit of a linear model, with an unknown scale profiled out."""
        loss, half_df = fit.penalized_loss(), 0.5 * self._residual_df
        if self.scale is not None:
            return loss.affine(1 / self.scale, half_df * math.log(self.scale) - self.saturated)
        scale = self._above_rounding(loss.affine(2)).affine(1 / self._residual_df)
        return scale.log().affine(half_df, half_df - self.saturated)

    def _general(self, fit: Sensitivity, log_scale: float | None) -> Jet:
        assert fit.loss is not None
        if log_scale is None:
            assert self.scale is not None
            log_scale = math.log(self.scale)
        family, rows = fit.loss.family, fit.loss.observed or fit.loss.rows
        saturated = fit.loss.likelihood.saturated(rows, log_scale)
        last = np.eye(fit.size + 1)[-1]
        precision = Jet(1.0, -last, np.diag(last)).affine(math.exp(-log_scale))
        loss = fit.penalized_loss()
        if self.varies_scale:
            loss = self._above_rounding(loss)
        misfit = loss.padded(0, 1).times(precision)
        misfit = misfit.plus(saturated.padded(fit.size - len(family.parameters), 0), -1)
        variable = Jet(log_scale, last, np.zeros((fit.size + 1,) * 2))
        misfit = misfit.plus(variable, -0.5 * self.gamma * self._integrated)
        return misfit if self.varies_scale else misfit.along(np.eye(fit.size + 1, fit.size))

    def penalized_system(self, solution: Solution) -> Factorization:
        """Factorize X'WX + S on the range of the penalty alone."""
        span, unused = self.coordinates.penalized_span, np.zeros(len(solution.model.coef))
        unused[self.coordinates.unpenalized] = 1
        gram = plus_diagonal(congruence(solution.model.gram, span), unused)
        return solution.penalty.factorize(gram).within(span)
