"""The multivariate normal family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import log

import numpy as np
from scipy import special

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value
from gamformula.errors import FormulaError, require_count
from gamformula.families.distributions import Distribution
from gamformula.families.links import Identity, Link
from gamformula.families.multi.base import MultiFamily, mean_and_sd
from gamformula.families.special import LOG_2PI
from gamformula.formula.parser import parse
from gamformula.formula.syntax import Call
from gamformula.frame import Factor


@dataclass(frozen=True, init=False, repr=False)
class MultivariateNormal(MultiFamily):
    """Several normal responses with correlated errors, each with a formula; mgcv's ``mvn()``.

    The precision matrix is R'R for an upper triangular R. Its entries, row by row and with the
    diagonal as logarithms, are the coefficients ``R.1``, ``R.2`` and so on.

    Parameters
    ----------
    d : int, optional
        The number of responses. By default it is the number of formulas.
    responses : sequence of str, optional
        The responses' names, which a fit takes from the formulas.
    """

    d: int | None
    responses: tuple[str, ...]

    name = "Multivariate normal"
    no_maximum = (
        "A response is fitted exactly, or is a linear combination of the others, so the covariance "
        "matrix is singular. Leave that response out."
    )

    def __init__(self, d: int | None = None, *, responses: Sequence[str] = ()) -> None:
        self._set(d=None if d is None else require_count("d", d, 2), responses=tuple(responses))

    @property
    def predictor_names(self) -> tuple[str, ...]:
        return self.responses or tuple(f"mean {k + 1}" for k in range(self.d or 2))

    @property
    def _entries(self) -> list[tuple[int, int]]:
        return [(i, j) for i in range(self.n_formulas) for j in range(i, self.n_formulas)]

    @property
    def constant_names(self) -> tuple[str, ...]:
        return tuple(f"R.{k + 1}" for k in range(len(self._entries)))

    @property
    def links(self) -> tuple[Link, ...]:
        return (Identity(),) * self.n_predictors

    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> MultiFamily:
        self._require_numbers(response, label)
        d = self.d or max(n_formulas, 2)
        if n_formulas != d or np.shape(np.asarray(response))[1:] != (d,):
            raise FormulaError(
                f"The family mvn(d={d}) needs {d} formulas, each with its own response, such as "
                f"{[f'y{k + 1} ~ s(x)' for k in range(d)]}. It got {n_formulas} for {label}."
            )
        left = parse(f"{label} ~ 1")[0]  # the formulas' left sides, bound together
        names = tuple(each.label for each in left.arguments) if isinstance(left, Call) else ()
        return replace(self, d=d, responses=names if len(names) == d else ())

    def prepare(self, response: Array, weights: Array, label: str) -> tuple[Array, Array, None]:
        super().prepare(response.ravel(), weights, label)
        return response, weights, None

    def _whitened(self, y: Array, parameters: Sequence[Value]) -> list[Value]:
        """Return R (y - mean), whose entries are independent and standard normal."""
        d = self.n_formulas
        rows: list[Value] = [0.0] * d
        for (i, j), entry in zip(self._entries, parameters[d:], strict=True):
            rows[i] = rows[i] + (np.exp(entry) if i == j else entry) * (y[..., j] - parameters[j])
        return rows

    def _unit_deviance(self, y: Array, *parameters: Value) -> Value:
        return sum(row * row for row in self._whitened(y, parameters))

    def _log_likelihood(self, y: Array, *parameters: Value) -> Value:
        # mgcv leaves out the constant.
        entries = zip(self._entries, parameters[self.n_formulas :], strict=True)
        log_determinant = sum(entry for (i, j), entry in entries if i == j)
        return log_determinant - self._unit_deviance(y, *parameters) / 2

    def log_density(self, y: Array, *parameters: Value) -> Value:
        return self._log_likelihood(y, *parameters) - self.n_formulas * LOG_2PI / 2

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        means, sds = zip(*(mean_and_sd(column, weights) for column in y.T), strict=True)
        return [*means, *(-log(sds[i]) if i == j else 0.0 for i, j in self._entries)]

    def _null_parameters(self, mean: Array, *parameters: Array) -> Sequence[Value]:
        return [*mean, *parameters[self.n_formulas :]]

    def residuals(self, kind: str, y: Array, eta: Array, weights: Array) -> Array:
        """Return a column for each response. Deviance residuals are independent of each other."""
        self._require_residuals(kind, ("deviance", "pearson", "response"))
        if kind == "deviance":
            return (np.sqrt(weights) * np.array(self._whitened(y, list(eta)))).T
        return super().residuals(kind, y, eta, weights[:, None])

    def response(self, eta: Sequence[Value] | Array) -> list[Value]:
        return list(eta[: self.n_formulas])

    def _distribution(self, *parameters: Array) -> Distribution:
        d = self.n_formulas
        factor = np.zeros((*np.shape(parameters[0]), d, d))
        for (i, j), entry in zip(self._entries, parameters[d:], strict=True):
            factor[..., i, j] = np.exp(entry) if i == j else entry
        return JointNormal(np.stack(parameters[:d], axis=-1), factor)


@dataclass(frozen=True, eq=False)
class JointNormal(Distribution):
    """Normal vectors along the last axis, with precision R'R.

    `logpdf` and `rvs` are of the whole vector; the other methods are of each response alone.
    """

    means: Array
    factor: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.means.shape

    def mean(self) -> Array:
        return self.means

    def cov(self) -> Array:
        """Return each row's covariance matrix."""
        root = np.linalg.inv(self.factor)
        return root @ root.swapaxes(-1, -2)

    def var(self) -> Array:
        return np.einsum("...ii->...i", self.cov()) + 0 * self.means

    def _cdf(self, y: Array) -> Array:
        return special.ndtr((y - self.means) / self.std())

    def _ppf(self, q: Array) -> Array:
        return self.means + self.std() * special.ndtri(q)

    def _logpdf(self, y: Array) -> Array:
        z = np.einsum("...ij,...j->...i", self.factor, y - self.means)
        return (np.log(np.einsum("...ii->...i", self.factor)) - (z * z + LOG_2PI) / 2).sum(axis=-1)

    def _draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        root = np.linalg.inv(self.factor)
        return self.means + np.einsum("...ij,...j->...i", root, rng.standard_normal(shape))
