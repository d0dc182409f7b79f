"""`gam`: from a formula and data to a fitted model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gamformula._core.keywords import FITTING, refusing_unknown
from gamformula._core.progress import Progress
from gamformula.errors import require_flags, warn
from gamformula.families import Family
from gamformula.families.base import BaseFamily
from gamformula.families.multi.base import MultiFamily
from gamformula.families.spelling import read_family
from gamformula.families.survival.cox import CoxPH
from gamformula.fit import stages
from gamformula.fit.arguments import (
    resolve_constraints,
)
from gamformula.fit.autocorrelation.process import resolve_rho
from gamformula.fit.control import Control
from gamformula.fit.method import KFold
from gamformula.fit.robust.equation import Huber
from gamformula.fit.survival import with_baseline
from gamformula.model.correlated import CorrelatedGAM
from gamformula.model.cox import CoxGAM
from gamformula.model.gam import GAM
from gamformula.model.refit import repeatable
from gamformula.report.notes import cautions


@repeatable
@refusing_unknown(FITTING)
def gam(
    formula: str | Sequence[str],
    data: Any,
    family: BaseFamily | type[BaseFamily] | str = "gaussian",
    *,
    weights: Any = None,
    offset: Any = None,
    method: str | KFold | None = None,
    sp: Any = None,
    min_sp: Any = None,
    gamma: float = 1.0,
    scale: float | None = None,
    select: bool = False,
    knots: Mapping[str, Any] | None = None,
    para_pen: Mapping[str, Any] | None = None,
    constraints: Any = None,
    robust: bool | Huber = False,
    rho: float | str = 0.0,
    ar_start: Any = None,
    nei: Any = None,
    na_action: str = "omit",
    drop_unused_levels: bool = True,
    context: Mapping[str, Any] | None = None,
    control: Control | Mapping[str, Any] | None = None,
    progress: bool | str = "auto",
) -> GAM:
    """Fit a generalized additive model.

    Parameters
    ----------
    formula : str or list of str
        The model in mgcv's syntax, such as ``"y ~ s(x, k=20) + te(u, v) + factor(g)"``. A
        family with several linear predictors takes a list, such as ``["y ~ s(x)", "~ s(z)"]``.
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
        ``"NCV"``, ``"QNCV"``, ``"REML"``, ``"fREML"``, ``"ML"`` or a `KFold`. The default is
        ``"GCV.Cp"``, but ``"REML"`` for ``rho="auto"``, a list of formulas, ``cox.ph``, and
        mgcv's extended families, such as ``nb()``.
    sp : float, sequence or dict, optional
        Smoothing parameters on mgcv's scale, in order or by name. A negative value or None
        is estimated.
    min_sp : float, sequence or dict, optional
        Lower bounds for the estimated smoothing parameters, in order or by name; 0 for none.
    gamma : float
        Multiplies the cost of a degree of freedom; above one, fits are smoother.
    scale : float, optional
        The scale parameter, where it is known. A negative value has it estimated even for the
        binomial and Poisson families.
    select : bool
        Also penalize each smooth's straight-line part, so that a term can shrink to zero.
    knots : dict, optional
        Knots by covariate, in the data's units.
    para_pen : dict, optional
        Penalties on parametric terms: ``{"X": [S1, S2]}``, with a smoothing parameter for each
        matrix. In place of the list, a dict may hold it as ``"S"``, with ``"sp"`` and ``"rank"``.
    constraints : DataFrame, optional
        F, with coefficient names as columns. The fit obeys ``F @ coef = 0``.
    robust : bool or Huber
        Bound the influence of outlying responses, on the coefficients and on the choice of
        smoothness. It needs a Gaussian, binomial, Poisson or Gamma family, and GCV or UBRE.
    rho : float or "auto"
        The correlation of each row's error with that of the row before it: AR(1) errors.
        ``"auto"`` estimates it.
    ar_start : str or array_like, optional
        True at the first row of each independent series: a column name, or one value per row.
    nei : list or dict, optional
        For NCV, the rows to leave out when each row is predicted: a list of arrays of positions,
        from 0. Or mgcv's ``a``, ``ma``, ``d`` and ``md``, from 1. By default, the row itself.
    na_action : {"omit", "exclude", "fail"}
        Whether rows with a missing value are dropped or refused. ``"exclude"`` drops them from
        the fit, and gives them NaN in fitted values, residuals and other per-row results.
    drop_unused_levels : bool
        With False, a categorical keeps the levels that no row has, so that they can be predicted.
    context : dict, optional
        Further constants and functions that the formula or a family string may name.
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
    require_flags(select=select, drop_unused_levels=drop_unused_levels)
    family, bar = read_family(family, context), Progress(progress)
    assert isinstance(family, Family | MultiFamily | CoxPH)
    errors = resolve_rho(rho, ar_start)
    method = "REML" if method is None and errors and errors.rho is None else method
    settings = stages.resolve_settings(family, method, gamma, scale, robust, control)
    parsed, spec, source = stages.read_data(
        formula,
        data,
        family,
        weights=weights,
        offset=offset,
        na_action=na_action,
        context=context,
        drop_unused_levels=drop_unused_levels,
    )
    settings = settings.for_response(parsed, source).for_rows(data, source, errors, ar_start, nei)
    layout = stages.learn_layout(parsed, spec, source, settings, knots)
    layout = stages.by_levels(layout, settings, constraints is not None or para_pen is not None)
    with stages.open_rows(parsed, source, layout, settings, bar) as rows:
        first = stages.first_pass(rows, layout, settings.family)
        design = stages.constrain(
            rows, first, select=bool(select), para_pen=para_pen, sp=sp, min_sp=min_sp
        )
        held = resolve_constraints(constraints, design.names)
        fit = stages.fit_rows(rows, first, design, held, parsed.intercept, settings, bar.report)
    if is_cox := isinstance(family, CoxPH):
        fit = with_baseline(fit, parsed, design, source.frame)
    for message, category in cautions(design, fit):
        warn(message, category)
    kind: type[GAM] = CoxGAM if is_cox else CorrelatedGAM if errors else GAM
    return kind(parsed, spec, design, source.n_dropped, source, held, settings, fit)
