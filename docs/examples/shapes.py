"""Draws of a free curve and of an increasing one.

Usage: python docs/examples/shapes.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from gamformula import gam

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")

rng = np.random.default_rng(5)
trial = pd.DataFrame({"dose": rng.uniform(0, 10, 80)})
trial["effect"] = 1 / (1 + np.exp(2 * (4 - trial["dose"]))) + rng.normal(0, 0.2, 80)
doses = pd.DataFrame({"dose": np.linspace(-1, 12, 200)})
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, term in zip(axes, ["s(dose)", "s(dose, shape='increasing')"], strict=True):
    fit = gam(f"effect ~ {term}", trial, method="REML")
    draws = fit.simulate(30, doses, kind="fitted", seed=0)
    ax.plot(doses["dose"], draws, "C0", lw=0.6, alpha=0.4, gid="random")
    ax.plot(doses["dose"], fit.predict(doses), "k")
    ax.plot(trial["dose"], trial["effect"], ".", color="0.4", ms=4)
    ax.set(title=term, xlabel="dose")
axes[0].set(ylabel="effect")
figure.savefig(folder / "shape-draws.png", dpi=110)
