"""The three things that can be asked of a term: its values, derivatives and differences."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

from gamformula.design.terms import Term
from gamformula.effects.covariates import Axis
from gamformula.effects.evaluate import Band, Evaluator
from gamformula.effects.grid import Grid
from gamformula.effects.selection import shared_label
from gamformula.errors import GAMError, suggest
from gamformula.frame import Column


@dataclass(frozen=True, eq=False)
class Values:
    """The sum of some terms, along the axes of the first."""

    terms: Sequence[Term]
    axes: Sequence[Axis]

    @property
    def names(self) -> list[str]:
        """The covariates that it varies."""
        return [axis.name for axis in self.axes]

    def on(self, grid: Grid, evaluator: Evaluator) -> Band:
        """Evaluate it."""
        return evaluator.values(grid)

    def caption(self, subject: str) -> str:
        """Name it, given the name of what is summed."""
        return subject


@dataclass(frozen=True, eq=False)
class Derivative(Values):
    """Its derivative by one covariate."""

    wrt: str
    order: int

    @classmethod
    def of(cls, terms: Sequence[Term], axes: Sequence[Axis], wrt: object, order: int) -> Derivative:
        """Check the user's choices; `wrt` may be None if there is only one."""
        if not isinstance(order, numbers.Real) or order not in (1, 2):
            raise GAMError(f"order={order!r} must be 1 or 2.")
        label, names = shared_label(terms), [a.name for a in axes if a.role == "continuous"]
        if not names:
            raise GAMError(
                f"{label} has no continuous covariate, so it has no derivative. To compare two "
                "levels, use difference()."
            )
        if wrt is None and len(names) == 1:
            wrt = names[0]
        if not isinstance(wrt, str) or wrt not in names:
            raise GAMError(
                f"The derivative of {label} needs wrt= to be one of "
                f"{', '.join(map(repr, names))}, not {wrt!r}.{suggest(wrt, names) if wrt else ''}"
            )
        return cls(terms, axes, wrt, int(order))

    def on(self, grid: Grid, evaluator: Evaluator) -> Band:
        return evaluator.derivatives(grid, self.wrt, self.order)

    def caption(self, subject: str) -> str:
        power = "²" * (self.order - 1)
        return f"d{power} {subject} / d {self.wrt}{power}"


@dataclass(frozen=True, eq=False)
class Difference(Values):
    """Its value at one level of a factor, less that at another."""

    pair: Axis  # the factor, at the two levels
    settings: dict[str, Column]  # the two values of each column that puts the factor there

    @property
    def names(self) -> list[str]:
        return [*super().names, *self.settings]

    def on(self, grid: Grid, evaluator: Evaluator) -> Band:
        return evaluator.difference(grid, self.settings)

    def caption(self, subject: str) -> str:
        return f"{subject}, {' − '.join(self.pair.levels)}"
