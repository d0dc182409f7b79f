"""Saving and loading a whole model."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any

import numpy as np

import gamformula
from gamformula._core.arrays import Array
from gamformula._core.keywords import refusing_unknown
from gamformula.errors import GAMError, held_warnings, warn
from gamformula.formula.syntax import Name
from gamformula.frame import Column
from gamformula.model.outlined import Outlined
from gamformula.storage import archive
from gamformula.storage.codec import Decoder, Encoder
from gamformula.storage.migrations import format_version, migrate

Place = str | os.PathLike[str] | IO[bytes]
# One row of covariates, and the linear predictor and mean there.
Probe = tuple[dict[str, Column], Array]

_PROBE_TOLERANCE = 1e-8


def save_model(model: Outlined, path: Place, data: bool) -> None:
    """Write a model, with its training rows if `data` and if they are in memory."""
    _require_place(path, "write")
    if not isinstance(data, bool | np.bool_):
        raise GAMError(f"data must be True or False, not a {type(data).__name__}.")
    is_lazy = model._rows is not None and not model._rows.in_memory
    if is_lazy or not data:
        model = _without_rows(model)
    encoder = Encoder()
    root = {"model": encoder.encode(model, "the model")}
    root["probes"] = encoder.encode(_probes(model) if encoder.needs_user_code else (), "a probe")
    if data and is_lazy:
        warn(
            "The model was fitted to a Dask frame, so it is saved without its rows: once loaded, "
            "it has no fitted values or residuals. Pass data=False to say that this is expected."
        )
    if not data and any(entry["type"] == "backfit.custom" for entry in encoder.objects):
        warn(
            "A smoother of your own is run again for every prediction, so the file holds its "
            "covariate, partial residual and weight for each row, despite data=False."
        )
    document = archive.Document(
        format_version(), gamformula.__version__, root, encoder.objects, encoder.arrays
    )
    if isinstance(path, str | os.PathLike):
        archive.write_file(document, path)
    else:
        archive.write(document, path)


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
    GAM or Backfitted

    Raises
    ------
    GAMError
        If the file is damaged, foreign or from a newer release, or if `context` lacks something.
    OSError
        If the file cannot be opened.
    """
    _require_place(path, "read")
    if context is not None and not isinstance(context, Mapping):
        raise GAMError(f"context must be a dict of names and functions, not {type(context)}.")
    if isinstance(path, str | os.PathLike):
        subject = f"The file {os.fspath(path)!r}"
        with open(path, "rb") as stream:
            document = archive.read(stream, subject, format_version())
    else:
        subject = "The file"
        document = archive.read(path, subject, format_version())
    model, probes = _decode(document, context or {}, subject)
    _compare(model, probes)
    return model


def _require_place(path: object, method: str) -> None:
    is_binary_file = hasattr(path, method) and not hasattr(path, "encoding")
    if not (isinstance(path, str | os.PathLike) or is_binary_file):
        raise GAMError(
            f"path must be a file's name or a file opened in binary mode, not {type(path)}."
        )


def _decode(
    document: archive.Document, context: Mapping[str, Any], subject: str
) -> tuple[Outlined, list[Probe]]:
    try:
        migrate(document)
        decoder = Decoder(document, context)
        model = decoder.decode(document.root["model"])
        probes = [(row, values) for row, values in decoder.decode(document.root["probes"])]
    except GAMError:
        raise
    except archive.MALFORMED as error:
        raise archive.damaged(subject, error) from error
    if decoder.missing:
        listed = "".join(f"\n  - {item}" for item in decoder.missing)
        raise GAMError(f"{subject} names code of your own, which must be supplied again:{listed}")
    if not isinstance(model, Outlined):
        raise archive.damaged(subject, "it holds no model")
    return model, probes


def _without_rows(model: Outlined) -> Outlined:
    """Drop the rows, and the values of the first one that stand in for missing values."""
    model = model._without_rows()
    quartiles, variables = model._covariates.outline.quartiles, {}
    for label, variable in model._spec.variables.items():
        name = variable.expression.name if isinstance(variable.expression, Name) else label
        is_number = name in quartiles and variable.kind != "factor"
        variables[label] = replace(variable, filler=float(quartiles[name][2]) if is_number else 0.0)
    return replace(model, _spec=replace(model._spec, variables=variables))


def _probes(model: Outlined) -> tuple[Probe, ...]:
    """Predict at each quartile of the covariates, so that loading can notice different code."""
    outline, probes = model._covariates.outline, []
    for position in range(5):
        row = {
            name: outline.quartiles[name][[position]] if name in outline.quartiles else typical
            for name, typical in outline.typical.items()
        }
        with contextlib.suppress(GAMError):  # the formula may be undefined at this combination
            probes.append((row, _predictions(model, row)))
    return tuple(probes)


def _compare(model: Outlined, probes: list[Probe]) -> None:
    if not probes:
        return
    then = np.array([values for _, values in probes])
    now = np.array([_predictions(model, row) for row, _ in probes])
    size = np.abs(np.nan_to_num(then, posinf=0, neginf=0)).max(axis=0)
    differs = ~np.isclose(now, then, rtol=0, atol=_PROBE_TOLERANCE * size, equal_nan=True)
    if differs.any():
        warn(
            f"The model predicts {now[differs][0]:.9g} where it predicted {then[differs][0]:.9g} "
            "when it was saved. The code supplied is not what it was fitted with."
        )


def _predictions(model: Outlined, row: dict[str, Column]) -> Array:
    table = model._spec.to_pandas(row)
    with held_warnings():  # they would be about a prediction that the user did not ask for
        return np.concatenate([model.predict(table, type) for type in ("link", "response")])
