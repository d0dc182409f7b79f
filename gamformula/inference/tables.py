"""The tables of tests in a summary and in ``anova``."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from gamformula._core.arrays import Array
from gamformula.design.terms import INTERCEPT, Design, Term
from gamformula.fit.result import Fit
from gamformula.inference.term_tests import random_effect_test, smooth_test, wald_test


def residual_df(fit: Fit) -> float | None:
    """Return the degrees of freedom behind the scale, or None where it is known."""
    statistics = fit.statistics
    return None if statistics.scale_known else statistics.nobs - statistics.edf


def parametric_table(design: Design, fit: Fit, covariance: Array) -> pd.DataFrame:
    """Return each parametric coefficient with its Wald test."""
    size = sum(term.size for term in design.terms if not term.smooth)
    coef = pd.Series(fit.coef[:size], index=design.names[:size])
    return wald_table(coef, np.sqrt(covariance.diagonal()[:size]), residual_df(fit))


def wald_table(coef: pd.Series, error: Array, df: float | None) -> pd.DataFrame:
    """Return coefficients with their standard errors and t tests, or z tests if `df` is None."""
    estimate = coef.to_numpy()
    statistic = np.divide(estimate, error, out=np.full(len(error), np.nan), where=error > 0)
    tail = ndtr(-np.abs(statistic)) if df is None else stdtr(df, -np.abs(statistic))
    return pd.DataFrame(
        np.column_stack([estimate, error, statistic, 2 * tail]),
        index=coef.index,
        columns=["estimate", "std_error", "statistic", "p_value"],
    )


def term_table(terms: Iterable[Term], coef: Array, root: Array, df: float | None) -> pd.DataFrame:
    """Return the Wald test of each parametric term, given a root of the covariance."""
    rows = {}
    for term in terms:
        if not term.smooth and term.label != INTERCEPT:
            # The test does not depend on the units, whose squares could overflow.
            units = np.abs(root[term.columns]).max(axis=1, initial=0.0)
            units[units == 0] = 1
            own = root[term.columns] / units[:, None]
            test = wald_test(coef[term.columns] / units, own @ own.T, slice(0, term.size), df)
            rows[term.label] = test.ref_df, test.statistic, test.p_value
    columns = ["df", "statistic", "p_value"]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=float)


def smooth_table(design: Design, fit: Fit, covariance: Array) -> pd.DataFrame:
    """Return each smooth's degrees of freedom, and the test that it is zero."""
    posterior, df, rows = fit.posterior, residual_df(fit), {}
    shared = (fit.coef, posterior.gram_root, covariance)
    ridge, scale = _ridge(design, fit.sp), fit.statistics.scale
    for term in design.terms:
        if not term.smooth:
            continue
        if term.fully_penalized:
            test = random_effect_test(*shared, ridge, term.columns, scale, df)
        else:
            test = smooth_test(*shared, posterior.edf1, term.columns, df)
        edf = posterior.edf[term.columns].sum()
        rows[term.label] = edf, test.ref_df, test.statistic, test.p_value
    columns = ["edf", "ref_df", "statistic", "p_value"]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=float)


def _ridge(design: Design, sp: Array) -> Array:
    """Return the diagonal of the total penalty on the random effects, and zero elsewhere."""
    random = {term.start for term in design.terms if term.smooth and term.smooth.basis.name == "re"}
    ridge = np.zeros(design.size)
    for block, value in zip(design.penalties, sp, strict=True):
        if block.start in random:
            ridge[block.columns] += value * np.sum(np.atleast_2d(block.root) ** 2, axis=0)
    return ridge
