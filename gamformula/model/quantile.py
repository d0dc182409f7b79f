"""The model of one quantile, as `qgam` returns it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from gamformula.errors import Caution, GAMError, GAMWarning
from gamformula.families.extended.log_f import ExtendedLogF
from gamformula.model.gam import GAM
from gamformula.report import notes
from gamformula.report.quantile_check import QuantileCheck, check_quantiles
from gamformula.report.summary import Summary


class NoLikelihoodError(GAMError, AttributeError):
    """A quantile fit was asked for a likelihood. To ``hasattr`` and its like, it has none."""

    def __str__(self) -> str:
        return (
            "A quantile fit has no likelihood: each has its own learning rate, so loglik, AIC, "
            "BIC and an analysis of deviance cannot compare two of them. Test the terms with "
            "summary() or anova(model), or compare the pinball loss on rows that were held out."
        )


@dataclass(frozen=True, eq=False, repr=False)
class QuantileGAM(GAM):
    """An additive model of one quantile of the response. Its predictions are that quantile.

    It assumes no distribution, so it has no `loglik`, `aic` or `bic`, no prediction intervals, and
    no simulated responses. Its deviance is twice the smoothed pinball loss, times the learning
    rate.
    """

    _saved_as = "quantile"

    _scale_formula: str | None
    _doubts: tuple[str, ...]

    def __repr__(self) -> str:
        return f"QuantileGAM({self.formula!r}, qu={self.qu}, n={self.nobs}, edf={self.edf:.2f})"

    @property
    def qu(self) -> float:
        """The probability of the quantile."""
        return self._loss.qu

    @property
    def learning_rate(self) -> float:
        """The calibrated weight of the loss against the penalty, per unit of the response."""
        return 1 / self._loss.sigma

    @property
    def bandwidth(self) -> float:
        """The distance over which the pinball loss is smoothed, in units of the response."""
        return self._loss.bandwidth

    @property
    def scale_formula(self) -> str | None:
        """The formula of the spread, if one was given."""
        return self._scale_formula

    @property
    def loglik(self) -> NoReturn:
        """Refused: a quantile fit has no likelihood, and so no `aic` or `bic`."""
        raise NoLikelihoodError

    def summary(self) -> Summary:
        """Return the summary, which prints as mgcv's does and shows as HTML in a notebook."""
        summary = super().summary()
        tuning = f"learning rate {self.learning_rate:.4g}, bandwidth {self.bandwidth:.4g}"
        lines = [f"Quantile {self.qu}: {tuning}."]
        if self._scale_formula:
            lines.append(f"The spread follows {self._scale_formula.strip()}.")
        return replace(summary, notes=(*lines, *summary.notes, *self._doubts))

    def check(  # type: ignore[override]
        self, *, plot: bool = True, ax: Any = None, seed: Any = 0
    ) -> QuantileCheck:
        """Check the share of rows below the fit, the convergence and the basis dimensions.

        Parameters
        ----------
        plot : bool
            Whether to draw the shares along each covariate.
        ax : matplotlib Axes, one for each covariate, optional
            Where to draw them; by default, on a new figure.
        seed : int, numpy.random.Generator or None
            Seeds the test of the basis dimensions.

        Returns
        -------
        QuantileCheck
            It prints as text, shows as HTML in a notebook, and holds the tables and the figure.
        """
        ending = self._convergence_lines()
        return check_quantiles(
            [self._fitted], [self.qu], self._covariates, [ending], plot, ax, seed
        )

    def _cautions(self) -> Iterator[Caution]:
        yield from notes.cautions(self._design, self._fit)
        yield from ((doubt, GAMWarning) for doubt in self._doubts)

    @property
    def _loss(self) -> ExtendedLogF:
        assert isinstance(self._fit.family, ExtendedLogF)
        return self._fit.family

    @property
    def _comparison_df(self) -> NoReturn:
        raise NoLikelihoodError
