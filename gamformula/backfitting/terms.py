"""A backfit's functions as the terms of a design, so that it predicts as any model does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gamformula._core.arrays import Array
from gamformula.backfitting.recipes import Recipe
from gamformula.backfitting.result import FittedBasis, Loadings
from gamformula.design.layout import Part
from gamformula.design.parametric import ParametricColumns
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.design.term_options import TermOptions
from gamformula.design.terms import Term


def terms_of(
    parametric: Sequence[ParametricColumns], recipes: Sequence[Recipe], bases: Sequence[FittedBasis]
) -> tuple[Term, ...]:
    """Return the parametric terms, then a smooth term for each basis."""
    parts: list[Part] = [*parametric]
    for call, (recipe, basis) in enumerate(zip(recipes, bases, strict=True)):
        named, options = replace(basis, name=recipe.name), TermOptions(df=recipe.df)
        parts.append(
            SmoothColumns(recipe.label, call, recipe.covariates, None, None, named, options)
        )
    return _in_a_row(parts)


def with_bases(terms: Sequence[Term], bases: Sequence[FittedBasis]) -> tuple[Term, ...]:
    """Return the same terms, with other functions for the smooths."""
    return _in_a_row(
        [replace(t.smooth, basis=bases[t.smooth.call]) if t.smooth else t.part for t in terms]
    )


def with_error_functions(
    terms: Sequence[Term], coef: Array, errors: Loadings
) -> tuple[tuple[Term, ...], Array, Array]:
    """Return terms, coefficients and a covariance root that give the fit's sampling errors.

    Each smooth gains the functions by which it errs, with coefficients of zero.
    """
    bases = []
    for own, wide in zip([t.smooth.basis for t in terms if t.smooth], errors.bases, strict=True):
        assert isinstance(own, FittedBasis)
        functions, means = (*own.functions, *wide.functions), np.append(own.means, wide.means)
        bases.append(replace(own, functions=functions, means=means, size=1 + wide.size))
    widened = with_bases(terms, bases)
    is_error = np.ones(sum(term.size for term in widened), dtype=bool)
    is_error[[term.start for term in widened if term.smooth]] = False
    padded, root = 1.0 - is_error, np.zeros((len(is_error), errors.values.shape[1]))
    n_parametric = len(coef) - len(errors.bases)
    padded[:n_parametric], root[is_error] = coef[:n_parametric], errors.values
    return widened, padded, root


def _in_a_row(parts: Sequence[Part]) -> tuple[Term, ...]:
    terms: list[Term] = []
    for part in parts:
        terms.append(Term(part, terms[-1].columns.stop if terms else 0))
    return tuple(terms)
