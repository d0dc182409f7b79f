"""Soap films, which do not smooth across a boundary (Wood, Bravington and Hedley 2008)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.errors import DataError, FormulaError, GAMError
from gamformula.smooths.bases.cc import CyclicCubic
from gamformula.smooths.bases.cp import CyclicPSpline
from gamformula.smooths.basis import Basis, Columns, Penalty
from gamformula.smooths.options import Options
from gamformula.smooths.points import distinct, row_blocks
from gamformula.smooths.spatial.mesh import Films, Mesh, distances_along
from gamformula.smooths.spatial.polygons import Loops, contains, read_loops
from gamformula.smooths.spec import MAX_K, Covariate, Orders, SmoothSpec

MAX_NODES = 2000  # along a side
_MAX_VALUES = 2**28  # of all the films at all the nodes, which then take 2 GB


@dataclass(frozen=True, eq=False, kw_only=True)
class SoapFilm(Basis):
    """Films that span a cyclic spline on each loop of the boundary, then one for each knot.

    Each loop without known values has a penalty, and the last is on the bending of the interior.

    Attributes
    ----------
    films : Films
        If the boundary has known values, the film that spans them comes first.
    scales : ndarray
        What each of the others is multiplied by, so that its range over the data is one.
    """

    films: Films
    scales: Array

    several_k: ClassVar[bool] = True
    xt_entries: ClassVar[tuple[str, ...]] = ("bnd", "nmax", "bndSpec")
    spans_boundary: ClassVar[bool] = True
    has_knots: ClassVar[bool] = True

    @classmethod
    def learn(cls, spec: SmoothSpec) -> SoapFilm:
        mesh = _learn_mesh(spec)
        nodes = _knot_nodes(spec, mesh) if cls.has_knots else np.empty(0, dtype=np.intp)
        known = cls.spans_boundary and any(loop.shape[1] > 2 for loop in mesh.loops)
        splines = _boundary_splines(spec, mesh) if cls.spans_boundary else []
        if known and (spec.margin_k or not (splines or cls.has_knots)):
            raise FormulaError(
                f"{spec.label}: known boundary values f need s(..., bs='so') here. Remove them "
                "from bnd, or use that."
            )
        given = _known_values(mesh)[:, : int(known)]
        films = Films(mesh, np.hstack([given, *(values for values, _ in splines)]), nodes)
        if mesh.n_inner * (films.boundary.shape[1] + len(nodes)) > _MAX_VALUES:
            raise FormulaError(f"{spec.label}: the films need over 2 GB. Lower nmax in xt.")
        values, roughness = films.solution
        blocks = [penalty for _, penalty in splines]
        if cls.has_knots:
            blocks.append(Penalty(roughness, len(nodes), -2 * math.log(mesh.step)))
        scales = 1 / _ranges(mesh, values, spec.numbers())[int(known) :]
        return cls(
            films=films,
            scales=scales,
            penalties=_side_by_side(blocks, scales),
            knots=tuple(c.knots for c in spec.covariates if c.knots is not None and len(nodes)),
            centred=cls.spans_boundary and not known,
        )

    @property
    def loops(self) -> Loops:
        """The boundary."""
        return self.films.mesh.loops

    @property
    def inner_points(self) -> Array:
        """The nodes of the grid that are clear of the boundary, one a row."""
        mesh = self.films.mesh
        return mesh.origin + mesh.step * np.argwhere(mesh.numbers >= len(mesh.along))

    @property
    def has_offset(self) -> bool:
        return self.films.boundary.shape[1] + len(self.films.nodes) > self.size

    def matrix(self, columns: Columns) -> Array:
        return self.derivative(columns, 0, 0)

    def dot(self, columns: Columns, coef: Array) -> Array:
        film = self.films.solution[0][:, -self.size :] @ (self.scales * coef)
        return self.films.mesh.interpolation(columns[0], columns[1]) @ film

    def derivative(self, columns: Columns, axis: int, order: int) -> Array:
        if order > 1:
            raise GAMError("A soap film is interpolated linearly, so it has no second derivative.")
        weights = self.films.mesh.interpolation(columns[0], columns[1], axis if order else None)
        return (weights @ self.films.solution[0])[:, -self.size :] * self.scales

    def offset(self, columns: Columns) -> Array:
        return self.films.mesh.interpolation(columns[0], columns[1]) @ self.films.solution[0][:, 0]


class BoundaryFilm(SoapFilm):
    """Only the films that span the boundary."""

    has_knots: ClassVar[bool] = False


class InteriorFilm(SoapFilm):
    """Only the films of the knots, which are zero on the boundary."""

    spans_boundary: ClassVar[bool] = False


def _learn_mesh(spec: SmoothSpec) -> Mesh:
    label, names = spec.label, [covariate.name for covariate in spec.covariates]
    if len(names) != 2 or spec.xt.get("bnd") is None:
        raise FormulaError(
            f"{label}: a soap film takes two covariates and their boundary, as in "
            f"s(x, y, bs={spec.bs!r}, xt=list(bnd=edge)) with edge in context=."
        )
    if spec.margin_k is None:
        spec.fixed_order()
    loops, count = read_loops(f"{label}: bnd", spec.xt["bnd"], names), spec.xt.get("nmax", 200.0)
    if not isinstance(count, int | float) or not 3 <= count <= MAX_NODES or count % 1:
        raise FormulaError(f"{label}: nmax={count!r:.60} must be a whole number, 3 to {MAX_NODES}.")
    if any(np.isnan(loop).any() for loop in loops):
        raise FormulaError(f"{label}: the known values f in bnd must not be missing.")
    for x, y in row_blocks(spec.numbers()):
        for row in np.flatnonzero(~contains(loops, x, y)):
            raise DataError(
                f"{label}: the data lie outside the boundary at {names[0]} = {x[row]:g}, "
                f"{names[1]} = {y[row]:g}. Remove such rows, or widen the boundary."
            )
    mesh = Mesh.over(loops, int(count))
    if not mesh.n_inner:
        raise DataError(f"{label}: no cell of the grid lies within the boundary. Raise nmax in xt.")
    return mesh


def _knot_nodes(spec: SmoothSpec, mesh: Mesh) -> Indices:
    x, y = (covariate.knots for covariate in spec.covariates)
    if x is None or y is None or len(x) != len(y) or not 0 < len(x) <= MAX_K:
        raise FormulaError(
            f"{spec.label}: a soap film needs knots inside its boundary. In knots=, give equally "
            f"many values for each of {spec.names}, at most {MAX_K}."
        )
    nodes = mesh.knot_nodes(x, y)
    if len(bad := np.flatnonzero(nodes < 0)):
        more = f" So do {len(bad) - 1} more." * (len(bad) > 1)
        raise DataError(
            f"{spec.label}: the knot at ({x[bad[0]]:g}, {y[bad[0]]:g}) lies outside the boundary, "
            f"or in a cell of the grid that it crosses.{more} Keep knots {1.5 * mesh.step:.2g} "
            "inside it, or raise nmax in xt."
        )
    for knot in np.flatnonzero(np.bincount(nodes)[nodes] > 1):
        raise DataError(
            f"{spec.label}: the knot at ({x[knot]:g}, {y[knot]:g}) shares a cell of the grid with "
            "another. Remove one, or raise nmax in xt."
        )
    return nodes


def _boundary_splines(spec: SmoothSpec, mesh: Mesh) -> list[tuple[Array, Penalty]]:
    """Return a cyclic spline at the boundary's nodes, for each loop without known values."""
    count = len(mesh.loops)
    sizes = spec.ks if len(spec.ks) > 1 else (spec.k or spec.margin_k,) * count
    if len(sizes) != count:
        raise FormulaError(
            f"{spec.label}: k has {len(sizes)} values, but the boundary has {count} loops. Give "
            "one value, or one for each loop."
        )
    splines = []
    for number, (loop, k) in enumerate(zip(mesh.loops, sizes, strict=True)):
        if loop.shape[1] == 2:
            along = mesh.along[mesh.loop == number]
            if (cells := len(distinct(along))) < (k := max(k or 10, 4)):
                raise DataError(
                    f"{spec.label}: k={k} is too large for loop {number + 1} of the boundary, "
                    f"which crosses {cells} cells of the grid. Lower k, or raise nmax in xt."
                )
            spline = _cyclic_spline(spec, along, k)
            values = np.zeros((len(mesh.along), spline.size))
            values[mesh.loop == number] = spline.matrix([along])
            splines.append((values, spline.penalties[0]))
    return splines


def _cyclic_spline(spec: SmoothSpec, along: Array, k: int) -> Basis:
    given = spec.xt.get("bndSpec") or {}
    if (
        not isinstance(given, Mapping)
        or given.keys() - {"bs", "m", "knot.space"}
        or given.get("bs", "cc") not in ("cc", "cp")
        or given.get("knot.space", "even") != "even"
    ):
        raise FormulaError(
            f"{spec.label}: bndSpec must be a list of bs='cc' or 'cp', m, and knot.space='even'."
        )
    options = Options("s", spec.label, {"m": given.get("m")})
    name = given.get("bs", "cc")
    m: Orders = options.one("m", options.orders, ())
    even = name == "cc" and "knot.space" in given
    knots = np.linspace(0, along.max(), k if even else 2)
    distance = Covariate("the distance along the boundary", along, knots=knots)
    own = SmoothSpec(spec.label, name, (distance,), k, m)
    return (CyclicCubic if name == "cc" else CyclicPSpline).learn(own)


def _known_values(mesh: Mesh) -> Array:
    """Return a column of the known values at the boundary's nodes, zero on the other loops."""
    values = np.zeros((len(mesh.along), 1))
    for number, loop in enumerate(mesh.loops):
        if loop.shape[1] > 2:
            own = mesh.loop == number
            values[own, 0] = np.interp(mesh.along[own], distances_along(loop), loop[:, 2])
    return values


def _ranges(mesh: Mesh, values: Array, columns: Columns) -> Array:
    """Return each film's range over the data, or its own size if the data cannot see it."""
    low, high = np.full(values.shape[1], np.inf), np.full(values.shape[1], -np.inf)
    for x, y in row_blocks(columns):
        block = mesh.interpolation(x, y) @ values
        low, high = np.minimum(low, block.min(axis=0)), np.maximum(high, block.max(axis=0))
    return np.where(high > low, high - low, np.abs(values).max(axis=0) + 1e-300)


def _side_by_side(blocks: list[Penalty], scales: Array) -> tuple[Penalty, ...]:
    """Place each penalty on its own run of the scaled columns."""
    penalties, start = [], 0
    for block in blocks:
        stop = start + len(block.matrix)
        matrix = np.pad(block.matrix, (start, len(scales) - stop)) * np.outer(scales, scales)
        penalties.append(replace(block, matrix=matrix))
        start = stop
    return tuple(penalties)
