"""Predictions that depend on an alias, which the data could not estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gamformula._core.arrays import Array
from gamformula.design.terms import Term
from gamformula.errors import warn
from gamformula.frame import Frame

_ROWS = 8192


@dataclass(frozen=True, eq=False)
class Aliases:
    """The directions that were held at zero, as `fit.aliases.Informed.null` has them."""

    names: Sequence[str]
    terms: Sequence[Term]  # whose coefficients are the rows of `directions`
    directions: Array

    def warn_of(self, terms: Sequence[Term], frame: Frame, less: Frame | None = None) -> None:
        """Warn if the fitted rows do not determine a sum of terms, or its change from `less`."""
        for start in range(0, frame.nrows, _ROWS):
            products = self._products(terms, frame.rows(start, start + _ROWS))
            if less is not None:
                products -= self._products(terms, less.rows(start, start + _ROWS))
            if self.warn_of_products(products):
                return

    def warn_of_products(self, products: Array) -> bool:
        """Do so given some rows of the model matrix times `directions`; tell whether it warned."""
        if len(involved := np.flatnonzero((np.abs(products) > 1).any(axis=0))):
            warn(
                "Some of these values cannot be estimated: they depend on "
                f"{self.names[involved[0]]}, about which the fitted rows say nothing. They "
                "take it to be zero, so they and their standard errors are arbitrary. Leave "
                "those rows out, or fit a model without the alias."
            )
        return bool(len(involved))

    def _products(self, terms: Sequence[Term], frame: Frame) -> Array:
        products = np.zeros((frame.nrows, len(self.names)))
        labels = {term.label for term in terms}
        for term in self.terms:
            if term.label in labels and (own := self.directions[term.columns]).any():
                with np.errstate(all="ignore"):
                    products += term.matrix(frame.columns, frame.nrows) @ own
        if frame.complete is not None:
            products[~frame.complete] = np.nan
        return products
