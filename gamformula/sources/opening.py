"""From the user's data to a source of rows."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from gamformula.errors import FormulaError
from gamformula.formula import Formula, parse_formulas
from gamformula.formula.habits import in_the_index, no_column
from gamformula.frame import Frame, FrameSpec, as_table, learn_frame
from gamformula.smooths.registry import bases_with
from gamformula.sources.memory import MemorySource
from gamformula.sources.regions import with_all_regions
from gamformula.sources.source import Source


def is_dask(data: Any) -> bool:
    """Tell a Dask frame from other data, without importing Dask."""
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def training_source(
    text: str | Sequence[str],
    data: Any,
    *,
    weights: Any,
    offset: Any,
    na_action: str,
    context: Mapping[str, Any] | None,
    drop_unused_levels: bool = True,
    rewrite: Callable[[Formula], Formula] | None = None,
) -> tuple[Formula, FrameSpec, Source]:
    """Parse the formula, `rewrite` it if need be, and learn its variables from the data."""
    table = data if is_dask(data) else as_table(data)
    formula = _parsed(text, table, context)
    formula = rewrite(formula) if rewrite else formula
    options = {"weights": weights, "offset": offset, "na_action": na_action, "context": context}
    options["drop_unused_levels"] = drop_unused_levels
    if is_dask(table):
        from gamformula.sources.partitioned import partitioned_source

        return formula, *partitioned_source(formula, table, **options)
    spec, frame = learn_frame(formula, table, group_bases=bases_with("takes_groups"), **options)
    spec, frame = with_all_regions(formula, spec, frame)
    return formula, spec, MemorySource(frame)


def _parsed(text: str | Sequence[str], table: Any, context: Mapping[str, Any] | None) -> Formula:
    """Parse the formula against the columns. Only here is it known what the index holds."""
    nrows = None if is_dask(table) else len(table.index)
    try:
        return parse_formulas(text, table.columns, context, nrows)
    except FormulaError as error:
        names = [table.index.name] if is_dask(table) else table.index.names
        for name in map(str, (*names, "index")):
            if str(error).startswith(no_column(name)) and (remedy := in_the_index(name, names)):
                raise FormulaError(no_column(name) + remedy) from None
        raise


def new_source(
    data: Any, prepare: Callable[[Any], Frame], columns: Collection[str] | None = None
) -> Source:
    """Return the source of rows to predict; `prepare` turns a table into a frame.

    Of a Dask frame, only those of the `columns` that it has are read.
    """
    if is_dask(data):
        from gamformula.sources.partitioned import LazySource

        return LazySource.of(data, prepare, columns)
    return MemorySource(prepare(data))
