"""Where a model's spatial terms live: their polygons, their boundary, or the sphere."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gamformula._core.arrays import Mask
from gamformula.design.bounded import films, margins
from gamformula.design.terms import Term
from gamformula.effects.covariates import Axis
from gamformula.effects.ranges import Ranges, numbers_of
from gamformula.frame import FrameSpec
from gamformula.smooths.bases.mrf import MarkovField
from gamformula.smooths.bases.so import SoapFilm
from gamformula.smooths.bases.sos import Sphere
from gamformula.smooths.spatial.polygons import Loops, contains


@dataclass(frozen=True, eq=False)
class Geography:
    """The first axes of a panel as a map.

    Attributes
    ----------
    kind : str
        "regions" has one axis, and an outline for each of its levels. "bounded" has two, and one
        outline. "world" and "local" have longitude and latitude, for all or a part of the sphere.
    """

    kind: str
    axes: Sequence[Axis]
    outlines: Sequence[Loops] = ()

    def covers(self, axes: Sequence[Axis]) -> Mask:
        """Mark the points of a grid that are within a boundary."""
        x, y = np.meshgrid(*(numbers_of(axis.values) for axis in axes[:2]))
        return contains(self.outlines[0], x.ravel(), y.ravel())


def find_geography(
    terms: Iterable[Term], spec: FrameSpec, axes: Sequence[Axis]
) -> Geography | None:
    """Return the map of the first spatial basis that has all its covariates among the axes."""
    by_name = {axis.name: axis for axis in axes if len(axis.values) > 1}
    for basis, labels in (margin for term in terms for margin in margins(term)):
        if isinstance(basis, MarkovField) and basis.polygons:
            variable = spec.variables[labels[0]]
            axis = by_name.get(variable.label) or by_name.get(variable.inputs[0])
            shapes = dict(zip(variable.levels, basis.polygons, strict=True))
            if axis and axis.role == "levels" and len(axis.levels) == len(shapes):
                return Geography("regions", [axis], [shapes[level] for level in axis.levels])
        own = [by_name[name] for name in labels if name in by_name]
        if [axis.role for axis in own] != ["continuous"] * 2:
            continue
        if isinstance(basis, SoapFilm):
            vertices = np.vstack([loop[:, :2] for loop in basis.loops])
            ends = np.column_stack((vertices.min(axis=0), vertices.max(axis=0)))
            widened = [replace(axis, values=each) for axis, each in zip(own, ends, strict=True)]
            return Geography("bounded", widened, [basis.loops])
        if isinstance(basis, Sphere):
            return _on_sphere(*own)
    return None


def _on_sphere(latitude: Axis, longitude: Axis) -> Geography:
    if np.ptp(numbers_of(longitude.values)) < 180:
        return Geography("local", [longitude, latitude])
    whole = np.array([-90.0, 90.0])
    return Geography(
        "world", [replace(longitude, values=2 * whole), replace(latitude, values=whole)]
    )


def within_boundaries(ranges: Ranges, terms: Iterable[Term]) -> Ranges:
    """Move the typical place inside any soap film's boundary, which the medians need not be."""
    typical = dict(ranges.typical)
    for film, labels in films(terms):
        if typical.keys() >= set(labels):
            x, y = (numbers_of(typical[label]) for label in labels)
            if not contains(film.loops, x, y)[0]:
                points = film.inner_points
                nearest = points[np.hypot(points[:, 0] - x, points[:, 1] - y).argmin()]
                typical |= dict(zip(labels, nearest[:, None], strict=True))
    return replace(ranges, typical=typical)
