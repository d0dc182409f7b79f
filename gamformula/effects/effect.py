"""What a user asks of a term, a derivative or a difference, and the axes on which to answer."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gamformula._core.arrays import Array
from gamformula.design.terms import Term
from gamformula.effects.covariates import Axis, Covariates
from gamformula.effects.grid import holding, term_axes
from gamformula.effects.levels import columns_at_levels
from gamformula.effects.selection import every_level, one_term, reading, shared_label
from gamformula.errors import GAMError, require_choice, require_flags, suggest
from gamformula.formula.values import spell
from gamformula.frame import Column, as_table
from gamformula.inference.bands import (
    Band,
    Estimate,
    band,
    require_level,
    require_seed,
    resolve_seed,
)
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_rows import inputs_of, variables_of
from gamformula.inference.outcomes import LinearPredictor, Outcome, outcomes
from gamformula.inference.overall_mean import column_means


@dataclass(eq=False)
class Request:
    """A model, and the options that its effects and plots share. See `GAM.partial_effects`."""

    model: FittedModel
    covariates: Covariates
    type: str
    n: int | None
    at: Any
    raw: bool = True
    level: float = 0.95
    simultaneous: bool = False
    unconditional: bool = False
    seed: Any = 0
    newdata: Any = None
    se: bool = True
    prediction: bool = False  # every term is added up, on the link scale too
    column_means: Array | None = None  # if given, a centred smooth's errors include the mean's

    def __post_init__(self) -> None:
        require_choice("type", self.type, ("link", "response"))
        require_level(self.level)
        require_flags(simultaneous=self.simultaneous, unconditional=self.unconditional, se=self.se)
        require_flags(raw=self.raw)
        require_seed(self.seed)
        if not self.se and (self.simultaneous or self.unconditional):
            raise GAMError("simultaneous= and unconditional= describe a band, so keep se=True.")
        if self.newdata is not None and self.n is not None:
            raise GAMError("n= sizes the default grid, so it cannot go with newdata.")
        if self.at is not None and not isinstance(self.at, Mapping):
            raise GAMError(
                f"at={self.at!r} must be a dict from covariates to values, as in {{'x': 0.5}}."
            )
        self.at = {str(name): values for name, values in (self.at or {}).items()}
        self.newdata = None if self.newdata is None else as_table(self.newdata)

    def with_mean(self, se_with_mean: bool) -> Request:
        """Return the request whose bands include the error of the overall mean, if so asked."""
        require_flags(se_with_mean=se_with_mean)
        if not se_with_mean:
            return self
        if self.whole:
            raise GAMError("se_with_mean= needs type='link'. A prediction's band has it already.")
        if not self.se:
            raise GAMError("se_with_mean= describes a band, so keep se=True.")
        means = column_means(self.model, self.unconditional, "se_with_mean=True")
        return replace(self, column_means=means)

    def band(self, blocks: Iterable[Estimate]) -> Band:
        """Return the band around some estimates, pointwise or simultaneous."""
        rng = np.random.default_rng(resolve_seed(self.seed)) if self.simultaneous else None
        return band(blocks, float(self.level), rng)

    @property
    def whole(self) -> bool:
        """Whether the result is a prediction, and not a term alone."""
        return self.prediction or self.type == "response"

    @property
    def supplied(self) -> list[str]:
        """The covariates in `newdata`; ``log(x)`` counts only if x is not there."""
        columns = [] if self.newdata is None else [str(name) for name in self.newdata.columns]
        inputs = [name for name in self.covariates.ranges.typical if name in columns]
        computed = [
            variable.label
            for variable in map(
                self.model.spec.variables.__getitem__, self.model.spec.roles.columns
            )
            if variable.label in columns
            and variable.kind != "matrix"
            and not set(variable.inputs) <= set(inputs)
        ]
        return [*inputs, *computed]

    def axes(self, terms: Sequence[Term], *also_given: str) -> list[Axis]:
        """Return a term's axes, before `at` holds any."""
        # In a prediction, a column that several variables read has to move in them all.
        shared = self.covariates.shared_columns if self.whole else []
        given = [*self.at, *self.supplied, *also_given, *shared]
        return term_axes(self.covariates, terms, self.raw, given, self.whole)


@dataclass(frozen=True, eq=False)
class Effect:
    """The sum of some terms along some axes, or its derivative, or its change between two levels.

    Attributes
    ----------
    wrt, order
        The covariate and the order of a derivative.
    pair : Axis or None
        The factor of a difference, at its two levels.
    settings : dict
        The two values of each column that puts the factor at those levels.
    shown : list of Outcome
        If given, the only ones of the `outcomes` to evaluate.
    """

    request: Request
    terms: Sequence[Term]
    axes: Sequence[Axis]
    wrt: str = ""
    order: int = 0
    pair: Axis | None = None
    settings: Mapping[str, Column] = field(default_factory=dict)
    shown: Sequence[Outcome] = ()

    @property
    def outcomes(self) -> Sequence[Outcome]:
        """The linear predictors, parameters or probabilities that the terms affect."""
        request, own = self.request, {*self.terms[0].predictors} if self.terms else None
        every = self.shown or outcomes(request.model.family, request.type)
        found = [each for each in every if own is None or own.intersection(each.predictors)]
        if self.shown or own is None or request.type == "response":
            return found
        is_alike = not request.whole and len({term.predictors for term in self.terms}) == 1
        return [LinearPredictor("", min(own))] if is_alike or len(found) == 1 else found

    @property
    def compared(self) -> list[str]:
        """The covariates that a difference sets."""
        return [self.pair.name, *self.settings] if self.pair else []

    @property
    def is_centred(self) -> bool:
        """Whether zero means "no effect"."""
        return bool(not self.request.whole or self.order or self.pair)

    def held(self) -> Effect:
        """Hold covariates at the user's `at`, refusing a name that can do nothing."""
        request, own = self.request, [axis.name for axis in self.axes]
        for name in request.at:
            found = name if name in own else request.covariates.named(name).name
            if found in self.compared:
                raise GAMError(f"at= cannot hold {name}, whose levels are being compared.")
            if found not in own and not request.whole:
                raise GAMError(
                    f"at= names {name}, on which {shared_label(self.terms)} does not depend. "
                    "Other covariates matter only with type='response'."
                )
        return replace(self, axes=holding(request.covariates, self.axes, request.at))


def term_effect(request: Request, term: object) -> Effect:
    """Return a term, or every level of a by-smooth."""
    terms = one_term(request.model.terms, term)
    return Effect(request, terms, request.axes(terms)).held()


def prediction_effect(request: Request, x: str, y: str | None, parameter: Any = None) -> Effect:
    """Return the prediction along one or two covariates, or only that of one `parameter`."""
    named = {each.name: each for each in outcomes(request.model.family, request.type)}
    if parameter is not None:
        if "" in named:
            raise GAMError(
                f"With type={request.type!r} the model predicts one thing: leave out parameter=."
            )
        require_choice("parameter", spell(parameter), tuple(named))
    shown = [] if parameter is None else [named[spell(parameter)]]
    axes = [request.covariates.named(str(name)) for name in ([x] if y is None else [x, y])]
    if len({axis.name for axis in axes}) < len(axes):
        raise GAMError(f"x and y are both {axes[0].name}. Name two different covariates.")
    return Effect(replace(request, prediction=True), (), axes, shown=shown).held()


def derivative_effect(request: Request, term: object, wrt: object, order: int) -> Effect:
    """Return a term's derivative; `wrt` may be None if it has one continuous covariate."""
    terms = one_term(request.model.terms, term)
    axes = request.axes(terms, wrt) if isinstance(wrt, str) else request.axes(terms)
    if not isinstance(order, numbers.Real) or order not in (1, 2):
        raise GAMError(f"order={order!r} must be 1 or 2.")
    label, names = shared_label(terms), [a.name for a in axes if a.role == "continuous"]
    if not names:
        raise GAMError(
            f"{label} has no continuous covariate, so it has no derivative. To compare two "
            "levels, use difference()."
        )
    if wrt is None and len(names) == 1:
        wrt = names[0]
    if not isinstance(wrt, str) or wrt not in names:
        raise GAMError(
            f"The derivative of {label} needs wrt= to be one of "
            f"{', '.join(map(repr, names))}, not {wrt!r}.{suggest(wrt, names) if wrt else ''}"
        )
    return Effect(request, terms, axes, wrt, int(order)).held()


def difference_effect(
    request: Request, term: object, a: object, b: object, main_effect: bool
) -> Effect:
    """Return a term at level `a` of its factor, less the term at level `b`."""
    require_flags(main_effect=main_effect)
    if request.whole and not main_effect:
        raise GAMError(
            "main_effect=False needs type='link': a difference of means involves every term."
        )
    model, others = request.model, []
    terms = every_level(model.terms, term)
    factor = _compared_factor(request.covariates, terms[0])
    pair = factor.take(np.array([factor.find(a), factor.find(b)]))
    settings = {pair.name: pair.values}
    if main_effect:
        swept = inputs_of(model.spec, set(terms[0].variables) - {factor.name})
        rows = model.rows.frame if model.rows else None
        settings = columns_at_levels(request.covariates, pair, rows, swept)
        others = [
            other
            for other in reading(model.terms, model.spec, settings)
            if other not in terms and set(other.predictors) & set(terms[0].predictors)
        ]
        read = inputs_of(model.spec, set(variables_of(others)) - {factor.name})
        offsets = {
            *inputs_of(model.spec, model.spec.roles.offsets),
            model.spec.arguments.get("offset"),
        }
        if settings.keys() & offsets or read - settings.keys():
            # The gap depends on further covariates, so all are set as for a prediction.
            request, others = replace(request, prediction=True), []
    axes = [axis for axis in request.axes(terms, factor.name) if axis.name != factor.name]
    return Effect(request, [*terms, *others], axes, pair=pair, settings=settings).held()


def _compared_factor(covariates: Covariates, term: Term) -> Axis:
    """Return a smooth's by-factor, or else the first factor of the term."""
    for label in term.variables[:: -1 if term.smooth and term.smooth.by else 1]:
        if covariates.spec.variables[label].kind in ("factor", "logical"):
            return covariates.axes_of(label, False)[0]
    raise GAMError(
        f"{term.label} has no factor, so it has no levels to compare. A difference needs a "
        "term such as s(x, by=g) or s(x, g, bs='fs')."
    )
