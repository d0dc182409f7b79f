"""Measure by simulation how often bands cover the truth and how often a null smooth is rejected.

    python benchmarks/coverage.py [--method REML] [--replicates 500] [--family cox.ph] [--no-mgcv]
    python benchmarks/coverage.py --rho 0.7 [--replicates 500]

The truth is Gu and Wahba's four functions, of which the last is zero. Every data set has its own
seed. mgcv is run on the same data if Rscript can load it. docs/inference.md holds the results.
With --rho the errors are AR(1) along x2, and docs/dependence.md holds the results.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from gamformula import GAMError, GAMWarning, gam

ROWS, GRID, SEED = 400, 40, 2011
FORMULA = "y ~ s(x0, bs='cr') + s(x1, bs='cr') + s(x2, bs='cr', k=20) + s(x3, bs='cr')"
FUNCTIONS = {
    "x0": lambda x: 2 * np.sin(np.pi * x),
    "x1": lambda x: np.exp(2 * x),
    "x2": lambda x: 0.2 * x**11 * (10 * (1 - x)) ** 6 + 10 * (10 * x) ** 3 * (1 - x) ** 10,
    "x3": lambda x: 0 * x,
}
# The linear predictor is intercept + slope * (the sum of the functions).
PREDICTORS = {"gaussian": (0.0, 1.0), "poisson": (0.0, 0.2), "binomial": (-3.5, 0.45)}
PREDICTORS["cox.ph"] = (0.0, 0.25)  # the log hazard, which is constant in time

MGCV = """
suppressMessages(library(mgcv))
given <- commandArgs(TRUE)
data <- read.csv(given[1])
for (rows in split(data, data$replicate)) {
  p <- tryCatch(
    summary(gam(as.formula(given[2]), given[3], rows, w, method = given[4]))$s.table["s(x3)", 4],
    error = function(e) NaN)
  cat(p, "\\n")
}
"""


def simulate(family: str, replicate: int) -> pd.DataFrame:
    """Return covariates, the true linear predictor, a response, and a second one to predict."""
    rng = np.random.default_rng([SEED, list(PREDICTORS).index(family), replicate])
    data = pd.DataFrame(rng.random((ROWS, len(FUNCTIONS))), columns=list(FUNCTIONS)).assign(w=1)
    intercept, slope = PREDICTORS[family]
    eta = intercept + slope * sum(f(data[name].to_numpy()) for name, f in FUNCTIONS.items())
    if family == "gaussian":
        y = rng.normal(eta, 2.0, (2, ROWS))
    elif family == "poisson":
        y = rng.poisson(np.exp(eta), (2, ROWS))
    elif family == "cox.ph":  # the weights are the status, as mgcv has it
        y, censoring = rng.exponential(np.exp(-eta)), rng.exponential(0.4, ROWS)
        data, y = data.assign(w=1 * (y <= censoring)), [np.minimum(y, censoring), y]
    else:
        y = rng.binomial(1, 1 / (1 + np.exp(-eta)), (2, ROWS))
    return data.assign(eta=eta, y=y[0], new=y[1], replicate=replicate)


def covers(band: pd.DataFrame, truth: pd.Series) -> pd.Series:
    """Tell which rows of a band hold the truth."""
    return (band["lower"] <= truth) & (truth <= band["upper"])


def measure(data: pd.DataFrame, family: str, method: str) -> dict[str, float]:
    """Fit one data set, and score its bands and its test of the null smooth."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GAMWarning)
            model = gam(FORMULA, data, family, weights="w", method=method, progress=False)
    except GAMError:
        return {"failed": 1}
    scores = {
        "failed": not model.converged,
        "p_value": model.summary().smooth_table.loc["s(x3)", "p_value"],
    }
    eta = data["eta"] - data["eta"].mean() * (family == "cox.ph")  # which has no intercept
    scores["mean"] = covers(model.predict(type="link", interval="confidence"), eta).mean()
    if family == "cox.ph":
        band = model.predict(type="link", interval="confidence", unconditional=True)
        scores["unconditional mean"] = covers(band, eta).mean()
        curves = model.survival(data, [0.02, 0.05, 0.1, 0.2, 0.4])
        hazards = curves["time"] * np.exp(data["eta"][curves.index])
        scores["survival"] = covers(curves, np.exp(-hazards)).mean()
    else:
        scores["new response"] = covers(model.predict(interval="prediction"), data["new"]).mean()
    bands = {"pointwise": {}, "simultaneous": {"simultaneous": True}}
    if method == "REML":
        bands["unconditional"] = {"simultaneous": True, "unconditional": True}
    slope = PREDICTORS[family][1]
    for kind, options in bands.items():
        for name, function in FUNCTIONS.items():
            band = model.partial_effects(f"s({name})", n=GRID, **options)
            inside = covers(band, slope * (function(band[name]) - function(data[name]).mean()))
            scores[f"{kind} {name}"] = inside.all() if options else inside.mean()
    return scores


def has_mgcv() -> bool:
    """Tell whether Rscript is there and can load mgcv."""
    command = ["Rscript", "-e", "library(mgcv)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def mgcv_p_values(data: pd.DataFrame, family: str, method: str) -> np.ndarray:
    """Return mgcv's p-value of the null smooth for each replicate; NaN where it failed."""
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "fit.R"), Path(folder, "data.csv")
        script.write_text(MGCV)
        data.to_csv(table, index=False)
        command = ["Rscript", str(script), str(table), FORMULA, family, method]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array(output.replace("NA", "NaN").split(), dtype=float)


def study(family: str, method: str, replicates: int, with_mgcv: bool) -> dict[str, str]:
    """Return one column of the results."""
    sets = [simulate(family, replicate) for replicate in range(replicates)]
    scores = pd.DataFrame([measure(data, family, method) for data in sets], dtype=float)
    shares = scores.drop(columns=["failed", "p_value"]).mean().to_dict()
    shares["null rejected"] = (scores["p_value"] < 0.05).mean()
    counts = {"failed or not converged": scores["failed"].sum()}
    if with_mgcv:
        p_values = mgcv_p_values(pd.concat(sets), family, method)
        shares["null rejected by mgcv"] = (p_values < 0.05).mean()
        counts["failed in mgcv"] = np.isnan(p_values).sum()
    percents = {name: f"{100 * share:.1f}" for name, share in shares.items()}
    return percents | {name: f"{count:.0f}" for name, count in counts.items()}


def simulate_series(rho: float, replicate: int) -> pd.DataFrame:
    """Return a trend in the time x2 and an effect of x0, with AR(1) errors of deviation two."""
    rng = np.random.default_rng([SEED, replicate])
    data = pd.DataFrame({"x2": np.linspace(0, 1, ROWS), "x0": rng.random(ROWS)})
    errors = rng.normal(0, 2, ROWS)
    for i in range(1, ROWS):
        errors[i] = rho * errors[i - 1] + np.sqrt(1 - rho**2) * errors[i]
    eta = sum(FUNCTIONS[name](data[name]) for name in data)
    return data.assign(eta=eta, y=eta + errors)


def measure_series(data: pd.DataFrame, rho: float, given: float | str) -> dict[str, float]:
    """Fit one series with the `given` rho, and score its bands and any interval for rho."""
    formula = "y ~ s(x2, bs='cr', k=20) + s(x0, bs='cr')"
    model, scores = gam(formula, data, rho=given, method="REML", progress=False), {}
    for name, unconditional in (("mean", False), ("unconditional mean", True)):
        band = model.predict(interval="confidence", unconditional=unconditional)
        scores[name] = 100 * covers(band, data["eta"]).mean()
    for name in ("x2", "x0"):
        band, function = model.partial_effects(f"s({name})", n=GRID), FUNCTIONS[name]
        truth = function(band[name]) - function(data[name]).mean()
        scores[f"pointwise {name}"] = 100 * covers(band, truth).mean()
    if limits := model.rho_interval:
        scores["interval of rho"] = 100 * (limits[0] <= rho <= limits[1])
    return scores | {
        "rho": model.rho,
        "edf": model.edf,
        "not converged": 100 * (not model.converged),
    }


def study_series(rho: float, replicates: int) -> pd.DataFrame:
    """Return the results of ignoring the correlation, of knowing it and of estimating it."""
    sets = [simulate_series(rho, replicate) for replicate in range(replicates)]
    columns = {
        f"rho={given}": pd.DataFrame([measure_series(data, rho, given) for data in sets]).mean()
        for given in (0, rho, "auto")
    }
    return pd.DataFrame(columns).round(2)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--method", choices=["REML", "GCV.Cp"], default="REML")
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--no-mgcv", action="store_true", help="do not run mgcv")
    parser.add_argument("--family", choices=PREDICTORS, help="study this family alone")
    parser.add_argument("--rho", type=float, help="study a time series with this correlation")
    options = parser.parse_args()
    if options.rho is not None:
        print(f"REML, {options.replicates} replicates; rates in percent")
        print(study_series(options.rho, options.replicates).to_string())
        return
    with_mgcv = not options.no_mgcv and has_mgcv()
    if not with_mgcv:
        print("Skipped: mgcv.")
    columns = {}
    for family in [options.family] if options.family else PREDICTORS:
        if family == "cox.ph" and options.method != "REML":
            continue
        print(f"Simulating {family}.", file=sys.stderr, flush=True)
        columns[family] = study(family, options.method, options.replicates, with_mgcv)
    print(f"{options.method}, {options.replicates} replicates; rates in percent")
    print(pd.DataFrame(columns).to_string())


if __name__ == "__main__":
    main()
