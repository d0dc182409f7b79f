"""A penalized regression in working coordinates, and a first estimate of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.linalg import compact, gram_root
from gamformula.algebra.products import congruence
from gamformula.design.grouped import GroupedLayout
from gamformula.design.layout import Extent, Layout
from gamformula.design.penalties import PenaltyBlock
from gamformula.design.terms import Design, Term
from gamformula.errors import DataError, FitError
from gamformula.fit.conditioning import well_conditioned
from gamformula.fit.control import Control
from gamformula.fit.coordinates import Coordinates, working_coordinates
from gamformula.fit.criteria import Laplace
from gamformula.fit.grouped.coordinates import grouped_change, grouped_coordinates
from gamformula.fit.initial import InitialSums
from gamformula.fit.likelihoods.base import Likelihood
from gamformula.fit.method import Method
from gamformula.fit.newton import Search
from gamformula.fit.parameters import Parameters, balanced, parameters_of
from gamformula.fit.penalty import TotalPenalty
from gamformula.fit.pirls import Loss, Solution, WorkingModel, descend, pirls
from gamformula.fit.result import Fit
from gamformula.fit.targets import meet_targets
from gamformula.sources.rows import Rows

_PILOT_TOLERANCE = 1.0


class FirstPass(NamedTuple):
    """What one pass over the rows tells about the model."""

    layout: Layout
    likelihood: Likelihood[Any]  # with starting values
    sums: InitialSums
    extents: dict[int, Extent]


class Estimates(NamedTuple):
    """A solution in the model's coefficients and in the blocks', with P P' = inv(X'WX + S)."""

    coef: Array
    block_coef: Array
    jacobian: Matrix  # of `coef` by the working coefficients
    gram: Matrix  # for the blocks' columns
    root: Matrix
    block_root: Matrix
    edf: float


@dataclass(frozen=True, eq=False)
class Problem:
    """A penalized regression in working coordinates, ready for any estimator.

    Here the model's coefficients are linear in the working ones. `fit/shapes` has the other case.
    """

    loss: Loss
    sums: InitialSums
    to_blocks: Matrix  # the blocks' coefficients are ``to_blocks @ coef``
    penalties: Sequence[PenaltyBlock]
    coordinates: Coordinates
    parameters: Parameters
    intercept: bool
    parametric: Indices  # the coefficients of the parametric terms
    terms: Sequence[Term]
    sizes: Array  # the length of each column before any cancellation by a constraint

    laplace: ClassVar[type[Laplace]] = Laplace

    @property
    def watched(self) -> Indices:
        """The working coefficients that run away if the likelihood has no maximum."""
        return self.coordinates.unpenalized

    def start(self, control: Control) -> tuple[Problem, WorkingModel]:
        """Return the problem ready for a search, and its first working model."""
        return starting_point(self, control)

    def estimates(self, loss: Loss, solution: Solution) -> Estimates:
        """Return the coefficients of a solution, and what their covariance is made of."""
        coef, gram, system = solution.model.coef, self.sums.gram, solution.system
        if not loss.family.is_linear:
            origin = solution.origin
            assert origin.block_gram is not None
            at = loss.basis @ origin.coef
            gram = loss.likelihood.posterior_information(loss.rows, at, origin.block_gram)
            if gram is not origin.block_gram or solution.failure:
                system = solution.penalty.factorize(congruence(gram, loss.basis))
        basis = self.coordinates.basis
        roots = basis @ system.p, loss.basis @ system.p
        return Estimates(basis @ coef, loss.basis @ coef, basis, gram, *roots, system.trace)

    def finished(self, fit: Fit, loss: Loss, solution: Solution) -> Fit:
        """Return the fit, with whatever this kind of problem has to add."""
        return fit

    def require_enough_rows(self, method: Method) -> None:
        """Refuse to estimate a scale from no residual degrees of freedom."""
        nobs, free = self.loss.nobs, self.coordinates.n_unpenalized
        if method.scale is None and nobs <= max(method.gamma, 1) * free:
            raise DataError(
                f"Too few rows: {nobs} cannot determine the scale as well as {free} unpenalized "
                "coefficients. Use more rows or fewer terms, or give scale=."
            )

    def meet_targets(self, search: Callable[[Parameters], Search]) -> Search:
        """Search over the free parameters, while the terms with df= are held to it."""
        return meet_targets(search, self.parameters, self.penalties, self.coordinates)

    def sp(self, penalty: TotalPenalty) -> Array:
        """Return each penalty's smoothing parameter; a fixed one exactly as it was given."""
        given = np.array([np.nan if each.fixed is None else each.fixed for each in self.penalties])
        return np.where(np.isnan(given), np.exp(penalty.log_sp), given)


def penalized_problem(
    rows: Rows,
    first: FirstPass,
    design: Design,
    constraints: Array | None,
    intercept: bool,
) -> Problem:
    """Find the working coordinates, and with them any aliases and the range of each sp."""
    find = _grouped if isinstance(first.layout, GroupedLayout) else _dense
    rows, sums, change, coordinates, diagonal, sizes = find(rows, first, design, constraints)
    basis, penalties = change @ coordinates.basis, design.penalties
    if not basis.shape[1]:
        raise FitError("The model has no coefficient left to estimate. Add a term to the formula.")
    basis = compact(basis) if type(basis) is np.ndarray else basis
    loss = Loss(rows, first.likelihood, basis, sums.nobs)
    numbers = [block.parameter if block.is_estimated else None for block in penalties]
    parameters = balanced(parameters_of(penalties, coordinates, numbers), penalties, diagonal)
    parametric = np.array(
        [t.start + i for t in design.terms if not t.smooth for i in range(t.size)]
    )
    return Problem(
        loss,
        sums,
        change,
        penalties,
        coordinates,
        parameters,
        intercept,
        parametric,
        design.terms,
        sizes,
    )


class _Found(NamedTuple):
    """Rows and sums on well-conditioned columns, and the coordinates that go with them."""

    rows: Rows
    sums: InitialSums
    to_blocks: Matrix
    coordinates: Coordinates
    gram_diagonal: Array  # in the model's coefficients
    sizes: Array


def _dense(rows: Rows, first: FirstPass, design: Design, constraints: Array | None) -> _Found:
    to_blocks = design.to_blocks()
    sizes = np.sqrt(first.sums.gram.diagonal()) @ np.abs(to_blocks)
    rows, sums = first.likelihood.informative(rows, first.sums)
    rows, sums, to_blocks = well_conditioned(rows, first.likelihood, sums, to_blocks, first.layout)
    change = compact(to_blocks)
    root, weight_sum = gram_root(sums.gram) @ change, sums.working_weight_sum
    coordinates = working_coordinates(root, sizes, weight_sum, design.penalties, constraints)
    return _Found(rows, sums, change, coordinates, np.einsum("ij,ij->j", root, root), sizes)


def _grouped(rows: Rows, first: FirstPass, design: Design, constraints: Array | None) -> _Found:
    assert isinstance(first.layout, GroupedLayout) and constraints is None
    change, likelihood = grouped_change(design, first.layout), first.likelihood
    sizes = np.sqrt(first.sums.gram.diagonal()) @ abs(change)
    rows, sums, corner = well_conditioned(rows, likelihood, first.sums, change.corner, first.layout)
    change, weight_sum = replace(change, corner=corner), sums.working_weight_sum
    coordinates = grouped_coordinates(sums.gram, change, sizes, weight_sum, design.penalties)
    return _Found(rows, sums, change, coordinates, congruence(sums.gram, change).diagonal(), sizes)


def starting_point(problem: Problem, control: Control) -> tuple[Problem, WorkingModel]:
    """Return the first working model, and the problem with smoothing parameters on its scale.

    A start at constant predictors takes the whole signal for noise. A rough fit shows how much
    more the rows tell about each term, and its smoothing parameter's range moves by as much.
    """
    loss, parameters, start = problem.loss, problem.parameters, first_working_model(problem)
    if loss.likelihood.starts_near_fit:
        return problem, start
    rough = replace(control, pirls_tolerance=_PILOT_TOLERANCE)
    start = pirls(loss, parameters.penalty(parameters.start), start, rough).origin
    grams = congruence(problem.sums.gram, loss.basis), loss.expected(start).gram
    before, after = (parameters.weight_of(gram) for gram in grams)
    gains = np.log(after / before, out=np.zeros(len(before)), where=before * after > 0)
    return replace(problem, parameters=parameters.shifted(gains)), start


def constant_coef(problem: Problem) -> Array:
    """Return working coefficients under which the predictors are about constant, and valid."""
    loss, sums, parameters = problem.loss, problem.sums, problem.parameters
    gradient = -(loss.likelihood.constant_cross(loss.rows, sums) @ loss.basis)
    model = WorkingModel(np.zeros(len(gradient)), 0.0, gradient, congruence(sums.gram, loss.basis))
    return model.solve(parameters.penalty(parameters.start)).model.coef


def first_working_model(problem: Problem) -> WorkingModel:
    """Return the working model at valid coefficients not far from the estimates."""
    loss, sums, parameters = problem.loss, problem.sums, problem.parameters
    zero, gram = np.zeros(loss.basis.shape[1]), congruence(sums.gram, loss.basis)
    model = WorkingModel(zero, 0.5 * sums.squares, -(sums.cross @ loss.basis), gram)
    if loss.family.is_linear:
        # A residual sum of squares found by subtraction loses digits when the fit is close.
        close = model.solve(parameters.penalty(parameters.start - 6)).model
        return model if close.loss > 1e-4 * model.loss else loss.working_model(close.coef) or model
    penalty = parameters.penalty(parameters.start)
    coef = model.solve(penalty).model.coef
    start = loss.working_model(coef)
    if start is None:
        start = descend(loss, penalty, constant_coef(problem), coef, np.inf)
    if start is None:
        raise FitError(
            f"No coefficients were found whose means are all valid for the {loss.family.name} "
            f"family: they cross {loss.likelihood.edge}. Use a link that keeps them in range."
        )
    return start
