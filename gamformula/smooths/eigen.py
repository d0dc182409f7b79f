"""The leading eigenpairs of a symmetric matrix that is known by its products."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from gamformula._core.arrays import Array, Indices
from gamformula.algebra.linalg import eigh

Product = Callable[[Array], Array]

_EPSILON = np.finfo(float).eps


class _Krylov(NamedTuple):
    """Orthonormal rows, the matrix projected on them, and what they miss of the latest products."""

    basis: Array
    projected: Array
    remainder: Array

    def ritz_pairs(self, count: int) -> tuple[Array, Array, Array]:
        """Return the leading values, their vectors in terms of `basis`, and their residuals."""
        values, rotation = eigh(self.projected.T)
        keep = _largest(values, count)
        residuals = rotation[-len(self.remainder) :, keep].T @ self.remainder
        return values[keep], rotation[:, keep], np.linalg.norm(residuals, axis=1)


def leading_eigenpairs(product: Product, size: int, count: int, block: int) -> tuple[Array, Array]:
    """Return the `count` eigenvalues of largest magnitude, in descending order, and their vectors.

    Parameters
    ----------
    product : callable
        Multiplies each row of its argument by the matrix.
    size : int
        The order of the matrix.
    count : int
        The number of eigenpairs.
    block : int
        How many vectors to multiply at a time; at least the multiplicity of any eigenvalue.
    """
    start = _fixed_start(block, size)
    found = _lanczos(product, start, count) if size > 3 * count + 8 * block + 30 else None
    if found is None:
        values, vectors = np.linalg.eigh(product(np.eye(size)))
        keep = _largest(values, count)
        found = values[keep], vectors[:, keep]
    values, vectors = found
    return values, with_fixed_signs(vectors)


def early_eigenpairs(product: Product, order: Indices, count: int) -> tuple[Array, Array]:
    """Return the approximate eigenpairs at which mgcv's `slanczos` stops.

    Its tolerance is relative to the largest eigenvalue, so under a large k the last vectors are
    unconverged, and depend on the start and on the steps at which convergence is tested. Both were
    measured from its results. `order` gives each row's place in the matrix as mgcv has it.
    """
    size, state = len(order), 1
    start = np.array([state := (106 * state + 1283) % 6075 for _ in range(size)]) / 6075 - 0.5
    interval = min(max(10, count // 2), max(size // 10, 1))
    for space in _lanczos_steps(product, start[None, order], size):
        used = len(space.basis)
        if used == size or (used > count and (used - 1) % interval == 0):
            values, rotation, residuals = space.ritz_pairs(count)
            if residuals.max() < _EPSILON**0.5 * np.abs(values).max():
                break
    return values, with_fixed_signs(space.basis.T @ rotation)


def symmetric_times(matrix: Array, rows: Array) -> Array:
    """Multiply rows by a symmetric matrix. A single row needs only half of it from memory."""
    return blas.dsymv(1.0, matrix.T, rows[0])[None] if len(rows) == 1 else rows @ matrix


def with_fixed_signs(vectors: Array) -> Array:
    """Give each column a sign that rounding cannot change, even if the data are symmetric."""
    return vectors * np.where(_fixed_start(1, len(vectors)) @ vectors < 0, -1.0, 1.0)


def _lanczos(product: Product, start: Array, count: int) -> tuple[Array, Array] | None:
    """Iterate until the pairs are exact to rounding; None if the whole space would be needed."""
    block, size = start.shape
    next_check = 1.5 * count + 6 * block + 2
    for space in _lanczos_steps(product, start, min(size, 12 * count + 40 * block) - block):
        if len(space.basis) >= next_check:
            values, rotation, residuals = space.ritz_pairs(count)
            if np.all(residuals <= 1e-10 * np.abs(values) + 1e-16 * np.abs(values).max()):
                return values, space.basis.T @ rotation
            next_check = 1.15 * len(space.basis)
    return None


def _lanczos_steps(product: Product, start: Array, capacity: int) -> Iterator[_Krylov]:
    """Yield the growing subspaces of block Lanczos iteration with full reorthogonalization."""
    block, size = start.shape
    basis, projected = np.empty((capacity, size)), np.zeros((capacity, capacity))
    latest = _orthonormal(start)
    for used in range(block, capacity + 1, block):
        known = basis[:used]
        known[-block:] = latest
        image, recent = product(latest), slice(max(used - 2 * block, 0), used)
        projected[used - block : used, recent] = overlap = image.dot(basis[recent].T)
        remainder = image - overlap.dot(basis[recent])
        yield _Krylov(known, projected[:used, :used], remainder)
        latest = _orthonormal(remainder)
        for _ in range(3):  # more than once only if the remainder is little but rounding error
            left_over = latest.dot(known.T)
            latest -= left_over.dot(known)
            if np.vdot(left_over, left_over) <= _EPSILON:  # the rows are orthonormal still
                break
            latest = _orthonormal(latest)


def _orthonormal(rows: Array) -> Array:
    if len(rows) == 1 and (norm := math.sqrt(np.vdot(rows, rows))) > 0:
        return rows / norm
    return lapack.dorgqr(*lapack.dgeqrf(rows.T)[:2], overwrite_a=True)[0].T


def _largest(ascending: Array, count: int) -> Indices:
    return np.sort(np.argsort(np.abs(ascending), kind="stable")[-count:])[::-1]


def _fixed_start(block: int, size: int) -> Array:
    """Return rows like noise, from a formula so that no random generator's stream matters."""
    steps = np.arange(1.0, block * size + 1).reshape(block, size)
    return steps * steps * 2**0.5 % 1 - 0.5
