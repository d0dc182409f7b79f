"""The tables behind a figure: one panel for each set of curves, or for each slice of a surface."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gamformula.effects.covariates import Axis, Covariates
from gamformula.effects.display import Display
from gamformula.effects.effect import Effect, Request
from gamformula.effects.evaluate import evaluate
from gamformula.effects.geography import Geography, find_geography
from gamformula.effects.grid import Grid, spaced
from gamformula.effects.marks import (
    combination,
    curve_marks,
    far_from,
    far_on_sphere,
    surface_marks,
)
from gamformula.effects.matrix_terms import at_elements, reads_matrix
from gamformula.effects.ranges import numbers_of
from gamformula.effects.selection import by_call, shared_label, without_other_groups
from gamformula.errors import GAMError, require_choice, warn
from gamformula.families.links import Identity
from gamformula.frame import Factor, Frame
from gamformula.frame.reading import Input
from gamformula.inference.new_rows import inputs_of, variables_of
from gamformula.inference.outcomes import Outcome, has_categories, predictor_name

MAX_SLICES = 12
MAX_BANDS, MAX_NAMED = 8, 32  # the most curves in a panel that have bands, and that have names
_POINTS = (200, 80)  # along a curve, and along each side of a contour plot
_CROWD_POINTS = (60,)  # along each of hundreds of curves
_SURFACE_POINTS = (30,)
_BOUNDED_POINTS = (160,)  # enough to resolve a narrow inlet


@dataclass(frozen=True, eq=False)
class Panel:
    """All that one pair of axes shows.

    Attributes
    ----------
    axes : list of Axis
        One for curves or levels, two for a surface, and none for random effects.
    table : DataFrame
        ``fit``, and ``lower`` and ``upper`` if there is a band. The first axis varies fastest.
    label, title, legend_title : str
        What the estimates are, the heading, and what tells the `series` apart.
    marks : DataFrame or None
        Some of the training rows, from `curve_marks` or `surface_marks`.
    centred : bool
        Whether zero means "no effect".
    scale : str
        Panels with the same non-empty name here share their heights or colours.
    inputs : dict
        The data's columns, for the units of dates and durations.
    geography : Geography or None
        What makes the panel a map. Within a boundary, the table also has ``inside``.
    key : (str, str) or None
        What a legend calls the estimate and its band, if it should name them.
    held, left_out : list of str
        In a prediction, the values of the other covariates, and the terms that count as zero.
    abreast : int
        How many panels belong side by side, if this is one of such a set.
    """

    axes: Sequence[Axis]
    table: pd.DataFrame
    label: str
    title: str
    series: Sequence[str] = ("",)
    legend_title: str = ""
    marks: pd.DataFrame | None = None
    rug: bool = True
    centred: bool = True
    scale: str = ""
    inputs: Mapping[str, Input] = field(default_factory=dict)
    geography: Geography | None = None
    key: tuple[str, str] | None = None
    held: Sequence[str] = ()
    left_out: Sequence[str] = ()
    abreast: int = 0

    @property
    def is_coloured(self) -> bool:
        """Whether the values are shown as colours, and not as heights."""
        return len(self.axes) == 2 or self.geography is not None


@dataclass(frozen=True)
class Captions:
    """The words of a plot."""

    value: str  # what the estimates are; if empty, the effect says
    heading: str = ""
    silent: str | None = None  # an axis whose one value the heading already tells
    notes: Mapping[str, str] = field(default_factory=dict)  # added to a level's name in a legend

    def title(self, heading: str, held: Sequence[Axis]) -> str:
        """Return a heading over the values at which a panel holds other covariates."""
        values = ", ".join(f"{a.name} = {a.levels[0]}" for a in held if a.name != self.silent)
        return "\n".join(filter(None, [heading, values]))


def prediction_panels(effect: Effect, display: Display, kind: str) -> list[Panel]:
    """Return the panels of a prediction; a surface in perspective takes a coarser grid."""
    require_choice("kind", kind, ("contour", "surface"))
    if kind == "surface" and n_continuous(effect.axes) < 2:
        raise GAMError("kind='surface' needs two continuous covariates.")
    display = replace(display, perspective=kind == "surface", key=True)
    return effect_panels(effect, display, _SURFACE_POINTS if kind == "surface" else _POINTS)


def effect_panels(effect: Effect, display: Display, points: Sequence[int] = _POINTS) -> list[Panel]:
    """Return the panels of a figure that shows one effect."""
    return checked(panels_of(effect, display, points=points), display)


def checked(panels: list[Panel], display: Display) -> list[Panel]:
    """Refuse an option that none of a figure's panels has used."""
    if display.uncertainty and not any(panel.is_coloured for panel in panels):
        raise GAMError(
            f"uncertainty={display.uncertainty!r} is for surfaces and maps, and this plot has "
            "none. Curves have their bands by default."
        )
    return panels


def conditions(effect: Effect) -> dict[str, Any]:
    """Return a `Panel`'s account of what a prediction assumes about all that it does not draw."""
    request, model = effect.request, effect.request.model
    if not request.whole:
        return {}
    given = [*(axis.name for axis in effect.axes), *effect.settings]
    used = {*effect.terms, *without_other_groups(model.terms, model.spec, given)}
    predictors = {k for outcome in effect.outcomes for k in outcome.predictors}
    terms = [term for term in model.terms if predictors.intersection(term.predictors)]
    labels = [*variables_of(term for term in terms if term in used), *model.spec.roles.offsets]
    names = inputs_of(model.spec, (label for label in labels if label not in given))
    names += filter(None, [model.spec.arguments.get("offset")])
    held = [
        _typical(request.covariates, name) for name in dict.fromkeys(names) if name not in given
    ]
    left_out = [shared_label(group) for group in by_call([t for t in terms if t not in used])]
    return {"held": held, "left_out": left_out}


def _typical(covariates: Covariates, name: str) -> str:
    column = covariates.ranges.typical[name]
    if numbers_of(column).ndim == 2:
        return f"{name} = its medians"
    if isinstance(column, Factor):
        return f"{name} = {column.levels[column.codes[0]]}"
    return f"{name} = {covariates.held_at(name, column).levels[0]}"


def panels_of(
    effect: Effect, display: Display, words: Captions | None = None, points: Sequence[int] = _POINTS
) -> list[Panel]:
    """Evaluate an effect along its axes: as a panel of curves or levels, or a surface by slices."""
    request, outcomes = effect.request, effect.outcomes
    if len(outcomes) > 1 and not _share_a_panel(effect):
        each = (replace(effect, shown=[outcome]) for outcome in outcomes)
        return [panel for one in each for panel in panels_of(one, display, words, points)]
    words = words or Captions("")
    words = replace(words, value=words.value or _caption(effect))
    if not effect.axes:
        raise GAMError(
            f"The difference in {effect.terms[0].label} is one number, which difference() returns."
        )
    axes, terms = effect.axes, request.model.terms if request.whole else effect.terms
    if geography := find_geography(terms, request.model.spec, axes):
        mapped = {axis.name for axis in geography.axes}
        axes = [*geography.axes, *(axis for axis in axes if axis.name not in mapped)]
        points = _BOUNDED_POINTS if geography.kind == "bounded" and points is _POINTS else points
    shown = len(geography.axes) if geography else 2
    if geography or n_continuous(axes) > 1:
        axes = [*axes[:shown], *_sliced(request.covariates, axes[shown:], words.value)]
    elif math.prod(len(axis.values) for axis in axes[1:]) > 200:
        points = _CROWD_POINTS
    axes = spaced(axes, request.n, points)
    frame = request.model.rows.frame if request.model.rows else None
    if frame and any(reads_matrix(request.model.spec, term) for term in effect.terms):
        display = replace(display, residuals=False)  # a row's residual belongs to no one element
    frame = frame and at_elements(frame, axes)
    if frame and effect.pair:
        frame = frame.take(np.flatnonzero(combination(frame, [effect.pair]) >= 0))
    if not geography and n_continuous(axes) < 2:
        return [_curves(replace(effect, axes=axes), frame, display, words)]
    if display.uncertainty and not request.se:
        raise GAMError(f"uncertainty={display.uncertainty!r} shows errors, so keep se=True.")
    request = request if display.uncertainty else _without_errors(request)
    slices = [
        replace(effect, request=request, axes=[*axes[:shown], *held])
        for held in combinations(axes[shown:])
    ]
    surfaces = [_surface(each, frame, display, words, geography) for each in slices]
    return [panel for surface in surfaces for panel in _with_uncertainty(surface, display)]


def _without_errors(request: Request) -> Request:
    return replace(request, se=False, simultaneous=False, unconditional=False, column_means=None)


def _key(request: Request, band: str) -> tuple[str, str]:
    kind = "simultaneous" if request.simultaneous else "confidence"
    return "Prediction", f"{100 * request.level:.6g}% {kind} {band}"


def _share_a_panel(effect: Effect) -> bool:
    """Tell whether the outcomes are probabilities, with a single curve for each."""
    is_probability = has_categories(effect.request.model.family) and effect.request.type != "link"
    return is_probability and all(len(axis.values) == 1 for axis in effect.axes[1:])


def _curves(effect: Effect, frame: Frame | None, display: Display, words: Captions) -> Panel:
    request, (along, *others) = effect.request, effect.axes
    if math.prod(len(axis.values) for axis in others) > MAX_BANDS:
        request = _without_errors(request)
    table = evaluate(replace(effect, request=request), Grid.crossing(effect.axes))
    varying = [axis for axis in others if len(axis.values) > 1]
    names = [", ".join(axis.levels[0] for axis in held) for held in combinations(varying)]
    legend_title = ", ".join(axis.name for axis in varying)
    shown = display.rug, display.residuals, display.rescaled
    marks = curve_marks(effect, frame, *shown) if frame else None
    if len(effect.outcomes) > 1:
        names, legend_title = (
            [each.name for each in effect.outcomes],
            request.model.formula.response,
        )
        marks = None if marks is None else marks.drop(columns="series", errors="ignore")
    return Panel(
        [along],
        display.rescaled_table(table[["fit", "lower", "upper"] if request.se else ["fit"]]),
        words.value,
        words.title(words.heading, [axis for axis in others if len(axis.values) == 1]),
        series=[name + words.notes.get(name, "") for name in names],
        legend_title=legend_title,
        marks=marks,
        rug=display.rug,
        centred=effect.is_centred and not display.rescales,
        inputs=request.model.spec.inputs,
        key=_key(request, "band" if along.role == "continuous" else "interval")
        if display.key
        else None,
        **conditions(effect),
    )


def _surface(
    effect: Effect,
    frame: Frame | None,
    display: Display,
    words: Captions,
    geography: Geography | None,
) -> Panel:
    columns = {None: [], "se": ["se"], "limits": ["lower", "upper"]}[display.uncertainty]
    table = display.rescaled_table(evaluate(effect, Grid.crossing(effect.axes))[["fit", *columns]])
    centred = effect.is_centred
    kind, shown = (geography.kind, len(geography.axes)) if geography else ("", 2)
    frame = None if kind == "regions" else frame
    if frame and display.too_far:
        far = far_on_sphere if kind == "world" else far_from
        table = table.copy()
        table.loc[far(frame, effect.axes, display.too_far)] = np.nan
    if geography and kind == "bounded":
        table = table.assign(inside=geography.covers(effect.axes))
    return Panel(
        effect.axes[:shown],
        table,
        "" if centred else words.value,
        words.title(words.heading or (words.value if centred else ""), effect.axes[shown:]),
        marks=surface_marks(effect, frame) if frame and display.rug else None,
        centred=centred and not display.rescales,
        scale=f"slices {effect.outcomes[0].name}",
        inputs=effect.request.model.spec.inputs,
        geography=geography,
        key=_key(effect.request, "limit" + "s" * display.perspective),
        **conditions(effect),
    )


def _with_uncertainty(surface: Panel, display: Display) -> list[Panel]:
    """Put a surface beside its standard errors, or between its limits."""

    def showing(column: str, **changes: Any) -> Panel:
        table = surface.table.filter(["inside"]).assign(fit=surface.table[column])
        return replace(surface, table=table, abreast=2 + (display.uncertainty != "se"), **changes)

    if display.uncertainty == "se":
        scale = f"errors of {surface.scale}"
        return [showing("fit"), showing("se", label="Standard error", centred=False, scale=scale)]
    if display.uncertainty is None or display.perspective:  # there the limits are wire meshes
        return [surface]
    assert surface.key
    names = {
        "lower": f"Lower {surface.key[1]}",
        "fit": "Estimate",
        "upper": f"Upper {surface.key[1]}",
    }
    return [showing(k, title=f"{surface.title}\n{name}".strip()) for k, name in names.items()]


def n_continuous(axes: Sequence[Axis]) -> int:
    """Count the continuous axes."""
    return sum(axis.role == "continuous" for axis in axes)


def _sliced(covariates: Covariates, axes: Sequence[Axis], name: str) -> list[Axis]:
    """Hold the axes beyond a surface's: one continuous axis at its quartiles, more at medians."""
    axes = list(axes)
    for position, axis in enumerate(axes):
        if axis.role == "continuous":
            quartiles = covariates.held_at(axis.name, np.unique(numbers_of(axis.values)[1:4]))
            axes[position] = covariates.typical(axis) if position else quartiles
        elif axis.role == "levels" and len(axis.values) > MAX_SLICES:
            warn(
                f"The plot of {name} shows the first {MAX_SLICES} of the {len(axis.values)} levels "
                f"of {axis.name}. Choose others with at=."
            )
            axes[position] = axis.take(np.arange(MAX_SLICES))
    return axes


def combinations(axes: Sequence[Axis]) -> list[Sequence[Axis]]:
    """List the axes at each combination of their values, the first varying fastest."""
    singles = [[axis.take(np.array([i])) for i in range(len(axis.values))] for axis in axes]
    return [each[::-1] for each in itertools.product(*singles[::-1])]


def _name_of(effect: Effect, outcome: Outcome) -> str:
    response = effect.request.model.formula.response
    if has_categories(effect.request.model.family):
        return f"P({response} = {outcome.name})"
    return outcome.name or response


def _caption(effect: Effect) -> str:
    """Name a prediction, a derivative or a difference."""
    model, power = effect.request.model, "²" * (effect.order - 1)
    outcome, *others = effect.outcomes
    if effect.request.type == "response":
        subject = "Probability" if others else _name_of(effect, outcome)
    elif effect.terms:
        subject = shared_label(by_call(effect.terms)[0])
        subject += f" in {outcome.name}" if outcome.name else ""
    elif outcome.name:
        subject = predictor_name(model.family, outcome.predictors)
    else:
        is_mean = not has_categories(model.family) and model.family.link == Identity()
        subject = model.formula.response if is_mean else "Linear predictor"
    if effect.pair:
        return f"{subject}, {' − '.join(effect.pair.levels)}"
    return f"d{power} {subject} / d {effect.wrt}{power}" if effect.order else subject
