"""What the plots of terms with matrix covariates need beyond those of other terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gamformula.design.terms import Term
from gamformula.effects.covariates import Axis
from gamformula.effects.ranges import numbers_of
from gamformula.errors import GAMError
from gamformula.frame import Factor, Frame, FrameSpec

_MOST_CELLS = 2**21  # of each matrix, in the rows that a plot looks at


def reads_matrix(spec: FrameSpec, term: Term) -> bool:
    """Tell whether a term is a sum over the columns of a matrix in the data."""
    variables = [spec.variables[label] for label in term.variables]
    return any(v.column_names and any(spec.inputs[x].width for x in v.inputs) for v in variables)


def require_points(spec: FrameSpec, term: Term, whole: bool) -> None:
    """Refuse to evaluate, at single values, what is defined only for whole rows of a matrix."""
    if reads_matrix(spec, term) and (whole or not term.smooth):
        remedy = "Use type='link'" if term.smooth else "Its coefficients are in coef"
        raise GAMError(
            f"{term.label} adds up the columns of a matrix, so no single value settles it. "
            f"{remedy}, or give whole rows to predict()."
        )


def at_elements(frame: Frame, axes: Sequence[Axis]) -> Frame:
    """Repeat the rows, so that each axis has one element of its matrix in each; sample if many."""
    held = frame.columns | frame.inputs
    matrices = {a.name: held[a.name] for a in axes if numbers_of(held[a.name]).ndim == 2}
    if not matrices:
        return frame
    width = min(numbers_of(matrix).shape[1] for matrix in matrices.values())
    total, most = frame.nrows * width, _MOST_CELLS // width
    chosen = np.random.default_rng(0).choice(total, min(total, most), replace=False)
    rows, columns = np.divmod(np.sort(chosen), width)
    picked = {
        name: replace(m, codes=m.codes[rows, columns])
        if isinstance(m, Factor)
        else m[rows, columns]
        for name, m in matrices.items()
    }
    repeated = frame.take(rows)
    return replace(repeated, inputs=repeated.inputs | picked)
