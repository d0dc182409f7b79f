"""Neighbourhood cross-validation against refits, and its gradient against differences."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamformula import GAMError, gam, load_dataset
from gamformula.fit import selection

DATA = load_dataset("series").iloc[:120]
DATA = DATA.assign(w=DATA.index % 4, amount=np.exp(DATA.y / 2), event=DATA.y > 0)
TERMS = "s(t, k=5) + s(x, k=5)"
WINDOWS = [range(max(i - 2, 0), min(i + 3, 120)) for i in range(120)]
# Sets larger than the basis, which predict rows both inside and outside them.
BLOCKS = {"a": np.arange(1, 61), "ma": [30, 60], "d": [1, 2, 70, 31, 100], "md": [3, 5]}


def test_it_is_exact_for_a_linear_model():
    model = gam(f"y ~ {TERMS}", DATA, weights="w", method="NCV", nei=WINDOWS)
    x, penalty, total = model.model_matrix().to_numpy(), model.penalty_matrix().to_numpy(), 0
    for i, window in enumerate(WINDOWS):
        w = np.where(np.isin(np.arange(120), window), 0, DATA.w)
        coef = np.linalg.solve(x.T * w @ x + penalty, x.T @ (w * DATA.y))
        total += DATA.w[i] * (DATA.y[i] - x[i] @ coef) ** 2
    assert model.score == pytest.approx(total)


@pytest.mark.parametrize("nei", [None, WINDOWS, BLOCKS], ids=["alone", "windows", "blocks"])
@pytest.mark.parametrize("method", ["NCV", "QNCV"])
@pytest.mark.parametrize(("y", "family"), [("y", "gaussian"), ("event", "binomial(probit)")])
def test_the_gradient(y, family, method, nei, monkeypatch):
    def compared(minimizer, objective, start):
        def at(x):
            return objective(x, start).jet

        x = np.array([-2.0, 0.5])
        slopes = [(at(x + step).value - at(x - step).value) / 2e-4 for step in 1e-4 * np.eye(2)]
        assert_allclose(at(x).gradient, slopes, rtol=2e-3, atol=1e-7)
        raise StopIteration

    monkeypatch.setattr(selection.Minimizer, "quasi_newton", compared)
    options = {"method": method, "nei": nei, "gamma": 1.3, "control": {"pirls_tolerance": 1e-20}}
    with pytest.raises(StopIteration):
        gam(f"{y} ~ {TERMS}", DATA, family, weights=DATA.w + 1, **options)


def test_without_neighbourhoods_it_is_the_sum_that_ocv_averages():
    formula, family = "amount ~ s(t, bs='cr', k=5) + s(id, bs='re')", "Gamma(log)"
    ordinary = gam(formula, DATA, family, method="OCV")
    for data in (DATA, dd.from_pandas(DATA, npartitions=2)):
        assert gam(formula, data, family, method="NCV").score == pytest.approx(120 * ordinary.score)


def test_positions_count_the_rows_that_are_dropped():
    lists = [[j for j in window if j != 7] for window in WINDOWS]
    lists = [[j - (j > 7) for j in each] for each in lists[:7] + lists[8:]]
    expected = gam(f"y ~ {TERMS}", DATA.drop(index=7), method="NCV", nei=lists).score
    from_one = {"k": np.concatenate(WINDOWS) + 1, "m": np.cumsum([len(w) for w in WINDOWS])}
    for nei in (WINDOWS, from_one):
        model = gam(
            f"y ~ {TERMS}", DATA.assign(x=DATA.x.mask(DATA.index == 7)), method="NCV", nei=nei
        )
        assert model.score == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nei": WINDOWS, "method": "REML"}, "is for method='NCV'"),
        ({"nei": WINDOWS[1:]}, "each of the 120 rows"),
        ({"nei": [[120]] * 120}, "holds 120"),
        ({"nei": [[1, 1]] * 120}, "twice"),
        ({"nei": [[True]] * 120}, "whole numbers"),
        ({"nei": [[]] * 120}, "leaves out no row"),
        ({"nei": BLOCKS | {"a": np.arange(60)}}, "holds 0, where a whole number from 1"),
        ({"nei": BLOCKS | {"ma": [30, 50]}}, "must rise to 60"),
        ({"nei": BLOCKS | {"md": [5]}}, "as many of each"),
        ({"nei": BLOCKS | {"jackknife": True}}, "'jackknife'. is not supported"),
        ({"nei": {"a": [1]}}, "has the keys"),
        ({"nei": {"a": np.arange(1, 41), "ma": [40]}, "formula": "y ~ id + s(t)"}, "undefined"),
        ({"family": "scat"}, "own parameters"),
        ({"nei": WINDOWS, "data": dd.from_pandas(DATA, npartitions=2)}, "in memory"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(GAMError, match=message):
        gam(**{"formula": f"y ~ {TERMS}", "data": DATA, "method": "NCV"} | options)
