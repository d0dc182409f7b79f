"""Predictions for the new data that users really have."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gamformula import DataError, GAMError, GAMWarning, gam, load_dataset

SIM = load_dataset("sim")
FORMULA = "count ~ g + z + s(x1) + te(x3, x4, k=3) + s(site, bs='re') + offset(log(expo))"
REQUESTS = [
    {},
    {"type": "link"},
    {"type": "terms"},
    {"type": "lpmatrix"},
    {"se_fit": True},
    {"type": "terms", "se_fit": True},
    {"interval": "prediction"},
    {"interval": "confidence", "unconditional": True},
]
every_request = pytest.mark.parametrize("options", REQUESTS, ids=str)


@pytest.fixture(scope="module")
def model():
    return gam(FORMULA, SIM, "poisson", method="REML")


def assert_same(actual, expected):
    assert_frame_equal(pd.DataFrame(actual), pd.DataFrame(expected), rtol=1e-9, atol=1e-12)


@every_request
def test_a_missing_value_blanks_its_row_alone(model, options):
    new = SIM.iloc[:8].copy()
    new.loc[1, "x1"], new.loc[3, "g"], new.loc[5, "site"] = np.nan, None, None
    new.loc[6, "junk"] = np.nan
    expected = model.predict(SIM.iloc[:8], **options)
    expected.loc[[1, 3, 5]] = np.nan
    assert_same(model.predict(new, **options), expected)


@every_request
@pytest.mark.parametrize("rows", [[], [4], [1, 9], [9, 4, 4, 0]], ids=str)
def test_some_rows_get_what_they_get_in_the_whole_frame(model, options, rows):
    new = SIM.iloc[rows, ::-1].astype({"g": object, "site": object})
    assert_same(model.predict(new, **options), model.predict(SIM[:12], **options).iloc[rows])


def test_the_fitted_rows_are_the_default(model):
    assert_same(model.predict(se_fit=True), model.predict(SIM, se_fit=True))
    assert_allclose(model.fitted, np.exp(model.linear_predictor))


def test_an_unseen_level_is_an_error_but_a_new_random_effect_is_zero(model):
    with pytest.raises(DataError, match=r"'g' has the level 'zz'"):
        model.predict(SIM[:2].assign(g="zz"))
    with pytest.warns(GAMWarning, match=r"'site' has the level 'new'"):
        predicted = model.predict(SIM[:2].assign(site="new"), se_fit=True)
    assert_same(predicted, model.predict(SIM[:2], se_fit=True, exclude="s(site)"))


def test_excluded_terms_need_no_columns(model):
    excluded, parts = ["te(x3, x4)", "g"], model.predict(SIM, "terms")
    predicted = model.predict(SIM.drop(columns=["x3", "x4", "g"]), "link", exclude=excluded)
    assert_allclose(predicted, model.linear_predictor - parts["te(x3,x4)"] - parts["g"], atol=1e-12)
    with pytest.raises(GAMError, match=r"Did you mean 's\(x1\)'"):
        model.predict(exclude="s(x11)")


def test_terms_intercept_and_offset_add_up(model):
    parts = model.predict(SIM.drop(columns="expo"), "terms")
    total = parts.sum(axis=1) + parts.attrs["constant"] + np.log(SIM["expo"])
    assert_allclose(total, model.predict(SIM, "link"), atol=1e-12)
    product = model.predict(SIM, "lpmatrix") @ model.coef
    assert_allclose(product + np.log(SIM["expo"]), total, atol=1e-12)


def test_an_offset_argument_is_read_from_new_data_or_missed_aloud():
    data = SIM.assign(shift=np.log(SIM["expo"]))
    model = gam("count ~ s(x1)", data, "poisson", offset="shift")
    assert_allclose(model.predict(data), model.fitted)
    with pytest.warns(GAMWarning, match="leave it out"):
        assert_allclose(model.predict(SIM), model.fitted / SIM["expo"])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(600)[::-1]),
        pd.Index(np.arange(600) % 7),
        pd.MultiIndex.from_product([list("abc"), range(200)], names=["block", "row"]),
    ],
    ids=["shuffled", "duplicated", "multi-level"],
)
def test_results_are_on_the_datas_index(index):
    data = SIM.assign(x1=SIM["x1"].mask(SIM.index == 5))
    plain, model = gam("y ~ s(x1)", data), gam("y ~ s(x1)", data.set_axis(index))
    for result in (
        lambda m: m.fitted,
        lambda m: m.leverage,
        lambda m: m.robust_weights,
        lambda m: m.cooks_distance,
        lambda m: m.residuals("quantile"),
        lambda m: m.simulate(2, seed=1),
        lambda m: m.predict(interval="prediction"),
    ):
        assert_same(result(model), result(plain).set_axis(index.delete(5)))
    assert_same(model.predict(data.set_axis(index)), plain.predict(data).set_axis(index))


def test_many_blocks_give_what_one_does(model):
    predicted = model.predict(pd.concat([SIM] * 30), se_fit=True)
    assert_same(predicted.iloc[-600:], model.predict(se_fit=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "respons"}, "Did you mean 'response'"),
        ({"interval": "credible"}, "interval='credible'"),
        ({"level": 95}, "level=95"),
        ({"type": "lpmatrix", "se_fit": True}, "no standard errors"),
        ({"type": "link", "interval": "prediction"}, "needs type='response'"),
        ({"unconditional": "yes"}, "True or False"),
        ({"se_fit": np.array([True, False])}, "True or False"),
        ({"weights": 2}, "describes new responses"),
        ({"newdata": SIM, "interval": "prediction", "weights": 2}, "does not depend on its weight"),
        ({"exclude": 3}, "exclude=3"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(GAMError, match=message):
        model.predict(**options)


def test_unconditional_errors_need_a_likelihood():
    with pytest.raises(GAMError, match="not GCV"):
        gam("y ~ s(x1)", SIM).predict(se_fit=True, unconditional=True)


def test_nothing_handed_out_can_change_the_model():
    model = pickle.loads(pickle.dumps(gam("y ~ z + s(x1, bs='cr')", SIM, method="REML")))

    def results():
        return [
            model.coef,
            model.sp,
            model.fitted,
            model.residuals("response"),
            model.vcov("unconditional"),
            model.model_matrix(),
            model.penalty_matrix(),
            model.summary().smooth_table,
            model.variance_components(),
            model.simulate(1, kind="coef", seed=0),
        ]

    before = [result.copy() for result in results()]
    for result in results():
        result.iloc[:] = 7.0
        result.index.name = "changed"
    model.terms[-1].penalties[0][:] = 7.0
    model.terms.labels.clear()
    for array in (model.terms[-1].knots[0], model.terms[-1].constraint, model.convergence.hessian):
        if array.flags.writeable:
            array[...] = 7.0
    with pytest.raises(AttributeError):
        model.scale = 7.0
    for result, original in zip(results(), before, strict=True):
        assert_same(result, original)
    assert model.terms[-1].knots[0].max() < 1


def test_a_long_formula_is_printed():
    data = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["x", "y"])
    assert gam("y~x" + "+x" * 1500, data).summary().formula == "y ~ x" + " + x" * 1500
