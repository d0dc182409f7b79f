"""Exact quantiles over blocks of rows, from reductions of bounded size."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from gamformula._core.arrays import Array, Indices
from gamformula.design.blocks import Block
from gamformula.sources.rows import Rows

_MOST_GATHERED = 50_000
_DIGIT_BITS = 16
_SIGN = np.uint64(1 << 63)

Values = Callable[[Block], Array]


def quantile(rows: Rows, values: Values, count: int, level: float) -> float:
    """Return what ``numpy.quantile`` gives for all the blocks' values, `count` in number.

    Histograms of successive binary digits narrow the search until few values are left.
    """
    position, prefix, shift = level * (count - 1), 0, 64
    while count > _MOST_GATHERED and shift:
        counts = rows.reduce(partial(_histogram, values, prefix, shift))
        ends = np.cumsum(counts)
        digit = int(np.searchsorted(ends, int(position), side="right"))
        count = int(counts[digit])
        position -= int(ends[digit]) - count
        prefix, shift = prefix << _DIGIT_BITS | digit, shift - _DIGIT_BITS
    kept, following = rows.reduce(partial(_gather, values, prefix, shift), _joined)
    rank = int(position)
    last = len(kept) - 1
    ranks = [min(rank, last), min(rank + 1, last)]
    low, high = np.partition(kept, ranks)[ranks]
    if rank + 1 >= count:
        high = following
    return float(low + (position - rank) * (high - low) if position > rank else low)


def _keys(values: Array) -> np.ndarray:
    """Return unsigned integers in the order of the values."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits >= _SIGN, ~bits, bits | _SIGN)


def _histogram(values: Values, prefix: int, shift: int, block: Block) -> Indices:
    keys = _keys(values(block))
    if shift < 64:
        keys = keys[keys >> np.uint64(shift) == np.uint64(prefix)]
    digits = (keys >> np.uint64(shift - _DIGIT_BITS)).astype(np.uint16)
    return np.bincount(digits, minlength=1 << _DIGIT_BITS)


def _gather(values: Values, prefix: int, shift: int, block: Block) -> tuple[Array, float]:
    """Return the values that begin with `prefix`, and the least value beyond them."""
    own = values(block)
    if shift == 64:
        return own, np.inf
    leading = _keys(own) >> np.uint64(shift)
    kept, beyond = own[leading == np.uint64(prefix)], own[leading > np.uint64(prefix)]
    return kept if shift else kept[:1], float(beyond.min(initial=np.inf))


def _joined(left: tuple[Array, float], right: tuple[Array, float]) -> tuple[Array, float]:
    return np.concatenate([left[0], right[0]]), min(left[1], right[1])
