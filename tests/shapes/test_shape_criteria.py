"""The criteria of models with shapes: analytic derivatives against numerical ones."""

import numpy as np
import pandas as pd
import pytest

from gamformula import gam
from gamformula.fit.selection import Selection

pytestmark = pytest.mark.filterwarnings("ignore::gamformula.GAMWarning")

RIGHT = "s(x, k=7, shape='increasing') + s(z, k=6, shape=c('decreasing', 'convex')) + s(w, k=5)"
CASES = [
    (f"y ~ {RIGHT}", "gaussian", "GCV"),
    (f"y ~ {RIGHT}", "gaussian", "REML"),
    (f"y ~ {RIGHT}", "gaussian", "ML"),
    ("y ~ s(z, k=6, bs='mpi') + s(x, k=6, bs='mpi')", "gaussian", "REML"),  # one goes flat
    ("y ~ te(w, x, k=4, shape=c('none', 'increasing'))", "gaussian", "GCV"),
    (f"count ~ {RIGHT}", "poisson", "UBRE"),
    (f"count ~ {RIGHT}", "nb", "REML"),
    (f"size ~ {RIGHT}", "Gamma(link=log)", "GCV"),
    (f"size ~ {RIGHT}", "Gamma(link=log)", "GACV.Cp"),
    (f"size ~ {RIGHT}", "Gamma(link=log)", "REML"),
    (["y ~ s(x, k=6, bs='mpi')", "~ s(w, k=5, bs='mpi')"], "gaulss", "REML"),
    ("size ~ s(x, k=6, bs='mpd') + s(w, k=5)", "cox.ph", "REML"),
]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    x, z, w = rng.random((3, 300))
    eta = 1 + np.tanh(5 * x - 2) + (1 - z) ** 2 - z / 2 + np.sin(5 * w) / 2
    size = rng.gamma(5, np.exp(eta) / 5)
    y = eta + rng.normal(0, 0.2 + 0.3 * w)
    return pd.DataFrame({"x": x, "z": z, "w": w, "y": y, "size": size, "count": rng.poisson(size)})


@pytest.mark.parametrize(("formula", "family", "method"), CASES)
def test_gradient_and_hessian(data, monkeypatch, formula, family, method):
    searches, minimize = [], Selection.minimize

    def recorded(selection, start):
        searches.append((selection, start, minimize(selection, start)))
        return searches[-1][2]

    monkeypatch.setattr(Selection, "minimize", recorded)
    model = gam(formula, data, family, method=method, control={"pirls_tolerance": 1e-18})
    assert model.convergence.converged
    selection, first, search = searches[0]
    x, size, step = search.point.x.copy(), selection.parameters.size, 1e-4
    x[:size] = selection.parameters.start + 0.5
    x[size:] += 0.1
    point = selection._exact(first, x, search.point)
    above, below = (
        [selection._exact(first, x + sign * step * unit, point).jet for unit in np.eye(len(x))]
        for sign in (1, -1)
    )
    pairs = list(zip(above, below, strict=True))
    gradient = [(high.value - low.value) / (2 * step) for high, low in pairs]
    hessian = [(high.gradient - low.gradient) / (2 * step) for high, low in pairs]
    np.testing.assert_allclose(point.jet.gradient, gradient, rtol=1e-5, atol=1e-5 * point.unit)
    np.testing.assert_allclose(point.jet.hessian, hessian, rtol=1e-5, atol=1e-5 * point.unit)
