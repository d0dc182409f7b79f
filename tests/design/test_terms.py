"""Constraints, by-variables and the ways of fixing a smoothing parameter."""

import numpy as np
import pandas as pd
import pytest

from gamformula import FormulaError, GAMError, GAMWarning, gam, load_dataset

SIM = load_dataset("sim")


def edf(model):
    return model.summary().smooth_table["edf"]


def test_smooths_sum_to_zero_and_the_penalty_is_block_diagonal():
    model = gam("y ~ g + s(x1) + te(x3, x4)", SIM)
    assert model.terms.labels == ["(Intercept)", "g", "s(x1)", "te(x3,x4)"]
    np.testing.assert_allclose(model.model_matrix().iloc[:, 3:].sum(), 0, atol=1e-9)
    total, sp = model.penalty_matrix().to_numpy().copy(), iter(model.sp)
    for term in model.terms:
        total[term.columns, term.columns] -= sum(next(sp) * each for each in term.penalties)
    np.testing.assert_allclose(total, 0, atol=1e-12 * model.sp.max())


@pytest.mark.parametrize(
    ("response", "family", "method"),
    [("y", "gaussian", "GCV"), ("amount", "Gamma(link=log)", "REML"), ("over", "nb()", "REML")],
)
def test_df_hits_its_target_while_the_rest_is_estimated(response, family, method):
    formula = f"{response} ~ s(x1, df=4) + s(x2) + s(x3, df=2.5)"
    model = gam(formula, SIM, family, method=method)
    assert edf(model)[["s(x1)", "s(x3)"]].tolist() == pytest.approx([4, 2.5], abs=1e-3)
    sp = [model.sp.iloc[0], None, model.sp.iloc[2]]
    same = gam(f"{response} ~ s(x1) + s(x2) + s(x3)", SIM, family, method=method, sp=sp)
    assert edf(same).tolist() == pytest.approx(edf(model).tolist(), abs=1e-3)


@pytest.mark.parametrize("df", [1, 1.01, 8.99, 9])
def test_df_reaches_both_ends_of_its_range(df):
    assert edf(gam(f"y ~ s(x1, df={df})", SIM)).iloc[0] == pytest.approx(df, abs=1e-3)


def test_df_applies_to_each_level_of_a_by_factor():
    assert edf(gam("y ~ g + s(x1, by=g, df=3)", SIM)).tolist() == pytest.approx([3] * 3, abs=1e-3)


def test_point_constraint_moves_the_origin_and_not_the_fit():
    model = gam("y ~ s(x1, pc=0.3) + te(x3, x4, pc=c(0.1, 0.8))", SIM)
    at_point = model.predict({"x1": [0.3], "x3": [0.1], "x4": [0.8]}, "terms", se_fit=True)
    np.testing.assert_allclose(at_point, 0, atol=1e-12)
    np.testing.assert_allclose(model.fitted, gam("y ~ s(x1) + te(x3, x4)", SIM).fitted, atol=1e-4)


@pytest.mark.parametrize("method", ["GCV", "REML", "ML"])
def test_linear_constraints_hold_and_give_the_constrained_minimum(method):
    rows = pd.DataFrame(
        {"gb": [1, 0, 2], "gc": [1, 0, 2], "s(x1).2": [0, 1, 0], "te(x3,x4).5": [0, -3, 0]}
    )
    model = gam("y ~ g + s(x1) + te(x3, x4) + s(x2)", SIM, constraints=rows, method=method)
    full = rows.reindex(columns=model.coef.index, fill_value=0).to_numpy()[:2]
    np.testing.assert_allclose(full @ model.coef, 0, atol=1e-13)
    np.testing.assert_allclose(full @ model.vcov(), 0, atol=1e-13)
    x = model.model_matrix().to_numpy()
    system = np.block([[x.T @ x + model.penalty_matrix(), full.T], [full, np.zeros((2, 2))]])
    expected = np.linalg.solve(system, np.append(x.T @ SIM["y"], [0, 0]))[:-2]
    np.testing.assert_allclose(model.coef, expected, atol=1e-6)
    assert model.converged


def test_truncated_power_basis_is_ridge_regression():
    model = gam("y ~ s(x1, bs='tr', k=12)", SIM, sp=1e-4)
    x, (knots,) = SIM["x1"].to_numpy()[:, None], model.terms["s(x1)"].knots
    basis = np.hstack([x ** np.arange(4), np.maximum(x - knots, 0) ** 3])
    ridge = np.diag([0] * 4 + [1e-4] * len(knots))
    expected = basis @ np.linalg.solve(basis.T @ basis + ridge, basis.T @ SIM["y"])
    np.testing.assert_allclose(model.fitted, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("formula", "sizes"),
    [
        ("s(x3) + s(x4) + te(x3, x4)", [9, 9, 22]),
        ("te(x3, x4) + s(x3)", [23, 9]),
        ("s(x1) + te(x1, x4, k=c(4, 6)) + te(x1, x2)", [9, 22, 23]),
        ("s(x1) + s(x1, x4)", [9, 28]),
        ("s(x3) + s(x4) + ti(x3, x4)", [9, 9, 16]),
    ],
)
def test_nested_terms_lose_as_many_columns_as_in_mgcv(formula, sizes):
    model = gam(f"y ~ {formula}", SIM)
    assert [term.size for term in model.terms[1:]] == sizes
    assert model.summary().rank == len(model.coef)


@pytest.mark.parametrize(
    ("formula", "same", "named"),
    [
        ("x1 + s(x1)", "s(x1)", r"s\(x1\)"),
        ("x1 + s(x1, bs='cr', k=40)", "s(x1, bs='cr', k=40)", r"s\(x1\)"),
        ("z + I(2 * z) + s(x1)", "z + s(x1)", r"I\(2 \* z\)"),
    ],
)
def test_aliases_are_reported_and_change_no_fitted_value(formula, same, named):
    with pytest.warns(GAMWarning, match=f"Aliased.*{named}"):
        model = gam(f"y ~ {formula}", SIM)
    assert model.summary().rank == len(model.coef) - 1
    expected = gam(f"y ~ {same}", SIM).predict(se_fit=True)
    pd.testing.assert_frame_equal(model.predict(se_fit=True), expected, atol=1e-4)


@pytest.mark.parametrize("basis", ["tp", "cr", "rk"])
def test_an_alias_is_found_far_from_zero(basis):
    data = SIM.assign(x1=1e9 + SIM["x1"])
    with pytest.warns(GAMWarning, match="Aliased"):
        model = gam(f"y ~ x1 + s(x1, bs='{basis}')", data)
    expected = gam(f"y ~ s(x1, bs='{basis}')", data)
    np.testing.assert_allclose(model.fitted, expected.fitted, atol=1e-3)


def test_random_effect_that_repeats_a_fixed_one_is_shrunk_away():
    model = gam("y ~ g + s(g, bs='re') + s(x1)", SIM, method="REML")
    assert edf(model)["s(g)"] == pytest.approx(0, abs=1e-6)
    assert model.score == pytest.approx(gam("y ~ g + s(x1)", SIM, method="REML").score)


def test_zero_sp_is_no_penalty():
    free, unpenalized = gam("y ~ s(x1)", SIM, sp=0), gam("y ~ s(x1, fx=TRUE)", SIM)
    np.testing.assert_allclose(free.fitted, unpenalized.fitted, atol=1e-9)
    assert free.edf == pytest.approx(10)


def test_sp_by_position_by_name_and_round_trip():
    formula = "y ~ s(x1, sp=0.05) + s(x2) + s(x3, by=g, id='a') + g"
    model = gam(formula, SIM, sp=[0.2, -1])
    assert list(model.sp.index) == ["s(x1)", "s(x2)", "s(x3):ga"]
    assert model.sp.iloc[:2].tolist() == [0.05, 0.2]
    for sp in ({"s(x2)": 0.2}, model.sp, model.sp.to_numpy()):
        assert gam(formula, SIM, sp=sp).score == pytest.approx(model.score)
    assert model.score_at([None, None]) == pytest.approx(gam(formula, SIM).score)


def test_smooths_with_one_id_are_centred_together():
    data = SIM.assign(x2=2 * SIM["x2"] ** 2)
    model = gam("y ~ s(x1, id=1, bs='cr') + s(x2, id=1)", data)
    assert model.sp.tolist() == pytest.approx([55.84787], rel=1e-3)  # mgcv's
    means = model.model_matrix().mean()
    assert means["s(x1).1"] == pytest.approx(-0.01303753, rel=1e-6)
    assert means["s(x2).1"] == pytest.approx(0.01303753, rel=1e-6)


def test_repeated_labels_are_told_apart():
    labels = gam("y ~ s(x1, bs='cc') + s(x1, k=4)", SIM).summary().smooth_table.index
    assert list(labels) == ["s(x1)", "s(x1)#2"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("s(x1, df=12)", "1 to 9"),
        ("s(x1, df=4, sp=1)", "leave out sp="),
        ("te(x1, x2, df=4)", "one smoothing parameter"),
        ("te(x1, x2, sp=1)", "has 2 smoothing parameters"),
        ("s(x1, pc=c(1, 2))", "one finite number"),
        ("ti(x1, x2, pc=c(1, 2))", "does not have"),
        ("s(x1, id=1) + s(x2, id=1, k=5)", "shares its basis"),
        ("s(x1, id=1, sp=1) + s(x2, id=1, sp=2)", "another sp="),
        ("lo(x1)", "backfit"),
    ],
)
def test_term_options_that_cannot_be_honoured_are_refused(formula, message):
    with pytest.raises(FormulaError, match=message):
        gam(f"y ~ {formula}", SIM)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sp": [1, 2]}, "has 2 values"),
        ({"sp": pd.Series({"s(x1)": 1.0, "s(x2)": 1.0})}, "sp names 's.x2.'"),
        ({"sp": [np.nan]}, "finite"),
        ({"sp": {"s(x)": 1}}, r"Did you mean 's\(x1\)'"),
        ({"knots": {"x2": [0, 1]}}, "in no smooth"),
        ({"constraints": {"s(x1).0": 1}}, "no coefficient"),
    ],
)
def test_arguments_that_name_nothing_are_refused(options, message):
    with pytest.raises(GAMError, match=message):
        gam("y ~ s(x1)", SIM, **options)


@pytest.mark.parametrize(
    "constraints",
    [{"s(x1).1": [1]}, {"s(x1).9": [1]}, {"s(x1).1": [1, 1], "s(x2).1": [1, 0]}],
)
def test_df_allows_for_constraints_on_the_term(constraints):
    model = gam("y ~ s(x1, df=4) + s(x2)", SIM, constraints=constraints)
    assert edf(model)["s(x1)"] == pytest.approx(4, abs=1e-3)


def test_long_ids_are_told_apart():
    assert len(gam("y ~ s(x1, id=1000000) + s(x2, id=1000001)", SIM).sp) == 2


def test_smooths_with_one_id_need_the_same_knots():
    formula, knots = "y ~ s(x1, id=1, bs='cr') + s(x2, id=1)", [0, 0.1, 0.4, 1]
    model = gam(formula, SIM, knots={"x1": knots, "x2": knots})
    assert model.terms["s(x2)"].knots[0].tolist() == knots
    for given in ({"x1": knots}, {"x2": knots}, {"x1": knots, "x2": [0, 0.3, 0.6, 1]}):
        with pytest.raises(GAMError, match="the same knots"):
            gam(formula, SIM, knots=given)


@pytest.mark.parametrize(("term", "name"), [("s(x1, bs='re')", "x1"), ("s(x1, g, bs='fs')", "g")])
def test_knots_that_no_basis_would_read_are_refused(term, name):
    with pytest.raises(GAMError, match="no smooth that has knots"):
        gam(f"y ~ {term}", SIM, knots={name: [0, 1]})


def test_cyclic_p_spline_margin_with_a_given_period_is_mgcvs():
    formula = "y ~ te(x1, x2, bs=c('cp', 'ps'), k=6)"
    model = gam(formula, SIM, knots={"x1": [0, 1]}, method="REML")
    assert model.score == pytest.approx(834.59523, abs=1e-4)
    assert model.edf == pytest.approx(19.980904, abs=1e-2)
