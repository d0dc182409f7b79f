"""Records cover the classes, and let them change without changing the files."""

import ast
import inspect
from dataclasses import dataclass, field
from pathlib import Path

import pytest

import gamformula.storage
from gamformula import GAM, Backfitted, Basis, Family, GAMError, load_model
from gamformula.families import Link, MultiFamily
from gamformula.families.multi.links import LimitedLink
from gamformula.model import loading, saving
from gamformula.storage import Record
from gamformula.storage.records import RECORDS, record_of
from tests.storage.cases import CONTEXT, fitted, registered
from tests.storage.test_files import edit, fields


def test_every_field_of_a_saved_class_is_in_its_record():
    for cls in RECORDS:
        record_of(cls).require_covering(cls)
    for kind, cls in loading.MODELS.items():
        saving.RECORDS[kind].require_covering(cls)


def test_no_two_records_share_a_name():
    names = [record.name for record in RECORDS.values()]
    assert len(set(names)) == len(names)


def descendants(cls):
    yield cls
    for child in cls.__subclasses__():
        yield from descendants(child)


@pytest.mark.parametrize("base", [Basis, Family, MultiFamily, Link, GAM, Backfitted])
def test_every_basis_family_link_and_model_has_a_record(base):
    ours = {c for c in descendants(base) if c.__module__.startswith("gamformula.")}
    ours -= {*descendants(LimitedLink)}  # a family stores their names, and makes them anew
    assert {c for c in ours if not inspect.isabstract(c)} <= {*RECORDS, *loading.MODELS.values()}


@dataclass(frozen=True)
class Reshaped:
    width: float
    depth: float = 1.0
    rule: str = "new"
    notes: list = field(default_factory=list)


RESHAPED = Record("box", "size=width depth rule notes", absent={"rule": "old"}, retired="colour")


def test_a_field_may_be_renamed_added_or_retired():
    assert RESHAPED.build(Reshaped, {"size": 2.0, "colour": "red"}) == Reshaped(2.0, 1.0, "old", [])
    values = RESHAPED.values(Reshaped(2.0, 3.0))
    assert values == {"size": 2.0, "depth": 3.0, "rule": "new", "notes": []}
    assert RESHAPED.build(Reshaped, values) == Reshaped(2.0, 3.0)
    with pytest.raises(ValueError, match="lacks the field 'size'"):
        RESHAPED.build(Reshaped, {})


def test_a_field_without_a_key_is_never_lost_silently():
    with pytest.raises(TypeError, match=r"differ in \['notes'\]"):
        Record("box", "size=width depth rule").values(Reshaped(2.0))


def test_a_users_basis_takes_the_defaults_of_fields_that_ours_gained(tmp_path):
    with registered():
        fitted("own-code").save(tmp_path / "model")
    edit(tmp_path / "model", lambda c: fields(c, "own").pop("centred"))
    assert load_model(tmp_path / "model", CONTEXT).terms[-1].smooth.basis.centred is True


def test_a_field_from_a_later_release_asks_for_an_upgrade(tmp_path):
    def add_a_field(contents):
        contents["release"] = "9.0"
        fields(contents, "gam.fit")["rho"] = 0.5

    fitted("gamma").save(tmp_path / "model")
    edit(tmp_path / "model", add_a_field)
    with pytest.raises(GAMError, match=r"newer gamformula \(9\.0\).*\['rho'\].*Upgrade"):
        load_model(tmp_path / "model")


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_storage_knows_no_model_and_the_migration_no_class():
    folder = Path(gamformula.storage.__file__).parent
    for path in folder.glob("*.py"):
        assert not [name for name in imported(path) if name.startswith("gamformula.model")]
    ours = [name for name in imported(folder / "format_1.py") if name.startswith("gamformula")]
    assert ours == ["gamformula.storage.archive.Document"]
