"""The rows that come to the client: a uniform sample, and a row for every level and extreme.

The formula's checks and the plots work from them. No estimate depends on which rows they are.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Indices
from gamformula.formula import Expression
from gamformula.formula.evaluate import Scope
from gamformula.formula.values import Value, as_coded
from gamformula.frame.rows import training_rows
from gamformula.sources.partitioned.contents import Schema
from gamformula.sources.partitioned.tasks import Partitions

SAMPLE_ROWS = 20_000
MOST_LEVELS = 100_000

_POSITION = ""  # a column that no formula can name

# Given a table and its rows' priorities, returns how many of them count and which to keep. What it
# keeps of two tables together is among what it keeps of each, so it can be applied up a tree.
Chooser = Callable[[pd.DataFrame, np.ndarray], tuple[int, Indices]]


@dataclass(frozen=True, eq=False)
class Tables:
    """The partitions of the data, and what has been learned so far about evaluating them."""

    partitions: Partitions
    starts: Sequence[int]
    schema: Schema
    context: Mapping[str, Any]
    states: dict[str, Any]

    @property
    def scope(self) -> Callable[[pd.DataFrame], Scope]:
        """A function from a table to the scope that replays the states, fit to send to workers."""
        return partial(_scope, self.schema, self.context, dict(self.states))

    def sample(
        self, expressions: Mapping[str, Expression], arguments: Mapping[str, str], na_action: str
    ) -> tuple[list[int], pd.DataFrame]:
        """Check every row. Return each partition's number of complete rows, and the sample."""
        choose = partial(_sampled, self.scope, expressions, arguments, na_action, SAMPLE_ROWS)
        return self._choose(choose)

    def row_for_each_value(self, expressions: Sequence[Expression]) -> pd.DataFrame:
        """Return a row for every value that each of these expressions takes."""
        return self._choose(partial(_each_value, self.scope, expressions))[1]

    def _choose(self, choose: Chooser) -> tuple[list[int], pd.DataFrame]:
        chosen = self.partitions.map(partial(_from_partition, choose), self.starts)
        counts, table, _ = chosen.reduce(tuple, partial(_from_both, choose, self.schema))
        return counts, self.schema.joined([table])


def _scope(
    schema: Schema, context: Mapping[str, Any], states: dict[str, Any], table: pd.DataFrame
) -> Scope:
    return Scope(schema.values(table), context, states, learning=False)


def _from_partition(choose: Chooser, start: int, table: pd.DataFrame) -> tuple[Any, ...]:
    # A hash of the position among all rows: the same rows win whatever the partitioning.
    priorities = pd.util.hash_array(start + np.arange(len(table)))
    count, kept = choose(table, priorities)
    return [count], table.iloc[kept], priorities[kept]


def _from_both(choose: Chooser, schema: Schema, left: Any, right: Any) -> tuple[Any, ...]:
    table, priorities = schema.joined([left[1], right[1]]), np.append(left[2], right[2])
    _, kept = choose(table, priorities)
    return left[0] + right[0], table.iloc[kept], priorities[kept]


def _sampled(
    scope_of: Callable[[pd.DataFrame], Scope],
    expressions: Mapping[str, Expression],
    arguments: Mapping[str, str],
    na_action: str,
    size: int,
    table: pd.DataFrame,
    priorities: np.ndarray,
) -> tuple[int, Indices]:
    scope = scope_of(table)
    scope = replace(scope, columns={**scope.columns, _POSITION: Value(np.arange(len(table)))})
    rows = training_rows(expressions, scope, table.index, arguments, na_action)
    complete = rows.inputs.pop(_POSITION).data
    # One dropped row lets the checks on the sample say that there are such rows.
    dropped = np.delete(np.arange(len(table)), complete)[:1]
    if not len(complete):
        return 0, dropped
    priorities = priorities[complete]
    values = {id(value): value for value in (*rows.inputs.values(), *rows.variables.values())}
    kept = np.union1d(_first(priorities, size), _levels_and_extremes(values.values(), priorities))
    return len(complete), np.union1d(complete[kept], dropped)


def _each_value(
    scope_of: Callable[[pd.DataFrame], Scope],
    expressions: Sequence[Expression],
    table: pd.DataFrame,
    priorities: np.ndarray,
) -> tuple[int, Indices]:
    scope = scope_of(table)
    return len(table), _levels_and_extremes(
        [as_coded(scope.evaluate(e)) for e in expressions], priorities
    )


def _levels_and_extremes(values: Iterable[Value], priorities: np.ndarray) -> Indices:
    rows = []
    for value in values:
        if value.is_coded:
            best = np.full(len(value.levels) + 1, np.iinfo(np.uint64).max)
            np.minimum.at(best, value.data, priorities)
            winners = np.flatnonzero(priorities == best[value.data])
            rows.append(winners[_first(priorities[winners], MOST_LEVELS + 1)])
        else:
            rows += [np.ravel(value.data.argmin(axis=0)), np.ravel(value.data.argmax(axis=0))]
    return np.unique(np.concatenate(rows))


def _first(priorities: np.ndarray, count: int) -> Indices:
    if len(priorities) <= count:
        return np.arange(len(priorities))
    return np.argpartition(priorities, count)[:count]
