"""What the families of categorical responses share."""

from __future__ import annotations

import numpy as np

from gamformula._core.arrays import Array
from gamformula.errors import DataError
from gamformula.frame import Factor


def categories_of(
    response: Array | Factor, first: int, count: int | None, family: str, label: str
) -> tuple[str, ...]:
    """Return the labels of a factor, or of numbers from `first`; `count` is how many are due."""
    if isinstance(response, Factor):
        labels, seen = response.levels, np.unique(response.codes)
    else:
        require_numbered(response, first, count, family, label)
        seen = np.unique(response) - first
        size = count or min(int(seen[-1]) + 1, len(seen) + 1)  # enough to show the first gap
        labels = tuple(str(first + k) for k in range(size))
    if count not in (None, len(labels)):
        raise DataError(
            f"The response {label} has {len(labels)} categories ({', '.join(labels):.200}), but "
            f"this {family} family is for {count}."
        )
    for empty in np.setdiff1d(np.arange(len(labels)), seen):
        raise DataError(
            f"No row of the response {label} is in the category {labels[empty]!r}, so the {family} "
            f"family cannot estimate its probability. Number the categories from {first} without "
            "gaps, or make the response categorical."
        )
    if len(labels) < 2:
        raise DataError(f"The response {label} has only the category {labels[0]!r}. It needs two.")
    return labels


def require_numbered(y: Array, first: int, count: int | None, family: str, label: str) -> None:
    """Refuse a response that is not one column of whole numbers from `first`."""
    if y.ndim != 1:
        raise DataError(
            f"The response {label} has {y.shape[1]} columns, but the {family} family takes one. "
            "Give each category its own row, with the counts as weights."
        )
    end = first + (count or np.inf)
    if (wrong := ~((y == np.rint(y)) & (y >= first) & (y < end))).any():
        span = f"from {first}" + (f" to {end - 1}" if count else "")
        raise DataError(
            f"The response {label} has the value {y[wrong][0]:.10g}, but the {family} family needs "
            f"whole numbers {span}, or a categorical column."
        )
