"""The names under which an object and its attributes are stored."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Record:
    """How a dataclass is stored. Its name and its keys never change once they are released.

    Attributes
    ----------
    name : str
    fields : str
        Separated by spaces: ``key``, or ``key=attribute`` where the attribute has another name.
    absent : dict
        By key, the value for a file that lacks the field, if it is not the attribute's default.
    retired : str
        Keys that older files have and nothing needs.
    code : str
        The key that holds the user's functions: a dict of them, or one beside a term's label.
    """

    name: str
    fields: str = ""
    absent: Mapping[str, Any] = field(default_factory=dict)
    retired: str = ""
    code: str = ""

    @property
    def attributes(self) -> dict[str, str]:
        """The attribute of each key."""
        return {word.partition("=")[0]: word.rpartition("=")[2] for word in self.fields.split()}

    def extending(self, base: Record) -> Record:
        """Return this record with the fields of a base class's."""
        fields, retired = f"{base.fields} {self.fields}", f"{base.retired} {self.retired}"
        absent = {**base.absent, **self.absent}
        return Record(self.name, fields, absent, retired, self.code or base.code)

    def require_covering(self, cls: type) -> None:
        """Refuse a class whose fields are not exactly this record's, as saving would lose some."""
        if odd := {f.name for f in dataclasses.fields(cls)} ^ set(self.attributes.values()):
            raise TypeError(f"{cls.__name__} and its record {self.name!r} differ in {sorted(odd)}.")

    def values(self, instance: Any) -> dict[str, Any]:
        """Return an object's attributes by their keys."""
        self.require_covering(type(instance))
        return {key: getattr(instance, name) for key, name in self.attributes.items()}

    def build(self, cls: type, values: Mapping[str, Any]) -> Any:
        """Make an object from stored values and defaults, without calling its constructor."""
        attributes = self.attributes
        if unknown := values.keys() - attributes.keys() - set(self.retired.split()):
            raise UnknownNameError(f"its {self.name} has the unknown fields {sorted(unknown)}")
        values, declared = {**self.absent, **values}, {f.name: f for f in dataclasses.fields(cls)}
        instance: Any = object.__new__(cls)
        for key, name in attributes.items():
            value, factory = values.get(key, declared[name].default), declared[name].default_factory
            if value is MISSING:
                if not callable(factory):
                    raise ValueError(f"its {self.name} lacks the field {key!r}")
                value = factory()
            object.__setattr__(instance, name, value)
        return instance


class UnknownNameError(ValueError):
    """A file has a record or a field that this release does not know."""
