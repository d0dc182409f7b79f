"""Plain data to JSON values and back.

None, bools, integers, finite floats and strings stand for themselves, and a JSON list for a tuple.
Anything else is a JSON object whose one key gives its kind:

==========================================  ======================================================
``{"float": "nan"}``                        a float that is not finite
``{"list": [...]}``, ``{"dict": {...}}``    a list; a dict with string keys
``{"array": 3}``, ``{"object": 7}``         an entry of the document's arrays or objects
``{"sparse": [...]}``                       a CSR array: its values, indices, row starts and shape
``{"index": ...}``                          a pandas index, as `indexes` describes it
``{"function": [name, ...]}``               the user's function, under any of these names
==========================================  ======================================================

Decoding makes instances of the classes in `records`, and of those the user supplies, without
calling their constructors. No name in a file is ever imported or looked up anywhere else.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from gamformula.errors import GAMError
from gamformula.smooths import Basis
from gamformula.smooths.registry import find_basis
from gamformula.storage.archive import Document, is_storable
from gamformula.storage.indexes import build_index, describe_index
from gamformula.storage.record import UnknownNameError
from gamformula.storage.records import OWN, RECORDS, inherited_record, record_of

_CLASSES = {record.name: cls for cls, record in RECORDS.items()}


class Encoder:
    """Gathers a document's objects and arrays. What a model shares is stored once."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[np.ndarray] = []
        self._seen: dict[int, tuple[object, Any]] = {}  # holding each object keeps its id its own

    def encode(self, value: Any, place: str) -> Any:
        """Return the JSON for a value. `place` says where it is, should it have none."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": str(value)}
        if value is None or isinstance(value, int | str):
            return value
        if type(value) in (tuple, list):
            items = [item if type(item) is str else self.encode(item, place) for item in value]
            return items if isinstance(value, tuple) else {"list": items}
        if type(value) is dict and all(isinstance(key, str) for key in value):
            return {"dict": {key: self.encode(item, place) for key, item in value.items()}}
        if isinstance(value, pd.Index):
            return {"index": self.encode(describe_index(value), "index")}
        if type(value) is csr_array:
            parts = value.data, value.indices, value.indptr, value.shape
            return {"sparse": self.encode(parts, place)}
        is_array = type(value) in (np.ndarray, np.memmap) and is_storable(value)
        if not (is_array or (dataclasses.is_dataclass(value) and not isinstance(value, type))):
            raise GAMError(
                f"The model cannot be saved: {place} is of type {type(value).__name__}. A file "
                "holds numbers, strings, numeric arrays, and tuples, dicts and dataclasses of them."
            )
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._array(value) if is_array else self._object(value)
        return self._seen[id(value)][1]

    def _array(self, array: np.ndarray) -> dict[str, int]:
        self.arrays.append(np.asarray(array))  # no longer a memmap
        return {"array": len(self.arrays) - 1}

    def _object(self, value: Any) -> dict[str, int]:
        cls, record, fields = type(value), record_of(type(value)), {}
        entry = {"type": record.name} if cls in RECORDS else _describe_own(value)
        for key, item in record.values(value).items():
            if key == record.code and item is not None:
                fields[key] = _describe_code(value, item)
            else:
                fields[key] = self.encode(item, f"the field {key!r} of {cls.__name__}")
        self.objects.append({**entry, "fields": fields})
        return {"object": len(self.objects) - 1}


def _describe_code(owner: Any, code: Any) -> dict[str, Any]:
    """Name each of a dict of functions by its key, or a smoother by its term and its own name."""
    if isinstance(code, dict):
        return {"dict": {name: {"function": [name]} for name in code}}
    name = getattr(code, "__name__", None)
    is_named = isinstance(name, str) and name.isidentifier()
    return {"function": [owner.label, name] if is_named else [owner.label]}


def _describe_own(value: Any) -> dict[str, Any]:
    """Name a user's class, and the value of ``bs=`` under which it is registered, if any."""
    cls = type(value)
    if cls.__module__.startswith("gamformula."):
        raise TypeError(f"{cls.__name__} has no record in gamformula/storage/records.py.")
    for name in getattr(value, "__dict__", {}):
        is_cache = isinstance(getattr(cls, name, None), cached_property)
        if name not in record_of(cls).attributes.values() and not is_cache:
            raise GAMError(
                f"The model cannot be saved: {cls.__name__}.{name} is not a field of that "
                "dataclass, so it would be lost. Declare it, or make it a cached_property."
            )
    registered = _registered(value.name) if isinstance(value, Basis) else None
    is_registered = registered is not None and registered.__name__ == cls.__name__
    return {"type": OWN, "class": cls.__name__, "bs": value.name if is_registered else None}


class Decoder:
    """Builds a document's objects, and notes in `missing` what the user has yet to supply."""

    def __init__(self, document: Document, context: Mapping[str, Any]) -> None:
        self.missing: dict[str, None] = {}
        self.has_user_code = False
        self._arrays, self._context = document.arrays, context
        self._objects: list[Any] = []
        for entry in document.objects:
            self._objects.append(self._object(entry))

    def decode(self, value: Any) -> Any:
        """Return what some JSON stands for."""
        if isinstance(value, list):
            return tuple(item if type(item) is str else self.decode(item) for item in value)
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        match kind:
            case "float":
                return float(content)
            case "list":
                return list(self.decode(content))
            case "dict":
                return {key: self.decode(item) for key, item in content.items()}
            case "array":
                return self._arrays[content]
            case "object":
                return self._objects[content]
            case "sparse":
                *arrays, shape = self.decode(content)
                matrix = csr_array(tuple(arrays), shape, copy=True)
                matrix.check_format()
                return matrix
            case "index":
                return build_index(self.decode(content))
            case "function":
                return self._function(content)
        raise ValueError(f"it holds a value of the unknown kind {kind!r}")

    def _object(self, entry: dict[str, Any]) -> Any:
        name = entry["type"]
        if name != OWN and name not in _CLASSES:
            raise UnknownNameError(f"it holds an object of the unknown type {name!r}")
        values = {key: self.decode(value) for key, value in entry["fields"].items()}
        cls = self._own(entry["class"], entry["bs"], values) if name == OWN else _CLASSES[name]
        return None if cls is None else record_of(cls).build(cls, values)

    def _function(self, names: list[str]) -> Any:
        self.has_user_code = True
        for name in names:
            if callable(self._context.get(name)):
                return self._context[name]
        what = f"the function {names[-1]}" + (f", which smooths {names[0]}" * (len(names) > 1))
        self.missing[f"{what}: pass context={{{names[0]!r}: ...}}"] = None
        return None

    def _own(self, name: str, bs: str | None, values: Mapping[str, Any]) -> type | None:
        self.has_user_code = True
        cls = self._context.get(name) or (_registered(bs) if bs else None)
        if not (isinstance(cls, type) and dataclasses.is_dataclass(cls)) or cls in RECORDS:
            remedy = f"call register_basis({bs!r}, {name}) first, or " if bs else ""
            self.missing[f"the class {name}: {remedy}pass context={{{name!r}: {name}}}"] = None
            return None
        ours = inherited_record(cls)  # these fields may come and go with our releases
        differing = record_of(cls).attributes.keys() ^ values.keys()
        if changed := sorted(differing - {*ours.attributes, *ours.retired.split()}):
            raise GAMError(
                f"The class {cls.__name__} does not have the fields that {name} was saved with: "
                f"they differ in {', '.join(changed)}. Supply the class as it was then."
            )
        return cls


def _registered(bs: str) -> type | None:
    try:
        return find_basis("", bs)
    except GAMError:
        return None
