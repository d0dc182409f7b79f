"""The regressor of a quantile."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Self

from sklearn.base import RegressorMixin
from sklearn.utils import check_array

from gamformula._core.arrays import Array
from gamformula.api import qgam
from gamformula.errors import FormulaError, require_number
from gamformula.sklearn.base import OPTIONS, Estimator, predictions, with_response


@dataclass(kw_only=True, repr=False, eq=False)
class QuantileGAMRegressor(RegressorMixin, Estimator):
    """An additive model of one quantile of the response, as a scikit-learn regressor.

    As for scikit-learn's own quantile regressors, `score` is R-squared. Tune it with
    ``make_scorer(d2_pinball_score, alpha=quantile)``.

    Parameters
    ----------
    formula, k, monotonic_cst
        As for `GAMRegressor`.
    quantile : float
        The probability, between 0 and 1.
    scale_formula : str, optional
        How the spread of the response varies, such as ``"~ s(age)"``.
    sp, gamma, select, knots, context, control
        As for `gamformula.qgam`.

    Attributes
    ----------
    model_ : QuantileGAM
        The fitted model, with its summary, checks and plots.
    formula_, n_features_in_, feature_names_in_
        As for `GAMRegressor`.
    """

    quantile: float = 0.5
    scale_formula: str | None = None
    # A quantile fit has no such choices, and so they are no parameters.
    method: ClassVar[None] = None  # type: ignore[misc]
    robust: ClassVar[bool] = False  # type: ignore[misc]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. `sample_weight` multiplies each row's loss."""
        quantile, scale = require_number("quantile", self.quantile, 0, 1), self.scale_formula
        if not isinstance(scale, str | None):
            raise FormulaError(f"scale_formula must be a string such as '~ s(x)', not {scale!r}.")
        table, y, weights = self._training_rows(X, y, sample_weight)
        formula = self._formula_for(table)
        data = with_response(formula, table, check_array(y, ensure_2d=False, dtype=float))
        formulas = (
            [formula] if scale is None else [formula, scale if "~" in scale else f"~ {scale}"]
        )
        options = {name: getattr(self, name) for name in set(OPTIONS) - {"method", "robust"}}
        self.model_ = qgam(
            formulas, data, quantile, weights=weights, na_action="fail", progress=False, **options
        )
        self.formula_ = formula
        return self

    def predict(self, X: Any) -> Array:
        """Return the quantile for each row of `X`."""
        table = self._new_rows(X)
        return predictions(self.model_, table, "response")
