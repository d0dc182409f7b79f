"""A value that carries its gradient and Hessian through arithmetic."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gamformula._core.arrays import Array


class Jet(NamedTuple):
    """A function's value, gradient and Hessian at one point."""

    value: float
    gradient: Array
    hessian: Array

    @classmethod
    def constant(cls, value: float, size: int) -> Jet:
        """Return a constant function of `size` variables."""
        return cls(value, np.zeros(size), np.zeros((size, size)))

    def plus(self, other: Jet, factor: float = 1.0) -> Jet:
        """Return ``self + factor * other``."""
        return Jet(
            self.value + factor * other.value,
            self.gradient + factor * other.gradient,
            self.hessian + factor * other.hessian,
        )

    def affine(self, slope: float, intercept: float = 0.0) -> Jet:
        """Return ``slope * self + intercept``."""
        return Jet(slope * self.value + intercept, slope * self.gradient, slope * self.hessian)

    def times(self, other: Jet) -> Jet:
        """Return ``self * other``."""
        cross = self.gradient[:, None] * other.gradient
        return Jet(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + cross + cross.T,
        )

    def power(self, exponent: float) -> Jet:
        """Return ``self ** exponent``."""
        value = self.value**exponent
        return self._through(value, exponent * value, exponent * (exponent - 1) * value)

    def log(self) -> Jet:
        """Return the natural logarithm."""
        return self._through(math.log(self.value), 1.0, -1.0)

    def _through(self, value: float, first: float, second: float) -> Jet:
        """Chain rule, given f, x f' and x² f'', which cannot overflow in extreme units."""
        relative = self.gradient / self.value
        curvature = first * (self.hessian / self.value) + second * relative[:, None] * relative
        return Jet(value, first * relative, curvature)

    def along(self, directions: Array) -> Jet:
        """Return the jet in variables z, where the present variables are ``directions @ z``."""
        return Jet(self.value, self.gradient @ directions, directions.T @ self.hessian @ directions)

    def padded(self, before: int, after: int) -> Jet:
        """Return the jet with variables added on which it does not depend."""
        if not before + after:
            return self
        size = before + len(self.gradient) + after
        return self.along(np.eye(len(self.gradient), size, before))
