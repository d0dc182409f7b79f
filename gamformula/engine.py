"""The passes that take a source of rows and a layout of columns to a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula._core.memory import require_memory
from gamformula._core.progress import Progress
from gamformula._core.threads import block_threads
from gamformula.design.blocks import Block
from gamformula.design.layout import Extent, Layout
from gamformula.design.nesting import is_nested
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.design.terms import Design
from gamformula.families import Family
from gamformula.fit.control import Control
from gamformula.fit.estimate import Problem, estimate, pose
from gamformula.fit.method import Method
from gamformula.fit.result import Fit
from gamformula.fit.robust.equation import Huber
from gamformula.fit.robust.estimate import estimate_robustly
from gamformula.fit.rows import add
from gamformula.fit.survey import Survey, survey_sums, with_initial_parameters
from gamformula.formula import Formula
from gamformula.sources import BlockMaker, Source

# A linear model reads its rows twice, so holding many of them would cost more than it saves.
_LINEAR_CACHE_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class Settings:
    """The choices of a fit that are not in its formula or design."""

    family: Family
    method: Method
    control: Control
    robust: Huber | None = None


# Given the smooths' extents and the layout's X'X, returns the design and any further constraints.
Constrain = Callable[[dict[int, Extent], Array], tuple[Design, Array | None]]
Estimator = Callable[[Problem, Method, Control, Callable[[float], None]], Fit]


def run(
    formula: Formula,
    source: Source,
    layout: Layout,
    constrain: Constrain,
    settings: Settings,
    progress: Progress,
    estimator: Estimator | None = None,
) -> tuple[Design, Array | None, Fit]:
    """Survey the rows, settle the design, and estimate the model, by default as `settings` say."""
    family, control = settings.family, settings.control
    smooths = [part for part in layout.parts if isinstance(part, SmoothColumns)]
    n_penalties = sum(len(part.basis.penalties) for part in smooths)
    require_memory(layout.width, n_penalties, family.is_linear, control.max_bytes)
    cache = control.cache_bytes
    if family.is_linear and not settings.robust:
        cache = min(cache, _LINEAR_CACHE_BYTES)
    if estimator is None:
        estimator = partial(estimate_robustly, settings.robust) if settings.robust else estimate
    # A trial step may overflow; the fitter tests what comes back.
    with (
        block_threads(layout.width, control.threads) as threads,
        progress,
        np.errstate(all="ignore"),
    ):
        maker = BlockMaker(layout, family, formula.response)
        rows = source.rows(maker, cache, threads, progress.tick)
        family = with_initial_parameters(rows, family)
        sums, extents = rows.reduce(partial(_survey, layout, family), _merge_surveys)
        survey = Survey(*sums)
        survey.require_usable()
        gram = rows.reduce(_unweighted_gram) if is_nested(layout) else survey.gram
        design, constraints = constrain(extents, gram)
        problem = pose(
            rows,
            family,
            survey,
            to_blocks=design.to_blocks(),
            n_dense=layout.n_dense,
            penalties=design.penalties,
            constraints=constraints,
            intercept=formula.intercept,
        )
        return design, constraints, estimator(problem, settings.method, control, progress.report)


def _survey(layout: Layout, family: Family, block: Block) -> tuple[Any, dict[int, Extent]]:
    return survey_sums(family, block), layout.extents(block)


def _unweighted_gram(block: Block) -> Array:
    return block.matrix.gram((block.weights > 0).astype(float))


def _merge_surveys(left: Any, right: Any) -> Any:
    return add(left[0], right[0]), {call: left[1][call].merged(right[1][call]) for call in left[1]}
