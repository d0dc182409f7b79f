"""Penalty matrices that the user gives, for a random effect or a parametric term."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gamformula.errors import FormulaError
from gamformula.smooths.basis import Penalty
from gamformula.smooths.matrices import symmetric_matrix

_ROUNDING = np.finfo(float).eps ** 0.75  # of the largest eigenvalue


def given_penalties(
    where: str, value: object, size: int, ranks: object = None, names: Sequence[str] = ()
) -> tuple[Penalty, ...]:
    """Check one matrix or a tuple of them, and any ranks stated for them.

    Where the `size` coefficients have `names`, a matrix with named columns is put in their order.
    """
    is_list = isinstance(value, tuple) and not all(map(_is_row, value))
    matrices = value if isinstance(value, tuple) and is_list else (value,)
    wheres = [f"{where}[{i + 1}]" for i in range(len(matrices))] if len(matrices) > 1 else [where]
    penalties = tuple(_penalty(*pair, size, names) for pair in zip(wheres, matrices, strict=True))
    found = tuple(penalty.rank for penalty in penalties)
    if ranks is not None and (ranks if isinstance(ranks, tuple) else (ranks,)) != found:
        raise FormulaError(
            f"{where} has rank {', '.join(map(str, found))}, and not the stated {ranks!r:.60}. "
            "Correct rank, or leave it out."
        )
    return penalties


def _is_row(item: object) -> bool:
    return isinstance(item, tuple) and all(isinstance(cell, int | float) for cell in item)


def _penalty(where: str, value: object, size: int, names: Sequence[str]) -> Penalty:
    stored, labels = symmetric_matrix(where, value)
    if stored.shape[0] != size:
        raise FormulaError(
            f"{where} has {stored.shape[0]} rows and columns, but the term has {size} "
            "coefficients. Give a row and a column for each."
        )
    if names and labels and set(labels) == set(names):
        places = {label: place for place, label in enumerate(labels)}
        order = [places[name] for name in names]
        stored = stored[order][:, order]
    elif names and labels and labels != tuple(map(str, range(size))):
        absent = next(name for name in names if name not in labels)
        raise FormulaError(
            f"{where} has named columns, but none for {absent!r}. To go by position, give an array."
        )
    is_diagonal = stored.count_nonzero() == np.count_nonzero(stored.diagonal())
    matrix = stored.diagonal() if is_diagonal else stored.toarray()
    values = matrix if is_diagonal else np.linalg.eigvalsh(matrix)
    noise = 0.0 if is_diagonal else _ROUNDING * np.abs(values).max()
    if values.min() < -noise:
        raise FormulaError(
            f"{where} has the negative eigenvalue {values.min():.3g}, and a penalty must be "
            "positive semi-definite."
        )
    return Penalty(matrix, int(np.count_nonzero(values > noise)))
