"""scikit-learn estimators. They need the extra ``gamformula[sklearn]``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula._core.keywords import guard_classes
from gamformula.api import gam, qgam
from gamformula.errors import (
    DataError,
    FormulaError,
    GAMError,
    held_warnings,
    require_choice,
    require_number,
    warn,
)
from gamformula.families import Binomial, Family
from gamformula.families.spelling import read_family
from gamformula.formula.parser import parse
from gamformula.formula.syntax import Name, names_in
from gamformula.frame import Table, as_table
from gamformula.model.gam import GAM
from gamformula.sklearn.default_formula import default_terms, monotonic_signs

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_array, check_consistent_length, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "gamformula.sklearn needs scikit-learn 1.6 or later. Install it with: "
        "pip install 'gamformula[sklearn]'"
    ) from error

__all__ = ["GAMClassifier", "GAMRegressor", "QuantileGAMRegressor"]

# Parameters of the estimators that go to `gam` as they are.
_OPTIONS = ("method", "sp", "gamma", "select", "knots", "robust", "context", "control")


@dataclass(kw_only=True, repr=False, eq=False)
class _Estimator(BaseEstimator):
    """Turns scikit-learn's X, y and sample_weight into a formula and its data."""

    formula: str | None = field(default=None, kw_only=False)
    k: int | None = None
    monotonic_cst: Any = None
    method: Any = None
    sp: Any = None
    gamma: float = 1.0
    select: bool = False
    knots: Mapping[str, Any] | None = None
    robust: Any = False
    context: Mapping[str, Any] | None = None
    control: Any = None

    def _table(self, X: Any, *, reset: bool) -> Table:
        """Check X against the fit, and name its columns. A frame keeps its dtypes."""
        if hasattr(X, "columns"):
            table = as_table(X)
            header = X if isinstance(X, pd.DataFrame) else pd.DataFrame(columns=table.columns)
            validate_data(self, header, reset=reset, skip_check_array=True)
        else:
            mixed = getattr(X, "dtype", None) == np.dtype(object) and _has_text(X)
            checks = {"dtype": None if mixed else "numeric", "ensure_min_samples": 1 + reset}
            table = as_table(pd.DataFrame(validate_data(self, X, reset=reset, **checks)))
        positions = [f"x{column}" for column in range(len(table.columns))]
        return replace(table, columns=list(getattr(self, "feature_names_in_", positions)))

    def _training_rows(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Table, np.ndarray, Array | None]:
        """Match the three by position, and leave out the rows of zero weight."""
        table = self._table(X, reset=True)
        if y is None:
            raise DataError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
        check_consistent_length(table.index, y)
        if sample_weight is None:
            return table, y, None
        weights = _checked_weights(sample_weight, len(y))
        used = weights > 0
        kept = Table(table.columns, table.index[used], lambda j: table.column(j)[used])
        return kept, y[used], weights[used]

    def _shapes(self, table: Table) -> dict[str, int]:
        named = hasattr(self, "feature_names_in_")
        return monotonic_signs(self.monotonic_cst, table.columns, named)

    def _formula_for(self, table: Table, n_rarest: int | None = None, link_sign: int = 1) -> str:
        """Return the two-sided formula, whose left side is a name for y."""
        shapes = {name: link_sign * sign for name, sign in self._shapes(table).items()}
        if self.formula is None:
            terms = default_terms(table, self.k, n_rarest, shapes)
            return f"{_unused_name(table)} ~ {' + '.join(terms) or 1}"
        if shapes:
            raise GAMError(
                "monotonic_cst constrains the default formula only. Leave it out, and write the "
                "shape in your formula, as in s(x, shape='increasing')."
            )
        if self.k is not None:
            raise GAMError(
                f"k={self.k!r} sizes the default formula only. Leave it out, and write k in your "
                "formula, as in s(x, k=20)."
            )
        if not isinstance(self.formula, str):
            raise FormulaError(f"formula must be a string such as '~ s(x)', not {self.formula!r}.")
        text = self.formula.strip()
        if text.startswith("~") or "~" not in text:
            return f"{_unused_name(table)} ~ {text.removeprefix('~').lstrip()}"
        return text

    def _gam(
        self,
        formula: str,
        table: Table,
        y: Any,
        weights: Array | None,
        family: Any,
        copies: int = 1,
    ) -> GAM:
        data = _with_response(formula, table, y)
        options = {name: getattr(self, name) for name in _OPTIONS}
        if self.formula is None and self.method is None and not self.robust:
            options["method"] = "REML"  # GCV tends to overfit with so many smooths
        formulas = [formula, *[f"~ {parse(formula)[1].label}"] * (copies - 1)]
        return gam(
            formulas, data, family, weights=weights, na_action="fail", progress=False, **options
        )

    def _new_rows(self, X: Any) -> Table:
        check_is_fitted(self, "formula_")
        return self._table(X, reset=False)


@dataclass(kw_only=True, repr=False, eq=False)
class GAMRegressor(RegressorMixin, _Estimator):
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
        return _predict(self.model_, table, "response")


@dataclass(kw_only=True, repr=False, eq=False)
class GAMClassifier(ClassifierMixin, _Estimator):
    """A binomial generalized additive model as a scikit-learn classifier.

    With more than two classes, by default one model sets each class against the rest, and their
    probabilities are scaled to add up to one.

    Parameters
    ----------
    formula, k, monotonic_cst
        As for `GAMRegressor`. A constraint is on the probability of the second of two classes.
    link : {"logit", "probit", "cloglog", "cauchit"}
        The link function.
    multi_class : {"ovr", "multinomial"}
        ``"multinomial"`` fits more than two classes in one model, with the formula's terms for
        the log odds of each class against the first. It needs the logit link, and REML or ML.
    method, sp, gamma, select, knots, robust, context, control
        As for `gamformula.gam`, except that the default formula's default method is REML.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    models_ : list of GAM
        One model for each class; with two classes, only that of ``classes_[1]``. A multinomial
        fit is one model.
    formula_ : str
        The formula that was fitted.
    n_features_in_, feature_names_in_
        The number of columns of `X`, and their names if they had any.
    """

    link: str = "logit"
    multi_class: str = "ovr"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame
            The covariates. A missing value in a column that the formula uses is an error.
        y : array_like
            Class labels of any type, matched to `X` by position.
        sample_weight : array_like, optional
            How many observations each row stands for.
        """
        require_choice("link", self.link, ("logit", "probit", "cloglog", "cauchit"))
        require_choice("multi_class", self.multi_class, ("ovr", "multinomial"))
        if self.multi_class == "multinomial" and self.link != "logit":
            raise GAMError(f"multi_class='multinomial' has only link='logit', not {self.link!r}.")
        table, y, weights = self._training_rows(X, y, sample_weight)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise DataError(f"y has only one class, {classes.tolist()[0]!r}. It needs two or more.")
        if len(classes) > 2 and self._shapes(table):
            raise GAMError(f"monotonic_cst needs two classes, and y has {len(classes)}.")
        formula = self._formula_for(table, int(np.bincount(codes).min()))
        family = Binomial(link=self.link)
        modelled = [1] if len(classes) == 2 else range(len(classes))
        with held_warnings() as held:
            if self.multi_class == "multinomial" and len(classes) > 2:
                labels = pd.Categorical.from_codes(codes, pd.Index(classes))
                models = [self._gam(formula, table, labels, weights, "multinom", len(classes) - 1)]
            else:
                models = [self._gam(formula, table, codes == c, weights, family) for c in modelled]
        for message, category in dict.fromkeys(held):
            if "successes that are not whole" not in message:  # sample weights need not be
                warn(message, category)
        self.classes_, self.models_, self.formula_ = classes, models, formula
        return self

    @property
    def model_(self) -> GAM:
        """With two classes, the model of the probability of ``classes_[1]``; or the multinomial."""
        if len(self.models_) > 1:
            raise AttributeError("With more than two classes there is a model for each: models_.")
        return self.models_[0]

    def decision_function(self, X: Any) -> Array:
        """Return the linear predictor: a column for each class, or one vector for two classes."""
        scores = self._scores(X, "link")
        if len(self.classes_) == 2:
            return scores[:, 0]
        return np.pad(scores, ((0, 0), (len(self.classes_) - scores.shape[1], 0)))

    def predict_proba(self, X: Any) -> Array:
        """Return the probabilities, with a column for each of `classes_`."""
        shares = self._scores(X, "response")
        if len(self.classes_) == 2:
            return np.hstack([1 - shares, shares])
        shares = np.maximum(shares, np.finfo(float).tiny)
        return shares / shares.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable class for each row of `X`."""
        chosen = self.predict_proba(X).argmax(axis=1)
        return self.classes_[chosen]

    def _scores(self, X: Any, type: str) -> Array:
        table = self._new_rows(X)
        return np.column_stack([_predict(model, table, type) for model in self.models_])


@dataclass(kw_only=True, repr=False, eq=False)
class QuantileGAMRegressor(RegressorMixin, _Estimator):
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
        data = _with_response(formula, table, check_array(y, ensure_2d=False, dtype=float))
        formulas = (
            [formula] if scale is None else [formula, scale if "~" in scale else f"~ {scale}"]
        )
        options = {name: getattr(self, name) for name in set(_OPTIONS) - {"method", "robust"}}
        self.model_ = qgam(
            formulas, data, quantile, weights=weights, na_action="fail", progress=False, **options
        )
        self.formula_ = formula
        return self

    def predict(self, X: Any) -> Array:
        """Return the quantile for each row of `X`."""
        table = self._new_rows(X)
        return _predict(self.model_, table, "response")


guard_classes([GAMRegressor, GAMClassifier, QuantileGAMRegressor])


def _with_response(formula: str, table: Table, y: Any) -> Table:
    response = _response_name(formula, table)
    others = [j for j, name in enumerate(table.columns) if name != response]
    names = [response, *(table.columns[j] for j in others)]
    return Table(names, table.index, lambda j: table.column(others[j - 1]) if j else y)


def _unused_name(table: Table) -> str:
    name = "y"
    while name in table.columns:
        name += "_"
    return name


def _response_name(formula: str, table: Table) -> str:
    left, right = parse(formula)
    if not isinstance(left, Name):
        raise FormulaError(
            f"The left side {left.label} must be a plain name for y, or predictions would not be "
            "on the scale of y. Use a link, or scikit-learn's TransformedTargetRegressor."
        )
    if left.name in names_in(right):
        remedy = "Leave the left side out" if left.name in table.columns else "Remove it there"
        raise FormulaError(f"{left.label} names y, but is on the right side too. {remedy}.")
    return left.name


def _has_text(X: np.ndarray) -> bool:
    return any(isinstance(cell, str) for cell in X[:1].flat)


def _checked_weights(sample_weight: Any, nrows: int) -> Array:
    if np.isscalar(sample_weight):
        sample_weight = np.full(nrows, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (nrows,):
        raise DataError(f"sample_weight has shape {weights.shape}, but X has {nrows} rows.")
    if weights.min() < 0:
        raise DataError(f"sample_weight holds {weights.min():g}. Weights cannot be negative.")
    if not weights.any():
        raise DataError("Every sample weight is zero, so there are no rows to fit.")
    return weights


def _predict(model: GAM, table: Table, type: str) -> Array:
    """Predict, refusing missing values: a metric or a vote would hide a NaN."""
    values = np.array(model.predict(table, type))
    gaps = np.isnan(np.c_[values]).any(axis=1)
    if gaps.any():
        used = [name for name in model._spec.inputs if name in table.columns]
        names = ", ".join(repr(name) for name in used if pd.isna(table[name].iloc[gaps.argmax()]))
        where = f"a missing value (NaN) in {names}" if names else "a value that gives NaN"
        raise DataError(f"X has {where}, at position {gaps.argmax()}. Impute or drop such rows.")
    return values
