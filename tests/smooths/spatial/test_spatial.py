"""Markov random fields, splines on the sphere and soap films."""

import io
import json
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.integrate import quad

from gamformula import GAMError, GAMWarning, gam, load_model
from gamformula.model import saving
from gamformula.smooths.bases.sos import SphericalKernel
from gamformula.smooths.spatial.polygons import contains, oriented, read_loops

MGCV = json.loads(Path(__file__).with_name("mgcv.json").read_text())
CONTEXT, KNOTS, CASES = MGCV["context"], MGCV["knots"], MGCV["cases"]
DATA = {name: pd.DataFrame(columns) for name, columns in MGCV["data"].items()}
LATTICE, GLOBE, LAKE = DATA["lattice"], DATA["globe"], DATA["lake"]
POLYS, NB = CONTEXT["polys"], CONTEXT["nb"]
REGIONS = pd.DataFrame({"g": list(NB), "t": 0.4})
BY_NAME = {name: [list(NB)[i - 1] for i in places] for name, places in NB.items()}
SHORE, ISLAND = (np.column_stack([loop["x"], loop["z"]]) for loop in CONTEXT["edge"])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def fit_case(name, data=None):
    case = CASES[name]
    data = DATA[case["data"]] if data is None else data
    knots = KNOTS if case["data"] == "lake" else None
    return gam(case["formula"], data, case["family"], method="REML", context=CONTEXT, knots=knots)


fitted = cache(fit_case)


def new_rows(name):
    return REGIONS if CASES[name]["data"] == "lattice" else DATA[CASES[name]["data"]].head(30)


def field(data=LATTICE, options="", **xt):
    return gam(f"y ~ s(g, bs='mrf', xt=xt{options})", data, method="REML", context={"xt": xt})


def soap(bnd=SHORE, data=LAKE, knots=KNOTS, options="bs='so', k=14", **xt):
    context = {"xt": {"bnd": bnd, "nmax": 60, **xt}}
    return gam(f"y ~ s(x, z, {options}, xt=xt)", data, method="REML", knots=knots, context=context)


def shape(kind, **parts):
    return SimpleNamespace(__geo_interface__={"type": kind, **parts})


@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_mgcvs(name):
    case, model = CASES[name], fitted(name)
    found = model.predict(new_rows(name), type="link", se_fit=True)
    # In a cell that holds a vertex of the boundary, mgcv may take either edge's value.
    tolerance = 0.05 if case["data"] == "lake" else 2e-3
    assert_allclose((found["fit"] - case["fit"]) / case["se"], 0, atol=tolerance)
    assert_allclose(found["se"], case["se"], rtol=tolerance / 2)
    assert model.edf == pytest.approx(case["edf"], abs=max(tolerance / 2, 5e-3))
    assert model.null_deviance == pytest.approx(case["null_deviance"], rel=tolerance / 50)
    if "te(" not in case["formula"]:  # those have a flat end
        assert_allclose(model.sp, case["sp"], rtol=tolerance / 2)


@pytest.mark.parametrize("name", ["polys", "low_rank", "sphere0", "known_hole", "field_margin"])
def test_partitions_give_the_same_fit(name):
    dd = pytest.importorskip("dask.dataframe")
    lazy = fit_case(name, dd.from_pandas(DATA[CASES[name]["data"]], npartitions=3))
    assert_allclose(lazy.predict(new_rows(name)), fitted(name).predict(new_rows(name)), atol=1e-4)


@pytest.mark.parametrize("name", ["polys", "sphere0", "known_hole", "soap_margins"])
def test_a_saved_model_predicts_and_draws_without_its_rows(name):
    model, file = fitted(name), io.BytesIO()
    model.save(file, data=False)
    loaded = load_model(io.BytesIO(file.getvalue()))
    assert_allclose(loaded.predict(new_rows(name)), model.predict(new_rows(name)), atol=1e-10)
    assert loaded.plot().axes[0].get_aspect() == 1
    assert len(saving._probes(model)) == 5


# Markov random fields


def laplacian():
    names = list(NB)
    links = pd.DataFrame([[float(b in BY_NAME[a]) for b in names] for a in names], names, names)
    return np.diag(links.sum()) - links


def features():
    rings = {name: {"type": "Polygon", "coordinates": [ring]} for name, ring in POLYS.items()}
    parts = [
        {"type": "Feature", "id": k, "geometry": v, "properties": {}} for k, v in rings.items()
    ]
    return shape("FeatureCollection", features=parts)


@pytest.mark.parametrize(
    "xt",
    [
        {"nb": NB},
        {"nb": {name: set(BY_NAME[name]) for name in reversed(NB)}},
        {"penalty": laplacian().iloc[::-1]},
        {"polys": {name: np.array(ring) for name, ring in POLYS.items()}},
        {"polys": {name: pd.DataFrame(ring) for name, ring in POLYS.items()}},
        {
            "polys": pd.Series(
                {k: shape("MultiPolygon", coordinates=[[v]]) for k, v in POLYS.items()}
            )
        },
        {"polys": features()},
    ],
)
def test_every_way_to_give_the_neighbours_agrees(xt):
    assert_allclose(field(**xt).predict(REGIONS), fitted("polys").predict(REGIONS), atol=1e-6)


def test_a_penalty_without_names_follows_the_levels():
    context = {"S": sparse.csr_matrix(laplacian().to_numpy())}
    data = LATTICE.assign(g=pd.Categorical(LATTICE["g"], list(NB)))
    formula = "y ~ s(g, bs='mrf', xt=list(penalty=S))"
    model = gam(formula, data, method="REML", context=context, drop_unused_levels=False)
    model.save(file := io.BytesIO())
    loaded = load_model(io.BytesIO(file.getvalue()))
    assert_allclose(loaded.predict(REGIONS), fitted("polys").predict(REGIONS), atol=1e-6)
    assert sparse.issparse(loaded.terms[1].smooth.basis.penalties[0].matrix)


@pytest.mark.parametrize("first", [0, 1, 99_999])
def test_numbers_can_name_regions(first):
    number = {name: first + i for i, name in enumerate(NB)}
    nb = {number[name]: [number[other] for other in BY_NAME[name]] for name in NB}
    polys = {number[name]: ring for name, ring in POLYS.items()}
    model = field(LATTICE.assign(g=LATTICE["g"].map(number)), nb=nb, polys=polys)
    expected = fitted("polys").predict(REGIONS)
    assert_allclose(model.predict({"g": list(number.values())}), expected, atol=1e-6)
    assert len(model.plot().axes[0].collections[0].get_array()) == len(NB)


def test_a_region_without_data_is_the_mean_of_its_neighbours():
    empty = next(name for name in NB if name not in set(LATTICE["g"]))
    values = fitted("polys").predict(REGIONS).set_axis(REGIONS["g"])
    assert values[empty] == pytest.approx(values[BY_NAME[empty]].mean())


def test_a_random_intercept_beside_a_field_knows_every_region():
    formula = "y ~ s(g, bs='mrf', k=6, xt=list(nb=nb)) + (1 | g)"
    found = gam(formula, LATTICE, method="REML", context=CONTEXT).predict(REGIONS, se_fit=True)
    assert_allclose(found, fitted("field_and_re").predict(REGIONS, se_fit=True), atol=1e-5)


def test_an_island_without_data_cannot_be_predicted():
    with pytest.warns(GAMWarning):
        model = field(nb={**BY_NAME, "island": []})
    with pytest.warns(GAMWarning, match="cannot be estimated"):
        model.predict({"g": ["island"]})


def test_the_low_rank_basis_of_a_large_lattice_has_the_least_eigenvalues():
    side = 20
    path = sparse.diags([-1, [1, *[2] * (side - 2), 1], -1], [-1, 0, 1], (side, side), dtype=float)
    data = pd.DataFrame({"g": np.arange(side**2), "y": np.sin(np.arange(side**2))})
    basis = field(data, ", k=11", penalty=sparse.kronsum(path, path)).terms[1].smooth.basis
    along = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    expected = np.sort(np.add.outer(along, along).ravel())[10::-1]
    assert_allclose(basis.penalties[0].matrix.diagonal() / side**2, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("xt", "message"),
    [
        ({}, "needs to know which regions are neighbours"),
        ({"nb": {k: v for k, v in BY_NAME.items() if k != "r11"}}, "lacks the region 'r11'"),
        ({"polys": {k: v for k, v in POLYS.items() if k != "r11"}}, "lacks the region 'r11'"),
        ({"nb": BY_NAME | {"r11": ["r12"]}}, "'r11' a neighbour of 'r21', but not the reverse"),
        ({"nb": NB | {"r11": [2]}}, "must be mutual"),
        ({"nb": BY_NAME | {"r11": ["r11"]}}, "its own neighbour"),
        ({"nb": BY_NAME | {"r11": ["Ohio"]}}, "'Ohio', which is not among"),
        ({"nb": {k: [i - 1 for i in v] for k, v in NB.items()}}, "positions from 1|own|mutual"),
        ({"nb": list(NB.values())}, "must name its regions"),
        ({"nb": {name: [] for name in NB}}, "no two regions are neighbours"),
        ({"penalty": np.eye(3)}, "has 3 rows, but the data have 27 regions"),
        ({"penalty": -laplacian()}, "positive semi-definite"),
        ({"penalty": np.triu(np.ones((27, 27)))}, "symmetric"),
        ({"polys": POLYS | {"r11": "square"}}, "polygon of 'r11' must be a polygon"),
        ({"polys": POLYS | {"r11": shape("Point", coordinates=(0, 0))}}, "is a Point"),
    ],
)
def test_a_faulty_field_is_refused(xt, message):
    with pytest.raises(GAMError, match=message):
        field(**xt)


@pytest.mark.parametrize(
    ("options", "message"),
    [(", k=31", "only 30 regions"), (", k=2", "2 unconnected groups"), (", pc=1", "numeric")],
)
def test_a_faulty_option_of_a_field_is_refused(options, message):
    with pytest.raises(GAMError, match=message):
        field(options=options, nb=NB)


def test_the_map_colours_each_polygon_by_its_own_effect():
    model = fitted("polys")
    shapes = model.plot().axes[0].collections[0]
    effects = model.predict(REGIONS, "terms")["s(g)"].set_axis(REGIONS["g"])
    names = ["r{:.0f}{:.0f}".format(*path.vertices.min(axis=0)) for path in shapes.get_paths()]
    assert sorted(names) == sorted(NB)
    assert_allclose(shapes.get_array(), effects[names])
    assert_allclose(model.partial_effects("s(g)").set_index("g")["fit"][names], effects[names])


def test_a_field_through_time_is_a_map_at_each_time():
    formula = "y ~ te(g, t, bs=c('mrf', 'cr'), k=c(8, 3), xt=list(polys=polys))"
    model = gam(formula, LATTICE, context=CONTEXT)
    assert len(model.plot().axes) == 3
    (ax,) = model.plot(at={"t": 0.4}).axes
    expected = model.predict(REGIONS, "terms").iloc[:, 0]
    assert_allclose(np.sort(ax.collections[0].get_array()), np.sort(expected))
    assert model.plot(at={"g": ["r11", "r21"]}).axes[0].get_xlabel() == "t"


# The sphere


@pytest.mark.parametrize("m", [1, 2, 3, 4])
@pytest.mark.parametrize("z", [-1, -0.3, 0.5, 0.999])
def test_the_kernel_is_wahbas_integral(m, z):
    integral = quad(lambda h: (1 - h) ** m / np.sqrt(1 - 2 * h * z + h * h), 0, 1)[0]
    expected = (integral - 1 / (m + 1)) / (2 * np.pi * np.prod(range(1, m + 1)))
    assert SphericalKernel(m)(np.array(2 - 2 * z)) == pytest.approx(expected, abs=1e-10)


def test_turning_the_globe_changes_nothing():
    north, east = np.radians(GLOBE[["lat", "lon"]].to_numpy().T)
    x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    turned = GLOBE.assign(lat=np.degrees(np.arcsin(x)), lon=np.degrees(np.arctan2(z, y)))
    assert_allclose(fit_case("sphere0", turned).fitted, fitted("sphere0").fitted, atol=1e-5)


def test_a_pole_and_the_date_line_have_one_value():
    values = fitted("sphere0").predict({"lat": [90, 90, 10, 10], "lon": [0, 77, -180, 180]})
    assert_allclose(values[::2], values[1::2], atol=1e-10)


def test_latitudes_beyond_90_are_refused():
    with pytest.raises(GAMError, match=r"'lon' holds .* latitude first"):
        gam("y ~ s(lon, lat, bs='sos')", GLOBE)
    with pytest.raises(GAMError, match="'lat' holds 91"):
        fitted("sphere0").predict({"lat": [91], "lon": [0]})
    with pytest.raises(GAMError, match="takes two covariates"):
        gam("y ~ s(lat, bs='sos')", GLOBE)


def test_a_small_part_of_the_globe_has_longitude_across():
    part = GLOBE.assign(lat=GLOBE["lat"] / 9, lon=GLOBE["lon"] / 9)
    ax = gam("y ~ s(lat, lon, bs='sos', k=10)", part).plot().axes[0]
    assert ax.get_xlim() == (part["lon"].min(), part["lon"].max())


# Soap films


def test_inside_means_within_an_odd_number_of_loops():
    square = np.array([(0.0, 0), (4, 0), (4, 4), (0, 4)])
    loops = read_loops("", np.vstack([square, [[np.nan] * 2], 1 + square / 2]))
    x, y = np.array([(0.5, 1), (2, 2), (5, 1), (4, 4), (0, 2), (2, 3), (np.nan, 1)]).T
    assert_array_equal(contains(loops, x, y), [1, 0, 0, 1, 1, 1, 0])
    areas = [p[:-1, 0] @ p[1:, 1] - p[1:, 0] @ p[:-1, 1] for p in oriented(loops)]
    assert areas == [32, -8]


@pytest.mark.parametrize(
    "bnd",
    [
        [SHORE, ISLAND],
        np.vstack([SHORE, [[np.nan] * 2], ISLAND]),
        [pd.DataFrame(loop, columns=["x", "z"])[["z", "x"]] for loop in (SHORE, ISLAND)],
        shape("Polygon", coordinates=[SHORE.tolist(), ISLAND.tolist()]),
    ],
)
def test_every_way_to_give_the_boundary_agrees(bnd):
    assert_allclose(soap(bnd, options="bs='so', k=c(14, 5)").fitted, fitted("hole").fitted)


def test_a_film_ignores_units_and_origins():
    def moved(values):
        return 5e5 + 1e3 * np.asarray(values)

    data = LAKE.assign(x=moved(LAKE["x"]), z=moved(LAKE["z"]))
    model = soap(moved(SHORE), data, {name: moved(values) for name, values in KNOTS.items()})
    assert_allclose(model.fitted, fitted("soap").fitted, atol=1e-5)


def test_known_values_are_met_and_belong_to_the_term():
    model, corners = fitted("known_shore"), pd.DataFrame(SHORE[1:4], columns=["x", "z"])
    known = CONTEXT["zero"][0]["f"][1:4]
    assert_allclose(model.predict(corners, "terms").iloc[:, 0], known, atol=0.03)
    assert_allclose(model.partial_effects(1, newdata=corners)["fit"], known, atol=0.03)
    assert_allclose(model.fitted + model.residuals("response"), LAKE["y"])
    assert np.square(model.residuals("response")).sum() == pytest.approx(model.deviance)


@pytest.mark.parametrize("name", ["soap", "known_shore"])
def test_the_slope_of_a_film_is_that_of_its_predictions(name):
    model, at = fitted(name), pd.DataFrame({"x": [0.83, 3.51], "z": [1.52, 2.03]})
    change = model.predict(at.assign(x=at["x"] + 1e-5)) - model.predict(at)
    assert_allclose(model.derivatives(1, wrt="x", newdata=at)["fit"], change / 1e-5, rtol=1e-4)
    with pytest.raises(GAMError, match="no second derivative"):
        model.derivatives(1, wrt="x", order=2)


def test_a_prediction_outside_the_boundary_is_nan():
    rows = {"x": [1, 2, 3.1, 1e9], "z": [1, 2, 1, 1]}
    with pytest.warns(GAMWarning, match="outside the boundary"):
        found = fitted("hole").predict(rows, se_fit=True)
    assert_array_equal(found.isna().all(axis=1), [False, True, True, True])
    assert found.iloc[0].notna().all()


def test_other_terms_are_predicted_at_a_place_inside_the_boundary():
    north = LAKE[LAKE["z"] > 1.5]
    data = pd.concat([north, LAKE.iloc[:30]], ignore_index=True)
    data.loc[len(data)] = {"x": 2.0, "z": 0.5, "t": 0.5, "y": 0.0}
    count = min((data["x"] < 2).sum(), (data["x"] > 2).sum())
    data = data.groupby(np.sign(data["x"] - 2)).head(count)  # so that the median of x is 2
    formula = "y ~ t + s(x, z, bs='so', xt=list(bnd=shore, nmax=60))"
    model = gam(formula, data, knots=KNOTS, context=CONTEXT)
    assert not contains(read_loops("", SHORE), *data[["x", "z"]].median().to_numpy()[:, None])[0]
    assert model.partial_effects("t", type="response")["fit"].notna().all()


def test_the_surface_is_clipped_to_its_boundary():
    ax = fitted("hole").plot().axes[0]
    filled = next(drawn for drawn in ax.collections if drawn.get_gid() == "fit")
    assert filled.get_clip_path() is not None
    assert len(ax.patches[0].get_path().vertices) == len(SHORE) + len(ISLAND) + 2
    table = fitted("hole").partial_effects(1, simultaneous=True)
    inside = contains(read_loops("", (SHORE, ISLAND)), table["x"].to_numpy(), table["z"].to_numpy())
    assert_array_equal(table["upper"].notna(), inside)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bnd": None}, "two covariates and their boundary"),
        ({"bnd": 0.9 * SHORE}, "the data lie outside the boundary at x = "),
        ({"bnd": SHORE[:2]}, "at least three vertices"),
        ({"bnd": {"east": [0, 1, 1], "north": [0, 0, 1]}}, "needs the columns 'x' and 'z'"),
        ({"knots": None}, "needs knots inside its boundary"),
        ({"knots": {"x": [1, 2], "z": [1, 2]}}, r"knot at \(2, 2\) lies outside"),
        ({"knots": {"x": [1, 1.001], "z": [1, 1]}}, "shares a cell"),
        ({"options": "bs='so', k=c(5, 5)"}, "2 values, but the boundary has 1 loops"),
        ({"options": "bs='so', k=500"}, "too large for loop 1"),
        ({"options": "bs='so', pc=c(2, 2)"}, "pc= lies outside"),
        ({"options": "bs='sf'", "bnd": CONTEXT["zero"]}, "known boundary values"),
        ({"nmax": 1e6}, "nmax="),
        ({"bndSpec": {"bs": "tp"}}, "bndSpec must be"),
    ],
)
def test_a_faulty_film_is_refused(changes, message):
    with pytest.raises(GAMError, match=message):
        soap(**changes)
