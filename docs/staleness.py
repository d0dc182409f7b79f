"""Whether a stored output or figure still says what the code does, whatever the machine."""

import json
import re
from decimal import Decimal

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.patches import Rectangle

KEY = "Data"  # of the PNG file's note that holds the figure's description
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")
# The names of pandas' types, and the length of a search, differ between versions and machines.
INCIDENTAL = re.compile(r"dtype: \S+|\d+ (?:iterations?|steps?)\b")


def same_number(old: str, new: str) -> bool:
    """Allow a fraction 0.2% or one in the last digit. Whole numbers must be equal."""
    a, b = Decimal(old), Decimal(new)
    if old.lstrip("-").isdigit() and new.lstrip("-").isdigit():
        return a == b
    if ("e" in old or "e" in new) and max(abs(a), abs(b)) < 1e-4:  # rounding error, or a far tail
        return True
    last_digit = Decimal(10) ** min(a.as_tuple().exponent, b.as_tuple().exponent)
    return abs(a - b) <= max(last_digit, abs(a) / 500)


def same_text(old: str, new: str) -> bool:
    """Compare the words exactly, the numbers with a tolerance, and the spacing not at all."""
    a, b = (NUMBER.split(INCIDENTAL.sub("", text)) for text in (old, new))
    words = [["".join(part.split()) for part in parts[::2]] for parts in (a, b)]
    return words[0] == words[1] and all(map(same_number, a[1::2], b[1::2]))


def outline(values) -> list[float]:
    """Return the least and greatest of some values, and the means of their two halves."""
    values = np.ma.masked_invalid(np.ma.asarray(values, float)).compressed()
    if len(values) < 2:
        return values.tolist()
    halves = [half.mean() for half in np.array_split(values, 2)]
    return [float(f"{value:.6g}") for value in (values.min(), values.max(), *halves)]


def data_of(ax) -> dict[str, list[float]]:
    """Return an outline of the x, y and colour values of each thing drawn in a panel."""
    # Draws from a posterior differ between machines even when seeded, so they get gid="random".
    points = [line.get_xydata() for line in ax.lines if line.get_gid() != "random"]
    colours = [image.get_array() for image in ax.images]
    for drawn in ax.collections:
        if isinstance(drawn, ContourSet):  # the contours' levels are matplotlib's choice
            colours.append([drawn.zmin, drawn.zmax])
            continue
        if drawn.get_array() is not None:
            colours.append(drawn.get_array())
        if ax.name == "3d" or isinstance(drawn, QuadMesh):
            continue
        if isinstance(drawn, PathCollection):
            points.append(drawn.get_offsets())
        elif drawn.get_paths():
            points.append(np.vstack([path.vertices for path in drawn.get_paths()]))
    bars = [patch.get_bbox().max for patch in ax.patches if isinstance(patch, Rectangle)]
    points += [np.array(bars)] if bars else []
    return {
        "x": [value for xy in points for value in outline(xy[:, 0])],
        "y": [value for xy in points for value in outline(xy[:, 1])],
        "colour": [value for values in colours for value in outline(values)],
    }


def describe(figure) -> str:
    """Return the labels and an outline of the data of each panel, as JSON."""
    panels = []
    for ax in figure.axes:
        if ax.get_label() != "<colorbar>":
            legend = ax.get_legend().get_texts() if ax.get_legend() else []
            labels = [ax.get_title("left"), ax.get_title(), ax.get_xlabel(), ax.get_ylabel()]
            labels += [text.get_text() for text in legend]
            panels.append({"labels": " | ".join(labels), "data": data_of(ax)})
    return json.dumps(panels)


def same_values(old: list[float], new: list[float]) -> bool:
    """Allow half a percent of the range, which is about the width of a line."""
    if len(old) != len(new) or not old:
        return old == new
    return np.allclose(old, new, rtol=1e-5, atol=np.ptp(old) / 200)


def same_figure(old: str | None, new: str) -> bool:
    """Compare two descriptions. A file without one is stale."""
    if old is None:
        return False
    stored, drawn = json.loads(old), json.loads(new)
    return len(stored) == len(drawn) and all(
        same_text(a["labels"], b["labels"])
        and all(same_values(a["data"][key], values) for key, values in b["data"].items())
        for a, b in zip(stored, drawn, strict=True)
    )


def describe_in_pngs() -> None:
    """Make each PNG image of this process carry its description, as a notebook's must."""
    print_figure = FigureCanvasBase.print_figure

    def with_description(canvas, *args, **options):
        if options.get("format") == "png":
            options["metadata"] = {KEY: describe(canvas.figure)}
        return print_figure(canvas, *args, **options)

    FigureCanvasBase.print_figure = with_description
