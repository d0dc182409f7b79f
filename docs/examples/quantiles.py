"""Draw the figures of docs/quantiles.md: python docs/examples/quantiles.py."""

from pathlib import Path

import matplotlib.pyplot as plt

from gamformula import load_dataset, qgam

FIGURES = Path(__file__).parents[1] / "figures"

cycle = load_dataset("mcycle")
fan = qgam(["accel ~ s(times, k=20, bs='ad')", "~ s(times)"], cycle, qu=[0.1, 0.25, 0.5, 0.75, 0.9])
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
fan.plot(ax=left)
fan[0.9].plot_prediction("times", ax=right)
right.set_title("The 0.9 quantile, with its 95% band", fontsize="medium")
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(FIGURES / "quantiles.png", dpi=100)

ozone = load_dataset("ozone")
straight = qgam("O3 ~ s(temp) + doy", ozone, qu=[0.2, 0.8])
straight.check().figure.savefig(FIGURES / "quantile-check.png", dpi=100)
