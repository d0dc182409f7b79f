"""The formula of a Cox model, in which baseline hazards take the place of the intercept."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from gamformula.errors import FormulaError
from gamformula.formula.calls import Caller
from gamformula.formula.evaluate import match_arguments
from gamformula.formula.survival import surv
from gamformula.formula.syntax import Expression, call_of, is_call
from gamformula.formula.terms import Formula


@dataclass(frozen=True)
class HazardFormula(Formula):
    """A formula without an intercept, whose factors are coded as if it had one."""

    strata: str | None = None  # the variable whose levels each have a baseline hazard


def strata_of(formula: Formula) -> str | None:
    """Return the label of a formula's strata, if it has any."""
    return formula.strata if isinstance(formula, HazardFormula) else None


def hazard_formula(formula: Formula) -> HazardFormula:
    """Take out the intercept and the strata, which become one variable that is in no term.

    As in mgcv, a response ``cbind(time, g)`` gives the strata too.
    """
    if formula.members:
        raise FormulaError(f"The cox.ph family takes one formula, not {len(formula.members)}.")
    variables = dict(formula.variables)
    response = variables.pop(formula.response)
    calls = {label: node for label, node in variables.items() if is_call(node, "strata")}
    factors: list[Expression] = [each for call in calls.values() for each in call.arguments]
    if is_call(response, "cbind"):
        if len(response.arguments) != 2:
            raise FormulaError(
                f"{response.label}: the cox.ph family takes cbind(time, stratum). For late entry "
                "write Surv(start, stop, status)."
            )
        response, stratum = response.arguments
        factors.append(stratum)
    factors = list(dict.fromkeys(factors))
    strata = call_of("strata", *factors)
    if factors:
        variables[strata.label] = strata
    return replace(
        HazardFormula(**vars(formula)),
        response=response.label,
        intercept=False,
        parametric=tuple(t for t in formula.parametric if not calls.keys() >= set(t.variables)),
        variables={response.label: response, **variables},
        strata=strata.label if factors else None,
    )


def time_expressions(formula: Formula) -> list[Expression]:
    """Return the time of a Cox model's response, or its start and its stop."""
    response = formula.variables[formula.response]
    if not is_call(response, "Surv"):
        return [response]
    arguments, _ = match_arguments(Caller(response, {}, False), surv)
    given = [each for each in arguments[:3] if each is not None]
    return given[:-1] or given


def refuse_surv(formula: Formula, functions: Collection[str], family: str) -> None:
    """Refuse Surv() to another family, which might take its columns for counts."""
    if is_call(formula.variables[formula.response], "Surv") and "Surv" not in functions:
        raise FormulaError(
            f"{formula.response} is the response of a survival model, and the {family} family "
            "cannot take it. Give family='cox.ph'."
        )
