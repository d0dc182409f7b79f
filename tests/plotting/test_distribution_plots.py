"""Figures of the families that predict more than a mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.inference.several import fitted, rows


def curves(ax):
    return np.array([line.get_ydata() for line in ax.lines if line.get_gid() == "fit"])


def test_panels_name_their_parameter_and_keep_their_own_scale():
    mean, spread = fitted("gaulss").plot().axes
    assert mean.get_title() == "Linear predictor of mean"
    assert spread.get_title() == "Linear predictor of sd"
    assert mean.get_ylim() != spread.get_ylim()
    assert fitted("multinom").plot().axes[0].get_title() == "Log odds of car against bus"


def test_a_prediction_has_a_panel_for_each_parameter():
    model = fitted("gevlss")
    names = [ax.get_ylabel() for ax in model.plot_prediction("z").axes]
    assert names == ["location", "log scale", "shape"]
    (ax,) = model.plot_prediction("z", parameter="log scale", n=5).axes
    assert_allclose(curves(ax)[0], model.partial_effects("s.1(z)", type="response", n=5)["fit"])


@pytest.mark.parametrize("name", ["multinom", "ocat"])
def test_probabilities_share_a_panel_unless_groups_do(name):
    model = fitted(name)
    (ax,) = model.plot_prediction("x").axes
    key = [text.get_text() for text in ax.get_legend().get_texts()]
    assert key == [*model.fitted, "95% confidence band"]
    assert_allclose(curves(ax).sum(axis=0), 1)
    assert_allclose(sum(map(curves, model.plot_prediction("x", "g").axes)), 1)


def test_a_chart_shows_the_centiles_over_the_rows_of_its_own_group():
    model, data = fitted("gammals"), rows()
    (ax,) = model.plot_centiles("x", [0.1, 0.9], n=7).axes
    assert_allclose(curves(ax).ravel(), model.centiles("x", [0.1, 0.9], n=7)["fit"])
    commonest = data["g"].mode()[0]
    assert ax.get_title() == f"g = {commonest}"
    (points,) = (each for each in ax.collections if each.get_gid() == "points")
    assert_allclose(points.get_offsets(), data.loc[data["g"] == commonest, ["x", "amount"]])
    assert [text.get_text() for text in ax.texts] == ["10%", "90%"]


@pytest.mark.parametrize(("name", "count"), [("gevlss", 300), ("mvn", 600), ("multinom", 20)])
def test_the_check_sets_responses_against_fitted_values(name, count):
    points = np.ma.compress_rows(fitted(name).check().figure.axes[3].collections[0].get_offsets())
    assert len(points) == count
    assert np.polyfit(*points.T, 1)[0] == pytest.approx(1, abs=0.25)
