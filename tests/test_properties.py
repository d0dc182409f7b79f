"""Whatever the formula and frame: a GAMError or a finite fit, and no warning but our own."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gamformula import GAMError, GAMWarning, backfit, gam, load_dataset

SIM = load_dataset("sim")[:40]
LINEAR = ["x", "z", "g", "x:g", "x*z", "factor(z)", "poly(x, 2)", "I(x^2)", "offset(z)", "0"]
BASES = ["tp", "ts", "cr", "cs", "cc", "ps", "cp", "bs", "ds", "gp", "tr", "rk", "re"]
TERMS = {
    gam: [
        *(f"s(x, bs='{basis}', k=5)" for basis in BASES),
        *("s(x)", "s(z)", "s(z, df=2)", "s(z, k=3, fx=TRUE)", "s(z, sp=0)", "s(z, k=4, pc=1)"),
        *("s(x, by=g, k=4)", "s(x, by=g, k=4, id=1)", "s(x, by=z, k=4)", "s(g, bs='re')"),
        *("s(x, g, bs='fs', k=3)", "s(x, z, k=6)", "te(x, z, k=3)", "ti(x, z, k=3)", *LINEAR),
    ],
    backfit: [
        *("s(x)", "s(z)", "s(x, df=2)", "s(z, df=4)", "s(x, sp=0)", "s(z, sp=1)", "lo(x)"),
        *("lo(z, span=1, degree=2)", "lo(x, z, span=0.9)", *LINEAR),
    ],
}
RESPONSES = {
    "real": ["gaussian", "gaussian", "gaussian", "scat()"],
    "positive": [
        *("Gamma", "Gamma(link=log)", "Gamma(link=identity)", "gaussian(link=log)"),
        *("inverse.gaussian", "quasi(link=log, variance='mu^2')", "tw()", "Tweedie(1.5, link=log)"),
    ],
    "count": ["poisson", "poisson(link=identity)", "poisson(link=sqrt)", "quasipoisson", "nb()"],
    "event": ["binomial", "binomial(link=cloglog)", "binomial(link=log)", "quasibinomial"],
    "share": ["betar()", "quasibinomial"],
}
# Where the best fit is at the edge of what the family allows, the search takes thousands of steps.
SLOW_AT_AN_EDGE = {"poisson(link=identity)", "poisson(link=sqrt)", "binomial(link=log)", "scat()"}
OPTIONS = {
    gam: [
        *({"method": method} for method in ("REML", "REML", "ML", "GACV.Cp", "OCV")),
        *({}, {}, {}, {"select": True}, {"robust": True}, {"gamma": 1.4}, {"scale": 1.0}),
    ],
    backfit: [{}, {}, {}, {"robust": True}, {"scale": 1.0}, {"gamma": 1.4}],
}


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def awkward_numbers(rng, n):
    x = rng.uniform(0.1, 1, n)
    first = np.arange(n) == 0
    shapes = [x, x, x, x, x, x, np.ceil(6 * x), np.sort(x), np.exp(8 * x), np.ceil(2 * x)]
    shapes += [x + 1e6 * first, np.where(first, np.nan, x), np.ceil(5 * x) + 1e-14 * x, 1.0 + first]
    units = [1] * 12 + [1e-8, 1e8, 1e-150, 1e150]
    return pick(rng, shapes) * pick(rng, units) + pick(rng, [0] * 15 + [1e9])


def awkward_response(rng, kind, x):
    n, rank = len(x), x.argsort().argsort() / len(x)
    choices = {
        "real": [rng.normal(size=n), np.sin(6 * rank), awkward_numbers(rng, n), x, 0 * rank],
        "positive": [rng.gamma(2, size=n), np.exp(rank), awkward_numbers(rng, n), 0 * rank + 2],
        "count": [*(rng.poisson(mean * rank) for mean in (0.3, 5, 20, 1e7)), 0 * rank, rank > 0.5],
        "event": [rng.random(n) < rank, rng.random(n) < 0.1, rank > 0.5, rng.random(n) < 0.5],
        "share": [rng.beta(2, 2, n), rng.beta(0.1, 0.1, n), 0.1 + 0.8 * rank, 0 * rank + 0.5],
    }
    return 1.0 * pick(rng, choices[kind])


def awkward_call(fit, seed):
    rng = np.random.default_rng(seed)
    n, kind = pick(rng, [2, 3, 5, 8, 12, 12, 20, 20, 30, 30]), pick(rng, ["real", *RESPONSES])
    x = awkward_numbers(rng, n)
    data = pd.DataFrame(
        {
            "y": awkward_response(rng, kind, x),
            "x": x,
            "z": pick(rng, [x, *(awkward_numbers(rng, n) for _ in range(5))]),
            "g": rng.choice(list("abc"), n, p=[0.6, 0.3, 0.1]),
        }
    )
    weights = pick(rng, [*[None] * 5, rng.integers(0, 3, n), awkward_numbers(rng, n)])
    formula = "y ~ " + " + ".join(pick(rng, TERMS[fit]) for _ in range(rng.integers(1, 4)))
    options = {"family": pick(rng, RESPONSES[kind]), "weights": weights, **pick(rng, OPTIONS[fit])}
    if options["family"] in SLOW_AT_AN_EDGE:
        options["control"] = {"max_iterations": 3, "max_pirls_iterations": 8}
    return formula, data, options


def check_fit(fit, formula, data, **options):
    """Return whether a model came back."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", GAMWarning)
        try:
            model = fit(formula, data, **options)
            summary, band = model.summary(), model.predict(type="link", se_fit=True)
        except GAMError:
            return False
        assert str(summary) and summary._repr_html_()
        again = model.predict(data.loc[band.index], "link")
        smooths = summary.smooth_table
        notes = [note for note in summary.notes if "no test" in note or "part to test" in note]
        tested = smooths.drop([k for k in smooths.index if any(k in note for note in notes)])
        reported = {
            "fit": [*model.coef, model.edf, *band["fit"]],
            "scale": [model.scale, model.deviance],
            "errors": band["se"],
            "residuals": model.residuals("response"),
            "tests": [*summary.parametric_table["p_value"], *tested["p_value"]],
        }
    np.testing.assert_allclose(again, band["fit"], atol=1e-3 * band["fit"].abs().max() + 1e-9)
    assert not np.isnan(model.score)  # GCV is infinite where no degree of freedom is left
    doubtful = [name for name, values in reported.items() if not np.isfinite(values).all()]
    assert "fit" not in doubtful, "not finite: fit"
    assert not doubtful or (caught and summary.notes), f"silently not finite: {doubtful}"
    return True


@pytest.mark.parametrize("fit", [gam, backfit])
@pytest.mark.parametrize("first", range(0, 100, 25))
def test_any_small_frame(fit, first):
    calls = [awkward_call(fit, seed) for seed in range(first, first + 25)]
    fitted = [check_fit(fit, formula, data, **options) for formula, data, options in calls]
    assert sum(fitted) >= 5  # refusing everything is no way to pass


VALUES = ["0", "1", "2", "3", "5", "-1", "0.5", "1e9", "1e-300", "NA", "NULL", "Inf", "TRUE"]
VALUES += ["c(3, 4)", "c(2, 0)", "c()", "1:3", "'a'", "g", "z", "x1", *map(repr, [*BASES, "fs"])]
KEYWORDS = ["k", "m", "bs", "by", "fx", "sp", "df", "id", "pc", "d", "xt", "np", "span", "degree"]
covariates = st.sampled_from(["x1", "x2", "x1", "x2", "g", "dose", "log(x1)", "x1 > 0.5", "y", "1"])
option = st.builds("{}={}".format, st.sampled_from(KEYWORDS), st.sampled_from(VALUES))
smooth = st.builds(
    lambda name, variables, options: f"{name}({', '.join([*variables, *options])})",
    st.sampled_from(["s", "s", "s", "te", "ti", "lo"]),
    st.lists(covariates, min_size=1, max_size=2, unique=True),
    st.lists(option, max_size=2),
)
joined = st.builds(
    "{} {} {}".format, smooth, st.sampled_from("++++-*:"), smooth | covariates | st.just("0")
)
formulas = (smooth | joined | st.text("x12gs ~+-*/:^(),=.'`", max_size=12)).map("y ~ {}".format)
usual = st.builds("y ~ s({}, df={}) + {}".format, covariates, st.integers(1, 5), covariates)


@pytest.mark.parametrize("fit", [gam, backfit])
def test_any_formula(fit):
    fitted = set()

    @settings(max_examples=100, derandomize=True, deadline=None, database=None)
    @given(formulas | usual | st.text(max_size=12))
    def attempt(formula):
        if check_fit(fit, formula, SIM):
            fitted.add(formula)

    attempt()
    assert len(fitted) >= 10  # refusing everything is no way to pass


def test_a_term_without_a_test_is_explained():
    with pytest.warns(GAMWarning, match="Aliased"):
        summary = gam(
            "y ~ s(x1, k=4, fx=TRUE) + s(copy, k=4, fx=TRUE)", SIM.eval("copy = x1")
        ).summary()
    assert summary.smooth_table["p_value"].isna().tolist() == [False, True]
    assert "s(copy) has no test" in str(summary)
