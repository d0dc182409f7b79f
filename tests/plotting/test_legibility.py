"""Long names and many levels, judged by the extents of the text as it is drawn."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from gamformula import gam
from tests.plotting.test_plots import drawn, legend

T, H = "mean_daily_temperature_celsius", "relative_humidity_percent_at_noon"
G, S = "administrative_region_of_residence", "treatment_group_at_baseline"
REGIONS = [f"Northern Metropolitan District {i}" for i in range(30)]
ARMS = ["placebo with usual care", "low dose twice daily", "high dose twice daily"]


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({T: rng.normal(15, 6, 600), H: rng.uniform(1e5, 9e5, 600)})
    data[G], data[S] = (pd.Categorical(np.resize(x, 600), x) for x in (REGIONS, ARMS))
    data[S] = rng.permutation(data[S])
    data["daily_hospital_admissions_respiratory"] = np.sin(data[T] / 4) + rng.normal(size=600)
    terms = f"{G} + {S} + s({T}, by={S}, k=5) + ti({T}, {H}, k=3)"
    return gam(f"daily_hospital_admissions_respiratory ~ {terms}", data)


def lettering(figure):
    """Every label, title, tick and legend in view."""
    found = list(figure.texts)
    for ax in [each for parent in figure.axes for each in (parent, *parent.child_axes)]:
        found += [ax.title, ax.xaxis.label, ax.yaxis.label]
        for position, axis in enumerate((ax.xaxis, ax.yaxis)):
            low, high = sorted(axis.get_view_interval())
            found += [t for t in axis.get_ticklabels() if low <= t.get_position()[position] <= high]
    legends = [ax.get_legend() for ax in figure.axes if ax.get_legend()]
    return [text for text in found if text.get_text()] + legends


def faults(figure):
    figure.draw_without_rendering()
    boxes = {artist: artist.get_window_extent() for artist in lettering(figure)}
    page, found = figure.bbox.padded(1), []
    found += [
        a for a, box in boxes.items() if not (page.contains(*box.p0) & page.contains(*box.p1))
    ]
    for (a, first), (b, second) in itertools.combinations(boxes.items(), 2):
        if all(getattr(each, "get_rotation", int)() == 45 for each in (a, b)):
            if abs(first.x1 - second.x1) / 2**0.5 < a.get_size() * figure.dpi / 72:
                found.append((a, b))
        elif first.padded(-0.5).overlaps(second.padded(-0.5)):
            found.append((a, b))
    return found


FIGURES = {
    "terms": lambda m: m.plot(parametric=True, residuals=True, n=12),
    "overlay": lambda m: m.plot(overlay=True, type="response", n=12),
    "small": lambda m: m.plot(f"s({T})", figsize=(8, 2.5)),
    "curves": lambda m: m.plot_prediction(T, G, n=12),
    "levels": lambda m: m.plot_prediction(G, S),
    "narrow": lambda m: m.plot(G, figsize=(3, 5)),
    "errors": lambda m: m.plot_prediction(H, T, uncertainty="se", n=12),
    "difference": lambda m: m.plot_difference(f"s({T})", *ARMS[:2]),
    "centiles": lambda m: m.plot_centiles(T),
    "means": lambda m: m.plot_marginal_means(G),
    "check": lambda m: m.check().figure,
    "given": lambda m: m.plot_prediction(T, G, ax=pyplot.subplots(layout="constrained")[1]),
}


@pytest.mark.parametrize("name", FIGURES)
def test_no_text_is_clipped_or_overprinted(model, name):
    assert faults(FIGURES[name](model)) == []


@pytest.mark.parametrize("options", [{}, {"theta": 30, "uncertainty": "se"}])
def test_a_perspective_keeps_its_labels_on_the_page_and_off_the_colour_bar(model, options):
    figure = model.plot_prediction(T, H, kind="surface", n=4, **options)
    figure.draw_without_rendering()
    for ax in figure.axes:
        labels = [axis.label.get_window_extent() for axis in (ax.xaxis, ax.yaxis, ax.zaxis)]
        bar, page = ax.child_axes[0].get_tightbbox(), figure.bbox.padded(1)
        assert all(page.contains(*box.p0) and page.contains(*box.p1) for box in [*labels, bar])
        assert not bar.count_overlaps(labels)


def test_plain_layout_would_fail_that_test(model):
    figure = FIGURES["small"](model)
    figure.set_layout_engine("constrained")
    assert faults(figure)


def test_wrapping_follows_the_size_and_the_users_own_labels(model):
    figure = model.plot(3, figsize=(2.6, 3))
    (ax,) = figure.axes
    figure.draw_without_rendering()
    assert ax.get_xlabel().count("_\n") == 1
    figure.set_size_inches(7, 5)
    ax.set_ylabel("Effect")
    figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (T, "Effect")


def test_thirty_curves_each_have_their_own_look_and_name(model):
    (ax,) = model.plot_prediction(T, G, n=5).axes
    assert legend(ax) == REGIONS
    looks = {(line.get_color(), str(line._unscaled_dash_pattern)) for line in drawn(ax, "fit")}
    assert len(looks) == 30


@pytest.fixture(scope="module")
def crowd():
    rng = np.random.default_rng(0)
    g, x = np.arange(3000) % 100, rng.random(3000)
    y = rng.normal(size=100)[g] * (1 + x) + rng.normal(size=3000)
    return pd.DataFrame({"x": x, "y": y, "g": pd.Categorical([f"shop {i}" for i in g])})


def test_a_hundred_levels_share_a_panel_and_are_sorted(crowd):
    model = gam("y ~ g + s(x, by=g, k=4, id=1)", crowd, sp=[1.0])
    figure = model.plot(parametric=True, n=7)
    curves, levels = figure.axes
    heights = np.array(drawn(curves, "fit")[0].get_segments())[:, :, 1]
    assert_allclose(heights.ravel(), model.partial_effects("s(x)", n=7)["fit"], atol=1e-12)
    assert curves.get_title() == "One for each of 100 values of g"
    x, y = drawn(levels, "fit")[0].get_data()
    assert np.all(np.diff(y[np.argsort(x)]) >= 0)
    effects = model.partial_effects("g").set_index("g")["fit"]
    names = [tick.get_text() for tick in levels.get_xticklabels()]
    assert_allclose(effects[names], np.sort(y)[levels.get_xticks().astype(int)], atol=1e-12)
    assert faults(figure) == []
