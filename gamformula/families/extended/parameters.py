"""How a family offers its own parameters to the search: unconstrained, and within bounds."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from math import exp
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gamformula._core.arrays import Array
from gamformula.errors import require_number
from gamformula.families.base import Family
from gamformula.families.links import Link


class ParameterFamily(Family):
    """A family with parameters of its own, which are all fixed or all `estimated`."""

    estimated: bool

    _bounds: ClassVar[ArrayLike]  # a pair for each of `_unconstrained`, or one pair for all

    @property
    @abstractmethod
    def _unconstrained(self) -> Array:
        """The parameters on an unconstrained scale, whether estimated or fixed."""

    @abstractmethod
    def _with_unconstrained(self, values: Array) -> Family:
        """Return the same family at other such values."""

    @property
    def parameters(self) -> Array:
        return self._unconstrained if self.estimated else np.empty(0)

    @property
    def parameter_bounds(self) -> Array:
        return np.resize(self._bounds, (len(self.parameters), 2))

    def with_parameters(self, theta: Array) -> Family:
        if not self.estimated:
            return self
        return self._with_unconstrained(np.clip(theta, *self.parameter_bounds.T))


class ThetaFamily(ParameterFamily):
    """A family with one positive parameter, which is estimated as log(theta)."""

    theta: float | None

    def __init__(
        self, theta: float | None = None, link: Link | str | None = None, *, estimated: bool = False
    ) -> None:
        super().__init__(link)
        theta = None if theta is None else require_number("theta", theta, 0)
        self._set(theta=theta, estimated=bool(estimated) or theta is None)

    @property
    def _theta(self) -> float:
        return self.theta or 1.0

    @property
    def _unconstrained(self) -> Array:
        return np.log([self._theta])

    def _with_unconstrained(self, values: Array) -> Family:
        return replace(self, theta=exp(values[0]))  # type: ignore[call-arg]
