"""Predictions kept in a file, which show whether the loaded model is the one that was saved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

#: Predicts, from a model at a row and without some terms, a quantity such as "link".
Predict = Callable[[Any, dict[str, Any], tuple[str, ...], str], tuple[float, ...]]

# Of the largest value of a quantity. Another BLAS rounds differently, and in a nearly collinear
# design that is magnified about 1e8 times before the fit declares an alias.
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Probe:
    """A row as a user would give it, the terms left out, and each quantity predicted there."""

    row: dict[str, Any]
    exclude: tuple[str, ...]
    answers: dict[str, tuple[float, ...]]


def discrepancy(predict: Predict, model: Any, probes: Sequence[Probe]) -> str | None:
    """Describe the first prediction that is no longer what it was, if there is one."""
    for name in probes[0].answers if probes else ():
        then = np.array([probe.answers[name] for probe in probes])
        now = np.array([predict(model, probe.row, probe.exclude, name) for probe in probes])
        size = np.abs(np.nan_to_num(then, posinf=0, neginf=0)).max(axis=0)
        differs = ~np.isclose(now, then, rtol=0, atol=_TOLERANCE * size, equal_nan=True)
        if differs.any():
            found, saved = now[differs][0], then[differs][0]
            return f"predicts {found:.9g} ({name}) where it predicted {saved:.9g} when it was saved"
    return None
