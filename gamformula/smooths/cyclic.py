"""The period of a cyclic smooth."""

from __future__ import annotations

from gamformula._core.arrays import Array
from gamformula.errors import DataError, warn
from gamformula.smooths.points import all_whole
from gamformula.smooths.spec import SmoothSpec


def warn_if_ends_are_joined(spec: SmoothSpec, x: Array) -> None:
    """Warn when a period is inferred from whole numbers, which makes December equal January.

    If no value lies between the ends, nothing is left to smooth, and that is an error.
    """
    if ((x == x.min()) | (x == x.max())).all():
        raise DataError(
            f"{spec.label}: {spec.names} has only two values, and a cyclic smooth joins them into "
            "one. Give the period's ends in knots=, or use a factor."
        )
    if not all_whole(x):
        return
    name, low, high = spec.covariates[0].name, x.min(), x.max()
    warn(
        f"{spec.label}: the period of {name!r} was taken from the data as {high - low:.12g}, so "
        f"{low:.12g} and {high:.12g} are joined as the same point. If they are one step apart, "
        f"pass knots={{{name!r}: [{low - 0.5:.12g}, {high + 0.5:.12g}]}}."
    )
