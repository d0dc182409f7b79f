"""Options, refusals and warnings."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gamformula.errors import DataError, FormulaError, GAMError, GAMWarning
from gamformula.smooths import Basis, Penalty, register_basis, registry
from gamformula.smooths.bases import BUILT_IN

RNG = np.random.default_rng(5)
DATA = {
    "x": RNG.uniform(size=120),
    "z": RNG.uniform(size=120),
    "few": np.arange(120.0) % 7,
    "two": np.arange(120.0) % 2,
    "month": np.arange(120.0) % 12 + 1,
    "flat": np.full(120, 3.0),
    "zero": np.zeros(120),
    "tied": np.resize([0.1 + 0.2, 0.3, 1.0, 2.0], 120),
    "vast": np.linspace(-1e300, 1e300, 120),
    "g": np.arange(120) % 3,
    "h": np.arange(120) % 4,
}
DATA["double"] = 2 * DATA["x"]
TE = {"function": "te"}


def pick(names):
    return {name: DATA[name] for name in names.split()}


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("x", {"bs": "CR"}, "Did you mean 'cr'"),
        ("x", {"bs": 3.0}, "quoted name"),
        ("x", {"bss": "cr"}, "Did you mean 'bs'"),
        ("x", {"bye": "g"}, "Did you mean 'by'"),
        ("x z", {**TE, "mc": True}, r"belongs to ti\(\)"),
        ("x", {"xt": {"sed": 1.0}}, "xt entry 'sed' is not supported"),
        ("x z", {**TE, "xt": {"max.knots": 50.0}}, "xt entry 'max.knots' is not supported"),
        ("g", {"bs": "re", "xt": {"S": 1.0}}, "S in xt must be a square matrix"),
        ("x", {"xt": {"max.knots": 1e9}}, "max.knots"),
        ("x", {"xt": {"max.knots": 8.0}}, "largest usable k is 8"),
        ("x", {"k": "ten"}, "one whole number"),
        ("x", {"k": (4.0, 5.0)}, "one whole number"),
        ("x", {"k": np.inf}, "one whole number"),
        ("x", {"k": 1e9, "bs": "ps"}, "largest usable k is 2000"),
        ("x z", {**TE, "k": 100.0}, "100 by 100"),
        ("x z", {**TE, "k": (4.0, 5.0, 6.0)}, "3 values for 2 margins"),
        ("x z", {**TE, "d": (2.0, 1.0)}, "add up to 2"),
        ("x z", {**TE, "bs": "bs", "m": ((3, 2, 1), 3)}, "exactly one penalty"),
        ("x", {"m": 1.5}, "whole number"),
        ("x", {"m": (2, 0, 1)}, "at most 2"),
        ("x", {"bs": "ts", "m": (2, 0)}, "no null space"),
        ("x", {"bs": "bs", "m": (2, 3)}, "from 0 to 2"),
        ("x", {"bs": "bs", "m": (3, 2, 2)}, "twice"),
        ("x", {"bs": "gp", "m": 6}, "from 1 to 5"),
        ("x", {"bs": "gp", "m": (2, 1, 3)}, "power 3"),
        ("x", {"fx": "yes"}, "TRUE or FALSE"),
        ("g", {"bs": "re", "fx": True}, "cannot have fx"),
        ("x g", {"bs": "fs", "xt": "re"}, "one penalty"),
        ("x z", {"bs": "cr"}, r"Use te\(\)"),
        ("x", {"bs": "cr", "k": 5, "knots": {"x": [0, 0.5, 1]}}, "needs 5 knots"),
        ("x", {"bs": "cr", "knots": {"x": [0, 0.5, 0.5, 1]}}, "must be distinct"),
        ("x", {"bs": "cr", "knots": {"x": [0, np.nan, 1]}}, "finite"),
        ("x z", {"knots": {"x": np.linspace(0, 1, 40)}}, "equally many"),
    ],
)
def test_bad_options_are_refused_by_name(learn, names, options, message):
    with pytest.raises(FormulaError, match=message):
        learn(pick(names), **options)


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("flat", {}, "'flat' is constant"),
        ("x flat", TE, "'flat' is constant"),
        ("g", {}, "'g' is a factor"),
        ("x g", TE, "'g' is a factor"),
        ("vast", {}, "Change its units"),
        ("two", {}, "only 2 distinct values of 'two'"),
        *(("few", {"bs": bs, "k": 8}, "largest usable k is 7") for bs in ("tp", "cr", "rk", "gp")),
        ("x", {"k": 1e9}, "largest usable k is 120"),
        ("tied", {"bs": "cr", "k": 4}, "only 3 distinct values"),
        ("x", {"bs": "ps", "knots": {"x": [0.2, 1]}}, "Widen the knots"),
        ("x", {"bs": "cp", "knots": {"x": [0.2, 1]}}, "Widen the knots"),
        ("few", {"bs": "rk", "knots": {"few": [3, 9]}}, "data's units"),
        ("g zero", {"bs": "re"}, "cannot have a random slope"),
        ("x g h", {"bs": "fs"}, "one factor"),
        ("x double g", {"bs": "fs"}, "cannot tell"),
    ],
)
def test_unusable_data_are_refused(learn, names, options, message):
    with pytest.raises(DataError, match=message):
        learn(pick(names), **options)


@pytest.mark.parametrize(
    ("names", "options", "message", "size"),
    [
        *(("few", {"bs": bs}, "lowered to 7", 7) for bs in ("tp", "cr", "ds", "gp", "rk", "tr")),
        ("few two", {}, "lowered to 14", 14),
        ("x", {"k": 1}, "raised to 3", 3),
        ("x", {"k": 4.6}, "rounded to 5", 5),
        ("few", {"bs": "ps"}, "exceeds the 7 distinct", 10),
        ("x z", {**TE, "k": (2, 7)}, "reset to their defaults", 25),
        ("x z", {"m": 1}, "raised to 2", 30),
        ("x z", {"bs": "ds", "m": 1}, r"m=c\(1, 0.5\) is used", 31),
        ("x", {"bs": "cr", "m": 1}, "m has no effect", 10),
        ("g", {"bs": "re", "k": 10}, "k=10 has no effect", 3),
        ("month", {"bs": "re"}, r"factor\(month\)", 1),
        ("x few", {"bs": "fs"}, "one ordinary smooth", 30),
        ("month", {"bs": "cc"}, r"knots=\{'month': \[0.5, 12.5\]\}", 9),
        ("month", {"bs": "cp"}, r"knots=\{'month': \[0.5, 12.5\]\}", 10),
        ("month", {"bs": "cc", "knots": {"month": [0, 6]}}, "from 0 to 12 instead", 9),
    ],
)
def test_adjustments_are_announced(learn, names, options, message, size):
    with pytest.warns(GAMWarning, match=message):
        assert learn(pick(names), **options).size == size


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("names", "options", "size"),
    [
        ("x", {"k": -1, "m": None, "xt": None}, 10),
        ("x", {"bs": "cr", "m": 2}, 10),
        ("g", {"bs": "re", "k": 3}, 3),
        ("x", {"bs": "cr", "knots": {"x": [1, 0, 0.3, 0.6]}}, 4),
        ("x z", {**TE, "bs": ("tp", "cr"), "xt": {"max.knots": 50}}, 25),
        ("x z month", {**TE, "d": (2, 1)}, 125),
    ],
)
def test_ordinary_requests_are_silent(learn, names, options, size):
    assert learn(pick(names), **options).size == size


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bs", ["cc", "cp"])
def test_a_cyclic_term_reports_its_period(learn, bs):
    knots = {"month": [0.5, 12.5]}
    assert learn(pick("month"), bs=bs, knots=knots).period == 12
    assert learn(pick("x"), bs=bs).period == pytest.approx(np.ptp(DATA["x"]))
    tensor = learn(pick("x month"), "te", knots, bs=("cr", bs))
    assert [margin.basis.period for margin in tensor.margins] == [None, 12]


def test_fx_removes_the_penalties(learn):
    for basis, size in ((learn(pick("x"), fx=True), 10), (learn(pick("x z"), "te", fx=1.0), 25)):
        assert (basis.penalties, basis.size) == ((), size)


def test_extrapolation_that_would_be_all_rounding_error_is_refused(learn):
    with pytest.raises(DataError, match="too far"):
        learn(pick("x z")).matrix([np.array([1e200]), np.array([0.5])])


NUMBERS = st.sampled_from([None, -1.0, 0.0, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 9.0, 1e300])
VALUES = st.one_of(st.floats(-10, 10), st.floats(allow_nan=False, allow_infinity=False))


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(
    rows=st.lists(
        st.tuples(VALUES, st.floats(-10, 10), st.integers(0, 2)), min_size=1, max_size=16
    ),
    names=st.sampled_from(["x", "z", "z", "xz", "zg", "g"]),
    function=st.sampled_from(["s", "s", "te", "ti"]),
    bs=st.sampled_from(sorted(BUILT_IN)),
    k=st.one_of(st.none(), NUMBERS),
    m=st.one_of(st.none(), NUMBERS, st.lists(NUMBERS, max_size=3).map(tuple)),
    knots=st.one_of(st.none(), st.none(), st.lists(VALUES, max_size=8)),
)
def test_any_request_gives_a_finite_basis_or_a_gam_error(
    learn, dense, rows, names, function, bs, k, m, knots
):
    data = dict(zip("xzg", map(np.array, zip(*rows, strict=True)), strict=True))
    columns = {name: data[name] for name in names}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GAMWarning)
        try:
            basis = learn(columns, function, knots and {"z": knots}, bs=bs, k=k, m=m)
        except GAMError:
            return
    assert np.isfinite(dense(basis.matrix(list(columns.values())))).all()
    for penalty in basis.penalties:
        assert np.isfinite(penalty.matrix).all()
        assert penalty.matrix.any()


@dataclass(frozen=True, eq=False)
class Cosines(Basis):
    low: float
    span: float

    @classmethod
    def learn(cls, spec):
        x, k = spec.single(), spec.dimension(default=8, least=2)
        return cls(x.min(), np.ptp(x), penalties=(Penalty(np.arange(k) ** 4, k - 1),))

    def matrix(self, columns):
        return np.cos(np.pi * np.outer((columns[0] - self.low) / self.span, np.arange(self.size)))


@pytest.fixture
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_BASES", dict(BUILT_IN))


@pytest.mark.usefixtures("fresh_registry")
class TestRegisterBasis:
    def test_serves_alone_as_a_margin_and_as_a_curve(self, learn):
        register_basis("cos", Cosines)
        basis = learn(pick("x"), bs="cos", k=6)
        assert (basis.name, basis.size, basis.centred) == ("cos", 6, True)
        assert learn(pick("x"), bs="cos", fx=True).matrix([DATA["x"]]).shape == (120, 8)
        assert [p.rank for p in learn(pick("x z"), "te", bs="cos").penalties] == [20, 20]
        assert [p.rank for p in learn(pick("x g"), bs="fs", xt="cos").penalties] == [21, 3]
        with pytest.raises(NotImplementedError):
            basis.derivative([DATA["x"]], 0, 1)

    @pytest.mark.parametrize(
        ("name", "cls", "message"),
        [("cr", Cosines, "built in"), ("a", dict, "subclass"), ("a", Basis, "learn and matrix")],
    )
    def test_refuses_what_is_no_basis(self, name, cls, message):
        with pytest.raises(GAMError, match=message):
            register_basis(name, cls)

    @pytest.mark.parametrize(
        ("penalty", "message"),
        [
            (Penalty(np.diag([0, 1, 1]), 3), "states rank 3 for a penalty of rank 2"),
            (Penalty(np.diag([-1, 1, 1]), 3), "negative eigenvalue"),
            (Penalty(np.tri(3), 3), "not symmetric"),
            (Penalty(np.ones((3, 2)), 1), "penalty of shape"),
        ],
    )
    def test_refuses_a_wrong_penalty(self, learn, penalty, message):
        class Faulty(Cosines):
            @classmethod
            def learn(cls, spec):
                return cls(0.0, 1.0, penalties=(penalty,))

        register_basis("faulty", Faulty)
        with pytest.raises(GAMError, match=message):
            learn(pick("x"), bs="faulty")
