"""Every ordinary container and dtype gives the same frame as float64 and plain categories."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from gamformula.errors import DataError
from gamformula.frame import as_pandas

DAYS = [19000.0, 19001.0, 19010.0, 19100.0, 19365.0, 20000.0]
DATES = pd.Series(pd.to_datetime(DAYS, unit="D"))


@pytest.mark.parametrize(
    "dtype",
    [
        "int8",
        "uint8",
        "uint64",
        "float16",
        "float32",
        "Int16",
        "Float32",
        "int32[pyarrow]",
        object,
        "double[pyarrow]",
        "Sparse[float]",
        "longdouble",
    ],
)
def test_numeric_dtypes(learn, data, dtype):
    _, frame = learn("y ~ I(-x * x * x) + factor(x)", data.astype({"x": dtype}))
    assert frame.inputs["x"].dtype == np.float64
    assert_array_equal(frame.columns["I(-x * x * x)"], -(data.x**3))
    assert frame.columns["factor(x)"].levels[-1] == "13"


@pytest.mark.parametrize(
    ("values", "dtype", "kind"),
    [([1, None, 0, 1, 0, 1], dtype, "numeric") for dtype in ["Int8", "int8[pyarrow]", object]]
    + [([Decimal(1), pd.NA, 0, 1.0, np.int8(0), 1], object, "numeric")]
    + [
        ([True, None, False, True, False, True], dtype, "logical")
        for dtype in ["boolean", "bool[pyarrow]", object]
    ],
)
def test_nullable_dtypes(learn, data, values, dtype, kind):
    spec, frame = learn("y ~ x", data.assign(x=pd.Series(values, dtype=dtype)))
    assert spec.variables["x"].kind == kind
    assert_array_equal(frame.columns["x"], [1, 0, 1, 0, 1])


@pytest.mark.parametrize(
    "dtype",
    [
        object,
        "string",
        "string[pyarrow]",
        pd.ArrowDtype(pa.string()),
        pd.CategoricalDtype(["a", "z", "b", "C"]),
    ],
)
def test_text_dtypes(learn, data, dtype):
    data.loc[0, "g"] = None
    factor = learn("y ~ g", data.astype({"g": dtype}))[1].columns["g"]
    assert factor.levels == ("a", "b", "C")
    assert_array_equal(factor.codes, [0, 2, 1, 0, 2])


@pytest.mark.parametrize(
    "container",
    [
        dict,
        pl.DataFrame,
        pa.table,
        pa.RecordBatch.from_pydict,
        lambda columns: {name: pl.Series(values) for name, values in columns.items()},
        lambda columns: {name: pa.array(values) for name, values in columns.items()},
        lambda columns: pd.DataFrame(columns).to_records(index=False),
    ],
)
def test_containers(learn, container):
    columns = {
        "y": [1, 2, None, 4, 5, 6],
        "g": ["b", "a", "a", None, "b", "a"],
        "l": [True, False, True, True, None, True],
        "t": [moment.date() for moment in DATES],
        "unused": [[1], [], [2, 3], [4], [5], [6]],
    }
    spec, frame = learn("y ~ g + l + t", container(columns))
    assert [v.kind for v in spec.variables.values()] == ["numeric", "factor", "logical", "numeric"]
    assert list(frame.index) == [0, 1, 5]
    assert_array_equal(frame.columns["g"].codes, [1, 0, 0])
    assert_array_equal(frame.columns["t"], [19000, 19001, 20000])


def test_a_dict_keeps_the_index_of_its_series_and_repeats_single_values():
    table = as_pandas({"x": pd.Series([1, 2], index=[7, 7]), "z": np.array([3, 4]), "g": "a"})
    assert list(table.itertuples(name=None)) == [(7, 1, 3, "a"), (7, 2, 4, "a")]


def test_a_polars_enum_keeps_its_order_and_a_categorical_is_sorted(learn, data):
    table = pl.DataFrame(data.to_dict("list")).with_columns(
        enum=pl.col("g").cast(pl.Enum(["C", "z", "b", "a"])), cat=pl.col("g").cast(pl.Categorical)
    )
    columns = learn("y ~ enum + cat", table)[1].columns
    assert (columns["enum"].levels, columns["enum"].ordered) == (("C", "b", "a"), False)
    assert columns["cat"].levels == ("a", "b", "C")


@pytest.mark.parametrize(
    "times",
    [
        *(DATES.astype(f"datetime64[{unit}]") for unit in ["s", "us", "ns"]),
        DATES.dt.date,
        DATES.dt.to_period("D"),
        DATES.dt.date.astype("date32[pyarrow]"),
        DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo").astype(object),
        DATES - pd.Timestamp("1970-01-01"),
        (DATES - pd.Timestamp("1970-01-01")).astype(object),
    ],
)
def test_dates_and_durations_count_days_and_come_back(learn, data, times):
    spec, frame = learn("y ~ s(t)", data.assign(t=times))
    assert_array_equal(frame.columns["t"], DAYS)
    restored = spec.to_pandas(frame.inputs)
    assert restored.t.dtype.kind in "mM"
    assert_array_equal(spec.new_frame(restored, ["t"], with_offset=False).columns["t"], DAYS)
    assert_array_equal(spec.to_number("t", spec.from_number("t", [19000.25])), [19000.25])


def test_dates_in_expressions(learn, data):
    _, frame = learn("y ~ I(t >= '2022-01-18') + I(t - min(t)) + factor(t)", data.assign(t=DATES))
    after, since, factor = frame.columns.values()
    assert_array_equal(after, [0, 0, 1, 1, 1, 1])
    assert_array_equal(since, np.array(DAYS) - 19000)
    assert factor.levels[0] == "2022-01-08"


def test_time_zones_are_kept_and_never_guessed(learn, data):
    local = DATES.dt.tz_localize("Asia/Tokyo")
    spec, frame = learn("y ~ t", pl.from_pandas(data.assign(t=local)))
    assert list(spec.from_number("t", frame.columns["t"])) == list(local)
    assert spec.to_number("t", "2022-01-08") == frame.columns["t"][0]
    with pytest.raises(DataError, match="held dates with a time zone"):
        spec.to_number("t", DATES)


@pytest.mark.parametrize(
    ("values", "message"),
    [(np.arange(6) * 1j, "complex"), ([{"a": 1}] * 6, "one number"), ([print] * 6, "builtin")],
)
def test_other_objects_are_refused(learn, data, values, message):
    with pytest.raises(DataError, match=f"Column 'x' .*{message}"):
        learn("y ~ x", data.assign(x=values))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("data.csv", "not str"),
        (np.ones((3, 2)), "not ndarray"),
        (pl.LazyFrame({"x": [1]}), "collect"),
        ({"x": [1, 2], "y": [1, 2, 3]}, "differ in length"),
        ({"x": pd.Series([1, 2]), "y": pd.Series([1, 2], index=[1, 0])}, "different indexes"),
    ],
)
def test_other_tables_are_refused(table, message):
    with pytest.raises(DataError, match=message):
        as_pandas(table)
