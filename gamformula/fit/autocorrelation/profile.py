"""The minimum of a criterion over the correlation, and its profile likelihood interval.

A wiggly trend with little correlation and a smooth one with much can both be minima, so the search
begins with a scan. It runs over Fisher's z = atanh(correlation), in which the profile is nearly a
parabola.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

#: The limits of the interval are so many standard errors from the estimate.
MULTIPLE = float(ndtri(0.975))
LARGEST = math.atanh(0.9999)
_SCAN = (-1.5, -0.5, 0.0, 0.5, 1.0, 1.6, 2.5)
_NEARBY = 0.2


@dataclass(frozen=True, eq=False)
class Profile:
    """`score` gives the criterion at a correlation, minimized over the smoothing parameters."""

    score: Callable[[float], float]
    least: float  # the lowest z
    nobs: int
    _known: dict[float, float] = field(default_factory=dict)

    def __call__(self, z: float) -> float:
        if z not in self._known:
            self._known[z] = self.score(math.tanh(z))
        return self._known[z]

    def minimum(self, near: float | None = None) -> float:
        """Return the best z: over the whole range, or the first one downhill from `near`."""
        from scipy.optimize import minimize_scalar

        points = _SCAN if near is None else (near - _NEARBY, near, near + _NEARBY)
        grid = np.unique(np.clip(points, self.least, LARGEST)).tolist()
        while True:
            best = min(range(len(grid)), key=lambda i: self(grid[i]))
            if best == 0 and grid[0] > self.least:
                grid.insert(0, max(grid[0] - 1, self.least))
            elif best == len(grid) - 1 and grid[-1] < LARGEST:
                grid.append(min(grid[-1] + 1, LARGEST))
            else:
                break
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        minimize_scalar(self, bounds=bounds, options={"xatol": 3e-3 / math.sqrt(self.nobs)})
        return float(min(self._known, key=self))

    def limits(self, best: float) -> tuple[float, float]:
        """Return where the criterion has risen as far as 95% limits allow, or else the ends."""
        return self._limit(best, self.least), self._limit(best, LARGEST)

    def _limit(self, best: float, end: float) -> float:
        from scipy.optimize import brentq

        def excess(z: float) -> float:  # nearly linear on each side
            return math.sqrt(2 * max(self(z) - self(best), 0)) - MULTIPLE

        side = [z for z in self._known if (z - best) * (end - best) > 0]
        inside = max((z for z in [best, *side] if excess(z) < 0), key=lambda z: abs(z - best))
        beyond = sorted((z for z in side if abs(z - best) > abs(inside - best)), reverse=end < best)
        outside = beyond[0] if beyond else end
        if excess(outside) < 0:
            return end
        return float(brentq(excess, inside, outside, xtol=1e-2 / math.sqrt(self.nobs)))
