"""The tables of tests in a summary and in ``anova``."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, ndtr, stdtr, stdtrit

from gamformula._core.arrays import Array
from gamformula.algebra.split_root import without_zero_columns
from gamformula.backfitting.result import TermFit
from gamformula.design.terms import Design, Term
from gamformula.errors import warn
from gamformula.fit.grouped.posterior import GroupedPosterior
from gamformula.fit.result import Fit
from gamformula.inference.bands import Estimate, require_level
from gamformula.inference.covariance import variance_ratio
from gamformula.inference.fitted import FittedModel
from gamformula.inference.grouped import grouped_random_effect_test
from gamformula.inference.large_smooths import large_smooth_test
from gamformula.inference.outcomes import predictor_names
from gamformula.inference.term_tests import random_effect_test, smooth_test, wald_test

# Up to this many coefficients, every principal component of a smooth is found.
_MOST_COMPONENTS = 1500
_SMOOTH_COLUMNS = ["edf", "ref_df", "statistic", "p_value"]


def parametric_table(model: FittedModel) -> pd.DataFrame:
    """Return each parametric coefficient with its t test, or z test if the scale is known."""
    n_formulas, df = len(predictor_names(model.family)) or 1, model.scale_df
    predictor = model.with_errors(False)
    shown = [t for t in model.terms if not t.smooth and t.predictors[0] < n_formulas]
    columns = [i for term in shown for i in range(term.start, term.start + term.size)]
    estimate = predictor.coef[columns]
    error = Estimate(estimate, predictor.root[columns]).se
    statistic = np.divide(estimate, error, out=np.full(len(error), np.nan), where=error > 0)
    tail = ndtr(-np.abs(statistic)) if df is None else stdtr(df, -np.abs(statistic))
    return pd.DataFrame(
        np.column_stack([estimate, error, statistic, 2 * tail]),
        index=[name for term in shown for name in term.names],
        columns=["estimate", "std_error", "statistic", "p_value"],
    )


def confidence_limits(model: FittedModel, level: float) -> pd.DataFrame:
    """Return the limits that go with the tests of `parametric_table`."""
    if require_level(level) < 0.5:
        warn(f"level={level} is the coverage. For an alpha of {level}, use level={1 - level:g}.")
    table, df = parametric_table(model), model.scale_df
    multiple = -stdtrit(np.inf if df is None else df, (1 - level) / 2)
    reach = multiple * table["std_error"]
    return pd.DataFrame({"lower": table["estimate"] - reach, "upper": table["estimate"] + reach})


def term_table(model: FittedModel) -> pd.DataFrame:
    """Return the Wald test of each parametric term."""
    predictor, df, rows = model.with_errors(False), model.scale_df, {}
    coef = predictor.coef
    for term in predictor.terms:
        if not term.smooth and not term.is_constant:
            # The test does not depend on the units, whose squares could overflow.
            root = without_zero_columns(predictor.root[term.columns])
            units = np.abs(root).max(axis=1, initial=0.0)
            units[units == 0] = 1
            own = root / units[:, None]
            test = wald_test(coef[term.columns] / units, own @ own.T, slice(0, term.size), df)
            rows[term.label] = test.ref_df, test.statistic, test.p_value
    columns = ["df", "statistic", "p_value"]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=float)


def smooth_table(model: FittedModel, fit: Fit) -> pd.DataFrame:
    """Return each smooth's degrees of freedom, and the test that it is zero."""
    posterior, root, df, rows = fit.posterior, model.with_errors(False).root, model.scale_df, {}
    penalties, shared = model.design.penalties, None
    # A random effect's prior variance is on the scale of the covariance.
    ridge, scale = _ridge(model.design, fit.sp / variance_ratio(fit)), fit.statistics.scale
    for term in model.terms:
        if not term.smooth:
            continue
        columns = term.columns
        is_large = isinstance(posterior, GroupedPosterior) and term.size > _MOST_COMPONENTS
        if is_large and not term.fully_penalized:
            assert isinstance(posterior, GroupedPosterior)
            test = large_smooth_test(fit.coef, posterior, columns, scale, df)
        elif not term.fully_penalized:
            own = without_zero_columns(root[columns])
            parts = fit.coef[columns], posterior.gram_root_of(columns), own @ own.T
            test = smooth_test(*parts, posterior.edf1[columns], slice(0, term.size), df)
        elif isinstance(posterior, GroupedPosterior):
            test = grouped_random_effect_test(
                fit.coef, posterior, penalties, fit.sp, ridge, columns, scale, df
            )
        else:
            shared = shared or _with_independent_effects(model.design, fit, root, ridge)
            test = random_effect_test(*shared, columns, scale, df)
        rows[term.label] = model.term_edf[term.label], test.ref_df, test.statistic, test.p_value
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=_SMOOTH_COLUMNS, dtype=float)


def nonlinearity_table(model: FittedModel, smooths: Sequence[TermFit]) -> pd.DataFrame:
    """Return each backfitted smooth's degrees of freedom, and the test of its non-linear part."""
    tests = [_nonlinearity_test(f.chi_square, f.nonlinear_df, model.scale_df) for f in smooths]
    rows = [
        (f.edf, round(f.nonlinear_df, 3), *test) for f, test in zip(smooths, tests, strict=True)
    ]
    return pd.DataFrame(rows, index=list(model.term_edf), columns=_SMOOTH_COLUMNS, dtype=float)


def _nonlinearity_test(
    chi_square: float, df: float, residual_df: float | None
) -> tuple[float, float]:
    """Return the statistic and its p-value: F, or chi-square where `residual_df` is None.

    `chi_square` is the fall in weighted squares that the non-linear part buys, over the scale.
    The test is approximate (Hastie and Tibshirani 1990).
    """
    if 0 < df < 1:
        # The part is then nearly one direction shrunk by df, which buys df (2 - df) of its square.
        # A chi-square on so few df would call the faintest bend significant.
        chi_square, df = chi_square / (df * (2 - df)), 1.0
    if residual_df is None:
        return chi_square, float(chdtrc(df, chi_square))
    statistic = chi_square / (df or 1)
    return statistic, float(fdtrc(df, residual_df, statistic))


def _is_random(term: Term) -> bool:
    return bool(term.smooth and term.smooth.basis.random_effect and term.fully_penalized)


def _is_correlated(term: Term) -> bool:
    return _is_random(term) and any(block.root.ndim == 2 for block in term.blocks)


def _with_independent_effects(
    design: Design, fit: Fit, root: Array, ridge: Array
) -> tuple[Array, Array, Array, Array]:
    """Return what `random_effect_test` needs, with correlated effects turned to principal axes."""
    assert not isinstance(fit.posterior, GroupedPosterior)
    coef, gram_root, root, ridge = map(np.array, (fit.coef, fit.posterior.gram_root, root, ridge))
    blocks = list(zip(design.penalties, fit.sp / variance_ratio(fit), strict=True))
    for term in filter(_is_correlated, design.terms):
        own = term.columns
        precision = np.sum([sp * b.matrix for b, sp in blocks if b.start == term.start], axis=0)
        values, axes = np.linalg.eigh(precision)
        ridge[own], gram_root[:, own] = np.maximum(values, 0), gram_root[:, own] @ axes
        coef[own], root[own] = axes.T @ coef[own], axes.T @ root[own]
    return coef, gram_root, root @ root.T, ridge


def _ridge(design: Design, sp: Array) -> Array:
    """Return the diagonal of the total penalty on independent random effects, else zero."""
    random = {term.start for term in design.terms if _is_random(term) and not _is_correlated(term)}
    ridge = np.zeros(design.size)
    for block, value in zip(design.penalties, sp, strict=True):
        if block.start in random:
            ridge[block.columns] += value * np.sum(np.atleast_2d(block.root) ** 2, axis=0)
    return ridge
