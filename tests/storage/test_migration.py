"""What the migration adds to a file of format 1. `test_kept` checks the models that come out."""

import numpy as np
import pandas as pd
import pytest

from gamformula import GAMError, GAMWarning, load_model
from gamformula.storage import format_1
from gamformula.storage.archive import Document
from gamformula.storage.codec import Decoder
from tests.storage.cases import CONTEXT
from tests.storage.record import KEPT
from tests.storage.test_files import edit, fields

# As R's contr.SAS(3) and its siblings print them.
CONTRASTS = {
    "SAS": [[1, 0], [0, 1], [0, 0]],
    "sum": [[1, 0], [0, 1], [-1, -1]],
    "helmert": [[-1, -1], [1, -1], [0, 2]],
    "poly": [[-0.7071068, 0.4082483], [0, -0.8164966], [0.7071068, 0.4082483]],
}


def migrated(objects, spec, arrays=(), probes=()):
    """Migrate a document with no more in it than the migration reads."""
    entries = [
        *objects,
        ("data.spec", {key: {"dict": value} for key, value in spec.items()}),
        ("gam", {"spec": {"object": len(objects)}}),
    ]
    entries = [{"type": name, "fields": stored} for name, stored in entries]
    root = {"model": {"object": len(entries) - 1}, "probes": list(probes)}
    document = Document(1, "0.1.0", root, entries, list(map(np.array, arrays)))
    format_1.migrate(document)
    return document


@pytest.mark.parametrize("name", CONTRASTS)
def test_a_named_contrast_becomes_its_matrix(name):
    term = {"variables": ["x", "g"], "codings": ["numeric", name]}
    objects = [("data.variable", {"levels": ["a", "b", "c"]}), ("design.parametric", term)]
    document = migrated(objects, {"variables": {"g": {"object": 0}}})
    assert term["contrasts"] == [None, {"array": 0}]
    np.testing.assert_allclose(document.arrays[0], CONTRASTS[name], atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "zone", "expected"),
    [
        ("numeric", None, 1.5),
        ("logical", None, True),
        ("date", None, pd.Timestamp("1970-01-02 12:00")),
        ("date", "Asia/Tokyo", pd.Timestamp("1970-01-02 21:00", tz="Asia/Tokyo")),
        ("duration", None, pd.Timedelta(hours=36)),
    ],
)
def test_a_probe_gets_the_values_that_a_user_would_give(kind, zone, expected):
    document = migrated(
        [("data.input", {"kind": kind, "timezone": zone})],
        {"inputs": {"x": {"object": 0}}},
        arrays=[[1.5], [0.0, 1.0]],
        probes=[[{"dict": {"x": {"array": 0}}}, {"array": 1}]],
    )
    probe, document.objects = document.objects[-1]["fields"], []
    row = Decoder(document, {}).decode(probe["row"])
    assert pd.DataFrame(row, index=[0]).loc[0, "x"] == expected
    assert probe["answers"] == {"dict": {"link": [0.0], "response": [1.0]}}


def test_an_old_file_still_notices_other_code():
    with pytest.warns(GAMWarning, match="not what it was fitted with"):
        load_model(KEPT / "v1" / "own-code.gam", CONTEXT | {"hinge": lambda x, corner: x})


MALFORMED = {
    "unknown type": lambda c: c["objects"][0].update(type="colorsys.rgb_to_hls"),
    "extra field": lambda c: fields(c, "gam").update(__class__=None),
    "missing field": lambda c: fields(c, "gam").pop("fit"),
    "cycle": lambda c: fields(c, "gam").update(fit=c["root"]["model"]),
    "no model": lambda c: c["root"].update(model={"object": 0}),
    "unknown contrast": lambda c: fields(c, "design.parametric").update(
        variables=["grade"], codings=["__class__"]
    ),
}


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_old_file_is_refused(fault, tmp_path):
    path = tmp_path / "model.gam"
    path.write_bytes((KEPT / "v1" / "parametric.gam").read_bytes())
    edit(path, MALFORMED[fault])
    with pytest.raises(GAMError, match="damaged"):
        load_model(path)
