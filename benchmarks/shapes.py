"""Smooths with shapes against free ones: error and coverage, CPU time, and growth with the rows.

Usage: python benchmarks/shapes.py accuracy [--repeats 100]
       python benchmarks/shapes.py speed     (with pyGAM too, if it is installed)
       python benchmarks/shapes.py scaling
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from gamformula import GAMWarning, gam

CURVES = {
    "sigmoid": lambda x: 3 * expit(20 * (x - 0.5)),
    "saturating": lambda x: 2.5 * (1 - np.exp(-5 * x)),
    "hinge": lambda x: 8 * np.maximum(x - 0.5, 0) ** 2,
    "cubic": lambda x: 1 + 8 * (x - 0.5) ** 3 + x / 2,
}
ONE = ("y ~ s(x, shape='increasing')", "y ~ s(x)")
THREE = ("y ~ s(x, shape='increasing') + s(z) + s(w, shape='decreasing')", "y ~ s(x) + s(z) + s(w)")


def respond(eta: np.ndarray, family: str, rng: np.random.Generator) -> np.ndarray:
    if family == "gaussian":
        return eta + rng.normal(0, 0.5, len(eta))
    return rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, expit(eta - 1))


def accuracy(repeats: int) -> None:
    print("family    method  curve       error/free  coverage  free  unconverged")
    for family, method, name in product(("gaussian", "poisson"), ("GCV.Cp", "REML"), CURVES):
        errors, covered, failures = np.zeros(2), np.zeros(2), 0
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            truth = CURVES[name](x := rng.random(200))
            data = pd.DataFrame({"x": x, "y": respond(truth, family, rng)})
            for i, formula in enumerate(ONE):
                model = gam(formula, data, family, method=method)
                band = model.predict(type="link", interval="confidence")
                errors[i] += np.mean((band["fit"] - truth) ** 2)
                covered[i] += np.mean((band["lower"] <= truth) & (truth <= band["upper"])) / repeats
                failures += not model.converged
        print(
            f"{family:9} {method:7} {name:11} {errors[0] / errors[1]:10.2f} {covered[0]:9.1%} "
            f"{covered[1]:5.1%} {failures:12}",
            flush=True,
        )


def workload(nrows: int, family: str, formulas: tuple[str, str]) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, z, w = rng.random((3, nrows))
    eta = CURVES["sigmoid"](x) + (np.sin(6 * z) - np.sqrt(w)) * (formulas is THREE)
    return pd.DataFrame({"x": x, "z": z, "w": w, "y": respond(eta, family, rng)})


def cpu_seconds(fit: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        fit()
        times.append(time.process_time() - start)
    return min(times)


def pygam_seconds(data: pd.DataFrame, family: str, formulas: tuple[str, str]) -> float:
    """Time pyGAM's default grid of 11 smoothing parameters, with the same basis size."""
    try:
        from pygam import LinearGAM, LogisticGAM, s
    except ImportError:
        return np.nan
    terms = s(0, n_splines=10, constraints="monotonic_inc")
    if formulas is THREE:
        terms += s(1, n_splines=10) + s(2, n_splines=10, constraints="monotonic_dec")
    model = (LinearGAM if family == "gaussian" else LogisticGAM)(terms)
    covariates = data[["x", "z", "w"]].to_numpy()
    return cpu_seconds(partial(model.gridsearch, covariates, data["y"], progress=False), 1)


def speed() -> None:
    print("family    terms  method  seconds  over free  pyGAM over ours")
    for family, formulas in product(("gaussian", "binomial"), (ONE, THREE)):
        data = workload(10_000, family, formulas)
        peer = pygam_seconds(data, family, formulas)
        for method in ("GCV.Cp", "REML"):
            fits = (partial(gam, formula, data, family, method=method) for formula in formulas)
            shaped, free = (cpu_seconds(fit, 5) for fit in fits)
            print(
                f"{family:9} {formulas[1].count('s('):5}  {method:7} {shaped:7.3f} "
                f"{shaped / free:10.1f} {peer / shaped:16.1f}",
                flush=True,
            )


def scaling() -> None:
    print("family         rows  seconds")
    for family, nrows in product(("gaussian", "binomial"), (10_000, 100_000, 1_000_000)):
        fit = partial(gam, THREE[0], workload(nrows, family, THREE), family, method="REML")
        print(f"{family:9} {nrows:9,} {cpu_seconds(fit, 1 if nrows > 1e5 else 2):8.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["accuracy", "speed", "scaling"])
    parser.add_argument("--repeats", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", GAMWarning)
    {"accuracy": partial(accuracy, arguments.repeats), "speed": speed, "scaling": scaling}[
        arguments.part
    ]()
