"""Lanczos quadrature, and the Haar basis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula.algebra.dissection import haar_basis
from gamformula.algebra.quadrature import spectral_rule


@pytest.mark.parametrize("distinct", [2, 200])
def test_the_rule_integrates_a_smooth_function(distinct):
    rng = np.random.default_rng(0)
    values, vectors = np.resize(rng.random(distinct), 200), rng.normal(size=(200, 3))
    vectors[:, 2] = 0
    nodes, weights = spectral_rule(lambda each: values[:, None] * each, vectors, 20)
    assert_allclose(np.sum(weights * np.cos(9 * nodes), axis=1), np.cos(9 * values) @ vectors**2)


@pytest.mark.parametrize("sizes", [[2], [3, 4, 3], [5, 1, 2, 8, 7]])
def test_haar_columns_are_orthonormal_and_the_last_keep_to_their_runs(sizes):
    basis, runs = haar_basis(np.array(sizes)).toarray(), np.repeat(range(len(sizes)), sizes)
    assert_allclose(basis.T @ basis, np.eye(sum(sizes)), atol=1e-14)
    assert np.ptp(basis[:, 0]) == 0
    touched = [set(runs[column != 0]) for column in basis.T[len(sizes) :]]
    assert touched == [{run} for run, size in enumerate(sizes) for _ in range(size - 1)]
