"""What calls such as poly(x, 3), scale(x) and median(x) learn, from all the partitions.

Each call first runs on a few values of its columns that have the same extremes. That checks its
arguments, and settles whatever depends on the range alone. Passes over the rows supply the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import norm

from gamformula._core.arrays import Array
from gamformula.errors import FormulaError, held_warnings
from gamformula.formula import Expression
from gamformula.formula.calls import BUILTINS, Caller
from gamformula.formula.evaluate import Scope, match_arguments
from gamformula.formula.limits import MAX_DEGREE
from gamformula.formula.syntax import Call, walk
from gamformula.formula.transforms import Polynomials, Scaling
from gamformula.formula.values import Value
from gamformula.sources.partitioned.ranking import Ranking, Tally, compact_tally
from gamformula.sources.partitioned.sample import Tables
from gamformula.sources.partitioned.tasks import Partitions

_TRANSFORMS = ("scale", "poly", "ns", "bs", "cut")  # these pass over infinite values
_FROM_LEVELS = ("factor", "ordered", "as.numeric", "as.double", "as.integer", "<", ">", "<=", ">=")
_ENDS = MAX_DEGREE + 1  # enough distinct values to tell whether a call has enough


def learn_states(tables: Tables, expressions: Iterable[Expression], example: pd.DataFrame) -> None:
    """Fill in `tables.states`, inner calls first. Calls are tried out on the `example` rows."""
    for call in _inner_calls_first(expressions):
        scope = tables.scope(example)
        columns = _column_arguments(scope, call)
        if columns and callable(tables.context.get(call.function)):
            _require_row_by_row(tables, call, columns)
        elif _lacks_state(scope, call):
            tables.states[call.label] = _learn_state(tables, call, columns)


def _inner_calls_first(expressions: Iterable[Expression]) -> list[Call]:
    nodes = [node for expression in expressions for node, _ in reversed([*walk(expression)])]
    return list(dict.fromkeys(node for node in nodes if isinstance(node, Call)))


def _column_arguments(scope: Scope, call: Call) -> dict[Expression, Value]:
    """Evaluate the arguments that have a value for each row."""
    values = {node: scope.evaluate(node) for node in call.arguments}
    return {node: value for node, value in values.items() if value.per_row}


def _lacks_state(scope: Scope, call: Call) -> bool:
    """Tell whether the call learns from the data, as scale(x) does and log(x) does not."""
    try:
        scope.evaluate(call)
    except KeyError:  # the scope only replays, and the call has looked for its state
        return True
    return False


def _learn_state(tables: Tables, call: Call, columns: dict[Expression, Value]) -> Any:
    """Learn from a row for each level, from constants alone, or from passes over numbers."""
    if columns and call.bare_function in _FROM_LEVELS:
        scope = replace(tables.scope(tables.row_for_each_value(list(columns))), learning=True)
        scope.evaluate(call)
        return scope.states[call.label]
    if not columns or any(value.is_coded or value.kind == "matrix" for value in columns.values()):
        return _ScopeWithValues.of(tables, columns).state(call)  # a column makes the call raise
    if call.bare_function not in _LEARNERS:
        raise FormulaError(f"{call.label} is not available for Dask data. Compute it beforehand.")
    return _LEARNERS[call.bare_function](_NumericCall.of(tables, call, columns))


def _require_row_by_row(tables: Tables, call: Call, columns: dict[Expression, Value]) -> None:
    """Refuse a user's function whose result for a row depends on the other rows."""
    with held_warnings() as doubts:  # in memory, such a function only draws a warning
        value = _ScopeWithValues.of(tables, columns).evaluate(call)
    if doubts or not value.per_row:
        raise FormulaError(
            f"{call.label} does not work row by row, so on Dask data it would depend on the "
            "partitioning. Compute the column beforehand."
        )


@dataclass(frozen=True)
class _ScopeWithValues(Scope):
    """A scope that learns, in which some arguments have given values."""

    given: Mapping[Expression, Value] = field(default_factory=dict)

    @classmethod
    def of(cls, tables: Tables, given: Mapping[Expression, Value]) -> _ScopeWithValues:
        return cls({}, tables.context, dict(tables.states), True, given)

    def evaluate(self, expression: Expression) -> Value:
        return self.given[expression] if expression in self.given else super().evaluate(expression)

    def state(self, call: Call) -> Any:
        self.evaluate(call)
        return self.states[call.label]


class _Moments(NamedTuple):
    n: int
    mean: float
    spread: float  # the root of the sum of squared deviations
    ends: Array  # the smallest and the largest few distinct values

    @classmethod
    def of(cls, x: Array) -> _Moments:
        mean = float(x.mean()) if len(x) else 0.0
        return cls(len(x), mean, float(norm(x - mean, check_finite=False)), _ends(x))

    def merged(self, other: _Moments) -> _Moments:
        if not (self.n and other.n):
            return self if self.n else other
        n, gap = self.n + other.n, other.mean - self.mean
        spread = math.hypot(self.spread, other.spread, gap * math.sqrt(self.n * other.n / n))
        ends = _ends(np.append(self.ends, other.ends))
        return _Moments(n, self.mean + gap * other.n / n, spread, ends)

    def root_mean_square(self, center: float) -> float:
        total = math.hypot(self.spread, math.sqrt(self.n) * (self.mean - center))
        return total / math.sqrt(max(self.n - 1, 1))


def _ends(x: Array) -> Array:
    distinct = np.unique(x)
    return np.union1d(distinct[:_ENDS], distinct[-_ENDS:])


@dataclass(frozen=True, eq=False)
class _NumericCall:
    """One call on numeric columns: their values on the workers, and their moments."""

    tables: Tables
    call: Call
    examples: dict[Expression, Value]
    numbers: dict[Expression, Partitions]
    moments: dict[Expression, _Moments]

    @classmethod
    def of(cls, tables: Tables, call: Call, examples: dict[Expression, Value]) -> _NumericCall:
        read = partial(_numbers, tables.scope, call.bare_function in _TRANSFORMS)
        numbers = {node: tables.partitions.map(partial(read, node)) for node in examples}
        moments = {node: x.reduce(_Moments.of, _Moments.merged) for node, x in numbers.items()}
        return cls(tables, call, examples, numbers, moments)

    @property
    def x(self) -> _Moments:
        return next(iter(self.moments.values()))

    def from_ends(self) -> Any:
        """Return the state that the ends of the columns give, or raise the call's own error."""
        ends = (m.ends if m.n else np.full(1, np.nan) for m in self.moments.values())
        return self.from_values(*(np.resize(each, 2 * _ENDS) for each in ends))

    def from_values(self, *columns: Array) -> Any:
        pairs = zip(self.examples.items(), columns, strict=False)
        given = {node: replace(example, data=data) for (node, example), data in pairs}
        return _ScopeWithValues.of(self.tables, self.examples | given).state(self.call)

    def arguments(self) -> list[Expression | None]:
        """Return the arguments in the order of the function's parameters."""
        return match_arguments(Caller(self.call, {}, True), BUILTINS[self.call.bare_function])[0]

    def constant(self, position: int) -> Value | None:
        node = self.arguments()[position]
        return None if node is None else _ScopeWithValues.of(self.tables, {}).evaluate(node)

    def quantiles(self, shares: Any, low: float = -np.inf, high: float = np.inf) -> Array:
        tallies = next(iter(self.numbers.values())).map(partial(_tally_within, low, high))
        return Ranking.of(tallies).quantiles(np.asarray(shares, dtype=float))


def _numbers(
    scope_of: Callable[[pd.DataFrame], Scope], finite: bool, node: Expression, table: pd.DataFrame
) -> Array:
    x = scope_of(table).evaluate(node).data
    return x[np.isfinite(x) if finite else ~np.isnan(x)]


def _tally_within(low: float, high: float, x: Array) -> Tally:
    return compact_tally([x[(x >= low) & (x <= high)]])


def _summary(value: Callable[[_NumericCall], Any], call: _NumericCall) -> Array:
    call.from_ends()
    return np.array(value(call), dtype=float, ndmin=1)


def _quantile(call: _NumericCall) -> Array:
    shares = call.constant(1)
    return call.quantiles(np.linspace(0, 1, 5) if shares is None else shares.data)


def _scaling(call: _NumericCall) -> Scaling:
    given, x = call.from_ends(), call.x
    centred, scaled = (
        value is None or (value.kind == "logical" and bool(value.data[0]))
        for value in map(call.constant, (1, 2))
    )
    center = x.mean if centred else given.center
    return Scaling(center, x.root_mean_square(center) if scaled else given.scale)


def _polynomials(call: _NumericCall) -> tuple[Polynomials, ...]:
    degree = len(call.from_ends()[0].shifts)
    nodes = [node for node in call.arguments() if node in call.numbers]
    return tuple(_stieltjes(call.numbers[n], call.moments[n], degree) for n in nodes)


def _stieltjes(numbers: Partitions, x: _Moments, degree: int) -> Polynomials:
    """Extend the recurrence by one degree at a time, as `Polynomials.learn` does."""
    reach = float(np.abs(x.ends - x.mean).max())
    state = Polynomials(x.mean, reach, np.empty(0), np.sqrt([x.n]))
    for _ in range(degree):
        shift = numbers.reduce(partial(_next_products, _extended(state, 0.0, 1.0)), add)[0]
        squares = numbers.reduce(partial(_next_products, _extended(state, shift, 1.0)), add)[1]
        state = _extended(state, shift, math.sqrt(squares))
    return state


def _extended(state: Polynomials, shift: float, size: float) -> Polynomials:
    return replace(state, shifts=np.append(state.shifts, shift), norms=np.append(state.norms, size))


def _next_products(state: Polynomials, x: Array) -> Array:
    """Return the last polynomial's inner products with the one before it and with itself."""
    *_, previous, last = np.full(len(x), 1 / state.norms[0]), *state.columns(x)
    return np.array([last @ previous, last @ last])


def _breakpoints(call: _NumericCall) -> Array:
    ends = call.x.ends
    if len(ends) < 2:
        return call.from_ends()
    limits = call.constant(-1)  # Boundary.knots may leave out the ends, or any grid
    inside = () if limits is None or limits.is_coded else limits.data
    breaks = call.from_values(np.append(np.linspace(ends[0], ends[-1], 1000), inside))
    if call.arguments()[2] is not None or len(breaks) == 2:  # no knot is a quantile
        return breaks
    interior = call.quantiles(np.linspace(0, 1, len(breaks))[1:-1], breaks[0], breaks[-1])
    # Three of each knot have exactly these quantiles, and the call refuses knots that coincide.
    return call.from_values(np.repeat(np.concatenate([breaks[:1], interior, breaks[-1:]]), 3))


_LEARNERS: dict[str, Callable[[_NumericCall], Any]] = {
    **dict.fromkeys(("min", "max", "range", "cut"), _NumericCall.from_ends),
    "mean": partial(_summary, lambda it: it.x.mean),
    "sum": partial(_summary, lambda it: it.x.mean * it.x.n),
    "sd": partial(_summary, lambda it: it.x.root_mean_square(it.x.mean)),
    "var": partial(_summary, lambda it: np.square(it.x.root_mean_square(it.x.mean))),
    "median": partial(_summary, lambda it: it.quantiles([0.5])),
    "IQR": partial(_summary, lambda it: np.ptp(it.quantiles([0.25, 0.75]))),
    "quantile": partial(_summary, _quantile),
    "scale": _scaling,
    "poly": _polynomials,
    "ns": _breakpoints,
    "bs": _breakpoints,
}
