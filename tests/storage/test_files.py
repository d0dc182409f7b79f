"""Files are written whole or not at all, and one that cannot be read says why."""

import bz2
import gzip
import hashlib
import io
import json
import lzma
import os
import pickle
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pandas.testing import assert_series_equal

from gamformula import GAMError, load_model
from gamformula.storage import archive, files
from tests.storage.cases import fitted


@pytest.fixture
def model():
    return fitted("gamma")


@pytest.fixture
def path(model, tmp_path):
    model.save(tmp_path / "model.gam")
    return tmp_path / "model.gam"


def edit(path, change, checksum=True):
    """Rewrite a file's JSON, by default with a checksum that matches."""
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    contents = json.loads(members["model.json"])
    change(contents)
    members["model.json"] = json.dumps(contents).encode()
    if checksum:
        covered = b"".join(data for name, data in members.items() if name != "sha256")
        members["sha256"] = hashlib.sha256(covered).hexdigest()
    with zipfile.ZipFile(path, "w") as file:
        for name, data in members.items():
            file.writestr(name, data)


def fields(contents, tag):
    if tag == contents["root"].get("kind"):
        return contents["root"]["parts"]["dict"]
    return next(entry["fields"] for entry in contents["objects"] if entry["type"] == tag)


def test_a_name_a_path_and_an_open_file_all_serve(model, path):
    with open(path, "rb") as stream:
        for place in path, str(path), stream:
            assert_series_equal(load_model(place).coef, model.coef)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_stream_holds_the_same_bytes(module, model, path):
    packed = path.with_name("packed")
    with module.open(packed, "wb") as stream:
        model.save(stream)
    assert module.decompress(packed.read_bytes()) == path.read_bytes()
    with module.open(packed) as stream:
        assert_series_equal(load_model(stream).coef, model.coef)
    with pytest.raises(GAMError, match="truncated or damaged"):
        load_model(module.open(io.BytesIO(packed.read_bytes()[:-30])))


@pytest.mark.parametrize("wrap", [lambda stream, mode: stream, gzip.open], ids=["plain", "gzip"])
def test_a_model_goes_through_a_pipe(wrap, model):
    def send(end):
        with open(end, "wb") as pipe, wrap(pipe, "wb") as stream:
            model.save(stream)

    reading, writing = os.pipe()
    with ThreadPoolExecutor(1) as pool, open(reading, "rb") as pipe:
        sent = pool.submit(send, writing)
        assert_series_equal(load_model(wrap(pipe, "rb")).coef, model.coef)
        sent.result()


def test_a_stream_that_takes_a_little_at_a_time(model, path):
    class Narrow(io.RawIOBase):
        taken = b""

        def write(self, data):
            self.taken += data[:100]
            return len(data[:100])

    stream = Narrow()
    model.save(stream)
    assert stream.taken == path.read_bytes()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def fill_the_disk(document, stream):
        stream.write(b"PK")
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(archive, "write", fill_the_disk)
    with pytest.raises(OSError, match=r"No space.*model\.gam"):
        fitted("quasi").save(path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_saving_over_a_file_keeps_its_permissions_and_links(path):
    link = path.with_name("latest.gam")
    link.symlink_to(path)
    path.chmod(0o600)
    fitted("quasi").save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert load_model(path).family.name == "quasi"


def test_unusable_arguments(model, path):
    with pytest.raises(FileNotFoundError, match=r"absent.model\.gam"):
        model.save(path.parent / "absent" / "model.gam")
    with pytest.raises(FileNotFoundError):
        load_model(path.with_name("absent.gam"))
    with pytest.raises(GAMError, match="not an ordinary file"):
        model.save(path.parent)
    with pytest.raises(GAMError, match="True or False"):
        model.save(path, data="no")
    with pytest.raises(GAMError, match="context must be a dict"):
        load_model(path, [np.log])
    for place in None, 3, io.StringIO():
        for call in model.save, load_model:
            with pytest.raises(GAMError, match="binary mode"):
                call(place)


def test_a_truncated_file(path):
    data = path.read_bytes()
    for size in [1, 2, 3, *range(4, len(data), 37), len(data) - 1]:
        with pytest.raises(GAMError, match="truncated or damaged"):
            load_model(io.BytesIO(data[:size]))
    with pytest.raises(GAMError, match="is empty"):
        load_model(io.BytesIO())


def test_a_changed_byte_is_refused_or_harmless(model, path):
    data, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for position in rng.integers(len(data), size=400):
        changed = bytearray(data)
        changed[position] ^= 1 << rng.integers(8)
        try:
            loaded = load_model(io.BytesIO(changed))
        except GAMError:
            refused += 1
        else:  # a zip has bytes that nothing reads, such as dates
            again = io.BytesIO()
            loaded.save(again)
            assert again.getvalue() == data
    assert refused > 200


def test_an_edited_file(path):
    edit(path, lambda contents: fields(contents, "statistics").update(scale=1.0), checksum=False)
    with pytest.raises(GAMError, match="checksum"):
        load_model(path)


def test_foreign_files(model, tmp_path):
    (tmp_path / "table").write_text("x,y\n1,2\n")
    (tmp_path / "pickled").write_bytes(pickle.dumps(model))
    np.savez(tmp_path / "arrays.npz", x=np.ones(3))
    with zipfile.ZipFile(tmp_path / "other", "w") as file:
        file.writestr("model.json", '{"format": "layers-model"}')
    for path in tmp_path.iterdir():
        with pytest.raises(GAMError, match=f"{path.name}' is not a model written by gamformula"):
            load_model(path)


def test_a_newer_file(path):
    newer = files.format_version() + 1
    edit(path, lambda contents: contents.update(version=newer, release="9.0"), checksum=False)
    with pytest.raises(GAMError, match=rf"newer gamformula \(9\.0\).*version {newer}.*Upgrade"):
        load_model(path)


MALFORMED = {
    "unknown type": lambda c: c["objects"][0].update(type="colorsys.rgb_to_hls"),
    "extra field": lambda c: fields(c, "gam").update(__class__=None),
    "missing field": lambda c: fields(c, "gam").pop("fit"),
    "unknown kind": lambda c: fields(c, "gam").update(fit={"import": "colorsys"}),
    "cycle": lambda c: fields(c, "gam.fit").update(family=fields(c, "gam")["fit"]),
    "array of objects": lambda c: c["arrays"][0].update(dtype="object"),
    "huge array": lambda c: c["arrays"][0].update(shape=[10**12]),
    "no model": lambda c: c["root"].update(parts={"object": 0}),
    "unknown model": lambda c: c["root"].update(kind="colorsys"),
    "abstract type": lambda c: c["objects"].append({"type": "family", "fields": {"link": None}}),
    "part of another kind": lambda c: fields(c, "gam").update(fit={"object": 0}),
    "other units": lambda c: c["root"]["units"].update(date="seconds"),
    "no version": lambda c: c.update(version="one"),
}


@pytest.mark.parametrize("fault", MALFORMED)
def test_only_listed_types_with_their_own_fields_are_built(fault, path):
    edit(path, MALFORMED[fault])
    with pytest.raises(GAMError, match="damaged"):
        load_model(path)


def test_names_are_looked_up_only_in_the_context(path, monkeypatch):
    def name_things(contents):
        named = {"f": {"function": ["colorsys.rgb_to_hls", "eval"]}}
        fields(contents, "data.spec").update(functions={"dict": named})
        contents["objects"].append({"type": "own", "class": "colorsys", "bs": "cr", "fields": {}})

    edit(path, name_things)
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    with pytest.raises(GAMError, match=r"(?s)supplied again.*function eval.*class colorsys"):
        load_model(path)
    assert "colorsys" not in sys.modules


def test_migrations_run_in_order_from_the_version_of_the_file(model, path, monkeypatch):
    def renaming(old, new):
        def step(document):
            stored = next(e["fields"] for e in document.objects if e["type"] == "statistics")
            stored[new] = stored.pop(old)

        return step

    edit(path, lambda c: fields(c, "statistics").update(phi=fields(c, "statistics").pop("scale")))
    steps = [*files.MIGRATIONS, renaming("phi", "sigma2"), renaming("sigma2", "scale")]
    monkeypatch.setattr(files, "MIGRATIONS", steps)
    load_model(path).save(path)
    assert load_model(path).scale == model.scale
