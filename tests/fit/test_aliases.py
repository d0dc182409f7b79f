"""A direction that the rows do not inform is named, held at zero, and harmless to the rest."""

import warnings

import numpy as np
import pandas as pd
import pytest

from gamformula import GAMWarning, KFold, gam, load_dataset

SIM = load_dataset("sim").iloc[:300]
SIM = SIM.assign(
    a=np.where(SIM.x3 > 0.5, "q", "p"), b=pd.cut(SIM.x4, 3, labels=list("uvw")).astype(str)
)
EMPTY_CELL = SIM.query("a == 'p' or b != 'w'")
MODELS = [
    ("y", {"method": "GCV"}),
    ("y", {"method": "REML"}),
    ("y", {"method": "ML"}),
    ("y", {"method": "OCV"}),
    ("y", {"robust": True}),
    ("count", {"family": "poisson", "method": "UBRE"}),
    ("count", {"family": "poisson", "robust": True}),
    ("event", {"family": "binomial", "method": KFold(3)}),
    ("amount", {"family": "Gamma(link=log)", "method": "GACV.Cp"}),
    ("over", {"family": "nb()"}),
    ("claim", {"family": "tw()"}),
    ("share", {"family": "betar()"}),
    ("heavy", {"family": "scat()"}),
]


def assert_same_fit(aliased, plain):
    assert aliased.edf == pytest.approx(plain.edf, abs=1e-4)
    assert aliased.score == pytest.approx(plain.score, rel=1e-7)
    assert aliased.aic == pytest.approx(plain.aic, abs=1e-3, nan_ok=True)
    np.testing.assert_allclose(aliased.fitted, plain.fitted, rtol=1e-4, atol=1e-6)
    shared = plain.coef.index.intersection(aliased.coef.index)
    errors = (np.diag(model.vcov().loc[shared, shared]) ** 0.5 for model in (aliased, plain))
    np.testing.assert_allclose(*errors, rtol=1e-3)


@pytest.mark.parametrize(("response", "options"), MODELS, ids=str)
def test_an_empty_cell(response, options):
    with pytest.warns(GAMWarning, match="set to zero: aq:bw"):
        full = gam(f"{response} ~ a * b + s(x1)", EMPTY_CELL, **options)
    plain = gam(f"{response} ~ a + b + I(a == 'q' & b == 'v') + s(x1)", EMPTY_CELL, **options)
    assert full.coef["aq:bw"] == 0
    assert_same_fit(full, plain)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("others", ["z", "z + I(2 * z)", "I(z + 1e6)"])
def test_a_product_that_is_always_zero(unit, others):
    data = SIM.assign(u=unit * SIM.x2 * (SIM.a == "p"), v=1.0 * (SIM.a == "q"), z=unit * SIM.z)
    others = others.replace("1e6", f"{1e6 * unit}")
    with pytest.warns(GAMWarning, match="u:v"):
        full = gam(f"y ~ {others} + u:v + s(x1)", data, method="REML")
    with warnings.catch_warnings(action="ignore", category=GAMWarning):
        plain = gam(f"y ~ {others} + s(x1)", data, method="REML")
    assert full.coef["u:v"] == 0
    assert_same_fit(full, plain)


@pytest.mark.parametrize("level", "uvw")
def test_a_level_without_trials(level):
    kept = SIM.b.ne(level)
    data = SIM.assign(wins=SIM.wins * kept, losses=SIM.losses * kept)
    formula, options = (
        "cbind(wins, losses) ~ b + s(x1, bs='cr', fx=TRUE, k=5)",
        {"x1": np.r_[0:1:5j]},
    )
    with pytest.warns(GAMWarning, match="set to zero: b"):
        full = gam(formula, data, "binomial", knots=options)
    plain = gam(formula, data[kept], "binomial", knots=options)
    got, want = (model.predict(data[kept], se_fit=True) for model in (full, plain))
    pd.testing.assert_frame_equal(got, want, rtol=1e-7)


@pytest.mark.parametrize("method", ["GCV", "REML"])
def test_a_smooth_of_a_level_without_weight(method):
    kept, knots = SIM.b.ne("w"), {"x1": np.r_[0:1:6j]}
    formula = "y ~ b + s(x1, by=b, bs='cr', k=6)"
    with pytest.warns(GAMWarning, match=r"bw, an unpenalized part of s\(x1\):bw"):
        full = gam(formula, SIM, weights=1.0 * kept, knots=knots, method=method)
    plain = gam(formula, SIM[kept], knots=knots, method=method)
    assert not full.coef.filter(like="bw").any()
    got, want = (model.predict(SIM[kept], se_fit=True) for model in (full, plain))
    pd.testing.assert_frame_equal(got, want, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("gap", [(-1, 0.45), (0.2, 0.8), (0.55, 2)])
def test_spline_columns_with_no_data_under_them(gap):
    data = SIM[~SIM.x1.between(*gap)]
    with pytest.warns(GAMWarning, match=r"part of s\(x1\)"):
        model = gam("y ~ z + s(x1, bs='ps', k=16, fx=TRUE)", data, knots={"x1": [0, 1]})
    x = model.model_matrix().to_numpy()
    inverse = np.linalg.pinv(x, rcond=1e-10)
    assert model.edf == pytest.approx(np.linalg.matrix_rank(x, tol=1e-10))
    np.testing.assert_allclose(model.fitted, x @ inverse @ data.y, atol=1e-6)
    assert model.vcov().loc["z", "z"] == pytest.approx(model.scale * inverse[1] @ inverse[1])


@pytest.mark.parametrize(
    ("terms", "data", "inside", "outside"),
    [
        ("a * b", EMPTY_CELL, {"a": "q", "b": "v"}, {"a": "q", "b": "w"}),
        ("a * b", SIM.query("a == 'q' or b != 'u'"), {"a": "p", "b": "v"}, {"a": "p", "b": "u"}),
        ("z + u", SIM.assign(u=3 * SIM.z + 1e6), {"z": 9, "u": 1e6 + 27}, {"z": 9, "u": 1e6 + 28}),
        ("s(x2, by=b)", SIM.assign(w=SIM.b.ne("u")), {"b": "v", "x2": 2}, {"b": "u", "x2": 0.1}),
    ],
)
@pytest.mark.parametrize("robust", [False, True])
def test_predicting_warns_only_where_an_alias_matters(terms, data, inside, outside, robust):
    with pytest.warns(GAMWarning, match="set to zero"):
        model = gam(f"y ~ {terms} + x1 + s(x1)", data, weights="w", robust=robust)
    with warnings.catch_warnings(action="error"):
        model.predict(data[data.w > 0], se_fit=True)
        model.predict(pd.DataFrame([inside]).assign(x1=3.0))
    new = pd.DataFrame([inside, outside]).assign(x1=0.5)
    for call in (model.predict, lambda rows: model.simulate(newdata=rows, kind="fitted")):
        with pytest.warns(GAMWarning, match="cannot be estimated"):
            call(new)
