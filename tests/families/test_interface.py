"""Spellings, checks of the response, starting values and the families' own parameters."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gamformula.errors import DataError, GAMError, GAMWarning
from gamformula.families import (
    Beta,
    Binomial,
    Family,
    Gamma,
    Gaussian,
    InverseGaussian,
    NegativeBinomial,
    Poisson,
    Quasi,
    QuasiBinomial,
    QuasiPoisson,
    ScaledT,
    Tweedie,
    resolve_family,
)

SPELLINGS = {
    "gaussian": Gaussian("identity"),
    "Gamma": Gamma("inverse"),
    "gamma( link = 'log' )": Gamma("log"),
    "stats::binomial(probit)": Binomial("probit"),
    'binomial(link=make.link("cloglog"))': Binomial("cloglog"),
    "poisson()": Poisson("log"),
    "inverse.gaussian": InverseGaussian("1/mu^2"),
    "InverseGaussian(link=1/mu^2)": InverseGaussian(),
    "quasipoisson(power(0.5))": QuasiPoisson("sqrt"),
    "quasibinomial": QuasiBinomial("logit"),
    "quasi(logit, mu(1 - mu))": Quasi("logit", "mu(1-mu)"),
    "quasi(var='mu^2', power(lambda=1/3))": Quasi("power(1/3)", variance="mu^2"),
    "nb": NegativeBinomial(),
    "nb(theta=NULL, link='sqrt')": NegativeBinomial(link="sqrt"),
    "nb(theta=2L)": NegativeBinomial(2, extended=True),
    "nb(-2)": NegativeBinomial(2, estimated=True),
    "negbin(2.5)": NegativeBinomial(2.5),
    "negative.binomial(2.5)": NegativeBinomial(2.5),
    "mgcv::tw()": Tweedie(),
    "tw(b=1.8, a=1.2)": Tweedie(limits=(1.2, 1.8)),
    "tw(1.4)": Tweedie(1.4, extended=True),
    "tw(, sqrt)": Tweedie(link="sqrt"),
    "Tweedie(link=power(0), 1.4)": Tweedie(1.4),
    "Tweedie(p=1.25, power(.1))": Tweedie(1.25, "power(0.1)"),
    "betar(eps=1e-4)": Beta(eps=1e-4),
    "betar(5, 'probit')": Beta(5, "probit"),
    "scat(min.df=5)": ScaledT(min_df=5),
    "scat(theta=c(4, 2))": ScaledT(4, 2),
    "scat([-4, 2])": ScaledT(4, 2, estimated=True),
}


@pytest.mark.parametrize(("text", "family"), SPELLINGS.items())
def test_spelling(text, family):
    assert resolve_family(text) == family
    assert resolve_family(family) is family
    assert resolve_family(type(family)) == type(family)()


@pytest.mark.parametrize("family", SPELLINGS.values(), ids=repr)
def test_families_are_immutable_plain_data(family):
    assert pickle.loads(pickle.dumps(family)) == family == dataclasses.replace(family)
    assert hash(family) == hash(dataclasses.replace(family))
    for name in ("link", "misspelt"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(family, name, None)


def test_different_families_differ():
    assert (
        len({Poisson(), QuasiPoisson(), Gamma("log"), Gamma(), Quasi("log"), Quasi("log", "mu")})
        == 6
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("poison", "Did you mean 'poisson'"),
        *((f"{name}()", f"{name} is not supported") for name in ("gaulss", "cox.pht")),
        ("ocat(R=4)", "Ordered Categorical is not supported here"),
        ("binomial(link=logti)", "Did you mean 'logit'"),
        ("Gamma(lnik=log)", "no argument 'lnik'"),
        ("Gamma(log, 2)", "too many arguments"),
        ("Gamma(link=log, link=log)", "twice"),
        ("Gamma(link=power(-1))", "exponent of 0 or more"),
        ("Gamma(link=power(x))", "needs a number"),
        ("Gamma(link=power(1)", "brackets"),
        ("quasi(variance=mu^4)", "variance='mu\\^4'"),
        ("negbin()", "nb\\(\\) estimates it"),
        ("negbin(c(1, 10))", "one value of theta"),
        ("negbin(-1)", "above 0"),
        ("nb(log)", "theta must be a number"),
        ("Tweedie(2)", "2 is Gamma"),
        ("tw(a=1.5, b=1.2)", "upper limit"),
        ("scat(4)", "c\\(nu, sigma\\)"),
        ("scat(c(2, 1))", "nu must be a number above 2"),
        ("scat(min.df=1)", "min_df"),
        ("betar(eps=0)", "eps"),
        ("__import__('os')", "not a family"),
        (None, "not a family"),
        (Family, "not a family"),
    ],
)
def test_refused_spelling(text, message):
    with pytest.raises(GAMError, match=message):
        resolve_family(text)


NAMES = ["nb", "negbin", "tw", "Tweedie", "betar", "scat", "quasi", "Gamma"]
PIECES = [
    *",,,()[]'=-/012",
    "1.5",
    "1e999",
    "nan",
    "c(",
    "power(",
    "log",
    "NULL",
    "theta=",
    "link=",
]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(NAMES), st.lists(st.sampled_from(PIECES), max_size=6))
def test_any_spelling_gives_a_family_or_a_gam_error(name, pieces):
    try:
        family = resolve_family(f"{name}({''.join(pieces)})")
    except GAMError:
        return
    assert np.isfinite(family.parameters).all()
    assert family.name


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("poisson", -1), ("quasipoisson", -1), ("nb", -1), ("tw", -0.5), ("gaussian", 1e200)),
        *(("Gamma", 0), ("inverse.gaussian", 0), ("quasi(log, mu^3)", 0)),
        *(("binomial", 2), ("quasibinomial", -0.1), ("betar", 1.5)),
    ],
)
def test_response_outside_the_range(name, value):
    with pytest.raises(DataError, match=f"price has the value {value:g},".replace("+", ".")):
        resolve_family(name).prepare(np.array([1.0, value]), np.ones(2), "price")


def test_two_column_responses():
    counts, weights = np.array([[1.0, 3], [0, 0]]), np.array([2.0, 1])
    for family in (Binomial(), QuasiBinomial()):
        assert_array_equal(family.prepare(counts, weights, "y"), [[0.25, 0], [8, 0], [4, 0]])
    for family, response, message in (
        (Poisson(), counts, "2 columns"),
        (Binomial(), np.ones((2, 3)), "3 columns"),
        (Binomial(), counts - 1, "value -1"),
    ):
        with pytest.raises(DataError, match=message):
            family.prepare(response, weights, "y")


def test_doubtful_responses_warn():
    y, weights = np.array([0.0, 0.5, 1.0]), np.ones(3)
    with pytest.warns(GAMWarning, match="at 0 or 1"):
        assert_allclose(Beta(eps=0.01).prepare(y, weights, "y")[0], [0.01, 0.5, 0.99])
    for family in (Poisson(), Binomial()):
        with pytest.warns(GAMWarning, match="not whole"):
            family.prepare(y, weights, "y")


@pytest.mark.parametrize(
    ("name", "valid", "invalid"),
    [
        ("poisson(identity)", 0.1, 0.0),
        ("poisson(sqrt)", 0.1, -1.0),
        ("Gamma", 2.0, -2.0),
        ("gaussian(inverse)", -2.0, 0.0),
        ("binomial(log)", -900.0, 0.0),
        ("binomial(identity)", 0.5, 1.0),
        ("gaussian", -1e9, np.nan),
    ],
)
def test_domain(name, valid, invalid):
    family = resolve_family(name)
    assert family.is_valid(np.array([valid]))
    assert not family.is_valid(np.array([valid, invalid]))


@pytest.mark.parametrize(
    "name", ["gaussian(log)", "gaussian(inverse)", "poisson", "tw", "nb", "scat"]
)
def test_start_from_a_response_of_zeros(name):
    family, y, weights = resolve_family(name), np.zeros(3), np.ones(3)
    eta = family.start(y, weights)
    assert family.is_valid(eta)
    assert np.isfinite(family.initial(y, eta, weights).parameters).all()


@pytest.mark.parametrize(
    ("name", "truth", "mean"),
    [("nb", "nb(3)", 5e6), ("betar", "betar(400)", 0.2), ("scat", "scat(c(7, 1e-8))", 1e-6)],
)
def test_initial_parameters_suit_the_data(name, truth, mean):
    family, mu, weights = resolve_family(name), np.full(2000, mean), np.ones(2000)
    y = resolve_family(truth).sample(np.random.default_rng(0), mu, weights, 1.0)
    expected = dataclasses.replace(resolve_family(truth), estimated=True).parameters
    for eta in (family.link.link(mu), family.start(y, weights)):
        assert_allclose(family.initial(y, eta, weights).parameters, expected, atol=0.3)


@pytest.mark.parametrize("name", ["nb(-2)", "tw(-1.3)", "betar(-2)", "scat(c(-5, 2))"])
def test_parameters(name):
    family, half = resolve_family(name), np.array([0.5])
    assert family.initial(half, half, half) == family
    for theta in (family.parameters + 0.5, *family.parameter_bounds.T):
        assert_allclose(family.with_parameters(theta).parameters, theta, rtol=1e-7)
    beyond = family.with_parameters(family.parameters + 1e4)
    assert_allclose(beyond.parameters, family.parameter_bounds[:, 1], rtol=1e-7)
