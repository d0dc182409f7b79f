"""Estimates at the edge of the family's range: separated classes, or a group of zeros.

There the likelihood has no finite maximum, the weights vanish and no criterion is defined. A faint
copy of each row at the edge, with an ordinary response, gives a finite maximum whose means lie
about a billionth of the way in. Only a fit that has begun to run away gets these rows.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gamformula.design.blocks import Block
from gamformula.families import Family
from gamformula.sources.rows import Rows

_FAINT = 1e-9


def count_at_edge(family: Family, block: Block) -> int:
    """Count a block's responses at an end of the range."""
    return int(family.at_edge(block.y).sum())


def anchored(rows: Rows, family: Family, mean: float) -> Rows:
    """Return the rows, with the faint copies that keep the estimates finite."""
    return rows.transformed(partial(_with_copies, family, mean))


def _with_copies(family: Family, mean: float, block: Block) -> Block:
    copied = np.flatnonzero(family.at_edge(block.y))
    order = np.concatenate([np.arange(len(block.y)), copied])
    return replace(
        block,
        y=np.concatenate([block.y, family.off_edge(block.y[copied], mean)]),
        weights=np.concatenate([block.weights, _FAINT * block.weights[copied]]),
        offset=block.offset[order],
        trials=None,
        _matrix=block.matrix.rows(order),
    )
