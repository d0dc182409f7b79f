"""`backfit`: an additive model by backfitting and local scoring."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gamformula._core.keywords import refusing_unknown
from gamformula._core.progress import Progress
from gamformula._core.threads import block_threads
from gamformula.backfitting.arguments import (
    KEYWORD_HINTS,
    backfit_control,
    fixed_family,
    require_in_memory,
)
from gamformula.backfitting.estimate import estimate
from gamformula.backfitting.problem import BackfitSettings, backfit_problem
from gamformula.backfitting.recipes import learn_recipes
from gamformula.backfitting.terms import terms_of
from gamformula.design.parametric import learn_parametric
from gamformula.design.terms import Design
from gamformula.errors import GAMError, require_choice, require_whole, warn
from gamformula.families import Family
from gamformula.fit import stages
from gamformula.fit.control import Control
from gamformula.fit.method import resolve_method
from gamformula.fit.robust.equation import Huber, resolve_robust
from gamformula.model.backfitted import Backfitted
from gamformula.model.refit import repeatable
from gamformula.report.notes import backfit_cautions


@repeatable
@refusing_unknown(KEYWORD_HINTS)
def backfit(
    formula: str,
    data: Any,
    family: Family | type[Family] | str = "gaussian",
    *,
    weights: Any = None,
    offset: Any = None,
    robust: bool | Huber = False,
    smoothers: Mapping[str, Callable[..., Any]] | None = None,
    sp: Any = None,
    gamma: float = 1.0,
    scale: float | None = None,
    bands: str = "auto",
    n_bootstrap: int = 200,
    seed: int = 0,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
    control: Control | Mapping[str, Any] | None = None,
    progress: bool | str = "auto",
) -> Backfitted:
    """Fit an additive model by backfitting and local scoring (Hastie and Tibshirani 1990).

    Parameters
    ----------
    formula : str
        The model. ``s(x, df=, sp=)`` is a cubic smoothing spline with a knot at every distinct
        value, and ``lo(x, span=0.5, degree=1)`` is local regression in one or two covariates.
        `df` is the smoother's trace less one; without it or `sp`, GCV chooses.
    data : DataFrame or dict
        A pandas, Polars or Arrow frame, or a dict of arrays. It is never modified.
    family : Family, Family class or str
        As for `gam`, except that a family's own parameters must be given.
    weights, offset : str or array_like, optional
        As for `gam`.
    robust : bool or Huber
        Bound the influence of outlying responses.
    smoothers : dict, optional
        Smoothers of your own, by term: ``{"s(x)": smoother}``. ``smoother(x, y, weights)`` must
        return a function of new `x`, the same one whenever it is given the same data. `x` is a
        vector, or for a term of several covariates a matrix with a column for each.
    sp : float, sequence or dict, optional
        The splines' smoothing parameters, in order or by term. The fit minimizes the deviance
        plus `sp` times the integral of f''^2, with the covariate rescaled to [0, 1]. A negative
        value or None is estimated.
    gamma : float
        Multiplies the cost of a degree of freedom in GCV; above one, fits are smoother.
    scale : float, optional
        The scale parameter, where it is known. A negative value has it estimated even for the
        binomial and Poisson families.
    bands : {"auto", "linear", "bootstrap"}
        Where standard errors come from. ``"auto"`` takes the linear smoother unless a smoother
        is your own or the terms have very many degrees of freedom.
    n_bootstrap, seed : int
        The number of refits and the seed of a bootstrap.
    na_action, context, progress
        As for `gam`.
    control : Control or dict, optional
        ``max_iterations`` limits the sweeps of one backfit, and ``max_pirls_iterations`` the
        rounds of local scoring. These stop when the mean squared change of the fit is below
        ``pirls_tolerance`` times the scale.

    Returns
    -------
    Backfitted
        The fitted model.

    Examples
    --------
    >>> from gamformula import backfit, load_dataset
    >>> model = backfit("O3 ~ s(temp, df=4) + s(ibh, df=4) + humidity", load_dataset("ozone"))
    >>> round(model.edf, 3)
    10.0
    """
    require_in_memory(data)
    if isinstance(formula, list | tuple) and len(formula) > 1:
        raise GAMError("backfit() takes one formula. For a list of them, use gam().")
    family, control = fixed_family(family, context), backfit_control(control)
    method, bar = resolve_method("GCV", family, gamma, scale), Progress(progress)
    huber = resolve_robust(robust, family, method.scale)
    require_choice("bands", bands, ("auto", "linear", "bootstrap"))
    n_bootstrap = require_whole("n_bootstrap", n_bootstrap, 2, 100_000)
    seed = require_whole("seed", seed, 0)
    parsed, spec, source = stages.read_data(
        formula, data, family, weights=weights, offset=offset, na_action=na_action, context=context
    )
    recipes = learn_recipes(parsed.smooths, smoothers, sp)
    for recipe in recipes:
        if bands == "linear" and recipe.custom is not None:
            raise GAMError(
                f"bands='linear' cannot be used: the smoother of {recipe.label} is your own, and "
                "its matrix is not known. Use bands='bootstrap'."
            )
    parametric = learn_parametric(parsed, spec.variables)
    settings = BackfitSettings(family, recipes, method.scale, huber.c if huber else None)
    # A trial step may overflow; local scoring tests what comes back.
    with block_threads(sum(len(part.names) for part in parametric)), bar, np.errstate(all="ignore"):
        problem = backfit_problem(source.frame, parsed.response, parametric, settings)
        fit, bases = estimate(problem, method.gamma, control, bar.report)
    linear = bands == "linear" or (bands == "auto" and fit.has_linear_bands)
    draws = None if linear else n_bootstrap
    design = Design(terms_of(parametric, recipes, bases), sp_names=())
    model = Backfitted(parsed, spec, design, source.n_dropped, source, settings, fit, draws, seed)
    for message, category in backfit_cautions(design, fit, recipes):
        warn(message, category)
    return model
