"""Taylor arithmetic against numerical derivatives and known series."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from gamformula import GAMError
from gamformula.algebra import taylor
from gamformula.algebra.taylor import derivatives_of, partials, variables

POINT = np.array([[0.31, 0.52, 0.83], [0.64, 0.27, 0.45]])
UFUNCS = [*taylor._RULES, *taylor._DERIVATIVES, *taylor._SLOPES]


def assert_derivatives(function, point, step=1e-4, rtol=1e-6, atol=1e-9):
    """Check each partial derivative as the slope of one of the order below, down to the value."""
    found = function(point, 4)
    for k in range(len(point)):
        shift = step * np.eye(len(point))[k][:, None]
        near = {times: function(point + times * shift, 3) for times in (-2, -1, 1, 2)}
        for key in near[1]:
            slope = (8 * (near[1][key] - near[-1][key]) - near[2][key] + near[-2][key]) / (
                12 * step
            )
            exact = found.get(tuple(sorted((*key, k))), 0.0)
            rounding = 1e-13 * (np.abs(found[key]) + np.abs(found[()])) / step
            size = np.abs(slope) + (rounding + atol) / rtol
            assert np.all(np.abs(exact - slope) <= rtol * size), (key, k, exact, slope)
    for order in range(4):
        for key, term in function(point, order).items():
            assert len(key) <= order
            assert_allclose(term, found[key], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("ufunc", UFUNCS, ids=lambda ufunc: ufunc.__name__)
def test_every_ufunc(ufunc):
    def function(point, order):
        a, b = variables(point, order)
        return partials(ufunc(*[a * b + a / 9, b - a * a / 4][: ufunc.nin]))

    assert_derivatives(function, POINT)


@pytest.mark.parametrize(
    "expression",
    [
        lambda a, b: 2.0**a * b**-1.5 + (a - 0.52) ** 3 - a**0 + 3 / b,
        lambda a, b: np.where(a > b, a * b, np.sqrt(b - a)) + np.where(b < 0.5, 1.0, a),
        lambda a, b: np.clip(a * b, 0.15, 0.3) + np.logaddexp(0, a) + np.logaddexp(b, -np.inf),
        lambda a, b: np.exp(a[:, None] * b[:, None] * np.arange(3.0)).sum(axis=1),
        lambda a, b: special.xlogy(np.array([0, 1, 2]), a) * abs(b - 0.5),
    ],
)
def test_expressions(expression):
    with np.errstate(invalid="ignore"):
        assert_derivatives(
            lambda point, order: partials(expression(*variables(point, order))), POINT
        )


def test_only_the_monomials_that_occur_are_held():
    a, b, *_ = variables(np.ones((14, 3)), 4)
    assert set(partials(np.exp(b))) == {(1,) * k for k in range(5)}
    assert set(partials(a * b)) == {(), (0,), (1,), (0, 1)}


def test_updating_in_place_changes_no_other_series():
    (a,) = variables(POINT[:1], 2)
    total = a
    total += a * a
    assert_allclose(partials(total)[0,], 1 + 2 * POINT[0])
    assert set(partials(a)) == {(), (0,)}


def test_a_logarithm_of_a_tiny_or_huge_value_does_not_overflow():
    found = derivatives_of(lambda x: np.log(np.exp(x)), np.array([-600.0, 600.0]), 4)
    assert_allclose(found[1:], [[1, 1], [0, 0], [0, 0], [0, 0]], atol=1e-13)


def test_the_normal_tail_keeps_its_precision():
    x = np.array([-1e3, -1e6])
    found = derivatives_of(special.log_ndtr, x, 4)
    assert_allclose(found[1:], [-x - 1 / x, -1 + 1 / x**2, -2 / x**3, 6 / x**4], rtol=1e-4)
    edge = np.array([-8 - 1e-12, -8 + 1e-12])
    assert_allclose(*np.transpose(derivatives_of(special.log_ndtr, edge, 4)), rtol=1e-8)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (special.j0, "differentiate j0.*gammaln"),
        (np.cumsum, "differentiate cumsum"),
        (math.exp, "math module"),
        (stats.norm.logpdf, "scipy.stats"),
        (lambda x: x if x else 0, "numpy.where"),
    ],
)
def test_what_cannot_be_differentiated_is_named(function, message):
    with pytest.raises(GAMError, match=message):
        function(*variables(POINT[:1], 2))
