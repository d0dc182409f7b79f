"""Measure how well fitted quantiles split fresh rows, and what they cost.

    python benchmarks/quantiles.py shares [--replicates 20]
    python benchmarks/quantiles.py speed [--rows 10000 100000 1000000]

Every data set has its own seed. docs/quantiles.md holds the results.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from gamformula import gam, qgam

LEVELS = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
FORMULA, SPREAD = "y ~ s(x) + s(z)", "~ s(x)"
ROWS, FRESH_ROWS, TOLERANCE = 2000, 20_000, 0.02
# The noise, whether its spread grows sevenfold along x, and whether the model is told so.
SCENARIOS = {
    "gamma": (stats.gamma(2, scale=0.5), False, False),
    "normal, growing": (stats.norm(), True, False),
    "gamma, growing": (stats.gamma(2, scale=0.5), True, False),
    "gamma, growing, two formulas": (stats.gamma(2, scale=0.5), True, True),
    "log-normal, growing, two formulas": (stats.lognorm(0.8), True, True),
}


def simulate(scenario: str, rows: int, seed: list[int]) -> pd.DataFrame:
    """Return the covariates, the response, and the centre and spread of its noise."""
    noise, grows, _ = SCENARIOS[scenario]
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, rows))
    centre, spread = np.sin(6 * x) + z**2, 0.2 + 1.2 * x if grows else np.ones(rows)
    y = centre + spread * noise.rvs(rows, random_state=rng)
    return pd.DataFrame({"x": x, "z": z, "y": y, "centre": centre, "spread": spread})


def shares(replicates: int) -> bool:
    """Print the shares of fresh rows below the fits, and how often bands cover the truth."""
    passed = True
    for number, (scenario, (noise, _, has_spread)) in enumerate(SCENARIOS.items()):
        fresh, misses, covered = simulate(scenario, FRESH_ROWS, [number, 0]), [], []
        centre, spread = fresh[["centre"]].to_numpy(), fresh[["spread"]].to_numpy()
        truth = centre + spread * noise.ppf(LEVELS)
        for replicate in range(1, replicates + 1):
            data = simulate(scenario, ROWS, [number, replicate])
            model = qgam([FORMULA, SPREAD] if has_spread else FORMULA, data, LEVELS)
            # Each fresh row counts by its exact chance of lying below, which adds no noise.
            misses.append(noise.cdf((model.predict(fresh) - centre) / spread).mean(axis=0) - LEVELS)
            band = model.predict(fresh[:1000], se_fit=True)
            covered.append(((band["lower"] < truth[:1000]) & (truth[:1000] < band["upper"])).mean())
        rows = {
            "mean share less level": np.mean(misses, axis=0),
            "its standard deviation": np.std(misses, axis=0, ddof=1),
            f"data sets within {TOLERANCE}": np.mean(np.abs(misses) <= TOLERANCE, axis=0),
            "coverage of 95% bands": np.mean(covered, axis=0),
        }
        print(f"\n{scenario}\n{pd.DataFrame(rows, LEVELS).T.round(3).to_string()}", flush=True)
        passed &= bool(np.abs(np.mean(misses, axis=0)).max() <= TOLERANCE)
    return passed


def seconds(fit: Callable[[], object], repeats: int) -> float:
    """Return the least CPU time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        fit()
        times.append(time.process_time() - start)
    return min(times)


def speed(sizes: list[int]) -> None:
    """Print CPU times, and their ratios to that of a Gaussian fit of the same formula."""
    for rows in sizes:
        data, repeats = simulate("gamma, growing", rows, [rows]), 3 if rows <= 20_000 else 1
        fits = {
            "Gaussian": partial(gam, FORMULA, data),
            "qu=0.5": partial(qgam, FORMULA, data, 0.5),
            "qu=0.95": partial(qgam, FORMULA, data, 0.95),
            "qu=0.95, two formulas": partial(qgam, [FORMULA, SPREAD], data, 0.95),
        }
        times = {name: seconds(partial(fit, progress=False), repeats) for name, fit in fits.items()}
        cells = (f"{name} {t:.2f} s ({t / times['Gaussian']:.0f}x)" for name, t in times.items())
        print(f"{rows:>9,} rows: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["shares", "speed"])
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    options = parser.parse_args()
    if options.measure == "speed":
        speed(options.rows)
    elif not shares(options.replicates):
        sys.exit(f"A mean share is more than {TOLERANCE} from its level.")
