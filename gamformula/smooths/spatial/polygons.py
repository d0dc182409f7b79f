"""Areas bounded by closed loops: reading them, and telling what lies inside."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.errors import FormulaError

#: Each loop has a row for each vertex, and ends where it starts. The columns are x, y and, for
#: a boundary with known values, those. The area is what lies inside an odd number of loops.
Loops: TypeAlias = tuple[Array, ...]

_NUDGES = 1e-9 * np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y])


def read_loops(where: str, value: Any, names: Sequence[str] = ()) -> Loops:
    """Read GeoJSON, a matrix of vertices, a dict of their columns, or a list of any of these.

    A row of missing values separates two loops. Columns are found by `names`, or as x and y.
    """
    try:
        tables = list(_tables(where, value, names))
    except FormulaError:
        raise
    except (TypeError, ValueError, KeyError, IndexError):
        raise FormulaError(
            f"{where} must be a polygon: a matrix or data frame of x and y, a list of them, or an "
            "object with __geo_interface__."
        ) from None
    loops = []
    for table in tables:
        if np.isinf(table).any():
            raise FormulaError(f"{where} holds an infinite value.")
        for part in np.split(table, np.flatnonzero(np.isnan(table[:, :2]).any(axis=1))):
            if len(loop := part[~np.isnan(part[:, :2]).any(axis=1)]):
                loops.append(loop if (loop[0, :2] == loop[-1, :2]).all() else loop[_around(loop)])
    if not loops or min(map(len, loops)) < 4:
        raise FormulaError(f"{where} needs at least three vertices in each loop.")
    return tuple(loops)


def _around(loop: Array) -> Indices:
    return np.append(np.arange(len(loop)), 0)


def _tables(where: str, value: Any, names: Sequence[str]) -> Iterator[Array]:
    if isinstance(value, Mapping):
        if isinstance(value.get("type"), str):
            yield from (np.array(ring, dtype=float)[:, :2] for ring in _rings(where, value))
        else:
            yield _by_columns(where, value, names)
    elif isinstance(value, tuple) and not _is_vertex(value[0]):
        for part in value:
            yield from _tables(where, part, names)
    else:
        table = np.array(value, dtype=float)
        yield table.reshape(len(table), 2)


def _is_vertex(item: Any) -> bool:
    return isinstance(item, tuple) and (item[0] is None or isinstance(item[0], float))


def _by_columns(where: str, table: Mapping[str, Any], names: Sequence[str]) -> Array:
    pairs = [pair for pair in (names, ("x", "y")) if pair]
    found = next((list(pair) for pair in pairs if set(pair) <= set(table)), None)
    if found is None and (names or len(table) != 2):
        raise FormulaError(
            f"{where} needs the columns {' and '.join(map(repr, pairs[0]))}, but has "
            f"{', '.join(map(repr, list(table)[:10]))}."
        )
    found = found or list(table)
    known = ["f"] if names and "f" not in found and table.get("f") is not None else []
    return np.array([table[name] for name in found + known], dtype=float).T


def _rings(where: str, shape: Mapping[str, Any]) -> Iterator[Any]:
    match shape["type"]:
        case "Polygon":
            yield from shape["coordinates"]
        case "MultiPolygon":
            yield from (ring for polygon in shape["coordinates"] for ring in polygon)
        case "LineString" | "LinearRing":
            yield shape["coordinates"]
        case "Feature":
            yield from _rings(where, shape["geometry"])
        case "FeatureCollection" | "GeometryCollection":
            for part in shape.get("features") or shape["geometries"]:
                yield from _rings(where, part)
        case kind:
            raise FormulaError(f"{where} is a {kind}, which encloses no area. Give a polygon.")


def edges(loops: Loops) -> tuple[Array, Array]:
    """Return the start and the end of every edge."""
    return np.vstack([loop[:-1, :2] for loop in loops]), np.vstack([loop[1:, :2] for loop in loops])


def runs(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Join the ranges from each start to its stop; first comes which range each number is in."""
    counts = stops - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (stops - np.cumsum(counts))[owner]


def contains(loops: Loops, x: Array, y: Array) -> Mask:
    """Tell which points lie in the area; those on its boundary do, to within rounding."""
    start, end = edges(loops)
    inside = _crosses_oddly(start, end, x, y)
    if len(rest := np.flatnonzero(~inside)):
        dx, dy = (_NUDGES * np.ptp(start, axis=0)).T[:, :, None]
        near = _crosses_oddly(start, end, (x[rest] + dx).ravel(), (y[rest] + dy).ravel())
        inside[rest] = near.reshape(len(dx), -1).any(axis=0)
    return inside


def _crosses_oddly(start: Array, end: Array, x: Array, y: Array) -> Mask:
    """Count the edges to the left of each point, trying only those level with it."""
    order = np.argsort(y)
    low, high = y[order].searchsorted(np.sort([start[:, 1], end[:, 1]], axis=0))
    edge, rank = runs(low, high)
    point, (x0, y0), (x1, y1) = order[rank], start[edge].T, end[edge].T
    left = x0 + (y[point] - y0) / (y1 - y0) * (x1 - x0) < x[point]
    return np.bincount(point[left], minlength=len(x)) % 2 == 1


def oriented(loops: Loops) -> Loops:
    """Turn outer loops anticlockwise and holes clockwise, as drawing them requires."""
    turned = []
    for position, loop in enumerate(loops):
        x, y = (loop[:, :2] - loop[0, :2]).T
        is_hole = False
        if others := loops[:position] + loops[position + 1 :]:
            # By most of its edges, since a hole may touch the loop around it.
            middles = (loop[:-1, :2] + loop[1:, :2]) / 2
            is_hole = bool(_crosses_oddly(*edges(others), *middles.T).mean() > 0.5)
        turned.append(loop[::-1] if (x[:-1] @ y[1:] > x[1:] @ y[:-1]) == is_hole else loop)
    return tuple(turned)
