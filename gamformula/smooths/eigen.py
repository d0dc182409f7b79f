"""The leading eigenpairs of a symmetric matrix that is known by its products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr

from gamformula._core.arrays import Array, Indices

Product = Callable[[Array], Array]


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


def with_fixed_signs(vectors: Array) -> Array:
    """Give each column a sign that rounding cannot change, even if the data are symmetric."""
    return vectors * np.where(_fixed_start(1, len(vectors)) @ vectors < 0, -1.0, 1.0)


def _lanczos(product: Product, start: Array, count: int) -> tuple[Array, Array] | None:
    """Block Lanczos with full reorthogonalization; None if the whole space would be needed."""
    block, size = start.shape
    capacity = min(size, 12 * count + 40 * block)
    basis = np.empty((capacity, size))
    projected = np.zeros((capacity, capacity))
    latest = _orthonormal(start)
    next_check = 1.5 * count + 6 * block + 4
    for used in range(block, capacity - block + 1, block):
        known = basis[:used]
        known[-block:] = latest
        image = product(latest)
        overlap = image @ known.T
        projected[used - block : used, :used] = overlap
        remainder = image - overlap @ known
        if used >= next_check:
            values, rotation = np.linalg.eigh(projected[:used, :used])
            keep = _largest(values, count)
            values, rotation = values[keep], rotation[:, keep]
            residuals = np.linalg.norm(rotation[-block:].T @ remainder, axis=1)
            if np.all(residuals <= 1e-10 * np.abs(values) + 1e-16 * np.abs(values).max()):
                return values, known.T @ rotation
            next_check = 1.15 * used
        # Twice, since the remainder may be no more than rounding error.
        latest = _orthonormal(remainder)
        latest = _orthonormal(latest - (latest @ known.T) @ known)
    return None


def _orthonormal(rows: Array) -> Array:
    if len(rows) == 1 and (norm := np.sqrt(rows[0] @ rows[0])) > 0:
        return rows / norm
    return qr(rows.T, mode="economic", check_finite=False)[0].T


def _largest(ascending: Array, count: int) -> Indices:
    return np.sort(np.argsort(np.abs(ascending), kind="stable")[-count:])[::-1]


def _fixed_start(block: int, size: int) -> Array:
    """Return rows like noise, from a formula so that no random generator's stream matters."""
    steps = np.arange(1.0, block * size + 1).reshape(block, size)
    return steps * steps * 2**0.5 % 1 - 0.5
