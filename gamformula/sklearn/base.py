"""What the estimators share: from scikit-learn's X and y to a formula and its data, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from gamformula._core.arrays import Array
from gamformula.api import gam
from gamformula.errors import DataError, FormulaError, GAMError
from gamformula.formula.parser import parse
from gamformula.formula.syntax import Name, names_in
from gamformula.frame import Table, as_table
from gamformula.model.gam import GAM
from gamformula.sklearn.default_formula import default_terms, monotonic_signs

# Parameters of the estimators that go to `gam` as they are.
OPTIONS = ("method", "sp", "gamma", "select", "knots", "robust", "context", "control")


@dataclass(kw_only=True, repr=False, eq=False)
class Estimator(BaseEstimator):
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
        data = with_response(formula, table, y)
        options = {name: getattr(self, name) for name in OPTIONS}
        if self.formula is None and self.method is None and not self.robust:
            options["method"] = "REML"  # GCV tends to overfit with so many smooths
        formulas = [formula, *[f"~ {parse(formula)[1].label}"] * (copies - 1)]
        return gam(
            formulas, data, family, weights=weights, na_action="fail", progress=False, **options
        )

    def _new_rows(self, X: Any) -> Table:
        check_is_fitted(self, "formula_")
        return self._table(X, reset=False)


def with_response(formula: str, table: Table, y: Any) -> Table:
    """Return the columns of X, with y under the name on the formula's left side."""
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


def predictions(model: GAM, table: Table, type: str) -> Array:
    """Predict, refusing missing values: a metric or a vote would hide a NaN."""
    values = np.array(model.predict(table, type))
    gaps = np.isnan(np.c_[values]).any(axis=1)
    if gaps.any():
        used = [name for name in model._spec.inputs if name in table.columns]
        names = ", ".join(repr(name) for name in used if pd.isna(table[name].iloc[gaps.argmax()]))
        where = f"a missing value (NaN) in {names}" if names else "a value that gives NaN"
        raise DataError(f"X has {where}, at position {gaps.argmax()}. Impute or drop such rows.")
    return values
