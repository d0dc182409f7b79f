"""Draw every kind of term, each from a small model of its own.

Usage: python docs/examples/gallery.py [folder for the figure]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from PIL import Image

from gamformula import gam, load_dataset

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "figures"
mcycle, quakes, chicks, ozone, air, sim = map(
    load_dataset, ["mcycle", "quakes", "ChickWeight", "ozone", "airquality", "sim"]
)
air["Date"] = pd.to_datetime({"year": 1973, "month": air["Month"], "day": air["Day"]})
chicks[["Diet", "Chick"]] = chicks[["Diet", "Chick"]].astype("category")

figure = plt.figure(figsize=(14, 21.7), layout="constrained")
cells = iter(figure.subfigures(7, 4).flat)


def panel(title, projection=None):
    cell = next(cells)
    cell.suptitle(title, fontsize=9.5, family="monospace", fontweight="bold")
    ax = cell.add_subplot(projection=projection)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


crash = gam("accel ~ s(times, k=20)", mcycle)
crash.plot(residuals=True, ax=panel("s(times), with residuals"))
season = gam("O3 ~ s(doy, bs='cc')", ozone, method="REML", knots={"doy": [25, 390]})
season.plot(ax=panel('s(doy, bs="cc")'))
gam("Temp ~ s(Date)", air).plot(residuals=True, ax=panel("s(Date)"))
gam("log(O3) ~ s(log(ibh), k=5)", ozone).plot(raw=True, ax=panel("s(log(ibh)), raw axis"))

growth = gam("weight ~ Diet + s(Time, by=Diet, k=5) + s(Chick, bs='re')", chicks, method="REML")
growth.plot("s(Time)", overlay=True, ax=panel("s(Time, by=Diet), overlaid"))
gam("y ~ s(x1) + s(x2) + s(x3, by=z)", sim).plot("s(x3)", ax=panel("s(x3, by=z)"))
curves = gam("weight ~ s(Time, k=5) + s(Time, Chick, bs='fs', k=4)", chicks, sp=[1, 1, 0.1, 0.1])
curves.plot("s(Time,Chick)", ax=panel('s(Time, Chick, bs="fs")'))
growth.plot("s(Chick)", ax=panel('s(Chick, bs="re")'))

gam("depth ~ s(long, lat)", quakes).plot(ax=panel("s(long, lat)"))
card = gam("y ~ s(x1) + s(x2) + te(x3, x4) + g", sim)
card.plot("te(x3,x4)", ax=panel("te(x3, x4)"))
solid = gam("y ~ s(x1) + te(x2, x3, x4, k=c(7, 4, 4))", sim)
solid.plot("te(x2,x3,x4)", at={"x4": 0.25}, rug=False, ax=panel("te(x2, x3, x4), a slice"))
card.plot("g", residuals=True, ax=panel("a factor, with residuals"))

gam("y ~ s(x1) + s(x2) + t2(x3, x4)", sim).plot("t2(x3,x4)", ax=panel("t2(x3, x4)"))
diets = gam("log(weight) ~ s(Time, k=6) + s(Diet, Time, bs='sz', k=6, id=1)", chicks, method="REML")
diets.plot("s(Diet,Time)", ax=panel('s(Diet, Time, bs="sz")'))
adaptive = gam("accel ~ s(times, bs='ad', k=30)", mcycle, method="REML")
adaptive.plot(residuals=True, ax=panel('s(times, bs="ad")'))
adaptive = gam("y ~ s(x1) + s(x2) + s(x3, x4, bs='ad', k=7)", sim, method="REML")
adaptive.plot("te(x3,x4)", ax=panel('s(x3, x4, bs="ad")'))

rng = np.random.default_rng(1)
E, lag = rng.normal(size=(600, 12)), np.tile(np.arange(12), (600, 1))
lagged = {"E": E, "lag": lag, "y": np.tanh(E) @ np.exp(-lag[0] / 3) + rng.normal(size=600) / 2}
gam("y ~ s(E)", lagged, method="REML").plot(ax=panel("s(E), a matrix"))
gam("y ~ s(lag, by=E, k=8)", lagged, method="REML").plot(ax=panel("s(lag, by=E), matrices"))
gam("y ~ te(E, lag)", lagged, method="REML").plot(rug=False, ax=panel("te(E, lag), matrices"))
gam("y ~ E", lagged).plot(ax=panel("E, a parametric matrix"))

quakes["cell"] = [f"{x // 2:.0f} {y // 2:.0f}" for x, y in quakes[["long", "lat"]].to_numpy()]
square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
squares = {name: square + np.array(name.split(), float) for name in quakes["cell"]}
field = gam("depth ~ s(cell, bs='mrf', xt=list(polys=p))", quakes, context={"p": squares})
field.plot(ax=panel('s(cell, bs="mrf")'))
globe = sim.assign(lat=np.degrees(np.arcsin(2 * sim["x2"] - 1)), lon=360 * sim["x1"] - 180)
gam("y ~ s(lat, lon, bs='sos')", globe).plot(ax=panel('s(lat, lon, bs="sos")'))
turn = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 30))
shore = np.concatenate(
    [-0.9 * turn, 3 - 0.5j + 0.4 * turn, -0.1 * turn[::-1], 3 + 0.5j + 0.4 * turn]
)
lake = {
    "data": load_dataset("horseshoe"),
    "knots": {"v": np.tile(np.arange(4.0), 2), "w": np.repeat([-0.5, 0.5], 4)},
    "context": {"shore": np.column_stack([shore.real, shore.imag])},
}
gam("y ~ s(v, w, bs='so', k=20, xt=list(bnd=shore))", **lake).plot(ax=panel('s(v, w, bs="so")'))
gam("y ~ s(v, w, bs='sf', k=20, xt=list(bnd=shore))", **lake).plot(ax=panel('s(v, w, bs="sf")'))

crash.plot_derivatives("s(times)", simultaneous=True, ax=panel("plot_derivatives"))
growth.plot_difference("s(Time)", 3, 1, ax=panel("plot_difference"))
growth.plot_prediction("Time", "Diet", ax=panel("plot_prediction"))
card.plot_prediction("x1", "x2", kind="surface", ax=panel("plot_prediction, surface", "3d"))

folder.mkdir(parents=True, exist_ok=True)
path = folder / "gallery.png"
figure.savefig(path, dpi=80)
Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)
