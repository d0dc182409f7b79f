"""The figures of the page on models for the whole distribution.

Usage: python docs/examples/distributions.py [FOLDER]
"""

import sys
from pathlib import Path

import pandas as pd

from gamformula import gam, load_dataset

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")

chicks = load_dataset("ChickWeight").astype({"Diet": "category"})
growth = gam(["weight ~ Diet + s(Time, by=Diet, k=6)", "~ s(Time, k=6)"], chicks, "gammals")
chart = growth.plot_centiles("Time", [0.03, 0.25, 0.5, 0.75, 0.97], at={"Diet": [1, 3]})
chart.savefig(folder / "growth.png", dpi=110)

air = load_dataset("ozone")
air["smog"] = pd.cut(air["O3"], [0, 6, 14, 40], labels=["light", "medium", "heavy"])
smog = gam(["smog ~ s(temp, k=5)", "~ s(temp, k=5)"], air, "multinom")
smog.plot_prediction("temp").savefig(folder / "categories.png", dpi=110)
