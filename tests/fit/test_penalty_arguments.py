"""para_pen and min_sp."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import GAMError, gam, load_dataset, load_model

SIM = load_dataset("sim")
DATA = dict(SIM) | {"G": np.equal.outer(SIM["g"].to_numpy(str), ["a", "b", "c"])}
RIDGE = {"G": [np.eye(3)]}


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_ridge_on_indicators_is_a_random_effect(family):
    model = gam("count ~ G + s(x1)", DATA, family, para_pen=RIDGE, method="REML")
    expected = gam("count ~ s(g, bs='re') + s(x1)", DATA, family, method="REML")
    assert list(model.sp.index) == ["G", "s(x1)"]
    assert_allclose(model.predict(se_fit=True), expected.predict(se_fit=True), rtol=1e-4)
    assert_allclose(model.variance_components(), expected.variance_components(), rtol=1e-3)
    assert_allclose(model.aic, expected.aic, rtol=1e-5)


def test_a_parametric_penalty_is_fixed_either_way_and_saved(tmp_path):
    model = gam("y ~ G + s(x1)", DATA, para_pen={"G": {"S": np.eye(3), "sp": [7]}}, sp=[0.5])
    assert list(model.sp) == [7, 0.5]
    assert_allclose(model.coef, gam("y ~ G + s(x1)", DATA, para_pen=RIDGE, sp=[7, 0.5]).coef)
    model.save(tmp_path / "model.gam")
    assert load_model(tmp_path / "model.gam").penalty_matrix().loc["G2", "G2"] == pytest.approx(7)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(x1) + s(x2)", {}),
        ("y ~ s(x1) + s(x2)", {"method": "OCV"}),
        ("y ~ s(x1) + s(x2)", {"robust": True}),
        ("count ~ s(x1) + s(x2)", {"family": "nb()"}),
        (["y ~ s(x1)", "~ s(x2)"], {"family": "gaulss"}),
    ],
    ids=str,
)
def test_a_bound_holds_only_where_it_binds(formula, options):
    free = gam(formula, SIM, **options)
    assert_allclose(
        gam(formula, SIM, min_sp=free.sp / 100, **options).fitted, free.fitted, atol=1e-3
    )
    least = 30 * free.sp.iloc[0]
    bounded = gam(formula, SIM, min_sp=[least, 0], **options)
    assert bounded.converged
    assert_allclose(bounded.sp.iloc[0], least)
    assert_allclose(bounded.fitted, gam(formula, SIM, sp=[least, -1], **options).fitted, atol=1e-3)


def test_both_arguments_hold_in_a_model_of_many_levels():
    data = DATA | {"id": [f"i{i % 150}" for i in range(len(SIM))]}
    data["y"] = SIM["y"] + np.arange(len(SIM)) % 150 / 10
    mixed = gam("y ~ G + s(id, bs='re') - 1", data, method="REML", min_sp=1e3)
    assert_allclose(mixed.sp, 1e3)
    assert mixed.plot("G").axes
    ridge = gam("y ~ G + id - 1", data, para_pen={"id": [np.eye(150)]}, method="REML", min_sp=1e3)
    assert_allclose([ridge.score, ridge.score_at(1e3)], mixed.score)


def test_a_bound_may_be_huge_or_given_for_each_linked_penalty():
    assert_allclose(gam("y ~ s(x1)", SIM, min_sp=1e20).edf, 2)
    assert_allclose(gam("y ~ s(x1, id=1) + s(x2, id=1)", SIM, min_sp=[3, 3]).sp, [3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"para_pen": [np.eye(3)]}, "must be a dict"),
        ({"para_pen": {"s(x1)": [np.eye(3)]}}, "no parametric term"),
        ({"para_pen": {"G": [np.eye(2)]}}, "the term has 3"),
        ({"para_pen": {"G": [np.triu(np.ones((3, 3)))]}}, "symmetric"),
        ({"para_pen": {"G": []}}, "square matrix"),
        ({"para_pen": {"G": {"S": np.eye(3), "L": 1}}}, "L, which links"),
        ({"para_pen": {"G": {"S": np.eye(3), "rank": 2}}}, "has rank 3"),
        ({"min_sp": [1, 2, 3]}, "min_sp has 3 values"),
        ({"min_sp": -1}, "finite number from 0"),
        ({"min_sp": {"s(x9)": 1}}, "min_sp names"),
        ({"min_sp": [1, 2]}, "different bounds"),
        ({"min_sp": 1, "sp": 2}, "already sets"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(GAMError, match=message):
        gam("y ~ 0 + G + s(x1, id=1) + s(x2, id=1)", DATA, **options)
