"""One small model of each family that predicts more than a mean, on simulated rows."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

from gamformula import CustomFamily, gam


def logistic(y, location, scale):
    z = (y - location) / scale
    return -z - 2 * np.logaddexp(0, -z) - np.log(scale)


LOGISTIC = CustomFamily(
    logistic, {"location": "identity", "scale": "log"}, name="logistic", distribution=stats.logistic
)


CONTEXT = {"logistic": logistic, "distribution": stats.logistic}


@cache
def rows(n=300):
    rng = np.random.default_rng(3)
    x, z, g = rng.random(n), rng.random(n), rng.choice(["a", "b", "c"], n)
    f, u = np.sin(5 * x) + 0.5 * (g == "b"), rng.random(n) / 2
    y = f + u + np.exp(z - 1 + 0.3 * (g == "c")) * rng.normal(size=n)
    odds = np.column_stack([0 * x, f, 2 * z - 1]) + rng.gumbel(size=(n, 3))
    columns = {
        "x": x,
        "z": z,
        "g": g,
        "u": u,
        "w": rng.integers(1, 4, n).astype(float),
        "y": y,
        "y2": z + 0.5 * (y - f) + 0.4 * rng.normal(size=n),
        "amount": rng.gamma(2 + 4 * z, np.exp(f) / (2 + 4 * z)),
        "peak": f + np.exp(z - 1) * rng.gumbel(size=n),
        "count": rng.poisson(np.exp(1 + f / 2)) * (rng.random(n) < 0.4 + 0.5 * z),
        "kind": np.array(["bus", "car", "train"])[odds.argmax(axis=1)],
        "grade": pd.cut(
            2 * f + rng.logistic(size=n), [-99, -1, 1, 99], labels=["low", "mid", "high"]
        ),
    }
    columns["claim"] = rng.gamma(2.0 * rng.poisson(np.exp(f / 2 + 0.5)), 0.5)
    return pd.DataFrame(columns, index=np.arange(n) + 1000)


X, Z = "s(x, k=5, bs='cr')", "s(z, k=4, bs='cr')"
MODELS = {
    "gaulss": ([f"y ~ {X} + g + offset(u)", f"~ {Z} + g + offset(x / 5)"], "gaulss"),
    "gammals": ([f"amount ~ {X} + g", f"~ {Z}"], "gammals"),
    "gumbls": ([f"peak ~ {X} + g", f"~ {Z}"], "gumbls"),
    "gevlss": ([f"peak ~ {X} + g", f"~ {Z}", "~ 1"], "gevlss"),
    "shash": ([f"y ~ {X} + g", f"~ {Z}", "~ 1", "~ 1"], "shash"),
    "twlss": ([f"claim ~ {X} + g", "~ 1", "~ z"], "twlss"),
    "ziplss": ([f"count ~ {X} + g", f"~ {Z} + x"], "ziplss"),
    "multinom": ([f"kind ~ {X} + g", "~ g + x", f"1 + 2 ~ {Z} - 1"], "multinom"),
    "mvn": ([f"y ~ {X} + g", f"y2 ~ {Z}"], "mvn"),
    "ocat": (f"grade ~ {X} + g", "ocat"),
    "custom": ([f"y ~ {X} + g", f"~ {Z}"], LOGISTIC),
}


@cache
def fitted(name):
    formula, family = MODELS[name]
    return gam(formula, rows(), family)
