"""Single bases against their definitions."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline, CubicSpline

from gamformula.smooths import Covariate, learn_basis, radial
from gamformula.smooths.eigen import leading_eigenpairs
from gamformula.smooths.kernels import Polyharmonic, kernel_matrix, line_product

RNG = np.random.default_rng(4)
X, Z = RNG.uniform(10, 14, 200), RNG.uniform(size=200)
GRID = np.linspace(X.min(), X.max(), 4001)


def book_kernel(x, z):
    u = np.abs(x[:, None] - z) - 0.5
    product = ((z - 0.5) ** 2 - 1 / 12) * ((x[:, None] - 0.5) ** 2 - 1 / 12)
    return product / 4 - (u**4 - u**2 / 2 + 7 / 240) / 24


@pytest.mark.parametrize("given", [None, [10.5, 11, 12.5, 13]])
def test_rk_is_the_textbook_basis(learn, given):
    basis = learn({"x": X}, bs="rk", k=6, knots=given and {"x": given})
    knots = np.array(given or np.quantile(X, np.arange(1, 5) / 5))
    x, z = (X - X.min()) / np.ptp(X), (knots - X.min()) / np.ptp(X)
    assert_allclose(basis.matrix([X]), np.column_stack((x**0, x, book_kernel(x, z))), atol=1e-14)
    assert_allclose(basis.penalties[0].matrix, np.pad(book_kernel(z, z), (2, 0)), atol=1e-15)
    assert_allclose(basis.knots[0], knots)
    assert not basis.rescaled


@pytest.mark.parametrize("sp", [0.01, 5.0])
def test_tr_is_ridge_regression_on_truncated_powers(learn, sp):
    basis, y = learn({"x": X}, bs="tr", k=12), np.sin(3 * X) + Z
    knots = np.quantile(X, np.arange(1, 9) / 9)
    direct = np.hstack((np.vander(X - 12, 4), np.maximum(X[:, None] - knots, 0) ** 3))
    ridge = sp * np.diag(np.arange(12) >= 4)
    expected = direct @ np.linalg.solve(direct.T @ direct + ridge, direct.T @ y)
    ours, S = basis.matrix([X]), basis.penalties[0].matrix
    assert_allclose(ours @ np.linalg.solve(ours.T @ ours + sp * S, ours.T @ y), expected, atol=1e-6)
    assert not basis.rescaled


@pytest.mark.parametrize(("bs", "ends"), [("cr", "natural"), ("cc", "periodic")])
def test_cubic_splines_interpolate_their_coefficients(learn, bs, ends):
    basis = learn({"x": X}, bs=bs, k=8)
    values = np.eye(basis.size)[np.arange(8) % basis.size]
    expected = CubicSpline(basis.knots[0], values, bc_type=ends)
    assert_allclose(basis.matrix([GRID]), expected(GRID), atol=1e-12)


@pytest.mark.parametrize("degree", [0, 1, 2, 5])
def test_b_splines_are_scipys(learn, degree):
    basis = learn({"x": X}, bs="ps", m=(degree - 1, 1), k=9)
    expected = BSpline(basis.knots[0], np.eye(9), degree)(X)
    assert_allclose(basis.matrix([X]), expected, atol=1e-12)


@pytest.mark.parametrize("bs", ["tp", "cr", "cc", "bs", "ds"])
def test_the_penalty_is_the_integrated_squared_curvature(learn, bs):
    basis = learn({"x": X}, bs=bs)
    knots = basis.knots[0][3:-3] if bs == "bs" else basis.knots[0]
    edges = np.linspace(knots[0], knots[-1], 20001)
    curvature = basis.derivative([(edges[1:] + edges[:-1]) / 2], 0, 2)
    integral, S = curvature.T @ curvature, basis.penalties[0].matrix
    assert_allclose(S / np.trace(S), integral / np.trace(integral), atol=1e-6)


@pytest.mark.parametrize("bs", ["tp", "cr", "ps", "bs", "rk", "tr"])
def test_tails_leave_along_the_tangent(learn, bs):
    basis = learn({"x": X}, bs=bs)
    widening = np.ptp(X) / 1000 * (bs in ("ps", "bs"))
    for end, step in ((X.min() - widening, -1.0), (X.max() + widening, 1.0)):
        inside = [np.array([end - 1e-9 * step])]
        tangent = basis.matrix(inside) + step * basis.derivative(inside, 0, 1)
        assert_allclose(basis.matrix([np.array([end + step])]), tangent, atol=1e-7)
    assert np.isfinite(basis.matrix([np.array([-1e200, 1e200])])).all()


def test_crowded_knots_are_found_among_many_rows(learn):
    x = np.exp(3 * RNG.normal(size=3000))
    basis = learn({"x": x}, bs="cr", k=30)
    x = np.concatenate((x, basis.knots[0], [-1.0, 2 * x.max()]))
    in_pieces = np.vstack([basis.derivative([part], 0, 3) for part in np.array_split(x, 10)])
    assert_array_equal(basis.derivative([x], 0, 3), in_pieces)


def test_cs_adds_only_a_small_penalty_on_straight_lines(learn):
    plain, shrunk = (learn({"x": X}, bs=bs).penalties[0].matrix for bs in ("cr", "cs"))
    expected = np.linalg.eigvalsh(plain)
    expected[:2] = expected[2] * (0.1 + 0.01) / 2
    assert_allclose(np.linalg.eigvalsh(shrunk), expected, rtol=1e-9)


@pytest.mark.parametrize("options", [{"bs": "re"}, {"bs": "fs"}, {"function": "te"}])
def test_an_unseen_level_gives_a_row_of_zeros(learn, dense, options):
    options = {"bs": ("cr", "re")} | options
    basis = learn({"x": X, "g": np.arange(200) % 3}, **options)
    rows = dense(basis.matrix([X[:2], np.array([-1, 2], dtype=np.int8)]))
    assert basis.accepts_unseen
    assert not rows[0].any()
    assert rows[1].any()


def test_ti_margins_sum_to_zero(learn):
    basis = learn({"x": X, "z": Z}, "ti")
    assert_allclose(basis.matrix([X, np.full(200, 0.3)]).sum(axis=0), 0, atol=1e-11)
    assert_allclose(basis.matrix([np.full(200, 11.0), Z]).sum(axis=0), 0, atol=1e-11)


@pytest.mark.parametrize(("bs", "unit"), [("ds", 1e4), ("gp", 1e7)])
def test_balancing_extreme_units_keeps_the_meaning_of_sp(
    learn, scaled_penalties, monkeypatch, bs, unit
):
    columns = {"x": X * unit, "z": Z * unit}

    def prior_covariance():
        basis, points = learn(columns, bs=bs, k=10), list(columns.values())
        (S,), wiggly = scaled_penalties(basis, points), basis.matrix(points)[:, :7]
        (own,) = basis.penalties
        divisor = np.exp(own.log_factor) * np.trace(own.matrix) / np.trace(S)
        return basis.rescaled, wiggly @ np.linalg.solve(S[:7, :7], wiggly.T), divisor

    balanced = prior_covariance()
    monkeypatch.setattr(radial, "_MAX_DECADES", 100)
    plain = prior_covariance()
    assert (balanced[0], plain[0]) == (False, True)
    assert_allclose(balanced[1], plain[1], atol=1e-9 * np.abs(plain[1]).max())
    assert_allclose(balanced[2], plain[2])


@pytest.mark.parametrize("power", [1, 3, 5])
def test_running_sums_multiply_by_the_kernel(power):
    centres, kernel, rows = np.sort(Z) - 0.5, Polyharmonic(power, 1.0), RNG.normal(size=(2, 200))
    expected = rows @ kernel_matrix(kernel, centres[:, None])
    assert_allclose(line_product(kernel, centres)(rows), expected, atol=1e-12)


@pytest.mark.parametrize("jitter", [0, 1e-12, 1e-8, 1e-6, 1e-4, 0.1])
def test_no_eigenvalue_is_missed_however_nearly_symmetric_the_points(jitter):
    grid = np.indices((20, 20)).reshape(2, -1).T / 19
    points = grid + jitter * np.random.default_rng(0).normal(size=grid.shape)
    centres = radial.Centres(points, np.zeros(2), 1.0, points, np.ones(400), False, None)
    kernel = Polyharmonic(2, 1.0)
    expected = np.linalg.eigvalsh(kernel_matrix(kernel, centres.standardized))
    leading = np.sort(expected[np.argsort(-np.abs(expected))[:30]])[::-1]
    assert_allclose(centres.eigenpairs(kernel, 30)[0], leading, rtol=1e-9)


def test_lanczos_finds_the_repeated_eigenvalues_of_a_grid():
    grid = np.indices((20, 20)).reshape(2, -1).T / 19
    matrix = kernel_matrix(Polyharmonic(2, 1.0), grid)
    multiplied = []

    def product(rows):
        multiplied.append(len(rows))
        return rows @ matrix

    values, vectors = leading_eigenpairs(product, 400, 30, block=8)
    expected = np.linalg.eigvalsh(matrix)
    assert_allclose(values, np.sort(expected[np.argsort(-np.abs(expected))[:30]])[::-1])
    assert_allclose(matrix @ vectors, vectors * values, atol=1e-9)
    assert_allclose(vectors.T @ vectors, np.eye(30), atol=1e-12)
    assert sum(multiplied) < 400


def test_tp_resolves_the_bulk_of_the_data_beside_an_outlier(learn):
    x = np.append(Z, -1e4)
    matrix, y = learn({"x": x}).matrix([x]), np.sin(6 * x)
    assert np.std(y - matrix @ np.linalg.lstsq(matrix, y, rcond=None)[0]) < 0.01


@pytest.mark.parametrize(
    ("names", "options"),
    [
        ("x", {"k": 40}),
        ("x", {"k": 40, "knots": {"x": np.linspace(0, 1, 60)}}),
        ("xz", {"function": "ti", "k": (40, 3)}),
        ("xg", {"bs": "fs", "k": 40}),
    ],
)
def test_learning_never_holds_the_whole_matrix(learn, names, options):
    n = 200_000
    data = {"x": RNG.uniform(size=n), "z": RNG.uniform(size=n), "g": np.arange(n) % 2}
    tracemalloc.start()
    try:
        learn({name: data[name] for name in names}, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n * 40 / 3


@pytest.mark.parametrize("bs", ["tp", "ds"])
def test_the_penalty_stays_definite_when_one_covariate_dwarfs_another(learn, bs):
    basis = learn({"x": np.round(X) * 1e9, "z": Z}, bs=bs, k=12)
    assert np.linalg.eigvalsh(basis.penalties[0].matrix[:9, :9])[0] > 0


@pytest.mark.parametrize(
    ("function", "names", "options"),
    [("s", "x", {}), ("s", "xz", {"k": 12}), ("ti", "xz", {}), ("s", "xg", {"bs": "fs"})],
)
def test_counts_stand_for_repeated_rows(learn, dense, function, names, options):
    data, counts = {"x": X, "z": Z, "g": np.arange(200) % 2}, np.arange(200) % 7 + 1
    repeated = learn({name: data[name].repeat(counts) for name in names}, function, **options)
    covariates = [
        Covariate(name, data[name], ("0", "1") if name == "g" else None, counts=1.0 * counts)
        for name in names
    ]
    counted, columns = learn_basis(function, "s", covariates, options), [data[n] for n in names]
    assert_allclose(dense(counted.matrix(columns)), dense(repeated.matrix(columns)), atol=1e-7)
