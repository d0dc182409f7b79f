"""What a built-in function knows of the call that it serves, and the table of those functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from gamformula._core.arrays import Array
from gamformula.errors import DataError, FormulaError
from gamformula.formula.syntax import Call
from gamformula.formula.values import Value, first_label, has_rounded_integers, parse_number

State = TypeVar("State")
Builtin = TypeVar("Builtin", bound=Callable[..., Value])

# The allow-list: a formula can call nothing else, apart from the user's own `context`.
BUILTINS: dict[str, Callable[..., Value]] = {}


def builtin(*names: str) -> Callable[[Builtin], Builtin]:
    """Allow a function in formulas. It takes a Caller, then R's arguments in snake case."""

    def register(function: Builtin) -> Builtin:
        BUILTINS.update(dict.fromkeys(names, function))
        return function

    return register


@dataclass(frozen=True)
class Caller:
    """One call in a formula: it checks arguments and remembers what the call has learned."""

    node: Call
    states: dict[str, Any]
    learning: bool

    @property
    def function(self) -> str:
        return self.node.bare_function

    def learned(self, learn: Callable[[], State]) -> State:
        """Learn this call's state from the training data, or replay it."""
        if self.learning and self.node.label not in self.states:
            self.states[self.node.label] = learn()
        return self.states[self.node.label]

    def misuse(self, problem: str) -> FormulaError:
        return FormulaError(f"In {self.node.label}: {problem}")

    def bad_data(self, problem: str) -> DataError:
        return DataError(f"In {self.node.label}: {problem}")

    def vector(self, value: Value) -> Value:
        if value.data.ndim == 2:
            raise self.misuse("a term with several columns cannot be used inside this call.")
        return value

    def numbers(self, value: Value) -> Array:
        if self.vector(value).is_coded:
            words = [parse_number(level) is None for level in value.levels]
            example = first_label(value, words if any(words) else [True] * len(words))
            held = "text" if value.kind == "text" else "a factor"
            raise self.bad_data(
                f"numbers are needed, but got {held} with the value {example!r}. Convert the "
                "column with pandas.to_numeric."
            )
        return value.data

    def exact(self, value: Value) -> Value:
        if has_rounded_integers(self.vector(value)):
            raise self.bad_data(
                "whole numbers above 2^53 cannot all be told apart as floats. Convert the column "
                "with .astype('category'), and put such a number in quotes in the formula."
            )
        return value

    def column(self, value: Value) -> Value:
        if not value.per_row:
            raise self.misuse("a column of the data is needed here, not a constant.")
        return self.vector(value)

    def constants(self, name: str, value: Value) -> Value:
        if value.per_row:
            raise self.misuse(f"{name} must be constant, not a column of the data.")
        return value

    def finite(self, name: str, value: Value) -> Array:
        numbers = self.constants(name, value).data
        if value.is_coded or not (abs(numbers) < float("inf")).all():
            raise self.misuse(f"{name} must be finite numbers, not {value.to_list()[:5]}.")
        return numbers

    def number(self, name: str, value: Value) -> float:
        if len(self.finite(name, value)) != 1:
            raise self.misuse(f"{name} must be a single number.")
        return float(value.data[0])

    def integer(self, name: str, value: Value, low: int, high: int) -> int:
        number = self.number(name, value)
        if not (number.is_integer() and low <= number <= high):
            raise self.misuse(
                f"{name} must be a whole number from {low} to {high:,}, not {number:g}."
            )
        return int(number)

    def flag(self, name: str, value: Value | None, default: bool = False) -> bool:
        if value is None:
            return default
        if self.constants(name, value).to_list() not in ([True], [False]):
            raise self.misuse(f"{name} must be TRUE or FALSE.")
        return bool(value.data[0])

    def string(self, name: str, value: Value | None, default: str) -> str:
        items = [default] if value is None else self.constants(name, value).to_list()
        if len(items) != 1 or not isinstance(items[0], str):
            raise self.misuse(f"{name} must be one string.")
        return items[0]

    def aligned(self, *values: Value) -> bool:
        """Check that values combine element by element, and tell whether the result is per row."""
        for value in values:
            self.vector(value)
        per_row = any(value.per_row for value in values)
        lengths = {len(value.data) for value in values if not value.per_row} - {1}
        if len(lengths) > (0 if per_row else 1):
            raise self.misuse(
                "the arguments differ in length, and a vector is not recycled. To test for "
                "several values write x %in% c(...)."
            )
        return per_row
