"""Decide which panels a model's terms get, and what they say."""

from __future__ import annotations

import numbers
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.design.terms import INTERCEPT, Term
from gamformula.effects.covariates import Axis
from gamformula.effects.grid import Grid, holding, in_order, spaced
from gamformula.effects.quantities import Values
from gamformula.effects.sample import Sample, thinned
from gamformula.effects.selection import by_call, named_terms, shared_label, split_label
from gamformula.errors import GAMError, require_flags
from gamformula.frame import Frame
from gamformula.inference import residuals
from gamformula.model.outlined import Outlined, Request
from gamformula.model.panels import (
    Captions,
    Panel,
    PanelMaker,
    n_continuous,
    sliced,
    with_common_colours,
)
from gamformula.report.figures.curves import QuantilePanel
from gamformula.sources import observations

_POINTS = (200, 80)  # along a curve, and along each side of a contour plot


class Drawing(Outlined):
    """The panels behind a model's figures."""

    @abstractmethod
    def _term_edf(self, term: Term) -> float | None:
        """Return the degrees of freedom to show in a smooth's label."""

    def _chosen(self, terms: Any, parametric: bool) -> list[Term]:
        linear = [term for term in self._terms if not term.smooth and term.label != INTERCEPT]
        if terms is None:
            chosen = [term for term in self._terms if term.smooth] or linear
        else:
            keys = terms if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
            chosen = [term for key in keys for term in named_terms(self._terms, key)]
        chosen = list(dict.fromkeys([*chosen, *linear] if parametric else chosen))
        if not chosen:
            raise GAMError(f"There is no term to plot in {self.formula!r} with terms={terms!r}.")
        return chosen

    def _held_by_term(
        self, groups: Sequence[Sequence[Term]], raw: bool, at: dict[str, Any], asked: Request
    ) -> list[dict[str, Any]]:
        """Give each term the part of `at` that applies to it."""
        held = []
        for group in groups:
            axes = in_order(self._axes(group, raw, at, asked))
            names = {axis.name for axis in axes}
            own = {k: v for k, v in at.items() if asked.whole or k in names}
            if all(axis.name in own for axis in axes if axis.role == axes[0].role):
                own.pop(axes[0].name, None)
            held.append({} if _is_random(group[0]) else own)
        for name in at:
            if not any(name in own for own in held):
                self._covariates.named(name)
                raise GAMError(f"at= names {name}, which none of these panels can hold fixed.")
        return held

    def _term_panels(
        self,
        group: Sequence[Term],
        at: dict[str, Any],
        maker: PanelMaker,
        asked: Request,
        *,
        raw: bool,
        overlay: bool,
        with_residuals: bool,
    ) -> list[Panel]:
        """Return the panels of one term, or of the levels of one by-smooth."""
        if _is_random(group[0]):
            return [QuantilePanel(self._effects_of(t), self._label_with_edf(t)) for t in group]
        axes = holding(self._covariates, self._axes(group, raw, at, asked), at)
        by, parts = self._by_name(group[0]), [(group, axes)]
        factor = next((axis for axis in axes if axis.name == by), None)
        if factor and self._level_of(group[0]) and not (overlay and n_continuous(axes) < 2):
            terms = {self._level_of(term): term for term in group}
            others = [axis for axis in axes if axis is not factor]
            parts = [
                ([terms[level]], in_order([*others, factor.take(np.array([position]))]))
                for position, level in enumerate(factor.levels)
            ]
        panels = []
        for own, own_axes in parts:
            if with_residuals:
                maker = replace(maker, partial_residuals=partial(self._partial_residuals, own))
            words = self._captions(own, at, asked)
            panels += self._panels(Values(own, own_axes), own_axes, maker, asked, words)
        return with_common_colours(panels)

    def _panels(
        self,
        quantity: Values,
        axes: Sequence[Axis],
        maker: PanelMaker,
        asked: Request,
        words: Captions,
        points: Sequence[int] = _POINTS,
    ) -> list[Panel]:
        """Evaluate a quantity along `axes`, and lay it out."""
        axes = spaced(sliced(self._covariates, axes, words.value), asked.n, points)
        if n_continuous(axes) == 2:  # contours have no band
            asked = replace(asked, se=False, simultaneous=False, unconditional=False)
        grid = Grid.crossing(axes)
        evaluator = self._evaluator(quantity.terms, [*quantity.names, *grid.columns], asked)
        return with_common_colours(
            maker.panels(axes, quantity.on(grid, evaluator), asked.se, words)
        )

    def _panel_maker(self, rug: bool, too_far: float, centred: bool = True) -> PanelMaker:
        require_flags(rug=rug)
        if not isinstance(too_far, numbers.Real) or not 0 <= float(too_far) <= 2:
            raise GAMError(f"too_far={too_far!r} must be a share of the plot's side, such as 0.1.")
        sample = None if self._rows is None else Sample(self._rows.frame, self._robustness)
        return PanelMaker(self._covariates, sample, rug, too_far, centred)

    def _captions(self, terms: Sequence[Term], at: dict[str, Any], asked: Request) -> Captions:
        first, notes = terms[0], {}
        if len(terms) > 1:
            edfs = {self._level_of(term): self._term_edf(term) for term in terms}
            notes = {
                level: f" (edf {_short(edf)})" for level, edf in edfs.items() if edf is not None
            }
        name = shared_label(terms) if len(terms) > 1 else self._label_with_edf(first)
        # The label names a by-factor's level, and a numeric by-variable at 1 goes without saying.
        by = self._by_name(first)
        silent = by if self._level_of(first) or not (asked.whole or by in at) else None
        if asked.whole:
            return Captions(self._formula.response, name, silent, notes)
        return Captions(name if first.smooth else f"Partial for {name}", "", silent, notes)

    def _subject(self, terms: Sequence[Term], asked: Request) -> str:
        if asked.type == "response" or (not terms and self.family.link.name == "identity"):
            return self._formula.response
        return "Linear predictor" if not terms else shared_label(by_call(terms)[0])

    def _label_with_edf(self, term: Term) -> str:
        edf = self._term_edf(term) if term.smooth else None
        return term.label if edf is None else f",{_short(edf)}".join(split_label(term))

    def _by_name(self, term: Term) -> str | None:
        by = term.smooth.by if term.smooth else None
        return None if by is None else self._covariates.axes_of(by, False)[0].name

    def _level_of(self, term: Term) -> str:
        smooth = term.smooth
        if smooth and smooth.by is not None and smooth.level is not None:
            return self._spec.variables[smooth.by].levels[smooth.level]
        return ""

    def _effects_of(self, term: Term) -> Array:
        coef = self._predictor.coef[term.columns]
        return coef if term.constraint is None else term.constraint @ coef

    def _partial_residuals(self, terms: Sequence[Term], frame: Frame) -> Array:
        """Return the terms plus the working residuals, scaled to the variance of an average row."""
        working, weights = self._working(frame)
        fit = replace(self._predictor, terms=terms).contributions(frame).sum(axis=1)
        return fit + working * np.sqrt(weights / self._average_weight)

    @cached_property
    def _average_weight(self) -> float:
        sample = Sample(self._source.frame, self._robustness)
        return float(np.mean(self._working(sample.frame.take(thinned(sample.combination([]))))[1]))

    def _working(self, frame: Frame) -> tuple[Array, Array]:
        y, weights, _ = observations(frame, self.family, self._formula.response)
        eta = self._predictor.link(frame)
        working = residuals.residuals("working", self.family, y, eta, weights)
        return working, self.family.fisher(eta, weights, 0)[0]


def _is_random(term: Term) -> bool:
    return term.smooth is not None and term.smooth.basis.name == "re"


def _short(edf: float) -> str:
    return f"{round(edf, 2) + 0.0:g}"
