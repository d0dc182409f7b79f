"""The names that other libraries give to families, and what to write here."""

from __future__ import annotations

import re

_NAMES = {
    "gaussian": "normal norm gauss linear ols lm regression continuous",
    "binomial": "logistic logit bernoulli binary binom classification",
    "binomial(link=probit)": "probit",
    "poisson": "pois count counts",
    "Gamma": "gamma",
    "inverse.gaussian": "invgauss inversegaussian invgaussian wald",
    "nb": "negativebinomial negbinomial negbinom nbinom nbinom2 nb2",
    "tw": "tweedie",
    "betar": "betareg betaregression betafamily",
    "scat": "t student studentt tdist",
    "ocat": "ordinal ordered cumulative polr orderedlogit",
    "multinom": "multinomial categorical softmax mnlogit multiclass",
    "ziP": "zeroinflated zeroinflatedpoisson",
    "ziplss": "hurdle hurdlepoisson",
    "cnorm": "tobit censored censorednormal",
    "cox.ph": "cox survival phreg",
    "gaulss": "gaussianls normalls heteroscedastic",
    "gumbls": "gumbel gumbells",
    "gevlss": "gev",
    "twlss": "tweediels",
    "shash": "sinharcsinh",
    "mvn": "multivariatenormal mvnormal",
}
_SPELLINGS = {name: ours for ours, names in _NAMES.items() for name in names.split()}
_NO_FAMILY = {
    "lognormal": "Write log(y) on the left of the formula, or family='Gamma(link=log)'.",
    "exponential": "Write family='Gamma(link=log)', scale=1.",
    "quantile": "Write qgam(formula, data, qu=0.5).",
    "huber": "Write family='gaussian', robust=True.",
}
# The classes of statsmodels' links.
_LINKS = {name: name for name in ("identity", "log", "logit", "probit", "cloglog", "sqrt")} | {
    "cauchy": "cauchit",
    "inversepower": "inverse",
    "inversesquared": "1/mu^2",
}


def advice_for_name(name: str) -> str:
    """Return " Write family=...", or "" if no library that we know has this name."""
    folded = re.sub("[^a-z0-9]", "", name.casefold())
    if folded in _SPELLINGS:
        return f" Write family={_SPELLINGS[folded]!r}."
    return f" {_NO_FAMILY[folded]}" if folded in _NO_FAMILY else ""


def advice_for_object(family: object) -> str:
    """Do the same for another library's family, or its class, keeping any link that it has."""
    kind = family if isinstance(family, type) else type(family)
    ours = _SPELLINGS.get(name := kind.__name__.removesuffix("Dist").casefold())
    ours = ours or (name if name in _NAMES else None)
    link = _LINKS.get(type(getattr(family, "link", None)).__name__.casefold())
    return f" Write family='{ours}{f'(link={link})' if link else ''}'." if ours else ""
