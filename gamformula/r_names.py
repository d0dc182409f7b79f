"""R's names for the families and for information criteria, so that a line of R runs as it is."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.keywords import refusing_unknown
from gamformula.errors import GAMError
from gamformula.families.base import BaseFamily
from gamformula.families.spelling import family_builder
from gamformula.functions import compare, require_models
from gamformula.model.base import AdditiveModel


def _family(name: str) -> Callable[..., BaseFamily]:
    """Return a function that takes what R's does, and builds what the family's string would."""
    build = family_builder(name)

    def family(*arguments: Any, **named: Any) -> BaseFamily:
        return build(*map(_as_in_r, arguments), **{k: _as_in_r(v) for k, v in named.items()})

    family.__name__ = family.__qualname__ = name.replace(".", "_")
    family.__doc__ = f"Return R's family ``{name}``. It takes R's arguments, with _ for a dot."
    parameters = inspect.signature(build).parameters.values()
    family.__signature__ = inspect.Signature(list(parameters))  # type: ignore[attr-defined]
    family.builds_family = True  # type: ignore[attr-defined]
    return refusing_unknown()(family)


def _as_in_r(value: Any) -> Any:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return tuple(map(_as_in_r, value))
    is_number = isinstance(value, int | np.integer | np.floating) and not isinstance(value, bool)
    return float(value) if is_number else value


gaussian = _family("gaussian")
binomial = _family("binomial")
poisson = _family("poisson")
inverse_gaussian = _family("inverse.gaussian")
quasi = _family("quasi")
quasibinomial = _family("quasibinomial")
quasipoisson = _family("quasipoisson")
nb = _family("nb")
negbin = _family("negbin")
tw = _family("tw")
betar = _family("betar")
scat = _family("scat")
ocat = _family("ocat")
ziP = _family("ziP")
cnorm = _family("cnorm")
gaulss = _family("gaulss")
gammals = _family("gammals")
gumbls = _family("gumbls")
gevlss = _family("gevlss")
shash = _family("shash")
twlss = _family("twlss")
ziplss = _family("ziplss")
multinom = _family("multinom")
mvn = _family("mvn")
cox_ph = _family("cox.ph")


@refusing_unknown()
def AIC(*models: AdditiveModel) -> float | pd.DataFrame:
    """Return one model's `aic`, or for several a frame of ``df`` and ``AIC``, as in R."""
    return _criterion("AIC", models)


@refusing_unknown()
def BIC(*models: AdditiveModel) -> float | pd.DataFrame:
    """Return one model's `bic`, or for several a frame of ``df`` and ``BIC``, as in R."""
    return _criterion("BIC", models)


def _criterion(name: str, models: tuple[AdditiveModel, ...]) -> float | pd.DataFrame:
    require_models(name, models)
    if len(models) == 1:
        return getattr(models[0], name.lower())
    values = compare(*models)[name.lower()]
    return pd.DataFrame({"df": [model._likelihood_df for model in models], name: values})


def _generic(name: str, member: str) -> Callable[..., Any]:
    """Return R's function for an attribute or a method of a model."""

    def generic(model: AdditiveModel, *arguments: Any, **named: Any) -> Any:
        require_models(name, [model])
        found = getattr(model, member)
        if not inspect.ismethod(found) and (arguments or named):
            raise GAMError(f"{name}() takes only the model.")
        return found(*arguments, **named) if inspect.ismethod(found) else found

    generic.__name__ = generic.__qualname__ = name
    generic.__doc__ = f"Return the model's `{member}`, as R's ``{name}`` does."
    return generic


coef = _generic("coef", "coef")
concurvity = _generic("concurvity", "concurvity")
confint = _generic("confint", "conf_int")
deviance = _generic("deviance", "deviance")
fitted = _generic("fitted", "fitted")
gam_check = _generic("gam_check", "check")
gam_vcomp = _generic("gam_vcomp", "variance_components")
logLik = _generic("logLik", "loglik")
nobs = _generic("nobs", "nobs")
residuals = _generic("residuals", "residuals")
update = _generic("update", "update")
vcov = _generic("vcov", "vcov")
