"""The stages of a fit, in the order in which `gam` calls them. Each returns a value."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula._core.memory import require_memory
from gamformula._core.progress import Progress
from gamformula._core.threads import block_threads
from gamformula.design.blocks import Block
from gamformula.design.constrain import learn_design
from gamformula.design.grouped import GroupedLayout, grouped
from gamformula.design.layout import Extent, Layout, arranged
from gamformula.design.nesting import nested_parts
from gamformula.design.size import require_room
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.design.terms import Design
from gamformula.errors import FormulaError, GAMError
from gamformula.families import Family
from gamformula.families.multi.base import MultiFamily
from gamformula.families.survival.cox import CoxPH
from gamformula.fit.arguments import (
    require_workable_units,
    resolve_control,
    resolve_knots,
    with_given_sp,
)
from gamformula.fit.autocorrelation.estimate import CorrelatedProblem
from gamformula.fit.autocorrelation.process import AR1, learn_process, require_suitable
from gamformula.fit.control import Control
from gamformula.fit.estimate import estimate
from gamformula.fit.initial import InitialSums, with_initial_parameters
from gamformula.fit.likelihoods.base import Likelihood
from gamformula.fit.likelihoods.cox import PartialLikelihood
from gamformula.fit.likelihoods.deviance import Deviance
from gamformula.fit.likelihoods.predictors import SeveralPredictors
from gamformula.fit.method import Method, resolve_method
from gamformula.fit.neighbourhoods import resolve_nei
from gamformula.fit.penalty_arguments import with_min_sp, with_para_pen
from gamformula.fit.problem import FirstPass, Problem, penalized_problem
from gamformula.fit.result import Fit
from gamformula.fit.robust.equation import Huber, resolve_robust
from gamformula.fit.robust.estimate import (
    RobustFit,
    estimate_robustly,
    require_robust_method,
    robust_score,
)
from gamformula.fit.shapes.problem import require_shapes_allowed, with_shapes
from gamformula.fit.survival import survival_source
from gamformula.formula import Formula
from gamformula.formula.hazards import refuse_surv
from gamformula.formula.mixed import Correlation
from gamformula.frame import FrameSpec
from gamformula.sources import BlockMaker, Source, training_source
from gamformula.sources.rows import Rows, add

# A linear model reads its rows twice, so holding many of them would cost more than it saves.
_LINEAR_CACHE_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class Settings:
    """The choices of a fit that are not in its formula or design."""

    family: Family | MultiFamily | CoxPH
    method: Method
    control: Control
    robust: Huber | None = None
    process: AR1 | None = None  # of the errors, unless they are independent

    def for_response(self, formula: Formula, source: Source) -> Settings:
        """Let the family check the response, and learn its categories."""
        response = source.frame.response
        assert response is not None
        family = self.family.for_response(response, len(formula.predictors), formula.response)
        return replace(self, family=family)

    def for_rows(
        self, data: Any, source: Source, errors: Correlation | None, ar_start: Any, nei: Any
    ) -> Settings:
        """Learn which rows depend on each other: their series, or their neighbourhoods."""
        if errors is not None:
            require_suitable(errors, self.family, self.method, self.robust is not None)
        process = learn_process(errors, ar_start, data, source) if errors else None
        neighbourhoods = resolve_nei(nei, self.method.label, source)
        return replace(
            self, method=replace(self.method, neighbourhoods=neighbourhoods), process=process
        )

    def without_rows(self) -> Settings:
        """Forget what `for_rows` learned of single rows."""
        process = self.process and replace(self.process, series=self.process.series.without_rows())
        return replace(self, method=replace(self.method, neighbourhoods=None), process=process)


def resolve_settings(
    family: Family | MultiFamily | CoxPH,
    method: Any,
    gamma: float,
    scale: Any,
    robust: Any,
    control: Any,
) -> Settings:
    """Check the arguments against each other, before any data are read."""
    criterion = resolve_method(method, family, gamma, scale)
    if huber := resolve_robust(robust, family, criterion.scale):
        require_robust_method(criterion)
    return Settings(family, criterion, resolve_control(control), huber)


def read_data(
    formula: str | Sequence[str], data: Any, family: Family | MultiFamily | CoxPH, **options: Any
) -> tuple[Formula, FrameSpec, Source]:
    """Parse the formula and learn its variables; `options` are those of `training_source`."""
    if isinstance(family, MultiFamily) and options["offset"] is not None:
        raise GAMError(
            f"offset= does not say which linear predictor of the {family.name} family it is for. "
            "Write offset(...) in that predictor's formula."
        )
    if isinstance(family, CoxPH):
        return survival_source(formula, data, **options)
    parsed, spec, source = training_source(formula, data, **options)
    refuse_surv(parsed, spec.functions, family.name)
    require_workable_units(source.frame, family, parsed.response)
    return parsed, spec, source


def learn_layout(
    formula: Formula, spec: FrameSpec, source: Source, settings: Settings, knots: Any
) -> Layout:
    """Learn the contrasts and the bases: every term's columns, before any constraint."""
    family, limit = settings.family, settings.control.max_bytes
    require_room(formula.smooths, source.frame.columns, family.is_linear, limit)
    smooths = source.learn_smooths(formula.smooths, resolve_knots(knots, spec))
    constants = family.constant_names if isinstance(family, MultiFamily) else ()
    layout = arranged(formula, spec.variables, smooths, constants)
    if not layout.width:
        raise FormulaError("The formula has no term to estimate, not even an intercept.")
    return layout


def by_levels(layout: Layout, settings: Settings, is_constrained: bool) -> Layout:
    """Group the columns by the levels of a factor, if they are many and the estimator allows it.

    Constraints, `para_pen` and a likelihood that is no sum over rows tie the levels together.
    Shapes, robust fits and cross-validation are written for full matrices.
    """
    method = settings.method
    is_tied = is_constrained or isinstance(settings.family, CoxPH)
    is_tied |= any(isinstance(p, SmoothColumns) and p.basis.has_shape for p in layout.parts)
    is_plain = method.is_likelihood or method.name in ("GCV", "UBRE", "GACV")
    best = grouped(layout) if is_plain and not is_tied and not settings.robust else layout
    if settings.process and isinstance(best, GroupedLayout):  # a series ties the levels it crosses
        return best if best.factor in settings.process.factors else layout
    return best


@contextmanager
def open_rows(
    formula: Formula, source: Source, layout: Layout, settings: Settings, progress: Progress
) -> Iterator[Rows]:
    """Yield the blocks of rows, and hold the threads and the progress bar while they are used."""
    family, control = settings.family, settings.control
    smooths = [part for part in layout.parts if isinstance(part, SmoothColumns)]
    n_penalties = sum(len(part.basis.penalties) for part in smooths)
    require_memory(layout.width, layout.gram_size, n_penalties, family.is_linear, control.max_bytes)
    cache = control.cache_bytes
    if settings.process:
        source = settings.process.series.arranged(source)
    elif family.is_linear and not settings.robust and not settings.method.leaves_rows_out:
        cache = min(cache, _LINEAR_CACHE_BYTES)
    # A trial step may overflow; the fitter tests what comes back.
    with (
        block_threads(layout.shared.width, control.threads) as threads,
        progress,
        np.errstate(all="ignore"),
    ):
        # Dask's tasks hold BLAS to one thread, so even a wide model needs all the workers.
        workers = threads if source.in_memory else control.threads
        yield source.rows(
            BlockMaker(layout, family, formula.response), cache, workers, progress.tick
        )


def first_pass(rows: Rows, layout: Layout, family: Family | MultiFamily | CoxPH) -> FirstPass:
    """Sum the first working linear model, and measure each smooth for its constraint."""
    likelihood = likelihood_of(family, rows, layout)
    fields, extents = rows.reduce(partial(_first_sums, layout, likelihood), _merged)
    sums = InitialSums(*fields)
    sums.require_usable()
    return FirstPass(layout, likelihood, sums, extents)


def likelihood_of(
    family: Family | MultiFamily | CoxPH, rows: Rows, layout: Layout
) -> Likelihood[Any]:
    """Return a family's kind of likelihood, at starting values that suit the rows."""
    if isinstance(family, MultiFamily):
        return SeveralPredictors.of(rows, family, layout.groups)
    if isinstance(family, CoxPH):
        return PartialLikelihood(family)
    return Deviance(with_initial_parameters(rows, family))


def constrain(
    rows: Rows, first: FirstPass, *, select: bool, sp: Any, para_pen: Any = None, min_sp: Any = None
) -> Design:
    """Centre the smooths, scale their penalties, add the user's own, and fix or bound any sp."""
    layout = first.layout
    gram = rows.reduce(unweighted_gram) if nested_parts(layout) else first.sums.gram
    design = with_para_pen(learn_design(layout, first.extents, gram, select=select), para_pen)
    return with_min_sp(with_given_sp(design, sp), min_sp)


def fit_rows(
    rows: Rows,
    first: FirstPass,
    design: Design,
    constraints: Array | None,
    intercept: bool,
    settings: Settings,
    report: Callable[[float], None],
) -> Fit:
    """Fit the design to the rows. Correlated ones are made independent first."""

    def fit(rows: Rows, first: FirstPass) -> Fit:
        problem = penalized_problem(rows, first, design, constraints, intercept)
        return fit_problem(problem, settings, report)

    if settings.process is None:
        return fit(rows, first)
    problem = CorrelatedProblem.of(rows, first, design, intercept, settings.process, fit)
    return problem.estimate(settings.control.max_pirls_iterations)


def fit_problem(problem: Problem, settings: Settings, report: Callable[[float], None]) -> Fit:
    """Estimate the smoothing parameters and the coefficients."""
    problem.require_enough_rows(settings.method)
    if shaped := [term for term in problem.terms if term.has_shape]:
        require_shapes_allowed(shaped[0], settings.family, settings.method, bool(settings.robust))
        problem = with_shapes(problem, settings.control)
    if settings.robust:
        return estimate_robustly(
            settings.robust, problem, settings.method, settings.control, report
        )
    return estimate(problem, settings.method, settings.control, report)


def score_at(
    sp: Any,
    formula: Formula,
    source: Source,
    design: Design,
    constraints: Array | None,
    settings: Settings,
    fit: Fit,
) -> float:
    """Return the criterion of a fitted model at other smoothing parameters."""
    design, progress = with_given_sp(design.with_fixed({}), sp), Progress(False)
    has_para_pen = any(term.blocks for term in design.terms if not term.smooth)
    layout = by_levels(design.layout, settings, constraints is not None or has_para_pen)
    with open_rows(formula, source, layout, settings, progress) as rows:
        first = first_pass(rows, layout, settings.family)
        posed = rows, first, design, constraints, formula.intercept
        if isinstance(fit, RobustFit):
            problem = penalized_problem(*posed)
            return robust_score(fit, problem, settings.method, settings.control)
        return fit_rows(*posed, settings, progress.report).score


def unweighted_gram(block: Block) -> Array:
    """Return X'X over a block's rows of positive weight."""
    return block.matrix.gram((block.weights > 0).astype(float))


def _first_sums(
    layout: Layout, likelihood: Likelihood[Any], block: Block
) -> tuple[Any, dict[int, Extent]]:
    return likelihood.initial_sums(block), layout.extents(block)


def _merged(left: Any, right: Any) -> Any:
    return add(left[0], right[0]), {call: left[1][call].merged(right[1][call]) for call in left[1]}
