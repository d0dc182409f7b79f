"""Loading notices a model that no longer predicts as it did, and forgives rounding."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from gamformula import GAMError, gam, load_model
from gamformula.families import links
from gamformula.formula import dates, values
from gamformula.frame import reading
from gamformula.storage import archive, files
from tests.storage.cases import CASES, Cosines, fitted, registered, sim
from tests.storage.test_round_trip import saved, stored_numbers


def probes_in(stream):
    with zipfile.ZipFile(stream) as file:
        objects = json.loads(file.read("model.json"))["objects"]
    return [entry["fields"] for entry in objects if entry["type"] == "probe"]


def changed(stream, change):
    """Return the file with an edited document, and a checksum that matches."""
    document = archive.read(stream, "The file", files.format_version())
    change(document)
    stream = type(stream)()
    archive.write(document, stream)
    return stream


def scaling(record, key, factor):
    def change(document):
        stored = [entry["fields"][key] for entry in document.objects if entry["type"] == record][-1]
        document.arrays[(stored[0] if isinstance(stored, list) else stored)["array"]] *= factor

    return change


@pytest.mark.filterwarnings("ignore:A smoother of your own")
@pytest.mark.parametrize("data", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_every_file_has_probes_of_the_whole_model(name, data):
    probes = probes_in(saved(fitted(name), data=data))
    assert [probe["exclude"] for probe in probes] == [[]] * 5
    assert ("se" in probes[0]["answers"]["dict"]) == (not data or not name.startswith("backfit"))


@pytest.mark.parametrize("data", [True, False])
@pytest.mark.parametrize(
    ("record", "key", "quantity"),
    [
        ("gam.fit", "coef", "link"),
        ("gam.posterior", "root", "se"),
        ("design.parametric", "contrasts", "link"),
    ],
)
def test_a_number_that_means_something_else_is_noticed(record, key, quantity, data):
    stream = saved(gam("y ~ s(x1, k=4) + grade", sim()), data=data)
    with pytest.raises(GAMError, match=rf"model predicts .* \({quantity}\) where it predicted"):
        load_model(changed(stream, scaling(record, key, 1.01)))


def test_another_unit_of_time_is_noticed(monkeypatch):
    stream = saved(gam("y ~ s(day, k=4)", sim()), data=False)
    monkeypatch.setattr(reading, "to_days", lambda times: 24 * dates.to_days(times))
    with pytest.raises(GAMError, match="cannot be trusted"):
        load_model(stream)


def test_another_spelling_of_levels_is_noticed(monkeypatch):
    stream = saved(gam("y ~ factor(dose)", sim()), data=False)
    monkeypatch.setattr(values, "spell", lambda number: f"{number:.3f}")
    with pytest.raises(GAMError, match=r"cannot be trusted.* has the level"):
        load_model(stream)


def test_another_link_is_noticed(monkeypatch):
    stream = saved(fitted("probit"))
    monkeypatch.setattr(links.Probit, "inverse", lambda self, eta: 1 / (1 + np.exp(-eta)))
    with pytest.raises(GAMError, match=r"\(response\)"):
        load_model(stream)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ poly(year, 3, raw=TRUE)",
        "y ~ s(x1, k=40) + te(x2, x3)",
        "y ~ I(log(x1) > median(log(x1)))",
    ],
)
def test_rounding_is_forgiven(formula):
    rng = np.random.default_rng(0)

    def round_otherwise(document):
        for array in document.arrays:
            if array.dtype == float:
                array *= 1 + 4e-16 * rng.choice([-1, 1], array.shape)

    model = gam(formula, sim().iloc[:201].assign(year=lambda data: 1990 + 30 * data["x1"]))
    loaded = load_model(changed(saved(model, data=False), round_otherwise))
    assert not loaded.coef.equals(model.coef)


def test_the_rows_are_synthetic():
    data, columns = sim(), ["x1", "x2", "x3"]
    stream = saved(gam("y ~ s(x1, bs='cr') + log(x2) + x3", data), data=False)
    rows = pd.DataFrame([probe["row"]["dict"] for probe in probes_in(stream)])
    assert rows.shape == (5, 3)
    assert not rows.isin(set(data[columns].to_numpy().ravel())).any(axis=None)
    assert not data["y"].isin(stored_numbers(stream)[0]).any()


def test_a_formula_that_needs_values_that_occur_is_probed_there():
    probes = probes_in(saved(gam("y ~ factor(trials + 1)", sim())))
    assert [probe["exclude"] for probe in probes] == [[]] * 5


def test_a_term_that_suits_no_synthetic_row_is_left_out():
    pairs = np.tile([[0, 3], [1, 0], [2, 7], [3, 1], [5, 2], [8, 90], [70, 4]], (5, 1)) * np.pi
    data = sim().iloc[:35].assign(a=pairs[:, 0], b=pairs[:, 1])
    stream = saved(gam("y ~ x1 + factor(a + 1000 * b)", data))
    assert [probe["exclude"] for probe in probes_in(stream)] == [["factor(a + 1000 * b)"]] * 5
    with pytest.raises(GAMError, match="cannot be trusted"):
        load_model(changed(stream, scaling("gam.fit", "coef", 1.01)))


def test_a_users_basis_may_refuse_a_synthetic_row_in_its_own_way():
    class OnWholeNumbers(Cosines):
        def matrix(self, columns):
            if (columns[0] % 1).any():
                raise KeyError("not a whole number")
            return super().matrix([columns[0] / 30])

    with registered(OnWholeNumbers):
        model = gam("y ~ s(trials, bs='cosines')", sim())
        stream = saved(model)
        assert len(probes_in(stream)) == 5
        assert load_model(stream).coef.equals(model.coef)
