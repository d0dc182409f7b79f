"""Reading a model from a file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gamformula import storage
from gamformula._core.keywords import refusing_unknown
from gamformula.errors import GAMError
from gamformula.model import saving
from gamformula.model.backfitted import Backfitted
from gamformula.model.correlated import CorrelatedGAM
from gamformula.model.cox import CoxGAM
from gamformula.model.gam import GAM
from gamformula.model.mixed import GAMM
from gamformula.model.quantile import QuantileGAM
from gamformula.model.quantile_set import QuantileSet
from gamformula.storage import Place
from gamformula.storage.record import UnknownNameError

MODELS: dict[str, type] = {
    "gam": GAM,
    "robust": GAM,
    "correlated": CorrelatedGAM,
    "gamm": GAMM,
    "cox": CoxGAM,
    "backfit": Backfitted,
}
MODELS |= {"quantile": QuantileGAM, "quantiles": QuantileSet}


@refusing_unknown()
def load_model(path: Place, context: Mapping[str, Any] | None = None) -> Any:
    """Read a model that this or any earlier release saved.

    The file holds only numbers and text, so loading it runs no code but what you supply.

    Parameters
    ----------
    path : str, path or binary file
        What the model's `save` wrote.
    context : dict, optional
        Your own code that the model uses: a function in the formula by its name there, a
        backfitting smoother by its term or its name, and a class by its name. A basis may instead
        be registered beforehand. Constants are in the file.

    Returns
    -------
    GAM, Backfitted or QuantileSet
        A model of the class that was saved.

    Raises
    ------
    GAMError
        If the file is damaged, foreign or from a newer release, if `context` lacks something, or
        if the model no longer gives the predictions that were saved with it.
    OSError
        If the file cannot be opened.
    """
    if context is not None and not isinstance(context, Mapping):
        raise GAMError(f"context must be a dict of names and functions, not {type(context)}.")
    return storage.load(path, context or {}, _build, saving.predict)


def _build(kind: str, parts: dict[str, Any]) -> Any:
    if kind not in MODELS:
        raise UnknownNameError(f"it holds a model of the unknown kind {kind!r}")
    return saving.RECORDS[kind].build(MODELS[kind], parts)
