"""Smooths with shapes: the shape holds everywhere, binds with a note, or is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from gamformula import FitError, FormulaError, GAMError, GAMWarning, backfit, gam, load_model
from gamformula.algebra.cones import least_move

quiet = pytest.mark.filterwarnings("ignore::gamformula.GAMWarning")
WIDE = np.linspace(-2, 3, 251)
RISING = "s(x, shape='increasing')"
# The signs of the value and of its first two differences.
SHAPES = {
    "bs='mpi'": (0, 1, 0),
    "bs='mpd'": (0, -1, 0),
    "bs='cx'": (0, 0, 1),
    "bs='cv'": (0, 0, -1),
    "bs='micx'": (0, 1, 1),
    "bs='micv'": (0, 1, -1),
    "bs='mdcx'": (0, -1, 1),
    "bs='mdcv'": (0, -1, -1),
    "shape='positive'": (1, 0, 0),
    "shape=c('positive', 'increasing')": (1, 1, 0),
    "shape=c('positive', 'decreasing', 'convex')": (1, -1, 1),
    "shape='convex', m=0, k=5": (0, 0, 1),
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x, z = rng.random((2, 300))
    noise, g = rng.normal(0, 0.3, 300), rng.choice(["a", "b"], 300)
    y = np.tanh(5 * x - 2) + z**2 + noise
    return pd.DataFrame({"x": x, "z": z, "g": g, "y": y, "wave": np.sin(8 * x) + noise})


def assert_shape(values, signs, axis=0):
    for order, sign in enumerate(signs):
        assert (sign * np.diff(values, order, axis)).min() >= -1e-12 * np.abs(values).max()


@quiet
@pytest.mark.parametrize("shape", SHAPES)
def test_the_shape_holds_beyond_the_data_and_in_every_draw(data, shape):
    model, grid = gam(f"wave ~ s(x, {shape})", data), pd.DataFrame({"x": WIDE})
    assert model.converged
    assert_shape(model.predict(grid).to_numpy(), SHAPES[shape])
    assert_shape(model.simulate(50, grid, kind="fitted", seed=0).to_numpy(), SHAPES[shape])


@quiet
@pytest.mark.parametrize("shape", [name for name in SHAPES if "positive" not in name])
def test_a_quadratic_of_the_right_shape_is_recovered(data, shape):
    _, slope, curvature = SHAPES[shape]
    truth = 3 * slope * data["x"] + curvature * (data["x"] - 0.5) ** 2
    model = gam(f"y ~ s(x, {shape})", data.assign(y=truth + 1e-3 * np.sin(1e4 * data["z"])))
    assert_allclose(model.fitted, truth, atol=0.02 if "m=0" in shape else 1e-3)


@quiet
def test_convexity_holds_between_uneven_knots(data):
    knots = {"x": [-3, -2, -1, 0, 0.05, 0.1, 0.6, 0.65, 1, 1.1, 1.2, 4]}
    model = gam("wave ~ s(x, shape='convex')", data, knots=knots)
    assert_shape(model.predict({"x": WIDE}).to_numpy(), (0, 0, 1))


@quiet
@pytest.mark.parametrize(
    ("shape", "along_x", "along_z"),
    [
        ("c('increasing', 'none')", (0, 1), ()),
        ("c('none', 'convex')", (), (0, 0, 1)),
        ("c('increasing', 'decreasing')", (0, 1), (0, -1)),
        ("list(c('increasing', 'concave'), 'none')", (0, 1, -1), ()),
    ],
)
def test_the_margins_of_a_tensor_product(data, shape, along_x, along_z):
    model = gam(f"I(y + wave * z) ~ te(x, z, k=5, shape={shape})", data)
    x, z = np.meshgrid(WIDE[::5], WIDE[::5], indexing="ij")
    draws = model.simulate(20, {"x": x.ravel(), "z": z.ravel()}, kind="fitted", seed=0)
    assert model.converged
    assert_shape(draws.to_numpy().reshape(*x.shape, -1), along_x, 0)
    assert_shape(draws.to_numpy().reshape(*x.shape, -1), along_z, 1)


def test_the_fit_minimizes_the_penalized_squares(data):
    model = gam("y ~ s(x, k=6, shape='increasing', sp=0.02)", data)
    matrix, penalty = model.model_matrix().to_numpy(), model.penalty_matrix().to_numpy()

    def objective(t):
        return np.sum((data["y"] - matrix @ np.r_[t[0], np.exp(t[1:])]) ** 2) + t @ penalty @ t

    best = minimize(objective, np.zeros(6)).x
    assert_allclose(model.coef, np.r_[best[0], np.exp(best[1:])], atol=1e-4)
    assert abs(model.predict(type="terms").sum().item()) < 1e-9


@pytest.mark.parametrize("method", ["GCV.Cp", "REML", "ML"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_contrary_data_give_a_flat_curve_and_a_note(data, method, family):
    data = data.assign(y=np.round(np.exp(data["y"])))
    with pytest.warns(GAMWarning, match=r"s\(x\): the shape constraint .* binds.* is flat"):
        model = gam("y ~ s(x, shape='decreasing')", data, family, method=method)
    assert model.converged
    assert_allclose(model.fitted, data["y"].mean(), rtol=1e-5)
    assert "binds" in str(model.summary())
    assert model.summary().smooth_table["p_value"].item() > 0.99
    # The band is that of a straight line, and does not shrink to nothing with the curve.
    assert model.partial_effects("s(x)")["se"].max() > 0.02


def test_a_late_rise_is_found_although_the_trend_is_down(data):
    falling = data.assign(y=12 * (data["x"] - 0.56) ** 2 + data["wave"] - np.sin(8 * data["x"]))
    with pytest.warns(GAMWarning, match="over part of the range"):
        model = gam(f"y ~ {RISING}", falling)
    assert np.ptp(model.fitted) > 0.8


def test_each_level_has_its_own_curve_and_note(data):
    turned = data.assign(y=np.where(data["g"] == "a", data["y"], -data["y"]))
    with pytest.warns(GAMWarning, match=r"s\(x\):gb: .* flat") as caught:
        model = gam("y ~ g + s(x, by=g, shape='increasing')", turned)
    assert len(caught) == 1
    spans = model.fitted.groupby(data["g"]).agg(np.ptp)
    assert spans["a"] > 1.5 and spans["b"] < 1e-4


def test_a_free_copy_cannot_undo_the_shape(data):
    with pytest.warns(GAMWarning) as caught:
        model = gam("y ~ x + s(x, shape='decreasing')", data)
    assert "set to zero: x." in str(caught[0].message)
    assert np.ptp(model.fitted) < 1e-4


def test_options_of_other_smooths(data):
    assert gam("y ~ s(x, bs='mpi', df=3)", data).edf == pytest.approx(4, abs=1e-3)
    assert gam(f"y ~ {RISING}", data, min_sp=[1e3]).sp.item() == pytest.approx(1e3)
    through = gam("y ~ s(x, bs='mpi', pc=0.3)", data)
    assert abs(through.predict({"x": [0.3]}, type="terms").iloc[0, 0]) < 1e-12
    assert through.score_at(through.sp) == pytest.approx(through.score)
    assert_allclose(through.fitted, gam(f"y ~ {RISING}", data).fitted, atol=1e-5)
    with pytest.warns(GAMWarning, match="select= adds no penalty"):
        assert len(gam(f"y ~ {RISING} + s(z)", data, select=True).sp) == 3


def test_variance_components_are_those_of_the_search(data):
    model = gam(f"y ~ {RISING} + s(z)", data, method="REML")
    scale = model.variance_components().loc["scale"]
    assert scale["std_dev"] == pytest.approx(np.sqrt(model.scale), rel=0.01)
    # The log of a normal standard deviation has variance 1 / 2n.
    width = np.log(scale["upper"] / scale["std_dev"])
    assert width == pytest.approx(1.96 / np.sqrt(2 * len(data)), rel=0.05)


def test_results_survive_saving(data, tmp_path):
    with pytest.warns(GAMWarning, match="binds"):
        model = gam(f"y ~ {RISING} + s(z, bs='mpd')", data, method="REML")
    model.save(tmp_path / "model.gam")
    again = load_model(tmp_path / "model.gam")
    assert str(again.summary()) == str(model.summary())
    assert again.simulate(3, kind="coef", seed=1).equals(model.simulate(3, kind="coef", seed=1))
    assert (again.derivatives("s(x)")["fit"] > 0).all()
    wider, plain = (again.predict(se_fit=True, unconditional=u)["se"] for u in (True, False))
    assert (wider / plain).between(1, 1.5).all()


@pytest.mark.parametrize("family", ["gaussian", "Gamma(link=log)"])
def test_dask_gives_the_same_fit(data, family):
    dd = pytest.importorskip("dask.dataframe")
    data = data.assign(y=np.exp(data["y"] / 3))
    whole, split = (gam(f"y ~ {RISING}", d, family) for d in (data, dd.from_pandas(data, 2)))
    assert_allclose(split.predict(data, se_fit=True), whole.predict(data, se_fit=True), rtol=1e-5)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(x, shape=c('increasing', 'decreasing'))", "contradict"),
        ("s(x, bs='cx', shape='concave')", "contradict"),
        ("s(x, shape=c('positive', 'concave'))", "contradict"),
        ("s(x, shape=c('positive', 'convex'))", "needs 'increasing'"),
        ("s(x, shape='incresing')", "Did you mean 'increasing'"),
        ("s(x, shape=1)", "shape=1"),
        ("s(x, bs='cc', shape='convex')", "bs='cc' cannot"),
        ("s(g, bs='re', shape='increasing')", "bs='re' cannot"),
        ("s(x, z, shape='convex')", "along one covariate"),
        ("ti(x, z, bs='mpi')", "cannot have a shape"),
        ("te(x, z, shape='convex')", "several margins"),
        ("te(x, z, shape=c('none', 'none', 'convex'))", "3 values for 2 margins"),
        ("s(x) + te(x, z, shape=c('increasing', 'none'))", "could undo it"),
    ],
)
def test_impossible_shapes_are_refused(data, terms, message):
    with pytest.raises(FormulaError, match=message):
        gam(f"y ~ {terms}", data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robust": True}, "robust="),
        ({"method": "OCV"}, "OCV"),
        ({"method": "NCV"}, "NCV"),
        ({"constraints": pd.DataFrame({"s(x).1": [1.0]})}, "constraints="),
    ],
)
def test_estimators_without_shapes_are_refused(data, options, message):
    with pytest.raises(GAMError, match=message):
        gam(f"y ~ {RISING}", data, **options)


def test_backfitting_and_twin_terms_are_refused(data):
    with pytest.raises(GAMError, match="shape="):
        backfit(f"y ~ {RISING}", data)
    with pytest.raises(FitError, match="repeats"):
        gam(f"y ~ {RISING} + s(twin, bs='mpd')", data.assign(twin=data["x"]))


def test_the_least_move_is_the_constrained_minimum():
    rng = np.random.default_rng(0)
    values, spread = rng.normal(size=4), rng.normal(size=(4, 6))
    inequality = {"type": "ineq", "fun": lambda z: values + spread @ z}
    best = minimize(lambda z: z @ z, np.zeros(6), constraints=inequality, tol=1e-12).x
    assert np.abs(best).max() > 0.01
    assert_allclose(least_move(values, spread), best, atol=1e-6)


@quiet
def test_monotonic_cst(data):
    sklearn = pytest.importorskip("gamformula.sklearn")
    X = data[["x", "z"]].assign(flag=data["g"] == "a")
    grid = pd.DataFrame({"x": np.linspace(0, 1, 50), "z": 0.5, "flag": True})
    for given, family in (({"x": 1, "flag": -1}, "gaussian"), ([1, 0, -1], "Gamma")):
        model = sklearn.GAMRegressor(monotonic_cst=given, family=family).fit(X, data["y"] + 3)
        assert_shape(rising := model.predict(grid), (0, 1))
        assert np.ptp(rising) > 1
        assert (model.predict(grid.assign(flag=False)) >= rising).all()
    classifier = sklearn.GAMClassifier(monotonic_cst={"x": -1}).fit(X, data["wave"] > 0)
    assert_shape(classifier.predict_proba(grid)[:, 1], (0, -1))
    for given, rows, message in [
        ([1, 0], X, "3 features"),
        ([2, 0, 0], X, "-1, 0 or 1"),
        ({"y": 1}, X, "not a column"),
        ({"x0": 1}, X.to_numpy(float), "no feature names"),
        ({"g": 1}, data[["g"]], "categorical"),
    ]:
        with pytest.raises(ValueError, match=message):
            sklearn.GAMRegressor(monotonic_cst=given).fit(rows, data["y"])
    with pytest.raises(ValueError, match="default formula only"):
        sklearn.GAMRegressor("~ s(x)", monotonic_cst=[1, 0, 0]).fit(X, data["y"])
    with pytest.raises(ValueError, match="two classes"):
        sklearn.GAMClassifier(monotonic_cst=[1, 0, 0]).fit(X, np.arange(300) % 3)
