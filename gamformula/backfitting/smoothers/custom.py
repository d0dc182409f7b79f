"""A smoother of the user's own: ``smoother(x, y, weights)`` returns a function of new x."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from gamformula._core.arrays import Array
from gamformula.backfitting.curves import Function
from gamformula.backfitting.smoothers.base import Smoother
from gamformula.backfitting.smoothers.smoothness import TermGCV
from gamformula.errors import FitError
from gamformula.smooths.basis import Columns

_PROTOCOL = "smoother(x, y, weights) must return a function that gives one finite value per new x."
_PROBES = 128
_PROBE_SIZE = 0.6  # of the noise's standard deviation, as Ye advises


@dataclass(frozen=True, eq=False)
class CustomFit:
    """The arguments of the smoother's last call. Running it again restores what it returned."""

    label: str
    smoother: Callable[..., Any]
    x: Array
    y: Array
    weights: Array

    def __call__(self, columns: Columns, axis: int = 0, order: int = 0) -> Array:
        if order:
            raise NotImplementedError(f"the smoother of {self.label} has no analytic derivative")
        n = len(columns[0])
        if not n:
            return np.empty((0, 1))
        values = self._guarded(lambda: np.asarray(self._predict(_stacked(columns)), dtype=float))
        if values.shape not in ((n,), (n, 1)):
            raise FitError(
                f"The smoother of {self.label} gave shape {values.shape} for {n} points. "
                + _PROTOCOL
            )
        if not np.isfinite(values).all():
            raise FitError(f"The smoother of {self.label} gave NaN or infinity. {_PROTOCOL}")
        return values.reshape(n, 1)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached function, which is usually a closure that cannot be pickled."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _predict(self) -> Callable[[Array], Any]:
        result = self.smoother(self.x.copy(), self.y.copy(), self.weights.copy())
        if not callable(result):
            raise FitError(
                f"The smoother of {self.label} returned a {type(result).__name__}. {_PROTOCOL}"
            )
        return result

    def _guarded(self, call: Callable[[], Array]) -> Array:
        try:
            return call()
        except FitError:
            raise
        except Exception as error:
            message = f"The smoother of {self.label} raised {error!r}. {_PROTOCOL}"
            raise FitError(message) from error


def _stacked(columns: Columns) -> Array:
    return np.array(columns[0]) if len(columns) == 1 else np.column_stack(columns)


class Custom(Smoother):
    """Runs the user's smoother. Only its constant is fitted jointly: it need not keep lines."""

    is_linear = False

    def __init__(self, label: str, columns: Columns, smoother: Callable[..., Any]) -> None:
        super().__init__(label, columns, degree=0)
        self._smoother, self._x = smoother, _stacked(columns)
        self._first_trace: float | None = None

    def tune(self, y: Array, weights: Array, gcv: TermGCV, coarse: bool) -> float:
        self._weights = weights
        if self._first_trace is None:
            first, second = self.smooth(y)[1], self.smooth(y)[1]
            if np.abs(first - second).max() > 1e-9 * np.abs(y).max():
                raise FitError(
                    f"The smoother of {self.label} gave two answers for the same data, so "
                    "backfitting cannot converge. Fix its random seed."
                )
            noise = np.sqrt(np.mean(weights * (y - first) ** 2))
            self._first_trace = self._divergence(y, noise, probes=8)
        return self._first_trace

    def smooth(self, y: Array) -> tuple[Function, Array]:
        fit = CustomFit(self.label, self._smoother, self._x, y, self._weights)
        return fit, fit(self.columns)[:, 0]

    def trace(self, y: Array, noise: float) -> float:
        return self._divergence(y, noise, _PROBES)

    def _divergence(self, y: Array, noise: float, probes: int) -> float:
        """Return Ye's (1998) generalized degrees of freedom: how far the fit follows added noise.

        The noise of any `probes` neighbouring rows is orthogonal over the probes, so for a linear
        smoother no wider than that, this is exactly the trace.
        """
        order = np.lexsort((y, *self.columns))
        signs, pattern = np.empty(len(y)), np.empty(len(y), np.intp)
        signs[order] = np.random.default_rng(0).choice([-1.0, 1.0], len(y))
        pattern[order] = np.arange(len(y)) % probes
        size = signs * _PROBE_SIZE * noise / np.sqrt(self._weights) if noise else signs
        base, total = self.smooth(y)[1], 0.0
        for probe in hadamard(probes):
            change = size * probe[pattern]
            total += np.sum((self.smooth(y + change)[1] - base) / change)
        return max(float(total) / probes, 1.0)
