"""Fits and predictions on Dask's local scheduler."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from gamformula import DataError, GAMWarning, KFold, gam
from gamformula._core.progress import Progress

dd = pytest.importorskip("dask.dataframe")

pytestmark = pytest.mark.usefixtures("small_limits")

FORMULA = "y ~ s(x) + s(log(z), bs='cr') + g + day"


@pytest.fixture(scope="module")
def expected(data):
    return gam(FORMULA, data, weights="w", offset="o")


@pytest.fixture
def model(data, split):
    return gam(FORMULA, split(data), weights="w", offset="o")


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("n", "poisson"),
        ("n", "quasipoisson"),
        ("n", "nb()"),
        ("answer", "binomial"),
        ("cbind(hits, 5 - hits)", "binomial(link=probit)"),
        ("positive", "Gamma(link=log)"),
        ("positive", "inverse.gaussian(link=log)"),
        ("claim", "tw()"),
        ("share", "betar()"),
        ("y", "scat()"),
    ],
)
def test_families(data, split, assert_same_fit, response, family):
    formula = f"{response} ~ s(x, k=6) + g + offset(o)"
    found = gam(formula, split(data, (1000, 1040)), family, weights="w")
    assert_same_fit(found, gam(formula, data, family, weights="w"))


@pytest.mark.parametrize("method", ["GCV", "UBRE", "GACV.Cp", "OCV", "REML", "ML", KFold(3, 1)])
def test_criteria(data, split, assert_same_fit, method):
    formula, scale = "y ~ s(x) + s(u, k=5)", 0.2 if method == "UBRE" else None
    found = gam(formula, split(data), method=method, scale=scale)
    assert_same_fit(found, gam(formula, data, method=method, scale=scale))


@pytest.mark.parametrize("cache_bytes", [0, 150_000])
def test_blocks_may_be_rebuilt_on_each_pass(data, split, assert_same_fit, cache_bytes):
    # Raw powers are ill-conditioned, so the passes go through a change of basis too.
    formula, control = "n ~ poly(x + 10, 4, raw=TRUE) + s(u, k=4)", {"cache_bytes": cache_bytes}
    found = gam(formula, split(data, (1000,)), "poisson", control=control)
    assert_same_fit(found, gam(formula, data, "poisson"))


def test_robust(data, split, assert_same_fit):
    found = gam("y ~ s(x) + g", split(data, (1000,)), robust=True)
    assert_same_fit(found, gam("y ~ s(x) + g", data, robust=True))


def test_per_row_results_are_lazy_and_on_the_index(model, expected):
    for result in (
        lambda m: m.fitted,
        lambda m: m.linear_predictor,
        lambda m: m.leverage,
        lambda m: m.residuals("pearson"),
        lambda m: m.model_matrix(),
        lambda m: m.predict(se_fit=True),
    ):
        lazy, wanted = result(model), result(expected)
        assert isinstance(lazy, dd.Series | dd.DataFrame)
        assert len(lazy) == len(wanted)
        pd.testing.assert_frame_equal(pd.DataFrame(lazy.compute()), pd.DataFrame(wanted), atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"type": "terms"}, {"type": "terms", "se_fit": True}, {"interval": "prediction"}],
)
def test_any_model_predicts_a_dask_frame_lazily(data, expected, options):
    new = dd.from_pandas(data.drop(columns="y"), npartitions=3)
    lazy = expected.predict(new, **options)
    assert lazy.divisions == new.divisions
    wanted = expected.predict(data, **options)
    pd.testing.assert_frame_equal(pd.DataFrame(lazy.compute()), pd.DataFrame(wanted))


def test_new_data_are_checked(data, split):
    model = gam("y ~ s(x) + g + s(factor(group), bs='re')", data)
    with pytest.raises(DataError, match="no column 'x'"):
        model.predict(split(data.drop(columns="x")))
    lazy = model.predict(split(data.assign(g="new")))
    with pytest.raises(DataError, match="level 'new'"):
        lazy.compute()
    with pytest.warns(GAMWarning, match="taken to be zero"):
        model.predict(split(data.assign(group=99))).compute()


def test_random_results_repeat_and_differ_between_partitions(data, from_parts):
    model = gam("n ~ s(x)", from_parts([data, data]), "poisson")
    draws = model.simulate(2, seed=1).compute()
    pd.testing.assert_frame_equal(draws, model.simulate(2, seed=1).compute())
    first, second = np.split(draws.to_numpy(), 2)
    assert (first != second).mean() > 0.5
    lazy = model.simulate(1, from_parts([data, data.set_axis(data.index + 1)]), seed=1)
    first, second = (part.compute().dropna().to_numpy() for part in lazy.partitions)
    assert (first != second).mean() > 0.5


@pytest.mark.parametrize("storage", ["memory", "parquet"])
def test_seeded_draws_do_not_change_with_slicing(data, tmp_path, storage):
    lazy = dd.from_pandas(data.dropna(), npartitions=4)
    if storage == "parquet":
        lazy.to_parquet(tmp_path)
        lazy = dd.read_parquet(tmp_path)
    draws = gam("y ~ s(x)", data).simulate(1, lazy, seed=1)
    whole = draws.compute()
    pd.testing.assert_frame_equal(pd.concat([part.compute() for part in draws.partitions]), whole)
    pd.testing.assert_frame_equal(draws.tail(5), whole.tail(5))
    np.testing.assert_array_equal(lazy.assign(draw=draws[0]).compute()["draw"], whole[0])


def test_a_wide_model_keeps_its_workers(data, split, monkeypatch):
    from gamformula.sources.partitioned import tasks

    asked, locally = set(), tasks._locally
    monkeypatch.setattr(tasks, "_locally", lambda *given: asked.add(given[-1]) or locally(*given))
    table = data.assign(many=(np.arange(len(data)) % 610).astype(str))
    gam("y ~ s(many, bs='re')", split(table, (1500,)), sp=[1], control={"threads": 2})
    assert asked - {None} == {2}


def test_summary_and_plots(model, expected):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pd.testing.assert_frame_equal(model.summary().smooth_table, expected.summary().smooth_table)
    pd.testing.assert_frame_equal(model.partial_effects("s(x)"), expected.partial_effects("s(x)"))
    figure = model.plot(residuals=True)
    assert len(figure.axes) >= 2
    pyplot.close(figure)


def test_a_model_can_be_copied(model, expected):
    cloudpickle = pytest.importorskip("cloudpickle")  # this frame is made by a lambda
    for twin in (copy.deepcopy(model), pickle.loads(cloudpickle.dumps(model))):
        np.testing.assert_allclose(twin.fitted.compute(), expected.fitted, atol=1e-6)


def test_progress_hears_of_each_partition(data, split, monkeypatch):
    heard = set()
    monkeypatch.setattr(Progress, "tick", lambda _, done=1, total=1: heard.add((done, total)))
    gam("y ~ s(x)", split(data, (500, 2000)))
    assert {(1, 3), (2, 3), (3, 3)} <= heard
