"""Beyond 5,000 rows, every row is either a point or part of the shading."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gamformula import gam
from gamformula.inference.diagnostics import _quantiles
from gamformula.inference.thinning import thin_points, thin_sorted
from tests.plotting.test_plots import drawn, points

N, ODD = 40_000, [11, 17_000, 39_000]
FORMULA = "y ~ s(x, bs='cr', k=6) + z"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.random(N), "z": rng.normal(size=N)})
    table["y"] = np.sin(5 * table.x) + 5 * table.z + rng.normal(size=N)
    table.loc[ODD, "y"] += [9, -10, 12]  # none of them is extreme in any column
    return table


def source(data, lazy):
    return pytest.importorskip("dask.dataframe").from_pandas(data, 4) if lazy else data


def holds(ax, x, y):
    return all(np.abs(points(ax) - each).sum(axis=1).min() < 1e-4 for each in np.c_[x, y])


@pytest.mark.parametrize("lazy", [False, True])
def test_outliers_are_drawn_and_the_bulk_is_shaded(data, lazy):
    model, whole = gam(FORMULA, source(data, lazy)), gam(FORMULA, data)
    errors, fitted = whole.residuals(), whole.fitted
    quantiles, scatter, histogram, response = model.check().figure.axes
    assert holds(scatter, fitted[ODD], errors[ODD]) and holds(response, fitted[ODD], data.y[ODD])
    assert_allclose(points(quantiles)[-500:, 1], np.sort(errors)[-500:], atol=1e-4)
    edges = [bar.get_x() for bar in histogram.patches]
    counts = np.histogram(errors, [*edges, np.inf])[0]
    assert_allclose([bar.get_height() for bar in histogram.patches], counts, atol=1)
    (ax,) = model.plot(residuals=True).axes
    term = whole.predict(type="terms")["s(x)"]
    assert holds(ax, data.x[ODD], (term + errors)[ODD])
    assert N - 600 < drawn(ax, "density")[0].get_array().sum() < N
    assert holds(
        model.plot_centiles("x").axes[0], *data.loc[[data.y.idxmax()], ["x", "y"]].T.values
    )


def test_normalized_residuals_run_across_partitions(data):
    model = gam(FORMULA, source(data, True), rho=0.5, method="REML")
    expected = np.sort(model.residuals("normalized").compute())
    drawn_values = points(model.check().figure.axes[0])[:, 1]
    assert_allclose(drawn_values[-500:], expected[-500:], atol=1e-8)
    assert np.abs(drawn_values[:, None] - expected[None, :500]).min(axis=0).max() < 1e-8


def test_the_envelope_is_that_of_all_the_rows(data):
    band = gam(FORMULA, data.drop(ODD)).check().figure.axes[0].collections[0]
    highest = band.get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(stats.norm.ppf(0.975 ** (1 / N)), abs=0.3)


def test_quantiles_beyond_the_draws_follow_an_exponential_tail():
    drawn_values, shares = (
        np.random.default_rng(0).laplace(size=200_000),
        np.r_[1e-8, 0.3, 1 - 1e-8],
    )
    assert_allclose(_quantiles(drawn_values, shares), stats.laplace.ppf(shares), rtol=0.12)


def test_thinning_by_blocks_counts_as_thinning_at_once(data):
    table = data[["x", "y"]].sort_values("y").assign(count=1)
    parts = [table[:9000], table[9000:9100], table[9100:]]
    at_once, by_blocks = thin_points(table), thin_points(pd.concat(map(thin_points, parts)))
    assert_array_equal(np.sort(at_once["count"]), np.sort(by_blocks["count"]))
    assert at_once["count"].sum() == N
    values = thin_sorted(pd.concat(thin_sorted(part[["x", "count"]]) for part in parts))
    assert_array_equal(values["x"], np.sort(data.x)[values["count"].cumsum() - 1])


def test_gross_outliers_of_a_robust_fit_leave_the_shading_its_detail(data):
    spoilt = data[:8000].assign(y=data.y.where(data.index != 5, 1e6))
    (ax,) = gam(FORMULA, spoilt, robust=True).plot(residuals=True).axes
    assert_allclose(drawn(ax, "off-scale")[0].get_xdata().min(), data.x[[5, 11]].min())
    assert min(drawn(ax, "density")[0].get_array().shape) >= 32 and ax.get_ylim()[1] < 10


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (["y ~ x", "z ~ x"], "mvn(d=2)"),
        (["kind ~ x", "~ x"], "multinom"),
        (["y ~ x", "~ 1"], "gaulss"),
        ("time ~ x", "cox.ph"),
        ("I(y > 0) ~ x", "binomial"),
        ("time ~ x", "quasipoisson"),
    ],
)
def test_every_kind_of_family_counts_each_row_with_weight(data, formula, family):
    rows = data[:6000].assign(time=np.exp(data.y / 9), kind=pd.cut(data.z, 3, labels=[*"abc"]))
    weights = None if family == "cox.ph" else 1.0 * (rows.index >= 100)
    histogram = gam(formula, rows, family, weights=weights).check().figure.axes[2]
    expected = 6000 if weights is None else 5900 * (1 + family.startswith("mvn"))
    assert sum(bar.get_height() for bar in histogram.patches) == expected
