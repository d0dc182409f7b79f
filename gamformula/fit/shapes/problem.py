"""A penalized regression whose positive coefficients are estimated by their logarithms."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.algebra.cones import least_move
from gamformula.algebra.factorization import Factorization
from gamformula.algebra.jet import Jet
from gamformula.algebra.linalg import gram_root, inverse_root, triangle
from gamformula.algebra.products import congruence
from gamformula.design.terms import Term, positive_columns
from gamformula.errors import FitError, GAMError
from gamformula.fit.control import Control
from gamformula.fit.criteria import Laplace
from gamformula.fit.method import KFold, Method
from gamformula.fit.newton import Search
from gamformula.fit.parameters import Parameters, parameters_of
from gamformula.fit.penalty import TotalPenalty
from gamformula.fit.pirls import Loss, Solution, WorkingModel, pirls
from gamformula.fit.problem import Estimates, Problem, constant_coef
from gamformula.fit.result import Fit
from gamformula.fit.sensitivity import Sensitivity
from gamformula.fit.shapes.coordinates import amplitude_groups, shaped_coordinates
from gamformula.fit.shapes.likelihood import Exponentials, Mapped, MappedSquares
from gamformula.fit.zeros import admits_zeros

# Prior precisions, in units of the scale: of each logarithm, and of their differences.
_PULL = 1e-6
_LEAST_PENALTY, _SECOND_PENALTY, _FIRST_PENALTY = 1e-3, 0.03, 10.0
_CLEARLY_LOWER = 2.0  # degrees of freedom
_SMALLEST_START = 0.05  # as a share of the coefficients that are penalized together
_ROUGHER = -8.0
_NEGLIGIBLE = 0.01  # standard errors
_CLEARLY_AGAINST = 1e-3  # a p-value


class ShapedLaplace(Laplace):
    """The Laplace approximation with the Gauss-Newton matrix G.

    A flat prior on the logarithm of a curve's height would reward a flat curve without limit.
    REML gives the heights Jeffreys' prior instead, which takes their part of G out of log|G + S|.
    """

    def log_det(self, fit: Sensitivity) -> Jet:
        if fit.loss is None:
            return super().log_det(fit)
        loss, solution = fit.loss, fit.solution
        assert isinstance(loss.likelihood, Mapped)
        gram = loss.likelihood.gauss_newton(loss.rows, loss.basis @ solution.model.coef)
        gram = congruence(gram, loss.basis)
        if not self.restricted:
            model = replace(solution.model, gram=gram)
            return fit.log_det(self.penalized_system(replace(solution, model=model)))
        free = self.coordinates.unpenalized
        heights = free[loss.basis[loss.likelihood.map.positive][:, free].any(axis=0)]
        root, (part, log_det) = (
            np.eye(len(gram))[:, heights],
            inverse_root(gram[heights][:, heights]),
        )
        own = Factorization(root @ part, np.zeros((len(fit.residual), len(heights))), log_det)
        return fit.log_det(solution.penalty.factorize(gram)).plus(fit.log_det(own), -1)


@dataclass(frozen=True, eq=False)
class ShapedProblem(Problem):
    """``coordinates.basis @ working`` holds the logarithms of the positive coefficients."""

    first: WorkingModel
    mapping: Exponentials

    laplace: ClassVar[type[Laplace]] = ShapedLaplace

    @property
    def watched(self) -> Indices:
        free = self.coordinates.unpenalized
        return free[~self.coordinates.basis[self.mapping.positive][:, free].any(axis=0)]

    def start(self, control: Control) -> tuple[Problem, WorkingModel]:
        return self, self.first

    def meet_targets(self, search: Callable[[Parameters], Search]) -> Search:
        """Search again from a rough fit if a curve went flat, since no small step leaves there."""
        found, parameters = super().meet_targets(search), self.parameters
        loss, solution = found.point.state.loss, found.point.state.solution
        logs, is_flat = loss.basis @ solution.model.coef, np.zeros(len(loss.basis), dtype=bool)
        for group in amplitude_groups(self):
            is_flat[group] = logs[group].max() < math.log(_NEGLIGIBLE)
        again = _penalties_on(self, is_flat) @ parameters.links > 0
        if not again.any():
            return found
        rough = parameters.lower + math.log(_SECOND_PENALTY / _LEAST_PENALTY)
        start = np.where(again, rough, found.point.x[: parameters.size])
        other = Problem.meet_targets(
            replace(self, parameters=replace(parameters, start=start)), search
        )
        gain = (found.point.jet.value - other.point.jet.value) / found.point.unit
        is_better = gain > _CLEARLY_LOWER and not (
            other.failure or other.point.state.solution.failure
        )
        return other if is_better else found

    def estimates(self, loss: Loss, solution: Solution) -> Estimates:
        """Find the covariance by the delta method, under which even a flat curve has a band."""
        assert isinstance(loss.likelihood, Mapped)
        coef, slope = self.mapping(loss.basis @ solution.model.coef)
        inner, at = loss.likelihood.inner, self.to_blocks @ coef
        gram = inner.posterior_information(loss.rows, at, inner.quadratic(loss.rows, at, np.inf)[2])
        basis = slope[:, None] * loss.basis
        root = basis @ self._inverse_root(loss.likelihood, gram, basis, solution.penalty)
        block_root = self.to_blocks @ root
        edf = float(np.vdot(block_root, gram @ block_root))
        return Estimates(coef, at, basis, gram, root, block_root, edf)

    def finished(self, fit: Fit, loss: Loss, solution: Solution) -> Fit:
        """Add which terms their shapes hold back."""
        errors = math.sqrt(fit.statistics.scale) * np.hypot.reduce(
            fit.posterior.dense().root, axis=1
        )
        free, root = self._without_shapes(fit, loss, solution)
        flat, held = [], []
        for term in (term for term in self.terms if term.has_shape):
            own = np.r_[term.columns][term.positive]
            distance = float(np.sum(least_move(free[own], root[own]) ** 2))
            if fit.coef[own].sum() < _NEGLIGIBLE * errors[own].sum():
                flat.append(term.label)
            elif distance > chdtri(len(own), _CLEARLY_AGAINST):
                held.append(term.label)
        return replace(fit, flat=tuple(flat), held_back=tuple(held))

    def _without_shapes(self, fit: Fit, loss: Loss, solution: Solution) -> tuple[Array, Array]:
        """Take a Newton step to a flexible fit without shapes; return it, and its errors."""
        assert isinstance(loss.likelihood, Mapped)
        inner, at = loss.likelihood.inner, self.to_blocks @ fit.coef
        _, gradient, hessian = inner.quadratic(loss.rows, at, np.inf)
        gram = inner.posterior_information(loss.rows, at, hessian)
        is_log = _penalties_on(self, self.mapping.positive)
        weakest = self.parameters.penalty(self.parameters.lower).log_sp
        penalty = self.coordinates.penalties.at(np.where(is_log, weakest, solution.penalty.log_sp))
        basis = self.mapping.unit[:, None] * loss.basis
        inverse = self._inverse_root(loss.likelihood, gram, basis, penalty)
        root = basis @ inverse
        # The penalties of the other terms balance their part of the gradient.
        pull = penalty.residual(solution.model.coef) * ~is_log[penalty.penalties.owner]
        slope = gradient @ self.to_blocks @ root + pull @ penalty.root @ inverse
        return fit.coef - root @ slope, math.sqrt(fit.statistics.scale) * root

    def _inverse_root(
        self, mapped: Mapped, gram: Array, basis: Array, penalty: TotalPenalty
    ) -> Array:
        """Factorize by QR, since the logarithms of a flat curve have next to no information."""
        vague = (np.sqrt(mapped.pull) / self.mapping.unit)[:, None] * basis
        stack = np.vstack([penalty.root, gram_root(gram) @ self.to_blocks @ basis, vague])
        return lapack.dtrtri(triangle(stack))[0]


def require_shapes_allowed(term: Term, family: Any, method: Method, is_robust: bool) -> None:
    """Refuse the estimators that are written for coefficients that enter linearly."""
    if is_robust:
        raise GAMError(
            f"{term.label} has a shape, which robust= cannot keep. For a response with outliers, "
            "use family='scat'."
        )
    if isinstance(method.name, KFold) or method.name in ("OCV", "NCV", "QNCV"):
        raise GAMError(
            f"{term.label} has a shape, and {method.label} cannot choose its smoothness. Use "
            "method='GCV.Cp' or 'REML'."
        )
    if admits_zeros(family):
        raise GAMError(
            f"{term.label} has a shape, which quasi(variance='mu^2') does not take. Use the Gamma "
            "family, or 'tw()' if the response has zeros."
        )


def with_shapes(linear: Problem, control: Control) -> ShapedProblem:
    """Restate a problem in logarithms, starting from its fit without the shapes."""
    positive, size = positive_columns(linear.terms), linear.to_blocks.shape[1]
    to_blocks, likelihood = linear.to_blocks @ np.eye(size), linear.loss.likelihood
    linear, pilot = _pilot(linear, control)
    coef, scale = linear.coordinates.basis @ pilot.coef, _rough_scale(linear, pilot)
    gram = linear.sums.gram
    if not likelihood.starts_near_fit:
        gram = likelihood.information(linear.loss.rows, to_blocks @ coef)
    root = gram_root(gram) @ to_blocks
    mapping = Exponentials(positive, _units(linear, coef, root / math.sqrt(scale)))
    coordinates = shaped_coordinates(linear, root, mapping)
    pull: Array = np.where(positive, _PULL * scale, 0.0)
    parts = likelihood.family, likelihood, to_blocks, mapping, pull
    mapped, rows = Mapped(*parts), linear.loss.rows
    if likelihood.is_quadratic:
        saturated = likelihood.saturated(rows, 0.0)
        mapped = MappedSquares(*parts, coef, mapped.unmapped(rows, coef), saturated)
    loss = replace(linear.loss, likelihood=mapped, basis=coordinates.basis)
    numbers = [block.parameter if block.is_estimated else None for block in linear.penalties]
    parameters = parameters_of(linear.penalties, coordinates, numbers)
    shared = {field.name: getattr(linear, field.name) for field in fields(linear)}
    shared |= {"loss": loss, "coordinates": coordinates, "to_blocks": to_blocks}
    shared["parameters"] = _bounded(parameters, linear, positive, scale)
    return ShapedProblem(**shared, first=_first_model(linear, loss, mapping, coef), mapping=mapping)


def _pilot(linear: Problem, control: Control) -> tuple[Problem, WorkingModel]:
    linear, start = linear.start(control)
    penalty = linear.parameters.penalty(linear.parameters.start)
    if linear.loss.likelihood.is_quadratic:
        return linear, start.solve(penalty).model
    rough = replace(control, pirls_tolerance=5.0, max_pirls_iterations=10)
    return linear, pirls(linear.loss, penalty, start, rough).origin


def _rough_scale(linear: Problem, pilot: WorkingModel) -> float:
    """Return about the scale, from a fit that is too flexible to leave signal in its residuals."""
    if known := linear.loss.family.known_scale:
        return float(known)
    x = np.maximum(linear.parameters.start + _ROUGHER, linear.parameters.lower)
    close = linear.loss.expected(pilot).solve(linear.parameters.penalty(x))
    scale = 2 * close.model.loss / max(linear.loss.nobs - close.system.trace, 1)
    return max(scale, 1e-12 * linear.sums.squares / linear.loss.nobs, 1e-100)


def _units(linear: Problem, coef: Array, root: Array) -> Array:
    """Return the typical size of each positive coefficient, which is at least its error."""
    unit = np.ones(len(coef))
    for group in amplitude_groups(linear):
        error = 1 / (np.linalg.norm(root[:, group].sum(axis=1)) or 1.0)
        unit[group] = max(np.abs(coef[group]).mean(), error)
    return unit


def _penalties_on(problem: Problem, columns: Mask) -> Mask:
    """Tell for each penalty whether it acts on any of some columns."""
    acts = [
        (columns[b.columns] & np.atleast_2d(b.root).any(axis=0)).any() for b in problem.penalties
    ]
    return np.array(acts, dtype=bool)


def _bounded(parameters: Parameters, linear: Problem, positive: Mask, scale: float) -> Parameters:
    """Start the logarithms near a straight line, and keep them from scattering without limit."""
    is_log = _penalties_on(linear, positive)
    sizes = np.array(
        [np.sum(np.atleast_2d(b.root) ** 2, axis=0).max() / 2 for b in linear.penalties]
    )
    least = np.where(is_log, np.log(_LEAST_PENALTY * scale / sizes), -np.inf)
    least = np.where(parameters.links > 0, least[:, None], -np.inf).max(axis=0, initial=-np.inf)
    lower = np.where(least > -np.inf, least, parameters.lower)
    start = np.where(
        least > -np.inf, least + math.log(_FIRST_PENALTY / _LEAST_PENALTY), linear.parameters.start
    )
    upper = np.maximum(parameters.upper, lower + 30)
    parameters = replace(parameters, start=np.clip(start, lower, upper), lower=lower, upper=upper)
    return parameters.at_least(linear.parameters.least)


def _first_model(linear: Problem, loss: Loss, mapping: Exponentials, coef: Array) -> WorkingModel:
    """Start at the pilot's coefficients made positive, or if need be nearer to a constant."""
    logs = np.log(np.maximum(coef / mapping.unit, _SMALLEST_START))
    for halvings in range(30):
        share = 0.5**halvings
        if halvings == 1:
            constant = linear.coordinates.basis @ constant_coef(linear)
        mixed = share * coef + (1 - share) * constant if halvings else coef
        target = np.where(mapping.positive, logs + math.log(share), mixed)
        if (model := loss.working_model(_in_basis(loss.basis, target))) is not None:
            return model
    raise FitError(
        f"No coefficients were found that have the shapes and whose means are all valid for the "
        f"{loss.family.name} family: they cross {loss.likelihood.edge}. Use a link that keeps them "
        "in range."
    )


def _in_basis(basis: Array, target: Array) -> Array:
    rows = np.abs(basis).max(axis=1)
    rows[rows == 0] = 1
    columns = np.abs(basis / rows[:, None]).max(axis=0)
    return np.linalg.lstsq(basis / rows[:, None] / columns, target / rows, rcond=None)[0] / columns
