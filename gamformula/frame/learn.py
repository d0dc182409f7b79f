"""Learn a formula's variables from the training data."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gamformula.errors import DataError, DataWarning, FormulaError, require_choice, warn
from gamformula.formula import Expression, Formula
from gamformula.formula.context import context_constant
from gamformula.formula.evaluate import NAMED_CONSTANTS, Scope
from gamformula.formula.factors import CONTRASTS
from gamformula.formula.hazards import strata_of
from gamformula.formula.syntax import Call, Name, is_call, names_in, walk
from gamformula.formula.values import Value
from gamformula.frame.frame import Frame, Variable
from gamformula.frame.misread import check_text, warn_unless_labels
from gamformula.frame.reading import Input, read_column, read_labels
from gamformula.frame.rows import Roles, TrainingRows, training_rows
from gamformula.frame.spec import FrameSpec
from gamformula.frame.spellings import doubtful_levels
from gamformula.frame.tables import as_table, find_columns
from gamformula.frame.uses import discrete_names, label_names, measured_names, vouched_names
from gamformula.frame.written_times import dates_as_digits

_KINDS = {"text": "factor", "date": "numeric"}


def learn_frame(
    formula: Formula,
    data: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    na_action: str = "omit",
    context: Mapping[str, Any] | None = None,
    states: Mapping[str, Any] | None = None,
    group_bases: Collection[str] = (),
    drop_unused_levels: bool = True,
    n_complete: int | None = None,
) -> tuple[FrameSpec, Frame]:
    """Clean the training data, and learn levels and transforms from it.

    Parameters
    ----------
    formula
        The parsed formula.
    data
        Any table that `as_table` accepts. It is not modified.
    weights, offset
        A column name, or one value per row.
    na_action
        ``"omit"`` drops rows with a missing value; ``"fail"`` refuses them. ``"exclude"`` drops
        them too, and has per-row results padded.
    context
        Further constants and functions that the formula may name.
    states
        What calls such as `poly(x, 3)` have learned already, where `data` is only a sample.
    group_bases
        The values of ``bs=`` whose covariates may name groups, and are checked as such.
    drop_unused_levels
        Whether a predictor loses the levels that no complete row has.
    n_complete
        The number of complete rows in a Dask frame, of which `data` is a sample.

    Returns
    -------
    FrameSpec, Frame
        What was learned, and the complete rows.
    """
    require_choice("na_action", na_action, ("omit", "exclude", "fail"))
    table = as_table(data)
    expressions = formula.variables
    arguments = {k: v for k, v in (("weights", weights), ("offset", offset)) if v is not None}
    by_name = {key: given if isinstance(given, str) else None for key, given in arguments.items()}
    names = dict.fromkeys(name for node in expressions.values() for name in names_in(node))
    present, context = set(map(str, table.columns)), context or {}
    # A column hides a constant of the same name.
    constants = {
        k: context_constant(k, context[k]) for k in names if k in context and k not in present
    }
    calls = [n.function for e in expressions.values() for n, _ in walk(e) if isinstance(n, Call)]
    functions = {name: context[name] for name in calls if callable(context.get(name))}
    columns = [k for k in names if k in present or not (k in constants or k in NAMED_CONSTANTS)]
    numeric = [name for name in by_name.values() if name is not None]
    found = find_columns(table, [*columns, *numeric], context)
    read = _read_columns(found, expressions.values(), numeric)
    scope = Scope({name: value for name, (_, value) in read.items()}, {**constants, **functions})
    scope.states.update(states or {})
    text_roles = _text_roles(formula, scope.columns, group_bases)
    library = "pd" if n_complete is None else "dd"
    for name, role in text_roles.items():
        check_text(name, scope.columns[name], role, library)
    if len(table.index) == 0:
        raise DataError("The data have no rows.")
    whole = () if drop_unused_levels else _predictors(formula)
    rows = training_rows(expressions, scope, table.index, arguments, na_action, whole)
    _check_rows(rows)
    _warn_of_doubts(formula, rows, text_roles, n_complete or len(rows.index), library)
    _check_variation(formula, rows, group_bases)
    _check_random_slopes(formula, rows)
    variables = {
        label: _variable(label, expression, rows.variables[label], scope)
        for label, expression in expressions.items()
    }
    roles = Roles(formula.response, _predictors(formula), formula.offsets)
    inputs = {name: held for name, (held, _) in read.items()}
    spec = FrameSpec(
        variables, roles, inputs, scope.states, constants, functions, by_name, na_action
    )
    is_padded = na_action == "exclude" and rows.n_dropped > 0
    return spec, replace(rows.frame(roles), whole_index=table.index if is_padded else None)


def _read_columns(
    found: Mapping[str, pd.Series], expressions: Collection[Expression], numeric: list[str]
) -> dict[str, tuple[Input, Value]]:
    discrete, labels = discrete_names(expressions), label_names(expressions) - set(numeric)
    return {
        name: read_labels(name, x) if name in labels else read_column(name, x, name in discrete)
        for name, x in found.items()
    }


def _predictors(formula: Formula) -> tuple[str, ...]:
    used = {strata_of(formula), *(label for t in formula.parametric for label in t.variables)}
    used.update(label for s in formula.smooths for label in (*s.covariates, s.by) if label)
    return tuple(label for label in formula.variables if label in used)


def _takes_groups(options: Mapping[str, object], group_bases: Collection[str]) -> bool:
    bases = options.get("bs")
    return any(basis in group_bases for basis in (bases if isinstance(bases, tuple) else [bases]))


def _text_roles(
    formula: Formula, inputs: Mapping[str, Value], group_bases: Collection[str]
) -> dict[str, str]:
    """Find text that the formula takes as it is. Inside factor() it is declared to be labels."""
    roles = {
        label: "group" if _takes_groups(smooth.options, group_bases) else "covariate"
        for smooth in formula.smooths
        for label in smooth.covariates
    }
    return {
        node.name: roles.get(label, "term")
        for label, node in formula.variables.items()
        if isinstance(node, Name) and inputs[node.name].kind == "text"
    }


def _warn_of_doubts(
    formula: Formula, rows: TrainingRows, roles: Mapping[str, str], n_rows: int, library: str
) -> None:
    """Warn of columns that can be fitted, but probably do not hold what the user thinks."""
    predictors = [formula.variables[label] for label in _predictors(formula)]
    measured = {name for expression in predictors for name in measured_names(expression)}
    vouched = vouched_names(formula.variables.values())
    for name, value in rows.inputs.items():
        if name in vouched or value.data.ndim > 1:
            continue
        if roles.get(name) == "term" and name in measured:
            warn_unless_labels(name, value, n_rows, library)
        doubts: list[str | None] = [*doubtful_levels(name, value)] if value.is_coded else []
        if value.kind == "numeric" and name in measured:
            doubts.append(dates_as_digits(name, value.data, library))
        for doubt in filter(None, doubts):
            as_is = f"If the column is right as it is, write I({Name(name).label}) in the formula."
            warn(f"{doubt}\n{as_is}", DataWarning)


def _check_rows(rows: TrainingRows) -> None:
    if len(rows.index) < 2:
        total = len(rows.index) + rows.n_dropped
        raise DataError(
            f"Too few rows: {len(rows.index)} of {total:,} have no missing value, and a model "
            f"needs at least 2. {rows.why_dropped}".rstrip()
        )
    if "weights" in rows.arguments and not rows.arguments["weights"].data.any():
        raise DataError("All the weights are zero, so there are no rows to fit.")


def _check_variation(formula: Formula, rows: TrainingRows, group_bases: Collection[str]) -> None:
    """Refuse a variable with one value, except as a multiplier or a home-made intercept."""
    must_vary = {t.label for t in formula.parametric if formula.intercept}
    must_vary.update(
        label
        for s in formula.smooths
        if not _takes_groups(s.options, group_bases)
        for label in s.covariates
    )
    where = " in the rows without missing values" if rows.n_dropped else ""
    for label in _predictors(formula):
        value = rows.variables[label]
        if value.is_coded and len(used := value.used_levels()) < 2:
            raise DataError(
                f"The factor {label} has only one level{where}, {used[0]!r}. A factor "
                "needs two or more; remove it from the formula."
            )
        numbers = value.data
        if label in must_vary and numbers.ndim == 1 and (numbers == numbers[0]).all():
            shown = bool(numbers[0]) if value.kind == "logical" else f"{numbers[0]:g}"
            raise DataError(
                f"{label} is constant{where} (always {shown}), so its effect cannot be estimated. "
                "Remove it from the formula."
            )


def _check_random_slopes(formula: Formula, rows: TrainingRows) -> None:
    """Even under ||, lme4 correlates the several columns of one variable."""
    for smooth in (smooth for smooth in formula.smooths if smooth.bar):
        for label in smooth.covariates[1:]:
            if rows.variables[label].kind not in ("numeric", "date"):
                raise FormulaError(
                    f"In {smooth.bar}: {label} is not one column of numbers, so its random effects "
                    "would be correlated, which is not supported. For an effect of each "
                    f"combination of levels write (1 | group:{label})."
                )


def _variable(label: str, expression: Expression, value: Value, scope: Scope) -> Variable:
    contrast = None
    if is_call(expression, "C"):
        words = [word for node in expression.arguments[1:] for word in scope.evaluate(node).levels]
        contrast = next((word.removeprefix("contr.") for word in words if word in CONTRASTS), None)
    return Variable(
        label,
        _KINDS.get(value.kind, value.kind),
        expression,
        inputs=tuple(name for name in names_in(expression) if name in scope.columns),
        levels=value.levels,
        ordered=value.ordered,
        contrast=contrast,
        column_names=value.column_names,
        filler=0.0 if value.is_coded else float(value.data.flat[0]),
    )
