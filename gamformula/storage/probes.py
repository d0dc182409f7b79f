"""Predictions kept in a file, which show whether the loaded model is the one that was saved."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamformula._core.arrays import Array
from gamformula.errors import GAMError, held_warnings

#: Predicts each of some quantities, such as "link", for a table, without the terms named last.
Predict = Callable[[Sequence[str], pd.DataFrame, tuple[str, ...]], Sequence[Any]]

N_PROBES = 5
# Of the largest value of a quantity. Another BLAS rounds differently, and in a nearly collinear
# design that is magnified about 1e8 times before the fit declares an alias.
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Probe:
    """A row as a user would give it, the terms left out, and each quantity predicted there."""

    row: dict[str, Any]
    exclude: tuple[str, ...]
    answers: dict[str, tuple[float, ...]]


def take_probes(
    predict: Predict, quantities: Sequence[str], rows: Iterable[dict[str, Any]], exclude: Any = ()
) -> tuple[Probe, ...]:
    """Predict at the first few rows at which the formula is defined."""
    probes: list[Probe] = []
    for row in rows:
        with contextlib.suppress(GAMError):
            answers = _answers(predict, quantities, row, exclude)
            if np.isfinite(answers[0]).all():
                kept = {name: tuple(a) for name, a in zip(quantities, answers, strict=True)}
                probes.append(Probe(row, exclude, kept))
        if len(probes) == N_PROBES:
            break
    return tuple(probes)


def discrepancy(predict: Predict, probes: Sequence[Probe]) -> str | None:
    """Describe the first prediction that is no longer what it was, if there is one."""
    found = [_answers(predict, list(p.answers), p.row, p.exclude) for p in probes]
    for number, name in enumerate(probes[0].answers if probes else ()):
        then = np.array([probe.answers[name] for probe in probes])
        now = np.array([answers[number] for answers in found])
        size = np.abs(np.nan_to_num(then, posinf=0, neginf=0)).max(axis=0)
        same = np.isclose(now, then, rtol=0, atol=_TOLERANCE * size, equal_nan=True)
        if not same.all():
            return f"{now[~same][0]:.9g} ({name}) where it predicted {then[~same][0]:.9g}"
    return None


def _answers(
    predict: Predict, quantities: Sequence[str], row: dict[str, Any], exclude: tuple[str, ...]
) -> list[Array]:
    with held_warnings():  # they would be about a prediction that the user did not ask for
        answers = predict(quantities, pd.DataFrame(row, index=[0]), exclude)
    return [np.ravel(answer) for answer in answers]
