"""The plots of answers show their tables, and their words fit."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import gam, load_dataset

LONG = "administrative_region_of_residence"
SIM = load_dataset("sim").iloc[:300]
SIM = SIM.assign(**{LONG: [f"_$Greater^Northumberland$ {i % 30}" for i in range(300)]})
MODEL = gam(f"count ~ {LONG} + g + s(x1, k=5)", SIM, "poisson")


@pytest.mark.parametrize(
    ("name", "x", "options", "side"),
    [
        ("marginal_means", LONG, {}, 0),
        ("marginal_means", "g", {"by": LONG}, 0),
        ("marginal_means", "x1", {"by": "g"}, 1),
        ("contrasts", "g", {"kind": "ratio", "at": {"x1": [0.2, 0.8]}}, 0),
        ("slopes", "x1", {"by": LONG}, 0),
    ],
)
def test_a_plot_draws_its_table(name, x, options, side, request):
    request.addfinalizer(lambda: plt.close("all"))
    figure = getattr(MODEL, f"plot_{name}")(x, **options)
    drawn = [line.get_data()[side] for line in figure.axes[0].lines if line.get_gid() == "fit"]
    table = getattr(MODEL, name)(x, **options)
    assert_allclose(np.sort(np.concatenate(drawn)), np.sort(table["fit"]))
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert (box.min >= 0).all()
    assert (box.max <= figure.get_size_inches()).all()


def test_one_slope_is_drawn_along_its_covariate(request):
    request.addfinalizer(lambda: plt.close("all"))
    x, y = MODEL.plot_slopes("x1", ax=plt.subplot()).axes[0].lines[0].get_data()
    assert_allclose(x[[0, -1]], [SIM.x1.min(), SIM.x1.max()])
    assert_allclose(y[:3], MODEL.slopes("x1", at={"x1": x[:3]})["fit"])
