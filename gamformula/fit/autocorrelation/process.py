"""A stationary AR(1) process along some series, and the arguments that ask for one."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from gamformula._core.arrays import Array
from gamformula.errors import DataError, GAMError, warn
from gamformula.families import CensoredNormal, Family, OrderedCategorical, ZeroInflatedPoisson
from gamformula.fit.method import Method
from gamformula.formula.mixed import Correlation
from gamformula.frame import Factor
from gamformula.sources import Source
from gamformula.sources.series import Series, series_by_starts, series_by_time

# Their working residuals are not those of a response about its mean.
_WITHOUT_MEAN = (CensoredNormal, OrderedCategorical, ZeroInflatedPoisson)


@dataclass(frozen=True, eq=False)
class AR1:
    """Errors whose correlation is rho to the power of the time between them.

    `correlation` is that of rows one `series.step` apart, which stays well scaled in any unit of
    time. It is None where it is still to be estimated.
    """

    series: Series
    correlation: float | None
    factors: tuple[str, ...] = ()  # those that are known to be constant within each series

    @property
    def rho(self) -> float:
        """The correlation at one unit of time."""
        assert self.correlation is not None
        return _signed_power(self.correlation, 1 / self.series.step)

    def lags(self, start: int, nrows: int) -> tuple[Array, Array]:
        """Return each row's correlation with the one before, and one less its square."""
        assert self.correlation is not None
        if not self.correlation:
            return np.zeros(nrows), np.ones(nrows)
        gaps = self.series.gaps_at(start, nrows)
        logs = gaps * (math.log(abs(self.correlation)) / self.series.step)
        lags = np.exp(logs)
        if self.correlation < 0:
            lags[np.nan_to_num(gaps, posinf=0) % 2 == 1] *= -1
        return lags, -np.expm1(2 * logs)

    def innovations(self, errors: Array, start: int = 0, before: float = 0.0) -> Array:
        """Return independent values of the errors' variance, from a run of them in series order."""
        lags, fresh = self.lags(start, len(errors))
        return (errors - lags * np.append(before, errors)[:-1]) / np.sqrt(fresh)

    def errors(self, innovations: Array) -> Array:
        """Undo `innovations`, for each column of a matrix."""
        lags, fresh = self.lags(0, len(innovations))
        bands = np.array([np.ones(len(lags)), -np.roll(lags, -1)])
        return solve_banded((1, 0), bands, np.sqrt(fresh)[:, None] * innovations)


def _signed_power(base: float, exponent: float) -> float:
    return math.copysign(abs(base) ** exponent, base)


def resolve_rho(rho: Any, ar_start: Any) -> Correlation | None:
    """Return what `rho` asks for, or None for independent errors."""
    if isinstance(rho, Correlation):  # from `gamm`
        return rho
    if isinstance(rho, str) and rho == "auto":
        return Correlation("rho", None, None, ())
    if isinstance(rho, bool) or not isinstance(rho, numbers.Real) or not -1 < float(rho) < 1:
        raise GAMError(
            f"rho={rho!r:.60} must lie strictly between -1 and 1, or be 'auto' to estimate it."
        )
    if ar_start is not None and not rho:
        warn("With rho=0 the errors are independent, so ar_start changes nothing. Try rho='auto'.")
    return Correlation("rho", float(rho), None, ()) if rho else None


def require_suitable(asked: Correlation, family: Any, method: Method, is_robust: bool) -> None:
    """Refuse the families and criteria that have no form for correlated rows."""
    subject = "rho=" if asked.name == "rho" else asked.name
    if not isinstance(family, Family) or isinstance(family, _WITHOUT_MEAN):
        raise GAMError(f"{subject} is not supported for the {family.name} family.")
    if len(family.parameters):
        raise GAMError(
            f"{subject} cannot be used while the {family.name} family estimates its own "
            "parameters. Fit with independent errors first, and give the family those values."
        )
    if is_robust:
        raise GAMError(f"{subject} cannot be used with robust=.")
    if not method.is_likelihood and (asked.rho is None or method.leaves_rows_out):
        needs = "is estimated by" if asked.rho is None else "needs GCV, UBRE,"
        raise GAMError(f"{subject.rstrip('=')} {needs} REML or ML, not method={method.label!r}.")


def learn_process(asked: Correlation, ar_start: Any, data: Any, source: Source) -> AR1:
    """Find the series among the fitted rows."""
    if asked.time is None and not asked.groups:
        series = series_by_starts(data, source, ar_start)
    elif source.in_memory:
        series = series_by_time(data, source, asked)
    else:
        raise DataError(
            f"{asked.name} with times or groups sorts the rows, so it cannot take a Dask frame. "
            "Sort the frame yourself, and use gam() with rho='auto' and ar_start=."
        )
    correlation = None if asked.rho is None else _signed_power(asked.rho, series.step)
    return AR1(series, correlation, _constant_factors(series, source) if source.in_memory else ())


def _constant_factors(series: Series, source: Source) -> tuple[str, ...]:
    order = slice(None) if series.order is None else series.order
    within = np.isfinite(series.gaps_at(0, source.frame.nrows))[1:]
    return tuple(
        label
        for label, column in source.frame.columns.items()
        if isinstance(column, Factor) and not np.diff(column.codes[order])[within].any()
    )
