"""What t2, sz, ad and given precision matrices promise, beyond their agreement with mgcv."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from gamformula import GAMError, GAMWarning, gam, load_dataset

SIM = load_dataset("sim")
S = np.array([[2.0, -1, 0], [-1, 3, -1], [0, -1, 1]])


def test_t2_sums_to_zero_over_the_rows():
    model = gam("y ~ t2(x1, x2, k=4)", SIM)
    assert_allclose(model.coef["(Intercept)"], SIM["y"].mean())


def test_t2_of_orders_0_and_1_is_additive_but_for_slopes():
    model = gam("y ~ t2(x1, x2, k=4, ord=c(0, 1))", SIM)
    surface = model.partial_effects("t2(x1,x2)", n=6)["fit"].to_numpy().reshape(6, 6)
    assert_allclose(np.diff(np.diff(surface, 2, axis=0), 2, axis=1), 0, atol=1e-10)


def test_t2_passes_through_its_point_constraint():
    model = gam("y ~ t2(x1, x2, k=4, pc=c(0.3, 0.6))", SIM)
    at = model.partial_effects("t2(x1,x2)", {"x1": [0.3], "x2": [0.6]})
    assert abs(at["fit"].item()) < 1e-10


@pytest.mark.parametrize(
    ("term", "select", "score", "row"),
    [  # from mgcv 1.8-41
        ("s(g, x1, bs='sz', k=6, id=1)", False, 569.2025, [4.0005, 4.0009, 12.1118]),
        ("s(g, x1, bs='sz', k=6, id=1)", True, 569.8642, [4.0661, 12, 3.7190]),
        ("s(site, x1, bs='sz', k=4, id=1)", True, 582.0056, [11.0819, 44, 0.5929]),
    ],
)
def test_sz_with_one_penalty_leaves_its_lines_unpenalized(term, select, score, row):
    data = load_dataset("sim").iloc[:400]
    model = gam(f"y ~ s(x1, k=5) + {term}", data, method="REML", select=select)
    assert model.score == pytest.approx(score, abs=1e-3)
    assert list(model.summary().smooth_table.iloc[1, :3]) == pytest.approx(row, rel=1e-3)


def test_sz_sums_to_zero_over_each_factor_and_has_sparse_rows(learn):
    data = SIM.assign(h=np.where(SIM["x4"] > 0.5, "high", "low"))
    curves = gam("y ~ s(x1) + s(g, h, x1, bs='sz', k=4)", data).partial_effects("s(g,h,x1)", n=5)
    for factor in ("g", "h"):
        assert_allclose(curves.groupby(["x1", factor], observed=True)["fit"].sum(), 0, atol=1e-10)
    columns = {"g": np.arange(60) % 20, "x": np.linspace(0, 1, 60)}
    assert learn(columns, bs="sz", k=5).matrix(list(columns.values())).nnz == 60 * 5


def test_adaptive_weights_add_up_to_the_plain_penalty(learn):
    rng = np.random.default_rng(0)
    for names, k, m in (("x", 12, 5), ("xz", (5, 7), (3, 4)), ("xz", 5, 2)):
        columns = {name: rng.random(100) for name in names}
        (plain,) = learn(columns, bs="ad", k=k, m=1).penalties
        assert_allclose(
            sum(p.matrix for p in learn(columns, bs="ad", k=k, m=m).penalties),
            plain.matrix,
            atol=1e-12,
        )


def test_an_adaptive_surface_of_unequal_sides_leaves_planes_alone():
    data = SIM.assign(y=SIM["x1"] - 2 * SIM["x2"] + 1e-7 * SIM["y"])
    model = gam("y ~ s(x1, x2, bs='ad', k=c(5, 7), m=1)", data, sp=1e4)
    assert_allclose(model.fitted, data["y"], atol=1e-6)


def test_a_precision_matrix_may_be_sparse_or_name_the_levels():
    def fitted(matrix):
        return gam("y ~ s(g, bs='re', xt=list(S=S))", SIM, sp=50, context={"S": matrix}).fitted

    named = pd.DataFrame(S, list("abc"), list("abc")).loc[list("bca"), list("cab")]
    for same in (named, [named], sparse.csr_array(S), S.tolist()):
        assert_allclose(fitted(same), fitted(S))


def test_m_inside_xt_warns_that_it_does_nothing():
    with pytest.warns(GAMWarning, match="m inside xt has no effect"):
        model = gam("y ~ s(x1, g, bs='fs', k=4, xt=list(m=1))", SIM)
    assert_allclose(model.fitted, gam("y ~ s(x1, g, bs='fs', k=4)", SIM).fitted)


@pytest.mark.parametrize(
    "terms",
    [
        "t2(x1, x2, k=4) + t2(x3, g, bs=c('tp', 'fs'), k=4)",
        "s(x2, bs='ad', k=12, m=3) + s(g, x1, bs='sz', k=4)",
    ],
)
def test_dask_gives_the_same_fit(terms):
    data = pd.concat([SIM.assign(x1=SIM["x1"] + i / 1e4) for i in range(40)], ignore_index=True)
    lazy = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=3)
    expected = gam(f"y ~ {terms}", data, method="REML")
    model = gam(f"y ~ {terms}", lazy, sp=expected.sp)
    assert_allclose(model.predict(SIM), expected.predict(SIM), atol=1e-4)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("t2(x1, x2, ord=3)", "whole numbers from 0 to 2"),
        ("t2(x1, g, bs=c('cr', 're'), ord=0)", "no component"),
        ("t2(x1, x2, fx=TRUE)", "no option 'fx'"),
        ("te(x1, x2, full=TRUE)", "belongs to t2"),
        ("te(x1, x2, bs='ad', k=9)", "cannot be used in a tensor product"),
        ("s(g, bs='sz')", "use bs='re'"),
        ("s(g, x1, bs='sz', pc=c(1, 0.5))", "pc= "),
        ("s(g, x1, bs='sz', xt='ad')", "needs a smooth with one penalty"),
        ("s(x1, bs='ad', k=7)", "m=5 smoothing parameters are too many for 7"),
        ("s(x1, bs='ad', m=0)", "whole number from 1"),
        ("s(x1, bs='ad', xt='tp')", "xt must name one of"),
        ("s(x1, x2, x3, bs='ad')", "one or two covariates"),
        ("s(x1, g, bs='ad')", "is a factor"),
        ("s(site, bs='re', xt=list(S=S))", "has 3 rows and columns, but the term has"),
        ("s(g, bs='re', xt=list(S=S, rank=2))", "has rank 3, and not the stated"),
        ("s(g, bs='re', xt=list(rank=3))", "give S too"),
        (
            "s(g, bs='re', xt=list(S=list(S, negative)))",
            r"S in xt\[2\] has the negative eigenvalue",
        ),
        ("s(g, bs='re', xt=list(S=misnamed))", "none for 'c'"),
    ],
)
def test_bad_terms_are_refused(term, message):
    context = {"S": S, "negative": -S, "misnamed": pd.DataFrame(S, list("abd"), list("abd"))}
    with pytest.raises(GAMError, match=message):
        gam(f"y ~ {term}", SIM, context=context)
