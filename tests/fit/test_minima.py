"""The search ends at a minimum, whatever the number of rows, and tells of a second one."""

import numpy as np
import pandas as pd
import pytest

from gamformula import Control, gam
from gamformula.algebra.jet import Jet
from gamformula.fit.newton import Minimizer, Point


def shallow_dip(x, previous):
    """A minimum of depth 0.0014 at x = 6.5, from which the value rises to a flat end."""
    t = np.exp(6.5 - x[0])
    terms = 0.0014 * np.array([t * t - 2 * t, 2 * t - 2 * t * t, 4 * t * t - 2 * t])
    return Point(x, Jet(2000 + terms[0], terms[1:2], terms[2:, None]), unit=0.5)


@pytest.mark.parametrize("start", [13.0, 17.0, 22.0])
def test_a_faint_slope_leads_back_from_a_flat_end(start):
    minimizer = Minimizer(np.array([-5.0]), np.array([22.0]), 1e-5, 50)
    search = minimizer.newton(shallow_dip, shallow_dip(np.array([start]), None))
    assert search.failure is None
    assert search.point.x[0] == pytest.approx(6.5, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_many_rows_end_where_a_far_tighter_search_does(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((2500, 3)), columns=list("abc"))
    data["y"] = rng.random(2500) < 1 / (1 + np.exp(-np.sin(3 * data.a) * data.b - 0.5 * data.c**2))
    usual, tight = (
        gam("y ~ te(a, b, c, k=3)", data, "binomial", method="REML", control=control)
        for control in (None, Control(tolerance=1e-9))
    )
    assert np.abs(usual.convergence.gradient).max() <= 0.5e-5
    assert usual.score == pytest.approx(tight.score, abs=3e-5)
    assert usual.edf == pytest.approx(tight.edf, abs=5e-3)
