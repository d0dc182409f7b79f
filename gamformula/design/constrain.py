"""From unconstrained smooths to terms: centring, penalty scaling and smoothing parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from gamformula._core.arrays import Array, Matrix
from gamformula.algebra.linalg import gram_root, null_space, svd
from gamformula.design.layout import Extent, Layout
from gamformula.design.nesting import with_side_constraints
from gamformula.design.penalties import PenaltyBlock
from gamformula.design.smooth_columns import SmoothColumns
from gamformula.design.terms import Design, Term
from gamformula.errors import FormulaError, warn
from gamformula.smooths import Penalty

_ROUNDING = 1e-13
_CONSTANT = 1e-7


def learn_design(
    layout: Layout, extents: Mapping[int, Extent], gram: Array, *, select: bool
) -> Design:
    """Constrain the layout's smooths, given their extents and the layout's X'X."""
    smooths = [part for part in layout.parts if isinstance(part, SmoothColumns)]
    terms = [
        _smooth_term(part, _pooled(part, smooths, extents), select)
        if isinstance(part, SmoothColumns)
        else Term(part, 0)
        for part in layout.parts
    ]
    terms = [replace(t, predictors=own) for t, own in zip(terms, layout.predictors, strict=True)]
    terms = with_side_constraints(terms, layout, extents, gram)
    return _numbered([_without_constant_sums(i, terms, layout, gram) for i in range(len(terms))])


def _without_constant_sums(
    position: int, terms: Sequence[Term], layout: Layout, gram: Array
) -> Term:
    """Hold a summed surface orthogonal to the unpenalized functions whose sum never varies.

    In te(X, lag), a straight line in lag adds the same to every row. Left to be dropped as an
    alias, it would tilt the surface by an arbitrary amount.
    """
    term, smooth = terms[position], terms[position].smooth
    if not smooth or not smooth.has_matrices or len(smooth.covariates) < 2:
        return term
    free = _null_space([b.root for b in term.blocks]).T if term.blocks else np.eye(term.size)
    if not free.size:
        return term
    constants = [
        i for i, t in enumerate(terms) if t.is_constant and t.predictors == term.predictors
    ]
    columns = np.r_[tuple(layout.slices[i] for i in (*constants, position))]
    ones, own = np.split(gram_root(gram[np.ix_(columns, columns)]), [len(constants)], axis=1)
    constraint = term.dense_constraint
    sums = own @ constraint @ free
    _, values, right = svd(sums - ones @ np.linalg.pinv(ones) @ sums)
    constant = right[np.count_nonzero(values > _CONSTANT * np.linalg.norm(sums)) :]
    if len(constant) in (0, term.size):
        return term
    kept = null_space(constant @ free.T)
    blocks = tuple(replace(block, root=block.dense_root @ kept) for block in term.blocks)
    covered = len(constant) == free.shape[1]
    return replace(term, constraint=constraint @ kept, blocks=blocks, fully_penalized=covered)


def _pooled(
    smooth: SmoothColumns, smooths: Sequence[SmoothColumns], extents: Mapping[int, Extent]
) -> Extent:
    """Smooths with one id are scaled and centred together, so that one sp means one thing."""
    own = extents[smooth.call]
    if smooth.options.id is None:
        return own
    calls = {other.call for other in smooths if other.options.id == smooth.options.id}
    pooled = reduce(Extent.merged, (extents[call] for call in sorted(calls)))
    return pooled._replace(by_range=own.by_range)


def _smooth_term(smooth: SmoothColumns, extent: Extent, select: bool) -> Term:
    basis, (constraint, roots) = smooth.basis, _constrained(smooth, extent)
    scales = [
        _one_norm(penalty) / (extent.largest_row_sum or 1.0) ** 2 if basis.rescaled else 1.0
        for penalty in basis.penalties
    ]
    roots = [root / np.sqrt(scale) for root, scale in zip(roots, scales, strict=True)]
    scales = [p.in_data_units(scale) for p, scale in zip(basis.penalties, scales, strict=True)]
    unpenalized, n_free = _unpenalized(roots)
    if select and basis.has_shape:
        warn(f"{smooth.label} has a shape, so select= adds no penalty to it.")
        select = False
    if select and n_free:
        roots, scales = [*roots, unpenalized], [*scales, 1.0]
    blocks = tuple(PenaltyBlock(0, root) for root in roots)
    fully_penalized = bool(roots) and (select or not n_free)
    term = Term(smooth, 0, constraint, blocks, tuple(scales), fully_penalized)
    _check_options(term, smooth, n_free)
    return term


def _constrained(smooth: SmoothColumns, extent: Extent) -> tuple[Matrix | None, list[Array]]:
    """Return a basis of the constrained coefficients, and the penalties' roots in it."""
    basis = smooth.basis
    if smooth.clusters is not None and smooth.options.pc is None:
        columns, diagonal = basis.clustered(extent.column_sums)
        return columns, [np.sqrt(diagonal)]
    constraint, roots = _constraint(smooth, extent), list(basis.penalty_roots())
    if constraint is None:
        return None, roots
    if basis.has_shape:  # centring adds a constant, which its penalties ignore
        return constraint, [root[:, 1:] for root in roots]
    roots = [PenaltyBlock(0, root).dense_root @ constraint for root in roots]
    if len(roots) == 1 and len(constraint) > constraint.shape[1] + 1:
        # One constraint falls on the null space. Several may also lower the penalty's rank.
        _, values, right = svd(roots[0])
        rank = np.count_nonzero(values > _ROUNDING * values[0])
        roots = [values[:rank, None] * right[:rank]]
    return constraint, roots


def _constraint(smooth: SmoothColumns, extent: Extent) -> Array | None:
    """Return the null space of the point constraint or of the sum-to-zero constraint."""
    if smooth.options.pc is not None:
        if extent.has_factor and smooth.basis.centred:
            raise FormulaError(f"{smooth.label}: pc= needs numeric covariates. Leave it out.")
        if not smooth.basis.centred:
            raise FormulaError(
                f"{smooth.label}: pc= replaces the sum-to-zero constraint, which a "
                f"{smooth.basis.name!r} term does not have. Leave it out."
            )
        row = smooth.basis.matrix([np.array([value]) for value in smooth.options.pc])
        if np.isnan(row).any():
            raise FormulaError(f"{smooth.label}: the point in pc= lies outside the boundary.")
        return smooth.basis.constraint(row[0]) if smooth.basis.has_shape else null_space(row)
    low, high = extent.by_range
    # A by-variable that varies keeps the smooth apart from the intercept by itself.
    if smooth.basis.centred and high - low <= 1e-13 * abs(high):
        means = extent.column_sums / extent.nrows if smooth.centre is None else smooth.centre
        return smooth.basis.constraint(means)
    return None


def _one_norm(penalty: Penalty) -> float:
    sizes = abs(penalty.matrix)
    return float((sizes if sizes.ndim == 1 else sizes.sum(axis=0)).max()) or 1.0


def _unpenalized(roots: Sequence[Array]) -> tuple[Array, int]:
    """Return the root of a penalty on what the others leave free, and its rank."""
    if all(root.ndim == 1 for root in roots):
        free = 1.0 - np.any(roots, axis=0) if roots else np.empty(0)
        return free, int(free.sum())
    rows = _null_space(roots)
    return rows, len(rows)


def _null_space(roots: Sequence[Array]) -> Array:
    """Return orthonormal rows that span what no penalty touches."""
    if all(root.ndim == 1 for root in roots):
        free = np.flatnonzero(~np.any(roots, axis=0))
        return (free[:, None] == np.arange(len(roots[0]))).astype(float)
    if len(roots) == 1:
        return null_space(roots[0]).T
    stack = np.vstack([PenaltyBlock(0, root).dense_root / np.linalg.norm(root) for root in roots])
    _, values, right = svd(stack)
    return right[np.count_nonzero(values > 1e-9) :]


def _check_options(term: Term, smooth: SmoothColumns, null_dimension: int) -> None:
    options, count = smooth.options, len(term.blocks)
    if options.sp is not None and len(options.sp) != count:
        raise FormulaError(
            f"{term.label} has {count} smoothing parameters, but sp= gives {len(options.sp)}."
        )
    if options.df is None:
        return
    if count != 1:
        raise FormulaError(
            f"{term.label}: df= needs a term with one smoothing parameter, and this one has "
            f"{count}. Use sp= instead, or leave out fx= or select=."
        )
    if not null_dimension <= options.df <= term.size or options.df <= 0:
        raise FormulaError(
            f"{term.label}: df={options.df:g} is outside what its basis allows, "
            f"{null_dimension} to {term.size}. A larger k raises the limit."
        )


def _only_penalties(term: Term, kept: Sequence[int]) -> Term:
    """Drop what the term says about its other penalties."""
    if not term.smooth or len(kept) == len(term.blocks):
        return term
    options = term.smooth.options
    options = replace(options, sp=options.sp and tuple(options.sp[i] for i in kept))
    scales = tuple(term.penalty_scales[i] for i in kept)
    return replace(term, part=replace(term.smooth, options=options), penalty_scales=scales)


def _numbered(terms: Sequence[Term]) -> Design:
    """Place the terms side by side, and number their smoothing parameters in mgcv's order."""
    numbers: dict[tuple[object, int], int] = {}
    fixed: dict[int, float] = {}
    names: list[str] = []
    placed, start = [], 0
    for term in terms:
        blocks = []
        # Side constraints may delete all the columns that one penalty of a t2 term acts on.
        live = [i for i, block in enumerate(term.blocks) if block.root.any()]
        for i, block in ((i, term.blocks[i]) for i in live):
            assert term.smooth
            options = term.smooth.options
            key = (term if options.id is None else options.id, i)
            number = numbers.setdefault(key, len(numbers))
            if number == len(names):
                suffix = term.smooth.basis.penalty_name(i) if len(term.blocks) > 1 else ""
                names.append(term.label + suffix)
            value = options.sp[i] if options.sp else None
            if value is not None and fixed.setdefault(number, value) != value:
                raise FormulaError(f"{term.label} shares an id with a term that has another sp=.")
            blocks.append(replace(block, start=start, parameter=number, target_edf=options.df))
        placed.append(replace(_only_penalties(term, live), start=start, blocks=tuple(blocks)))
        start += term.size
    return Design(tuple(placed), tuple(names)).with_fixed({})
