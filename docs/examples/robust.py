"""Ordinary and robust fits side by side, with their errors against the true function.

Usage: python docs/examples/robust.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from gamformula import gam

SEEDS = range(10)


def grid(rng):
    """Return every pair of 100 uniform x and 100 uniform z."""
    x, z = np.meshgrid(rng.uniform(size=100), rng.uniform(size=100))
    return pd.DataFrame({"x": x.ravel(), "z": z.ravel()})


def gaussian(rng):
    """Noise of sd 0.1, but of sd 500 in 100 rows."""
    data = grid(rng).eval("truth = sin(8 * x) - 2 * z**3 + 0.2 * z**2 + z")
    data["clean"] = data["truth"] + rng.normal(0, 0.1, len(data))
    data["spoilt"] = rng.permutation(len(data)) < 100
    wild = data["truth"] + rng.normal(0, 500, len(data))
    return data.assign(y=data["clean"].mask(data["spoilt"], wild))


def poisson(rng):
    """Eight years of weekly counts, 5% of them multiplied by five."""
    week = np.arange(416)
    data = pd.DataFrame({"x": week / 52, "z": week % 52 / 52})
    data = data.eval(f"truth = 3 + 0.6 * sin({2 * np.pi} * z) + 0.2 * sin(0.8 * x)")
    data["clean"] = rng.poisson(np.exp(data["truth"]))
    data["spoilt"] = rng.permutation(len(data)) < 0.05 * len(data)
    return data.assign(y=data["clean"] * np.where(data["spoilt"], 5, 1))


def bernoulli(rng):
    """U(0, 10) is added to the logit where x lies in [0.45, 0.5]."""
    data = grid(rng).eval("truth = cos(8 * x) - 2 * z**3 + 0.2 * z**2 + z + 0.5 * x * z**2")
    data["spoilt"] = data["x"].between(0.45, 0.5)
    draws = rng.logistic(size=len(data))
    shifted = data["truth"] + data["spoilt"] * rng.uniform(0, 10, len(data))
    return data.assign(clean=1 * (draws < data["truth"]), y=1 * (draws < shifted))


SCENARIOS = {
    "Gaussian": (gaussian, "s(x, k=20) + s(z)", {}),
    "Poisson": (poisson, "s(x) + s(z, bs='cc')", {"family": "poisson", "knots": {"z": [0, 1]}}),
    "Bernoulli": (bernoulli, "s(x) + s(z) + ti(x, z)", {"family": "binomial"}),
}
FITS = {
    "ordinary": ("y", False),
    "robust": ("y", True),
    "clean ordinary": ("clean", False),
    "clean robust": ("clean", True),
}


def fit(scenario, seed):
    """Return a scenario's data and its four fits."""
    simulate, terms, options = SCENARIOS[scenario]
    data = simulate(np.random.default_rng(seed))
    return data, {
        name: gam(f"{response} ~ {terms}", data, robust=robust, **options)
        for name, (response, robust) in FITS.items()
    }


def measure(data, models):
    """Return root mean square errors on the link scale, and how the robust fit ranks the rows."""
    errors = {
        name: np.sqrt(np.mean((model.linear_predictor - data["truth"]) ** 2))
        for name, model in models.items()
    }
    lowest = models["robust"].robust_weights.nsmallest(data["spoilt"].sum()).index
    return {
        **errors,
        "robust / ordinary": errors["robust"] / errors["ordinary"],
        "robust / clean ordinary": errors["robust"] / errors["clean ordinary"],
        "lowest weights spoilt": data["spoilt"][lowest].mean(),
        "converged": float(all(model.converged for model in models.values())),
    }


def draw(axes, scenario, data, models):
    """Draw both fits along x: the whole series, or the grid's slice at the median z."""
    middle = data["z"].quantile(0.5, interpolation="lower")
    rows = (data if scenario == "Poisson" else data[data["z"] == middle]).sort_values("x")
    for ax, name in zip(axes, ("ordinary", "robust"), strict=True):
        band = models[name].predict(rows, type="link", se_fit=True)
        ax.fill_between(rows["x"], band["lower"], band["upper"], alpha=0.25, linewidth=0)
        ax.plot(rows["x"], band["fit"], label="fit")
        ax.plot(rows["x"], rows["truth"], "k--", linewidth=1, label="truth")
        ax.set_title(f"{scenario}, {name}: error {measure(data, models)[name]:.2g}", size=10)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("linear predictor")


def main(folder):
    """Print each scenario's errors over the seeds, and draw the first seed's fits."""
    figure, axes = plt.subplots(3, 2, figsize=(8, 7), sharey="row", layout="constrained")
    errors = {}
    for row, scenario in zip(axes, SCENARIOS, strict=True):
        results = [fit(scenario, seed) for seed in SEEDS]
        errors[scenario] = pd.DataFrame([measure(*result) for result in results])[[*FITS]].mean()
        draw(row, scenario, *results[0])
    print(pd.DataFrame(errors).T.round(4))
    axes[0, 1].legend(frameon=False)
    figure.supxlabel("x", size=10)
    figure.savefig(folder / "robust.png", dpi=80)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "figures")
