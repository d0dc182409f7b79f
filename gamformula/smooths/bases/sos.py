"""Splines on the sphere (Wahba 1981; Wendelberger 1981), of low rank as in Wood (2003)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import spence

from gamformula._core.arrays import Array
from gamformula.algebra.linalg import null_space
from gamformula.errors import DataError, FormulaError
from gamformula.smooths.basis import Basis, Columns, Functions, Penalty
from gamformula.smooths.kernels import Polyharmonic
from gamformula.smooths.radial import XT_ENTRIES, Centres, polyharmonic_spline
from gamformula.smooths.spec import SmoothSpec


@dataclass(frozen=True)
class SphericalKernel:
    """The reproducing kernel of order m from 0 to 4, as a function of the squared chord q."""

    m: int

    smoothness: ClassVar[int] = 0

    def __call__(self, q: Array, order: int = 0) -> Array:
        if order:
            raise NotImplementedError("this kernel has no analytic derivative")
        w = np.clip(q / 4, 1e-200, 1)
        if self.m == 0:  # spence(w) is the dilogarithm of 1 - w
            return (1 - math.pi**2 / 6 + spence(w)) / (4 * math.pi)
        # Wahba's integrals of u**m / sqrt(u² - 4wu + 4w) from 0 to 1, by their recurrence in m.
        root = np.sqrt(w)
        before = np.log1p(1 / root)
        latest = 1 - 2 * root + 2 * w * before
        for m in range(2, self.m + 1):
            before, latest = latest, (1 + w * ((4 * m - 2) * latest - (4 * m - 4) * before)) / m
        return (latest - 1 / (self.m + 1)) / (2 * math.pi * math.factorial(self.m))


@dataclass(frozen=True, eq=False, kw_only=True)
class Sphere(Basis):
    """A function of latitude and longitude in degrees; the unpenalized columns come last.

    Attributes
    ----------
    functions
        Of the three coordinates of a point on the unit sphere.
    latitude : str
        The name of the first covariate, for messages.
    """

    functions: Functions
    latitude: str

    xt_entries: ClassVar[tuple[str, ...]] = XT_ENTRIES

    @classmethod
    def learn(cls, spec: SmoothSpec) -> Sphere:
        if len(spec.covariates) != 2:
            raise FormulaError(
                f"{spec.label}: bs='sos' takes two covariates, latitude and then longitude. In a "
                "tensor product, give them one margin with d=."
            )
        m, first = spec.order(spec.padded_m(1)[0], 0, low=-2, high=4), spec.covariates[0]
        _require_latitudes(f"{spec.label}: {first.name!r}", spec.numbers()[0])
        if first.knots is not None:
            _require_latitudes(f"{spec.label}: knots= for {first.name!r}", first.knots)
        flat = Centres.learn(spec)
        centres = replace(
            flat,
            locations=on_sphere(*flat.locations.T),
            points=on_sphere(*flat.points.T),
            origin=np.zeros(3),
            unit=1.0,
        )
        # For m < 0 these are Duchon splines in the space around the sphere.
        kernel = SphericalKernel(m) if m >= 0 else Polyharmonic(m + 3, 1.0)
        order, null = (2, 4) if m == -1 else (1, 1)
        k = flat.dimension(spec, 50, least=null + 1)
        if k > (count := len(np.unique(centres.locations.round(12), axis=0))):
            k = spec.dimension(50, null + 1, count)  # a pole, or longitudes 360 apart, count once
        functions, penalty, _ = spline = polyharmonic_spline(centres, kernel, order, k, null_space)
        moments = centres.mean(spline, of=lambda x: np.hstack((x, x * x)))
        variances = moments[k:] - moments[:k] ** 2
        scales = np.diag(np.where(variances > 1e-12 * moments[k:], variances, 1) ** -0.5)
        log_factor = math.log(8 * math.pi) * (m == -1)
        return cls(
            functions=functions.combined(scales),
            latitude=first.name,
            penalties=(Penalty(scales @ penalty @ scales, k - null, log_factor),),
            knots=flat.knots,
        )

    def matrix(self, columns: Columns) -> Array:
        return self.functions(self._coordinates(columns))

    def dot(self, columns: Columns, coef: Array) -> Array:
        return self.functions.combined(coef[:, None])(self._coordinates(columns))[:, 0]

    def _coordinates(self, columns: Columns) -> Columns:
        # A numerical derivative at a pole steps a little way over it.
        _require_latitudes(repr(self.latitude), columns[0], slack=0.04)
        return [*on_sphere(*columns).T]


def on_sphere(latitude: Array, longitude: Array) -> Array:
    """Return points of the unit sphere, one a row."""
    north, east = np.radians(latitude), np.radians(longitude)
    radius = np.cos(north)
    return np.column_stack((radius * np.sin(east), radius * np.cos(east), np.sin(north)))


def _require_latitudes(what: str, values: Array, slack: float = 1e-9) -> None:
    if len(beyond := values[np.abs(values) > 90 + slack]):
        raise DataError(
            f"{what} holds {beyond[0]:g}, but a latitude lies from -90 to 90. bs='sos' takes "
            "latitude first and longitude second, both in degrees."
        )
