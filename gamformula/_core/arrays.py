"""The array types that the layers pass to each other."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# An ndarray or a SciPy sparse array; SciPy ships no types for the latter.
Matrix: TypeAlias = Any


def as_dense(matrix: Matrix) -> Array:
    """Return a matrix as an array, whether it is sparse or not."""
    return matrix.toarray() if issparse(matrix) else matrix
