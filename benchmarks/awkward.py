"""Fit seeded awkward models beside mgcv, and count crashes and whose criterion is lower.

Usage: python benchmarks/awkward.py [--models 1000] [--degenerate] [--keep FOLDER] [--verbose]

The models have few rows, correlated and skewed covariates, rare events, and every family and basis.
With --degenerate each also has a direction that the rows do not inform, and its fit at mgcv's sp is
compared with mgcv's. The exit status is 1 if a fit raises anything but a GAMError, or gives a
number that is not finite.
"""

from __future__ import annotations

import argparse
import itertools
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from gamformula import GAMError, gam

BASES = ("tp", "ts", "cr", "cs", "cc", "ps", "cp", "bs", "ds", "gp", "rk", "tr")
NOT_QUITE_MGCVS = ("cs", "fs")  # rounding error decides part of their penalty in mgcv
SECOND_TERMS = (
    "b",
    "s(b)",
    "s(b, k=5) + s(c, k=5)",
    "s(b, c, k=12)",
    "te(b, c, k=3)",
    "s(b, k=5) + ti(a, b, k=3)",
    "g + s(b, by=g, k=4)",
    "s(b, by=c, k=5)",
    "s(h, bs='re')",
    "s(b, g, bs='fs', k=4)",
)
FAMILIES = (
    "gaussian",
    "gaussian(link=log)",
    "binomial",
    "binomial(link=probit)",
    "binomial(link=cloglog)",
    "poisson",
    "poisson(link=sqrt)",
    "Gamma",
    "Gamma(link=log)",
    "inverse.gaussian(link=log)",
    "quasipoisson",
    "quasibinomial",
    "quasi(link=log, variance='mu^2')",
    "negbin(2)",
    "Tweedie(1.5, link=log)",
    "nb()",
    "tw()",
    "betar()",
    "scat()",
)
# The terms that each kind of degenerate design adds; `degenerate_data` makes them so.
DEGENERACIES = (
    ("empty cell", " + g * f"),
    ("zero weights", ""),
    ("level with no weight", " + f"),
    ("level with no weight", " + f + s(d, by=f, k=4)"),
    ("level with no weight", " + s(f, bs='re')"),
    ("zero product", " + low:high"),
    ("spline over a gap", " + s(d, bs='ps', k=12)"),
    ("spline over a gap", " + s(d, bs='ps', k=10, m=c(0, 2), fx=TRUE)"),
)
UNUSUAL = ("high", "CRASH", "refused", "did not", "DIFFERS")
SHAPES = (np.zeros_like, lambda x: 2 * x, lambda x: np.sin(6 * x), lambda x: np.exp(-30 * x**2))


class Case(NamedTuple):
    formula: str
    family: str
    method: str
    data: pd.DataFrame
    degeneracy: str | None = None


def response(rng: np.random.Generator, family: str, eta: np.ndarray) -> np.ndarray:
    name, mean = family.partition("(")[0], np.exp(eta)
    if name in ("binomial", "quasibinomial"):
        return 1.0 * (rng.random(len(eta)) < expit(eta + rng.choice([0, -2.5])))
    if name == "poisson":
        return rng.poisson(mean * rng.choice([0.2, 5]))
    if name in ("quasipoisson", "negbin", "nb"):
        return rng.poisson(rng.gamma(2, mean * rng.choice([0.2, 3])))
    if name in ("Tweedie", "tw"):
        return rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean))
    if name == "betar":
        return np.clip(rng.beta(8 * expit(eta), 8 * expit(-eta)), 1e-6, 1 - 1e-6)
    if family in ("gaussian", "scat()"):
        return eta + 0.5 * rng.standard_t(4, len(eta))
    return rng.gamma(4, mean / 4)


def make_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    n, shared = rng.choice([30, 40, 60, 100, 200]), rng.choice([0, 0.7, 0.95])
    latent = np.sqrt(shared) * rng.normal(size=n) + np.sqrt(1 - shared) * rng.normal(size=(3, n))
    a, b, c = ndtr(latent) ** rng.choice([1, 1, 3], size=(3, 1))
    eta = rng.choice([0.5, 1.5]) * sum(SHAPES[rng.integers(4)](x) for x in (a, b))
    family = FAMILIES[seed % len(FAMILIES)]
    data = pd.DataFrame({"a": a, "b": b, "c": c, "y": response(rng, family, eta - eta.mean())})
    data["g"], data["h"] = rng.choice(list("pq"), n), rng.choice(list("stuvwxyz"), n)
    methods = ["REML", "ML"] if family.endswith("()") else ["GCV.Cp", "GCV.Cp", "REML", "ML"]
    formula = f"y ~ s(a, bs='{rng.choice(BASES)}', k=8) + {rng.choice(SECOND_TERMS)}"
    return Case(formula, family, str(rng.choice(methods)), data.assign(w=1.0))


def degenerate_data(rng: np.random.Generator, data: pd.DataFrame, kind: str) -> pd.DataFrame:
    n, level = len(data), rng.choice(list("ijk"))
    data = data.assign(f=rng.permutation(np.resize(list("ijk"), n)), d=rng.random(n))
    if kind == "empty cell":
        return data.assign(g=data["g"].mask(data["f"] == level, rng.choice(list("pq"))))
    if kind == "zero weights":
        return data.assign(w=1.0 * (data["a"].rank(pct=True) < rng.uniform(0.5, 1.2, n)))
    if kind == "level with no weight":
        return data.assign(w=1.0 * (data["f"] != level))
    if kind == "zero product":
        return data.assign(low=np.minimum(data["d"] - 0.5, 0), high=np.maximum(data["d"] - 0.5, 0))
    return data.assign(d=data["d"] + 2 * (data["d"] > 0.5))


def degenerate_cases() -> Iterator[Case]:
    """Yield the models of 60 rows or more whose bases are mgcv's, each made degenerate."""
    for seed in itertools.count():
        case, rng = make_case(seed), np.random.default_rng([seed, 1])
        other_basis = any(f"bs='{bs}'" in case.formula for bs in (*NOT_QUITE_MGCVS, "rk", "tr"))
        if len(case.data) >= 60 and not other_basis:
            kind, terms = DEGENERACIES[rng.integers(len(DEGENERACIES))]
            data = degenerate_data(rng, case.data, kind)
            yield case._replace(formula=case.formula + terms, data=data, degeneracy=kind)


def mgcv_answers(cases: list[Case], folder: Path) -> pd.DataFrame | None:
    """Return mgcv's score, smoothing parameters and fit for each case; NaN where it stops."""
    if not (folder / "answers.csv").exists():
        if not shutil.which("Rscript"):
            print("Skipped: mgcv is not installed.")
            return None
        pd.concat({i: case.data for i, case in enumerate(cases)}, names=["case", "row"]).to_csv(
            folder / "data.csv"
        )
        models = pd.DataFrame([case[:3] for case in cases], columns=Case._fields[:3])
        models.to_csv(folder / "models.csv")
        subprocess.run(["Rscript", Path(__file__).with_name("awkward_mgcv.R"), folder], check=True)
    return pd.read_csv(folder / "answers.csv", dtype={"sp": str})


def score_margin(method: str, score: float) -> float:
    """Return the tolerance of the reference cases."""
    return 1e-5 * {"REML": 1e3, "ML": 1e3, "UBRE": 1.0}.get(method, abs(score))


def standing(model, score: float, sp: str) -> str:
    """Compare two minima."""
    if any(f"bs='{basis}'" in model.formula for basis in NOT_QUITE_MGCVS):
        return "not compared, since the basis differs"
    margin = score_margin(model.method, score)
    if abs(model.score - score) <= margin:
        return "equal"
    if model.score < score:
        return "lower"
    try:
        there = model.score_at([float(value) for value in sp.split()])
    except GAMError:
        there = np.inf
    return "higher" if there < model.score - margin else "higher, but not at mgcv's own sp"


def degenerate_standing(case: Case, model, answer: pd.Series) -> list[str]:
    """Compare at mgcv's sp, since aliases and zero weights put its score on another level."""
    sp, eta, se = (np.array(answer[name].split(), dtype=float) for name in ("sp", "eta", "se"))
    there = gam(case.formula, case.data, case.family, method=case.method, weights="w", sp=sp)
    band = there.predict(case.data[case.data["w"] > 0], type="link", se_fit=True)
    gap = np.abs((band["fit"] - eta) / band["se"]).max()
    ratio = np.abs(band["se"] / np.sqrt(there.scale) / se - 1).max()
    margin = score_margin(model.method, model.score)
    places = {-1: "lower than", 0: "equal to", 1: "higher than"}
    place = places[int(model.score > there.score + margin) - (model.score < there.score - margin)]
    return [
        f"criterion: {place} at mgcv's sp",
        f"at mgcv's sp: {'agrees' if max(gap, ratio) <= 0.02 else 'DIFFERS'}",
    ]


def outcomes(case: Case, answer: pd.Series | None) -> list[str]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("error", RuntimeWarning)
            model = gam(case.formula, case.data, case.family, method=case.method, weights="w")
            table = model.summary().smooth_table
            band = model.predict(case.data[case.data["w"] > 0], type="link", se_fit=True)
            numbers = [model.coef, table["edf"], *band.T.values]
            finite = np.isfinite([model.score, model.scale, *np.concatenate(numbers)]).all()
            said = " ".join(str(warning.message) for warning in caught)
            if answer is None or answer["sp"] == "none":
                compared = []
            elif case.degeneracy:
                compared = degenerate_standing(case, model, answer)
            else:
                compared = [f"criterion: {standing(model, answer['score'], answer['sp'])}"]
    except GAMError as error:
        return [f"refused with a {type(error).__name__}"]
    except Exception as error:
        return [f"CRASHED with a {type(error).__name__}"]
    found = ["converged" if model.converged else "did not converge, and said so"]
    if not finite:
        found.append("CRASHED with a number that is not finite")
    if "alias" in said.lower():
        found.append("warned of an alias")
    if "boundary" in said:
        found.append("warned of a boundary")
    elif model.converged:
        found += compared
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--degenerate", action="store_true", help="add empty cells and the like")
    parser.add_argument("--keep", type=Path, help="a folder in which mgcv's answers are reused")
    parser.add_argument("--verbose", action="store_true", help="list every unusual outcome")
    options = parser.parse_args()
    every = degenerate_cases() if options.degenerate else map(make_case, itertools.count())
    cases, counts = list(itertools.islice(every, options.models)), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        answers = mgcv_answers(cases, options.keep or Path(scratch))
    for seed, case in enumerate(cases):
        answer = None if answers is None else answers.iloc[seed]
        found = outcomes(case, answer)
        if answer is not None and answer["sp"] == "none":
            own_basis = "'rk'" in case.formula or "'tr'" in case.formula
            found.append("mgcv lacks the basis" if own_basis else "mgcv stopped with an error")
        counts.update(found)
        if options.verbose and any(word in str(found) for word in UNUSUAL):
            print(seed, *case[:3], case.degeneracy or "", len(case.data), found, flush=True)
    for outcome, count in sorted(counts.items()):
        print(f"{count:5}  {outcome}")
    return int(any(outcome.startswith("CRASHED") for outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
