"""Small factorizations against exact rational arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest

from gamformula.algebra.factorization import Factorization
from gamformula.algebra.linalg import graded_factors, inverse_root


def exact_log_det(root):
    """Return log|E'E| by elimination in fractions."""
    exact = np.vectorize(Fraction, otypes=[object])(root)
    square, total = exact.T @ exact, 0.0
    while len(square):
        total += math.log(square[0, 0])
        square = square[1:, 1:] - np.outer(square[1:, 0], square[0, 1:]) / square[0, 0]
    return total


@pytest.mark.parametrize("ratio", [1.0, 1e12, 1e-12, 1e30, 1e-30])
def test_graded_factors_keep_the_weaker_penalty(ratio):
    root = np.random.default_rng(0).normal(size=(11, 8))
    root[5:] *= math.sqrt(ratio)
    left, sizes, right = graded_factors(root)
    assert np.log(sizes**2).sum() == pytest.approx(exact_log_det(root), abs=1e-10)
    np.testing.assert_allclose(left.T @ left, np.eye(8), atol=1e-13)
    assert abs(np.linalg.det(right)) == pytest.approx(1)
    row_sizes = np.abs(root).max(axis=1, keepdims=True)
    rebuilt = (left * sizes) @ np.linalg.inv(right)
    np.testing.assert_allclose(rebuilt / row_sizes, root / row_sizes, atol=1e-12)


def test_the_traces_of_a_tall_factorization_are_those_of_its_definition():
    rng = np.random.default_rng(0)
    root, member = rng.normal(size=(30, 4)), np.eye(4, 3).repeat(10, axis=1)
    p, log_det = inverse_root(5 * np.eye(4) + root.T @ root)
    system, shrink = Factorization(p, root @ p, log_det), root @ p @ p.T @ root.T
    for got, other in (
        (system.removed(member), shrink),
        (system.unsettled(member), shrink - shrink @ shrink),
    ):
        np.testing.assert_allclose(got[0], member @ other.diagonal(), atol=1e-13)
        np.testing.assert_allclose(got[1], member @ (shrink * other) @ member.T, atol=1e-13)
