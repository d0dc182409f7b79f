"""Which criterion a fit uses, from the user's `method`, `gamma` and `scale`."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace

import numpy as np

from gamformula._core.arrays import Indices
from gamformula.errors import GAMError, require_choice, shown
from gamformula.families import Family
from gamformula.families.multi.base import MultiFamily
from gamformula.families.survival.cox import CoxPH
from gamformula.fit.neighbourhoods import Neighbourhoods

_NAMES = ("GCV.Cp", "GCV", "UBRE", "GACV.Cp", "OCV", "NCV", "QNCV", "REML", "fREML", "ML")
_NOT_IMPLEMENTED = ("P-REML", "P-ML")


@dataclass(frozen=True)
class KFold:
    """Choose the smoothing parameters by k-fold cross-validation of the deviance.

    Parameters
    ----------
    k : int
        The number of folds. Their sizes differ by at most one.
    seed : int
        Fixes the assignment of rows to folds: each run of `k` rows is dealt out at random.
    """

    k: int = 10
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value, least in (("k", self.k, 2), ("seed", self.seed, 0)):
            if not isinstance(value, numbers.Integral) or not least <= int(value) < 2**63:
                raise GAMError(
                    f"KFold: {name}={shown(value)} must be a whole number from {least} up, and "
                    "below 2**63."
                )

    def folds(self, positions: Indices) -> Indices:
        """Return the fold of the rows at `positions`, counted among the rows that are fitted."""
        run = (np.asarray(positions) // self.k).astype(np.uint64)
        # The SplitMix64 mixer: a row's fold does not depend on how the rows are cut into blocks.
        state = (run + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(self.seed)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
        return (positions + (state >> np.uint64(32)).astype(np.intp)) % self.k


@dataclass(frozen=True)
class Method:
    """A criterion and its settings. `scale` is None where it is to be estimated."""

    name: str | KFold
    gamma: float
    scale: float | None
    alias: str | None = None  # the name that it was asked for by, if that is another
    neighbourhoods: Neighbourhoods | None = None  # of NCV, unless each row is its own

    @property
    def is_likelihood(self) -> bool:
        """Whether the criterion is a marginal likelihood."""
        return self.name in ("REML", "ML")

    @property
    def leaves_rows_out(self) -> bool:
        """Whether the criterion predicts rows from a fit without them."""
        return isinstance(self.name, KFold) or self.name in ("OCV", "NCV", "QNCV")

    @property
    def label(self) -> str:
        """The name that summaries print."""
        if isinstance(self.name, KFold):
            return f"{self.name.k}-fold CV"
        return self.alias or self.name


def resolve_method(
    method: str | KFold | None,
    family: Family | MultiFamily | CoxPH,
    gamma: float,
    scale: float | None,
) -> Method:
    """Check the arguments against each other and apply mgcv's defaults."""
    if not isinstance(gamma, numbers.Real) or not 0 < gamma < math.inf:
        raise GAMError(f"gamma={gamma!r} must be a positive number, such as 1 or 1.4.")
    if scale is not None and not (isinstance(scale, numbers.Real) and math.isfinite(scale)):
        raise GAMError(f"scale={scale!r} must be a positive number, or negative to estimate it.")
    known = family.known_scale if not scale else float(scale) if scale > 0 else None
    if method is None:
        method = "REML" if family.is_extended else "GCV.Cp"
    if not isinstance(method, KFold):
        if isinstance(method, str) and method in _NOT_IMPLEMENTED:
            raise GAMError(f"method={method!r} is not implemented. Use 'REML', 'ML' or 'OCV'.")
        require_choice("method", method, _NAMES)
        if method.endswith(".Cp"):
            method = method.removesuffix(".Cp") if known is None else "UBRE"
    resolved = Method(method, float(gamma), known)
    if method == "fREML":
        resolved = replace(resolved, name="REML", alias=method)
    _check(resolved, family)
    return resolved


def _check(method: Method, family: Family | MultiFamily | CoxPH) -> None:
    if isinstance(family, MultiFamily | CoxPH) and not method.is_likelihood:
        raise GAMError(
            f"The {family.name} family has no deviance for {method.label} to measure. "
            "Leave method= out, for REML."
        )
    if len(family.parameters) and not method.is_likelihood:
        raise GAMError(
            f"{method.label} cannot estimate the {family.name} family's own parameters. "
            "Use method='REML' or 'ML', or give their values."
        )
    if method.name == "UBRE" and method.scale is None:
        raise GAMError("method='UBRE' needs a known scale. Give scale=, or use method='GCV'.")
    if method.is_likelihood and family.known_scale not in (None, method.scale):
        raise GAMError(
            f"The {family.name} likelihood has no scale parameter, so scale= cannot be used with "
            f"method={method.label!r}. Use a quasi family for over-dispersion."
        )
    if method.gamma != 1 and (method.name == "OCV" or isinstance(method.name, KFold)):
        raise GAMError(f"gamma= has no meaning for {method.label}. Leave it out, or use 'GCV'.")
