"""What people type who come from statsmodels, pyGAM or scikit-learn, and what to write here."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

# Text, or a function of the keyword's value and of the call's other arguments.
Advice: TypeAlias = str | Callable[[Any, Mapping[str, Any]], str]


def _written(value: Any, otherwise: str = "...") -> str:
    is_short = isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 1e9)
    return repr(value) if is_short else otherwise


def _use(keyword: str) -> Advice:
    return lambda value, _: f"Write {keyword}={_written(value)}."


def _column(value: Any, otherwise: str) -> str:
    name = value if isinstance(value, str) else getattr(value, "name", None)
    if not isinstance(name, str):
        return otherwise
    return name if name.isidentifier() else f"`{name}`"


def _with_term(term: str, given: Mapping[str, Any]) -> str:
    formula = given.get("formula")
    return repr(f"{formula if isinstance(formula, str) else 'y ~ s(x)'} + {term}")


def _exposure(value: Any, given: Mapping[str, Any]) -> str:
    formula = _with_term(f"offset(log({_column(value, 'exposure')}))", given)
    return f"An exposure is a column whose logarithm is an offset. Write the formula as {formula}."


def _groups(value: Any, given: Mapping[str, Any]) -> str:
    formula = _with_term(f"(1 | {_column(value, 'group')})", given)
    return f"For a random intercept, write the formula as {formula}."


def _link(value: Any, given: Mapping[str, Any]) -> str:
    family = given.get("family", "gaussian")
    name = family.partition("(")[0] if isinstance(family, str) else "Gamma"
    link = value if isinstance(value, str) else "log"
    return f"It belongs to the family. Write family='{name}(link={link})'."


def _level(value: Any, _: Mapping[str, Any]) -> str:
    is_probability = isinstance(value, float) and 0 < value < 1
    return f"Write level={1 - value if is_probability else 0.95:g}, which is 1 - alpha."


_SIZE = "Each smooth has its own size, in the formula: s(x, k=20)."
_PENALTY = "Smoothness is estimated, so leave it out. To fix it, write sp=[...], on mgcv's scale."
_FREQUENCIES = (
    "weights= are precision weights, which give the same coefficients at a given smoothness, but "
    "do not count as rows. For frequencies, repeat the rows: data.loc[data.index.repeat(counts)]."
)
# By the argument that a function must have for the advice to hold, then by the foreign keyword.
_KEYWORDS: dict[str, dict[str, Advice]] = {
    "data": {
        **dict.fromkeys(("df", "dataset", "dataframe"), "Write data=."),
        **dict.fromkeys(
            ("X", "x", "y", "exog", "endog", "terms", "smoother"),
            "The formula names the response and the terms, as in 'y ~ s(age) + group'.",
        ),
        "exposure": _exposure,
        "groups": _groups,
        "missing": "Write na_action='omit' to drop incomplete rows, or 'fail' to refuse them.",
        **dict.fromkeys(("sample_weight", "var_weights"), _use("weights")),
        "freq_weights": _FREQUENCIES,
        **dict.fromkeys(("k", "n_splines", "n_knots"), _SIZE),
        "bs": "Each smooth has its own basis, in the formula: s(x, bs='cr').",
        **dict.fromkeys(("verbose", "trace"), "Write progress=True."),
        "eval_env": "Pass the names that the formula uses as context={'name': value}.",
    },
    "k": {
        "n_splines": _use("k"),
        "drop_unused_levels": "An estimator always drops them. gam() takes it.",
        **dict.fromkeys(("data", "X", "y"), "The data go to fit(X, y)."),
    },
    "family": {
        **dict.fromkeys(("distribution", "dist"), "Use family=, as in family='poisson'."),
        "link": _link,
    },
    "sp": dict.fromkeys(("lam", "alpha", "lambda_", "penalty"), _PENALTY),
    "control": {
        **dict.fromkeys(
            ("max_iter", "maxiter", "maxit"),
            lambda value, _: f"Write control={{'max_iterations': {_written(value)}}}.",
        ),
        "tol": lambda value, _: f"Write control={{'pirls_tolerance': {_written(value)}}}.",
        "fit_intercept": "There is an intercept unless the formula ends in - 1.",
    },
    "method": {"reml": "Write method='REML', or method='ML'."},
    "sample_weight": {
        "weights": "Write sample_weight=.",
        "exposure": "Put offset(log(exposure)) in the formula, and that column in X.",
    },
    "newdata": {
        **dict.fromkeys(("exog", "X", "new_data"), "Write newdata=."),
        "exposure": "An offset(log(...)) in the formula is read from that column of newdata.",
    },
    "se_fit": {
        "return_std": "Write se_fit=True.",
        **dict.fromkeys(("linear", "which"), "Write type='link' for the linear predictor."),
    },
    "level": {"alpha": _level, "width": _use("level")},
    "seed": {"random_state": _use("seed"), "rng": _use("seed")},
}

_FITTED = "It is fitted already, with its smoothness chosen. Leave out .{}()."
_ATTRIBUTES = {
    **{name: _FITTED.format(name) for name in ("fit", "gridsearch")},
    **dict.fromkeys(("coef_", "coefficients", "coefs"), "Write model.coef."),
    "intercept_": "Write model.coef['(Intercept)'].",
    **dict.fromkeys(("fittedvalues", "fitted_values", "mu"), "Write model.fitted."),
    **dict.fromkeys(("resid", "resid_deviance", "deviance_residuals"), "Write model.residuals()."),
    "resid_pearson": "Write model.residuals('pearson').",
    "resid_response": "Write model.residuals('response').",
    **dict.fromkeys(("predict_proba", "predict_mu"), "Write model.predict(newdata)."),
    **dict.fromkeys(
        ("get_prediction", "confidence_intervals"),
        "Write model.predict(newdata, interval='confidence').",
    ),
    "prediction_intervals": "Write model.predict(newdata, interval='prediction').",
    **dict.fromkeys(
        ("partial_dependence", "generate_X_grid", "partial_values"),
        "Write model.partial_effects('s(x)') for a term's table, or model.plot().",
    ),
    "plot_partial": "Write model.plot().",
    "cov_params": "Write model.vcov().",
    **dict.fromkeys(("llf", "loglikelihood", "logLik"), "Write model.loglik."),
    "df_resid": "Write model.df_residual.",
    **dict.fromkeys(("rsquared", "rsquared_adj"), "Write model.summary().r_squared_adj."),
    "tvalues": "Write model.summary().parametric_table['statistic'].",
    **dict.fromkeys(("statistics_", "summary2"), "Write model.summary()."),
    "lam": "Write model.sp.",
    "anova": "Write anova(model), after importing anova from gamformula.",
    "sample": "Write model.simulate().",
}


def keyword_advice(key: str, known: Collection[str], given: Mapping[str, Any]) -> str | None:
    """Say what stands for another library's keyword, in a function with `known` arguments."""
    for needed, table in _KEYWORDS.items():
        if needed in known and key in table:
            advice = table[key]
            return advice if isinstance(advice, str) else advice(given[key], given)
    return None


def attribute_advice(name: str) -> str | None:
    """Say what stands for an attribute of another library's models."""
    return _ATTRIBUTES.get(name)
