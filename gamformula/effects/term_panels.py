"""Which panels the terms of a model get, and what they say."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamformula.design.terms import Term
from gamformula.effects.covariates import Axis
from gamformula.effects.display import Display
from gamformula.effects.effect import Effect, Request
from gamformula.effects.geography import find_geography
from gamformula.effects.grid import holding, in_order
from gamformula.effects.matrix_terms import reads_matrix
from gamformula.effects.panels import MAX_NAMED, Captions, Panel, checked, n_continuous, panels_of
from gamformula.effects.selection import by_call, named_terms, shared_label, split_label
from gamformula.errors import GAMError, require_flags
from gamformula.inference.bands import Estimate
from gamformula.inference.fitted import FittedModel
from gamformula.inference.outcomes import predictor_name, predictor_names

_LONGEST_LABEL = 45


def term_panels(
    request: Request,
    display: Display,
    terms: Any,
    parametric: bool,
    overlay: bool | None,
    share_y: bool,
    ax: Any,
) -> list[Panel]:
    """Return the panels that `GAM.plot` describes, with those of the smooths first."""
    require_flags(
        parametric=parametric, overlay=False if overlay is None else overlay, share_y=share_y
    )
    if display.rescales and request.whole:
        raise GAMError("shift= and trans= act on the link scale, so they need type='link'.")
    if display.residuals and request.whole:
        raise GAMError("Partial residuals are on the link scale, so they need type='link'.")
    if display.residuals and predictor_names(request.model.family):
        raise GAMError(
            f"The {request.model.family.name} family has no working residuals, so residuals=True "
            "cannot be used. check() plots its residuals, and plot_centiles() its data."
        )
    if display.residuals and request.model.rows is None:
        raise GAMError(
            "residuals=True needs the training rows, which this model was saved without."
        )
    if overlay is None and np.asarray(ax, dtype=object).size > MAX_NAMED:
        overlay = False  # there is an Axes for each level
    groups = sorted(
        by_call(_chosen(request.model, terms, parametric)), key=lambda g: not g[0].smooth
    )
    panels = []
    for group, at in zip(groups, _held_by_term(request, groups), strict=True):
        if _is_random(group[0]):
            panels += [_rescaled(_random_effects(request.model, t), display) for t in group]
            continue
        if _is_parametric_matrix(request, group[0]):
            panels.append(_rescaled(_coefficients(request, group[0]), display))
            continue
        for effect in _effects(replace(request, at=at), group, overlay):
            for panel in panels_of(effect, display, _captions(effect, display)):
                shares = share_y and group[0].smooth and panel.axes[0].role == "continuous"
                scale = group[0].label if panel.is_coloured else "smooths" if shares else ""
                scale += " errors" * panel.scale.startswith("errors")
                # Different parameters are in different units.
                unit = panel.label if request.whole else group[0].predictors
                panels.append(replace(panel, scale=scale and f"{scale} {unit}"))
    return checked(panels, display)


def _rescaled(panel: Panel, display: Display) -> Panel:
    table, label = display.rescaled_table(panel.table), display.rescaled_name(panel.label)
    return replace(panel, table=table, label=label, centred=not display.rescales)


def _chosen(model: FittedModel, terms: Any, parametric: bool) -> list[Term]:
    linear = [term for term in model.terms if not term.smooth and not term.is_constant]
    if terms is None:
        chosen = [term for term in model.terms if term.smooth] or linear
    else:
        keys = terms if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
        chosen = [term for key in keys for term in named_terms(model.terms, key)]
    chosen = list(dict.fromkeys([*chosen, *linear] if parametric else chosen))
    if not chosen:
        raise GAMError(f"There is no term to plot in {model.formula.text!r} with terms={terms!r}.")
    return chosen


def _held_by_term(request: Request, groups: Sequence[Sequence[Term]]) -> list[dict[str, Any]]:
    """Give each term the part of `at` that applies to it."""
    held: list[dict[str, Any]] = []
    for group in groups:
        if _is_parametric_matrix(request, group[0]):
            held.append({})
            continue
        axes = in_order(request.axes(group))
        names = {axis.name for axis in axes}
        own = {k: v for k, v in request.at.items() if request.whole or k in names}
        is_map = find_geography(group, request.model.spec, [a for a in axes if a.name not in own])
        if not is_map and all(axis.name in own for axis in axes if axis.role == axes[0].role):
            own.pop(axes[0].name, None)
        held.append({} if _is_random(group[0]) else own)
    for name in request.at:
        if not any(name in own for own in held):
            request.covariates.named(name)
            raise GAMError(f"at= names {name}, which none of these panels can hold fixed.")
    return held


def _effects(request: Request, group: Sequence[Term], overlay: bool | None) -> Iterator[Effect]:
    """Yield a term, or each level of a by-smooth unless they share a panel."""
    axes, by = holding(request.covariates, request.axes(group), request.at), _by(request, group[0])
    factor = next((axis for axis in axes if axis.name == by), None)
    together = overlay and not find_geography(group, request.model.spec, axes)
    together = together and n_continuous(axes) < 2
    if overlay is None and factor and len(factor.levels) > MAX_NAMED:
        together = True  # surfaces are then the slices of one effect, which are cut short
    if not (factor and _level(request, group[0])) or together:
        yield Effect(request, group, axes)
        return
    terms = {_level(request, term): term for term in group}
    for position, level in enumerate(factor.levels):
        own = [*(axis for axis in axes if axis is not factor), factor.take(np.array([position]))]
        yield Effect(request, [terms[level]], in_order(own))


def _captions(effect: Effect, display: Display) -> Captions:
    request, model, terms = effect.request, effect.request.model, effect.terms
    name, notes = _label_with_edf(model, terms[0]), {}
    if len(terms) > 1:
        name = shared_label(terms)
        notes = {_level(request, term): f" (edf {_edf(model, term)})" for term in terms}
    # The label names a by-factor's level, and a numeric by-variable at 1 goes without saying.
    by = _by(request, terms[0])
    silent = by if _level(request, terms[0]) or not (request.whole or by in request.at) else None
    if request.whole:
        return Captions("", name, silent, notes)
    heading = predictor_name(model.family, terms[0].predictors)
    if len(terms) == 1 and _level(request, terms[0]) and len(name) > _LONGEST_LABEL:
        # mgcv's label runs the factor into its level, which long names make unreadable.
        name, silent = f"{split_label(terms[0])[0]},{_edf(model, terms[0])})", None
    name = display.rescaled_name(name)
    if heading and n_continuous(effect.axes) > 1:  # a surface has its name in the heading
        heading = f"{heading}\n{name}"
    return Captions(name if terms[0].smooth else f"Partial for {name}", heading, silent, notes)


def _random_effects(model: FittedModel, term: Term) -> Panel:
    effects = model.predictor.only([term.label]).unconstrained(model.predictor.coef)
    title = f"{predictor_name(model.family, term.predictors)}\n{_label_with_edf(model, term)}"
    return Panel([], pd.DataFrame({"fit": effects}), "Effects", title.lstrip())


def _is_parametric_matrix(request: Request, term: Term) -> bool:
    return not (term.smooth or request.whole) and reads_matrix(request.model.spec, term)


def _coefficients(request: Request, term: Term) -> Panel:
    """Show a parametric matrix by the coefficient of each column."""
    predictor = request.model.with_errors(request.unconditional)
    estimate = Estimate(predictor.coef[term.columns], predictor.root[term.columns])
    table = pd.DataFrame(request.band([estimate])._asdict())
    axis = Axis(term.label, "levels", np.arange(float(term.size)), term.names)
    shown = table[["fit", "lower", "upper"] if request.se else ["fit"]]
    title = predictor_name(request.model.family, term.predictors)
    return Panel([axis], shown, "Coefficient", title)


def _label_with_edf(model: FittedModel, term: Term) -> str:
    return f",{_edf(model, term)}".join(split_label(term)) if term.smooth else term.label


def _edf(model: FittedModel, term: Term) -> str:
    return f"{round(model.term_edf[term.label], 2) + 0.0:g}"


def _by(request: Request, term: Term) -> str | None:
    by = term.smooth.by if term.smooth else None
    return None if by is None else request.covariates.axes_of(by, False)[0].name


def _level(request: Request, term: Term) -> str:
    if term.smooth and term.smooth.by is not None and term.smooth.level is not None:
        return request.model.spec.variables[term.smooth.by].levels[term.smooth.level]
    return ""


def _is_random(term: Term) -> bool:
    return term.smooth is not None and term.smooth.basis.random_effect
