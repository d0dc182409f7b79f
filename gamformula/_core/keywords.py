"""Refuse an unknown keyword argument by name, with what to write instead of one of mgcv's."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

from gamformula.errors import GAMError, suggest

P = ParamSpec("P")
T = TypeVar("T")

# Each table has what a reader of mgcv's help pages may try, with dots written as underscores.
FITTING = {
    "subset": "Select the rows first, as in data[data['x'] > 0].",
    "na_action": "Use na_action='omit' or na_action='fail'.",
    "link": "It belongs to the family, as in family=Gamma(link='log').",
    "drop_unused_levels": "Unused levels are always dropped.",
    "drop_intercept": "Write - 1 in the formula.",
    "optimizer": "The optimizer is fixed; control= sets its limits.",
    "nthreads": "Use control=Control(threads=...).",
    "cluster": "Pass a Dask frame as the data.",
    "chunk_size": "Rows are split into blocks as needed; control= sets the memory for them.",
    "discrete": "Covariates are never rounded, and large data need no option.",
    "paraPen": "It is not implemented. For a ridge penalty, use s(x, bs='re').",
    "random": "Write random effects in the formula, as s(g, bs='re').",
    "min_sp": "It is not implemented. sp= fixes a smoothing parameter.",
    **dict.fromkeys(("H", "rho", "AR_start", "correlation", "G", "fit"), "It is not implemented."),
}
PREDICTING = {
    "se": "Use se_fit=True.",
    "data": "Use newdata=.",
    "terms": "Use exclude= for the other terms, or pick columns of type='terms'.",
    "na_action": "A row with a missing value always gets NaN.",
    "block_size": "Rows are split into blocks as needed.",
    "iterms_type": "It is not implemented.",
}
SIMULATING = {"nsim": "Use n=.", "data": "Use newdata=."}
_ON_THE_AXES = "Set it on the result, as in figure.axes[0].set(xlabel=..., ylim=..., title=...)."
PLOTTING = {
    "select": "Use terms=, with labels such as 's(x)'.",
    "all_terms": "Use parametric=True.",
    "scale": "Use share_y=False for scale=0.",
    "pages": "All panels go in one figure; ncols= arranges them.",
    "shade": "Bands are always shaded; se=False leaves them out.",
    "scheme": "Bands are shaded and contours filled; plot_prediction() can draw a surface.",
    "n2": "Use n=.",
    "view": "Use plot_prediction(x, y).",
    "cond": "Use at=.",
    "plot_type": "Use plot_prediction(x, y, kind='surface') or kind='contour'.",
    "seWithMean": "It is not implemented. type='response' draws the mean with its whole band.",
    **dict.fromkeys(("shift", "trans"), "Use type='response' to draw the predicted mean."),
    **dict.fromkeys(("xlab", "ylab", "main", "xlim", "ylim"), _ON_THE_AXES),
}
COVARIANCE = {
    "freq": "Use kind='frequentist'.",
    "unconditional": "Use kind='unconditional'.",
}


def refusing_unknown(
    advice: Mapping[str, str] | None = None,
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function raise a `GAMError`, with any `advice`, for a keyword that it lacks."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        parameters = inspect.signature(function).parameters.values()
        known = [p.name for p in parameters if p.name != "self" and p.kind != p.VAR_POSITIONAL]

        @functools.wraps(function)
        def checked(*args: P.args, **keywords: P.kwargs) -> T:
            for name in keywords:
                if name not in known:
                    remedy = _remedy(name, known, advice or {})
                    raise GAMError(f"{function.__name__}() has no argument {name}=. {remedy}")
            return function(*args, **keywords)

        return checked

    return decorate


def _remedy(name: str, known: list[str], advice: Mapping[str, str]) -> str:
    spelled = name.replace(".", "_")
    if spelled in advice:
        return advice[spelled]
    if spelled in known:
        return f"Use {spelled}=."
    return f"It takes {', '.join(known) or 'none'}.{suggest(name, known)}"
