"""The fitted distribution of each row's response, with the methods of SciPy's distributions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gamformula._core.arrays import Array

if TYPE_CHECKING:
    from gamformula.families.base import Family


class Distribution(ABC):
    """One distribution for each row. Arguments broadcast against the rows, as in SciPy.

    So ``ppf(0.95)`` gives a value for each row, and ``ppf([[0.05], [0.95]])`` two rows of them.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the rows."""

    @abstractmethod
    def mean(self) -> Array:
        """Return the mean."""

    @abstractmethod
    def var(self) -> Array:
        """Return the variance."""

    def std(self) -> Array:
        """Return the standard deviation."""
        return np.sqrt(self.var())

    def cdf(self, y: ArrayLike) -> Array:
        """Return P(Y <= y)."""
        return _quietly(self._cdf, y)

    def cdf_below(self, y: ArrayLike) -> Array:
        """Return P(Y < y), which is less than `cdf` where y has a probability of its own."""
        return _quietly(self._cdf_below, y)

    def ppf(self, q: ArrayLike) -> Array:
        """Return the smallest y with P(Y <= y) >= q; NaN unless q is from 0 to 1."""
        q = np.asarray(q, dtype=float)
        return _quietly(self._ppf, np.where((q >= 0) & (q <= 1), q, np.nan))

    def median(self) -> Array:
        """Return the median."""
        return self.ppf(0.5)

    def interval(self, confidence: float) -> tuple[Array, Array]:
        """Return the limits that leave equal tails outside."""
        return self.ppf((1 - confidence) / 2), self.ppf((1 + confidence) / 2)

    def logpdf(self, y: ArrayLike) -> Array:
        """Return the log density, or the log probability where y has one of its own."""
        return _quietly(self._logpdf, y)

    def pdf(self, y: ArrayLike) -> Array:
        """Return the density, or the probability where y has one of its own."""
        return np.exp(self.logpdf(y))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Array:
        """Draw a response for each row; ``size=(m, n)`` draws m for each of the n rows."""
        shape = np.broadcast_shapes(() if size is None else size, self.shape)
        with np.errstate(all="ignore"):
            return self._draw(np.random.default_rng(random_state), shape)

    @abstractmethod
    def _cdf(self, y: Array) -> Array: ...

    def _cdf_below(self, y: Array) -> Array:
        return self._cdf(y)

    @abstractmethod
    def _ppf(self, q: Array) -> Array: ...

    @abstractmethod
    def _logpdf(self, y: Array) -> Array: ...

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self._ppf(rng.random(shape))


def _quietly(method: Any, argument: ArrayLike) -> Array:
    with np.errstate(all="ignore"):
        return method(np.asarray(argument, dtype=float))


@dataclass(frozen=True, eq=False)
class AtMeans(Distribution):
    """The distributions of a family with one predictor, at given means, weights and scale."""

    family: Family
    mu: Array
    weights: Array
    scale: float

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(np.shape(self.mu), np.shape(self.weights))

    def _at(self, method: Any, argument: Array) -> Array:
        """Call a method of the family on flat arrays, which are free of missing values."""
        arrays = np.broadcast_arrays(argument, self.family._possible(self.mu), self.weights)
        known = ~np.isnan(arrays).any(axis=0)
        result = np.full(known.shape, np.nan)
        result[known] = method(*(array[known] for array in arrays), self.scale)
        return result

    def mean(self) -> Array:
        return np.broadcast_to(self.family._possible(self.mu), self.shape).copy()

    def var(self) -> Array:
        spread = self.family._dispersion(self.weights, self.scale)
        return spread * self.family.variance(mean := self.mean())[0] + 0 * mean

    def _cdf(self, y: Array) -> Array:
        finite = self._at(self.family.cdf, np.where(np.isinf(y), 0.0, y))
        return np.where(np.isinf(y), (y > 0) + 0 * finite, finite)

    def _cdf_below(self, y: Array) -> Array:
        finite = self._at(self.family.cdf_below, np.where(np.isinf(y), 0.0, y))
        return np.where(np.isinf(y), (y > 0) + 0 * finite, finite)

    def _ppf(self, q: Array) -> Array:
        return self._at(self.family.quantile, q)

    def _logpdf(self, y: Array) -> Array:
        return self._at(self.family._log_density, y)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.family.sample(rng, np.broadcast_to(self.mu, shape), self.weights, self.scale)


@dataclass(frozen=True, eq=False)
class FromSciPy(Distribution):
    """A frozen distribution of scipy.stats, whose parameters are arrays."""

    frozen: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, (*self.frozen.args, *self.frozen.kwds.values())))

    def mean(self) -> Array:
        return self.frozen.mean()

    def var(self) -> Array:
        return self.frozen.var()

    def _cdf(self, y: Array) -> Array:
        return self.frozen.cdf(y)

    def _cdf_below(self, y: Array) -> Array:
        return self._cdf(np.ceil(y) - 1 if hasattr(self.frozen, "pmf") else y)

    def _ppf(self, q: Array) -> Array:
        return self.frozen.ppf(q)

    def _logpdf(self, y: Array) -> Array:
        return self.frozen.logpmf(y) if hasattr(self.frozen, "pmf") else self.frozen.logpdf(y)


@dataclass(frozen=True, eq=False)
class Categorical(Distribution):
    """Categories numbered from `first`; the last axis of `log_probabilities` runs over them."""

    log_probabilities: Array
    first: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.log_probabilities.shape[:-1]

    @property
    def probabilities(self) -> Array:
        """The probability of each category, along the last axis."""
        return np.exp(self.log_probabilities)

    @property
    def _numbers(self) -> Array:
        return self.first + np.arange(self.log_probabilities.shape[-1], dtype=float)

    def mean(self) -> Array:
        return self.probabilities @ self._numbers

    def var(self) -> Array:
        return (self.probabilities * (self._numbers - self.mean()[..., None]) ** 2).sum(axis=-1)

    def _cdf(self, y: Array) -> Array:
        total = (self.probabilities * (self._numbers <= y[..., None])).sum(axis=-1)
        return np.where(np.isnan(y), np.nan, np.minimum(total, 1.0))

    def _cdf_below(self, y: Array) -> Array:
        return self._cdf(np.ceil(y) - 1)

    def _ppf(self, q: Array) -> Array:
        reached = np.cumsum(self.probabilities[..., :-1], axis=-1)
        passed = (reached < q[..., None] * (1 - 1e-14)).sum(axis=-1)
        return self.first + passed + 0 * (q + reached[..., 0])

    def _logpdf(self, y: Array) -> Array:
        chosen = np.where(self._numbers == y[..., None], self.log_probabilities, -np.inf)
        return np.where(np.isnan(y), np.nan, chosen.max(axis=-1))
