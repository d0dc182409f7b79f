"""Lay the estimates on a grid out as panels, with the data that belong in each."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from gamformula._core.arrays import Array
from gamformula.effects.covariates import Axis, Covariates
from gamformula.effects.evaluate import Band
from gamformula.effects.outline import numbers_of
from gamformula.effects.sample import Sample, far_from, thinned
from gamformula.errors import warn
from gamformula.frame import Frame
from gamformula.report.figures.canvas import finite_range
from gamformula.report.figures.curves import CurvePanel, LevelPanel, QuantilePanel
from gamformula.report.figures.marks import Marks
from gamformula.report.figures.ruler import Ruler
from gamformula.report.figures.surfaces import ContourPanel

Panel: TypeAlias = CurvePanel | LevelPanel | ContourPanel | QuantilePanel
MAX_SLICES = 12


@dataclass(frozen=True)
class Captions:
    """The words of a plot."""

    value: str  # what the estimates are
    heading: str = ""
    silent: str | None = None  # an axis whose one value the heading already tells
    notes: Mapping[str, str] = field(default_factory=dict)  # added to a level's name in a legend

    def title(self, heading: str, held: Sequence[Axis]) -> str:
        """Return a heading over the values at which a panel holds other covariates."""
        values = ", ".join(f"{a.name} = {a.levels[0]}" for a in held if a.name != self.silent)
        return "\n".join(filter(None, [heading, values]))


@dataclass(frozen=True, eq=False)
class PanelMaker:
    """Makes the panels of one grid, whose continuous axes come first."""

    covariates: Covariates
    sample: Sample | None
    rug: bool
    too_far: float
    centred: bool  # whether zero means "no effect"
    partial_residuals: Callable[[Frame], Array] | None = None

    def panels(self, axes: Sequence[Axis], band: Band, se: bool, words: Captions) -> list[Panel]:
        """Return a panel of curves or levels, or a contour plot for each slice."""
        if n_continuous(axes) == 2:
            x, y, *others = axes
            slices = band.fit.reshape(-1, len(y.values), len(x.values))
            pairs = zip(slices, _combinations(others), strict=True)
            return [self._contour(x, y, held, heights, words) for heights, held in pairs]
        along, *others = axes
        fit, _, lower, upper = (values.reshape(-1, len(along.values)) for values in band)
        varying = [axis for axis in others if len(axis.values) > 1]
        names = [", ".join(axis.levels[0] for axis in held) for held in _combinations(varying)]
        shared: dict[str, Any] = {
            "fit": fit,
            "limits": (lower, upper) if se else None,
            "names": tuple(name + words.notes.get(name, "") for name in names),
            "legend_title": ", ".join(axis.name for axis in varying),
            "ylabel": words.value,
            "title": words.title(words.heading, [a for a in others if len(a.values) == 1]),
            "zero_line": self.centred,
            "marks": self._series_marks(along, others),
        }
        if along.role == "continuous":
            return [CurvePanel(ruler=self._ruler(along), rug=self.rug, **shared)]
        return [LevelPanel(factor=along.name, levels=along.levels, **shared)]

    def _contour(
        self, x: Axis, y: Axis, held: Sequence[Axis], heights: Array, words: Captions
    ) -> ContourPanel:
        across, up, marks = self._ruler(x), self._ruler(y), None
        if self.sample is not None:
            groups = self.sample.combination(held)
            xs, ys, here = self.sample.along(x), self.sample.along(y), groups >= 0
            if self.too_far:
                far = far_from(xs[here], ys[here], across.values, up.values, self.too_far)
                heights = np.where(far, np.nan, heights)
            if self.rug:
                rows = thinned(groups)
                weights = self.sample.robust_weights(self.sample.frame.take(rows))
                marks = Marks(xs[rows], ys[rows], None, weights)
        return ContourPanel(
            x=across,
            y=up,
            heights=heights,
            extent=finite_range(heights),
            centred=self.centred,
            title=words.title(words.heading or (words.value if self.centred else ""), held),
            zlabel="" if self.centred else words.value,
            marks=marks,
        )

    def _series_marks(self, along: Axis, others: Sequence[Axis]) -> Marks | None:
        held = [axis for axis in (along, *others) if axis.role == "held"]
        # A row's residual is about its own covariates, so it has no place where one is held.
        residuals = None if held else self.partial_residuals
        if self.sample is None or not (residuals or (self.rug and along.role == "continuous")):
            return None
        series = self.sample.combination(others)
        if along.role == "continuous":
            x = self.sample.along(along)
        else:
            x = self.sample.combination([along]).astype(float)
            series[x < 0] = -1
        rows = thinned(series)
        frame, apart = self.sample.frame.take(rows), all(len(axis.values) == 1 for axis in held)
        y = residuals(frame) if residuals else None
        return Marks(x[rows], y, series[rows] if apart else None, self.sample.robust_weights(frame))

    def _ruler(self, axis: Axis) -> Ruler:
        held, values = self.covariates.spec.inputs.get(axis.name), numbers_of(axis.values)
        return (
            Ruler(axis.name, values, held.kind, held.timezone) if held else Ruler(axis.name, values)
        )


def n_continuous(axes: Sequence[Axis]) -> int:
    """Count the continuous axes."""
    return sum(axis.role == "continuous" for axis in axes)


def sliced(covariates: Covariates, axes: Sequence[Axis], name: str) -> list[Axis]:
    """Leave two continuous axes: hold a third at its quartiles, and any more at their medians."""
    axes, count = list(axes), n_continuous(axes)
    for position in range(2, count):
        quartiles = np.unique(numbers_of(axes[position].values)[1:4])
        third = covariates.held_at(axes[position].name, quartiles)
        axes[position] = third if position == 2 else covariates.typical(axes[position])
    for position, axis in enumerate(axes):
        if count > 1 and axis.role == "levels" and len(axis.values) > MAX_SLICES:
            warn(
                f"The plot of {name} shows the first {MAX_SLICES} of the {len(axis.values)} levels "
                f"of {axis.name}. Choose others with at=."
            )
            axes[position] = axis.take(np.arange(MAX_SLICES))
    return axes


def with_common_heights(panels: Sequence[Panel]) -> list[Panel]:
    """Give the panels of curves one vertical scale."""
    ylim = finite_range(np.ravel([p.extent for p in panels if isinstance(p, CurvePanel)]))
    return [replace(p, ylim=ylim) if isinstance(p, CurvePanel) else p for p in panels]


def with_common_colours(panels: Sequence[Panel]) -> list[Panel]:
    """Give the contour plots one colour scale."""
    extent = finite_range(np.ravel([p.extent for p in panels if isinstance(p, ContourPanel)]))
    return [replace(p, extent=extent) if isinstance(p, ContourPanel) else p for p in panels]


def _combinations(axes: Sequence[Axis]) -> list[Sequence[Axis]]:
    """List the axes at each combination of their values, the first varying fastest."""
    singles = [[axis.take(np.array([i])) for i in range(len(axis.values))] for axis in axes]
    return [each[::-1] for each in itertools.product(*singles[::-1])]
