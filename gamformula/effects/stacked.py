"""The partial effects of all the terms, in one long table."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from gamformula.effects.effect import Effect, Request
from gamformula.effects.evaluate import effect_table
from gamformula.effects.selection import by_call, shared_label
from gamformula.errors import GAMError
from gamformula.inference.bands import Band, beside


def all_effects(request: Request) -> pd.DataFrame:
    """Stack the table of each term but the intercept, under its label in ``term``."""
    tables, unused = {}, dict(request.at)
    for terms in by_call([term for term in request.model.terms if not term.is_constant]):
        axes = request.axes(terms)
        names = {axis.name for axis in axes}
        at = {name: x for name, x in request.at.items() if request.whole or name in names}
        unused = {name: x for name, x in unused.items() if name not in at}
        table = effect_table(Effect(replace(request, at=at), terms, axes).held())
        tables[shared_label(terms)] = table
    if not tables:
        raise GAMError("The model has only an intercept, so it has no partial effects.")
    for name in unused:
        raise GAMError(f"at= names {request.covariates.named(name).name}, which is in no term.")
    labelled = [beside(table, {"term": label}) for label, table in tables.items()]
    stacked = pd.concat(labelled, ignore_index=request.newdata is None)
    return stacked[["term", *stacked.columns.drop(["term", *Band._fields]), *Band._fields]]
