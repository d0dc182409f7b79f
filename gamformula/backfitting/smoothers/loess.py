"""Local regression with tricube weights (Cleveland and Devlin 1988).

As in Cleveland and Grosse (1991), the local fits are made at a few vertices and interpolated.
Rows are first added up in small cells, so a sweep costs O(n).
"""

from __future__ import annotations

import math

import numpy as np

from gamformula._core.arrays import Array
from gamformula.backfitting.curves import CubicPieces, Curve, Function, Grid, hermite_cubics
from gamformula.backfitting.smoothers.base import LinearMap, Smoother
from gamformula.backfitting.smoothers.cells import Cells
from gamformula.backfitting.smoothers.smoothness import TermGCV
from gamformula.errors import FormulaError
from gamformula.smooths.basis import Columns
from gamformula.smooths.kernels import monomials

_LEAF_SHARE = 0.2  # of a neighbourhood: the most points between two vertices of a curve
_MARGIN = 0.005  # of the range: how far a curve's outer vertices lie beyond the data
_MOST_LEAVES = 256
_TICKS = 12  # of a surface's grid, across one neighbourhood
_MOST_TICKS = 48
_EXACT_CELLS = 1000
_FLAT = 1e-11  # a local design has no spread in directions below this share of its largest


class Loess(Smoother):
    """Fits a polynomial to the nearest `span` of the distinct points, as R's gam package does.

    Distance is measured in the covariates' own units.
    """

    def __init__(self, label: str, columns: Columns, span: float, degree: int) -> None:
        super().__init__(label, columns, degree)
        self._span, self._exponents = span, self.monomials.exponents
        if (n := len(columns[0])) * min(span, 1) < len(self._exponents) + 1:
            raise FormulaError(
                f"{label}: span={span:g} holds too few of the {n} rows for a local polynomial of "
                f"degree {degree}. Raise span= or lower degree=."
            )
        margins = [Cells.distinct(x) for x in columns]
        points = _crossed(margins, columns)
        self._neighbours = min(len(points), math.floor(len(points) * span + 1e-5))
        self._pieces: CubicPieces | Grid
        if len(columns) == 1:
            self._pieces = CubicPieces(_median_splits(points.centres[0], span))
            self._vertices = self._pieces.knots[None]
            count = max(_EXACT_CELLS, 10 * self._vertices.size)
        else:
            ticks = min(math.ceil(_TICKS / math.sqrt(min(span, 0.5))), _MOST_TICKS)
            self._pieces = Grid(tuple(_ticks(x, ticks) for x in points.centres))
            self._vertices = np.array(np.meshgrid(*self._pieces.axes, indexing="ij")).reshape(2, -1)
            count = 2 * ticks
        self._cells = points
        if len(points) > _EXACT_CELLS:
            self._cells = _crossed([cells.merged(count) for cells in margins], columns)
        self._n_points = self._cells.sums(1 / points.counts[points.index]).round()
        self._design = self._pieces.design(columns)
        self._response, self._trace = np.empty(0), 0.0

    def tune(self, y: Array, weights: Array, gcv: TermGCV, coarse: bool) -> float:
        if not np.array_equal(weights, self._weights):
            self._weights = weights
            self._response = self._responses(self._cells.sums(weights))
            reach = self._cells.adder(weights).tocsr() @ self._design
            self._trace = float(reach.multiply(self._response.T).sum())
        return self._trace

    def smooth(self, y: Array) -> tuple[Function, Array]:
        values = self._response @ self._cells.sums(self._weights * y)
        return Curve(self._pieces, values), self._design @ values

    def trace(self, y: Array, noise: float) -> float:
        return self._trace

    @property
    def map_size(self) -> int:
        return min(self._response.shape)

    def linear_map(self) -> LinearMap:
        return LinearMap(self._cells, self._pieces, self._response, self._design)

    def _responses(self, masses: Array) -> Array:
        """Return the matrix that takes the cells' sums of w y to the values of the pieces."""
        count = 1 + self._vertices.size * len(masses) // 200_000
        blocks = np.array_split(self._vertices, min(count, self._vertices.shape[1]), axis=1)
        values, slopes = np.hstack([self._local_fits(block, masses) for block in blocks])
        if isinstance(self._pieces, Grid):
            return values
        knots = self._pieces.knots
        slopes *= np.ptp(knots) / self.monomials.spans[0]
        return hermite_cubics(knots, values, slopes).reshape(-1, len(masses))

    def _local_fits(self, vertices: Array, masses: Array) -> Array:
        """Return what each cell's sum of w y adds to the fit and its slope at some vertices."""
        spans = self.monomials.spans[:, None, None]
        offsets = np.array(self._cells.centres)[:, None, :] - vertices[:, :, None]
        distance = np.sqrt(np.sum((offsets / spans.max()) ** 2, axis=0))
        kernel = (1 - np.minimum(distance / self._radii(distance)[:, None], 1) ** 3) ** 3
        kernel /= (kernel @ masses)[:, None]
        weighted = kernel * masses
        powers = monomials((offsets / spans).reshape(len(spans), -1).T, self._exponents[1:])
        design = powers.T.reshape(-1, *kernel.shape).transpose(1, 0, 2)
        # Centring the local design leaves a constant fit wherever it is degenerate.
        means = design @ weighted[:, :, None]
        design -= means
        gram = (design * weighted[:, None]) @ design.transpose(0, 2, 1)
        size = np.sqrt(np.einsum("ijj->ij", gram))[:, :, None]
        size = np.where(size > 1e-9 * np.abs(means), size, np.inf)
        sizes = size * size.transpose(0, 2, 1)
        coef = (np.linalg.pinv(gram / sizes, _FLAT, hermitian=True) / sizes) @ design
        return kernel * np.array([1 - np.sum(means * coef, axis=1), coef[:, 0]])

    def _radii(self, distance: Array) -> Array:
        """Return each neighbourhood's radius, widened if it would not determine a polynomial."""
        order = np.argsort(distance, axis=1)
        last = np.sum(np.cumsum(self._n_points[order], axis=1) < self._neighbours, axis=1)
        ordered = np.take_along_axis(distance, order, axis=1)
        radii = ordered[np.arange(len(last)), last] * math.sqrt(max(self._span, 1))
        needed = ordered[:, min(len(self._exponents), len(self._cells)) - 1]
        return np.maximum(radii, 1.01 * needed)


def _median_splits(values: Array, span: float) -> Array:
    """Return the vertices of a k-d tree on sorted distinct values."""
    leaf = max(math.floor(len(values) * span * _LEAF_SHARE), len(values) // _MOST_LEAVES, 1)
    margin = _MARGIN * np.ptp(values)
    vertices, pending = [values[0] - margin, values[-1] + margin], [values]
    while pending:
        if len(part := pending.pop()) > leaf:
            half = (len(part) + 1) // 2
            vertices.append(part[half - 1])
            pending += [part[:half], part[half:]]
    return _apart(np.sort(vertices))


def _ticks(x: Array, count: int) -> Array:
    """Space ticks evenly in a blend of rank and distance, to follow the width of neighbourhoods."""
    ordered = np.sort(x)
    values = np.unique(np.quantile(ordered, np.linspace(0, 1, 4 * count)))
    ranks, distances = ordered.searchsorted(values), values - values[0]
    blend = 0.75 * ranks / ranks[-1] + 0.25 * distances / distances[-1]
    return _apart(values[0] + np.interp(np.linspace(0, 1, count + 1), blend, distances))


def _apart(ticks: Array) -> Array:
    return ticks[np.diff(ticks, prepend=-np.inf) > 1e-12 * np.ptp(ticks)]


def _crossed(margins: list[Cells], columns: Columns) -> Cells:
    if len(margins) == 1:
        return margins[0]
    codes = margins[0].index * len(margins[1]) + margins[1].index
    return Cells.at_means(np.unique(codes, return_inverse=True)[1], columns)
