"""The values of a smooth term's options, checked and given their types."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from gamformula.errors import FormulaError, suggest, warn
from gamformula.smooths.spec import Orders

T = TypeVar("T")

_OPTIONS = {
    "s": ("k", "bs", "m", "fx", "xt", "shape"),
    "te": ("k", "bs", "m", "fx", "xt", "d", "np", "shape"),
    "ti": ("k", "bs", "m", "fx", "xt", "d", "np", "mc"),
    "t2": ("k", "bs", "m", "xt", "d", "full", "ord"),
}
_HANDLED_BY_THE_DESIGN = ("by", "id", "sp", "pc", "df")

_PYGAM = {
    "n_splines": " Write k=, as in s(x, k=20).",
    "lam": " Leave it out to have the smoothness estimated, or fix it with sp=.",
    "basis": " Write bs=, as in s(x, bs='cp') for a cyclic P-spline.",
    "spline_order": " Write s(x, bs='ps', m=c(2, 2)), whose first number is the degree less one.",
    "edge_knots": " Pass knots={'x': [low, high]} to gam(), with bs='cc', 'cp' or 'ps'.",
    "dtype": " For categories, write factor(x) or s(factor(x), bs='re').",
}


@dataclass(frozen=True)
class Options:
    """The named arguments of a call of s(), te(), ti() or t2().

    Each of the methods named after a type converts one value of the option `name` to that type.
    """

    function: str
    label: str
    given: Mapping[str, object]

    def __post_init__(self) -> None:
        allowed = _OPTIONS[self.function]
        for name in self.given:
            if name in allowed:
                continue
            owners = " and ".join(f"{f}()" for f, names in _OPTIONS.items() if name in names)
            hint = f" It belongs to {owners}." if owners else _PYGAM.get(name, "")
            raise FormulaError(
                f"{self.label}: {self.function}() has no option {name!r}."
                f"{hint or suggest(name, allowed + _HANDLED_BY_THE_DESIGN)}"
            )

    def one(self, name: str, convert: Callable[[str, object], T], default: T) -> T:
        """Return the single value of an option."""
        value = self.given.get(name)
        if isinstance(value, tuple) and len(value) == 1:
            value = value[0]
        return default if value is None else convert(name, value)

    def each(
        self, name: str, convert: Callable[[str, object], T], default: T, count: int
    ) -> list[T]:
        """Return an option's value for each of `count` margins; a single value serves for all."""
        value = self.given.get(name)
        values = value if isinstance(value, tuple) else (value,)
        if len(values) not in (1, count):
            raise FormulaError(
                f"{self.label}: {name} has {len(values)} values for {count} margins. Give one "
                "value, or one for each margin."
            )
        converted = [default if item is None else convert(name, item) for item in values]
        return converted * (count // len(values))

    def text(self, name: str, value: object) -> str:
        if not isinstance(value, str):
            raise self._refusal(name, value, "one quoted name, such as 'cr'")
        return value

    def flag(self, name: str, value: object) -> bool:
        if not isinstance(value, int | float) or value not in (0, 1):
            raise self._refusal(name, value, "TRUE or FALSE")
        return bool(value)

    def dimension(self, name: str, value: object) -> int | None:
        """Convert a basis dimension; as in mgcv, a negative one asks for the default."""
        if isinstance(value, bool) or not _is_number(value):
            raise self._refusal(name, value, "one whole number")
        assert isinstance(value, int | float)
        if value != round(value):
            warn(f"{self.label}: {name}={value:g} was rounded to {round(value)}.")
        return round(value) if value >= 0 else None

    def orders(self, name: str, value: object) -> Orders:
        values = value if isinstance(value, tuple) else (value,)
        if not all(item is None or _is_number(item) for item in values):
            raise self._refusal(name, value, "a number or a vector of numbers")
        return values

    def extras(self, name: str, value: object) -> dict[str, object]:
        """Convert xt; a bare string names the basis of bs='fs'."""
        if isinstance(value, tuple) and len(value) <= 1:
            value = value[0] if value else {}
        if isinstance(value, str):
            return {"bs": value}
        if not isinstance(value, Mapping):
            raise self._refusal(name, value, "a named list, such as list(max.knots=500)")
        return dict(value)

    def _refusal(self, name: str, value: object, wanted: str) -> FormulaError:
        return FormulaError(f"{self.label}: {name}={value!r:.60} must be {wanted}.")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e308
