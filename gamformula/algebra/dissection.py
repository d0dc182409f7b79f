"""Nested dissection (George 1973): an order of a graph's nodes that gives its matrix an arrow."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array, Indices, Matrix
from gamformula.algebra.linalg import eigh, null_space

#: Of a cluster's directions, its sum and its weighted sum are not its own.
SHARED_BY_CLUSTER = 2


def dissect(matrix: Matrix) -> Indices:
    """Return each node's cluster, or -1 for one of the separators. No edge joins two clusters."""
    from scipy.sparse.csgraph import connected_components

    graph, size = sparse.csr_array(matrix != 0), matrix.shape[0]
    largest = 2 * math.isqrt(size)
    # A part of the graph that no separator touches has a singular block of its own.
    parts = connected_components(graph, directed=False)[1]
    pending = [np.flatnonzero(np.bincount(parts)[parts] > largest)]
    clusters, count = np.full(size, -1), 0
    while pending:
        nodes = pending.pop()
        if len(nodes) > largest:
            pending += [nodes[side] for side in _halves(graph[nodes][:, nodes])]
        elif len(nodes) > SHARED_BY_CLUSTER:
            clusters[nodes], count = count, count + 1
    return clusters


def _halves(graph: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Mark the nodes on each side of the middle ring around a node at the graph's edge."""
    from scipy.sparse.csgraph import connected_components, shortest_path

    count, parts = connected_components(graph, directed=False)
    if count > 1:
        is_first = parts <= np.clip(np.median(parts), 0, count - 2)
        return is_first, ~is_first
    distances = np.zeros(1)
    for _ in range(2):
        distances = shortest_path(graph, unweighted=True, indices=int(distances.argmax()))
    middle = np.sort(distances)[len(distances) // 2]
    return distances < middle, distances > middle


def diagonalized(
    matrix: Matrix, rank: int, clusters: Indices, weights: Array
) -> tuple[Matrix, Array]:
    """Return a basis C of the vectors orthogonal to `weights`, and the diagonal of C'SC.

    S is the Laplacian `matrix` of a graph. Each cluster has columns of its own, which come last
    and whose plain and weighted sums are zero. The others are the least rough that take given
    values on the separators and given sums on the clusters. The first of those are an orthonormal
    basis of the null space, to which all the rest are orthogonal.
    """
    size, cut = matrix.shape[0], np.flatnonzero(clusters < 0)
    shared, local = np.zeros((size, len(cut) + SHARED_BY_CLUSTER * (clusters.max() + 1))), []
    shared[cut, np.arange(len(cut))] = 1
    for cluster in range(clusters.max() + 1):
        nodes, first = np.flatnonzero(clusters == cluster), len(cut) + SHARED_BY_CLUSTER * cluster
        rows, sums = matrix[nodes], np.column_stack([np.ones(len(nodes)), weights[nodes]])
        fixed, free = np.hsplit(np.linalg.qr(sums, "complete")[0], [SHARED_BY_CLUSTER])
        values, vectors = eigh(free.T @ (rows[:, nodes] @ free))
        free = free @ vectors / np.sqrt(values)
        shared[nodes, first : first + SHARED_BY_CLUSTER] = fixed
        shared[nodes] -= free @ (free.T @ (rows @ shared))
        at = np.repeat(nodes, len(values)), np.tile(np.arange(len(values)), len(nodes))
        local.append(sparse.coo_array((free.ravel(), at), (size, len(values))))
    shared = shared @ null_space((weights @ shared)[None])
    values, vectors = eigh(shared.T @ (matrix @ shared))
    shared, count = shared @ vectors, size - rank - 1
    null, values[:count] = np.linalg.qr(shared[:, :count])[0], 0
    shared = np.hstack([null, shared[:, count:] - null @ (null.T @ shared[:, count:])])
    basis = sparse.hstack([sparse.csr_array(shared), *local], format="csr")
    return sparse.csr_array(basis), np.r_[values, np.ones(size - 1 - len(values))]


def haar_basis(sizes: Indices) -> Matrix:
    """Return a sparse orthogonal matrix, whose rows fall into runs of these `sizes`.

    Its first column is constant. Each of the others contrasts two halves: those of the runs first,
    and then those within each run in turn.
    """
    edges = np.r_[0, np.cumsum(sizes)].tolist()
    within = (range(start, stop + 1) for start, stop in pairwise(edges))
    splits = [split for each in (edges, *within) for split in _halvings(each)]
    rows, values = [np.arange(edges[-1])], [np.full(edges[-1], edges[-1] ** -0.5)]
    for start, middle, stop in splits:
        left, right = middle - start, stop - middle
        rows.append(np.arange(start, stop))
        values.append(
            np.repeat([right, -left], [left, right]) / math.sqrt(left * right * (left + right))
        )
    starts = np.r_[0, np.cumsum([len(each) for each in rows])]
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), starts))


def _halvings(edges: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """Yield the start, middle and end of a range, and of each of its halves, down to the edges."""
    if len(edges) > 2:
        middle = len(edges) // 2
        yield edges[0], edges[middle], edges[-1]
        yield from _halvings(edges[: middle + 1])
        yield from _halvings(edges[middle:])
