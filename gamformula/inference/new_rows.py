"""New data prepared for a prediction, with any offset and weights that the fit had."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gamformula.design.bounded import warn_if_outside
from gamformula.design.terms import Term
from gamformula.errors import DataError, GAMError, held_warnings, warn
from gamformula.frame import Frame, FrameSpec, Table, as_table
from gamformula.frame.spec import NEW_LEVEL
from gamformula.frame.tables import find_columns, row_values
from gamformula.inference.estimability import Aliases
from gamformula.inference.fitted import FittedModel
from gamformula.sources import Source, new_source


def rows_to_predict(
    model: FittedModel,
    newdata: Any,
    terms: Sequence[Term],
    *,
    with_offset: bool = True,
    of_responses: bool = False,
    weights: Any = None,
) -> Source:
    """Return the rows, with their weights if the responses' distribution needs those."""
    weighted = of_responses and model.family.has_precision_weights
    if weights is not None:
        if not of_responses or newdata is None:
            raise GAMError(
                "weights= describes new responses, so it needs newdata, with "
                "interval='prediction' or simulate(kind='response')."
            )
        if not weighted:
            raise GAMError(
                f"weights= cannot be used: the distribution of a {model.family.name} response "
                "does not depend on its weight. For an exposure, fit with an offset."
            )
    if newdata is None:
        return model.source
    prepare = partial(new_frame, model.spec, terms, with_offset)
    if model.expects_new_levels:
        prepare = partial(_expecting_new_levels, prepare)
    if with_offset and model.aliases:
        prepare = partial(_watching_aliases, model.aliases, terms, prepare)
    columns = {*model.spec.inputs, *filter(None, model.spec.arguments.values())}
    if weighted:
        counts = model.formula.response if model.family.is_discrete else None
        prepare = partial(_with_weights, model.spec, counts, weights, prepare)
        columns.update([weights] if isinstance(weights, str) else [])
    return new_source(newdata, prepare, columns)


def variables_of(terms: Iterable[Term]) -> list[str]:
    """Return the labels of the variables in some terms, each once."""
    return list(dict.fromkeys(label for term in terms for label in term.variables))


def inputs_of(spec: FrameSpec, labels: Iterable[str]) -> list[str]:
    """Return the names of the data columns that some variables read, each once."""
    return list(dict.fromkeys(name for label in labels for name in spec.variables[label].inputs))


def new_frame(spec: FrameSpec, terms: Sequence[Term], with_offset: bool, data: Any) -> Frame:
    """Prepare new data for some terms; the columns of other terms need not be there."""
    labels = variables_of(terms)
    strict = {
        label
        for term in terms
        for label in term.variables
        if not (term.smooth and term.smooth.basis.accepts_unseen and label != term.smooth.by)
    }
    table = as_table(data)
    frame = spec.new_frame(table, labels, with_offset=with_offset, lenient=set(labels) - strict)
    warn_if_outside(terms, frame)
    if not with_offset or "offset" not in spec.arguments:
        return frame
    name = spec.arguments["offset"]
    if name is None or name not in table.columns:
        warn(
            "The model was fitted with offset=, which the new data do not hold, so these "
            "predictions leave it out. Write offset(...) in the formula to have it included."
        )
        return frame
    offset = spec.to_number(name, table[name])
    if np.isinf(offset).any():
        raise DataError(f"The offset column {name!r} holds an infinite value.")
    return replace(frame, offset=offset if frame.offset is None else offset + frame.offset)


def _expecting_new_levels(prepare: Callable[[Any], Frame], data: Any) -> Frame:
    with held_warnings() as held:
        frame = prepare(data)
    for message, category in held:
        if not message.endswith(NEW_LEVEL):
            warn(message, category)
    return frame


def _watching_aliases(
    aliases: Aliases, terms: Sequence[Term], prepare: Callable[[Any], Frame], data: Any
) -> Frame:
    aliases.warn_of(terms, frame := prepare(data))
    return frame


def _with_weights(
    spec: FrameSpec, response: str | None, weights: Any, prepare: Callable[[Any], Frame], data: Any
) -> Frame:
    """Prepare new rows with the weights, or the numbers of trials, of their responses."""
    table = as_table(data)
    values = _default_weights(spec, response, table) if weights is None else weights
    if isinstance(values, str):
        values = find_columns(table, [values])[values]
    elif isinstance(values, numbers.Real):
        values = np.full(len(table.index), float(values))
    values = spec.to_number("weights", row_values("weights", values, table.index))
    if (unusable := (values < 0) | np.isinf(values)).any():
        raise DataError(f"weights holds {values[unusable][0]:g}. Give finite weights from zero.")
    return replace(prepare(table), weights=values)


def _default_weights(spec: FrameSpec, response: str | None, table: Table) -> Any:
    """Find the weights where the fit found them; failing that, they are one.

    `response` is given if its columns count successes and failures.
    """
    present = set(map(str, table.columns))
    if response and (variable := spec.variables[response]).kind == "matrix":
        if present.issuperset(variable.inputs):
            frame = spec.new_frame(table, [response], with_offset=False)
            counts = np.asarray(frame.columns[response])
            return np.where(np.asarray(frame.complete), counts.sum(axis=1), np.nan)
        warn(
            f"The new data do not hold {response}, so each row is taken to be one trial. "
            "Give the numbers of trials as weights=."
        )
    elif "weights" in spec.arguments:
        if spec.arguments["weights"] in present:
            return spec.arguments["weights"]
        warn(
            "The model was fitted with weights, which the new data do not hold, so each new "
            "response is taken to have weight one. Give weights= to say otherwise."
        )
    return 1.0
