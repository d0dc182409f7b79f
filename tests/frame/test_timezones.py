"""A date in a formula means the local time of the column that it meets."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gamformula import DataError, gam

ZONE = "America/New_York"
TIMES = pd.Series(pd.date_range("2024-03-01", periods=300, freq="h", tz=ZONE))  # clocks go forward
DAYS = TIMES.dt.tz_localize(None).dt.floor("D")
DATA = pd.DataFrame({"t": TIMES, "day": DAYS, "y": np.sin(np.arange(300))})
FIFTH, TWELFTH = (pd.Timestamp(f"2024-03-{day}", tz=ZONE) for day in ("05", "12"))
DAY = pd.Timedelta(days=1)

CASES = {
    "t >= '2024-03-05'": TIMES >= FIFTH,
    "'2024-03-12' > t": TIMES < TWELFTH,
    "t == '2024-03-12 00:00'": TIMES == TWELFTH,
    "t >= '2024-03-05T05:00Z'": TIMES >= FIFTH,
    "t %in% c('2024-03-05', '2024-03-12')": TIMES.isin([FIFTH, TWELFTH]),
    "t >= as.Date('2024-03-05') + 7": TIMES >= TWELFTH,
    "t + 1 >= '2024-03-06'": TIMES >= FIFTH,
    "as.Date(t) == '2024-03-05'": TIMES.dt.day == 5,
    "t - as.Date('2024-03-05')": (TIMES - FIFTH) / DAY,
    "t - day": (TIMES - TIMES.dt.normalize()) / DAY,
    "t - as.Date(min(t))": (TIMES - TIMES[0]) / DAY,
    "pmax(t, as.Date('2024-03-05')) - as.Date('2024-03-05')": ((TIMES - FIFTH) / DAY).clip(0),
    "ifelse(t > '2024-03-05', t, as.Date('2024-03-05')) == '2024-03-05'": TIMES <= FIFTH,
    "scale(t, center=as.Date('2024-03-05'), scale=1)": (TIMES - FIFTH) / DAY,
    "cut(t, seq(as.Date('2024-02-27'), as.Date('2024-03-19'), 7), labels=FALSE, right=FALSE)": (
        1 + (TIMES >= FIFTH) + (TIMES >= TWELFTH)
    ),
}


@pytest.mark.parametrize("expression", CASES)
def test_local_time_in_the_fit_and_in_new_data_of_another_zone(learn, expression):
    spec, frame = learn(f"y ~ I({expression})", DATA)
    elsewhere = DATA.assign(t=TIMES.dt.tz_convert("Asia/Tokyo").dt.as_unit("s"))
    for rows in (frame, spec.new_frame(elsewhere, frame.columns, with_offset=False)):
        assert_allclose(*rows.columns.values(), CASES[expression].astype(float), atol=1e-10)


@pytest.mark.parametrize(
    "table",
    [
        pl.from_pandas(DATA),
        pa.Table.from_pandas(DATA),
        dd.from_pandas(DATA, npartitions=3),
        DATA.astype({"t": object}),
        DATA.astype({"t": pd.ArrowDtype(pa.timestamp("ms", ZONE))}),
        DATA.assign(t=TIMES.dt.tz_convert(f"dateutil/{ZONE}")),
    ],
    ids=["polars", "arrow", "dask", "objects", "arrow-backed", "dateutil"],
)
def test_every_container_keeps_the_zone(table):
    model = gam("y ~ I(t >= '2024-03-12')", table)
    assert_allclose(model.predict(DATA), DATA.y.groupby(TIMES >= TWELFTH).transform("mean"))


def test_knots_are_local_too(learn):
    written = learn("y ~ ns(t, knots=as.Date('2024-03-05'))", DATA)[0]
    assert next(iter(written.states.values()))[1] == FIFTH.timestamp() / 86400


def test_a_time_that_the_clocks_skip_is_refused_but_a_day_starts_when_it_can(learn):
    with pytest.raises(DataError, match="skip or repeat"):
        learn("y ~ I(t > '2024-03-10 02:30')", DATA)
    times = pd.date_range("2018-11-03", periods=48, freq="h", tz="America/Sao_Paulo")
    frame = learn("y ~ I(t >= '2018-11-04')", {"t": times, "y": range(48)})[1]
    assert_array_equal(*frame.columns.values(), times.day >= 4)
