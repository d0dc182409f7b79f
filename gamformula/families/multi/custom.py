"""A family from the user's own log density."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import inf
from typing import Any, NoReturn

import numpy as np
import scipy

from gamformula._core.arrays import Array
from gamformula.algebra.taylor import Value
from gamformula.errors import FitError, GAMError
from gamformula.families.distributions import Distribution, FromSciPy
from gamformula.families.links import Link, resolve_link
from gamformula.families.multi.base import MultiFamily, mean_and_sd


@dataclass(frozen=True, init=False, repr=False, eq=False)
class CustomFamily(MultiFamily):
    """A family of your own, from its log density. There are no derivatives to write.

    Parameters
    ----------
    log_density : callable
        Takes the response and the parameters, in order, and returns each row's log density. Write
        it with operators, `numpy.where` and the ufuncs of NumPy and `scipy.special`.
    links : dict of str
        The name of each parameter and its link, in the order of the formulas.
    name : str, default "custom"
        What summaries call the family.
    start : callable, optional
        Takes the response and returns a starting value for each parameter. By default the best
        constants are searched for.
    distribution : callable, optional
        Takes the parameters and returns a frozen distribution of `scipy.stats`. Without it there
        are no means, quantiles, draws or residuals.

    Examples
    --------
    >>> def logistic(y, location, scale):
    ...     z = (y - location) / scale
    ...     return -z - 2 * np.logaddexp(0, -z) - np.log(scale)
    >>> family = CustomFamily(logistic, {"location": "identity", "scale": "log"})
    """

    label: str
    named_links: tuple[tuple[str, Link], ...]
    # A saved model holds only each function's name, under which `load_model` asks for it.
    function_names: dict[str, str]
    functions: dict[str, Callable[..., Any]]

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self,
        log_density: Callable[..., Value],
        links: Mapping[str, str | Link],
        *,
        name: str = "custom",
        start: Callable[[Array], Sequence[float]] | None = None,
        distribution: Callable[..., Any] | None = None,
    ) -> None:
        optional = {"start": start, "distribution": distribution}
        given = {key: value for key, value in optional.items() if value is not None}
        names, functions = {}, {}
        for argument, function in {"log_density": log_density, **given}.items():
            if not callable(function):
                raise GAMError(f"{argument} must be a function, not {function!r:.80}.")
            own = getattr(function, "__name__", "")
            names[argument] = own if own.isidentifier() and own not in functions else argument
            functions[names[argument]] = function
        if not isinstance(links, Mapping) or not links:
            raise GAMError(
                "links must name each parameter and its link, as in "
                f"{{'location': 'identity', 'scale': 'log'}}, not {links!r:.80}."
            )
        named_links = tuple((str(key), resolve_link(link)) for key, link in links.items())
        self._set(label=str(name), named_links=named_links)
        self._set(function_names=names, functions=functions)

    def _call(self, argument: str, *values: Value) -> Any:
        return self.functions[self.function_names[argument]](*values)

    def __repr__(self) -> str:
        links = {name: link.name for name, link in self.named_links}
        return f"CustomFamily(name={self.label!r}, links={links})"

    @property
    def name(self) -> str:
        return self.label

    @property
    def predictor_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.named_links)

    @property
    def links(self) -> tuple[Link, ...]:
        return tuple(link for _, link in self.named_links)

    def log_density(self, y: Array, *parameters: Value) -> Value:
        result = self._call("log_density", y, *parameters)
        if np.shape(result) != np.broadcast_shapes(y.shape, np.shape(parameters[0])):
            raise GAMError(
                f"The log density of the {self.name} family must return one value for each row, "
                f"not a result of shape {np.shape(result)}. Do not add the rows up."
            )
        return result

    def _typical(self, y: Array, weights: Array) -> Sequence[float]:
        if "start" in self.function_names:
            values = np.ravel(self._call("start", y))
            if len(values) != self.n_predictors:
                raise GAMError(f"start must return a value for each of {self.predictor_names}.")
            return list(values)
        stride = len(y) // 1000 + 1
        constants = self._best_constants(y[::stride], weights[::stride] / weights[::stride].sum())
        return [float(value[0]) for value in self.parameters_at(constants[:, None])]

    def _best_constants(self, y: Array, shares: Array) -> Array:
        """Try the response's mean, spread and a plain value for each parameter; refine the best."""

        def loss(constants: Array) -> float:
            eta = np.repeat(np.array(constants)[:, None], len(y), axis=1)
            return float(np.nan_to_num(self.loss(y, eta, shares, 0)[()].sum(), nan=inf, posinf=inf))

        plain = np.array([0.5, *mean_and_sd(y, shares)])
        with np.errstate(all="ignore"):
            options = [link.link(plain) for link in self.links]
            # Past five parameters the combinations would be too many.
            usable = [eta[np.isfinite(eta)][: 3 if k < 5 else 1] for k, eta in enumerate(options)]
            best = min((np.array(choice) for choice in product(*usable)), key=loss)
            if not np.isfinite(loss(best)):
                raise FitError(
                    f"No constant parameters were found at which the {self.name} family gives "
                    "every response a finite log density. Check the response, or give start=."
                )
            return scipy.optimize.minimize(loss, best, method="Nelder-Mead").x

    def _distribution(self, *parameters: Array) -> Distribution:
        if "distribution" not in self.function_names:
            return DensityAlone(self, parameters)
        return FromSciPy(self._call("distribution", *parameters))


@dataclass(frozen=True, eq=False)
class DensityAlone(Distribution):
    """A distribution of which only the density is known."""

    family: CustomFamily
    parameters: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parameters[0].shape

    def _logpdf(self, y: Array) -> Array:
        return self.family.log_density(y, *self.parameters)

    def _refuse(self, method: str) -> NoReturn:
        raise GAMError(
            f"The {self.family.name} family has only a log density, so it has no {method}. Give "
            "CustomFamily a distribution=, a function that returns one of scipy.stats."
        )

    def mean(self) -> Array:
        self._refuse("mean")

    def var(self) -> Array:
        self._refuse("var or std")

    def _cdf(self, y: Array) -> Array:
        self._refuse("cdf")

    def _ppf(self, q: Array) -> Array:
        self._refuse("ppf or rvs")
