"""The regressor of a mean."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import check_array

from gamformula._core.arrays import Array
from gamformula.families import Family
from gamformula.families.spelling import read_family
from gamformula.sklearn.base import Estimator, predictions


@dataclass(kw_only=True, repr=False, eq=False)
class GAMRegressor(RegressorMixin, Estimator):
    """A generalized additive model as a scikit-learn regressor.

    Parameters
    ----------
    formula : str, optional
        Such as ``"~ s(age) + factor(site)"``. The columns of an array are ``x0``, ``x1``, ... A
        left side, if there is one, is a plain name for `y`. By default each numeric column gets
        a smooth, and each categorical one a random effect.
    family : Family, Family class or str
        The response's distribution and link. Predictions are means.
    k : int, optional
        The largest basis dimension in the default formula, 10 unless given.
    monotonic_cst : array_like of int, or dict, optional
        For each column, or by column name: 1 if the default formula's term must increase, -1 if
        it must decrease, and 0 if it is free.
    method, sp, gamma, select, knots, robust, context, control
        As for `gamformula.gam`, except that the default formula's default method is REML.

    Attributes
    ----------
    model_ : GAM
        The fitted model, with its summary and plots.
    formula_ : str
        The formula that was fitted.
    n_features_in_, feature_names_in_
        The number of columns of `X`, and their names if they had any.

    Examples
    --------
    >>> from gamformula import load_dataset
    >>> trees = load_dataset("trees")
    >>> GAMRegressor().fit(trees[["Girth", "Height"]], trees["Volume"]).formula_
    'y ~ s(Girth, k=8) + s(Height, k=8)'
    """

    family: Any = "gaussian"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame
            The covariates. A missing value in a column that the formula uses is an error.
        y : array_like
            The response, matched to `X` by position.
        sample_weight : array_like, optional
            Prior (precision) weights, as in `gamformula.gam`.
        """
        table, y, weights = self._training_rows(X, y, sample_weight)
        formula = self._formula_for(table, link_sign=self._link_sign())
        y = check_array(y, ensure_2d=False, dtype=float, input_name="y")
        self.model_ = self._gam(formula, table, y, weights, self.family)
        self.formula_ = formula
        return self

    def _link_sign(self) -> int:
        """Return -1 if the mean falls as the linear predictor rises, as under the inverse link."""
        family = read_family(self.family, self.context)
        if self.monotonic_cst is None or not isinstance(family, Family):
            return 1
        return -1 if family.link.derivatives(np.ones(1), 1)[1][0] < 0 else 1

    def predict(self, X: Any) -> Array:
        """Return the mean response for each row of `X`."""
        table = self._new_rows(X)
        return predictions(self.model_, table, "response")
