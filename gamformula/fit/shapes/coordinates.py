"""Working coordinates that never mix logarithms with other coefficients.

The information about a logarithm vanishes as its curve goes flat. Cholesky's method is indifferent
to that only if the logarithms have coordinates of their own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gamformula._core.arrays import Array, Indices, Mask
from gamformula.algebra.linalg import triangle
from gamformula.design.penalties import PenaltyBlock
from gamformula.errors import FitError, GAMError
from gamformula.fit.aliases import split_aliases
from gamformula.fit.coordinates import Coordinates, separate, working_coordinates
from gamformula.fit.problem import Problem
from gamformula.fit.shapes.likelihood import Exponentials


def amplitude_groups(problem: Problem) -> Iterator[Indices]:
    """Yield each set of positive coefficients whose logarithms the penalties draw together."""
    from scipy.sparse.csgraph import connected_components

    for term in (term for term in problem.terms if term.has_shape):
        own = np.flatnonzero(term.positive)
        ties = sum(map(np.abs, term.penalties), np.zeros((term.size,) * 2))[np.ix_(own, own)]
        count, labels = connected_components(ties > 1e-9 * ties.max(), directed=False)
        yield from (term.start + own[labels == label] for label in range(count))


def shaped_coordinates(linear: Problem, root: Array, mapping: Exponentials) -> Coordinates:
    """Return the coordinates for R'R = X'WX, at positive coefficients of one unit each."""
    order, runs, penalties = _sorted(linear, mapping.positive)
    positive, unit, back = mapping.positive[order], mapping.unit[order], np.argsort(order)
    root, sizes = root[:, order] * unit, linear.sizes[order] * unit
    constraints, weight_sum = _constraints(linear, order), linear.sums.working_weight_sum
    null = np.zeros((len(order), 0))
    if linear.coordinates.aliased:
        # A free copy of a curve's direction would undo its shape, so the copy is the alias.
        free = separate(len(order), penalties, constraints)[0]
        free = free[:, np.argsort(~free[positive].any(axis=0), kind="stable")]
        kept, _, _, null = split_aliases(root, free, sizes, weight_sum)
        dropped = np.delete(free, kept, axis=1)
        _require_informed(linear, order[positive & dropped.any(axis=1)])
        root = root - root @ dropped @ dropped.T
    apart = [root * ~positive]
    for run in runs:
        apart.append(triangle(root[:, run]) @ np.eye(len(order))[run])
    found = working_coordinates(np.vstack(apart), sizes, weight_sum, penalties, constraints)
    basis = found.basis @ np.eye(found.basis.shape[1])
    heights = basis[positive][:, found.unpenalized]
    heights = heights[:, heights.any(axis=0)]
    return replace(
        found,
        basis=basis[back],
        log_jacobian=found.log_jacobian + np.linalg.slogdet(heights.T @ heights)[1],
        aliased=tuple(int(order[column]) for column in found.aliased),
        null_directions=(unit[:, None] * null)[back],
        constraints=linear.coordinates.constraints,
    )


def _sorted(problem: Problem, positive: Mask) -> tuple[Indices, list[slice], list[PenaltyBlock]]:
    """Order each term's columns by kind. Return the runs of logarithms, and the penalties there."""
    order: list[int] = []
    runs: list[slice] = []
    penalties: list[PenaltyBlock] = []
    for term in problem.terms:
        if not term.has_shape:
            order += range(term.start, term.start + term.size)
            penalties += term.blocks
            continue
        own, touched = term.positive, [block.root.any(axis=0) for block in term.blocks]
        penalized = np.any([np.zeros(term.size), *touched], axis=0)
        linear, logs = np.flatnonzero(~own), np.flatnonzero(own & penalized)
        order += [*(term.start + np.r_[linear, logs, np.flatnonzero(own & ~penalized)])]
        first = term.start + len(linear)
        runs += [slice(first, first + len(logs))] * bool(len(logs))
        runs += [slice(i, i + 1) for i in range(first + len(logs), term.columns.stop)]
        for block, columns in zip(term.blocks, touched, strict=True):
            start, kept = (first, logs) if own[columns].any() else (term.start, linear)
            penalties.append(replace(block, start=start, root=block.root[:, kept]))
    return np.array(order), runs, penalties


def _constraints(problem: Problem, order: Indices) -> Array | None:
    if (rows := problem.coordinates.constraints) is None:
        return None
    for term in problem.terms:
        if term.has_shape and rows[:, term.columns].any():
            raise GAMError(
                f"constraints= cannot act on {term.label}, which has a shape. To fix its value at "
                "a point, use pc=."
            )
    return rows[:, order]


def _require_informed(problem: Problem, uninformed: Indices) -> None:
    for term in problem.terms:
        if np.isin(uninformed, np.r_[term.columns]).any():
            raise FitError(
                f"{term.label} has a shape, but its covariate takes too few values or repeats "
                "that of another term with a shape. Remove the term, or merge levels of by=."
            )
