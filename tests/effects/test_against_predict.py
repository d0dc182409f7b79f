"""Every derived table must be what `predict` gives at its rows."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gamformula import GAMWarning, backfit, gam, load_model

BAND = ["fit", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 301
    d = pd.DataFrame({name: rng.uniform(0.2, 2, n) for name in "xzw"})
    d["a"], d["b"] = rng.choice(list("pq"), n, p=[0.6, 0.4]), rng.choice(list("uvw"), n)
    d["dose"], d["on"] = rng.choice([1, 2, 5], n, p=[0.2, 0.6, 0.2]), rng.random(n) < 0.3
    d["o"] = pd.Categorical(rng.choice(list("lmh"), n), list("lmh"), ordered=True)
    groups = (d.a == "q") * (1 + d.z) + (d.b == "v") * d.x + d.on + d.dose / 5 + (d.o == "h")
    return d.assign(y=rng.poisson(np.exp(np.sin(3 * d.x) + groups / 2)))


def rows_at(data, table, **columns):
    """Return the covariates of a table, with the others at their median or commonest value."""
    typical = {k: v.median() if v.dtype.kind == "f" else v.mode()[0] for k, v in data.items()}
    given = table.drop(columns=BAND).reset_index(drop=True)
    return given.assign(**{k: v for k, v in typical.items() if k not in given}).assign(**columns)


def without_rows(model):
    stream = io.BytesIO()
    model.save(stream, data=False)
    return load_model(io.BytesIO(stream.getvalue()))


def assert_gap(model, table, first, second, type="link"):
    means = [model.predict(rows, type).to_numpy() for rows in (first, second)]
    slopes = [model.predict(rows, "lpmatrix").to_numpy() for rows in (first, second)]
    if type == "response":  # under the log link
        slopes = [mean[:, None] * slope for mean, slope in zip(means, slopes, strict=True)]
    change = slopes[0] - slopes[1]
    assert_allclose(table.fit, means[0] - means[1], atol=1e-9)
    assert_allclose(table.se**2, np.diag(change @ model.vcov().to_numpy() @ change.T), atol=1e-12)


A = "q", "p", {"a": "q"}, {"a": "p"}
CROSSED = "q.v", "p.u", {"a": "q", "b": "v"}, {"a": "p", "b": "u"}
DOSE = 5, 1, {"dose": 5}, {"dose": 1}


@pytest.mark.parametrize(
    ("terms", "term", "levels"),
    [
        ("a * b + s(x, by=interaction(a, b), k=4)", "s(x)", CROSSED),
        ("a * z + s(b, bs='re') + s(x, by=interaction(a, b), k=4)", "s(x)", CROSSED),
        ("a + b + s(x, interaction(a, b), bs='fs', k=4)", -1, CROSSED),
        ("interaction(a, b) + s(x, by=interaction(a, b), k=4)", "s(x)", CROSSED),
        ("a * b + s(x, by=a)", "s(x)", A),
        ("interaction(a, b) + s(x, by=a)", "s(x)", A),
        ("a + s(z, by=a) + s(x, by=a)", "s(x)", A),
        ("a + te(x, z, by=a, k=3) + s(w, by=a)", "s(w)", A),
        ("s(a, bs='re') + s(a, z, bs='re') + s(x, by=a)", "s(x)", A),
        ("I(a == 'q') + s(z, a, bs='fs', k=4) + s(x, by=a)", "s(x)", A),
        ("a + a:x + s(log(x), by=a)", -1, A),
        ("s(x, by=a) + offset(0.3 * (a == 'q'))", "s(x)", A),
        ("a + s(x, by=relevel(factor(a), 'q'))", "s(x)", A),
        ("a + s(x, by=factor(a, labels=c('P', 'Q')))", "s(x)", ("Q", "P", *A[2:])),
        ("a + s(x, by=factor(a == 'q'))", "s(x)", ("TRUE", "FALSE", *A[2:])),
        ("a * b * z", "a:b", A),
        ("a + s(x) + ti(x, a, bs=c('cr', 're'))", -1, A),
        ("o * z + s(x) + s(x, by=o)", "s(x)", ("h", "l", {"o": "h"}, {"o": "l"})),
        ("on * z + s(x, by=factor(on))", "s(x)", (True, False, {"on": True}, {"on": False})),
        ("log(dose) + s(x, by=factor(dose))", "s(x)", DOSE),
        (
            "dose + a + s(x, by=interaction(dose, a), k=4)",
            "s(x)",
            ("5.q", "1.p", {"dose": 5, "a": "q"}, {"dose": 1, "a": "p"}),
        ),
        (
            "I(z > 1) + s(x, by=factor(z > 1))",
            "s(x)",
            ("TRUE", "FALSE", {"z": 1.5}, {"z": 0.5}),
        ),
    ],
)
def test_a_difference_is_that_of_two_predictions_whatever_the_formula(data, terms, term, levels):
    model, (a, b, *settings) = gam(f"y ~ {terms}", data, "poisson"), levels
    for each, type in ((model, "link"), (model, "response"), (without_rows(model), "link")):
        table = each.difference(term, a, b, n=4, type=type)
        assert_gap(model, table, *(rows_at(data, table, **own) for own in settings), type)


def test_a_difference_takes_the_other_covariates_from_at_or_newdata(data):
    model = gam("y ~ a * z + s(x, by=a)", data, "poisson")
    for options in ({"at": {"z": [0.3, 1.9]}}, {"newdata": data[["x", "z"]][:5]}):
        table = model.difference("s(x)", "q", "p", **options)
        assert table.z.nunique() > 1
        assert_gap(model, table, rows_at(data, table, a="q"), rows_at(data, table, a="p"))


def test_a_level_that_leaves_a_column_open_is_taken_at_its_median_with_a_warning(data):
    model = gam("y ~ s(z) + s(x, by=factor(z > 1))", data, "poisson")
    with pytest.warns(GAMWarning, match="does not settle z"):
        table = model.difference("s(x)", "TRUE", "FALSE", n=4)
    low, high = data.z.groupby(data.z > 1).quantile(0.5, interpolation="lower")
    assert_gap(model, table, rows_at(data, table, z=high), rows_at(data, table, z=low))


TERMS = [
    *(f"s(x, bs='{bs}')" for bs in ("tp", "ts", "cr", "cs", "cc", "cp", "ps", "bs", "gp", "ds")),
    "s(x, z, k=12)",
    "te(x, z, k=3)",
    "s(x) + s(z) + ti(x, z, k=3)",
    "s(x, by=z)",
    "s(z, by=x)",
    "s(x, by=on)",
    "a + s(x, by=a)",
    "o + s(x) + s(x, by=o)",
    "s(x, b, bs='fs', k=4)",
    "s(b, x, bs='re')",
    "s(sqrt(x))",
    "s(x, pc=1)",
    "poly(x, 3)",
    "ns(x, 3):a",
    "x:log(x)",
    "z:exp(x)",
    "offset(log(x)) + x",
]


@pytest.mark.parametrize("terms", [*TERMS, "backfit s(x, df=4)", "backfit lo(x)", "robust s(x)"])
def test_effects_slopes_and_plots_are_those_of_predict(data, terms):
    how, _, rest = terms.partition(" ")
    if how == "backfit":
        model = backfit(f"y ~ w + {rest}", data, "poisson")
    else:
        robust = how == "robust"
        model = gam(f"y ~ s(w, k=4) + {rest if robust else terms}", data, "poisson", robust=robust)
    term = [term for term in model.terms if any("x" in label for label in term.variables)][-1]
    step, at = 1e-6, {"x": [0.41, 1.07, 1.83]}

    def predicted(table, type, shift=0.0):
        rows = rows_at(data, table, x=table.x.to_numpy() + shift)
        if type == "response":
            return model.predict(rows, se_fit=True)
        return model.predict(rows, "terms", se_fit=True).xs(term.label, axis=1, level=1)

    for type in ("link", "response"):
        effect = model.partial_effects(term, type=type, at=at, n=3)
        assert_allclose(effect[BAND], predicted(effect, type)[BAND], atol=1e-8)
        if terms != "s(z, by=x)":  # a by-variable is held, and not swept
            slope = model.derivatives(term, wrt="x", type=type, at=at, n=3)
            below, above = (predicted(slope, type, shift).fit for shift in (-step, step))
            assert_allclose(slope.fit, (above - below) / (2 * step), rtol=1e-5, atol=1e-6)

    parts = model.predict(data, "terms")
    offset = np.log(data.x) if "offset" in terms else 0
    assert_allclose(parts.sum(axis=1) + parts.attrs["constant"] + offset, model.linear_predictor)

    ax = model.plot_prediction("x", at={"b": "v"} if "b" in term.variables else None, n=5).axes[0]
    x, drawn = next(line for line in ax.lines if line.get_gid() == "fit").get_data()
    rows = rows_at(data, pd.DataFrame({"x": x}).assign(**dict.fromkeys(BAND)), b="v")
    assert_allclose(drawn, model.predict(rows))


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (-1, 1e-9), (1e6, 1), (0, 1e12)])
@pytest.mark.parametrize(
    "term", ["x", "x:z", "x:a", "scale(x)", "poly(x, 1)", "I(0.3 * x - 7 * mean(x))", "ns(x, 1)"]
)
def test_a_straight_line_has_no_bend(data, term, origin, unit):
    model = gam(f"y ~ {term}", data.assign(x=(data.x + origin) * unit))
    bend = model.derivatives(-1, order=2, wrt="x", level=0.1)
    assert (bend.fit == 0).all()
    if ":" not in term:
        line, slope = model.partial_effects(-1, n=2), model.derivatives(-1)
        assert_allclose(slope.fit, np.ptp(line.fit) / np.ptp(line.x) * np.sign(slope.fit), 1e-4)


@pytest.mark.parametrize("term", ["s(x, bs='cr')", "s(x)", "ns(x, 4)", "s(x, bs='cr', by=z)"])
def test_a_natural_spline_has_no_bend_at_and_beyond_its_ends(data, term):
    ends = {"x": [-1, 0.1, data.x.min(), data.x.max(), 2.1, 5]}
    bend = gam(f"I(1e3 * sin(3 * x) + z) ~ {term}", data).derivatives(-1, ends, order=2)
    assert ((bend.lower <= 0) & (bend.upper >= 0)).all()


def test_bands_cover_the_error_of_truncation(data):
    model = gam("I(9 * (x - 1)^3 + z) ~ I((x - 1)^3)", data)
    for order in (1, 2):
        flat = model.derivatives(-1, {"x": [1.0]}, order=order)
        assert flat.lower[0] <= 0 <= flat.upper[0]


def test_a_polynomial_bends_accurately_over_a_very_wide_range(data):
    model = gam("y ~ I(v^2 + 100 * v + 1e6)", data.assign(v=10 ** (4 * data.x - 4)))
    assert_allclose(model.derivatives(-1, order=2).fit, 2 * model.coef.iloc[1], rtol=1e-5)


def test_a_factor_of_the_swept_covariate_warns_of_its_other_spelling(data):
    model = gam("y ~ I(x > 1) + s(x, by=factor(x > 1), k=4)", data)
    with pytest.warns(GAMWarning, match=r"holds I\(x > 1\) fixed"):
        model.difference("s(x)", "TRUE", "FALSE")


def test_what_depends_on_an_empty_cell_says_so_and_nothing_else_does(data):
    data = data.query("a == 'p' or b != 'w'")
    with pytest.warns(GAMWarning, match="Aliased"):
        model = gam("y ~ a * b + s(x, by=a)", data, "poisson")
    for ask in (
        lambda b: model.difference("s(x)", "q", "p", at={"b": b}),
        lambda b: model.difference("s(x)", "q", "p", at={"b": b}, type="response"),
        lambda b: model.partial_effects("s(x)", at={"b": b}, type="response"),
        lambda b: model.plot_prediction("x", "a", at={"b": b}),
    ):
        with warnings.catch_warnings(action="error"):
            ask("v")
        with pytest.warns(GAMWarning, match="cannot be estimated"):
            ask("w")


def test_a_dask_prediction_in_an_empty_cell_says_so(data):
    lazy = pytest.importorskip("dask.dataframe").from_pandas(data, 2)
    with pytest.warns(GAMWarning, match="Aliased"):
        model = gam("y ~ a * b", data.query("a == 'p' or b != 'w'"))
    with pytest.warns(GAMWarning, match="cannot be estimated"):
        model.predict(lazy).compute()
