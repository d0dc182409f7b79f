"""`gamm`: `gam` with random effects and correlated errors in nlme's spelling."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gamformula._core.keywords import FITTING, refusing_unknown
from gamformula.api.ordinary import gam
from gamformula.errors import FormulaError, GAMError, require_choice
from gamformula.families import Family
from gamformula.families.spelling import read_family
from gamformula.formula.mixed import parse_correlation, parse_random
from gamformula.formula.random_effects import random_terms
from gamformula.model.gam import GAM
from gamformula.model.mixed import GAMM
from gamformula.model.refit import repeatable

_ADVICE = dict.fromkeys(("niterPQL", "verbosePQL"), "Use control= and progress=.")
_gam = refusing_unknown(FITTING | _ADVICE, "gamm")(inspect.unwrap(gam))


@repeatable
@refusing_unknown()
def gamm(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    random: str | Mapping[str, str] | None = None,
    correlation: str | None = None,
    method: str = "ML",
    **options: Any,
) -> GAMM:
    """Fit a generalized additive mixed model, as mgcv's ``gamm`` does.

    Parameters
    ----------
    formula, data, family
        As for `gam`, with one linear predictor.
    random : str or dict, optional
        Random intercepts and independent slopes: ``"list(id=~1)"``, ``"list(id=pdDiag(~x))"`` or
        ``{"id": "~1"}``. Each group is nested in those before it, as in ``"~1|school/pupil"``.
    correlation : str, optional
        ``"corAR1(form=~time|id)"``, or ``corCAR1`` for times that are not whole numbers. Rows may
        be in any order, and a gap in time weakens their correlation. No series crosses a group of
        `random`. ``corAR1(0.5, fixed=TRUE)`` holds the correlation.
    method : {"ML", "REML"}
        How the variances, the smoothing parameters and the correlation are estimated.
    **options
        Any other argument of `gam`.

    Returns
    -------
    GAMM
        The fitted model. Its predictions leave the `random` effects out.

    Examples
    --------
    >>> from gamformula import gamm, load_dataset
    >>> series = load_dataset("series")
    >>> model = gamm("y ~ s(t) + s(x)", series, random="~1|id", correlation="corAR1(form=~t|id)")
    >>> round(model.rho, 3)
    0.672
    """
    require_choice("method", method, ("ML", "REML"))
    for key in options.keys() & {"rho", "ar_start"}:
        raise GAMError(f"gamm() has no argument {key}=. Use correlation='corAR1(form=~1|id)'.")
    family, context = read_family(family, options.get("context")), options.get("context") or {}
    if not isinstance(family, Family) or not isinstance(formula, str):
        raise GAMError(
            "gamm() takes one formula, as a string. For a family with several predictors, or "
            "cox.ph, use gam() and write random effects in the formula, as (1 | id)."
        )
    effects = parse_random(random)
    if correlation is not None:
        options["rho"] = parse_correlation(correlation, effects.groups, context)
    text = formula + "".join(f"\n + ({bar.label})" for bar in effects.bars)
    whole = _gam(text, data, family, method=method, **options)
    labels = [term.label for bar in effects.bars for term in random_terms(bar)]
    _require_last(labels, whole)
    fit = whole._fit  # nlme's scale is the one that its criterion chose
    fit = replace(fit, statistics=replace(fit.statistics, scale=fit.statistics.criterion_scale))
    return GAMM.of(replace(whole, _fit=fit), formula, len(labels))


def _require_last(labels: list[str], model: GAM) -> None:
    """A random effect that is asked for twice would be one term, or two that share a variance."""
    last = [term.label for term in model.terms][len(model.terms) - len(labels) :]
    for label in (label for label, found in zip(labels, last, strict=False) if label != found):
        raise FormulaError(f"The random effect {label} is given twice. Keep one of them.")
    if len(labels) == len(model.terms):
        raise FormulaError("The formula has no term besides the random effects. Keep an intercept.")
