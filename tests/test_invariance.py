"""Every kind of term, family and estimator, crossed with changes to the data that must not matter.

A new basis or family joins with one line in `MODELS`, and a new change with one in `CHANGES`.
Smoothing parameters are estimated in both fits, so the search is tested along with the model.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from gamformula import GAMWarning, backfit, gam, qgam

N = 150
COVARIATES, FACTORS = ["x", "z", "v", "u"], ["g", "h", "b"]


def simulate():
    rng = np.random.default_rng(7)
    # Multiples of 1/1024 are exact in float32.
    data = pd.DataFrame({name: (1 + rng.permutation(1024)[:N]) / 1024 for name in COVARIATES})
    g, h, b = (rng.permutation(N) % count for count in (3, 6, 2))
    for name, codes in zip(FACTORS, (g, h, b), strict=True):
        data[name] = [f"{name}{code}" for code in codes]
    x, z, v, u = (data[name] for name in COVARIATES)
    eta = np.sin(6 * x) * (0.5 + 0.4 * g + v) + np.cos(5 * z) * (0.3 + x) + u - 1
    eta += 0.4 * np.sin(3.0 * h) * (1 + x) + 0.3 * g
    return data.assign(
        dose=np.array([0.1, 0.2, 0.7])[g],
        lat=170 * (z - 0.5),
        lon=360 * x,
        w=rng.choice([1.0, 2, 3], N),
        y=eta + 0.3 * rng.standard_t(5, N),
        positive=rng.gamma(5, np.exp(eta / 2) / 5),
        count=rng.poisson(rng.gamma(8, np.exp(eta / 2 + 1) / 8)).astype(float),
        event=1.0 * (rng.random(N) < expit(eta)),
        share=rng.beta(12 * expit(eta / 2), 12 * expit(-eta / 2)),
    )


DATA = simulate()


@dataclass(frozen=True, eq=False)
class Model:
    """The model ``response ~ u + terms``. `depends` names the changes that make another model."""

    terms: str
    response: str = "y"
    options: dict = field(default_factory=dict)
    depends: tuple[str, ...] = ()
    fit: Callable = gam
    later: tuple[str, ...] = ()  # the formulas of further linear predictors

    def __str__(self):
        options = [f"{k}={v}" for k, v in self.options.items() if k not in ("smoothers", "knots")]
        return " ".join([self.fit.__name__, self.terms, *self.later, *options]).replace("'", "")


def reml(terms, response="y", depends=(), **options):
    return Model(terms, response, {"method": "REML", **options}, depends)


def gcv(terms, response="y", depends=(), **options):
    return Model(terms, response, options, depends)


def several(response, family, *later, terms="g + s(x, k=6)"):
    return Model(terms, response, {"family": family}, later=later)


def backfitted(terms, response="y", depends=(), **options):
    return Model(terms, response, options, depends, backfit)


def qgam_with_spread(formula, data, **options):
    return qgam([formula, "~ s(z, k=5)"], data, **options)


def cubic(x, y, weights):
    return np.polynomial.Polynomial.fit(x, y, 3, w=np.sqrt(weights))


# The reasons why a model depends on a change. Each holds in mgcv too.
ISOTROPIC = ("own units",)  # distances mix the covariates
RADIAL = (*ISOTROPIC, "common units")  # r² log r gains a multiple of r², and so other eigenvectors
THROUGH_ZERO = ("origins",)  # the term vanishes at zero, or shrinks towards a line that does
RANKED = ("level order", "weightless first level")  # later levels are compared with the first
EVERY_LEVEL = ("weightless first level", "weightless level")  # the levels' curves sum to zero
# Knots at quantiles count every row, even one that is then dropped.
AT_QUANTILES = ("weightless and incomplete rows", "weightless first level", "weightless level")

BOX_KNOTS = {"lon": [90, 270, 90, 270], "lat": [-40, -40, 40, 40]}
MIXED = "g + s(x, k=6) + s(h, bs='re')"
MODELS = [
    # Parametric terms
    reml("g * b + g:z + s(x, k=6)"),
    reml("0 + g + s(x, k=6)"),
    gcv("factor(dose) + poly(x, 3) + scale(z)"),
    gcv("ordered(g) + C(factor(h), contr.sum) + I(x > median(x))"),
    gcv("ns(x, df=4) + bs(z, df=5) + cut(v, 3)", depends=AT_QUANTILES),
    # Bases
    *(reml(f"s(x, bs='{bs}', k=8)") for bs in ("tp", "ts", "cr", "cs", "cc", "ps", "cp", "bs")),
    *(reml(f"s(x, bs='{bs}', k=8)") for bs in ("ds", "gp", "rk", "tr")),
    *(reml(f"s(x, z, bs='{bs}', k=15)", depends=RADIAL) for bs in ("tp", "ts", "ds")),
    reml("s(x, z, bs='gp', k=15)", depends=ISOTROPIC),
    reml("s(h, bs='re')"),
    reml("s(g, h, bs='re') + s(x, k=6)"),
    reml("s(h, x, bs='re')", depends=THROUGH_ZERO),
    reml("s(x, g, bs='fs', k=5)"),
    reml("s(x, k=6) + s(x, h, bs='fs', k=4, xt='cr')"),
    reml("s(h, bs='mrf', xt=list(nb=chain))"),
    reml("s(h, bs='mrf', k=4, xt=list(nb=chain))", depends=AT_QUANTILES[1:]),
    reml("s(lat, lon, bs='sos', k=16)"),
    reml("s(lon, lat, bs='so', k=8, xt=list(bnd=box, nmax=30))", knots=BOX_KNOTS),
    # Shapes
    reml("s(x, k=6) + s(z, k=6, shape='convex') + s(v, k=5, shape='increasing')"),
    gcv("s(x, k=6) + s(z, k=6, bs='cx')", "count", family="poisson"),
    reml("te(z, v, k=c(6, 4), shape=c('convex', 'none'))"),
    # Tensor products, and nested terms
    reml("te(x, z, k=4)"),
    reml("te(x, z, v, d=c(2, 1), k=c(8, 3))", depends=RADIAL),
    reml("s(x, k=6) + s(z, k=6) + ti(x, z, k=4)"),
    reml("s(x, k=6) + s(z, k=6) + te(x, z, k=4)"),
    reml("s(x, k=6) + s(x, z, k=12)", depends=RADIAL),
    reml("te(x, z, k=3) + te(x, v, k=3)"),
    reml("te(x, g, bs=c('cr', 're'))"),
    reml("s(x, k=6) + te(x, g, bs=c('cr', 're'))"),
    reml("s(x, k=6) + s(g, bs='re') + ti(x, g, bs=c('tp', 're'))"),
    reml("ti(g, x, bs=c('re', 'cr')) + ti(x, h, bs=c('cr', 're'))"),
    reml("ti(x, g, bs=c('cr', 're')) + te(x, z, k=3)"),
    reml("g + s(x, k=6) + ti(x, g, bs=c('tp', 're'), fx=c(FALSE, TRUE))"),
    reml("t2(x, z, k=4)"),
    reml("s(x, k=6) + t2(x, z, bs='tp', k=4, full=TRUE)"),
    reml("t2(x, g, bs=c('cr', 're'))"),
    reml("te(x, g, bs=c('cr', 'fs'))"),
    reml("s(x, k=6) + s(g, x, bs='sz', k=5)"),
    reml("s(x, k=6) + s(g, b, x, bs='sz', k=4, id=1)", depends=EVERY_LEVEL),
    reml("s(x, bs='ad', k=12, m=3)"),
    reml("s(x, z, bs='ad', k=5, m=1)"),
    reml("s(cbind(x, z), k=6)", depends=ISOTROPIC),
    # By-variables, and the options of a term
    reml("g + s(x, by=g, k=6)"),
    reml("g + s(x, by=g, k=6, id=1)"),
    reml("g + s(x, k=6) + s(x, by=g, k=5, m=1)"),
    reml("g + s(x, k=6) + s(x, by=ordered(g), k=5)", depends=RANKED),
    reml("b + s(x, by=b, k=5) + te(x, z, by=b, k=3)"),
    reml("s(x, by=v, k=6)", depends=THROUGH_ZERO),
    reml("s(x, k=6, fx=TRUE) + s(z, k=6, df=3) + s(v, k=5, bs='cr', sp=2)"),
    reml("s(x, k=6, id=1) + s(z, k=6, id=1)", depends=ISOTROPIC),
    # Criteria
    *(gcv(MIXED, method=method) for method in ("GCV.Cp", "GACV.Cp", "OCV", "ML")),
    reml("s(x, k=6) + te(z, v, k=3)", select=True),
    # Families
    gcv(MIXED, "event", family="binomial"),
    gcv(MIXED, "count", family="poisson"),
    reml(MIXED, "count", family="quasipoisson"),
    reml(MIXED, "count", family="nb()"),
    reml(MIXED, "count", family="tw()"),
    reml(MIXED, "positive", family="Gamma(link=log)"),
    gcv(MIXED, "positive", family="inverse.gaussian(link=log)"),
    reml(MIXED, "share", family="betar()"),
    reml(MIXED, family="scat()"),
    reml(MIXED, "count", family="ziP"),
    reml(MIXED, "I(1 + (count > 1) + (count > 3))", family="ocat"),
    reml(MIXED, "cbind(share, ifelse(share > 0.6, Inf, share))", family="cnorm"),
    # Several linear predictors
    several("log(positive)", "gaulss", "~ g + s(z, k=4)", terms=MIXED),
    several("log(positive)", "gevlss", "~ z", "~ 1"),
    several("log(positive)", "gumbls", "~ z"),
    several("log(positive)", "shash", "~ z", "~ 1", "~ 1"),
    several("log(positive)", "mvn", "share ~ g + s(z, k=4)"),
    several("positive", "gammals", "~ s(z, k=4)"),
    several("I(positive * (count > 1))", "twlss", "~ 1", "~ z", terms="g + x"),
    several("count", "ziplss", "~ s(z, k=4)"),
    several("I(event + (count > 2))", "multinom", "~ g", "1 + 2 ~ s(z, k=5) - 1"),
    reml(MIXED, "Surv(positive, event)", family="cox.ph"),
    reml("s(x, k=6) + strata(b)", "Surv(positive / 2, positive, event)", family="cox.ph"),
    # Other estimators
    gcv("g + s(x, k=6)", robust=True),
    gcv("g + s(x, k=6)", "count", family="poisson", robust=True),
    Model(MIXED, options={"qu": 0.8}, fit=qgam),
    Model("g + s(x, k=6)", options={"qu": 0.3}, fit=qgam_with_spread),
    backfitted("g * b + s(x) + s(z, df=4)"),
    backfitted("0 + g + lo(x) + lo(z, degree=2)"),
    backfitted("g + lo(x, z)", depends=ISOTROPIC),
    backfitted("g + s(x)", smoothers={"s(x)": cubic}, n_bootstrap=5),
    backfitted("g + s(x, df=4)", "event", family="binomial"),
    backfitted("g + s(x, df=4)", robust=True),
]


@dataclass(frozen=True)
class Changed:
    """Data in which the first `N` labels of the index are the rows of `DATA`."""

    data: pd.DataFrame
    more_terms: str = ""
    aliases: tuple[str, ...] = ()  # what a warning must name
    response_unit: float = 1.0


def with_levels(rename):
    return DATA.assign(**{name: rename(DATA[name]) for name in FACTORS})


def weightless_copy(**columns):
    """Add a second copy of the covariates, so that knots and centring stay as they are.

    As in mgcv, rows of zero weight have a part in both.
    """
    responses = ["y", "positive", "count", "event", "share"]
    copy = DATA.assign(**{name: DATA[name].to_numpy()[::-1] for name in responses})
    copy = copy.assign(w=0.0, y=1e3 * copy["y"], **columns)
    return pd.concat([DATA, copy], ignore_index=True)


def renamed(column):
    names = "é (" + column + "): 1"
    return pd.Categorical(names, ["unused", *sorted(set(names))])


def turned(column):
    levels = sorted(set(column))
    return pd.Categorical(column, [*levels[1:], levels[0]])


def other_types():
    types = {"x": "float32", "z": "Float64", "v": "float32", "u": object, "dose": "float32"}
    types |= {"g": "category", "h": "string", "b": object, "count": "uint8", "event": bool}
    unused = {"gap": np.nan, "note": [[1]] * N, "day": pd.Timestamp(0)}
    return DATA.astype(types | {"w": "int8"}).assign(**unused)


def with_aliases():
    """Add a copy of u in other units, and two columns whose product is always zero."""
    low, high = np.minimum(DATA["z"] - 0.5, 0), np.maximum(DATA["z"] - 0.5, 0)
    return DATA.assign(twin=1 - 3 * DATA["u"], low=low, high=high)


CHANGES = {
    "level names": Changed(with_levels(renamed)),
    "level order": Changed(with_levels(turned).assign(dose=-DATA["dose"])),
    "row order": Changed(DATA.sample(frac=1, random_state=1)),
    "types and unused columns": Changed(other_types()),
    "common units": Changed(
        DATA.assign(**{name: 1e4 * DATA[name] for name in [*COVARIATES, "y"]}), response_unit=1e4
    ),
    "own units": Changed(DATA.assign(x=1e-3 * DATA["x"], z=50 * DATA["z"], u=1e6 * DATA["u"])),
    "origins": Changed(DATA.assign(**{name: 2000 + DATA[name] for name in COVARIATES})),
    "weightless and incomplete rows": Changed(
        pd.concat([weightless_copy(), DATA.assign(u=np.nan)], ignore_index=True)
    ),
    "weightless first level": Changed(weightless_copy(g="a", h="a", dose=0.0)),
    "weightless level": Changed(weightless_copy(g="z", h="z", dose=9.0)),
    "aliased and empty columns": Changed(
        with_aliases(), " + twin + low:high", ("twin", "low:high")
    ),
}


def geography(data):
    """Return a boundary, and neighbours that put the levels of h in a row, in order of name."""
    names = sorted(set(data["h"]))
    chain = {a: [b for j, b in enumerate(names) if abs(i - j) == 1] for i, a in enumerate(names)}
    return {"chain": chain, "box": [(-5, -90), (365, -90), (365, 90), (-5, 90)]}


def outcome(model, changed):
    """Return what must not change, in the units of `DATA`, and the text of any warnings."""
    formula = f"{model.response} ~ u + {model.terms}{changed.more_terms}"
    formula = [formula, *model.later] if model.later else formula
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GAMWarning)
        options = {"context": geography(changed.data), **model.options}
        fitted = model.fit(formula, changed.data, weights="w", **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # these rows can all be estimated
        # A Cox model's linear predictor has an arbitrary constant, and its survival has none.
        scale = "response" if model.response.startswith("Surv") else "link"
        band = fitted.predict(changed.data.loc[range(N)].assign(positive=1.0), scale, se_fit=True)
    assert fitted.converged
    assert fitted.nobs == N
    unit = changed.response_unit if model.response == "y" else 1.0
    numbers = {
        "fit": band["fit"].to_numpy() / unit,
        "se": band["se"].to_numpy() / unit,
        "t": fitted.coef["u"] / np.sqrt(fitted.vcov().loc["u", "u"]),
        "edf": fitted.edf,
    }
    if unit == 1 and hasattr(fitted, "loglik"):
        numbers |= {"scale": fitted.scale, "loglik": fitted.loglik, "aic": fitted.aic}
    return numbers, " ".join(str(warning.message) for warning in caught)


@cache
def unchanged(model):
    numbers, said = outcome(model, Changed(DATA))
    assert not said
    return numbers


TOLERANCES = {
    "se": {"rtol": 2e-3},
    "t": {"rtol": 2e-3},
    "edf": {"atol": 2e-3},
    "scale": {"rtol": 1e-4},
    "loglik": {"atol": 2e-3},
    # Its correction for the uncertainty of sp differentiates a Cholesky factor, and so depends a
    # little on the order of the columns. Turning the levels moves mgcv's own by 0.05.
    "aic": {"atol": 0.1},
}


def assert_same(numbers, expected, but=()):
    assert_allclose((numbers["fit"] - expected["fit"]) / expected["se"], 0, atol=2e-3)
    for name in numbers.keys() - {"fit", *but}:
        assert_allclose(numbers[name], expected[name], err_msg=name, **TOLERANCES[name])


@pytest.mark.parametrize(
    ("model", "change"),
    [(model, change) for model in MODELS for change in CHANGES if change not in model.depends],
    ids=str,
)
def test_the_fit_stays_the_same(model, change):
    numbers, said = outcome(model, CHANGES[change])
    # A bootstrap deals its random signs to the rows in their order.
    redrawn = change == "row order" and "n_bootstrap" in model.options
    assert_same(numbers, unchanged(model), but=("se", "t") if redrawn else ())
    assert all(alias in said for alias in CHANGES[change].aliases)


@pytest.mark.parametrize(
    ("model", "change"), [(model, change) for model in MODELS for change in model.depends], ids=str
)
def test_an_exception_is_a_real_one(model, change):
    numbers, _ = outcome(model, CHANGES[change])
    with pytest.raises(AssertionError):
        assert_same(numbers, unchanged(model))


def test_only_the_first_of_ordered_levels_matters_to_a_smooth():
    model = next(model for model in MODELS if model.depends == RANKED)
    swapped = DATA.assign(g=pd.Categorical(DATA["g"], ["g0", "g2", "g1"]))
    assert_same(outcome(model, Changed(swapped))[0], unchanged(model))


@pytest.mark.parametrize("model", [model for model in MODELS if model.fit is backfit], ids=str)
def test_backfitting_ignores_weightless_rows_wherever_they_lie(model):
    far = weightless_copy(x=3 * DATA["x"] - 1, z=DATA["z"] ** 2)
    assert_same(outcome(model, Changed(far))[0], unchanged(model))
