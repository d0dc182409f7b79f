"""The figures of the page on survival models.

Usage: python docs/examples/survival.py [folder for the figures]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from gamformula import gam, load_dataset

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "figures"
folder.mkdir(parents=True, exist_ok=True)

model = gam("Surv(time, status) ~ s(x1) + s(x2) + z", load_dataset("multi"), family="cox.ph")
figure, (*terms, curves) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
model.plot(ax=terms)
model.plot_survival(pd.DataFrame({"x1": 0.5, "x2": 0.5, "z": [-2, 0, 2]}), ax=curves)
for ax in figure.axes:
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(folder / "survival.png", dpi=90)
