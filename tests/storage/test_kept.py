"""A model saved by any release opens, whole, in every later one."""

import io
import json
import zipfile

import numpy as np
import pytest

from gamformula import load_model
from gamformula.model import saving
from gamformula.storage.files import format_version
from gamformula.storage.records import OWN, RECORDS
from tests.storage.cases import CASES, CONTEXT, answers
from tests.storage.record import KEPT, record, schema

pytestmark = pytest.mark.filterwarnings("error::gamformula.GAMWarning")


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """What the recording script writes today."""
    folder = tmp_path_factory.mktemp("fresh")
    record(folder)
    return folder


def assert_says_what_is_recorded(model, path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    said = answers(model, "residuals" in expected)
    for name, values in expected.items():
        np.testing.assert_allclose(said[name], values, rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.parametrize(
    "path", sorted(KEPT.glob("*/*.gam")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_kept_file_gives_its_recorded_answers_and_again_when_saved_anew(path):
    model, stream = load_model(path, CONTEXT), io.BytesIO()
    assert_says_what_is_recorded(model, path)
    model.save(stream)
    assert_says_what_is_recorded(load_model(stream, CONTEXT), path)


def test_a_recording_reads_back(fresh):
    for name in CASES:
        path = fresh / f"{name}.gam"
        assert_says_what_is_recorded(load_model(path, CONTEXT), path)


def test_recording_again_adds_only_what_is_missing(tmp_path):
    others = {name: {} for name in CASES if name != "gamma"}
    (tmp_path / "expected.json").write_text(json.dumps(others))
    record(tmp_path)
    assert [path.stem for path in tmp_path.glob("*.gam")] == ["gamma"]
    assert json.loads((tmp_path / "expected.json").read_text()).items() > others.items()


def test_every_format_keeps_all_its_files():
    folders = {KEPT / f"v{version}" for version in range(1, format_version())} | {*KEPT.glob("v*")}
    for folder in folders:
        expected = json.loads((folder / "expected.json").read_text())
        assert {path.stem for path in folder.glob("*.gam")} == set(expected)


def test_no_name_of_the_current_format_is_dropped():
    kept = KEPT / f"v{format_version()}" / "schema.json"
    if not kept.exists():
        pytest.skip("this format has no kept files yet: python -m tests.storage.record")
    now = schema()
    for name, keys in json.loads(kept.read_text()).items():
        assert set(keys) <= set(now[name]), f"Files have these keys of {name}: see docs/saving.md."


def test_the_cases_hold_every_record(fresh):
    found = set()
    for path in fresh.glob("*.gam"):
        with zipfile.ZipFile(path) as archive:
            contents = json.loads(archive.read("model.json"))
        found.update([contents["root"]["kind"]], (e["type"] for e in contents["objects"]))
    concrete = {r.name for cls, r in RECORDS.items() if not getattr(cls, "__abstractmethods__", ())}
    assert found == {*concrete, *saving.RECORDS, OWN}
