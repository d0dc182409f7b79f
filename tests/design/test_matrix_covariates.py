"""The summation convention: its sums, its inputs, its plots, its files and its memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gamformula import DataError, GAMError, backfit, gam, load_model

N, WIDTH = 120, 5


def simulate(n=N, width=WIDTH):
    rng = np.random.default_rng(3)
    E, lag = rng.random((n, width)), np.tile(np.arange(width, dtype=float), (n, 1))
    x, pair = rng.random(n), rng.choice(list("abcdef"), (n, 2))
    y = (np.sin(4 * E) * np.exp(-lag / 2)).sum(axis=1) + x + 0.2 * rng.normal(size=n)
    return {"y": y, "x": x, "E": E, "lag": lag, "pair": pair, "g": rng.choice(["u", "v"], n)}


DATA = simulate()
LAGGED = "y ~ te(E, lag, k=c(5, 4)) + x"
FORMULAS = [
    LAGGED,
    "y ~ s(lag, by=E, k=4) + s(x, k=4)",
    "y ~ s(log(E + 1), k=5) + rowMeans(E)",
    "y ~ g + s(E, by=g, k=5)",
    "y ~ te(E, x, k=3)",
    "y ~ s(lag, g, by=E, bs='fs', k=4)",
    "y ~ s(pair, bs='re') + s(x, k=4)",
    "y ~ E + s(x, k=4)",
]


def rows(positions, data=DATA):
    return {name: values[positions] for name, values in data.items()}


def listed(data=DATA):
    return {name: values.tolist() for name, values in data.items()}


@pytest.fixture(scope="module")
def lagged():
    return gam(LAGGED, DATA, method="REML")


@pytest.mark.parametrize(
    "term", ["te(E, lag, k=4, by=W)", "s(lag, by=W, k=4)", "s(E, g, by=W, bs='fs', k=4)"]
)
def test_a_row_is_the_weighted_sum_of_the_smooth_at_its_elements(term):
    data = DATA | {"W": np.cos(7 * DATA["E"])}
    model = gam(f"y ~ 0 + {term}", data)
    columns = [
        {k: v[:, j] if k in ("E", "lag", "W") else v for k, v in data.items()} for j in range(5)
    ]
    assert_allclose(model.fitted, sum(map(model.predict, columns)), atol=1e-9)
    assert_allclose(model.model_matrix() @ model.coef, model.fitted, atol=1e-9)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "arrow-backed"])
def test_lists_in_a_frame_are_a_matrix(library, lagged):
    if library.endswith("backed"):
        table = pytest.importorskip("pyarrow").table(listed()).to_pandas(types_mapper=pd.ArrowDtype)
    else:
        module = pytest.importorskip(library)
        table = (module.table if library == "pyarrow" else module.DataFrame)(listed())
    assert_allclose(gam(LAGGED, table, method="REML").fitted, lagged.fitted)
    assert_allclose(lagged.predict(table), lagged.fitted)


def test_a_missing_element_or_cell_drops_its_row():
    data = listed()
    data["E"][3][1], data["E"][0], data["pair"][9][0] = np.nan, None, None
    formula = "y ~ s(E, k=5) + s(pair, bs='re')"
    model = gam(formula, pd.DataFrame(data))
    assert_allclose(model.fitted, gam(formula, rows(np.delete(np.arange(N), [0, 3, 9]))).fitted)
    assert list(np.flatnonzero(model.predict(data).isna())) == [0, 3, 9]


def test_arithmetic_goes_element_by_element():
    made = DATA | {"F": np.log(DATA["E"] + DATA["x"][:, None]), "W": 1.0 * (DATA["lag"] < 3)}
    expected = gam("y ~ s(F, by=W, k=5)", made)
    assert_allclose(gam("y ~ s(log(E + x), by=lag < 3, k=5)", DATA).fitted, expected.fitted)


@pytest.mark.parametrize("formula", FORMULAS)
def test_order_of_rows_and_columns_prediction_plots_and_saving(formula, tmp_path):
    model = gam(formula, DATA, method="REML")
    turned = {k: v[::-1, ::-1] if v.ndim == 2 else v[::-1] for k, v in DATA.items()}
    assert_allclose(gam(formula, turned, method="REML").fitted[::-1], model.fitted, atol=1e-5)
    band = model.predict(rows([4, 2]), se_fit=True)
    assert_allclose(band, model.predict(se_fit=True).iloc[[4, 2]])
    assert len(model.predict(rows([7]))) == 1
    assert model.plot(parametric=True, residuals=True).axes
    model.save(tmp_path / "model.gam", data=False)
    assert_allclose(load_model(tmp_path / "model.gam").predict(rows([4, 2]), se_fit=True), band)


def test_the_plot_is_of_the_function_that_is_summed():
    model = gam("y ~ 0 + s(lag, by=E, k=4)", DATA)
    curve = model.partial_effects("s(lag)", {"lag": np.arange(WIDTH)})["fit"]
    assert_allclose(DATA["E"] @ curve, model.fitted)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("function", ["te", "t2"])
def test_a_line_in_the_lag_neither_tilts_the_surface_nor_is_an_alias(function):
    model = gam(f"y ~ {function}(E, lag, k=c(5, 4)) + x", DATA | {"E": DATA["E"].round(1)})
    grid = model.partial_effects(f"{function}(E,lag)", n=5)
    truth = (np.sin(4 * grid["E"]) - (1 - np.cos(4)) / 4) * np.exp(-grid["lag"] / 2)
    assert np.abs(grid["fit"] - truth).max() < 0.4


def test_a_parametric_matrix_is_plotted_by_its_coefficients():
    model = gam("y ~ E", DATA)
    assert list(model.coef.index[1:]) == ["E1", "E2", "E3", "E4", "E5"]
    (line,) = [line for line in model.plot().axes[0].lines if line.get_gid() == "fit"]
    assert_allclose(line.get_ydata(), model.coef[1:])


def test_a_plotted_prediction_sets_the_whole_row(lagged):
    (line,) = [x for x in lagged.plot_prediction("E").axes[0].lines if x.get_gid() == "fit"]
    values, median = line.get_xdata(), np.sort(DATA["x"])[(N - 1) // 2]
    new = {
        "E": np.outer(values, np.ones(WIDTH)),
        "lag": DATA["lag"][[0] * len(values)],
        "x": median,
    }
    assert_allclose(line.get_ydata(), lagged.predict(new))


def test_the_basis_check_has_no_index_for_a_sum(lagged):
    assert lagged.check(plot=False).basis_table["k_index"].isna().all()


def test_sums_and_many_levels_go_together():
    rng = np.random.default_rng(1)
    data = simulate(600) | {"pair": rng.integers(120, size=(600, 2)).astype(str)}
    data["site"] = np.char.add("s", rng.integers(150, size=600).astype(str))
    formula = "y ~ te(E, lag, k=4) + s(site, bs='re') + s(pair, bs='re')"
    model = gam(formula, data, sp=[1, 1, 1, 1])
    # Constraints keep the fit to dense algebra.
    dense = gam(f"{formula} + x", data, sp=[1, 1, 1, 1], constraints={"x": [1]})
    assert_allclose(model.fitted, dense.fitted, atol=1e-8)


def test_memory_does_not_grow_with_the_coefficients_at_every_element():
    data = simulate(3000, 60)
    tracemalloc.start()
    gam("y ~ te(E, lag, k=10)", data, sp=[1, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 8 * 3000 * 60 * 100


RAGGED = [*listed()["E"][:-1], [1.0, 2.0]]


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ te(E, lag)", {"lag": DATA["lag"][:, :4]}, "E has 5 and lag has 4"),
        ("y ~ s(lag, by=E, k=4)", {"E": DATA["E"][:, :3]}, "lag has 5 and E has 3"),
        ("y ~ s(E * lag)", {"E": DATA["E"][:, :3]}, "matrices of 3 and 5 columns"),
        ("y ~ s(E)", {"E": RAGGED}, "5 values at index 0 but 2 values at index 119"),
        ("y ~ s(E)", {"E": np.ones((N, 2, 2))}, "lists within lists"),
        ("y ~ s(E)", {"E": np.where(DATA["lag"] > 3, np.inf, 1)}, "Column 'E' is infinite"),
        ("y ~ s(log(lag))", {}, "infinite .* where lag is from 0 to 4"),
        ("y ~ pair", {}, "matrix of labels"),
        ("y ~ x + offset(E)", {}, "several columns"),
        ("y ~ rowSums(x)", {}, "matrix of numbers is needed"),
    ],
)
def test_bad_matrices_are_refused(formula, change, message):
    with pytest.raises(GAMError, match=message):
        gam(formula, DATA | change)


def test_what_needs_other_shapes_is_refused(lagged):
    with pytest.raises(DataError, match=r"had 5 values in each row .* now has 4"):
        lagged.predict(DATA | {"E": DATA["E"][:, :4]})
    with pytest.raises(DataError, match="had one value in each row"):
        lagged.predict(DATA | {"x": DATA["E"]})
    with pytest.raises(DataError, match="needs the whole row"):
        gam("y ~ E", DATA).predict({"E": DATA["x"]})
    with pytest.raises(DataError, match="weights column 'E' is a matrix"):
        gam("y ~ x", DATA, weights="E")
    with pytest.raises(GAMError, match="adds up the columns of a matrix"):
        lagged.plot(type="response")
    with pytest.raises(GAMError, match="a matrix"):
        backfit("y ~ s(E)", DATA)


def test_dask_frames_are_predicted_but_not_fitted(lagged):
    dask, frames = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    with dask.config.set({"dataframe.convert-string": False}):
        table = frames.from_pandas(pd.DataFrame(listed()), npartitions=2)
    assert_allclose(lagged.predict(table).compute(), lagged.fitted)
    many = frames.from_pandas(pd.DataFrame({"x": np.arange(5e4), "y": 1.0}), npartitions=2)
    for formula, data in ((LAGGED, table), ("y ~ s(cbind(x, x^2))", many)):
        with pytest.raises(DataError, match="not supported in a Dask frame"):
            gam(formula, data)


def test_centiles_along_a_matrix_are_refused():
    rng = np.random.default_rng(0)
    model = gam("y ~ s(X, k=4)", {"y": rng.normal(size=40), "X": rng.random((40, 3))})
    with pytest.raises(GAMError, match="X is a matrix"):
        model.plot_centiles("X")
