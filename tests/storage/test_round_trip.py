"""A saved, pickled or copied model is the same model."""

import copy
import datetime
import decimal
import io
import json
import pickle
import uuid
import zipfile
from dataclasses import dataclass, field

import dateutil.tz
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal

from gamformula import GAMError, GAMWarning, Poisson, backfit, gam, load_dataset, load_model
from tests.storage.cases import (
    CASES,
    CONTEXT,
    Cosines,
    answers,
    cubic,
    fitted,
    hinge,
    new_rows,
    registered,
    sim,
    training_rows,
)


def saved(model, **options):
    stream = io.BytesIO()
    model.save(stream, **options)
    return io.BytesIO(stream.getvalue())


def reloaded(model, **options):
    return load_model(saved(model, **options), CONTEXT)


def assert_same(model, other, with_rows):
    assert type(other) is type(model)
    assert str(other.summary()) == str(model.summary())
    expected = answers(model, with_rows)
    for name, values in answers(other, with_rows).items():
        np.testing.assert_array_equal(values, expected[name], err_msg=name)


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_model_is_identical(name):
    model = fitted(name)
    loaded = reloaded(model)
    assert_same(model, loaded, with_rows=True)
    assert_frame_equal(pd.DataFrame(loaded.fitted), pd.DataFrame(model.fitted), check_exact=True)
    assert saved(loaded).getvalue() == saved(model).getvalue()


@pytest.mark.filterwarnings("ignore:A smoother of your own")
@pytest.mark.parametrize("name", CASES)
def test_without_its_rows_a_model_says_the_same(name):
    model = fitted(name)
    loaded = reloaded(model, data=False)
    assert_same(model, loaded, with_rows=False)
    assert_same(model, reloaded(loaded), with_rows=False)
    gaps = new_rows().assign(x1=[np.nan, *new_rows()["x1"][1:]])
    assert_frame_equal(pd.DataFrame(loaded.predict(gaps)), pd.DataFrame(model.predict(gaps)))
    with pytest.raises(GAMError, match="saved without"):
        loaded.residuals()


@pytest.mark.parametrize("name", CASES)
def test_pickle_and_deepcopy(name):
    model = fitted(name)
    answers(model, with_rows=True)  # fills the caches, which must not get in the way
    for other in pickle.loads(pickle.dumps(model)), copy.deepcopy(model):
        assert_frame_equal(other.predict(se_fit=True), model.predict(se_fit=True))


@pytest.mark.parametrize("name", ["groups", "backfit"])
def test_joblib_with_mapped_arrays(name, tmp_path):
    joblib = pytest.importorskip("joblib")
    joblib.dump(fitted(name), tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_frame_equal(reloaded(mapped).predict(se_fit=True), fitted(name).predict(se_fit=True))


def test_a_loaded_model_can_still_be_refitted_and_checked():
    model = fitted("cubic-bases")
    loaded = reloaded(model)
    assert loaded.score_at([1, 2, 3, 4]) == model.score_at([1, 2, 3, 4])
    assert_frame_equal(loaded.vcov("unconditional"), model.vcov("unconditional"))
    assert_frame_equal(loaded.concurvity(), model.concurvity())
    assert_frame_equal(loaded.simulate(2, seed=1), model.simulate(2, seed=1))


def drawn(model, **options):
    figure = model.plot(**options)
    plt.close(figure)
    return [
        (
            ax.get_xlabel(),
            ax.get_ylabel(),
            [line.get_xydata().tolist() for line in ax.lines],
            [path.vertices.tolist() for shape in ax.collections for path in shape.get_paths()],
        )
        for ax in figure.axes
    ]


@pytest.mark.parametrize("name", ["groups", "parametric", "backfit"])
def test_plots_are_the_same(name):
    model = fitted(name)
    np.testing.assert_equal(drawn(reloaded(model)), drawn(model))
    np.testing.assert_equal(drawn(reloaded(model, data=False)), drawn(model, rug=False))


def stored_numbers(stream):
    """Return every float in a file, and its text."""
    with zipfile.ZipFile(stream) as archive:
        text, numbers = archive.read("model.json").decode(), set()
        contents = json.loads(text, parse_float=lambda number: numbers.add(float(number)))
        for number, layout in enumerate(contents["arrays"]):
            numbers.update(
                np.frombuffer(archive.read(f"arrays/{number}"), layout["dtype"]).tolist()
            )
    return numbers, text


def test_data_false_keeps_no_row():
    data = load_dataset("sim").rename(index=lambda row: f"patient-{row}")
    model = gam("y ~ s(x1, bs='cr') + log(x2) + poly(x3, 2) + g", data, weights="w", offset="z")
    columns = ["y", "x1", "x2", "x3", "w", "z"]
    numbers, text = stored_numbers(saved(model))
    assert data[columns].isin(numbers).all(axis=None)
    assert "patient-" in text
    numbers, text = stored_numbers(saved(model, data=False))
    kept = data[columns].isin(numbers)
    assert "patient-" not in text
    assert not kept.iloc[0].any()
    assert not kept[["y", "w"]].any(axis=None)
    assert (kept[["x2", "x3", "z"]].sum() == 5).all()  # the extremes and quartiles
    assert kept["x1"].sum() <= 5 + 10  # and the knots


def test_data_false_warns_of_the_rows_that_a_smoother_keeps():
    with pytest.warns(GAMWarning, match="partial residual and weight for each row"):
        saved(fitted("backfit-own"), data=False)


def test_a_dask_fit_is_saved_without_rows_and_says_so(recwarn):
    dask_frames = pytest.importorskip("dask.dataframe")
    model = gam("y ~ s(x1, k=5) + g", dask_frames.from_pandas(load_dataset("sim"), npartitions=2))
    quiet = saved(model, data=False)
    assert not recwarn
    with pytest.warns(GAMWarning, match="saved without its rows"):
        assert saved(model).getvalue() == quiet.getvalue()
    assert_same(model, load_model(quiet), with_rows=False)
    assert_same(model, pickle.loads(pickle.dumps(model)), with_rows=False)


DAYS = pd.date_range("2021-10-29", periods=6, freq="D", name="day")
WORDS = ["a", "é", None, "", "a", "\N{SNOWMAN}"]
INDEXES = {
    "range": pd.RangeIndex(20, 2, -3, name=7),
    "repeated": pd.Index([3, 3, 1, 2, 2, 2], dtype="int16"),
    "large": pd.Index(np.arange(6, dtype="uint64") + np.uint64(2**63)),
    "floats": pd.Index([0.1, np.nan, np.inf, 2, 3, 4], name=("a", 1)),
    "bools": pd.Index([True, False] * 3),
    "text": pd.Index(WORDS),
    "objects": pd.Index(WORDS, dtype=object),
    "string": pd.Index(WORDS, dtype="string[python]"),
    "nullable": pd.Index([1, None, 2**60 + 1, 4, 5, 6], dtype="Int64"),
    "categorical": pd.CategoricalIndex(WORDS, ["é", "unused", "a", "", "\N{SNOWMAN}"], True),
    "bins": pd.CategoricalIndex(pd.cut(range(6), 3)),
    "intervals": pd.interval_range(DAYS[0], periods=6, closed="left"),
    "dates": DAYS,
    "seconds": DAYS.as_unit("s").insert(0, pd.NaT)[:6],
    "zone": pd.date_range("2021-10-31", periods=6, freq="h", tz="Europe/London"),
    "utc": DAYS.tz_localize("UTC"),
    "offset": DAYS.tz_localize(datetime.timezone(-datetime.timedelta(hours=3, minutes=30))),
    "business": pd.bdate_range("2021-10-29", periods=6),
    "durations": pd.timedelta_range("1h", periods=6, freq="15min"),
    "periods": pd.period_range("2020Q1", periods=6, freq="Q-MAR"),
    "date-objects": pd.Index(DAYS.date),
    "time-objects": DAYS.tz_localize("Asia/Tokyo").astype(object),
    "multi": pd.MultiIndex.from_arrays(
        [WORDS, DAYS.tz_localize("Asia/Tokyo"), pd.Categorical(list("bbaacc"))],
        names=["word", None, 0],
    ),
    "mixed": pd.Index([1, "total", (2, "b"), DAYS[0], 2.5, pd.NaT], dtype=object),
    "identifiers": pd.Index(
        [uuid.UUID(int=5), b"\xff", decimal.Decimal("1.10"), datetime.time(9), DAYS[0].date(), 0]
    ),
}


def index_after_loading(index):
    model = gam("y ~ x1", sim().iloc[:6].set_axis(index))
    return reloaded(model).residuals().index


@pytest.mark.parametrize("name", INDEXES)
def test_the_index_comes_back(name):
    index, found = INDEXES[name], index_after_loading(INDEXES[name])
    assert_index_equal(found, index, exact=True)
    assert getattr(found, "freq", None) == getattr(index, "freq", None)


@pytest.mark.parametrize("name", ["repeated", "text", "utc", "zone", "date-objects"])
def test_an_arrow_index_comes_back(name):
    arrow = pytest.importorskip("pyarrow")
    index = pd.Index(pd.arrays.ArrowExtensionArray(arrow.array(INDEXES[name])))
    assert_index_equal(index_after_loading(index), index, exact=True)


def test_a_custom_calendar_keeps_its_dates():
    index = pd.bdate_range(DAYS[0], periods=6, freq="C", holidays=[DAYS[4]])
    assert list(index_after_loading(index)) == list(index)


def test_a_dateutil_zone_keeps_its_clock():
    try:
        index = DAYS.tz_localize(dateutil.tz.gettz("Europe/London"))
    except AttributeError:
        pytest.skip("this pandas cannot use the zones of this dateutil")
    assert list(map(str, index_after_loading(index))) == list(map(str, index))


def test_an_index_of_unknown_objects_needs_data_false():
    model = gam("y ~ x1", sim().iloc[:6].set_axis([frozenset([row]) for row in range(6)]))
    with pytest.raises(GAMError, match=r"frozenset.*data=False"):
        saved(model)
    assert_series_equal(reloaded(model, data=False).coef, model.coef)


def test_all_missing_code_is_named_at_once():
    with registered():
        stream = saved(fitted("own-code"))
    with pytest.raises(GAMError, match=r"(?s)function hinge.*register_basis\('cosines', Cosines\)"):
        load_model(stream)


def test_a_basis_is_found_in_the_registry_and_constants_in_the_file():
    with registered():
        loaded = load_model(saved(fitted("own-code")), {"hinge": hinge, "corner": 0.9})
    assert_same(fitted("own-code"), loaded, with_rows=True)


@pytest.mark.parametrize("key", ["cubic", "s(x1)"])
def test_a_smoother_goes_by_its_name_or_its_term(key):
    model = fitted("backfit-own")
    assert_series_equal(load_model(saved(model), {key: cubic}).fitted, model.fitted)


def test_lambdas_go_by_their_names_in_the_formula():
    context = {"f": lambda x: x**2, "h": lambda x: np.sqrt(x)}
    smoothers = {"s(x3)": lambda x, y, weights: cubic(x, y, weights)}
    model = backfit("y ~ f(x1) + h(x2) + s(x3)", sim(), context=context, smoothers=smoothers)
    loaded = load_model(saved(model), context | smoothers)
    assert_series_equal(loaded.predict(new_rows()), model.predict(new_rows()))


@pytest.mark.parametrize("data", [True, False])
def test_another_function_of_the_same_name_is_noticed(data, recwarn):
    stream = saved(fitted("own-code"), data=data)
    load_model(stream, CONTEXT)
    assert not recwarn
    with pytest.warns(GAMWarning, match="not what it was fitted with"):
        load_model(stream, CONTEXT | {"hinge": lambda x, corner: np.abs(x - corner)})


def test_checking_the_users_code_gives_no_warning_of_its_own(recwarn):
    sim, context = load_dataset("sim"), {"root": np.sqrt}
    model = gam("y ~ s(root(x1))", sim, offset=sim["x2"].to_numpy(), context=context)
    load_model(saved(model), context)
    assert not recwarn.list


def test_a_class_with_other_fields_is_refused():
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Shifted(Cosines):
        phase: float = 0.0

    with pytest.raises(GAMError, match="differ in phase"):
        load_model(saved(fitted("own-code")), CONTEXT | {"Cosines": Shifted})


def test_a_family_of_the_users_is_supplied_again():
    class Tallies(Poisson):
        pass

    model = gam("count ~ x1", training_rows(), Tallies())
    with pytest.raises(GAMError, match="class Tallies"):
        load_model(saved(model))
    assert_same(model, load_model(saved(model), {"Tallies": Tallies}), with_rows=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class HoldsASet(Cosines):
    seen: set = field(default_factory=set)


class HidesState(Cosines):
    def __post_init__(self):
        super().__post_init__()
        object.__setattr__(self, "phase", 0.0)


@pytest.mark.parametrize(
    ("cls", "message"),
    [(HoldsASet, "'seen' of HoldsASet is of type set"), (HidesState, "phase is not a field")],
)
def test_a_basis_that_is_not_plain_data_is_refused(cls, message):
    with registered(cls), pytest.raises(GAMError, match=message):
        saved(gam("y ~ s(x1, bs='cosines')", training_rows()))
