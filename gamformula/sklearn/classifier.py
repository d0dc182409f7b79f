"""The classifier, of two classes or more."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from gamformula._core.arrays import Array
from gamformula.errors import DataError, GAMError, held_warnings, require_choice, warn
from gamformula.families import Binomial
from gamformula.model.gam import GAM
from gamformula.sklearn.base import Estimator, predictions


@dataclass(kw_only=True, repr=False, eq=False)
class GAMClassifier(ClassifierMixin, Estimator):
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
        return np.column_stack([predictions(model, table, type) for model in self.models_])
