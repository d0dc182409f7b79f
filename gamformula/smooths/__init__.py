"""Bases for smooth terms: learn from covariates, evaluate anywhere, give penalties."""

from gamformula.smooths.basis import Basis, Penalty
from gamformula.smooths.learn import learn_basis
from gamformula.smooths.registry import register_basis
from gamformula.smooths.spec import Covariate, SmoothSpec

__all__ = ["Basis", "Covariate", "Penalty", "SmoothSpec", "learn_basis", "register_basis"]
