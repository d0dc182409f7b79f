"""`para_pen` and `min_sp`: penalties on parametric terms, and least smoothing parameters."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gamformula.algebra.linalg import penalty_root
from gamformula.design.penalties import PenaltyBlock
from gamformula.design.terms import Design, Term
from gamformula.errors import GAMError, suggest
from gamformula.fit.arguments import given_sp
from gamformula.formula.objects import context_object
from gamformula.smooths.given_penalties import given_penalties

_ENTRIES = ("S", "rank", "sp")


def with_para_pen(design: Design, para_pen: Any) -> Design:
    """Penalize parametric terms. As in mgcv, their smoothing parameters come first, unscaled."""
    if para_pen is None:
        return design
    given, names, terms = _by_term(design, para_pen), list[str](), list(design.terms)
    for position, term in enumerate(terms):
        if term.label in given:
            blocks = _blocks(term, given[term.label], first=len(names))
            suffixes = map(str, range(1, len(blocks) + 1)) if len(blocks) > 1 else [""]
            names += [term.label + suffix for suffix in suffixes]
            terms[position] = replace(term, blocks=blocks, penalty_scales=(1.0,) * len(blocks))
    for position, term in enumerate(terms):
        if term.smooth:
            later = (replace(b, parameter=b.parameter + len(names)) for b in term.blocks)
            terms[position] = replace(term, blocks=tuple(later))
    return replace(design, terms=tuple(terms), sp_names=(*names, *design.sp_names))


def _by_term(design: Design, para_pen: Any) -> dict[str, Any]:
    if not isinstance(para_pen, Mapping):
        raise GAMError(
            "para_pen must be a dict from parametric terms to lists of matrices, as in "
            f"{{'X': [S]}}, not a {type(para_pen).__name__}."
        )
    known = {term.label.replace(" ", ""): term.label for term in design.terms if not term.smooth}
    for name in para_pen:
        if str(name).replace(" ", "") not in known:
            raise GAMError(
                f"para_pen names {name!r}, which is no parametric term.{suggest(name, known)} "
                f"The model has {', '.join(known.values()) or 'none'}."
            )
    return {known[str(name).replace(" ", "")]: value for name, value in para_pen.items()}


def _blocks(term: Term, given: Any, first: int) -> tuple[PenaltyBlock, ...]:
    where = f"para_pen[{term.label!r}]"
    entries = given if isinstance(given, Mapping) else {"S": given}
    if "L" in entries:
        raise GAMError(f"{where}: L, which links smoothing parameters, is not supported.")
    if "S" not in entries or not entries.keys() <= set(_ENTRIES):
        raise GAMError(
            f"{where} must be a list of matrices, or a dict with that list as 'S' and perhaps "
            f"'rank' and 'sp'. It has {', '.join(map(repr, entries))}."
        )
    matrices, ranks = (context_object(where, entries.get(key)) for key in ("S", "rank"))
    penalties = given_penalties(where, matrices, term.size, ranks)
    names, order = (where,) * len(penalties), list(range(len(penalties)))
    fixed = {} if entries.get("sp") is None else given_sp(entries["sp"], names, order)
    return tuple(
        PenaltyBlock(
            term.start, penalty_root(penalty.dense(), penalty.rank), first + i, fixed.get(i)
        )
        for i, penalty in enumerate(penalties)
    )


def with_min_sp(design: Design, min_sp: Any) -> Design:
    """Bound the smoothing parameters from below: by name, one each, or one for each penalty."""
    if min_sp is None:
        return design
    least = _by_number(design, min_sp)
    for block in design.penalties:
        if least[block.parameter] and not block.is_estimated:
            raise GAMError(
                f"min_sp bounds {design.sp_names[block.parameter]}, which sp= or df= already sets. "
                "Give 0 as its min_sp. Where mgcv has both, their sum is the sp to give here."
            )

    def bounded(blocks: Sequence[PenaltyBlock]) -> tuple[PenaltyBlock, ...]:
        return tuple(replace(block, minimum=least[block.parameter]) for block in blocks)

    return replace(design, terms=tuple(replace(t, blocks=bounded(t.blocks)) for t in design.terms))


def _by_number(design: Design, min_sp: Any) -> list[float]:
    names, least = design.sp_names, dict[int, float]()
    for number, value in _numbered(design, min_sp):
        if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
            raise GAMError(f"min_sp for {names[number]} is {value!r}. Give a finite number from 0.")
        if least.setdefault(number, float(value)) != float(value):
            raise GAMError(
                f"min_sp gives different bounds to penalties that share the id of {names[number]}. "
                "Give them all the same."
            )
    return [least.get(number, 0.0) for number in range(len(names))]


def _numbered(design: Design, min_sp: Any) -> list[tuple[int, Any]]:
    names = design.sp_names
    if isinstance(min_sp, pd.Series) and any(label in names for label in min_sp.index):
        min_sp = min_sp.to_dict()
    if isinstance(min_sp, Mapping):
        for name in min_sp.keys() - set(names):
            raise GAMError(
                f"min_sp names {name!r}, but the model has {names}.{suggest(name, names)}"
            )
        return [(names.index(name), value) for name, value in min_sp.items()]
    values = list(min_sp) if pd.api.types.is_list_like(min_sp) else [np.asarray(min_sp).item()]
    if len(values) == len(names):
        return list(enumerate(values))
    if len(values) != len(design.penalties):
        raise GAMError(
            f"min_sp has {len(values)} values, but the model has {len(names)} smoothing "
            f"parameters: {', '.join(names) or 'none'}. Give one for each, 0 for no bound."
        )
    return list(zip((block.parameter for block in design.penalties), values, strict=True))
