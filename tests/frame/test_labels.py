"""A level has one label, whichever dtype holds it, and distinct values have distinct labels."""

import json
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gamformula import DataError, gam, load_model
from tests.frame import record_released

ZONE = "Europe/Paris"
IDS = [1234567890123456788, 1234567890123456789, 1234567890123456790]
DOSES = [0.1, 0.2, 12345.67]
MOMENTS = pd.to_datetime(["2024-10-26 22:00Z", "2024-10-27 00:30Z", "2024-10-27 01:30Z"])
LOCAL = MOMENTS.tz_convert(ZONE)
ROWS = [0, 1, 2, None, 2, 1, 0]


def spread(values):
    return [None if row is None else values[row] for row in ROWS]


def forms(values, *dtypes):
    columns = [pd.Series(spread(values), dtype=dtype) for dtype in dtypes]
    return [*columns, *(column.astype("category") for column in columns)]


GROUPS = {
    ("0.1", "0.2", "12345.67"): [
        *forms(DOSES, "float64", "float32", "Float32", "float[pyarrow]", object),
        *forms([Decimal(text) for text in ("0.10", "0.200", "12345.67")], object),
        pl.Series(spread(DOSES), dtype=pl.Float32),
        pa.array(spread(DOSES), pa.float32()).dictionary_encode(),
    ],
    tuple(map(str, IDS)): [
        *forms(IDS, "Int64", "UInt64", "int64[pyarrow]", object),
        *forms([Decimal(number) for number in IDS], object),
        spread(IDS),
        pl.Series(spread(IDS)),
        pa.array(spread(IDS)),
    ],
    ("2024-10-27", "2024-10-27 02:30:00+02:00", "2024-10-27 02:30:00+01:00"): [
        *forms(LOCAL, f"datetime64[s, {ZONE}]", f"datetime64[ns, {ZONE}]"),
        pl.Series(pd.Series(spread(LOCAL))),
    ],
    ("0.12345678901234567891", "0.12345678901234567892", "1"): forms(
        [Decimal("0.12345678901234567891"), Decimal("0.12345678901234567892"), Decimal("1.0")],
        object,
    ),
    ("2024-01-01", "2024-01-01 00:00:00.000000001", "2024-01-01 00:00:00.000000002"): forms(
        pd.date_range("2024-01-01", periods=3, freq="ns"), "datetime64[ns]"
    ),
}


@pytest.mark.parametrize("labels", GROUPS, ids=lambda labels: labels[1])
def test_any_dtype_is_fitted_and_predicted_under_the_same_labels(learn, labels):
    for column in GROUPS[labels]:
        spec, frame = learn("y ~ factor(g)", {"y": range(7), "g": column})
        assert frame.columns["factor(g)"].levels == labels
        for new in [*GROUPS[labels], spread(labels)]:
            rows = spec.new_frame({"g": new}, ["factor(g)"], with_offset=False)
            assert_array_equal(rows.columns["factor(g)"].codes[rows.complete], [0, 1, 2, 2, 1, 0])


@pytest.mark.parametrize("dtype", [LOCAL.dtype, "category"])
def test_the_same_moment_in_another_zone_is_the_same_level(dtype):
    data = pd.DataFrame({"g": LOCAL.repeat(2), "y": [1, 1.2, 2, 2.2, 3, 3.2]}).astype({"g": dtype})
    model = gam("y ~ factor(g)", data)
    for new in (MOMENTS, pd.Categorical(MOMENTS.tz_convert("Asia/Tokyo"))):
        assert_allclose(model.predict({"g": new}), [1.1, 2.1, 3.1])


@pytest.mark.parametrize("container", [pd.DataFrame, lambda d: dd.from_pandas(d, npartitions=2)])
def test_float32_compares_as_it_prints(container):
    data = pd.DataFrame({"x": np.float32([0.1, 0.2, 0.7] * 4), "y": np.arange(12.0) ** 2})
    for term in ("I(x == 0.2)", "I(x > 0.1 & x <= 0.2)", "factor(x %in% c(0.2, 5))"):
        model = gam(f"y ~ {term}", container(data))
        assert_allclose(model.predict(data), data.y.groupby([0, 1, 0] * 4).transform("mean"))


@pytest.mark.parametrize("values", [IDS, np.float32(DOSES), LOCAL], ids=["ids", "float32", "zoned"])
def test_effects_run_through_the_levels(values):
    data = pd.DataFrame({"g": values, "y": [1, 2, 3]}).loc[[0, 1, 2] * 2]
    model = gam("y ~ factor(g)", data.assign(y=data.y + np.repeat([-0.1, 0.1], 3)))
    assert_allclose(model.partial_effects("factor(g)")["fit"], [0, 1, 2], atol=1e-9)


@pytest.mark.parametrize("term", [f"I(g == {IDS[0]})", f"I(g == '{IDS[0]}')", "factor(g + 0)"])
def test_long_integers_are_never_told_apart_as_floats(learn, term):
    with pytest.raises(DataError, match=r"above 2\^53"):
        learn(f"y ~ {term}", {"y": range(3), "g": IDS})


def test_a_model_saved_by_the_first_release_predicts_as_it_did(tmp_path):
    kept = Path(__file__).with_name("kept")
    expected = json.loads((kept / "labels.json").read_text())
    load_model(kept / "labels.gam").save(tmp_path / "again.gam")
    for path in (kept / "labels.gam", tmp_path / "again.gam"):
        model = load_model(path)
        assert "factor(dose)0.200000002980232" in model.coef.index
        assert_allclose(model.predict(record_released.table()), expected, rtol=1e-10)
