"""Penalized iteratively re-weighted least squares (Wood 2011, section 3).

This is Newton's method: each step minimizes the loss's quadratic approximation plus the penalty.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.factorization import Factorization
from gamformula.algebra.products import congruence
from gamformula.families import Family
from gamformula.fit.control import Control
from gamformula.fit.likelihoods.base import Likelihood
from gamformula.fit.penalty import TotalPenalty
from gamformula.sources.rows import Rows

_MAX_HALVINGS = 30
# A step that promises less than this many times the scale cannot be judged through rounding error.
_SAFE_DECREMENT = 1e-5
# An unpenalized working coefficient has a standard deviation of one at the starting weights.
_RUNAWAY_DEVIATION = 1e4


class RunawayError(Exception):
    """The weights that determine an unpenalized coefficient are vanishing."""


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """The loss near `coef`, to second order: the working linear model."""

    coef: Array
    loss: float
    gradient: Array
    gram: Matrix
    block_gram: Matrix | None = None  # `gram` for the blocks' own columns, where it was summed

    def penalized(self, penalty: TotalPenalty) -> float:
        """Return the penalized loss at `coef`."""
        residual = penalty.residual(self.coef)
        return self.loss + 0.5 * float(residual @ residual)

    def solve(self, penalty: TotalPenalty) -> Solution:
        """Minimize the working model plus the penalty."""
        system = penalty.factorize(self.gram)
        slope = self.gradient @ system.p
        slope += penalty.residual(self.coef) @ system.k
        step = -(system.p @ slope)
        change = self.gram @ step
        loss = self.loss + float(step @ (self.gradient + 0.5 * change))
        moved = WorkingModel(self.coef + step, loss, self.gradient + change, self.gram)
        return Solution(moved, self, penalty, system, decrement=float(slope @ slope))


@dataclass(frozen=True, eq=False)
class Solution:
    """The coefficients for one penalty, and how P-IRLS reached them."""

    model: WorkingModel
    origin: WorkingModel  # where the last step began: summed over the rows, not extrapolated
    penalty: TotalPenalty
    system: Factorization
    decrement: float  # the fall in penalized deviance that the last step promised
    trace: tuple[float, ...] = ()
    failure: str | None = None


@dataclass(frozen=True, eq=False)
class Loss:
    """A likelihood's loss, as a function of the working coefficients."""

    rows: Rows
    likelihood: Likelihood[Any]
    basis: Matrix  # the likelihood's coefficients are ``basis @ working``
    nobs: int
    observed: Rows | None = None  # the rows as they were, if the loss has been anchored
    watched: Indices | None = None  # P-IRLS raises `RunawayError` if one of these runs away

    @property
    def family(self) -> Any:
        """The likelihood's family."""
        return self.likelihood.family

    def with_family(self, family: Family) -> Loss:
        """Return the loss of the same rows under other values of the family's parameters."""
        return replace(self, likelihood=replace(self.likelihood, family=family))

    def block_coef(self, coef: Array) -> Array:
        """Return the blocks' coefficients, given the working ones."""
        return self.likelihood.block_coef(self.basis @ coef)

    def working_model(self, coef: Array, ceiling: float = np.inf) -> WorkingModel | None:
        """Return the working model at `coef`, or None where that leaves the family's domain.

        It may also be None if the loss is above `ceiling`, which spares the cross-product.
        """
        loss, gradient, gram = self.likelihood.quadratic(self.rows, self.basis @ coef, ceiling)
        if not math.isfinite(loss) or not math.isfinite(gram.trace() + gradient.sum()):
            return None
        working = congruence(gram, self.basis)
        return WorkingModel(coef, float(loss), gradient @ self.basis, working, gram)

    def expected(self, model: WorkingModel) -> WorkingModel:
        """Return the working model with Fisher's weights in place of Newton's."""
        if self.likelihood.is_canonical:
            return model
        gram = self.likelihood.information(self.rows, self.basis @ model.coef)
        return replace(model, gram=congruence(gram, self.basis), block_gram=gram)


def pirls(loss: Loss, penalty: TotalPenalty, start: WorkingModel, control: Control) -> Solution:
    """Minimize the penalized loss by Newton's method with step halving."""
    current, trace = start, []
    failure = f"P-IRLS did not settle in {control.max_pirls_iterations} iterations"
    for _ in range(control.max_pirls_iterations):
        value = current.penalized(penalty)
        trace.append(2 * value)
        solution = _newton_or_fisher_step(loss, current, penalty)
        if (
            loss.watched is not None
            and solution.system.largest_entry(loss.watched) > _RUNAWAY_DEVIATION
        ):
            raise RunawayError
        scale = max(abs(value) / loss.nobs, loss.family.known_scale or 0.0)
        rounding = 1e-26 * abs(float(current.coef @ current.gram @ current.coef))
        if solution.decrement <= control.pirls_tolerance * scale + rounding:
            return replace(solution, trace=tuple(trace))
        trusted = solution.decrement <= _SAFE_DECREMENT * scale + 1e10 * rounding
        ceiling = np.inf if trusted else value
        following = descend(loss, penalty, current.coef, solution.model.coef, ceiling)
        if following is None:
            failure = (
                "no P-IRLS step lowers the penalized deviance: the estimate is probably at "
                + loss.likelihood.edge
            )
            break
        current = following
    return replace(solution, model=current, origin=current, trace=tuple(trace), failure=failure)


def _newton_or_fisher_step(loss: Loss, current: WorkingModel, penalty: TotalPenalty) -> Solution:
    try:
        return current.solve(penalty)
    except np.linalg.LinAlgError:  # Newton's weights can be negative
        if loss.likelihood.is_canonical:
            raise
        gram = loss.likelihood.definite(loss.rows, loss.basis @ current.coef)
        model = replace(current, gram=congruence(gram, loss.basis), block_gram=gram)
        return replace(model.solve(penalty), origin=current)


def descend(
    loss: Loss, penalty: TotalPenalty, origin: Array, target: Array, ceiling: float
) -> WorkingModel | None:
    """Halve the step from `origin` until it is valid and its penalized loss is below `ceiling`."""
    for halvings in range(_MAX_HALVINGS):
        trial = loss.working_model(origin + 0.5**halvings * (target - origin), ceiling)
        if trial is not None and trial.penalized(penalty) < ceiling:
            return trial
    return None
