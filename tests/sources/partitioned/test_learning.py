"""What is learned from a Dask frame is what would be learned from its rows in memory."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from gamformula import DataError, FormulaError, GAMError, GAMWarning, gam
from gamformula.sources import training_source

pytestmark = pytest.mark.usefixtures("small_limits")


def learn(formula, data, **options):
    defaults = {"weights": None, "offset": None, "na_action": "omit", "context": None}
    return training_source(formula, data, **defaults | options)[1:]


@pytest.mark.parametrize(
    "terms",
    [
        "g + flag + day + factor(group) + ordered(u %/% 10)",
        "poly(z, 4) + poly(x, u, degree=2) + poly(degree=2, scale(log(z)))",
        "scale(x) + scale(z, FALSE) + scale(u, 3) + scale(o, scale=2)",
        "ns(z, df=4) + bs(u, df=6) + ns(x, knots=0.5) + ns(o, 3, Boundary.knots=c(0, 0.5))",
        "I((x - mean(x)) / sd(x)) + I(z / var(z) + sum(x)) + I(u > median(u)) + I(o / IQR(o))",
        "cut(z, 3) + cut(x, quantile(x), include.lowest=TRUE) + I(x / max(z) - min(o))",
        "I(day > median(day)) + I(z > quantile(z, 0.9)) + I(x * mean(c(1, 4)))",
        "as.numeric(factor(g)) + factor(group, labels='L') + I(ordered(u) > 3)",
        "relevel(g, 'rare') + interaction(g, flag) + C(factor(group), contr.sum)",
        "double(x) + I(z * k)",
    ],
)
def test_variables_equal_those_in_memory(data, split, terms):
    context = {"double": lambda x: 2 * x, "k": 3, "unused": (_ for _ in ())}
    spec, source = learn(f"y ~ {terms}", split(data), context=context)
    wanted_spec, wanted = learn(f"y ~ {terms}", data, context=context)
    assert source.frame.nrows < 300
    assert source.n_dropped == wanted.n_dropped
    assert spec.inputs == wanted_spec.inputs
    frame = spec.training_frame(data)
    for label, column in wanted.frame.columns.items():
        if isinstance(column, np.ndarray):
            np.testing.assert_allclose(frame.columns[label], column, rtol=1e-9, atol=1e-12)
        else:
            assert frame.columns[label].levels == column.levels
            np.testing.assert_array_equal(frame.columns[label].codes, column.codes)


def test_sample_holds_every_level_and_extreme_whatever_the_partitioning(data, split):
    formula = "y ~ s(x) + s(log(z)) + g"
    whole = learn(formula, data)[1].frame
    sample = learn(formula, split(data))[1].frame
    assert sample.index.equals(learn(formula, split(data, range(50, 3000, 130)))[1].frame.index)
    assert set(sample.columns["g"].codes) == set(whole.columns["g"].codes)
    for label in ("x", "log(z)"):
        assert sample.columns[label].min() == whole.columns[label].min()
        assert sample.columns[label].max() == whole.columns[label].max()


@pytest.mark.parametrize(
    ("categories", "ordered", "levels"),
    [
        ([["m", "z"], ["a", "m"]], False, ("a", "m", "z")),
        ([[9, 10], [2, 10]], False, ("2", "9", "10")),
        ([["9"], ["10"]], False, ("10", "9")),
        ([["z", "m"], ["z", "m"]], False, ("z", "m")),
        ([["low", "high"], ["low", "mid", "high"]], True, ("low", "mid", "high")),
    ],
)
def test_differing_categories_are_united(from_parts, categories, ordered, levels):
    parts = [
        pd.DataFrame({"g": pd.Categorical(own * 2, own, ordered), "y": np.arange(2.0 * len(own))})
        for own in categories
    ]
    spec, _ = learn("y ~ g", from_parts(parts))
    assert (spec.variables["g"].levels, spec.variables["g"].ordered) == (levels, ordered)


@pytest.mark.parametrize("edges", [(2,), (3,), (1, 4)])
def test_categories_in_conflicting_orders_are_sorted_with_a_warning(from_parts, edges):
    table = pd.DataFrame({"g": list("zmamza"), "y": np.arange(6.0)})
    parts = [table.iloc[a:b] for a, b in pairwise([0, *edges, 6])]
    parts = [part.assign(g=pd.Categorical(part["g"], part["g"].unique())) for part in parts]
    with pytest.warns(GAMWarning, match="they were sorted"):
        spec, _ = learn("y ~ g", from_parts(parts))
    assert spec.variables["g"].levels == ("a", "m", "z")


def test_unknown_categories(data, split, assert_same_fit):
    lazy = split(data).astype({"g": "category", "group": "category"})
    assert not lazy["g"].cat.known
    formula = "y ~ s(x) + g + s(group, bs='re')"
    expected = gam(formula, data.astype({"g": "category", "group": "category"}))
    assert_same_fit(gam(formula, lazy), expected)


def test_a_partition_without_values_may_have_any_dtype(data, from_parts, assert_same_fit):
    gap = data.iloc[:5].assign(g=np.nan, day=None, flag=None)
    formula = "y ~ s(day) + g + flag"
    found = gam(formula, from_parts([data.iloc[5:900], gap, data.iloc[900:]]))
    assert_same_fit(found, gam(formula, data.assign(g=data["g"].where(np.arange(3000) >= 5))))


def test_only_the_needed_columns_are_read(data):
    dd = pytest.importorskip("dask.dataframe")
    asked = set()

    def read(start, columns=None):
        asked.update(data.columns if columns is None else columns)
        return data.iloc[start : start + 1000][list(data.columns if columns is None else columns)]

    lazy = dd.from_map(read, [0, 1000, 2000], meta=data.iloc[:0])
    gam("y ~ s(x) + g", lazy, weights="w").predict(lazy).compute()
    assert asked == {"y", "x", "g", "w"}


@pytest.mark.parametrize(
    ("formula", "change", "options"),
    [
        ("y ~ s(x)", {"x": np.inf}, {}),
        ("y ~ log(z)", {"z": -1.0}, {}),
        ("y ~ x", {"w": -1.0}, {"weights": "w"}),
        ("y ~ o", {"o": np.nan}, {"na_action": "fail"}),
        ("n ~ s(x)", {"n": -2}, {"family": "poisson"}),
        ("y ~ s(x)", {}, {"weights": "ww"}),
        ("y ~ s(x)", {}, {"na_action": "drop"}),
        ("y ~ s(xx)", {}, {}),
        ("y ~ s(group, k=13)", {}, {}),
        ("y ~ s(g)", {}, {}),
        ("y ~ te(x, z, d=3)", {}, {}),
        ("y ~ poly(group, 12)", {}, {}),
        ("y ~ ns(as.numeric(flag), 5)", {}, {}),
        ("y ~ I(x - mean(g))", {}, {}),
        ("y ~ scale(0 * x)", {}, {}),
        ("y ~ I(0 * x)", {}, {}),
        ("y ~ x + factor(x > 2)", {}, {}),
        ("y ~ I(x + NA)", {}, {"weights": "g"}),
        ("g ~ x", {}, {"family": "binomial"}),
    ],
)
def test_errors_are_those_in_memory(data, split, formula, change, options):
    table = data.copy()
    for name, value in change.items():
        table.loc[table.index[2000], name] = value
    with pytest.raises(GAMError) as expected:
        gam(formula, table, **options)
    with pytest.raises(expected.type) as found:
        gam(formula, split(table), **options)
    assert str(found.value) == str(expected.value)


def test_too_few_rows(data, split):
    with pytest.raises(DataError, match="no rows"):
        gam("y ~ x", split(data.iloc[:0]))
    with pytest.raises(DataError, match=r"0 of 3,000 .* 'x' is missing in 3,000"):
        gam("y ~ x", split(data.assign(x=np.nan)))


def test_what_cannot_work_is_refused_by_name(data, split, from_parts):
    lazy = split(data)
    with pytest.raises(DataError, match="weights= must be the name of a column"):
        gam("y ~ x", lazy, weights=lazy["w"])
    with pytest.raises(DataError, match="offset= must be the name of a column"):
        gam("y ~ x", lazy, offset=np.zeros(len(data)))
    for formula, function in (("y ~ f(o)", lambda x: x - x.mean()), ("y ~ I(x / f(o))", np.max)):
        with pytest.raises(FormulaError, match=r"f\(o\) does not work row by row"):
            gam(formula, lazy, context={"f": function})
    with pytest.raises(DataError, match="'day' holds dates in one partition and numbers in"):
        gam("y ~ day", from_parts([data, data.assign(day=1.0)]))
    parts = [data.assign(g=pd.Categorical([own] * 3000, ordered=True)) for own in ("low", "high")]
    with pytest.raises(DataError, match="ordered column 'g' do not agree"):
        gam("y ~ g", from_parts(parts))


def test_too_many_levels(data, split, monkeypatch):
    for module in ("sample", "learn"):
        monkeypatch.setattr(f"gamformula.sources.partitioned.{module}.MOST_LEVELS", 500)
    with pytest.raises(DataError, match=r"factor\(z\) has more than 500 levels"):
        gam("y ~ factor(z)", split(data))


def test_rows_that_change_between_passes_are_refused(data, split):
    sizes = iter(range(1000, 0, -1))
    lazy = split(data, ()).map_partitions(lambda part: part.iloc[: next(sizes)], meta=data.iloc[:0])
    with pytest.raises(DataError, match="same rows each time"):
        gam("y ~ s(z)", lazy)


@pytest.mark.parametrize("column", ["y", "g", "flag"])
def test_values_that_change_between_passes_are_refused(data, split, column):
    rng = np.random.default_rng(0)

    def permuted(part):  # each column keeps its values, and only the pairing changes
        return part.assign(**{column: part[column].sample(frac=1, random_state=rng).array})

    lazy = split(data.dropna(), (500,)).map_partitions(permuted, meta=data.iloc[:0])
    with pytest.raises(DataError, match="same rows each time"):
        gam("y ~ s(z) + g + flag", lazy)


def test_rows_may_come_in_another_order_on_each_pass(data, split, assert_same_fit):
    rng = np.random.default_rng(0)
    lazy = split(data).map_partitions(lambda p: p.sample(frac=1, random_state=rng), meta=data[:0])
    assert_same_fit(gam("y ~ s(z) + g", lazy), gam("y ~ s(z) + g", data))
