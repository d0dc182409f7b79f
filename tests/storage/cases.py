"""Small models that together hold every stored type, and the user's code that some of them need."""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

from gamformula import (
    Basis,
    CustomFamily,
    Huber,
    KFold,
    Penalty,
    QuantileSet,
    backfit,
    gam,
    gamm,
    load_dataset,
    qgam,
    register_basis,
)
from gamformula.smooths import registry


@dataclass(frozen=True, eq=False, kw_only=True)
class Cosines(Basis):
    frequencies: np.ndarray

    @classmethod
    def learn(cls, spec):
        frequencies = np.pi * np.arange(1.0, 5.0)
        return cls(frequencies=frequencies, penalties=(Penalty(frequencies**4, 4),))

    def matrix(self, columns):
        return np.cos(np.outer(columns[0], self.frequencies))


def hinge(x, corner):
    return np.maximum(x - corner, 0)


def cubic(x, y, weights):
    return np.polynomial.Polynomial.fit(x, y, 3, w=np.sqrt(weights))


def normal(y, mean, sd):
    return -np.log(2 * np.pi * sd**2) / 2 - ((y - mean) / sd) ** 2 / 2


OWN_FAMILY = CustomFamily(normal, {"mean": "identity", "sd": "log"}, distribution=stats.norm)
CONTEXT = {"hinge": hinge, "corner": 0.4, "cubic": cubic, "Cosines": Cosines}
CONTEXT |= {"normal": normal, "distribution": stats.norm}


@contextmanager
def registered(cls=Cosines):
    with mock.patch.dict(registry._BASES):
        register_basis("cosines", cls)
        yield


def sim():
    """The simulated data, with more kinds of column, on an index of labels and zoned dates."""
    data = load_dataset("sim")
    days = pd.date_range("2021-03-01", periods=len(data), freq="D", tz="Europe/Paris")
    data = data.assign(
        day=days,
        wet=data["x4"] > 0.5,
        grade=pd.Categorical(data["g"], ["d", "c", "b", "a"], ordered=True),
    )
    return data.set_axis(pd.MultiIndex.from_arrays([data["site"], days], names=["place", "when"]))


def training_rows():
    data = sim().iloc[:70].copy()
    data.iloc[3, data.columns.get_loc("x1")] = np.nan
    return data


def new_rows():
    """The rows at which the kept files' answers are recorded. They must never change."""
    return sim().iloc[70:78]


def _gam(formula, family="gaussian", **options):
    return gam, formula, family, options


def _backfit(formula, family="gaussian", **options):
    return backfit, formula, family, options


def _smooths(*bases):
    pairs = zip(("x1", "x2", "x3", "x4"), bases, strict=False)
    return "y ~ " + " + ".join(f"s({x}, bs='{bs}', k=5)" for x, bs in pairs)


BOX = np.array([(0.0, 0), (1, 0), (1, 1), (0, 1)])
PLACES = {"box": BOX, "squares": {name: BOX + np.array([i, 0]) for i, name in enumerate("abcd")}}

CASES = {
    "grouped": _gam("y ~ s(x1, k=4) + s(x2, site, bs='fs', k=10)", method="REML"),
    "ar1": _gam("y ~ s(x1, k=4, bs='cr')", rho="auto", ar_start="wet"),
    "ncv": _gam("y ~ s(x1, k=4, bs='cr')", method="NCV", nei={"a": range(1, 71), "ma": [30, 70]}),
    "mixed": (
        gamm,
        "y ~ s(x1, k=4, bs='cr')",
        "gaussian",
        {"random": "~1|g", "correlation": "corCAR1(form=~x2)"},
    ),
    "cubic-bases": _gam(_smooths("cr", "cs", "cc", "bs"), method="REML"),
    "other-bases": _gam(_smooths("ps", "cp", "rk", "tr"), method="GACV.Cp"),
    "kernel-bases": _gam(_smooths("tp", "ts", "ds", "gp"), method="ML"),
    "tensors": _gam("y ~ te(x1, x2, k=3) + ti(x3, x4, k=3) + s(z, junk, k=6)", select=True),
    "shapes": _gam(
        "y ~ s(x1, k=5, bs='cx') + te(x2, x3, k=4, shape=c('concave', 'none'))", method="REML"
    ),
    "groups": _gam(
        "y ~ s(x1, by=g, k=4, bs='cr', id=1) + s(site, bs='re') + s(x2, grade, bs='fs', k=3)",
        method="REML",
    ),
    "deviations": _gam(
        "y ~ t2(x3, x4, k=3) + s(x2, bs='ad', k=8, m=2) + s(g, x1, bs='sz', k=3, id=1)",
        method="REML",
    ),
    "fields": _gam(
        "y ~ s(g, bs='mrf', xt=list(polys=squares))"
        " + s(grade, by=x1, bs='mrf', k=3, xt=list(polys=squares))",
        context=PLACES,
    ),
    "sphere": _gam("y ~ s(I(90 * x1), I(360 * x2), bs='sos', k=8)"),
    "soap": _gam(
        "y ~ s(x1, x2, bs='so', k=5, xt=list(bnd=box, nmax=20))"
        " + s(x3, x4, bs='sf', k=5, xt=list(bnd=box, nmax=20))"
        " + s(x3, x4, bs='sw', xt=list(bnd=box, nmax=20))",
        knots={name: [0.3, 0.7] for name in ("x1", "x2", "x3", "x4")},
        context=PLACES,
    ),
    "sums": _gam(
        "y ~ g + s(cbind(x1, x2), by=cbind(x3, x4), k=4)",
        para_pen={"g": [np.eye(2)]},
        min_sp=[9, 0],
    ),
    "parametric": _gam(
        "y ~ poly(x1, 2) + scale(x2):wet + ns(x3, 2) + grade + factor(dose) + cut(x4, 2)"
        " + I(ifelse(z > mean(z), TRUE, FALSE)) + s(day, k=4, df=2, bs='cr')",
        weights="w",
    ),
    "constrained": _gam(
        "y ~ x2 + x3 + s(x1, k=4, bs='cr', pc=0.5)",
        constraints=pd.DataFrame({"x2": [1.0], "x3": [1.0]}),
        method=KFold(3, seed=1),
    ),
    "poisson": _gam("count ~ s(x1, k=4, bs='cr') + offset(log(expo))", "poisson", method="OCV"),
    "binomial": _gam("cbind(wins, losses) ~ s(x1, k=4, bs='cr')", "binomial"),
    "probit": _gam("factor(event) ~ x1", "binomial(link=probit)"),
    "cloglog": _gam("event ~ x1", "quasibinomial(link=cloglog)"),
    "gamma": _gam("amount ~ x1", "Gamma"),
    "inverse-gaussian": _gam("amount ~ x1", "inverse.gaussian(link=log)"),
    "quasipoisson": _gam("count ~ x1", "quasipoisson(link=sqrt)"),
    "quasi": _gam("amount ~ x1", "quasi(link=log, variance='mu^2')"),
    "negative-binomial": _gam("over ~ s(x1, k=4, bs='cr')", "nb()"),
    "tweedie": _gam("claim ~ x1", "tw()"),
    "beta": _gam("share ~ x1", "betar(link=cauchit)"),
    "scaled-t": _gam("heavy ~ x1", "scat()"),
    "ordered": _gam("grade ~ s(x1, k=4, bs='cr')", "ocat"),
    "zero-inflated": _gam("count ~ x1", "ziP(b=0.1)"),
    "censored": _gam("cbind(y, ifelse(y > 1, Inf, y)) ~ x1", "cnorm"),
    "gaussian-ls": _gam(["y ~ s(x1, k=4, bs='cr')", "~ x2"], "gaulss(b=0.02)"),
    "gamma-ls": _gam(["amount ~ x1", "~ x2"], "gammals"),
    "gumbel-ls": _gam(["amount ~ x1", "~ x2"], "gumbls"),
    "gev": _gam(["y ~ x1", "~ x2", "~ 1"], "gevlss"),
    "sinh-arcsinh": _gam(["heavy ~ x1", "~ 1", "~ 1", "~ 1"], "shash(phiPen=0.01)"),
    "tweedie-ls": _gam(["claim ~ x1", "~ 1", "~ 1"], "twlss"),
    "hurdle": _gam(["count ~ x1", "~ x2"], "ziplss"),
    "multinomial": _gam(["g ~ x1", "~ x2"], "multinom"),
    "multivariate": _gam(["y ~ x1", "heavy ~ x2"], "mvn"),
    "own-family": _gam(["y ~ x1", "~ x2"], OWN_FAMILY),
    "cox": _gam("Surv(amount, event) ~ s(x1, k=4, bs='cr') + x2 + strata(wet)", "cox.ph"),
    "own-code": _gam("y ~ hinge(x1, corner) + s(x2, bs='cosines')", context=CONTEXT),
    "quantile": (qgam, ["heavy ~ s(x1, k=4, bs='cr') + offset(x2)", "~ x3"], 0.7, {}),
    "quantiles": (qgam, "y ~ s(x1, k=4, bs='cr')", [0.25, 0.75], {}),
    "robust": _gam("heavy ~ s(x1, k=4, bs='cr') + x2", robust=True),
    "robust-poisson": _gam("over ~ s(x1, k=4, bs='cr')", "poisson", robust=Huber(2.0)),
    "backfit": _backfit("count ~ s(round(x1, 1), df=2) + lo(trials, span=0.9) + g", "poisson"),
    "backfit-surface": _backfit("y ~ lo(x1, x2, span=0.9)"),
    "backfit-robust": _backfit("heavy ~ s(trials, df=2) + x2", robust=True),
    "backfit-own": _backfit("y ~ s(x1) + x3", smoothers={"s(x1)": cubic}, n_bootstrap=20),
}


@cache
def fitted(name):
    fit, formula, family, options = CASES[name]
    with registered():
        return fit(formula, training_rows(), family, **options)


def answers(model, with_rows):
    """Return what a model says, as arrays of numbers."""
    if isinstance(model, QuantileSet):
        together = np.ravel(model.predict(new_rows(), se_fit=True))
        return answers(model[model.qu[-1]], with_rows) | {"predict": together}
    summary, last = model.summary(), [term for term in model.terms if term.variables][-1]
    aic = getattr(model, "aic", np.nan)  # a quantile fit has none
    tables = {
        "predict": model.predict(new_rows(), se_fit=True),
        "terms": model.predict(new_rows(), "terms"),
        "parametric": summary.parametric_table,
        "smooth": summary.smooth_table,
        "statistics": [model.nobs, model.edf, model.scale, model.deviance, aic, model.score],
        "effect": model.partial_effects(last.label)["fit"].iloc[::20],
    }
    if with_rows:
        tables["residuals"] = model.residuals().iloc[::10]
        tables["robust_weights"] = model.robust_weights.iloc[::10]
    return {name: np.asarray(table, dtype=float).ravel() for name, table in tables.items()}
