"""Make labels and ticks fit their axes. This module imports matplotlib, so it is loaded late."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator

# Where a line may break, from the best places to the worst.
_BREAKS = (r"(?<=, )", r"(?<= )|(?<=[,:])(?![ \d])", r"(?<=[_,/-])|(?<=[a-z])(?=[A-Z])", r"(?<=.)")
_PASSES, _SMALLEST = 4, 7  # the last in points, for the names of ticks
_GAP, _SHORTEST = 0.3, 9  # between the labels of ticks, and of a line, in units of the font size


class FittingLayout(ConstrainedLayoutEngine):
    """Constrained layout, in turn with fitting the text to the room that it leaves.

    It runs whenever the figure is drawn, so it follows a change of size or of labels.

    Attributes
    ----------
    can_grow : bool
        Whether the figure's size is ours to choose.
    beside : dict
        The inches by which each column of panels has been widened for a legend.
    """

    def __init__(self, can_grow: bool) -> None:
        super().__init__()
        self.can_grow = can_grow
        self.beside: dict[int, float] = {}

    def execute(self, fig: Figure) -> Any:
        _fit_figure(fig, may_drop=False)  # the axes may yet grow
        for _ in range(_PASSES):
            result = super().execute(fig)
            if not _fit_figure(fig):
                return result
        return super().execute(fig)


def fit_text(axes: Iterable[Axes], may_drop: bool = True) -> bool:
    """Wrap labels, and turn or drop ticks that touch. Tell whether anything changed."""
    changed = False
    for ax in axes:
        ax.apply_aspect()
        cell = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
        if ax.name == "3d":  # its labels lie along the edges of a box within the axes
            labels = [ax.xaxis.label, ax.yaxis.label, ax.zaxis.label]  # type: ignore[attr-defined]
            for each in labels:
                changed |= wrap(each, 0.42 * ax.bbox.width)
        else:
            changed |= wrap(ax.xaxis.label, cell.width) | wrap(ax.yaxis.label, cell.height)
            changed |= _part_ticks(ax, may_drop)
        changed |= wrap(ax.title, cell.width)
        for bar in ax.child_axes:
            changed |= wrap(bar.yaxis.label, cell.height)
    return changed


def wrap(text: Text, room: float) -> bool:
    """Break a text into lines of at most `room` pixels. Tell whether that changed it."""
    before = text.get_text()
    if not before or (text.get_parse_math() and "$" in before):  # the user's own mathematics
        return False
    # Shorter lines would be so many that they left the axes less room still.
    room = max(room, _SHORTEST * _pixels(text))
    whole, wrapped = getattr(text, "_unwrapped", ("", ""))
    whole = whole if before == wrapped else before
    lines = [_lines(line, lambda part: length(text, part) <= room) for line in whole.split("\n")]
    after = "\n".join(line.rstrip() for each in lines for line in each)
    text._unwrapped = whole, after  # type: ignore[attr-defined]
    text.set_text(after)
    return after != before


def length(text: Text, words: str) -> float:
    """Return how many pixels long some words would be, in the font of a text."""
    probe = Text(text=words, fontproperties=text.get_fontproperties(), parse_math=False)
    probe.set_usetex(False)
    probe.set_figure(text.figure)
    return probe.get_window_extent().width


def _pixels(text: Any) -> float:
    return text.get_size() * text.figure.dpi / 72


def _lines(line: str, fits: Callable[[str], bool], breaks: Sequence[str] = _BREAKS) -> list[str]:
    if not breaks or fits(line.rstrip()):
        return [line]
    lines: list[str] = []
    for piece in filter(None, re.split(breaks[0], line)):
        for part in _lines(piece, fits, breaks[1:]):
            if lines and fits((lines[-1] + part).rstrip()):
                lines[-1] += part
            else:
                lines.append(part)
    return lines


def _fit_figure(figure: Figure, may_drop: bool = True) -> bool:
    notes = [wrap(text, 0.97 * figure.bbox.width) for text in figure.texts]
    return fit_text(figure.axes, may_drop) or any(notes)


def _part_ticks(ax: Axes, may_drop: bool) -> bool:
    """Keep the labels along the horizontal axis apart: fewer numbers, or slanted names."""
    locator, changed = ax.xaxis.get_major_locator(), False
    if isinstance(locator, MaxNLocator):
        for count in range(len(_shown(ax)) - 2, 1, -1):
            if not (may_drop and _collide(_shown(ax))):
                break
            locator.set_params(nbins=count)
            changed = True
        return changed
    labels = _shown(ax)
    if not _collide(labels):
        return False
    pixels = _pixels(labels[0])
    places = ax.transData.transform([(each.get_position()[0], 0) for each in labels])[:, 0]
    spacing = np.abs(np.diff(places)).min()
    longest = max(length(each, each.get_text()) for each in labels)
    # A slanted name runs off to the left, by more than the labels of the other axis if it is long.
    is_upright = spacing < 1.9 * pixels or longest > 14 * pixels
    turn = {"rotation": 90, "va": "center"} if is_upright else {"rotation": 45}
    before = labels[0].get_rotation()
    for each in labels:
        each.set(ha="right", rotation_mode="anchor", **turn)
    if may_drop and isinstance(locator, FixedLocator) and spacing < 1.05 * pixels:
        size = spacing / 1.1 * 72 / ax.figure.dpi
        step = int(np.ceil(_SMALLEST / size))
        ticks = [(each.get_position()[0], each.get_text()) for each in labels[::step]]
        ax.set_xticks(*zip(*ticks, strict=True))
        for each in ax.get_xticklabels():
            each.set_fontsize(min(size * step, float(each.get_fontsize())))
        return True
    return before != turn["rotation"]


def _shown(ax: Axes) -> list[Text]:
    low, high = sorted(ax.get_xlim())
    labels = ax.get_xticklabels() if ax.axison else []
    return [each for each in labels if each.get_text() and low <= each.get_position()[0] <= high]


def _collide(labels: Sequence[Text]) -> bool:
    if len(labels) < 2:
        return False
    pixels = _pixels(labels[0])
    if angle := labels[0].get_rotation():  # slanted lines of text are parallel
        places = [each.get_transform().transform(each.get_position())[0] for each in labels]
        return bool(np.abs(np.diff(places)).min() * abs(np.sin(np.radians(angle))) < 1.05 * pixels)
    boxes = [each.get_window_extent() for each in labels]
    return any(a.padded(_GAP * pixels).overlaps(b) for a, b in pairwise(boxes))
