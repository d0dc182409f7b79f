"""From a document of format 1 to one of format 2.

It works on JSON values and arrays, as `codec` describes them, and knows no class of ours. Format 1
had the model itself as an object, named its contrasts without storing them, left the units of time
unsaid, and had probes only beside the user's code, in the numbers used inside.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gamformula.storage.archive import Document

_RECORDS = {"data.outline": "data.ranges", "backfit.expansion": "backfit.errors"}
_PARTS = {"spec": "data", "outline": "ranges", "kept_errors": "errors"}
_UNITS = {"date": "days since 1970-01-01, in UTC if zoned", "duration": "days"}
_MICROSECONDS_PER_DAY = 86_400_000_000


def migrate(document: Document) -> None:
    """Edit the document in place."""
    model = document.objects[document.root["model"]["object"]]
    spec = _fields(document, model["fields"]["spec"])
    probes = [_probe(document, spec, *probe) for probe in document.root["probes"]]
    del document.objects[document.root["model"]["object"] :]  # only the probes' factors follow it
    for entry in document.objects:
        entry["type"] = _RECORDS.get(entry["type"], entry["type"])
        if entry["type"] == "design.parametric":
            _add_contrasts(document, spec, entry["fields"])
    parts = {_PARTS.get(key, key): value for key, value in model["fields"].items()}
    document.root = {
        "kind": model["type"],
        "units": _UNITS,
        "parts": {"dict": parts},
        "probes": [_new_object(document, "probe", probe) for probe in probes],
    }
    document.version = 2


def _fields(document: Document, reference: dict[str, int]) -> dict[str, Any]:
    return document.objects[reference["object"]]["fields"]


def _new_object(document: Document, name: str, fields: dict[str, Any]) -> dict[str, int]:
    document.objects.append({"type": name, "fields": fields})
    return {"object": len(document.objects) - 1}


def _new_array(document: Document, array: np.ndarray) -> dict[str, int]:
    document.arrays.append(array)
    return {"array": len(document.arrays) - 1}


def _add_contrasts(document: Document, spec: dict[str, Any], term: dict[str, Any]) -> None:
    term["contrasts"] = []
    for label, coding in zip(term["variables"], term["codings"], strict=True):
        matrix = None
        if coding not in ("numeric", "indicator", "treatment"):
            levels = _fields(document, spec["variables"]["dict"][label])["levels"]
            matrix = _new_array(document, _contrast(coding, len(levels)))
        term["contrasts"].append(matrix)


def _contrast(name: str, n_levels: int) -> np.ndarray:
    """Return the matrix that a name stood for: formulaic's, down to its rounding."""
    from formulaic.transforms import contrasts

    kind = {
        "SAS": contrasts.SASContrasts,
        "sum": contrasts.SumContrasts,
        "helmert": contrasts.HelmertContrasts,
        "poly": contrasts.PolyContrasts,
    }[name]
    matrix = kind().get_coding_matrix(list(range(n_levels)), reduced_rank=True)
    return np.ascontiguousarray(matrix, dtype=float)


def _probe(
    document: Document, spec: dict[str, Any], row: dict[str, Any], values: dict[str, int]
) -> dict[str, Any]:
    cells = {
        name: _cell(document, _fields(document, spec["inputs"]["dict"][name]), column)
        for name, column in row["dict"].items()
    }
    link, response = document.arrays[values["array"]].reshape(2, -1).tolist()
    answers = {"link": link, "response": response}
    return {"row": {"dict": cells}, "exclude": [], "answers": {"dict": answers}}


def _cell(document: Document, held: dict[str, Any], column: dict[str, int]) -> Any:
    """Turn the one value of a column into what a user would give."""
    if "object" in column:
        factor = _fields(document, column)
        code = document.arrays[factor["codes"]["array"]][0]
        return factor["levels"][code] if code >= 0 else None
    number = float(document.arrays[column["array"]][0])
    if np.isnan(number) or held["kind"] == "numeric":
        return number
    if held["kind"] == "logical":
        return number != 0
    times = {
        "kind": "datetime" if held["kind"] == "date" else "timedelta",
        "ticks": _new_array(document, np.array([round(number * _MICROSECONDS_PER_DAY)], np.int64)),
        "unit": "us",
        "zone": "UTC" if held["timezone"] else None,
        "freq": None,
        "names": [None],
    }
    return {"index": {"dict": times}}
