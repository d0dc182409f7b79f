"""The subset of the distinct points on which mgcv builds a large thin plate basis.

It numbers the points, and takes those that R's ``set.seed(seed); sample(total, count)`` names. The
values of one covariate are numbered in increasing order. The points of several are numbered in the
byte order of their text, as R writes it with 15 digits, and are one point if that text is the same.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from gamformula._core.arrays import Array, Indices, Mask

_DIGITS = 15


def choose_subset(points: Array, origin: Array, count: int, seed: int) -> Array:
    """Return at most `count` of the rows that `tally` gave, numbered about `origin`."""
    if points.shape[1] == 1:
        numbered = np.flatnonzero(differs_from_previous([points[:, 0] - origin[0]]))
    else:
        keys: list[Array] = []
        for x in (points - origin).T:
            keys += text_keys(x)
            order = np.lexsort(keys[::-1])
            numbered = order[differs_from_previous([key[order] for key in keys])]
            if len(numbered) == len(points):  # no tie is left for the other covariates to break
                break
    return points[numbered[sample(len(numbered), count, seed)]]


def differs_from_previous(columns: list[Array]) -> Mask:
    """Tell which rows differ in any column from the row before; the first does."""
    return np.append(True, np.any([x[1:] != x[:-1] for x in columns], axis=0))


@lru_cache(maxsize=16)  # the smooths of a model often have equally many points
def sample(total: int, count: int, seed: int) -> Indices:
    """Return what R's `sample` draws, counting from 0; or all, if there are no more."""
    if total <= count:
        return np.arange(total)
    chunks, drawn = _random_chunks(seed), []
    moved: dict[int, int] = {}
    for remaining in range(total, total - count, -1):
        bits, place = (remaining - 1).bit_length(), remaining
        while place >= remaining:
            place = next(chunks)
            for _ in range(bits // 16):
                place = place << 16 | next(chunks)
            place &= (1 << bits) - 1
        drawn.append(moved.get(place, place))
        moved[place] = moved.get(remaining - 1, remaining - 1)  # the last item fills the gap
    return np.array(drawn)


def _random_chunks(seed: int) -> Iterator[int]:
    """Yield the top 16 bits of each output of the Mersenne Twister that R's `set.seed` starts."""
    generator = np.random.MT19937(0)
    generator.state = {
        "bit_generator": "MT19937",
        "state": {"key": _twister_key(seed), "pos": 624},
    }
    while True:
        yield from (generator.random_raw(2048) >> np.uint64(16)).tolist()


def _twister_key(seed: int) -> np.ndarray:
    values = [seed := (69069 * seed + 1) % 2**32 for _ in range(51 + 624)]
    return np.array(values[51:], dtype=np.uint32)


def text_keys(x: Array) -> list[Array]:
    """Return three numbers for each value, which sort and tie as its text does.

    They stand for the sign with the digits before the point, for all the digits, and for any
    exponent. In bytes, the end of a text < "-" < "." < any digit < "e". Writing the text itself
    would take many times as long.
    """
    digits, exponent = _rounded(np.abs(x))
    significant = np.full(len(x), _DIGITS)
    ends_in_zero = np.arange(len(x))
    for zeros in range(1, _DIGITS):
        ends_in_zero = ends_in_zero[digits[ends_in_zero] % 10**zeros == 0]
        significant[ends_in_zero] -= 1
    # R writes an exponent where that is shorter, as in 1e+05 and 1e-04.
    plain_width = np.maximum(significant, exponent + 1) - np.minimum(exponent, 0)
    plain_width += significant > exponent + 1
    scientific = plain_width > significant + (significant > 1) + 4

    # An "e" sorts as an endless run of nines would, so of two such texts the shorter comes last.
    padded = digits + scientific * (_power(_DIGITS - significant) - 0.5)
    shown = np.where(scientific, 0, exponent)
    unit = 10 ** np.clip(_DIGITS - 1 - shown, 0, _DIGITS)
    whole = np.where(scientific & (significant == 1), padded, digits - digits % unit)
    size = np.abs(exponent)
    ending = 5000 * (exponent < 0) + np.where(size < 100, 20 * size, 2 * size + 1)
    return [
        whole + 2e15 * (x >= 0),
        padded * _power(shown),
        scientific * (1e4 * (_DIGITS + 1 - significant) + ending),
    ]


def _rounded(size: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the 15 leading digits as a whole number, and the power of ten of the first."""
    size = np.where(size < 1e-290, 0, size)
    exponent = np.floor(np.log10(np.where(size > 0, size, 1)) - 1e-12).astype(np.int64)
    exponent[size == 0] = 0
    digits = _leading_digits(size, exponent)
    carried = np.flatnonzero(digits >= 10**_DIGITS)
    exponent[carried] += 1
    digits[carried] = _leading_digits(size[carried], exponent[carried])
    return digits, exponent


def _leading_digits(size: Array, exponent: np.ndarray) -> np.ndarray:
    return np.rint(size * _power(_DIGITS - 1 - exponent, np.longdouble)).astype(np.int64)


def _power(exponent: np.ndarray, kind: type = np.float64) -> np.ndarray:
    """Return 10**exponent from a table, which is far quicker than a power for each."""
    return (kind(10) ** np.arange(-308, 309).astype(kind))[exponent + 308]


def exact_sum(x: Array) -> Fraction:
    """Return the sum to twice the usual precision, so that the order of the rows is immaterial.

    A mean that was off in its last digit would turn a centred 0 into 1e-17, which sorts elsewhere.
    """
    bound = math.ldexp(2, math.frexp(len(x) * max(x.max(initial=0), -x.min(initial=0)))[1])
    coarse = (x + bound) - bound  # on so coarse a grid that their sum has no rounding error
    return Fraction(coarse.sum()) + Fraction((x - coarse).sum())
