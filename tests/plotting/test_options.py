"""Keys and notes, rescaled terms, and the uncertainty of surfaces."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.special import expit

from gamformula import GAMError
from tests.plotting.test_plots import drawn, legend, points

MIXED = "count ~ g + s(x1, k=5) + te(x2, x3, k=3) + s(site, bs='re') + offset(log(expo))"


def test_a_prediction_is_at_the_values_that_its_note_gives(fit):
    model = fit(MIXED, "poisson")
    figure = model.plot_prediction("x1", at={"x3": 0.5}, level=0.9, n=5)
    assert legend(figure.axes[0]) == ["Prediction", "90% confidence band"]
    held, zero = figure.get_supxlabel().split("\n")
    values = dict(item.split(" = ") for item in held.removeprefix("Held at ").split(", "))
    assert (list(values), zero) == (["g", "x2", "expo"], "Set to zero: s(site)")
    x, y = drawn(figure.axes[0], "fit")[0].get_data()
    new = {k: v if k == "g" else float(v) for k, v in values.items()} | {"x1": x, "x3": 0.5}
    assert_allclose(y, model.predict(new, exclude="s(site)"), rtol=0.01)
    ax = pyplot.subplots()[1]
    assert not model.plot_prediction("x1", ax=ax).get_supxlabel() and "x2 = " in ax.get_title()
    assert not model.plot().get_supxlabel()


def test_shift_and_trans_give_the_mean_of_a_model_with_one_smooth(fit):
    model = fit("high ~ s(x1)", "binomial")
    options = {"shift": model.coef.iloc[0], "trans": expit, "se_with_mean": True}
    (ax,), (mean,) = model.plot(**options).axes, model.plot_prediction("x1").axes
    assert_allclose(*(drawn(each, "fit")[0].get_xydata() for each in (ax, mean)))
    assert_allclose(*(drawn(a, "band")[0].get_paths()[0].vertices for a in (ax, mean)), atol=1e-9)
    assert ax.get_ylabel().startswith("expit(s(x1,") and not drawn(ax, "zero")


def test_residuals_and_limits_follow_a_decreasing_function(fit):
    model = fit("y ~ s(x1) + s(x2)")
    plain = model.plot(1, residuals=True).axes[0]
    turned = model.plot(1, residuals=True, shift=2, trans=np.negative).axes[0]
    assert_allclose(points(turned)[:, 1], -2 - points(plain)[:, 1])
    a, b = (np.unique(drawn(ax, "band")[0].get_paths()[0].vertices[:, 1]) for ax in (plain, turned))
    assert_allclose(b, -2 - a[::-1])


def test_a_surface_has_the_errors_and_limits_of_its_table(fit):
    model, spans = fit(MIXED, "poisson"), {}
    table = model.partial_effects("te(x2,x3)", n=9, level=0.8)
    for kind, columns in {"se": ["fit", "se"], "limits": ["lower", "fit", "upper"]}.items():
        axes = model.plot("te(x2,x3)", n=9, level=0.8, too_far=0, uncertainty=kind).axes
        filled = [drawn(ax, "fit")[0] for ax in axes]
        assert_allclose([[f.zmin, f.zmax] for f in filled], table[columns].agg(["min", "max"]).T)
        spans[kind] = len({tuple(each.levels) for each in filled})
    assert spans == {"se": 2, "limits": 1}


def test_a_surface_in_perspective_turns_as_in_r(fit):
    options = {"kind": "surface", "uncertainty": "limits", "theta": 30, "phi": 40, "n": 5}
    (ax,) = fit(MIXED, "poisson").plot_prediction("x2", "x3", **options).axes
    assert (ax.azim, ax.elev, len(drawn(ax, "band"))) == (-60, 40, 2)


@pytest.mark.parametrize(
    ("method", "arguments", "options", "message"),
    [
        ("plot", [5], {}, r"count from 0, not from 1 as in R.*1 is g, 2 is s\(x1\)"),
        ("plot", ["s(x1)"], {"uncertainty": "se"}, "this plot has none"),
        ("plot", [], {"uncertainty": True}, "'limits'"),
        ("plot", [], {"uncertainty": "se", "se": False}, "se=True"),
        ("plot", [], {"uncertainty": "se", "trans": np.exp}, "uncertainty='limits'"),
        ("plot", [], {"trans": "exp"}, "must be a function"),
        ("plot", [], {"trans": np.sum}, "for each number"),
        ("plot", [], {"shift": np.nan}, "one finite number"),
        ("plot", [], {"shift": 1, "type": "response"}, "type='link'"),
        ("plot_prediction", ["x2", "x3"], {"theta": 10}, "kind='surface'"),
        ("plot_prediction", ["x2", "x3"], {"kind": "surface", "phi": "up"}, "degrees"),
    ],
)
def test_an_option_that_cannot_act_is_refused(fit, method, arguments, options, message):
    with pytest.raises(GAMError, match=message):
        getattr(fit(MIXED, "poisson"), method)(*arguments, **options)
    assert not pyplot.get_fignums()
