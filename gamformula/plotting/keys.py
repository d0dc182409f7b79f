"""What tells a reader which curve is which: colours, dashes, legends and the note at the foot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gamformula.effects.panels import MAX_NAMED, Panel
from gamformula.plotting.canvas import ACCENT, LITERAL, PALETTE, colours, growing_layout, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
_MARKERS = "os^x"
_IN_A_COLUMN = 16


def styles(count: int, of_points: bool = False) -> list[dict[str, Any]]:
    """Return a look for each of several groups: colours, and then dashes or shapes as well."""
    key, kinds = ("marker", _MARKERS) if of_points else ("linestyle", _DASHES)
    if count > MAX_NAMED:
        return [{"color": ACCENT, key: kinds[0]}] * count
    own = colours(min(count, len(PALETTE)))
    return [{"color": own[i % len(own)], key: kinds[i // len(own)]} for i in range(count)]


def legend(
    ax: Axes, handles: Sequence[Any], names: Sequence[str], title: str = "", is_full: bool = False
) -> None:
    """Add a legend of literal text: within the axes if it is small, and else beside them.

    If a panel `is_full`, even a small one goes beside it, provided that the figure can grow.
    """
    from gamformula.plotting.lettering import wrap

    names, layout = shortened(names, 60), growing_layout(ax.figure)
    box = _legend(ax, handles, names, title, ncols=-(-len(names) // 4))
    if _share_of(ax, box) < 0.62 and not (is_full and layout):
        return
    if layout is None:
        _squeeze(ax, handles, names, title)
        return
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    box = _legend(ax, handles, names, title, ncols=-(-len(names) // _IN_A_COLUMN), **place)
    figure: Any = ax.figure
    wrap(box.get_title(), 3 * figure.dpi)
    width, height = box.get_window_extent().size / figure.dpi
    cell: Any = ax.get_subplotspec()
    column, nrows = cell.colspan.start, cell.get_gridspec().nrows
    wider = max(width - layout.beside.get(column, 0), 0)
    layout.beside[column] = layout.beside.get(column, 0) + wider
    tall = max(figure.get_figheight(), nrows * (height + 0.9))
    figure.set_size_inches(figure.get_figwidth() + wider, tall)


def literal_legend(
    ax: Axes, handles: Sequence[Any], names: Sequence[str], title: str, size: Any, **options: Any
) -> Legend:
    """Add one of matplotlib's legends, in a font of this size, whatever the names hold."""
    # The names go in afterwards, because matplotlib drops one that starts with an underscore.
    options |= {"title": "-" if title else None, "fontsize": size, "title_fontsize": size}
    box = ax.legend(handles, ["-"] * len(names), **options)
    for text, name in zip([box.get_title(), *box.get_texts()], [title, *names], strict=True):
        text.set(text=name, **LITERAL)
    return box


def add_notes(figure: Figure, axes: Sequence[Axes], panels: Sequence[Panel], is_own: bool) -> None:
    """Say where the other covariates are: at the foot, or in the titles of the user's axes."""
    if not is_own:
        for ax, panel in zip(axes, panels, strict=True):
            if note := _note([panel]):
                ax.set_title(f"{panel.title}\n{note}".strip(), fontsize="small", **LITERAL)
    elif note := _note(panels):
        from gamformula.plotting.lettering import length

        text = figure.supxlabel(note, fontsize="small", color="0.3", **LITERAL)
        if growing_layout(figure):
            lines = sum(1 + length(text, line) // figure.bbox.width for line in note.split("\n"))
            figure.set_figheight(figure.get_figheight() + 0.15 * lines)


def _note(panels: Sequence[Panel]) -> str:
    held = ", ".join(dict.fromkeys(each for panel in panels for each in panel.held))
    zero = ", ".join(dict.fromkeys(each for panel in panels for each in panel.left_out))
    start = "Held at" if len({tuple(panel.held) for panel in panels}) == 1 else "Unless drawn,"
    lines = [f"{start} {held}" if held else "", f"Set to zero: {zero}" if zero else ""]
    return "\n".join(filter(None, lines))


def _legend(
    ax: Axes, handles: Sequence[Any], names: Sequence[str], title: str, **options: Any
) -> Legend:
    return literal_legend(
        ax,
        handles,
        names,
        title,
        options.pop("size", "small"),
        alignment="left",
        edgecolor="none",
        framealpha=0.7,
        handlelength=1.3 if len(names) <= len(PALETTE) else 2.4,
        columnspacing=1.0,
        labelspacing=0.3,
        **options,
    )


def _share_of(ax: Axes, box: Legend) -> float:
    """Return the larger of a legend's width and height, as shares of those of its axes."""
    extent = box.get_window_extent()
    return max(extent.width / ax.bbox.width, extent.height / ax.bbox.height)


def _squeeze(ax: Axes, handles: Sequence[Any], names: Sequence[str], title: str) -> None:
    """Fit a legend within axes that cannot grow, in the best columns and a smaller font."""

    def share(ncols: int, size: float) -> float:
        box = _legend(ax, handles, names, title, ncols=ncols, size=size, loc="upper right")
        return _share_of(ax, box)

    size = 8.0
    ncols = min(range(1, min(len(names), 4) + 1), key=lambda count: share(count, size))
    size *= min(1.0, 0.85 / share(ncols, size))
    _legend(ax, handles, names, title, ncols=ncols, size=size).set_in_layout(False)
