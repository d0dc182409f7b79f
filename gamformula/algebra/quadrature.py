"""Lanczos quadrature: v' f(A) v for a large symmetric matrix that is known by its products.

Golub and Meurant (2010), Matrices, Moments and Quadrature with Applications.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gamformula._core.arrays import Array


def spectral_rule(
    product: Callable[[Array], Array], vectors: Array, steps: int
) -> tuple[Array, Array]:
    """Return a row of nodes and of weights for each column v of `vectors`.

    The sum of ``weights * f(nodes)`` is v' f(A) v for any polynomial of degree below 2 `steps`.
    """
    tridiagonal = np.zeros((vectors.shape[1], steps + 1, steps + 1))
    lengths = np.linalg.norm(vectors, axis=0)
    remainder, length, latest = vectors, lengths, np.zeros(vectors.shape)
    for step in range(steps):
        before, latest = latest, remainder / np.where(length > 0, length, 1.0)
        remainder = product(latest) - length * before
        tridiagonal[:, step, step] = overlap = np.einsum("ij,ij->j", latest, remainder)
        remainder -= overlap * latest
        tridiagonal[:, step + 1, step] = length = np.linalg.norm(remainder, axis=0)
    nodes, rotations = np.linalg.eigh(tridiagonal[:, :-1, :-1])
    return nodes, (lengths[:, None] * rotations[:, 0]) ** 2
