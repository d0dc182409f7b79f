"""Only the columns in use are converted."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest
from numpy.testing import assert_allclose

from gamformula import DataError, backfit, gam, load_dataset
from gamformula.frame import as_table, tables
from gamformula.sklearn import GAMClassifier, GAMRegressor

SIM = load_dataset("sim")[["y", "x1", "w"]][:50]
COLUMNS = {name: SIM[name].to_numpy() for name in SIM}
TABLES = {
    "arrow": pa.table({**COLUMNS, "unused": pa.array(range(50), pa.time64("ns"))}),
    "polars": pl.DataFrame({**COLUMNS, "unused": [{"a": [1]}] * 50}),
    "dict": {**COLUMNS, "unused": set(range(50))},
}


@pytest.fixture
def converted(monkeypatch):
    names, convert = set(), tables.as_series
    monkeypatch.setattr(tables, "as_series", lambda name, x: names.add(name) or convert(name, x))
    return names


@pytest.mark.parametrize("fit", [gam, backfit])
@pytest.mark.parametrize("kind", TABLES)
def test_models_leave_other_columns_alone(converted, fit, kind):
    model, table = fit("y ~ s(x1)", TABLES[kind], weights="w"), TABLES[kind]
    assert_allclose(model.predict(table), fit("y ~ s(x1)", SIM, weights="w").fitted)
    assert len(model.partial_effects("s(x1)", newdata=table)) == 50
    assert model.simulate(newdata=table, seed=1).shape[0] == 50
    assert "x1" in converted and "unused" not in converted


@pytest.mark.parametrize("estimator", [GAMRegressor, GAMClassifier])
@pytest.mark.parametrize("kind", ["arrow", "polars"])
def test_estimators_leave_other_columns_alone(converted, estimator, kind):
    y, weights = (SIM.y > SIM.y.median()).astype(int), np.arange(50) % 5
    ours, plain = (estimator("~ x1").fit(X, y, weights).predict(X) for X in (TABLES[kind], SIM))
    assert_allclose(ours, plain)
    assert "x1" in converted and "unused" not in converted


def test_names_in_another_encoding_are_refused():
    with pytest.raises(DataError, match="not UTF-8"):
        as_table(pyarrow.csv.read_csv(io.BytesIO("café,y\n1,2\n".encode("latin-1"))))


def test_a_column_that_cannot_be_converted_is_named():
    with pytest.raises(DataError, match="'unused'"):
        gam("y ~ unused", TABLES["arrow"])


@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(5, 55), pd.Index(list("ab") * 25, name="key"), SIM.set_index(["y", "w"]).index],
)
def test_an_arrow_table_keeps_its_pandas_index(index):
    table = as_table(pa.Table.from_pandas(SIM[["x1"]].set_axis(index)))
    pd.testing.assert_series_equal(table["x1"], SIM["x1"].set_axis(index))
    assert list(table.columns) == ["x1"]
