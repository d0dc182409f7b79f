"""Directions that the rows do not inform are named, held at zero, and change nothing else."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gamformula import GAMWarning, backfit, load_model


def simulate(n=150):
    rng = np.random.default_rng(0)
    x, z, a, b = rng.random(n), rng.random(n), rng.choice(["p", "q"], n), rng.choice([*"uvw"], n)
    data = pd.DataFrame({"x": x, "z": z, "a": a, "b": b, "trials": 8 * (b != "w")})
    return data.assign(
        y=np.sin(6 * x) + 5 * (a == "q") + z + rng.normal(0, 0.3, n),
        hits=rng.binomial(data["trials"], 0.5 + 0.3 * np.sin(6 * x)),
        low=np.minimum(z - 0.5, 0),
        high=np.maximum(z - 0.5, 0),
        twin=3 * x + 1,
    )


DATA = simulate()
NO_W, NO_QW = DATA.query("b != 'w'"), DATA.query("a == 'p' or b != 'w'")
COUNTS = "cbind(hits, trials - hits)"
# The model and its data; what is aliased; the model without that, and its data; other arguments.
CASES = {
    "empty cell": ("y ~ a * b", NO_QW, "aq:bw", "y ~ a + b + I(a == 'q' & b == 'v')", NO_QW, {}),
    "zero weights": ("y ~ a + b", DATA, "bw", "y ~ a + b", NO_W, {"weights": "trials"}),
    "no intercept": ("y ~ 0 + b + z", DATA, "bw", "y ~ 0 + b + z", NO_W, {"weights": "trials"}),
    "zero trials": (f"{COUNTS} ~ b", DATA, "bw", f"{COUNTS} ~ b", NO_W, {"family": "binomial"}),
    "zero product": ("y ~ a + low:high", DATA, "low:high", "y ~ a", DATA, {}),
}


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_an_alias_is_named_zero_and_harmless(case, robust):
    formula, data, alias, reduced, rows, options = CASES[case]
    with pytest.warns(GAMWarning, match=alias):
        model = backfit(f"{formula} + s(x, df=4)", data, robust=robust, **options)
    same = backfit(f"{reduced} + s(x, df=4)", rows, robust=robust, **options)
    assert model.coef[alias] == 0
    kept = model.coef.index.drop(alias)
    assert_allclose(model.coef[kept], same.coef, atol=1e-7)
    assert_allclose(model.vcov().loc[kept, kept], same.vcov(), atol=1e-8)
    assert_allclose(model.predict(rows, se_fit=True), same.predict(rows, se_fit=True), atol=1e-7)
    assert_allclose(model.summary().smooth_table, same.summary().smooth_table, rtol=1e-6)
    assert_allclose([model.edf, model.scale, model.score], [same.edf, same.scale, same.score])


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(
    ("formula", "change", "alias"),
    [
        ("y ~ a * b + s(x, df=4)", {"a": "q", "b": "w"}, "aq:bw"),
        ("y ~ 0 + a:b + s(x, df=4)", {"a": "q", "b": "w"}, "aq:bw"),
        ("y ~ low:high + s(x, df=4)", {"low": -0.1, "high": 0.1}, "low:high"),
        ("y ~ twin + s(x, df=4)", {"twin": 2.0}, r"the linear part of s\(x\)"),
        ("y ~ lo(twin) + s(x, df=4)", {"twin": 2.0}, r"the linear part of s\(x\)"),
        ("y ~ lo(trials, degree=2)", {"trials": 4}, r"a polynomial part of lo\(trials"),
    ],
)
def test_a_prediction_that_needs_an_alias_says_so(formula, change, alias, robust, tmp_path):
    with pytest.warns(GAMWarning, match=alias):
        fitted = backfit(formula, NO_QW, robust=robust)
    fitted.save(tmp_path / "model", data=False)
    farther = NO_QW.assign(x=5 * NO_QW["x"], twin=15 * NO_QW["x"] + 1)
    for model in (fitted, load_model(tmp_path / "model")):
        with pytest.warns(GAMWarning, match=f"cannot be estimated.*{alias}"):
            model.predict(NO_QW.assign(**change), se_fit=True)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            model.predict(farther, se_fit=True)
