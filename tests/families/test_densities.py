"""Families that are given by a log density: derivatives, starts, and every distribution."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gamformula import DataError, FormulaError, GAMError
from gamformula.families import CustomFamily, MultiFamily
from gamformula.families.spelling import read_family
from gamformula.frame import Factor
from tests.families.test_taylor import assert_derivatives


def student(y, location, scale, df):
    kernel = (df + 1) / 2 * np.log1p(((y - location) / scale) ** 2 / df)
    return -special.betaln(df / 2, 0.5) - np.log(scale * np.sqrt(df)) - kernel


LINKS = {"location": "identity", "scale": "log", "df": "log"}
OWN = CustomFamily(student, LINKS, distribution=lambda m, s, df: stats.t(df, m, s))
# Each family with an ordinary value of its predictors.
ORDINARY = {
    "gaulss": [1, -0.5],
    "gaulss(list(log, logb), b=0)": [1, -0.5],
    "gaulss(list(inverse, logb))": [3, -0.5],
    "gammals": [1, 6],
    "gammals(list(identity, identity))": [1, -12],
    "gumbls": [1, 6.5],
    "gevlss": [1, 0, 1.2],
    "gevlss(list(log, identity, identity))": [1, 0, 0],
    "shash": [1, 0, 0.5, -0.2],
    "twlss": [0.5, 0.3, 0.2],
    "twlss(a=1.1, b=1.8)": [3, 0, -7],
    "ziplss": [1, 0],
    "multinom(K=3)": [0.3, -0.5, 1],
    "mvn(d=2)": [1, 2, 0.3, -0.8, -0.2],
    "own": [1, 0, 2.5],
    "ocat(theta=c(-1, -0.5, -2))": [0.3],
    "ocat(R=2)": [0.3],
    "ziP()": [0.5],
    "cnorm(-0.7)": [1],
    "cnorm(-0.7, link=log)": [1],
}
CLASSICAL = {
    **dict.fromkeys(["gaussian", "poisson", "binomial", "nb(2.5)", "betar(6)"], (0.4,)),
    **dict.fromkeys(["Gamma(log)", "inverse.gaussian(log)", "scat(c(9, 2))"], (0.4,)),
    **dict.fromkeys(["tw(1.4)", "Tweedie(1.7)"], (0.4,)),
}
EVERY = ORDINARY | CLASSICAL


def rows(name, n, spread=0.1):
    family, rng = OWN if name == "own" else read_family(name), np.random.default_rng(1)
    eta = np.array(EVERY[name], dtype=float)[:, None] + spread * rng.normal(
        size=(len(EVERY[name]), n)
    )
    return family, eta if isinstance(family, MultiFamily) else eta[0], rng


def loss_function(family, y, weights):
    """Return the loss as a function of K predictors, and then of any parameters of the family."""
    if isinstance(family, MultiFamily):
        return lambda eta, order: family.loss(y, eta, weights, order)
    return lambda eta, order: {
        (0,) * k: term for k, term in enumerate(family.loss(y, eta[0], weights, order))
    }


def responses(name, n):
    family, eta, rng = rows(name, n)
    weights = rng.uniform(0.5, 2, n)
    y = family.distribution(eta, weights).rvs(random_state=rng)
    if name.startswith("cnorm"):
        y = np.column_stack([y, y + np.resize([0, np.inf, -np.inf, 0.5, 1e-2, 1e-9, 30], n)])
    return family, family.prepare(y, weights, "y")[0], eta, weights


@pytest.mark.parametrize("name", ORDINARY)
def test_derivatives(name):
    family, y, eta, weights = responses(name, 21)
    step = 1e-5 if "-7" in str(ORDINARY[name]) or "-12" in str(ORDINARY[name]) else 1e-4
    assert_derivatives(loss_function(family, y, weights), np.atleast_2d(eta), step, rtol=2e-5)


@pytest.mark.parametrize("name", [name for name in ORDINARY if name != "own"])
@pytest.mark.parametrize("shift", [-25, 25])
def test_derivatives_far_into_the_tails(name, shift):
    family, y, eta, weights = responses(name, 14)
    for k in range(len(eta := np.atleast_2d(eta))):
        far = eta + shift * np.eye(len(eta))[k][:, None]
        value = loss_function(family, y, weights)(far, 0)[()]
        usable = np.abs(value) < 1e60  # the others are outside the support, or as good as
        assert not np.any(value < -1e3)
        if usable.any():
            function = loss_function(family, y[usable], weights[usable])
            assert_derivatives(function, far[:, usable], rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("name", [name for name in ORDINARY if len(ORDINARY[name]) == 1])
@pytest.mark.parametrize("shift", [0, -25, 12])
def test_derivatives_by_the_parameters(name, shift):
    family, y, eta, weights = responses(name, 21)
    rows, theta = (y, eta + shift, weights), family.parameters
    first, second = family.loss_by_parameters(*rows)
    for k, step in enumerate(1e-5 * np.eye(len(theta))):
        up, down = (family.with_parameters(theta + side * step) for side in (1, -1))
        slope = np.subtract(up.loss(*rows, 3), down.loss(*rows, 3)) / 2e-5
        bend = (up.loss_by_parameters(*rows)[0] - down.loss_by_parameters(*rows)[0]) / 2e-5
        assert_allclose(first[:, k], slope, rtol=1e-5, atol=1e-5)
        assert_allclose(second[:, k], bend[:3], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", ["ocat(theta=c(-1, -0.5, -2))", "ziP()"])
def test_the_information_is_the_expected_curvature(name):
    family, eta, _ = rows(name, 5, spread=1)
    one, fitted = np.ones(5), family.distribution(eta, np.ones(5))
    support = range(1, 6) if name != "ziP()" else range(80)
    expected = sum(fitted.pdf(k) * family.loss(k * one, eta, one, 2)[2] for k in support)
    assert_allclose(family.fisher(eta, one, 0)[0], expected)
    pearson = sum(fitted.pdf(k) * family.pearson(k * one, eta, one, 0)[0] for k in support)
    assert_allclose(pearson, 1)


def test_the_gev_is_smooth_through_a_shape_of_zero():
    family = read_family("gevlss(list(identity, identity, identity))")
    shape = np.array([-1e-4, -1e-9, -1e-200, 0, 1e-15, 1e-7, 0.0499999, 0.0500001])
    eta, y, one = np.array([0 * shape, 0 * shape, shape]), np.full(8, 2.0), np.ones(8)
    assert_derivatives(loss_function(family, y, one), eta)
    fitted, gumbel = family.distribution(eta[:, 1:6], one), stats.gumbel_r()
    for ours, limit in [(fitted.mean(), gumbel.mean()), (fitted.var(), gumbel.var())]:
        assert_allclose(ours, limit, rtol=1e-6)
    assert_allclose(-family.loss(y, eta, one, 0)[()][1:6], gumbel.logpdf(2), rtol=1e-6)


def test_a_row_outside_the_support_counts_only_if_it_has_weight():
    family, eta = read_family("gevlss"), np.array([[0.0, 0], [0, 0], [-3, -3]])
    loss = family.loss(np.full(2, 50.0), eta, np.array([1.0, 0]), 4)
    assert not np.isfinite(loss[()][0])
    assert all(term[1] == 0 for term in loss.values())


@pytest.mark.parametrize("name", [name for name in ORDINARY if len(ORDINARY[name]) > 1])
def test_the_start_is_near_the_best_and_excludes_no_row(name):
    family, y, eta, weights = responses(name, 300)
    start = family.constant_start(y[:100], weights[:100])[:, None] + 0 * eta
    assert np.isfinite(
        family.loss(y * (1 if "multinom" in name else 3), start, weights, 0)[()]
    ).all()
    if "-7" not in str(ORDINARY[name]):
        at_start, at_truth = (family.loss(y, at, weights, 0)[()].mean() for at in (start, eta))
        assert at_start < at_truth + (6 if "-12" in str(ORDINARY[name]) else 0.5)


@pytest.mark.parametrize("name", [name for name in EVERY if not name.startswith("mvn")])
def test_the_methods_of_a_distribution_agree(name):
    family, eta, rng = rows(name, 3)
    fitted = family.distribution(eta, np.array([1.0, 2, 5]), 1.0 if family.known_scale else 0.4)
    p = np.array([[0.001], [0.3], [0.6], [0.999]])
    y = fitted.ppf(p)
    below, upto = fitted.cdf_below(y), fitted.cdf(y)
    assert np.all((below <= p * (1 + 1e-7)) & (p <= upto * (1 + 1e-7)))
    step = np.minimum(1e-5 * fitted.std(), 1e-4 * np.abs(y)) + 1e-300
    slope = (fitted.cdf(y + step) - fitted.cdf(y - step)) / (2 * step)
    assert_allclose(fitted.pdf(y), np.where(upto > below, upto - below, slope), rtol=1e-4)
    assert_allclose(fitted.cdf([[-np.inf], [np.inf]]), [[0, 0, 0], [1, 1, 1]], atol=1e-15)
    assert np.isnan([fitted.ppf(1.5), fitted.cdf(np.nan), fitted.logpdf(np.nan)]).all()

    draws = fitted.rvs((20_000, 3), rng)
    assert np.all(np.abs(draws.mean(axis=0) - fitted.mean()) < 4 * fitted.std() / 20_000**0.5)
    assert_allclose(draws.std(axis=0), fitted.std(), rtol=0.05)
    assert_allclose((draws <= y[1]).mean(axis=0), upto[1], atol=0.015)


@pytest.mark.parametrize("name", EVERY)
def test_a_missing_predictor_gives_a_missing_distribution(name):
    family, eta, rng = rows(name, 2)
    eta[..., 0] = np.nan
    fitted = family.distribution(eta, np.ones(2))
    values = [fitted.mean(), fitted.std(), fitted.cdf(1), fitted.ppf(0.4), fitted.rvs(None, rng)]
    for value in [*values, fitted.logpdf(fitted.ppf(0.4))]:
        assert np.isnan(value[0]).all() and np.isfinite(value[1]).all()


@pytest.mark.parametrize("name", [name for name in ORDINARY if len(ORDINARY[name]) > 1])
def test_the_distribution_has_the_density_that_is_fitted(name):
    family, y, eta, weights = responses(name, 20)
    fitted = family.distribution(eta, weights)
    assert_allclose(fitted.logpdf(y), family.log_density(y, *family.parameters_at(eta)), rtol=1e-8)
    assert_allclose(
        family.loss(y, eta, weights, 0)[()], weights * family.loss(y, eta, weights**0, 0)[()]
    )


def test_the_multivariate_normal_is_scipys():
    family, eta, rng = rows("mvn(d=2)", 1)
    fitted = family.distribution(eta, np.ones(1))
    draws = fitted.rvs((20_000, 1, 2), rng)[:, 0]
    assert_allclose(np.cov(draws.T), fitted.cov()[0], rtol=0.05)
    reference = stats.multivariate_normal(fitted.mean()[0], fitted.cov()[0])
    assert_allclose(fitted.logpdf(draws[:5]), reference.logpdf(draws[:5]))
    assert_allclose(fitted.cdf(fitted.ppf(0.2)), 0.2)


def test_an_own_family_names_what_it_lacks():
    _, y, eta, weights = responses("own", 5)
    fitted = CustomFamily(student, LINKS, name="student").distribution(eta, weights)
    assert_array_equal(fitted.logpdf(y), student(y, eta[0], *np.exp(eta[1:])))
    for method, call in [("mean", fitted.mean), ("rvs", fitted.rvs), ("ppf", fitted.median)]:
        with pytest.raises(GAMError, match=f"student family .* has no .*{method}"):
            call()
    with pytest.raises(GAMError, match="one value for each row"):
        CustomFamily(lambda y, m: 1.0, {"m": "log"}).loss(y, eta[:1], weights, 0)


LETTERS = Factor(np.array([0, 1, 2]), ("low", "mid", "high"))


@pytest.mark.parametrize(
    ("name", "response", "n_formulas", "message"),
    [
        ("gaulss", [1, 2], 1, "needs 2 formulas, not 1: one for each of mean, sd"),
        ("poisson", [1, 2], 2, "takes one formula, not 2"),
        ("gaulss", LETTERS, 2, "is a factor"),
        ("gammals", [1, 0], 2, "value 0, .* positive"),
        ("twlss", [1, -1], 3, "value -1"),
        ("ziplss", [0, 2.5], 2, "value 2.5, .* whole counts"),
        ("ziplss", [0, 1], 2, "no count above 1"),
        ("ziP", [1, 3], 1, "no zeros"),
        ("multinom", [0, 1, 3], 3, "category '2'"),
        ("multinom", [1, 2, 3], 2, "category '0'"),
        ("multinom(K=1)", [0, 1, 2], 1, "value 2, .* from 0 to 1"),
        ("multinom(K=3)", LETTERS, 3, "has 3 categories"),
        ("multinom", LETTERS, 1, "needs 2 formulas, not 1"),
        ("mvn(d=3)", [[1, 2]], 2, "needs 3 formulas"),
        ("ocat", [0, 1, 2], 1, "value 0, .* from 1"),
        ("ocat(R=4)", [1, 2, 3], 1, "category '4'"),
        ("ocat", [1, 1], 1, "only the category"),
        ("ocat", LETTERS, 1, "have no order"),
        ("cnorm", [[2, 1]], 1, "from 2 down to 1"),
        ("cnorm", [[-np.inf, np.inf]], 1, "a finite end"),
    ],
)
def test_a_response_that_does_not_fit_is_refused(name, response, n_formulas, message):
    y = response if isinstance(response, Factor) else np.array(response, dtype=float)
    with pytest.raises((DataError, FormulaError), match=message):
        read_family(name).for_response(y, n_formulas, "y").prepare(y, np.ones(len(y)), "y")


def test_categories_keep_their_labels():
    assert read_family("multinom").for_response(LETTERS, 2, "y").response_names == LETTERS.levels
    ordered = read_family("ocat").for_response(replace(LETTERS, ordered=True), 1, "y")
    assert (ordered.r, ordered.response_names) == (3, LETTERS.levels)


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("gaulss(link=log)", "list of 2 links"),
        ("gaulss(link=list(logit, logb))", "For the mean .*'logit' is not one of"),
        ("gaulss(b=-1)", "b must be"),
        ("twlss(a=1.8, b=1.2)", "upper limit"),
        ("multinom(K=1.5)", "whole number"),
        ("mvn(d=1)", "whole number"),
        ("ocat(theta=c(1, 2), R=3)", "needs 1 values"),
        ("ocat(link=log)", "only the link 'identity'"),
        ("ziP(theta=1)", "two values"),
    ],
)
def test_bad_arguments(spelling, message):
    with pytest.raises(GAMError, match=message):
        read_family(spelling)
