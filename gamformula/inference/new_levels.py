"""The error of a prediction for a level that was not fitted, whose random effect is unknown."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from gamformula._core.arrays import Array
from gamformula.design.terms import Design, Term
from gamformula.errors import GAMError
from gamformula.fit.result import Fit
from gamformula.frame import Factor, Frame
from gamformula.inference.bands import Estimate
from gamformula.inference.covariance import variance_ratio
from gamformula.inference.fitted import FittedModel
from gamformula.inference.predictor import PredictorWithErrors


@dataclass(frozen=True, eq=False)
class PredictorOfNewLevels(PredictorWithErrors):
    """Each random term is one more source of error, in the rows whose level it has not seen.

    `variances` has the prior variances of its coefficients, or None if they are not independent.
    """

    variances: Mapping[str, Array | None]

    def estimate(self, frame: Frame) -> Estimate:
        known, own = super().estimate(frame), {term.label: term for term in self.terms}
        extra = np.zeros((frame.nrows, len(self.variances)))
        for column, label in enumerate(self.variances):
            if label in own:
                extra[:, column] = self._prior_error(own[label], frame)
        stack = sparse.hstack if sparse.issparse(known.spread) else np.hstack
        return Estimate(known.fit, stack([known.spread, extra]))

    def _prior_error(self, term: Term, frame: Frame) -> Array:
        """Every level has the same prior, so the first stands in for a new one."""
        columns, is_new = dict(frame.columns), np.zeros(frame.nrows, dtype=bool)
        is_summed = False
        for label in term.variables:
            if isinstance(factor := columns[label], Factor):
                is_new |= (factor.codes < 0).any(axis=tuple(range(1, factor.codes.ndim)))
                is_summed |= factor.codes.ndim > 1
                columns[label] = replace(factor, codes=np.maximum(factor.codes, 0))
        if not is_new.any():
            return np.zeros(frame.nrows)
        variances = self.variances[term.label]
        if variances is None or is_summed:
            raise GAMError(
                f"new_level_variance=True cannot be used with {term.label}, which does not give "
                "each level an independent effect of finite variance. Use bs='re' or bs='fs', or "
                "name the term in exclude=."
            )
        return is_new * np.sqrt(term.matrix(columns, frame.nrows) ** 2 @ variances)


def expecting_new_levels(model: FittedModel) -> FittedModel:
    """Return a model whose errors include the variance of a new level's effect."""
    if model.level_variances is None:
        raise GAMError("new_level_variance=True needs random effects, and so a fit by gam().")
    with_errors = partial(_with_errors, model.with_errors, model.level_variances())
    return replace(model, with_errors=with_errors, expects_new_levels=True)


def level_variances(design: Design, fit: Fit) -> dict[str, Array | None]:
    """Return the `variances` of a `PredictorOfNewLevels`."""
    sp = dict(zip(map(id, design.penalties), fit.sp, strict=True))
    scale = fit.statistics.criterion_scale * variance_ratio(fit)  # as in the variance components
    variances: dict[str, Array | None] = {}
    for term in design.terms:
        if term.smooth and term.smooth.basis.accepts_unseen:
            precision = np.zeros(term.size)
            if _is_exchangeable(term):
                for block in term.blocks:
                    precision += sp[id(block)] * block.root**2
            variances[term.label] = scale / precision if precision.all() else None
    return variances


def _is_exchangeable(term: Term) -> bool:
    """Tell whether the penalties are diagonal, and the same for every level."""
    assert term.smooth
    basis = term.smooth.basis
    if term.constraint is not None or any(
        block.root.shape != (term.size,) for block in term.blocks
    ):
        return False
    levels = [basis.column_levels(axis) for axis in range(len(term.smooth.covariates))]
    by_level = [
        np.argsort(x, kind="stable").reshape(x.max() + 1, -1) for x in levels if x is not None
    ]
    return bool(by_level) and all(
        np.allclose(block.root[order], block.root[order[0]], atol=0)
        for order in by_level
        for block in term.blocks
    )


def _with_errors(
    original: Callable[[bool], PredictorWithErrors],
    variances: Mapping[str, Array | None],
    unconditional: bool,
) -> PredictorOfNewLevels:
    known = original(unconditional)
    return PredictorOfNewLevels(known.terms, known.coef, known.family, known.root, variances)
