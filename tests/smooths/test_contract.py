"""What every basis promises."""

import dataclasses
import pickle
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gamformula.smooths import Basis
from gamformula.smooths.bases import BUILT_IN

SPATIAL = {"mrf", "sos", "so", "sf", "sw"}  # these need a geography: see spatial/
RNG = np.random.default_rng(1)
DATA = {
    "x": np.round(RNG.uniform(2, 5, 240), 2),  # with ties
    "z": RNG.beta(2, 3, 240),
    "w": RNG.normal(size=240),
    "g": RNG.integers(3, size=240),
    "h": RNG.integers(4, size=240),
}


class Term(NamedTuple):
    names: str
    options: dict
    # The degree of the polynomials in the first covariate that the first penalty leaves alone.
    unpenalized: int | None
    # The degree of the polynomial that continues it in the first covariate, or "periodic".
    tails: int | str | None


TERMS = [
    Term("x", {}, 1, 1),
    Term("x", {"m": 1}, 0, 0),
    Term("x", {"m": 3}, 2, 2),
    Term("x", {"m": (2, 0)}, None, 1),
    Term("x", {"xt": {"max.knots": 40}}, 1, 1),
    Term("xz", {}, 1, None),
    Term("xz", {"m": 3, "xt": {"max.knots": 50}}, 2, None),
    Term("xzw", {"k": 25}, 2, None),
    Term("x", {"bs": "ts"}, None, 1),
    Term("xz", {"bs": "ts"}, None, None),
    Term("x", {"bs": "cr"}, 1, 1),
    Term("x", {"bs": "cs"}, None, 1),
    Term("x", {"bs": "cc"}, 0, "periodic"),
    Term("x", {"bs": "ps"}, 1, 1),
    Term("x", {"bs": "ps", "m": (0, 2)}, 1, 1),
    Term("x", {"bs": "ps", "m": (-1, 1)}, 0, 0),
    Term("x", {"bs": "ps", "m": 3}, 2, 1),
    Term("x", {"bs": "cp"}, 0, "periodic"),
    Term("x", {"bs": "cp", "m": (1, 0)}, None, "periodic"),
    Term("x", {"bs": "bs"}, 1, 1),
    Term("x", {"bs": "bs", "m": (4, 3, 1, 0)}, 2, 1),
    Term("g", {"bs": "re"}, None, None),
    Term("xgh", {"bs": "re"}, None, 1),
    Term("xg", {"bs": "fs"}, 1, 1),
    Term("xg", {"bs": "fs", "xt": "cs", "k": 5}, None, 1),
    Term("xgz", {"bs": "fs", "k": 8}, 1, None),
    Term("xg", {"bs": "sz", "k": 6}, None, 1),
    Term("hxg", {"bs": "sz", "k": 4, "xt": "cr"}, None, None),
    Term("x", {"bs": "ad", "k": 15}, 1, 1),
    Term("x", {"bs": "ad", "k": 15, "xt": "cp"}, 0, "periodic"),
    Term("xz", {"bs": "ad", "k": (5, 4), "m": 2, "xt": "cr"}, None, 1),
    Term("xz", {"function": "t2"}, 1, 1),
    Term("xzg", {"function": "t2", "bs": ("tp", "ps", "re"), "k": 4, "ord": (2, 3)}, None, 1),
    Term("x", {"bs": "ds"}, 1, 1),
    Term("xz", {"bs": "ds", "m": (1, 0.5)}, 0, None),
    Term("xz", {"bs": "ds", "m": (2, 0.5)}, 1, None),
    Term("x", {"bs": "gp"}, 1, None),
    Term("xz", {"bs": "gp", "m": -1}, 0, None),
    Term("xz", {"bs": "gp", "m": (2, 0.5, 2)}, 1, None),
    Term("xz", {"bs": "gp", "m": (2, 1, 1.5)}, 1, None),
    Term("x", {"bs": "gp", "m": (5, 0.3)}, 1, None),
    Term("x", {"bs": "rk"}, 1, 1),
    Term("x", {"bs": "tr"}, 3, 1),
    Term("x", {"bs": "tr", "m": 1}, 1, 1),
    Term("xz", {"function": "te"}, 1, 1),
    Term("xzw", {"function": "te", "bs": ("cc", "ps", "tp"), "k": 4}, 0, "periodic"),
    Term("xzw", {"function": "te", "d": (1, 2), "k": (4, 8)}, 1, 1),
    Term("xg", {"function": "te", "bs": ("rk", "re")}, 1, 1),
    Term("xz", {"function": "ti", "bs": ("tp", "cr")}, None, 1),
]


class Case(NamedTuple):
    term: Term
    basis: Basis
    columns: list


def describe(term):
    return f"{term.names}-{term.options}"


@pytest.fixture(params=TERMS, ids=describe)
def case(request, learn):
    term = request.param
    data = {name: DATA[name] for name in term.names}
    return Case(term, learn(data, **term.options), list(data.values()))


def test_every_basis_is_covered():
    assert {term.options.get("bs", "tp") for term in TERMS} >= set(BUILT_IN) - SPATIAL


def test_shape(case, dense):
    basis = case.basis
    X = basis.matrix(case.columns)
    assert X.shape == (240, basis.size)
    assert isinstance(X, np.ndarray) != basis.sparse
    assert np.linalg.matrix_rank(dense(X)) == basis.size
    assert basis.matrix([column[:0] for column in case.columns]).shape == (0, basis.size)
    assert len(basis.knots) == len(case.columns)


@pytest.mark.parametrize("nrows", [0, 1, 240])
def test_dot_equals_the_matrix_times_the_coefficients(case, nrows):
    columns, coef = [each[:nrows] for each in case.columns], np.cos(np.arange(case.basis.size))
    assert_allclose(case.basis.dot(columns, coef), case.basis.matrix(columns) @ coef, atol=1e-9)


def test_penalties_are_semidefinite_with_the_stated_rank(case):
    assert case.basis.penalties
    owner = case.basis.curve if case.basis.name == "sz" else case.basis
    for penalty, root in zip(case.basis.penalties, case.basis.penalty_roots(), strict=True):
        S = penalty.dense()
        assert S.shape == (owner.size,) * 2
        assert root.shape[-1] == case.basis.size
        assert_allclose(np.sum(root**2), np.trace(S))
        assert_allclose(S, S.T, atol=1e-14 * np.abs(S).max())
        values = np.linalg.eigvalsh(S)
        assert values[0] > -1e-13 * values[-1]
        assert np.sum(values > 1e-12 * values[-1]) == penalty.rank


def terms_with(field):
    chosen = [term for term in TERMS if getattr(term, field) is not None]
    return pytest.mark.parametrize("case", chosen, indirect=True, ids=describe)


@terms_with("unpenalized")
def test_null_space(case, dense):
    penalty = case.basis.penalties[0]
    null = np.linalg.eigh(penalty.dense())[1][:, : case.basis.size - penalty.rank]
    free = dense(case.basis.matrix(case.columns)) @ null
    powers = np.vander(case.columns[0], case.term.unpenalized + 2, increasing=True)
    misfit = np.abs(powers - free @ np.linalg.lstsq(free, powers, rcond=None)[0]).max(axis=0)
    assert np.all(misfit[:-1] < 1e-7)
    assert misfit[-1] > 1e-2


def test_rows_do_not_depend_on_their_neighbours(case, dense):
    X = dense(case.basis.matrix(case.columns))
    for rows in ([17], np.arange(4000) * 7 % 240):
        again = dense(case.basis.matrix([column[rows] for column in case.columns]))
        assert_allclose(again, X[rows], atol=1e-11 * np.abs(X).max())


@terms_with("tails")
def test_extrapolation(case, dense):
    def at(x):
        others = [np.repeat(column[:1], len(x)) for column in case.columns[1:]]
        return dense(case.basis.matrix([x, *others]))

    tails, x = case.term.tails, case.columns[0]
    if tails == "periodic":
        for turns in (-3, 1):
            assert_allclose(at(x + turns * np.ptp(x)), at(x), atol=1e-10)
    else:
        for outside in (np.linspace(-4, 1.9, 6), np.linspace(5.1, 11, 6)):
            X = at(outside)
            assert np.abs(np.diff(X, tails + 1, axis=0)).max() < 1e-10 * np.abs(X).max()
            assert np.abs(np.diff(X, tails, axis=0)).max() > 1e-3


@pytest.mark.parametrize("order", [1, 2])
def test_derivatives(case, dense, order):
    basis, step = case.basis, 1e-5
    rng = np.random.default_rng(2)
    points = [
        column[:30] + 0.3 * rng.normal(size=30) if column.dtype == float else column[:30]
        for column in case.columns
    ]
    # These kernels have no second derivative at their centres.
    rough = len(points) > 1 and case.term.options in (
        {},
        {"bs": "ts"},
        {"bs": "fs", "k": 8},
        {"bs": "ds", "m": (1, 0.5)},
        {"bs": "gp", "m": -1},
        {"bs": "gp", "m": (2, 1, 1.5)},
    )
    for axis, column in enumerate(points):
        in_rough_margin = "d" in case.term.options and axis > 0
        if column.dtype != float or (order == 2 and (rough or in_rough_margin)):
            with pytest.raises(NotImplementedError):
                basis.derivative(points, axis, order)
            continue
        sides = [[*points[:axis], column + h, *points[axis + 1 :]] for h in (step, -step)]
        above, below = (
            dense(basis.matrix(side) if order == 1 else basis.derivative(side, axis, 1))
            for side in sides
        )
        numerical = (above - below) / (2 * step)
        analytic = dense(basis.derivative(points, axis, order))
        assert_allclose(analytic, numerical, atol=1e-6 * max(np.abs(numerical).max(), 1))
        assert np.isfinite(dense(basis.derivative(case.columns, axis, order))).all()


def test_row_order_does_not_matter(case, learn, dense):
    order = np.random.default_rng(3).permutation(240)
    other = learn({name: DATA[name][order] for name in case.term.names}, **case.term.options)
    X = dense(case.basis.matrix(case.columns))
    assert_allclose(dense(other.matrix(case.columns)), X, atol=1e-7 * np.abs(X).max())
    for ours, theirs in zip(case.basis.penalties, other.penalties, strict=True):
        assert_allclose(ours.matrix, theirs.matrix, atol=1e-7 * np.abs(ours.matrix).max())


@pytest.mark.parametrize(("unit", "origin"), [(1e12, 0), (1e-12, 0), (1, 1e6)])
def test_units_and_origin_do_not_matter(learn, dense, unit, origin):
    def smoother(x, bs):
        """The hat matrix at a smoothing parameter that is itself free of units."""
        basis = learn({"x": x}, bs=bs)
        Q, R = np.linalg.qr(dense(basis.matrix([x])))
        S = np.linalg.solve(R.T, np.linalg.solve(R.T, basis.penalties[0].dense()).T)
        return Q @ np.linalg.solve(np.eye(basis.size) + 100 * S / np.trace(S), Q.T)

    x = DATA["z"]
    for bs in set(BUILT_IN) - SPATIAL - {"re", "fs"}:
        assert_allclose(smoother(origin + unit * x, bs), smoother(x, bs), atol=1e-6, err_msg=bs)


def test_is_plain_data(case, dense):
    def require_plain(value):
        if dataclasses.is_dataclass(value):
            assert value.__dataclass_params__.frozen
            for field in dataclasses.fields(value):
                require_plain(getattr(value, field.name))
        elif isinstance(value, tuple):
            for item in value:
                require_plain(item)
        elif isinstance(value, np.ndarray):
            assert value.dtype.kind in "fi"
        else:
            assert value is None or type(value) in (bool, int, float, str)

    require_plain(case.basis)
    copy = pickle.loads(pickle.dumps(case.basis))
    assert_array_equal(dense(copy.matrix(case.columns)), dense(case.basis.matrix(case.columns)))
