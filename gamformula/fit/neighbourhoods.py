"""The `nei` of neighbourhood cross-validation: which rows are left out to predict which."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gamformula._core.arrays import Indices, Mask
from gamformula.errors import GAMError
from gamformula.sources import Source

# mgcv 1.8's names, and those of its later versions.
_KEYS = {"k": "a", "m": "ma", "i": "d", "mi": "md"}
_FORMS = (
    "Give a list with the positions to leave out for each row, counted from 0, or mgcv's "
    "{'a': ..., 'ma': ..., 'd': ..., 'md': ...}, counted from 1."
)


@dataclass(frozen=True, eq=False)
class Sets:
    """Sets of rows, end to end: set j is ``rows[ends[j] - sizes[j] : ends[j]]``."""

    rows: Indices
    sizes: Indices

    @classmethod
    def singles(cls, nrows: int) -> Sets:
        """Return each row on its own."""
        return cls(np.arange(nrows), np.ones(nrows, dtype=np.intp))

    @property
    def owners(self) -> Indices:
        """The set that each of `rows` is in."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def among(self, kept: Mask) -> Sets:
        """Return the same sets, without the rows that are not fitted."""
        stays = kept[self.rows]
        sizes = np.bincount(self.owners[stays], minlength=len(self.sizes))
        return Sets((np.cumsum(kept) - 1)[self.rows[stays]], sizes)


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """For each j, the rows of set j of `predicted` are predicted without those of `dropped`."""

    dropped: Sets
    predicted: Sets

    def batches(self, most: int) -> Iterator[tuple[Indices, Indices]]:
        """Yield neighbourhoods of equal sizes as two matrices, of about `most` rows in all."""
        both = self.dropped, self.predicted
        firsts = [np.cumsum(sets.sizes) - sets.sizes for sets in both]
        shapes = self.dropped.sizes * (self.predicted.sizes.max() + 1) + self.predicted.sizes
        order = np.argsort(shapes, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(shapes[order])) + 1):
            sizes = [int(sets.sizes[alike[0]]) for sets in both]
            step = max(most // max(sum(sizes), 1), 1)
            for start in range(0, len(alike) if sizes[1] else 0, step):
                dropped, predicted = (
                    sets.rows[first[alike[start : start + step], None] + np.arange(size)]
                    for sets, first, size in zip(both, firsts, sizes, strict=True)
                )
                yield dropped, predicted


def resolve_nei(nei: Any, method: str, source: Source) -> Neighbourhoods | None:
    """Read `nei`, whose positions are among all rows of the data, even those that are dropped."""
    if nei is None:
        return None
    if method not in ("NCV", "QNCV"):
        raise GAMError(f"nei= is for method='NCV' or 'QNCV', and the method is {method}.")
    if not source.in_memory:
        raise GAMError("nei= reaches across rows, so it needs them in memory. Pass data.compute().")
    kept, nrows = source.frame.kept, source.frame.nrows + source.n_dropped
    if isinstance(nei, Mapping):
        dropped, predicted = _from_mgcv(nei, nrows)
    else:
        dropped, predicted = _from_lists(nei, nrows), Sets.singles(nrows)
    pairs = np.sort(dropped.owners * nrows + dropped.rows)
    if len(twice := pairs[1:][np.diff(pairs) == 0]):
        raise GAMError(
            f"nei leaves the row at position {twice[0] % nrows} out twice in one neighbourhood. "
            "List each row once."
        )
    if kept is not None:
        dropped, predicted = dropped.among(kept), predicted.among(kept)
    if not dropped.sizes[predicted.sizes > 0].any():
        raise GAMError("nei leaves out no row that is fitted, so there is nothing to validate.")
    return Neighbourhoods(dropped, predicted)


def _from_lists(nei: Any, nrows: int) -> Sets:
    if isinstance(nei, str) or not hasattr(nei, "__len__") or len(nei) != nrows:
        raise GAMError(f"nei must have an entry for each of the {nrows:,} rows. {_FORMS}")
    sets = [_whole("nei", each, 0, nrows - 1) for each in nei]
    return Sets(np.concatenate(sets), np.array([len(each) for each in sets]))


def _from_mgcv(nei: Mapping[Any, Any], nrows: int) -> tuple[Sets, Sets]:
    keys = {_KEYS.get(key, key): key for key in nei}
    for key in [key for name, key in keys.items() if name not in _KEYS.values()]:
        raise GAMError(f"nei[{key!r}] is not supported. {_FORMS}")
    if len(keys) < len(nei) or keys.keys() not in ({"a", "ma"}, {"a", "ma", "d", "md"}):
        raise GAMError(f"nei has the keys {list(nei)}. {_FORMS}")

    def sets(name: str) -> Sets:
        key, ends_key = keys[name], keys[f"m{name}"]
        rows = _whole(f"nei[{key!r}]", nei[key], 1, nrows) - 1
        ends = _whole(f"nei[{ends_key!r}]", nei[ends_key], 0, len(rows))
        sizes = np.diff(ends, prepend=0)
        if (sizes < 0).any() or sizes.sum() != len(rows):
            raise GAMError(
                f"nei[{ends_key!r}] holds the end of each neighbourhood in nei[{key!r}], so it "
                f"must rise to {len(rows):,}."
            )
        return Sets(rows, sizes)

    dropped = sets("a")
    if "d" not in keys:
        return dropped, Sets.singles(nrows) if len(dropped.sizes) == nrows else dropped
    if len((predicted := sets("d")).sizes) != len(dropped.sizes):
        raise GAMError(
            f"nei has {len(dropped.sizes):,} sets of rows to leave out, and "
            f"{len(predicted.sizes):,} to predict. Give as many of each."
        )
    return dropped, predicted


def _whole(subject: str, values: Any, least: int, most: int) -> Indices:
    try:
        numbers = np.atleast_1d(list(values) if isinstance(values, set) else values)
    except ValueError:  # a ragged list
        numbers = np.array([None])
    if numbers.ndim > 1 or numbers.dtype.kind not in "iuf":
        raise GAMError(f"{subject} must hold whole numbers, not {values!r:.60}. {_FORMS}")
    if (wrong := ~((numbers >= least) & (numbers <= most) & (numbers == numbers.round()))).any():
        raise GAMError(
            f"{subject} holds {numbers[wrong][0]:g}, where a whole number from {least} to "
            f"{most:,} is needed. {_FORMS}"
        )
    return numbers.astype(np.intp)
