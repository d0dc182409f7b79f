"""Factorizations of small matrices, called straight on LAPACK to keep overhead low."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gamformula._core.arrays import Array, Matrix

_ROUNDING_PIVOT = 1e-13
_SPARSE_SIZE = 40_000


def inverse_root(matrix: Array) -> tuple[Array, float]:
    """Return upper triangular P with P P' the inverse of `matrix`, and its log determinant.

    Raises ``numpy.linalg.LinAlgError`` unless the matrix is positive definite.
    """
    if not len(matrix):
        return matrix, 0.0
    upper, failed = lapack.dpotrf(matrix, clean=True)
    log_det = np.nan if failed else 2 * float(np.log(upper.diagonal()).sum())
    if not math.isfinite(log_det):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return lapack.dtrtri(upper, overwrite_c=True)[0], log_det


def gram_root(gram: Array, diagonal: Array | None = None) -> Array:
    """Return R with R'R = `gram`, one row for each direction that is more than rounding error.

    `diagonal` is what rounding has acted on, if `gram` comes from a subtraction.
    """
    size = np.sqrt(np.maximum(gram.diagonal() if diagonal is None else diagonal, 0))
    if not size.any():
        return np.zeros((1, len(gram)))
    size[size == 0] = 1
    scaled = gram / size / size[:, None]
    if scaled.diagonal().max() <= _ROUNDING_PIVOT:
        return np.zeros((1, len(gram)))
    upper, pivots, rank, _ = lapack.dpstrf(scaled, tol=_ROUNDING_PIVOT)
    root = np.empty((rank, len(gram)))
    root[:, pivots - 1] = np.triu(upper[:rank])
    return root * size


def penalty_root(matrix: Array, rank: int) -> Array:
    """Return E with `rank` rows and E'E = `matrix`."""
    # Equilibrating first keeps the small eigenvalues that very uneven knots give.
    size = np.sqrt(np.maximum(matrix.diagonal(), 0))
    size[size <= 1e-12 * size.max()] = size.max() or 1.0
    values, vectors = eigh(matrix / size / size[:, None])
    kept = slice(len(values) - rank, None)
    values = np.maximum(values[kept], np.finfo(float).eps * values[-1])
    return (vectors[:, kept] * np.sqrt(values)).T * size


def null_space(rows: Array) -> Array:
    """Return orthonormal columns Z with ``rows @ Z = 0``, by QR; the rows must be independent."""
    count, size = rows.shape
    if count >= size:
        return np.empty((size, 0))
    square = np.zeros((size, size), order="F")
    square[:, :count], factors, *_ = lapack.dgeqrf(rows.T)
    return np.ascontiguousarray(lapack.dorgqr(square, factors, overwrite_a=True)[0][:, count:])


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of a symmetric matrix in increasing order, and its eigenvectors."""
    values, vectors, failed = lapack.dsyevd(matrix)
    if failed:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return values, vectors


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, the singular values, and all of V'."""
    left, values, right, failed = lapack.dgesdd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    if failed:
        raise np.linalg.LinAlgError("The singular values did not converge.")
    return left, values, right


def graded_factors(matrix: Array) -> tuple[Array, Array, Array]:
    """Return Q, d and T with ``matrix @ T = Q * d``, for a matrix of full column rank.

    Q is orthonormal, and T is well conditioned with determinant ±1. QR with sorted rows and
    pivoted columns stays accurate however much the rows differ in size.
    """
    order, width = np.argsort(-np.abs(matrix).max(axis=1)), matrix.shape[1]
    packed, pivots, factors, *_ = lapack.dgeqp3(matrix[order], lwork=64 * (width + 1))
    sizes = packed.diagonal().copy()
    left, right = np.empty(matrix.shape), np.empty((width, width))
    right[pivots - 1] = lapack.dtrtri(np.triu(packed[:width]) / sizes[:, None])[0]
    left[order] = lapack.dorgqr(packed, factors, lwork=64 * width, overwrite_a=True)[0]
    return left, sizes, right


def triangle(matrix: Array) -> Array:
    """Return the R of a QR factorization: no more rows than columns, and the same R'R."""
    return np.asarray(np.linalg.qr(matrix, mode="r")) if matrix.size else matrix[:0]


def nearest_semidefinite(matrix: Array) -> Array:
    """Return a symmetric matrix itself, or without its negative eigenvalues if it has any."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    size[size == 0] = 1
    values, vectors = eigh(matrix / size / size[:, None])
    if values[0] >= -1e-10 * values[-1]:
        return matrix
    root = vectors * np.sqrt(np.maximum(values, 0)) * size[:, None]
    return root @ root.T


def compact(matrix: Array) -> Matrix:
    """Store a large matrix that is mostly zeros so that products with it are cheap."""
    if matrix.size > _SPARSE_SIZE and np.count_nonzero(matrix) < 0.02 * matrix.size:
        return sparse.csr_array(matrix)
    return matrix
