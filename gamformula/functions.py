"""R's generic functions, for those who prefer them to methods, and comparisons of models."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from gamformula._core.keywords import refusing_unknown
from gamformula.errors import GAMError, warn
from gamformula.inference.comparison import (
    analysis_of_deviance,
    doubts,
    loglik_excess,
    require_same_data,
)
from gamformula.inference.tables import term_table
from gamformula.model.base import AdditiveModel
from gamformula.model.quantile_set import QuantileSet
from gamformula.report.anova import DevianceAnova, TermAnova
from gamformula.report.summary import Summary, printed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@refusing_unknown()
def summary(model: AdditiveModel) -> Summary:
    """Return ``model.summary()``."""
    require_models("summary", [model], or_set=True)
    return model.summary()


@refusing_unknown()
def plot(model: AdditiveModel, *args: Any, **options: Any) -> Figure:
    """Return ``model.plot(...)``."""
    require_models("plot", [model], or_set=True)
    return model.plot(*args, **options)


@refusing_unknown()
def predict(model: AdditiveModel, *args: Any, **options: Any) -> pd.Series | pd.DataFrame:
    """Return ``model.predict(...)``. Unlike R's, its default type is ``"response"``."""
    require_models("predict", [model], or_set=True)
    return model.predict(*args, **options)


@overload
def anova(model: AdditiveModel, /) -> TermAnova: ...
@overload
def anova(
    model: AdditiveModel, other: AdditiveModel, /, *others: AdditiveModel, test: str | None = None
) -> DevianceAnova: ...
@refusing_unknown()
def anova(*models: AdditiveModel, test: str | None = None) -> TermAnova | DevianceAnova:
    """Test the terms of one model, or test nested models against each other.

    Parameters
    ----------
    *models : fitted models
        One, to test each of its terms given the others. Or several, fitted to the same rows with
        one family, to test each against the one before it.
    test : {"Chisq", "F"}, optional
        For several models. The default is F where the largest one's scale is estimated, and
        chi-square otherwise and for the extended families. ``"LRT"`` is another name for it.

    Returns
    -------
    TermAnova or DevianceAnova
        Either prints as mgcv's does, and holds its tables as frames.

    Examples
    --------
    >>> from gamformula import gam, load_dataset
    >>> trees = load_dataset("trees")
    >>> small = gam("Volume ~ s(Girth)", data=trees)
    >>> large = gam("Volume ~ s(Girth) + s(Height)", data=trees)
    >>> bool(anova(small, large).table.loc[2, "p_value"] < 0.01)
    True
    """
    require_models("anova", models)
    if len(models) > 1:
        fitted = [model._fitted for model in models]
        residual_df = np.array([model._comparison_df for model in models])
        table, test = analysis_of_deviance(fitted, residual_df, test)
        formulas = tuple(printed(model.formula, ", ") for model in fitted)
        return DevianceAnova(table, test, formulas, doubts(fitted, table))
    if test is not None:
        raise GAMError("test= is for comparing models. The terms of one model get Wald tests.")
    return TermAnova(term_table(models[0]._fitted), models[0].summary())


@refusing_unknown()
def compare(*models: AdditiveModel, **named: AdditiveModel) -> pd.DataFrame:
    """Tabulate models of the same data by their information criteria.

    The models need not be nested, nor share a family. Deviances are comparable only within one
    family, and a quasi family has no likelihood. Between families, the constants that mgcv adds
    to the likelihoods of ``multinom`` and ``mvn`` and the penalty of ``shash`` are taken out.

    Parameters
    ----------
    *models, **named : fitted models
        A model given by keyword is listed under that name, and any other under its formula.

    Returns
    -------
    pandas.DataFrame
        In the order given: ``edf``, ``deviance``, ``aic``, ``bic``, ``delta_aic`` (the excess over
        the lowest) and ``family``.
    """
    every = [*models, *named.values()]
    require_models("compare", every)
    likelihoods = {model.family.is_discrete for model in every if not math.isnan(model.loglik)}
    require_same_data([model._fitted for model in every])
    if len(likelihoods) > 1:
        warn(
            "Some of these likelihoods are probabilities and others are densities, so their AIC "
            "and BIC are comparable only if the response is in whole numbers, well above zero."
        )
    names = [*(str(model.formula) for model in models), *named]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, start=1)]
    measures = ("edf", "deviance", "aic", "bic")
    table = pd.DataFrame({key: [getattr(m, key) for m in every] for key in measures}, index=names)
    if len({type(model.family) for model in every}) > 1:
        excess = np.array([loglik_excess(model._fitted) for model in every])
        table[["aic", "bic"]] += 2 * excess[:, None]
    families = [model.family.name for model in every]
    return table.assign(delta_aic=table["aic"] - table["aic"].min(), family=families)


def require_models(function: str, models: Sequence[object], or_set: bool = False) -> None:
    """Refuse what is not a fitted model, and unless `or_set` a set of quantiles."""
    if not models:
        raise GAMError(f"{function}() needs a fitted model.")
    for model in models:
        if isinstance(model, QuantileSet):
            if not or_set:
                raise GAMError(f"{function}() takes one quantile, such as model[{model.qu[0]}].")
        elif not isinstance(model, AdditiveModel):
            raise GAMError(
                f"{function}() takes models fitted by gam() or backfit(), each as an argument of "
                f"its own, and got a {type(model).__name__}."
            )
