"""The regions of a Markov random field, and the penalty that ties neighbours together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from gamformula.errors import DataError, FormulaError, suggest
from gamformula.smooths.matrices import symmetric_matrix
from gamformula.smooths.spatial.polygons import Loops, read_loops

ENTRIES = ("penalty", "nb", "polys")


def region_names(xt: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the names in the entry that defines the penalty; none if it has no names."""
    entry = next((entry for entry in ENTRIES if xt.get(entry) is not None), "")
    given = _by_region(xt.get(entry))
    return tuple(given) if given else ()


def read_polygons(label: str, value: Any, levels: Sequence[str]) -> tuple[Loops, ...]:
    """Return the loops of each level."""
    named = _named(label, "polys", value, levels)
    return tuple(read_loops(f"{label}: the polygon of {name!r}", named[name]) for name in levels)


def read_penalty(label: str, value: Any, levels: Sequence[str]) -> sparse.csr_array:
    """Return the user's penalty in the order of the levels, which it is in if it has no names."""
    matrix, names = symmetric_matrix(f"{label}: the penalty in xt", value)
    if names is not None:
        places = _named(label, "penalty", {name: i for i, name in enumerate(names)}, levels)
        order = np.array([places[level] for level in levels])
        return sparse.csr_array(matrix[order][:, order])
    if matrix.shape[0] != len(levels):
        raise DataError(
            f"{label}: the penalty in xt has {matrix.shape[0]} rows, but the data have "
            f"{len(levels)} regions. Give it as a data frame whose columns name the regions."
        )
    return matrix


def listed_neighbours(label: str, value: Any, levels: Sequence[str]) -> sparse.csr_array:
    """Return the adjacency matrix of a list of neighbours, given by name or by position."""
    named = _named(label, "nb", value, levels)
    lists = {name: _as_tuple(items) for name, items in named.items()}
    code = {level: i for i, level in enumerate(levels)}
    if not all(isinstance(item, str | float) for items in lists.values() for item in items):
        raise FormulaError(f"{label}: nb must give each region a flat list of its neighbours.")
    readings = [{**_numbered(levels), **code}]
    if not any(isinstance(item, str) for items in lists.values() for item in items):
        # R's positions count from 1, and a lone 0 means none. Numbers that cannot be those
        # may still be names.
        readings.insert(0, {0: -1} | {i + 1: code[name] for i, name in enumerate(lists)})
    faults = []
    for reading in readings:
        try:
            return _adjacency(label, lists, reading, levels)
        except DataError as fault:
            faults.append(fault)
    could_be_names = all(item in readings[-1] for items in lists.values() for item in items)
    raise faults[-1 if could_be_names else 0]


def touching(polygons: Sequence[Loops]) -> sparse.csr_array:
    """Return the adjacency matrix of polygons: neighbours have a vertex exactly in common."""
    vertices = [np.vstack(loops) for loops in polygons]
    region = np.repeat(np.arange(len(vertices)), [len(each) for each in vertices])
    _, vertex = np.unique(np.vstack(vertices) @ np.array([1, 1j]), return_inverse=True)
    incidence = sparse.csr_array((np.ones(len(region)), (region, vertex)))
    shared = sparse.triu(incidence @ incidence.T, 1) > 0
    return sparse.csr_array(shared + shared.T, dtype=float)


def laplacian(label: str, adjacency: sparse.csr_array) -> sparse.csr_array:
    """Return the penalty that sums the squared differences between neighbours."""
    if not adjacency.nnz:
        raise DataError(
            f"{label}: no two regions are neighbours. Polygons are so only if they have a vertex "
            "exactly in common; otherwise list the neighbours in xt=list(nb=)."
        )
    return sparse.csr_array(sparse.diags(adjacency.sum(axis=1)) - adjacency)


def is_laplacian(matrix: sparse.csr_array) -> bool:
    """Tell whether a penalty is a weighted sum of squared differences between neighbours."""
    sums_vanish = np.abs(matrix.sum(axis=1)) <= 1e-12 * matrix.diagonal()
    return bool((sparse.triu(matrix, 1).data <= 0).all() and sums_vanish.all())


def penalty_rank(label: str, matrix: sparse.csr_array) -> int:
    """Return the rank of a penalty, which must be positive semi-definite."""
    from scipy.sparse.csgraph import connected_components

    size = matrix.shape[0]
    if is_laplacian(matrix):
        # A graph's penalty ignores exactly one constant for each connected part.
        return int(size - connected_components(matrix != 0, directed=False)[0])
    values = np.linalg.eigvalsh(matrix.toarray())
    if values[0] < -1e-8 * abs(values[-1]):
        raise FormulaError(
            f"{label}: the penalty in xt must be positive semi-definite, but it has the "
            f"eigenvalue {values[0]:g}."
        )
    return int(np.sum(values > max(np.finfo(float).eps ** 0.8 * values[-1], -10 * values[0])))


def as_levels(names: Iterable[str], levels: Sequence[str]) -> list[str]:
    """Spell names as the levels are spelt, where both are the same number: "1.0" and "1"."""
    known, numbered = set(levels), _numbered(levels)
    codes = ((name, None if name in known else numbered.get(_number(name))) for name in names)
    return [name if code is None else levels[code] for name, code in codes]


def _adjacency(
    label: str, lists: Mapping[str, tuple], reading: Mapping[Any, int], levels: Sequence[str]
) -> sparse.csr_array:
    pairs = set()
    for region, name in enumerate(levels):
        for item in lists[name]:
            other = reading.get(item)
            if other is None or (other < 0 and len(lists[name]) > 1):
                shown = f"{item:.15g}" if isinstance(item, float) else repr(item)
                raise DataError(
                    f"{label}: nb gives {name!r} the neighbour {shown}, which is not among its "
                    f"regions. Use their names, or their positions from 1 to {len(levels)}."
                )
            if other == region:
                raise DataError(f"{label}: nb makes {name!r} its own neighbour. Leave that out.")
            if other >= 0:
                pairs.add((region, other))
    for region, other in sorted(pair for pair in pairs if pair[::-1] not in pairs):
        raise DataError(
            f"{label}: nb makes {levels[other]!r} a neighbour of {levels[region]!r}, but not the "
            "reverse. Neighbours must be mutual."
        )
    rows, columns = np.array(list(pairs), dtype=np.intp).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(levels),) * 2)


def _by_region(value: Any) -> Mapping[str, Any] | None:
    """Return a dict as it is, and GeoJSON features by their ids."""
    if not isinstance(value, Mapping):
        return None
    if not isinstance(value.get("type"), str) or "features" not in value:
        return value
    named: dict[str, tuple] = {}
    for feature in value["features"]:
        if not isinstance(feature, Mapping) or (name := feature.get("id")) is None:
            return None
        name = f"{name:.15g}" if isinstance(name, float) else str(name)
        named[name] = (*named.get(name, ()), feature)
    return named


def _named(label: str, entry: str, value: Any, levels: Sequence[str]) -> dict[str, Any]:
    """Return an entry of xt by level, which must have all the levels."""
    if not (given := _by_region(value)):
        raise FormulaError(
            f"{label}: {entry} must name its regions: give a dict, or features whose ids are the "
            "names, such as a GeoDataFrame indexed by them."
        )
    named = dict(zip(as_levels(given, levels), given.values(), strict=True))
    if missing := [level for level in levels if level not in named]:
        more = f", and {len(missing) - 1} more" * (len(missing) > 1)
        raise DataError(
            f"{label}: {entry} lacks the region {missing[0]!r}{more}."
            f"{suggest(missing[0], list(named)[:1000])} Its names are "
            f"{', '.join(map(repr, list(given)[:5]))}{', ...' if len(given) > 5 else '.'}"
        )
    if entry != "polys" and (extra := named.keys() - set(levels)):
        raise DataError(f"{label}: {entry} has the region {min(extra)!r}, which is not a level.")
    return named


def _numbered(levels: Sequence[str]) -> dict[Any, int]:
    return {number: i for i, level in enumerate(levels) if (number := _number(level)) is not None}


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if abs(number) < 2**53 else None


def _as_tuple(items: Any) -> tuple:
    return items if isinstance(items, tuple) else () if items is None else (items,)
