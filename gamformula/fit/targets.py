"""Smoothing parameters chosen to give terms stated degrees of freedom."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gamformula._core.arrays import Array
from gamformula.algebra.jet import Jet
from gamformula.design.penalties import PenaltyBlock
from gamformula.fit.coordinates import Coordinates
from gamformula.fit.newton import Minimizer, Point, Search
from gamformula.fit.parameters import Parameters, parameters_of

_EDF_TOLERANCE = 1e-5
_MAX_ROUNDS = 50


def meet_targets(
    search: Callable[[Parameters], Search],
    free: Parameters,
    blocks: Sequence[PenaltyBlock],
    coordinates: Coordinates,
) -> Search:
    """Alternate between meeting the targets and estimating the other parameters.

    At the end the other parameters are what they would be had these been given as `sp`.
    """
    chosen = [j for j, block in enumerate(blocks) if block.target_edf is not None]
    result = search(free)
    if not chosen:
        return result
    numbers = [j if j in chosen else None for j in range(len(blocks))]
    held = parameters_of(blocks, coordinates, numbers)
    to_remove = np.array([_removal(blocks[j], coordinates) for j in chosen])
    minimizer = Minimizer(held.lower, held.upper, _EDF_TOLERANCE**2, 100)
    for _ in range(_MAX_ROUNDS):
        loss, solution = result.point.state.loss, result.point.state.solution
        log_sp = solution.penalty.log_sp
        gram = loss.expected(solution.model).gram
        objective = partial(_squared_gap, held.around(log_sp), gram, to_remove)
        start = objective(log_sp[chosen], None)
        end = minimizer.newton(objective, start).point
        if np.abs(end.state - start.state).max() < _EDF_TOLERANCE:
            return result
        free = free.around(held.around(log_sp).penalty(end.x).log_sp)
        kept = np.minimum(result.point.x[: free.size], free.upper - 10)
        result = search(replace(free, start=kept))
    return replace(result, failure="the terms with df= and the estimated terms did not settle")


def _removal(block: PenaltyBlock, coordinates: Coordinates) -> float:
    """Return the degrees of freedom that a penalty must take from its term."""
    assert block.target_edf is not None
    lost = np.isin(coordinates.aliased, block.indices).sum()
    if (rows := coordinates.constraints) is not None:  # count those on this term alone
        elsewhere = np.delete(rows, block.indices, axis=1)
        lost += len(rows) - (np.linalg.matrix_rank(elsewhere) if elsewhere.size else 0)
    return len(block.indices) - lost - block.target_edf


def _squared_gap(
    parameters: Parameters, gram: Array, to_remove: Array, x: Array, previous: Point | None
) -> Point:
    """Half the squared distance from the targets, with the Gauss-Newton Hessian."""
    member = parameters.links.T @ parameters.penalties.membership
    removed, shared = parameters.penalty(x).factorize(gram).removed(member)
    slopes = np.diag(removed) - shared
    gap = removed - to_remove
    return Point(x, Jet(0.5 * float(gap @ gap), slopes @ gap, slopes @ slopes), 1.0, gap)
