"""The ordered categorical family (Wood, Pya and Säfken 2016)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gamformula._core.arrays import Array, Mask
from gamformula.algebra.taylor import (
    Monomial,
    Value,
    apply,
    derivatives_of,
    partials,
    value_of,
    variables,
)
from gamformula.errors import DataError, GAMError, require_count, require_number
from gamformula.families.base import Family
from gamformula.families.categories import categories_of, require_numbered
from gamformula.families.distributions import Categorical, Distribution
from gamformula.families.extended.density import DensityFamily, require_identity
from gamformula.families.links import Link, Logit
from gamformula.families.variances import ConstantVariance
from gamformula.frame import Factor


@dataclass(frozen=True, init=False, repr=False)
class OrderedCategorical(DensityFamily):
    """Ratings and grades, by proportional odds; mgcv's ``ocat()``.

    The linear predictor is the mean of a logistic variable, which `cut_points` divide into the
    categories. The response is an ordered categorical column, or is numbered from 1.

    Parameters
    ----------
    r : int, optional
        The number of categories. By default, from the data.
    theta : sequence of float, optional
        The r - 2 gaps between the cut points, of which the first is -1. By default they are
        estimated.
    link : str, default "identity"
        There is no other choice.
    estimated : bool, optional
        If true, estimate theta, starting from the given values.
    categories : sequence of str, optional
        The categories' labels, which a fit takes from the response.
    """

    r: int | None
    theta: tuple[float, ...] | None
    categories: tuple[str, ...]

    variance_function = ConstantVariance()
    is_canonical = True  # as in mgcv, the observed information stands in for the expected
    is_discrete = True
    has_r_squared = False
    _bounds = (-20.0, 20.0)  # of the logarithm of a gap

    def __init__(
        self,
        r: int | None = None,
        theta: Sequence[float] | None = None,
        link: Link | str | None = None,
        *,
        estimated: bool = False,
        categories: Sequence[str] = (),
    ) -> None:
        require_identity(link, "ocat")
        super().__init__()
        r = None if r is None else require_count("R", r, 2)
        if theta is not None:
            gaps = np.ravel(np.array(theta, dtype=object))
            theta = tuple(require_number("Each of ocat's theta", gap, 0) for gap in gaps)
            if r not in (None, len(theta) + 2):
                raise GAMError(f"With R={r} categories theta needs {r - 2} values, not {theta}.")
            r = len(theta) + 2
        estimated = bool(estimated) or theta is None
        self._set(r=r, theta=theta, estimated=estimated, categories=tuple(categories))

    @property
    def name(self) -> str:
        cuts = ",".join(f"{round(cut, 2) + 0:g}" for cut in self.cut_points)
        return "Ordered Categorical" + ("" if self.theta is None else f"({cuts})")

    @property
    def _count(self) -> int:
        return self.r or 2

    @property
    def _unconstrained(self) -> Array:
        return np.log(self.theta or np.ones(self._count - 2))

    @property
    def cut_points(self) -> Array:
        """The values of the logistic variable at which one category gives way to the next."""
        return np.cumsum([-1.0, *np.exp(self._unconstrained)])

    def for_response(self, response: Array | Factor, n_formulas: int, label: str) -> Family:
        super().for_response(response, n_formulas, label)
        if isinstance(response, Factor) and not response.ordered and len(response.levels) > 2:
            raise DataError(
                f"The categories of the response {label} have no order, which the ocat family "
                f"needs. Use pandas.Categorical(..., ordered=True), or write ordered({label}) to "
                f"take them as {' < '.join(response.levels):.200}."
            )
        labels = categories_of(response, 1, self.r, "ocat", label)
        return replace(self, r=len(labels), categories=labels)

    def codes(self, response: Factor, label: str) -> Array:
        return response.codes + 1.0

    def _checked(self, y: Array, weights: Array, label: str) -> Array:
        require_numbered(y, 1, self._count, "ocat", label)
        return y

    def start(self, y: Array, weights: Array) -> Array:
        ends = np.concatenate([[-3.0], self.cut_points, self.cut_points[-1:] + 2])
        return ((ends[:-1] + ends[1:]) / 2)[y.astype(np.intp) - 1]

    def at_edge(self, y: Array) -> Mask:
        return (y == 1) | (y == self._count)

    def off_edge(self, y: Array, mean: float) -> Array:
        return self._count + 1 - y

    def _with_unconstrained(self, values: Array) -> Family:
        return replace(self, theta=tuple(np.exp(values)))

    def initial(self, y: Array, eta: Array, weights: Array) -> Family:
        if self.theta is not None or not weights.any():
            return self
        totals = np.bincount(y.astype(np.intp) - 1, weights / weights.mean(), self._count) + 0.5
        return self.with_parameters(
            np.log(np.diff(special.logit(np.cumsum(totals)[:-1] / totals.sum())))
        )

    def _slope(self, y: Array, eta: Value, theta: Sequence[Value], times: int) -> Value:
        """Differentiate the log probability so many times by eta.

        With F the logistic function, it is F(upper - eta) F(eta - lower) (1 - exp(lower - upper)).
        """
        gaps = list(enumerate(map(np.exp, theta), 2))  # the width of each inner category
        lower = sum((gap * (y > k) for k, gap in gaps), -1.0)
        width = sum(gap * (y == k) for k, gap in gaps)

        def log_f(x: Array, order: int) -> list[Array]:
            return Logit().log_inverse(x, order + times)[times:]

        has_lower, has_upper = y > 1, y < self._count
        result = has_lower * apply(log_f, eta - lower)
        result = result + (-1) ** times * has_upper * apply(log_f, lower + width - eta)
        if times:
            return result
        is_inner = has_lower & has_upper
        return result + is_inner * np.log(-np.expm1(-np.where(is_inner, width, 1.0)))

    def _log_likelihood(
        self, y: Array, eta: Value, weights: Array, theta: Sequence[Value]
    ) -> Value:
        return weights * self._slope(y, eta, theta, 0)

    def _mixed_partials(self, y: Array, eta: Array, weights: Array) -> dict[Monomial, Array]:
        # With many categories, the fourth order in all the parameters would cost far too much.
        found = {}
        for times in range(4):
            theta = variables([0.0, *self._unconstrained], min(2, 4 - times))[1:]
            for key, term in partials(self._slope(y, eta, theta, times), -weights).items():
                found[(0,) * times + key] = term
        return found

    def _log_probabilities(self, eta: Value) -> list[Value]:
        one, theta = np.ones_like(value_of(eta)), list(self._unconstrained)
        return [self._slope(k * one, eta, theta, 0) for k in range(1, self._count + 1)]

    @property
    def response_names(self) -> tuple[str, ...]:
        """The label of each category."""
        return self.categories or tuple(str(k + 1) for k in range(self._count))

    def log_response(self, eta: Sequence[Value] | Array) -> list[Value]:
        """Return each category's log probability, which does not underflow."""
        return self._log_probabilities(eta[0])

    def response(self, eta: Sequence[Value] | Array) -> list[Value]:
        """Return each category's probability, from the one array or Taylor series in `eta`."""
        return [np.exp(term) for term in self.log_response(eta)]

    def distribution(self, eta: Array, weights: Array, scale: float = 1.0) -> Distribution:
        return Categorical(np.stack(self._log_probabilities(eta), axis=-1), 1)

    def fisher(self, eta: Array, weights: Array, order: int) -> list[Array]:
        def information(at: Value) -> Value:
            shares = self.response([at])
            densities = (special.expit(at - c) * special.expit(c - at) for c in self.cut_points)
            return weights * sum(f * (shares[k] + shares[k + 1]) for k, f in enumerate(densities))

        return derivatives_of(information, eta, order)

    def working_weights(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        return self.loss(y, eta, weights, order + 2)[2:]

    def pearson(self, y: Array, eta: Array, weights: Array, order: int) -> list[Array]:
        def statistic(at: Value) -> Value:
            shares = list(enumerate(self.response([at]), 1))
            error = sum(share * (y - k) for k, share in shares)
            variance = sum(share * (y - k - error) ** 2 for k, share in shares)
            return weights * error**2 / (variance + 1e-300)

        return derivatives_of(statistic, eta, order)

    def residuals(self, kind: str, y: Array, eta: Array, weights: Array) -> Array:
        """A response residual counts the categories from the one in which eta lies."""
        if kind == "response":
            return y - 1 - np.searchsorted(self.cut_points, eta)
        found = super().residuals(kind, y, eta, weights)
        if kind == "pearson":
            return np.copysign(found, y - self.distribution(eta, weights).mean())
        return np.copysign(found, -self.loss(y, eta, weights, 1)[1])
