"""A model's figures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gamformula._core.keywords import PLOTTING, refusing_unknown
from gamformula.design.terms import Term
from gamformula.effects.grid import holding, require_at
from gamformula.effects.quantities import Values
from gamformula.effects.selection import by_call
from gamformula.errors import GAMError, require_choice, require_flags
from gamformula.model.drawing import Drawing
from gamformula.model.outlined import Request
from gamformula.model.panels import (
    Captions,
    Panel,
    PanelMaker,
    n_continuous,
    with_common_heights,
)
from gamformula.report.figures.canvas import open_figure
from gamformula.report.figures.surfaces import PerspectivePanel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SURFACE_POINTS = (30,)


class Plots(Drawing):
    """A model's figures. Each method returns a matplotlib Figure, and never calls ``show``."""

    @refusing_unknown(PLOTTING)
    def plot(
        self,
        terms: str | int | Term | Iterable[str | int | Term] | None = None,
        *,
        residuals: bool = False,
        rug: bool = True,
        ax: Any = None,
        parametric: bool = False,
        overlay: bool = False,
        share_y: bool = True,
        too_far: float = 0.1,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = False,
        se: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
        ncols: int | None = None,
        figsize: tuple[float, float] | None = None,
    ) -> Figure:
        """Draw the terms, a panel for each.

        Parameters
        ----------
        terms : str, int, Term or a list of them, optional
            Labels, or positions in `terms`. By default every smooth, or if there is none, every
            parametric term.
        residuals : bool
            Add partial residuals to curves and to the levels of factors.
        rug : bool
            Mark where the data lie.
        ax : matplotlib.axes.Axes or several, optional
            Where to draw, one for each panel.
        parametric : bool
            Add the parametric terms.
        overlay : bool
            Draw the levels of a by-smooth in one panel.
        share_y : bool
            Give the curves of all smooths one vertical scale, as mgcv does.
        too_far : float
            Leave a contour plot blank this far from the data, in units of its sides. 0 fills it.
        type, n, level, simultaneous, unconditional, seed
            As for `partial_effects`. A simultaneous band covers one panel.
        at : dict, optional
            Values at which to hold covariates, with a curve or a slice for each. A term is
            still drawn along its only covariate.
        raw : bool
            Draw ``s(log(x))`` against ``x``, and not against ``log(x)``.
        se : bool
            Draw confidence bands. Contour plots have none.
        ncols : int, optional
            The number of panels in a row.
        figsize : (float, float), optional
            The figure's width and height in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        asked, at = Request(type, level, simultaneous, unconditional, seed, n, se), require_at(at)
        require_flags(residuals=residuals, parametric=parametric, overlay=overlay, share_y=share_y)
        if residuals and asked.whole:
            raise GAMError("Partial residuals are on the link scale, so they need type='link'.")
        maker = self._panel_maker(rug, too_far, not asked.whole)
        if residuals and self._rows is None:
            raise GAMError(
                "residuals=True needs the training rows, which this model was saved without."
            )
        groups = by_call(self._chosen(terms, parametric))
        smooths: list[Panel] = []
        others: list[Panel] = []
        for group, held in zip(groups, self._held_by_term(groups, raw, at, asked), strict=True):
            panels = smooths if group[0].smooth else others
            panels += self._term_panels(
                group, held, maker, asked, raw=raw, overlay=overlay, with_residuals=residuals
            )
        smooths = with_common_heights(smooths) if share_y else smooths
        return _figure([*smooths, *others], ax, ncols, figsize)

    @refusing_unknown(PLOTTING)
    def plot_derivatives(
        self,
        term: str | int | Term,
        *,
        order: int = 1,
        wrt: str | None = None,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
        rug: bool = True,
        too_far: float = 0.1,
        ax: Any = None,
    ) -> Figure:
        """Draw `derivatives`. The arguments are those of that method and of `plot`."""
        asked, at = Request(type, level, simultaneous, unconditional, seed, n), require_at(at)
        quantity = self._derivative(term, wrt, order, raw, list(at), asked)
        return self._quantity_figure(quantity, at, self._panel_maker(rug, too_far), asked, ax)

    @refusing_unknown(PLOTTING)
    def plot_difference(
        self,
        term: str | int | Term,
        a: Any,
        b: Any,
        *,
        main_effect: bool = True,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
        rug: bool = True,
        too_far: float = 0.1,
        ax: Any = None,
    ) -> Figure:
        """Draw `difference`. The arguments are those of that method and of `plot`."""
        asked, at = Request(type, level, simultaneous, unconditional, seed, n), require_at(at)
        quantity, asked = self._difference(term, (a, b), main_effect, raw, list(at), asked)
        if not quantity.axes:
            raise GAMError(f"The difference in {term} is one number, which difference() returns.")
        maker = self._panel_maker(rug, too_far)
        if maker.sample:
            maker = replace(maker, sample=maker.sample.within(quantity.pair))
        return self._quantity_figure(quantity, at, maker, asked, ax)

    @refusing_unknown(PLOTTING)
    def plot_prediction(
        self,
        x: str,
        y: str | None = None,
        *,
        kind: str = "contour",
        type: str = "response",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        se: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
        rug: bool = True,
        too_far: float = 0.0,
        ax: Any = None,
    ) -> Figure:
        """Draw the prediction over one or two covariates, as mgcv's ``vis.gam`` does.

        The other covariates are at their median or commonest level, unless `at` holds them
        elsewhere, and the random effects of other factors are at zero.

        Parameters
        ----------
        x, y : str
            Covariates of the model. One gives a curve, and with a factor a curve for each level.
        kind : {"contour", "surface"}
            How to draw two continuous covariates.
        type : {"response", "link"}
            The mean, or the whole linear predictor.
        n, at, se, level, simultaneous, unconditional, seed, rug, too_far, ax
            As for `plot`. Only curves and levels have a band, and a surface has no rug.

        Returns
        -------
        matplotlib.figure.Figure
        """
        require_choice("kind", kind, ("contour", "surface"))
        asked = Request(type, level, simultaneous, unconditional, seed, n, se, prediction=True)
        axes = [self._covariates.named(str(name)) for name in ([x] if y is None else [x, y])]
        if len({axis.name for axis in axes}) < len(axes):
            raise GAMError(f"x and y are both {axes[0].name}. Name two different covariates.")
        axes, surface = holding(self._covariates, axes, require_at(at)), kind == "surface"
        if surface and n_continuous(axes) < 2:
            raise GAMError("kind='surface' needs two continuous covariates.")
        maker = self._panel_maker(rug, too_far, centred=False)
        quantity, words = Values((), axes), Captions(self._subject((), asked))
        if not surface:
            return _figure(self._panels(quantity, axes, maker, asked, words), ax)
        panels = self._panels(quantity, axes, maker, asked, words, _SURFACE_POINTS)
        return _figure([PerspectivePanel(**vars(panel)) for panel in panels], ax, projection="3d")

    def _quantity_figure(
        self, quantity: Values, at: dict[str, Any], maker: PanelMaker, asked: Request, ax: Any
    ) -> Figure:
        words = Captions(quantity.caption(self._subject(quantity.terms, asked)))
        axes = self._held(quantity, at, asked)
        return _figure(self._panels(quantity, axes, maker, asked, words), ax)


def _figure(
    panels: Sequence[Panel],
    ax: Any,
    ncols: int | None = None,
    figsize: tuple[float, float] | None = None,
    projection: str | None = None,
) -> Figure:
    figure, axes = open_figure(len(panels), ax, ncols=ncols, figsize=figsize, projection=projection)
    for panel, each in zip(panels, axes, strict=True):
        panel.draw(each)
    return figure
