import io
import pickle
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

from gamformula import GAMError, GAMWarning, backfit, gam, load_dataset
from gamformula.effects.marks import MAX_MARKS, thinned

BY = "y ~ size + s(x1, by=size) + s(x2)"


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def points(ax, gid="points"):
    return np.vstack([artist.get_offsets() for artist in drawn(ax, gid)])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_labels_and_curves_are_mgcvs(mgcv, fit):
    for case in mgcv["curves"]:
        figure = fit(case["formula"], case["family"], method=case["method"]).plot(n=12)
        for ax, panel in zip(figure.axes, case["panels"], strict=True):
            assert (ax.get_xlabel(), ax.get_ylabel()) == (panel["xlab"], panel["ylab"])
            assert_allclose(
                drawn(ax, "fit")[0].get_xydata().T, [panel["x"], panel["fit"]], atol=1e-3
            )


def test_the_band_is_that_of_partial_effects(fit):
    model, options = fit(BY), {"n": 20, "level": 0.8, "simultaneous": True}
    outline = drawn(model.plot("s(x2)", **options).axes[0], "band")[0].get_paths()[0].vertices
    ends = pd.Series(outline[:, 1]).groupby(outline[:, 0]).agg(["min", "max"])
    assert_allclose(ends, model.partial_effects("s(x2)", **options)[["lower", "upper"]])
    assert not drawn(model.plot("s(x2)", se=False).axes[0], "band")


def test_partial_residuals_and_rug(mgcv, fit, sim):
    ax = fit("y ~ s(x1) + s(x2)").plot(residuals=True).axes[1]
    assert_array_equal(points(ax)[:, 0], sim.x2)
    assert_allclose(points(ax)[:20, 1], mgcv["partial_residuals"], atol=1e-3)
    assert_array_equal(drawn(ax, "rug")[0].get_xdata(), sim.x2)
    assert not drawn(fit(BY).plot(rug=False).axes[0], "rug")


def test_partial_residuals_are_in_the_units_of_the_term(sim):
    figures = [gam(f"I({k} * amount) ~ s(x1)", sim, "Gamma").plot(residuals=True) for k in (1, 50)]
    small, large = (points(figure.axes[0])[:, 1] for figure in figures)
    assert_allclose(small, 50 * large, atol=1e-4)


def test_a_contour_plot_is_blank_where_mgcvs_is(mgcv, monkeypatch):
    seen, contourf = [], pyplot.Axes.contourf
    monkeypatch.setattr(
        pyplot.Axes, "contourf", lambda *a, **k: seen.append(a[3]) or contourf(*a, **k)
    )
    model = gam("depth ~ s(long, lat, k=30)", load_dataset("quakes"))
    assert model.plot(n=20).axes[0].get_title() == mgcv["surface"]["title"]
    ours, expected = seen[0].filled(np.nan).ravel(), np.array(mgcv["surface"]["fit"], dtype=float)
    # Our distances are right to a thousandth of a side, so a point on the very edge may differ.
    assert np.sum(np.isnan(ours) != np.isnan(expected)) <= 2
    assert np.nanmax(np.abs(ours - expected)) < 0.5
    model.plot(n=20, too_far=0)
    assert seen[1].count() == 400


def test_by_smooths_follow_the_declared_order_with_their_own_rows(fit, sim):
    model, order = fit(BY), ["small", "medium", "large"]
    axes = model.plot(residuals=True).axes
    assert [ax.get_ylabel().partition(":size")[2] for ax in axes[:3]] == order
    assert len({ax.get_ylim() for ax in axes}) == 1
    assert len({ax.get_ylim() for ax in model.plot(share_y=False).axes}) == 4
    for ax, level in zip(axes, order, strict=False):
        assert_array_equal(points(ax)[:, 0], sim.x1[sim["size"] == level])
    overlaid, _ = model.plot(overlay=True).axes
    assert [name.split()[0] for name in legend(overlaid)] == order
    for line, ax in zip(drawn(overlaid, "fit"), axes, strict=False):
        assert_allclose(line.get_ydata(), drawn(ax, "fit")[0].get_ydata(), atol=1e-12)


@pytest.mark.parametrize(
    ("terms", "options", "panels", "curves"),
    [
        ("s(x1, site, bs='fs', k=4)", {}, 1, 12),
        ("s(x1, site, bs='fs', k=4)", {"at": {"site": ["s10", "s11"]}}, 1, 2),
        ("te(x1, g, bs=c('cr', 're'))", {"residuals": True}, 1, 3),
        ("s(x1) + s(x1, by=ordered(g))", {}, 3, 1),
        ("s(x1, by=g)", {"at": {"g": ["c", "a"]}}, 2, 1),
        ("s(x1, by=high)", {"type": "response"}, 1, 1),
        ("te(x1, x2, by=g, k=3)", {"overlay": True}, 3, 1),
        ("te(x1, x2, x3, x4, k=3)", {}, 3, 1),
        ("te(x1, x2, x3, k=3)", {"at": {"x1": [0.2, 0.4]}}, 2, 1),
        ("te(x1, x2)", {"at": {"x1": [0.2, 0.4]}, "residuals": True}, 1, 2),
        ("s(x1) + s(x2)", {"at": {"x2": [0.2, 0.4]}, "type": "response"}, 2, 2),
        ("te(day, wait)", {}, 1, 1),
        ("g * high + x1:x2", {"residuals": True}, 4, 1),
        ("s(x1) + g + ns(x2, 3)", {"parametric": True}, 3, 1),
    ],
)
def test_every_kind_of_term_has_a_plot(fit, terms, options, panels, curves):
    model = fit(f"y ~ {terms}", sp=(1.0,) * 4 if "x4" in terms else None)
    figure = model.plot(n=15, **options)
    assert (len(figure.axes), len(drawn(figure.axes[0], "fit"))) == (panels, curves)
    bare = model._without_rows().plot(n=15, **{**options, "residuals": False})
    assert [ax.get_title() for ax in bare.axes] == [ax.get_title() for ax in figure.axes]
    assert not drawn(bare.axes[0], "rug")


def test_slices_name_their_values_and_share_their_colours(fit, sim):
    axes = fit("y ~ te(x1, x2, x3, k=3)").plot(n=15).axes
    held = [float(ax.get_title().rpartition("x3 = ")[2]) for ax in axes]
    assert_allclose(held, sim.x3.quantile([0.25, 0.5, 0.75]), atol=0.005)
    assert len({tuple(drawn(ax, "fit")[0].levels) for ax in axes}) == 1


def test_slices_of_many_levels_are_cut_short_with_a_warning(sim):
    data = sim.assign(many=pd.Categorical(np.arange(len(sim)) % 13))
    model = gam("y ~ s(x1, x2, many, bs='fs', k=5)", data, sp=[1.0] * 4)
    with pytest.warns(GAMWarning, match="first 12 of the 13 levels"):
        assert len(model.plot(n=5).axes) == 12


def test_random_effects_get_a_normal_quantile_plot(fit):
    model = fit("y ~ s(site, bs='re')")
    x, y = drawn(model.plot().axes[0], "fit")[0].get_data()
    assert_allclose(y, np.sort(model.coef.iloc[1:]))
    assert x[0] == pytest.approx(-1.7316644)  # qnorm(ppoints(12))[1]


def test_the_levels_of_a_factor_are_its_coefficients(fit):
    model = fit(BY)
    ax = model.plot("size").axes[0]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["small", "medium", "large"]
    assert_allclose(drawn(ax, "fit")[0].get_ydata(), [0, *model.coef.iloc[1:3]])


def test_the_raw_axis_of_a_transformed_covariate(fit, sim):
    model = fit("y ~ s(log(expo))")
    ax = model.plot(raw=True).axes[0]
    assert ax.get_xlabel() == "expo"
    assert_array_equal(drawn(ax, "rug")[0].get_xdata(), sim.expo)
    assert_allclose(drawn(ax, "fit")[0].get_xdata()[[0, -1]], [sim.expo.min(), sim.expo.max()])


def test_dates_and_durations_on_axes(fit, sim):
    day, wait = fit("y ~ s(day) + s(wait)").plot().axes
    first = dates.num2date(drawn(day, "fit")[0].get_xdata()[0])
    assert abs(pd.Timestamp(first) - sim.day.min()) < pd.Timedelta("1ms")
    assert "2022" in [tick.get_text() for tick in day.get_xticklabels()]
    assert wait.get_xlabel() == "wait (hours)"
    assert_allclose(drawn(wait, "rug")[0].get_xdata(), 10 * sim.x1, atol=1e-6)


def test_names_stay_literal_text(sim):
    x, z, g = r"$\nocommand$ <b>", "année_$^_$", r"_$\g$"
    levels = {"a": r"_$\a$", "b": r"$\b$", "c": r"$\c$"}
    data = pd.DataFrame({r"$\y$": sim.y, x: sim.x1, z: sim.x2, g: sim.g.map(levels)})
    quoted = [name.replace("\\", "\\\\").join("``") for name in data.columns]
    model = gam("{0} ~ {3} + s({1}, by={3}) + ti({1}, {2})".format(*quoted), data)
    figures = [
        model.plot(parametric=True, overlay=True, type="response", n=9),
        model.plot_prediction(x, z, kind="surface", n=5),
        model.plot_difference(2, levels["a"], levels["b"]),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=20)  # mathtext would raise on any of these names
    texts = {text.get_text() for text in figures[0].findobj(Text)}
    assert {x, z, g, *levels.values()} <= texts
    assert legend(figures[0].axes[0])[0].startswith(levels["a"])


def test_derivatives_differences_and_predictions_are_drawn_as_computed(fit, sim):
    model = fit("count ~ g + s(x1, by=g) + s(x2)", "poisson")
    difference = model.plot_difference("s(x1)", "c", "a", n=9)
    for figure, expected in (
        (model.plot_derivatives("s(x2)", order=2, n=9), model.derivatives("s(x2)", order=2, n=9)),
        (difference, model.difference("s(x1)", "c", "a", n=9)),
        (
            model.plot_prediction("x1", "g", n=9),
            model.partial_effects("s(x1)", type="response", n=9),
        ),
    ):
        curves = [line.get_ydata() for line in drawn(figure.axes[0], "fit")]
        assert_allclose(np.concatenate(curves), expected.fit)
    assert_array_equal(drawn(difference.axes[0], "rug")[0].get_xdata(), sim.x1[sim.g != "b"])


def test_the_contours_of_a_prediction_span_it(fit, sim):
    model = fit("count ~ g + s(x1, by=g) + s(x2)", "poisson")
    x1, x2 = np.meshgrid(*(np.linspace(x.min(), x.max(), 9) for x in (sim.x1, sim.x2)))
    expected = model.predict({"x1": x1.ravel(), "x2": x2.ravel(), "g": "c"}, type="link")
    ax = model.plot_prediction("x1", "x2", type="link", at={"g": "c"}, n=9).axes[0]
    filled = drawn(ax, "fit")[0]
    assert_allclose([filled.zmin, filled.zmax], [expected.min(), expected.max()])
    assert (ax.get_title(), filled.colorbar.ax.get_ylabel()) == ("g = c", "Linear predictor")


@pytest.mark.parametrize("estimator", [gam, backfit])
def test_downweighted_rows_are_marked_and_do_not_set_the_scale(sim, estimator):
    model = estimator("y ~ s(x1)", sim.assign(y=sim.y.where(sim.index > 0, 50)), robust=True)
    ax, flagged = model.plot(residuals=True).axes[0], sim.x1[model.robust_weights < 1]
    assert_array_equal(drawn(ax, "rug-downweighted")[0].get_xdata(), flagged)
    assert_array_equal(points(ax, "points-downweighted")[:, 0], flagged[1:])
    assert_array_equal(drawn(ax, "off-scale")[0].get_xdata(), sim.x1[:1])
    assert ax.get_ylim()[1] < 10


def test_a_backfitted_model_has_the_same_effects_and_plots(sim):
    model = backfit("y ~ s(x1, df=4) + lo(x2) + g", sim)
    effect = model.partial_effects("s(x1)", sim)
    predicted = model.predict(type="terms", se_fit=True).xs("s(x1)", axis=1, level=1)
    assert_allclose(effect[predicted.columns], predicted, atol=1e-10)
    assert model.plot().axes[0].get_ylabel() == "s(x1,4)"


def test_thinning_repeats_and_keeps_a_small_group_whole():
    groups = np.repeat([-1, 0, 1], [1000, 200_000, 30])
    rows = thinned(groups)
    assert_array_equal(rows, thinned(groups))
    assert np.bincount(groups[rows])[1] == 30
    assert MAX_MARKS / 3 < len(rows) < MAX_MARKS


def test_plotting_leaves_matplotlib_as_it_was(fit, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda *_, **__: pytest.fail("show was called"))
    before = dict(matplotlib.rcParams)
    figure = fit(BY).plot(ncols=1, figsize=(3, 8))
    assert dict(matplotlib.rcParams) == before
    assert pyplot.get_fignums() == [figure.number]
    assert tuple(figure.get_size_inches()) == (3, 8)
    assert len(pickle.loads(pickle.dumps(figure)).axes) == 4


def test_drawing_on_the_users_axes(fit):
    figure, axes = pyplot.subplots(2, 2)
    assert fit(BY).plot(ax=axes) is figure
    assert pyplot.get_fignums() == [figure.number]
    axes[0, 0].plot([0.5], [100])
    assert axes[0, 0].get_ylim()[1] > 100


def test_matplotlib_is_not_imported_until_a_plot_is_drawn():
    script = (
        "import sys, gamformula as g\n"
        "g.gam('accel ~ s(times)', g.load_dataset('mcycle')).derivatives('s(times)')\n"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_notebook_shows_each_figure_once(monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = {
        "import gamformula as g; m = g.gam('accel ~ s(times)', g.load_dataset('mcycle'))": 0,
        "m.plot()": 1,
        "figure = m.plot()": 1,
        "figure": 1,
        "m.plot()\nm.plot()": 2,
        "import matplotlib.pyplot as plt\nm.plot(ax=plt.subplots()[1])": 1,
        "m.plot()\nplt.show()": 1,
        "1": 0,
    }
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook)
    images = [sum("image/png" in o.get("data", {}) for o in c.outputs) for c in notebook.cells]
    assert images == list(cells.values())


@pytest.mark.parametrize(
    ("method", "arguments", "options", "message"),
    [
        ("plot", [[]], {}, "no term to plot"),
        ("plot", ["s(x3)"], {}, "no term"),
        ("plot", [], {"residuals": True, "type": "response"}, "link scale"),
        ("plot", [], {"se": False, "simultaneous": True}, "se=True"),
        ("plot", [], {"too_far": -1}, "too_far"),
        ("plot", [], {"ncols": 0}, "ncols"),
        ("plot", [], {"ncols": True}, "ncols"),
        ("plot", [], {"figsize": 5}, "width and a height"),
        ("plot", [], {"figsize": (1, (2, 3))}, "width and a height"),
        ("plot", [], {"ax": "left"}, "must be a matplotlib Axes"),
        ("plot", [], {"ax": []}, "4 panels"),
        ("plot", [], {"at": {"x2": 0.5}}, "none of these panels"),
        ("plot_prediction", ["x1", "x1"], {}, "two different"),
        ("plot_prediction", ["x1", "x3"], {}, "no covariate 'x3'"),
        ("plot_prediction", ["x1", "size"], {"kind": "surface"}, "two continuous"),
        ("plot_difference", ["size", "small", "large"], {}, "one number"),
    ],
)
def test_a_bad_request_is_refused_before_a_figure_opens(fit, method, arguments, options, message):
    with pytest.raises(GAMError, match=message):
        getattr(fit(BY), method)(*arguments, **options)
    assert not pyplot.get_fignums()
