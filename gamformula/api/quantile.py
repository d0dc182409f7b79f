"""`qgam`: from a formula and data to one or several fitted quantiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gamformula._core.arrays import Array
from gamformula._core.keywords import FITTING, refusing_unknown
from gamformula._core.progress import Progress
from gamformula.design.layout import Layout
from gamformula.design.terms import Design
from gamformula.errors import require_flags, warn
from gamformula.families.extended.log_f import ExtendedLogF
from gamformula.fit import stages
from gamformula.fit.arguments import resolve_constraints
from gamformula.fit.control import Control
from gamformula.fit.problem import Problem, penalized_problem
from gamformula.fit.result import Fit
from gamformula.formula import Formula
from gamformula.frame import FrameSpec
from gamformula.model.quantile_set import QuantileSet
from gamformula.model.refit import repeatable
from gamformula.quantiles.arguments import (
    KEYWORD_HINTS,
    location_and_scale,
    location_knots,
    resolve_quantiles,
)
from gamformula.quantiles.bandwidth import narrowed
from gamformula.quantiles.calibration import calibrated
from gamformula.quantiles.pilot import Pilot, fit_pilot
from gamformula.sources import Source
from gamformula.sources.rows import Rows


@repeatable
@refusing_unknown(FITTING | KEYWORD_HINTS)
def qgam(
    formula: str | Sequence[str],
    data: Any,
    qu: float | Sequence[float] = 0.5,
    *,
    weights: Any = None,
    offset: Any = None,
    sp: Any = None,
    min_sp: Any = None,
    gamma: float = 1.0,
    select: bool = False,
    knots: Mapping[str, Any] | None = None,
    para_pen: Mapping[str, Any] | None = None,
    constraints: Any = None,
    na_action: str = "omit",
    drop_unused_levels: bool = True,
    context: Mapping[str, Any] | None = None,
    control: Control | Mapping[str, Any] | None = None,
    progress: bool | str = "auto",
) -> Any:
    """Fit an additive model of a quantile of the response (Fasiolo et al. 2021).

    No distribution is assumed. The fit minimizes a smoothed pinball loss, REML chooses the
    smoothness, and the learning rate is calibrated so that confidence bands have their coverage.

    Parameters
    ----------
    formula : str or list of two str
        The quantile's terms, as for `gam`. A second formula, such as ``"~ s(x)"``, says how the
        spread of the response varies, so that the smoothness and the bands can follow it.
    data : DataFrame or dict
        As for `gam`.
    qu : float or sequence of float
        The probability of each quantile, between 0 and 1.
    weights : str or array_like, optional
        What each row's loss is multiplied by. Only their ratios matter.
    offset, sp, min_sp, gamma, select, knots, para_pen, constraints
        As for `gam`. They apply to every quantile.
    na_action, drop_unused_levels, context, control, progress
        As for `gam`.

    Returns
    -------
    QuantileGAM or QuantileSet
        One model for a number. For a sequence, a set whose predictions never cross.

    Examples
    --------
    >>> from gamformula import load_dataset, qgam
    >>> model = qgam("accel ~ s(times, k=20)", load_dataset("mcycle"), qu=[0.2, 0.5, 0.8])
    >>> list(model.predict({"times": [20, 30]}).columns)
    [0.2, 0.5, 0.8]
    """
    require_flags(select=select, drop_unused_levels=drop_unused_levels)
    levels, is_several = resolve_quantiles(qu)
    settings = stages.resolve_settings(ExtendedLogF(levels[0]), "REML", gamma, None, False, control)
    parsed, spec, source = stages.read_data(
        formula,
        data,
        settings.family,
        weights=weights,
        offset=offset,
        na_action=na_action,
        context=context,
        drop_unused_levels=drop_unused_levels,
        rewrite=location_and_scale,
    )
    location, scale = parsed.members or (parsed, None)
    layout = stages.learn_layout(
        location, spec, source, settings, location_knots(parsed, spec, knots)
    )
    penalties = {"select": bool(select), "para_pen": para_pen}
    fitter = _Fitter(location, spec, layout, settings, knots, penalties, progress)
    pilot = fit_pilot(parsed, source, fitter.gaussian)
    design, held, fits = fitter.quantiles(pilot, levels, sp, min_sp, constraints)
    doubts = tuple(tuple(pilot.doubts(q, fit)) for q, fit in zip(levels, fits, strict=True))
    shared = location, spec, design, source.n_dropped, pilot.source, held, settings
    result = QuantileSet(*shared, fits, scale.text if scale else None, doubts)
    for message, category in dict.fromkeys(c for q in levels for c in result[q]._cautions()):
        warn(message, category)
    return result if is_several else result[levels[0]]


@dataclass(frozen=True, eq=False)
class _Fitter:
    """The stages of `gam`, for the pilot and for the quantiles, which share one `layout`."""

    location: Formula
    spec: FrameSpec
    layout: Layout
    settings: stages.Settings
    knots: Any
    penalties: Mapping[str, Any]  # select= and para_pen=
    progress: bool | str

    def gaussian(self, formula: Formula, source: Source, family: Any) -> tuple[Design, Fit, Rows]:
        """Fit the mean, or the mean and the standard deviation."""
        gamma, control = self.settings.method.gamma, self.settings.control
        settings = stages.resolve_settings(family, "REML", gamma, None, False, control)
        layout, bar = self.layout, Progress(self.progress)
        if formula.members:
            layout = stages.learn_layout(formula, self.spec, source, settings, self.knots)
        with stages.open_rows(formula, source, layout, settings, bar) as rows:
            first = stages.first_pass(rows, layout, family)
            design = stages.constrain(rows, first, sp=None, min_sp=None, **self.penalties)
            problem = penalized_problem(rows, first, design, None, formula.intercept)
            return design, stages.fit_problem(problem, settings, bar.report), rows

    def quantiles(
        self, pilot: Pilot, levels: Sequence[float], sp: Any, min_sp: Any, constraints: Any
    ) -> tuple[Design, Array | None, tuple[Fit, ...]]:
        """Fit each quantile to the same blocks of rows, with the same terms and constraints."""
        layout, bar, fits = self.layout, Progress(self.progress), []
        losses = [pilot.residuals.loss_for(level) for level in levels]
        with stages.open_rows(self.location, pilot.source, layout, self.settings, bar) as rows:
            firsts = [stages.first_pass(rows, layout, loss) for loss in losses]
            design = stages.constrain(rows, firsts[0], sp=sp, min_sp=min_sp, **self.penalties)
            held = resolve_constraints(constraints, design.names)
            for loss, first in zip(losses, firsts, strict=True):
                problem = penalized_problem(rows, first, design, held, self.location.intercept)
                fit_at = partial(self._fit_at, problem, bar)
                if pilot.is_exact:  # there are no residuals to tune the loss to
                    fits.append(fit_at(loss))
                else:
                    fits.append(calibrated(fit_at, narrowed(fit_at, loss, problem), problem))
        return design, held, tuple(fits)

    def _fit_at(self, problem: Problem, bar: Progress, loss: ExtendedLogF) -> Fit:
        problem = replace(problem, loss=problem.loss.with_family(loss))
        return stages.fit_problem(problem, self.settings, bar.report)
