"""The terms that exist only within a boundary."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from gamformula.design.terms import Term
from gamformula.errors import warn
from gamformula.frame import Frame
from gamformula.smooths import Basis
from gamformula.smooths.bases.so import SoapFilm
from gamformula.smooths.spatial.polygons import contains


def margins(term: Term) -> Iterator[tuple[Basis, tuple[str, ...]]]:
    """Yield a smooth's basis, or each margin of a tensor product, with its covariates."""
    if not (smooth := term.smooth):
        return
    if not hasattr(smooth.basis, "margins"):
        yield smooth.basis, smooth.covariates
        return
    stop = 0
    for margin in smooth.basis.margins:
        yield margin.basis, smooth.covariates[stop : (stop := stop + len(margin.basis.knots))]


def films(terms: Iterable[Term]) -> list[tuple[SoapFilm, tuple[str, ...]]]:
    """Return the soap films among some terms, each with its covariates."""
    found = (margin for term in terms for margin in margins(term))
    return [(basis, labels) for basis, labels in found if isinstance(basis, SoapFilm)]


def warn_if_outside(terms: Iterable[Term], frame: Frame) -> None:
    """Warn of new rows at which a term is NaN."""
    for film, (x, y) in films(terms):
        outside = ~contains(film.loops, np.asarray(frame.columns[x]), np.asarray(frame.columns[y]))
        if (outside if frame.complete is None else outside & frame.complete).any():
            warn(
                f"Some rows have {x} and {y} outside the boundary of the soap film, so their "
                "predictions are NaN."
            )
            return
