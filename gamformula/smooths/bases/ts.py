"""Thin plate regression splines that can shrink to zero (Marra and Wood 2011)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gamformula.errors import FormulaError
from gamformula.smooths.bases.tp import ThinPlate
from gamformula.smooths.spec import SmoothSpec


class ShrunkThinPlate(ThinPlate):
    """A thin plate spline with its null space penalized at a tenth of the smallest eigenvalue."""

    @classmethod
    def learn(cls, spec: SmoothSpec) -> ThinPlate:
        if spec.padded_m(2)[1] == 0:
            raise FormulaError(
                f"{spec.label}: m=c(., 0) leaves bs='ts' no null space to shrink. Use bs='tp'."
            )
        basis = super().learn(spec)
        (penalty,) = basis.penalties
        matrix, rank = penalty.matrix, penalty.rank
        values = np.linalg.eigvalsh(matrix[:rank, :rank])
        smallest = max(values[0], 1e-15 * values[-1])
        ridge = np.diag(np.arange(basis.size) >= rank) * smallest / 10
        return replace(basis, penalties=(replace(penalty, matrix=matrix + ridge, rank=basis.size),))
