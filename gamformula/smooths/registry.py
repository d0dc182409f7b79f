"""The table from a value of ``bs=`` to its class."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from gamformula._core.keywords import refusing_unknown
from gamformula.errors import FormulaError, GAMError, suggest
from gamformula.smooths.basis import Basis, Penalty
from gamformula.smooths.spec import SmoothSpec

_BASES: dict[str, type[Basis]] = {}


@refusing_unknown()
def register_basis(name: str, cls: type[Basis]) -> None:
    """Make a basis available to formulas as ``bs=name``.

    Parameters
    ----------
    name : str
        The value of ``bs=``. Registering it again replaces the class, except for a built-in one.
    cls : type
        A frozen dataclass that derives from `Basis` and defines `learn` and `matrix`.
    """
    if not isinstance(name, str) or not name:
        raise GAMError(f"The name of a basis must be a string such as 'fourier', not {name!r}.")
    if not (isinstance(cls, type) and issubclass(cls, Basis)):
        raise GAMError(f"bs={name!r} must be a subclass of Basis, not {cls!r}.")
    if cls.__abstractmethods__:
        missing = " and ".join(sorted(cls.__abstractmethods__))
        raise GAMError(f"{cls.__name__} must define {missing} to serve as bs={name!r}.")
    if name in _BASES and _is_built_in(_BASES[name]):
        raise GAMError(f"bs={name!r} is built in. Choose another name for {cls.__name__}.")
    _BASES[name] = cls


def find_basis(label: str, name: str) -> type[Basis]:
    """Return the class of ``bs=name``."""
    if name in _BASES:
        return _BASES[name]
    known = ", ".join(map(repr, _BASES))
    raise FormulaError(f"{label}: bs={name!r} is not one of {known}.{suggest(name, _BASES)}")


def bases_with(trait: str) -> list[str]:
    """Return the names of the bases that declare a trait, for code that has only a formula."""
    return [name for name, cls in _BASES.items() if getattr(cls, trait)]


def learn_registered(spec: SmoothSpec) -> Basis:
    """Learn the basis that `spec` names."""
    cls = find_basis(spec.label, spec.bs)
    for entry in spec.xt:
        if entry not in cls.xt_entries:
            takes = " and ".join(map(repr, cls.xt_entries)) or "none"
            raise FormulaError(
                f"{spec.label}: the xt entry {entry!r} is not supported; bs={spec.bs!r} takes "
                f"{takes}.{suggest(entry, cls.xt_entries)}"
            )
    if _is_built_in(cls):
        basis = cls.learn(spec)
    else:
        basis = _verified(cls.learn(dataclasses.replace(spec, xt=_in_tuples(spec.xt))), spec)
    knots = basis.knots or tuple(np.empty(0) for _ in spec.covariates)
    return dataclasses.replace(basis, name=basis.name or spec.bs, knots=knots)


def _is_built_in(cls: type[Basis]) -> bool:
    return cls.__module__.startswith("gamformula.")


def _in_tuples(value: Any) -> Any:
    """A user's basis gets each matrix in ``xt=`` as a tuple of its rows."""
    if isinstance(value, dict):
        return {key: _in_tuples(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return tuple(map(tuple, value.tolist()))
    return tuple(map(_in_tuples, value)) if isinstance(value, tuple) else value


def _verified(basis: Basis, spec: SmoothSpec) -> Basis:
    """Check a user's basis, since a wrong penalty or rank would give wrong numbers silently."""
    where = f"{spec.label}: bs={spec.bs!r}"
    if not isinstance(basis, Basis) or not all(isinstance(p, Penalty) for p in basis.penalties):
        raise GAMError(f"{where} must learn a Basis whose penalties are Penalty objects.")
    sample = [covariate.values[:3] for covariate in spec.covariates]
    shape = np.shape(basis.matrix(sample))
    if len(shape) != 2 or shape[0] != len(sample[0]):
        raise GAMError(f"{where} gave a matrix of shape {shape} for {len(sample[0])} rows.")
    size = shape[1]
    penalties = tuple(
        dataclasses.replace(p, matrix=np.asarray(p.matrix, float)) for p in basis.penalties
    )
    for penalty in penalties:
        matrix = penalty.matrix
        if matrix.shape not in ((size,), (size, size)):
            raise GAMError(f"{where} has {size} columns but a penalty of shape {matrix.shape}.")
        noise = 1e-10 * np.abs(matrix).max()
        if not (0 < noise < np.inf and np.abs(matrix - matrix.T).max() <= noise):
            raise GAMError(f"{where} has a penalty that is zero, not finite or not symmetric.")
        values = matrix if matrix.ndim == 1 else np.linalg.eigvalsh(matrix)
        if values.min() < -noise:
            raise GAMError(f"{where} has a penalty with the negative eigenvalue {values.min():g}.")
        if not np.sum(values > noise) <= penalty.rank <= np.sum(values > 1e-5 * noise):
            raise GAMError(
                f"{where} states rank {penalty.rank} for a penalty of rank "
                f"{np.sum(values > noise)}."
            )
    return dataclasses.replace(basis, size=size, penalties=penalties)
