"""What effects and plots share: the covariates' ranges, and the evaluation of terms on grids."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gamformula.design.terms import Term, TermList
from gamformula.effects.covariates import Axis, Covariates
from gamformula.effects.evaluate import Evaluator
from gamformula.effects.grid import holding, term_axes
from gamformula.effects.levels import columns_at_levels
from gamformula.effects.outline import Outline, learn_outline
from gamformula.effects.quantities import Derivative, Difference, Values
from gamformula.effects.selection import (
    every_level,
    one_term,
    reading,
    shared_label,
    without_other_groups,
)
from gamformula.errors import GAMError, require_choice, require_flags
from gamformula.model.predicting import Predicting
from gamformula.model.prediction import require_level
from gamformula.model.responses import require_seed, resolve_seed


@dataclass(frozen=True)
class Request:
    """The scale, the band and the fineness of the grid that a user asks for."""

    type: str
    level: float
    simultaneous: bool
    unconditional: bool
    seed: Any
    n: int | None
    se: bool = True
    prediction: bool = False  # every term is added up, on the link scale too

    def __post_init__(self) -> None:
        require_choice("type", self.type, ("link", "response"))
        require_level(self.level)
        require_flags(simultaneous=self.simultaneous, unconditional=self.unconditional, se=self.se)
        require_seed(self.seed)
        if not self.se and (self.simultaneous or self.unconditional):
            raise GAMError("simultaneous= and unconditional= describe a band, so keep se=True.")

    @property
    def whole(self) -> bool:
        """Whether the result is a prediction, and not a term alone."""
        return self.prediction or self.type == "response"


@dataclass(frozen=True, eq=False, repr=False)
class Outlined(Predicting):
    """A model that knows the ranges of its covariates, with or without its training rows."""

    _outline: Outline | None = field(default=None, kw_only=True)  # kept when the rows are not

    def _without_rows(self) -> Self:
        """Return the model without its training rows."""
        return replace(self, _rows=None, _outline=self._covariates.outline)

    @cached_property
    def _covariates(self) -> Covariates:
        outline = self._outline or learn_outline(self._spec, self._source.frame)
        return Covariates(self._spec, outline)

    def _axes(
        self, terms: Sequence[Term], raw: bool, given: Collection[str], asked: Request
    ) -> list[Axis]:
        """Return a term's axes, when the user gives values for the covariates in `given`."""
        require_flags(raw=raw)
        if asked.whole:  # a column that several variables read has to move in them all
            given = [*given, *self._covariates.shared_columns]
        return term_axes(self._covariates, terms, raw, given, asked.whole)

    def _held(self, quantity: Values, at: Mapping[str, Any], asked: Request) -> list[Axis]:
        """Return a quantity's axes with the user's `at`, refusing a name that can do nothing."""
        own = [axis.name for axis in quantity.axes]
        for name in at:
            found = name if name in own else self._covariates.named(name).name
            if found not in own and found in quantity.names:
                raise GAMError(f"at= cannot hold {name}, whose levels are being compared.")
            if found not in own and not asked.whole:
                raise GAMError(
                    f"at= names {name}, on which {shared_label(quantity.terms)} does not depend. "
                    "Other covariates matter only with type='response'."
                )
        return holding(self._covariates, quantity.axes, at)

    def _derivative(
        self, term: object, wrt: object, order: int, raw: bool, given: list[str], asked: Request
    ) -> Derivative:
        terms = one_term(self._terms, term)
        given = [*given, wrt] if isinstance(wrt, str) else given
        return Derivative.of(terms, self._axes(terms, raw, given, asked), wrt, order)

    def _difference(
        self,
        term: object,
        levels: tuple[object, object],
        main_effect: bool,
        raw: bool,
        given: list[str],
        asked: Request,
    ) -> tuple[Difference, Request]:
        require_flags(main_effect=main_effect)
        if asked.whole and not main_effect:
            raise GAMError(
                "main_effect=False needs type='link': a difference of means involves every term."
            )
        terms = every_level(self._terms, term)
        factor = self._compared_factor(terms)
        pair = factor.take(np.array([factor.find(level) for level in levels]))
        settings, spec, others = {pair.name: pair.values}, self._spec, []
        if main_effect:
            own = [label for label in terms[0].variables if label != factor.name]
            swept = {name for label in own for name in spec.variables[label].inputs}
            rows = self._rows.frame if self._rows else None
            settings = columns_at_levels(self._covariates, pair, rows, swept)
            others = [t for t in reading(self._terms, spec, settings) if t not in terms]
            inputs = {*settings, *(k for v in terms[0].variables for k in spec.variables[v].inputs)}
            labels = [label for term in others for label in term.variables]
            offsets = [k for label in spec.roles.offsets for k in spec.variables[label].inputs]
            if settings.keys() & {*offsets, spec.arguments.get("offset")} or any(
                label != factor.name and not set(spec.variables[label].inputs) <= inputs - swept
                for label in labels
            ):
                asked = replace(asked, prediction=True)  # the gap depends on further covariates
                others = []
        axes = self._axes(terms, raw, [*given, factor.name], asked)
        axes = [axis for axis in axes if axis.name != pair.name]
        return Difference([*terms, *others], axes, pair, settings), asked

    def _compared_factor(self, terms: Sequence[Term]) -> Axis:
        """Return a smooth's by-factor, or else the first factor of the term."""
        first, kinds = terms[0], ("factor", "logical")
        labels = first.variables[::-1] if first.smooth and first.smooth.by else first.variables
        for label in labels:
            if self._spec.variables[label].kind in kinds:
                return self._covariates.axes_of(label, False)[0]
        raise GAMError(
            f"{first.label} has no factor, so it has no levels to compare. A difference needs a "
            "term such as s(x, by=g) or s(x, g, bs='fs')."
        )

    def _evaluator(
        self, terms: Sequence[Term], names: Collection[str], asked: Request
    ) -> Evaluator:
        """Return what evaluates `terms`, or the whole prediction, on a grid of the `names`."""
        predictor, root = self._predictor, np.empty((len(self._predictor.coef), 0))
        if asked.se:
            predictor = self._predictor_with(asked.unconditional)
            root = predictor.root
        labels = {term.label for term in terms}
        if asked.whole:
            self._covariates.require_free(names)
            others = without_other_groups(TermList(predictor.terms), self._spec, names)
            labels.update(term.label for term in others)
        return Evaluator(
            self._covariates,
            [term for term in predictor.terms if term.label in labels],
            predictor.coef,
            root,
            with_offset=asked.whole,
            family=predictor.family if asked.type == "response" else None,
            level=float(asked.level),
            seed=resolve_seed(asked.seed) if asked.simultaneous and asked.se else None,
        )
