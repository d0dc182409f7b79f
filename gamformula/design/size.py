"""The least size of a model that its formula implies, known before any basis is built."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from gamformula._core.memory import require_memory
from gamformula.design.grouped import MANY_LEVELS
from gamformula.formula import SmoothCall
from gamformula.frame import Column, Factor
from gamformula.smooths.registry import bases_with
from gamformula.smooths.spec import MAX_K
from gamformula.smooths.tensor import MAX_COLUMNS


def require_room(
    calls: Sequence[SmoothCall], columns: Mapping[str, Column], linear: bool, limit: int | None
) -> None:
    """Refuse smooths whose stated dimensions alone need more memory than there is."""
    shared = by_level = blocks = n_penalties = 0
    for call in calls:
        by = columns[call.by] if call.by else None
        copies = len(by.levels) - by.ordered if isinstance(by, Factor) else 1
        width = _least_width(call)
        if copies >= MANY_LEVELS:  # a grouped layout may spare the products between levels
            by_level, blocks = by_level + copies * width, blocks + copies * width**2
        else:
            shared += copies * width
        n_penalties += 0 if call.options.get("fx") else copies
    require_memory(shared + by_level, shared**2 + blocks, n_penalties, linear, limit, at_least=True)


def _least_width(call: SmoothCall) -> int:
    """A basis may have one column fewer than k. One that has its own objection counts for none."""
    k, bases = (_as_tuple(call.options.get(name)) for name in ("k", "bs"))
    ignores_k = any(name in bases for name in bases_with("random_effect"))
    if not k or ignores_k or not all(isinstance(n, float) and 3 <= n <= MAX_K for n in k):
        return 0
    if call.function != "s" and len(k) == 1:
        k *= len(_as_tuple(call.options.get("d")) or call.covariates)
    return math.prod(int(n) - 1 for n in k) if math.prod(k) <= MAX_COLUMNS else 0


def _as_tuple(option: object) -> tuple:
    return option if isinstance(option, tuple) else () if option is None else (option,)
