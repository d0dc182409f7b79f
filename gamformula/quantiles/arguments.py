"""The arguments that only `qgam` has."""

from __future__ import annotations

import numbers
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd

from gamformula._core.arrays import Array
from gamformula.errors import FormulaError, GAMError
from gamformula.fit.arguments import resolve_knots
from gamformula.formula import Formula
from gamformula.frame import FrameSpec

_AUTOMATIC = "The loss's bandwidth and its learning rate are always chosen from the data."
KEYWORD_HINTS = {
    **dict.fromkeys(("tau", "q", "quantile", "quantiles"), "Use qu=."),
    **dict.fromkeys(("err", "lsig"), _AUTOMATIC),
    "form": "Use formula=.",
    "argGam": "Give its contents as arguments, as in qgam(..., select=True).",
    "family": "A quantile fit assumes no distribution. Leave it out.",
    "link": "Transform the response, as in log(y) ~ s(x): quantiles transform back exactly.",
    "method": "The smoothness of a quantile is always chosen by REML.",
    "scale": "To let the spread vary, give two formulas, as in ['y ~ s(x)', '~ s(x)'].",
    "robust": "A quantile fit is robust as it is. Leave it out.",
}
_NEAREST_END = 1e-12  # any nearer, and 1 - qu has hardly a digit left


def resolve_quantiles(qu: Any) -> tuple[list[float], bool]:
    """Return the probabilities in increasing order, and whether they came as a sequence."""
    is_several = pd.api.types.is_list_like(qu)
    given = list(qu) if is_several else [qu.item() if hasattr(qu, "item") else qu]
    if not given:
        raise GAMError("qu is empty. Give a probability such as 0.9, or a list of them.")
    for value in given:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and _NEAREST_END <= value <= 1 - _NEAREST_END):
            shown = str(value) if is_number else repr(value)
            raise GAMError(
                f"qu={shown:.60} must be a probability strictly between 0 and 1, such as 0.9 for "
                "the 90th percentile."
            )
    # np.arange(0.1, 1, 0.1) holds 0.30000000000000004, which should label a column as 0.3.
    levels = sorted(float(f"{float(value):.13g}") for value in given)
    for first, second in pairwise(levels):
        if first == second:
            raise GAMError(f"qu holds {first} twice. Give each probability once.")
    return levels, is_several


def location_and_scale(formula: Formula) -> Formula:
    """Check a list of formulas, and give the rows the offsets of the first alone."""
    if not formula.members:
        return formula
    location, *others = formula.members
    if len(others) > 1 or others[0].predictors != (1,) or others[0].response != location.response:
        raise FormulaError(
            "qgam() takes one formula, or two of which the second is for the spread and has no "
            "left side, as in ['y ~ s(x)', '~ s(x)']. For several quantiles, give qu= a list."
        )
    if others[0].offsets:
        raise FormulaError(
            f"The formula of the spread, {others[0].text!r}, cannot hold an offset. Make it an "
            "ordinary term."
        )
    unused = set(formula.offsets)
    variables = {label: node for label, node in formula.variables.items() if label not in unused}
    return replace(formula, offsets=location.offsets, variables=variables)


def location_knots(formula: Formula, spec: FrameSpec, knots: Any) -> dict[str, Array]:
    """Return the knots without those that only the formula of the spread can use."""
    own, *others = (
        {name for call in member.smooths for name in call.covariates}
        for member in formula.members or (formula,)
    )
    elsewhere = set().union(*others) - own
    return {name: at for name, at in resolve_knots(knots, spec).items() if name not in elsewhere}
