"""A summer of daily temperatures, fitted with and without AR(1) errors.

Usage: python docs/examples/series.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

from gamformula import gam, load_dataset

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "figures"
folder.mkdir(parents=True, exist_ok=True)

weather = load_dataset("airquality").assign(day=range(1, 154))
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, rho in zip(axes, (0, "auto"), strict=True):
    model = gam("Temp ~ s(day, k=40)", weather, rho=rho, method="REML")
    model.plot_prediction("day", ax=ax, n=300, rug=False)
    ax.plot(weather["day"], weather["Temp"], ".", color="0.3", markersize=3)
    errors = f"AR(1) errors, rho {model.rho:.2f}" if rho else "Independent errors"
    ax.set_title(f"{errors}: edf {model.edf:.1f}", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(folder / "series.png", dpi=90)
