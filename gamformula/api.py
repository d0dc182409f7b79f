"""`gam`: from a formula and data to a fitted model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gamformula._core.keywords import FITTING, refusing_unknown
from gamformula._core.progress import Progress
from gamformula.design.size import require_room
from gamformula.errors import require_flags, warn
from gamformula.families import Family, resolve_family
from gamformula.fit import stages
from gamformula.fit.arguments import (
    resolve_constraints,
    resolve_control,
)
from gamformula.fit.control import Control
from gamformula.fit.cross_validation import KFold
from gamformula.fit.method import resolve_method
from gamformula.fit.problem import penalized_problem
from gamformula.fit.robust.equation import Huber, resolve_robust
from gamformula.fit.robust.estimate import require_robust_method
from gamformula.model.gam import GAM
from gamformula.report.notes import cautions


@refusing_unknown(FITTING)
def gam(
    formula: str,
    data: Any,
    family: Family | type[Family] | str = "gaussian",
    *,
    weights: Any = None,
    offset: Any = None,
    method: str | KFold | None = None,
    sp: Any = None,
    gamma: float = 1.0,
    scale: float | None = None,
    select: bool = False,
    knots: Mapping[str, Any] | None = None,
    constraints: Any = None,
    robust: bool | Huber = False,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
    control: Control | Mapping[str, Any] | None = None,
    progress: bool | str = "auto",
) -> GAM:
    """Fit a generalized additive model.

    Parameters
    ----------
    formula : str
        The model in mgcv's syntax, such as ``"y ~ s(x, k=20) + te(u, v) + factor(g)"``.
    data : DataFrame or dict
        A pandas, Polars, Arrow or Dask frame, or a dict of arrays. It is never modified.
    family : Family, Family class or str
        The response's distribution and link, such as ``Gamma(link="log")`` or ``"nb()"``.
    weights : str or array_like, optional
        Prior (precision) weights: a column name, or one value per row.
    offset : str or array_like, optional
        A known part of the linear predictor: a column name, or one value per row.
    method : str or KFold, optional
        How smoothness is chosen: ``"GCV.Cp"``, ``"GCV"``, ``"UBRE"``, ``"GACV.Cp"``, ``"OCV"``,
        ``"REML"``, ``"ML"`` or a `KFold`. The default is ``"GCV.Cp"``, but ``"REML"`` for a
        family that estimates a parameter of its own.
    sp : float, sequence or dict, optional
        Smoothing parameters on mgcv's scale, in order or by name. A negative value or None
        is estimated.
    gamma : float
        Multiplies the cost of a degree of freedom; above one, fits are smoother.
    scale : float, optional
        The scale parameter, where it is known. A negative value has it estimated even for the
        binomial and Poisson families.
    select : bool
        Penalize each smooth's null space too, so that a term can be shrunk away.
    knots : dict, optional
        Knots by covariate, in the data's units.
    constraints : DataFrame, optional
        F, with coefficient names as columns. The fit obeys ``F @ coef = 0``.
    robust : bool or Huber
        Bound the influence of outlying responses, on the coefficients and on the choice of
        smoothness. It needs a Gaussian, binomial, Poisson or Gamma family, and GCV or UBRE.
    na_action : {"omit", "fail"}
        Whether rows with a missing value are dropped or refused.
    context : dict, optional
        Further constants and functions that the formula may name.
    control : Control or dict, optional
        Limits on iterations, memory and threads.
    progress : bool or "auto"
        Whether to show a progress bar. ``"auto"`` shows one in a terminal or notebook once the
        fit has taken two seconds.

    Returns
    -------
    GAM
        The fitted model.

    Examples
    --------
    >>> from gamformula import Gamma, gam, load_dataset
    >>> trees = load_dataset("trees")
    >>> model = gam("Volume ~ s(Girth) + s(Height)", data=trees, family=Gamma(link="log"))
    >>> round(model.edf, 3)
    4.422
    """
    require_flags(select=select)
    family, bar = resolve_family(family), Progress(progress)
    criterion = resolve_method(method, family, gamma, scale)
    if huber := resolve_robust(robust, family, criterion.scale):
        require_robust_method(criterion)
    settings = stages.Settings(family, criterion, resolve_control(control), huber)
    parsed, spec, source = stages.read_data(
        formula, data, family, weights=weights, offset=offset, na_action=na_action, context=context
    )
    require_room(parsed.smooths, source.frame.columns, family.is_linear, settings.control.max_bytes)
    layout = stages.learn_layout(parsed, spec, source, knots)
    with stages.open_rows(parsed, source, layout, settings, bar) as rows:
        first = stages.first_pass(rows, layout, family)
        design = stages.constrain(first, layout, select=bool(select), sp=sp)
        held = resolve_constraints(constraints, design.names)
        problem = penalized_problem(first.likelihood, first.sums, design, held, parsed.intercept)
        fit = stages.fit_problem(problem, settings, bar.report)
    for message, category in cautions(design, fit):
        warn(message, category)
    return GAM(parsed, spec, design, source.n_dropped, source, held, settings, fit)
