"""A fitted model as one value: all that predictions, diagnostics, effects and plots need of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from gamformula._core.arrays import Array
from gamformula.design.blocks import Block
from gamformula.design.terms import Design, TermList
from gamformula.errors import GAMError
from gamformula.fit.robust.equation import Equation
from gamformula.fit.statistics import Statistics
from gamformula.formula import Formula
from gamformula.frame import FrameSpec
from gamformula.inference.estimability import Aliases
from gamformula.inference.predictor import Predictor, PredictorWithErrors
from gamformula.sources import BlockMaker, RowFunction, Source

T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel:
    """What every estimator supplies, whether or not it has a covariance matrix.

    Attributes
    ----------
    rows : Source or None
        The training rows; None in a model that was saved without them.
    with_errors : callable
        Given whether to allow for uncertain smoothing parameters, returns a predictor with the
        same labels and values as `predictor`, and with their errors.
    term_edf : dict
        The effective degrees of freedom of each smooth, by label.
    equation : Equation or None
        The estimating equation of a robust fit.
    has_bases : bool
        Whether the smooths are sums of basis functions, with a coefficient for each.
    aliases : Aliases or None
        The directions that the fitted rows did not inform, if there are any.
    level_variances : callable or None
        Returns the prior variances of the random terms, if the estimator has such terms.
    expects_new_levels : bool
        Whether the errors allow for levels that were not fitted, which then need no warning.
    """

    formula: Formula
    spec: FrameSpec
    design: Design
    rows: Source | None
    n_dropped: int
    statistics: Statistics
    converged: bool
    predictor: Predictor
    with_errors: Callable[[bool], PredictorWithErrors]
    term_edf: Mapping[str, float]
    equation: Equation | None
    has_bases: bool
    aliases: Aliases | None = None
    level_variances: Callable[[], Mapping[str, Array | None]] | None = None
    expects_new_levels: bool = False

    @property
    def terms(self) -> TermList:
        """The terms, by position or label."""
        return TermList(self.design.terms)

    @property
    def family(self) -> Any:
        """The `Family` or `MultiFamily`, with its own parameters as estimated."""
        return self.predictor.family

    @property
    def scale_df(self) -> float | None:
        """The degrees of freedom behind the scale, or None where it is known."""
        statistics = self.statistics
        return None if statistics.scale_known else statistics.nobs - statistics.edf

    @property
    def source(self) -> Source:
        """The training rows, for whatever cannot do without them."""
        if self.rows is None:
            raise GAMError("This needs the training rows, and the model was saved without them.")
        return self.rows

    def per_row(self, function: RowFunction, names: Any) -> Any:
        """Lay a function of each block of training rows on their index."""
        return self.source.per_row(function, names, self.design.layout)

    def sum_over_rows(self, function: Callable[[Block], T]) -> T:
        """Add up a function of each block of training rows."""
        maker = BlockMaker(self.design.layout, self.family, self.formula.response)
        return self.source.rows(maker, 0, 1, lambda done, total: None).reduce(function)

    def require_bases(self, purpose: str) -> None:
        """Refuse what needs coefficients of the smooths, if they have none."""
        if not self.has_bases:
            raise GAMError(f"{purpose} needs gam(): a backfitted smooth has no coefficients.")
