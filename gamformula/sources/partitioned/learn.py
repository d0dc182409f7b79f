"""Learn a formula's variables from a Dask frame, in passes over its partitions."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any

from dask.dataframe.utils import make_meta

from gamformula.errors import DataError, require_choice
from gamformula.formula import Formula
from gamformula.formula.syntax import Call, names_in, walk
from gamformula.frame import FrameSpec, learn_frame
from gamformula.frame.tables import find_columns
from gamformula.frame.uses import discrete_names
from gamformula.smooths.registry import bases_with
from gamformula.sources.partitioned.contents import Contents, unchanged
from gamformula.sources.partitioned.sample import MOST_LEVELS, Tables
from gamformula.sources.partitioned.source import PartitionedSource
from gamformula.sources.partitioned.states import learn_states
from gamformula.sources.partitioned.tasks import Partitions
from gamformula.sources.regions import with_all_regions


def partitioned_source(
    formula: Formula,
    data: Any,
    *,
    weights: Any,
    offset: Any,
    na_action: str,
    context: Mapping[str, Any] | None,
    drop_unused_levels: bool = True,
) -> tuple[FrameSpec, PartitionedSource]:
    """Return what `learn_frame` would learn from all the rows, and the source of those rows."""
    require_choice("na_action", na_action, ("omit", "exclude", "fail"))
    if na_action == "exclude":
        raise DataError(
            "na_action='exclude' cannot be used with a Dask frame. Use 'omit', and for a "
            "prediction in every row, model.predict(data)."
        )
    arguments = column_arguments(weights=weights, offset=offset)
    used = dict.fromkeys(name for node in formula.variables.values() for name in names_in(node))
    present = set(map(str, data.columns))
    names = [*(name for name in used if name in present), *arguments.values()]
    found = find_columns(make_meta(data), names)
    table = data[[series.name for series in found.values()]]
    partitions = Partitions.of(table)

    contents = Contents.of(partitions, list(found))
    if not contents.examples:
        raise DataError("The data have no rows.")
    schema, nrows = contents.schema(found), sum(contents.lengths)
    discrete = discrete_names(formula.variables.values())
    inputs = {k: replace(held, discrete=k in discrete) for k, held in schema.inputs.items()}
    schema = replace(schema, inputs=inputs)
    partitions = partitions.map(unchanged, contents.checksums)
    filled = [i for i, length in enumerate(contents.lengths) if length]
    starts = [0, *accumulate(contents.lengths[i] for i in filled[:-1])]
    context = _used_context(formula, used.keys() - present, context or {})
    tables = Tables(partitions.select(filled), starts, schema, context, {})
    learn_states(tables, formula.variables.values(), schema.joined(contents.examples))

    counts, sample = tables.sample(formula.variables, arguments, na_action)
    _require_rows(sum(counts), nrows, contents)
    options: dict[str, Any] = {"na_action": na_action, "context": context, **arguments}
    options |= {"drop_unused_levels": drop_unused_levels, "n_complete": sum(counts)}
    spec, frame = learn_frame(
        formula, sample, states=tables.states, group_bases=bases_with("takes_groups"), **options
    )
    spec, frame = with_all_regions(formula, replace(spec, inputs=schema.inputs), frame)
    _require_few_levels(spec)
    return spec, PartitionedSource(
        replace(frame, n_dropped=nrows - sum(counts)),
        data,
        table,
        spec.training_frame,
        tables.partitions.select(i for i, count in enumerate(counts) if count),
        tuple(count for count in counts if count),
    )


def column_arguments(**arguments: Any) -> dict[str, str]:
    """Return the arguments that were given, each of which must name a column."""
    for argument, given in arguments.items():
        if given is not None and not isinstance(given, str):
            raise DataError(
                f"With a Dask frame, {argument}= must be the name of a column, not "
                f"{type(given).__name__}. Add the values with data.assign()."
            )
    return {argument: given for argument, given in arguments.items() if given is not None}


def _used_context(
    formula: Formula, constants: Collection[str], context: Mapping[str, Any]
) -> dict[str, Any]:
    """Keep what the formula names, since the context is sent to the workers."""
    nodes = [node for expression in formula.variables.values() for node, _ in walk(expression)]
    functions = {node.function for node in nodes if isinstance(node, Call)}
    return {
        name: value
        for name, value in context.items()
        if name in constants or (name in functions and callable(value))
    }


def _require_rows(n_complete: int, nrows: int, contents: Contents) -> None:
    if n_complete < 2:
        worst = (+contents.n_missing).most_common(5)
        raise DataError(
            f"Too few rows: {n_complete} of {nrows:,} have no missing value, and a model needs at "
            "least 2." + "".join(f" Column {name!r} is missing in {n:,}." for name, n in worst)
        )


def _require_few_levels(spec: FrameSpec) -> None:
    for label, variable in spec.variables.items():
        if len(variable.levels) > MOST_LEVELS:
            raise DataError(
                f"The factor {label} has more than {MOST_LEVELS:,} levels, which is too many for "
                "a model. Merge levels, or use it as a number."
            )
