"""The square grid on which a soap film's differential equations are solved.

Wood, Bravington and Hedley (2008), Soap film smoothing, JRSS B 70, 931-955.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices
from gamformula.smooths.spatial.polygons import Loops, contains, edges, runs

_CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


@dataclass(frozen=True, eq=False)
class Mesh:
    """Square cells with a node at the centre of each.

    Attributes
    ----------
    loops
        The boundary.
    origin, step
        The first node, and the distance between nodes.
    numbers : ndarray
        Each cell's node by x and y, or -1 if it is outside. Those on the boundary come first.
    loop, along : ndarray
        For each node on the boundary, its loop and the distance along that loop.
    """

    loops: Loops
    origin: Array
    step: float
    numbers: Indices
    loop: Indices
    along: Array

    @classmethod
    def over(cls, loops: Loops, count: int) -> Mesh:
        """Cover an area with `count` nodes along its longer side."""
        start, end = edges(loops)
        origin, sides = start.min(axis=0), np.ptp(start, axis=0)
        step = float(sides.max() / (count - 1))
        shape = tuple(np.ceil(sides / step - 1e-9).astype(int) + 1)
        cells, edge, share = _boundary_cells((start - origin) / step, (end - origin) / step)
        numbers = np.full(shape, -1, dtype=np.int32)
        numbers[tuple(cells.T)] = np.arange(len(cells))
        others = np.argwhere(numbers < 0)
        inner = others[contains(loops, *(origin + step * others).T)]
        numbers[tuple(inner.T)] = len(cells) + np.arange(len(inner))
        distances = [distances_along(loop) for loop in loops]
        before = np.concatenate([each[:-1] for each in distances])
        along = before[edge] + share * np.hypot(*(end - start)[edge].T)
        loop = np.repeat(np.arange(len(loops)), [len(each) - 1 for each in loops])[edge]
        return cls(loops, origin, step, numbers, loop, along)

    @property
    def n_inner(self) -> int:
        """The number of nodes that are not on the boundary."""
        return int(self.numbers.max()) + 1 - len(self.along)

    def knot_nodes(self, x: Array, y: Array) -> Indices:
        """Return each knot's node among the inner ones; a negative number if it has none.

        As in mgcv, a knot acts at the node below its own cell, if that is an inner one too.
        """
        inside = contains(self.loops, x, y)
        cells = np.floor(self._in_steps(x, y)[inside] + 0.5).astype(np.intp)
        nodes = np.full(len(x), -1)
        own, below = (self.numbers[tuple((cells - (0, j)).T)] - len(self.along) for j in (0, 1))
        nodes[inside] = np.where((own >= 0) & (below >= 0), below, own)
        return nodes

    def solve(self, boundary: Array, nodes: Indices) -> tuple[Array, Array]:
        """Return films at every node, and the roughness of those that belong to knots.

        The first are harmonic, with the columns of `boundary` as their values there. The others
        are zero there, and their Laplacian is harmonic but for a unit source at one of `nodes`.
        Lengths are measured in steps.
        """
        factors, coupling = self._laplacian()
        sources = np.zeros((self.n_inner, len(nodes)), order="F")
        sources[nodes, np.arange(len(nodes))] = 1
        bends = factors.solve(sources) if len(nodes) else sources
        inner = factors.solve(np.hstack((coupling @ boundary, bends)))
        return np.vstack((np.pad(boundary, ((0, 0), (0, len(nodes)))), inner)), bends.T @ bends

    def interpolation(self, x: Array, y: Array, axis: int | None = None) -> sparse.csr_array:
        """Return the map from values at nodes to those at points, or to slopes along `axis`.

        It is bilinear. A point outside the boundary gets NaN.
        """
        inside = contains(self.loops, x, y)
        places = np.where(inside[:, None], self._in_steps(x, y), 0)
        first = np.clip(np.floor(places), 0, np.array(self.numbers.shape) - 2).astype(np.intp)
        corners = first[:, None] + _CORNERS
        nodes, gaps = self.numbers[corners[..., 0], corners[..., 1]], places[:, None] - corners
        shares = 1 - np.abs(gaps)
        if axis is not None:
            shares[..., axis] = (2 * _CORNERS[:, axis] - 1) / self.step
        weights = shares[..., 0] * shares[..., 1]
        # Where a corner is missing, the nearest node serves alone.
        partial = np.flatnonzero((nodes < 0).any(axis=1))
        distances = np.where(nodes[partial] < 0, np.inf, np.square(gaps[partial]).sum(axis=2))
        weights[partial] = np.eye(4)[distances.argmin(axis=1)] if axis is None else np.nan
        weights[~inside] = np.nan
        parts = weights.ravel(), np.maximum(nodes, 0).ravel(), np.arange(0, nodes.size + 1, 4)
        return sparse.csr_array(parts, (len(x), len(self.along) + self.n_inner))

    def _in_steps(self, x: Array, y: Array) -> Array:
        return (np.column_stack((x, y)) - self.origin) / self.step

    def _laplacian(self) -> tuple[Any, sparse.csr_array]:
        """Factorize the five-point stencil on the inner nodes; also give their boundary links."""
        from scipy.sparse.linalg import splu

        count, size = len(self.along), self.n_inner
        padded = np.pad(self.numbers, 1, constant_values=-1)
        i, j = np.nonzero(padded >= count)
        beside = np.concatenate(
            [padded[i - 1, j], padded[i + 1, j], padded[i, j - 1], padded[i, j + 1]]
        )
        own = np.tile(padded[i, j] - count, 4)
        links = sparse.csr_array((np.ones(len(own)), (own, beside)), (size, count + size))
        stencil = sparse.csc_matrix(4 * sparse.identity(size) - links[:, count:])
        return splu(stencil, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}), links[:, :count]


@dataclass(frozen=True, eq=False)
class Films:
    """The arguments of `Mesh.solve`. They are small, so a saved model holds only these."""

    mesh: Mesh
    boundary: Array
    nodes: Indices

    @cached_property
    def solution(self) -> tuple[Array, Array]:
        """What `Mesh.solve` returns."""
        return self.mesh.solve(self.boundary, self.nodes)


def distances_along(loop: Array) -> Array:
    """Return the distance along a loop to each vertex."""
    return np.append(0, np.cumsum(np.hypot(*np.diff(loop[:, :2], axis=0).T)))


def _boundary_cells(start: Array, end: Array) -> tuple[Indices, Indices, Array]:
    """Find the cells that edges pass through, given in steps from the first node.

    Also returns the point of those edges that is nearest each node: its edge, and how far along.
    """
    direction, every = end - start, np.arange(len(start))
    owners, cuts = [every, every], [np.zeros(len(start)), np.ones(len(start))]
    for a, b in zip(start.T, end.T, strict=True):
        edge, side = runs(*np.floor(np.sort([a, b], axis=0) + 0.5).astype(np.intp))
        owners.append(edge)
        cuts.append((side + 0.5 - a[edge]) / (b - a)[edge])
    edge, cut = np.concatenate(owners), np.concatenate(cuts)
    order = np.lexsort((cut, edge))
    edge, cut = edge[order], cut[order]
    lengths = np.hypot(*direction.T)
    # Between two cuts an edge stays in one cell.
    piece = np.flatnonzero((np.diff(edge) == 0) & (np.diff(cut) * lengths[edge[1:]] > 1e-9))
    edge, middle = edge[piece], (cut[piece] + cut[piece + 1]) / 2
    start, direction = start[edge], direction[edge]
    cells = np.floor(start + middle[:, None] * direction + 0.5).astype(np.intp)
    share = np.clip(np.sum((cells - start) * direction, axis=1) / lengths[edge] ** 2, 0, 1)
    distance = np.hypot(*(start + share[:, None] * direction - cells).T)
    order = np.lexsort((distance.round(9), *cells.T))
    nearest = order[np.append(True, np.diff(cells[order], axis=0).any(axis=1))]
    return cells[nearest], edge[nearest], share[nearest]
