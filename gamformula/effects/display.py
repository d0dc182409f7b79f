"""The options of a plot that change how an effect is shown, and not what it is."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.errors import GAMError, require_choice, require_flags

_THETA, _PHI = -35.0, 26.0


@dataclass(frozen=True)
class Display:
    """How the training rows and the estimates are shown. See `GAM.plot`."""

    rug: bool
    too_far: float
    residuals: bool = False
    uncertainty: str | None = None
    shift: float = 0.0
    trans: Callable[[Any], Any] | None = None
    perspective: bool = False
    key: bool = False  # whether a legend names the estimate and its band

    def __post_init__(self) -> None:
        require_flags(rug=self.rug, residuals=self.residuals)
        if not isinstance(self.too_far, numbers.Real) or not 0 <= float(self.too_far) <= 2:
            raise GAMError(
                f"too_far={self.too_far!r} must be a share of the plot's side, such as 0.1."
            )
        if self.uncertainty is not None:
            require_choice("uncertainty", self.uncertainty, ("se", "limits"))
        _require_number("shift", self.shift, "such as model.coef['(Intercept)']")
        if self.trans is not None and not callable(self.trans):
            raise GAMError(f"trans={self.trans!r} must be a function, such as numpy.exp.")
        if self.trans is not None and self.uncertainty == "se":
            raise GAMError("Standard errors cannot go through trans=. Use uncertainty='limits'.")

    @property
    def rescales(self) -> bool:
        """Whether values are drawn as anything but what they are."""
        return bool(self.shift) or self.trans is not None

    def rescaled(self, values: Array) -> Array:
        """Add `shift`, and then apply `trans`."""
        values = values + self.shift
        if self.trans is None:
            return values
        remedy = "must give a number for each number in an array, as numpy.exp does"
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(self.trans(values), dtype=float)
        except (TypeError, ValueError) as error:
            raise GAMError(f"trans= {remedy}, but it failed: {error}") from error
        if result.shape != values.shape:
            raise GAMError(f"trans= {remedy}.")
        return result

    def rescaled_table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Rescale ``fit`` and any limits, which change places if `trans` decreases."""
        if not self.rescales:
            return table
        columns = {k: self.rescaled(table[k].to_numpy()) for k in table if k != "se"}
        if "lower" in columns:
            ends = columns["lower"], columns["upper"]
            columns["lower"], columns["upper"] = np.minimum(*ends), np.maximum(*ends)
        return table.assign(**columns)

    def rescaled_name(self, name: str) -> str:
        """Name what is drawn, as in "exp(s(x,3.1) + 0.5)"."""
        if self.shift:
            name += f" {'+' if self.shift > 0 else '−'} {abs(self.shift):.4g}"
        if self.trans is None:
            return name
        function = getattr(self.trans, "__name__", "")
        return f"{function if function.isidentifier() else 'trans'}({name})"


def viewing_angles(kind: str, theta: Any, phi: Any) -> tuple[float, float] | None:
    """Return the angles from which a surface is seen, or None if it is drawn as contours."""
    if kind != "surface":
        if theta is not None or phi is not None:
            raise GAMError("theta= and phi= turn a surface in perspective, so add kind='surface'.")
        return None
    angles = _THETA if theta is None else theta, _PHI if phi is None else phi
    for name, angle in zip(("theta", "phi"), angles, strict=True):
        _require_number(name, angle, "in degrees")
    return float(angles[0]), float(angles[1])


def _require_number(name: str, value: Any, example: str) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise GAMError(f"{name}={value!r:.80} must be one finite number, {example}.")
