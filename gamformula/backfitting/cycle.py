"""Backfitting at fixed weights: smooth each term's partial residuals in turn.

This is the modified algorithm of Buja, Hastie and Tibshirani (1989): the linear terms and every
smoother's polynomial part are fitted together, and a smoother adds only the rest.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from gamformula._core.arrays import Array
from gamformula.backfitting.curves import Component
from gamformula.backfitting.projection import Projection
from gamformula.backfitting.smoothers.base import Smoother
from gamformula.errors import FitError

Tune: TypeAlias = Callable[[int, Array], None]

_MEMORY = 8


@dataclass(frozen=True, eq=False)
class Sweep:
    """The state after one pass over the terms."""

    parts: Array  # what each smoother adds to its polynomial, a term a row
    components: tuple[Component, ...]  # the same, as functions
    residual: Array
    change: float  # the weighted root mean square of the parts' movement
    count: int = 1


class Cycle:
    """The smoothers and projections for one set of weights."""

    def __init__(self, joint: Array, smoothers: Sequence[Smoother], weights: Array) -> None:
        self.smoothers, self.weights = smoothers, weights
        self.joint = Projection(joint, weights)
        self.own = [Projection(each.polynomial.standard, weights) for each in smoothers]

    def sweep(self, y: Array, parts: Array, tune: Tune | None = None) -> Sweep:
        """Update every term once. `tune` first sees a term's number and partial residuals."""
        residual = self.joint.residual(y - parts.sum(axis=0))
        updated, components, squares = np.empty_like(parts), [], 0.0
        for j, smoother in enumerate(self.smoothers):
            partial = residual + parts[j]
            if tune is not None:
                tune(j, partial)
            function, values = smoother.smooth(partial)
            updated[j], coef = self.without_polynomial(j, values)
            components.append(Component(smoother.monomials, -coef[:, None], function))
            residual = self.joint.residual(partial - updated[j])
            squares += self.weights @ (updated[j] - parts[j]) ** 2
        if not math.isfinite(squares):
            raise FitError("Backfitting diverged. A smoother must shrink what it is given.")
        return Sweep(updated, tuple(components), residual, math.sqrt(squares / len(y)))

    def without_polynomial(self, j: int, values: Array) -> tuple[Array, Array]:
        """Split term `j`'s own polynomial off its values; return the rest, and the coefficients."""
        own = self.smoothers[j].polynomial
        coef = self.own[j].coef(values)
        return values - own.standard @ coef, own.to_own @ coef

    def solve(
        self, y: Array, parts: Array, tolerance: float, limit: int, tune: Tune | None = None
    ) -> Sweep:
        """Sweep until the terms move by less than `tolerance`; the first sweep calls `tune`."""
        # Extrapolation assumes that a sweep is a linear map.
        linear = all(smoother.is_linear for smoother in self.smoothers)
        history = _Anderson(self.joint.root_weights) if linear else None
        for count in range(1, limit + 1):
            sweep = self.sweep(y, parts, tune if count == 1 else None)
            if sweep.change <= tolerance or count == limit:
                break
            parts = history.next(parts, sweep.parts) if history else sweep.parts
        return replace(sweep, count=count)


class _Anderson:
    """Extrapolates a fixed-point iteration from its last few steps (Walker and Ni 2011).

    Plain sweeps crawl when one covariate is nearly a smooth function of others.
    """

    def __init__(self, root_weights: Array) -> None:
        self._root_weights = root_weights
        self._results: deque[Array] = deque(maxlen=_MEMORY)
        self._moves: deque[Array] = deque(maxlen=_MEMORY)  # each of length one
        self._lengths: deque[float] = deque(maxlen=_MEMORY)
        self._gram = np.empty((0, 0))

    def next(self, start: Array, result: Array) -> Array:
        """Return the mixture of the latest results whose moves cancel best."""
        move = ((result - start) * self._root_weights).ravel()
        self._lengths.append(float(np.linalg.norm(move)))
        self._moves.append(move / self._lengths[-1])
        self._results.append(result)
        size = len(self._moves)
        gram = np.empty((size, size))
        gram[:-1, :-1] = self._gram[len(self._gram) + 1 - size :, len(self._gram) + 1 - size :]
        gram[-1] = gram[:, -1] = [other @ self._moves[-1] for other in self._moves]
        self._gram = gram
        shortness = min(self._lengths) / np.array(self._lengths)
        shares = shortness * np.linalg.solve(gram + 1e-12 * np.eye(size), shortness)
        mixture = np.zeros_like(result)
        for share, earlier in zip(shares / shares.sum(), self._results, strict=True):
            mixture += share * earlier
        return mixture
