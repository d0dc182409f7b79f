"""A model whose columns are grouped by levels equals the same model in full matrices."""

import io
import tracemalloc
import warnings
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gamformula import FitError, GAMWarning, gam, load_dataset, load_model
from gamformula.fit.grouped import penalty
from gamformula.fit.grouped.posterior import GroupedPosterior

SIM = load_dataset("sim").iloc[:400]
SIM = SIM.assign(
    level_z=SIM.groupby("site").z.transform("mean"),
    rank=pd.Categorical(SIM.g, ordered=True),
    unit=(np.arange(400) % 40).astype(str),
    some=SIM.g.ne("b") * SIM.w,
)
CROSSED = "s(site, bs='re') + s(x1, k=6) + te(x3, x4, k=3) + s(g, z, bs='re')"
BY = "g + s(x2, by=g, k=6) + s(x1, k=6)"
SURFACES = "g + te(x3, x4, by=g, k=3) + te(z, x2, k=3)"
# The unconditional covariance depends on how far along a flat end the search has gone.
TIGHT = {"control": {"tolerance": 1e-9}}
MODELS = [
    *((f"y ~ {terms}", {"method": m}) for terms in (CROSSED, BY) for m in ("GCV", "REML", "ML")),
    (f"count ~ {CROSSED}", {"family": "poisson"}),
    (f"amount ~ {BY}", {"family": "Gamma(link=log)", "method": "GACV.Cp"}),
    (f"event ~ {BY}", {"family": "binomial(link=probit)", "method": "ML"}),
    (f"over ~ {CROSSED}", {"family": "nb"}),
    (f"y ~ {BY}", {"method": "REML", "select": True}),
    (f"y ~ {BY}", {"method": "REML", "weights": "some"}),
    (f"y ~ {BY}", {"sp": [0, 1e12, -1, -1]}),
    ("y ~ s(x1, k=6) + s(x1, site, bs='fs', k=4)", {"method": "REML"}),
    ("y ~ s(site, bs='re') + s(site, z, bs='re') + s(x1, bs='ts', k=6)", {"method": "REML"}),
    ("y ~ s(site, bs='re') + s(site, g, bs='re') + s(unit, bs='re')", {"method": "REML"}),
    *((f"y ~ {SURFACES}", {"method": m, **TIGHT}) for m in ("GCV", "REML", "ML")),
    (f"count ~ {SURFACES} + s(x2, by=g, k=5)", {"family": "poisson", "method": "REML", **TIGHT}),
    (f"amount ~ {SURFACES}", {"family": "Gamma(link=log)"}),
    (f"y ~ {SURFACES}", {"method": "REML", "select": True, **TIGHT}),
    (f"y ~ {SURFACES}", {"sp": [1e12, 1e-3, 0, 1, -1, -1, 1e-2, 1e9]}),
    ("y ~ g + t2(x3, x4, by=g, k=3) + s(x2, by=g, bs='ad', k=10, m=3)", {"method": "REML"}),
    ("y ~ rank + te(x3, x4, k=3) + te(x3, x4, by=rank, k=3, id=1)", {"method": "REML"}),
    ("y ~ s(site, bs='re') - 1", {"method": "REML"}),
    ("y ~ site - 1", {}),
    ("y ~ site + s(x1, k=6) + level_z", {"method": "REML"}),
    ("y ~ level_z + site + s(x1, k=6)", {"method": "REML"}),
    ("y ~ g + s(x1, k=6) + s(x1, by=g, k=6)", {"method": "REML"}),
    ("y ~ rank + s(x1, k=6) + s(x1, by=rank, k=6, id=1)", {"method": "REML"}),
    ("y ~ g + s(x2, by=g, df=3) + I(z + 1e7)", {}),
    ("y ~ I(z + 1e7) + s(site, bs='re') + s(unit, bs='re')", {"method": "REML"}),
    (["y ~ s(x1, k=6) + s(site, bs='re')", "~ z + s(site, bs='re')"], {"family": "gaulss"}),
]


def group_any(patch):
    patch.setattr("gamformula.design.grouped.MANY_LEVELS", 2)
    patch.setattr("gamformula.design.grouped._MANY_COLUMNS", 2)


def answers(model):
    """Everything that a user can ask, as frames."""
    summary, new = model.summary(), SIM.iloc[::37]
    found = {
        "parametric": summary.parametric_table,
        "smooths": summary.smooth_table,
        "measures": pd.Series([model.score, model.edf, model.loglik, model.aic, model.scale]),
        "hessian": pd.DataFrame(model.convergence.hessian),
        "vcov": model.vcov(),
        "frequentist": model.vcov("frequentist"),
        "response": model.predict(new, interval="prediction", weights=_weights(model)),
        "terms": model.predict(new, "terms", se_fit=True),
    }
    if model.method in ("REML", "ML"):
        found["unconditional"] = model.predict(new, "link", se_fit=True, unconditional=True)
    for term in model.terms:
        if term.smooth and term.variables[0] in ("x1", "x2"):
            found[term.label] = model.derivatives(term.label, n=5).select_dtypes("number")
    return found


def _weights(model):
    return 1.0 if model.family.name == "gaussian" else None


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GAMWarning)
        return function(*arguments, **options), {str(each.message) for each in caught}


@pytest.mark.parametrize(("formula", "options"), MODELS, ids=str)
def test_grouped_equals_dense(monkeypatch, formula, options):
    monkeypatch.setattr("gamformula.design.grouped._MANY_COLUMNS", 10**6)
    dense, said = quietly(gam, formula, SIM, **options)
    want, _ = quietly(answers, dense)
    group_any(monkeypatch)
    monkeypatch.setattr("gamformula._core.memory._BLOCK_ROWS", 150)
    monkeypatch.setattr("gamformula.inference.predictor._SMALL_TERM", 0)
    grouped, also_said = quietly(gam, formula, SIM, **options)
    assert isinstance(grouped._fit.posterior, GroupedPosterior)
    assert not isinstance(dense._fit.posterior, GroupedPosterior)
    assert also_said == said
    grouped.save(stream := io.BytesIO())
    loaded = load_model(io.BytesIO(stream.getvalue()))
    for name, got in quietly(answers, loaded)[0].items():
        assert_allclose(got, want[name], rtol=2e-4, atol=2e-6, err_msg=name)


@pytest.mark.parametrize(
    ("start", "options"),
    [
        ("y ~ s(x1, k=6)", {"method": "REML"}),
        ("y ~ s(x1, k=6)", {"method": "ML"}),
        ("y ~ I(z + 1e7) + level_z", {"method": "REML"}),
        ("count ~ te(x3, x4, k=3)", {"family": "poisson"}),
        ("over ~ s(x1, k=6)", {"family": "nb"}),
    ],
    ids=str,
)
def test_a_sparse_border_equals_dense(monkeypatch, start, options):
    monkeypatch.setattr("gamformula.algebra.arrow._WIDE_BORDER", 0)
    monkeypatch.setattr("gamformula.algebra.arrow._SPARSE_SHARE", 1)
    monkeypatch.setattr(penalty, "weighted_gram", spy := Mock(wraps=penalty.weighted_gram))
    formula = f"{start} + s(site, bs='re') + s(unit, bs='re')"
    test_grouped_equals_dense(monkeypatch, formula, options)
    assert spy.called


@pytest.mark.parametrize(
    "terms",
    [
        "s(unit, bs='re')",
        "s(unit, bs='re') + s(unit, z, bs='re') + s(site, bs='re')",
        "s(x4, unit, bs='fs', k=4)",
    ],
)
@pytest.mark.parametrize("strength", [0.2, 0.5])
def test_what_a_very_large_model_approximates_is_close(monkeypatch, terms, strength):
    effects = np.random.default_rng(1).normal(0, strength, 40)
    data = SIM.assign(y=SIM.y + effects[SIM.unit.astype(int)])
    group_any(monkeypatch)
    model = gam(f"y ~ s(x1, k=6) + s(x2) + s(x3, k=6) + {terms}", data, method="REML")
    exact = model.summary().smooth_table, model.aic, model.vcov("unconditional")
    monkeypatch.setattr("gamformula.inference.grouped._MOST_EIGENVALUES", 0)
    monkeypatch.setattr("gamformula.inference.covariance._MOST_ENTRIES", 0)
    model = gam(model.formula, data, method="REML")
    assert_allclose(model.summary().smooth_table, exact[0], rtol=0.02, atol=1e-5)
    assert model.aic == pytest.approx(exact[1], abs=0.5)  # another root, another second order
    assert_allclose(np.diag(model.vcov("unconditional")), np.diag(exact[2]), rtol=0.05)


def test_separated_levels_are_anchored_as_in_a_dense_model(monkeypatch):
    data = SIM.assign(count=SIM["count"] * SIM.site.ne(SIM.site.iloc[5]))
    with pytest.warns(GAMWarning, match="boundary"):
        dense = gam("count ~ site + s(x1, k=6)", data, "poisson", method="REML")
    group_any(monkeypatch)
    with pytest.warns(GAMWarning, match="boundary"):
        grouped = gam("count ~ site + s(x1, k=6)", data, "poisson", method="REML")
    assert_allclose(grouped.fitted, dense.fitted, rtol=1e-4, atol=1e-8)


def test_partitions_give_the_fit_in_memory(monkeypatch):
    dask = pytest.importorskip("dask.dataframe")
    group_any(monkeypatch)
    options = {"formula": f"count ~ {CROSSED}", "family": "poisson", "method": "REML"}
    whole, split = (gam(data=data, **options) for data in (SIM, dask.from_pandas(SIM, 3)))
    assert isinstance(split._fit.posterior, GroupedPosterior)
    assert_allclose(split.coef, whole.coef, atol=1e-6)


def test_many_levels_never_take_a_square_matrix(monkeypatch):
    rng, levels = np.random.default_rng(0), 6000
    codes = np.arange(4 * levels) % levels
    data = pd.DataFrame({"g": pd.Categorical(codes), "x": rng.random(len(codes))})
    data["y"] = np.sin(4 * data.x) + rng.normal(0, 0.7, levels)[codes] + rng.normal(size=len(codes))
    tracemalloc.start()
    model = gam("y ~ s(x, bs='cr', k=6) + s(g, bs='re')", data, method="REML")
    table, band = model.summary().smooth_table, model.predict(se_fit=True, unconditional=True)
    model.save(io.BytesIO())
    measures = model.aic, model.leverage.sum(), model.simulate(2, seed=0).std().min()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 8 * levels**2
    assert model.variance_components().std_dev["s(g)"] == pytest.approx(0.7, abs=0.03)
    assert table.ref_df["s(g)"] == levels - 1
    assert measures[1] == pytest.approx(model.edf)
    assert np.isfinite(measures).all() and (band["se"] > 0).all()
    monkeypatch.setattr("gamformula._core.memory._machine_bytes", lambda: 1e8)
    with pytest.raises(FitError, match="6,006 by 6,006"):
        model.vcov()


def lattice(side=14, islands=0):
    """Rows on a square lattice of regions, some without data, and the regions' neighbours."""
    rng, names = np.random.default_rng(3), [f"r{i:03d}" for i in range(side**2 + islands)]
    near = {name: [] for name in names}
    for i in range(side**2):
        for j in (i + 1 if (i + 1) % side else None, i + side if i + side < side**2 else None):
            if j:
                near[names[i]].append(names[j])
                near[names[j]].append(names[i])
    region, x = np.r_[rng.integers(len(names), size=450), len(names) - 1], rng.random(451)
    signal = (
        0.25 * np.sin(region // side / 3) + np.sin(4 * x) + rng.normal(0, 0.2, len(names))[region]
    )
    columns = {"r": pd.Categorical.from_codes(region, names), "x1": x, "z": rng.normal(size=451)}
    responses = {"y": signal + rng.normal(0, 0.5, 451), "count": rng.poisson(np.exp(signal + 1))}
    return pd.DataFrame(columns | responses), {"near": near}


def assert_clusters_agree(patch, dense, formula, data, options, *, fits, tests):
    """Fit in clusters, save and load, and compare with the dense model to these tolerances."""
    group_any(patch)
    gam(formula, data, **options).save(stream := io.BytesIO())
    clustered = load_model(io.BytesIO(stream.getvalue()))
    assert any(term.smooth and term.smooth.clusters is not None for term in clustered.terms)
    assert isinstance(clustered._fit.posterior, GroupedPosterior) != ("robust" in options)
    assert clustered.score == pytest.approx(dense.score, rel=1e-7, abs=1e-6)
    for type in ("link", "terms"):
        got, want = (model.predict(data, type, se_fit=True) for model in (clustered, dense))
        assert_allclose(got, want, rtol=fits, atol=fits)
    got, want = (model.summary().smooth_table for model in (clustered, dense))
    assert_allclose(got.drop(columns="statistic"), want.drop(columns="statistic"), tests, 1e-4)


DEVIATIONS = "s(x1, k=5) + s(unit, x1, bs='sz', k=4, id=1)"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        *((f"y ~ {DEVIATIONS}", {"method": method}) for method in ("GCV", "REML", "ML")),
        (f"y ~ {DEVIATIONS}", {"method": "REML", "select": True}),
        (f"y ~ {DEVIATIONS}", {"sp": [1, 0.01], "robust": True}),
        (f"count ~ {DEVIATIONS} + s(site, bs='re')", {"family": "poisson", "method": "REML"}),
        ("y ~ s(x1, unit, bs='sz', k=4, xt='cs', id=1) + s(unit, z, bs='re')", {"method": "REML"}),
        ([f"y ~ {DEVIATIONS}", "~ z"], {"family": "gaulss"}),
    ],
    ids=str,
)
def test_deviations_in_clusters_equal_dense_ones(monkeypatch, formula, options):
    monkeypatch.setattr("gamformula.design.grouped._MANY_COLUMNS", 10**6)
    dense = gam(formula, SIM, **options)
    monkeypatch.setattr("gamformula.smooths.bases.sz._MANY_CURVES", 2)
    assert_clusters_agree(monkeypatch, dense, formula, SIM, options, fits=1e-4, tests=1e-3)


def many_deviations(n_levels, size, seed):
    rng, g = np.random.default_rng(seed), np.arange(12 * n_levels) % n_levels
    x, (level, bend) = rng.random(len(g)), size * rng.normal(size=(2, n_levels))[:, g]
    y = np.sin(6 * x) + level + 2 * bend * np.sin(7 * x) + rng.normal(0, 0.5, len(g))
    return pd.DataFrame({"x": x, "g": pd.Categorical(g), "y": y})


@pytest.mark.parametrize(("size", "seed"), [(0, 0), (0.07, 1), (0.1, 2), (1, 3)])
def test_the_test_of_a_large_smooth_is_near_the_full_one(monkeypatch, size, seed):
    data, formula = many_deviations(120, size, seed), "y ~ s(x) + s(g, x, bs='sz', k=5, id=1)"
    full = gam(formula, data, method="REML").summary().smooth_table.iloc[1]
    monkeypatch.setattr("gamformula.inference.tables._MOST_COMPONENTS", 100)
    large = gam(formula, data, method="REML").summary().smooth_table.iloc[1]
    assert large.statistic != full.statistic
    assert large.statistic == pytest.approx(full.statistic, rel=0.01)
    assert large.ref_df == pytest.approx(full.ref_df)
    assert large.p_value == pytest.approx(full.p_value, abs=0.02)


def test_levels_of_one_row_cost_the_deviations_a_direction_and_not_the_common_curve(monkeypatch):
    data = many_deviations(90, 1, 0)
    data = data[(data.g.astype(int) % 7 > 0) | (data.index < 90)]
    formula = "y ~ s(x) + s(g, x, bs='sz', k=4, id=1)"
    clustered, said = quietly(gam, formula, data, method="REML")
    monkeypatch.setattr("gamformula.smooths.bases.sz._MANY_CURVES", 100)
    dense, also_said = quietly(gam, formula, data, method="REML")
    assert said == also_said
    got, want = (model.summary().smooth_table["edf"] for model in (clustered, dense))
    assert_allclose(got, want, rtol=1e-6)
    assert_allclose(clustered.fitted, dense.fitted, atol=1e-6)


def test_many_deviations_sum_to_zero():
    data = many_deviations(120, 1, 0)
    model = gam("y ~ s(x) + s(g, x, bs='sz', k=5, id=1)", data, method="REML")
    assert isinstance(model._fit.posterior, GroupedPosterior)
    curves = model.predict(data.iloc[:120].assign(x=0.3), "terms")["s(g,x)"]
    assert curves.std() > 1
    assert curves.sum() == pytest.approx(0, abs=1e-9)


FIELD = "s(r, bs='mrf', xt=list(nb=near))"


@pytest.mark.parametrize(
    ("formula", "islands", "options"),
    [
        (f"y ~ {FIELD} + s(x1, k=5) + I(z + 1e7)", 0, {"method": "REML"}),
        (f"y ~ s(x1, k=5) + {FIELD}", 1, {"method": "ML"}),
        (f"y ~ s(x1, k=5) + {FIELD}", 1, {"method": "REML"}),
        (f"y ~ s(x1, k=5) + {FIELD}", 1, {"method": "REML", "select": True}),
        (f"y ~ s(x1, k=5) + {FIELD}", 0, {"robust": True, "sp": [0.01, 3]}),
        (f"count ~ s(x1, k=5) + s(r, bs='re') + {FIELD}", 0, {"family": "poisson"}),
        ([f"y ~ {FIELD} + s(x1, k=5)", "~ z"], 0, {"family": "gaulss"}),
    ],
    ids=str,
)
def test_a_dissected_field_equals_a_dense_one(monkeypatch, formula, islands, options):
    data, context = lattice(islands=islands)
    options = options | {"context": context, "drop_unused_levels": False}
    dense = gam(formula, data, **options)
    monkeypatch.setattr("gamformula.smooths.bases.mrf._MANY_REGIONS", 2)
    assert_clusters_agree(monkeypatch, dense, formula, data, options, fits=1e-3, tests=5e-3)
