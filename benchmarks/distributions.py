"""Fit seeded random models for the whole distribution beside mgcv, and measure their coverage.

Usage: python benchmarks/distributions.py [--models 300] [--keep FOLDER] [--verbose]
       python benchmarks/distributions.py --coverage 300

The exit status is 1 if a fit raises anything but a GAMError, or gives a number that is not finite.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from awkward import SHAPES
from scipy.special import expit, softmax
from workloads import gu_wahba

from gamformula import GAMError, gam

# Each family with its number of formulas.
FAMILIES = {
    **{"gaulss": 2, "gammals": 2, "gevlss": 3, "gumbls": 2, "shash": 4, "twlss": 3, "ziplss": 2},
    **{"multinom(K=2)": 2, "mvn(d=2)": 2, "ziP()": 1, "ocat(R=4)": 1, "cnorm()": 1, "cox.ph": 1},
}
BASES = ("tp", "ts", "cr", "cc", "ps", "bs")
FIRST = ("b", "s(b, k=6)", "te(b, c, k=3)", "g + s(b, by=g, k=4)", "s(b, k=5) + s(h, bs='re')")
SECOND = ("1", "c", "s(c, k=6)", "g + s(c, k=5)", "s(c, k=5) + s(a, k=5)")
MARGIN = 0.01  # of REML, as in the reference cases


class Case(NamedTuple):
    formulas: list[str]
    family: str
    data: pd.DataFrame


def responses(rng: np.random.Generator, family: str, eta: np.ndarray, other: np.ndarray) -> dict:
    """Draw from a family whose first predictor follows `eta`, and whose second follows `other`."""
    n, spread, name = len(eta), np.exp(0.5 * other - 0.5), family.partition("(")[0]
    z = rng.normal(size=n)
    if name == "gammals":
        return {"y": rng.gamma(1 / spread**2, np.exp(eta) * spread**2)}
    if name in ("gevlss", "gumbls"):
        gumbel, shape = rng.gumbel(size=n), rng.uniform(-0.2, 0.25)
        return {"y": eta + spread * (np.expm1(shape * gumbel) / shape if "v" in name else gumbel)}
    if name == "shash":
        return {"y": eta + spread * np.sinh((np.arcsinh(z) + rng.uniform(-0.5, 0.5)) / 0.9)}
    if name == "twlss":
        return {"y": rng.gamma(rng.poisson(2 * np.exp(eta / 2)), np.exp(eta / 2) / 2)}
    if name in ("ziplss", "ziP"):
        present = rng.random(n) < expit(0.7 + (other if name == "ziplss" else eta))
        return {"y": present * rng.poisson(np.exp(1 + 0.6 * eta))}
    if name == "multinom":
        return {"y": np.argmax(np.c_[0 * eta, eta, other] + rng.gumbel(size=(n, 3)), axis=1)}
    if name == "ocat":
        return {"y": 1 + np.searchsorted([-1, 0, 1.2], eta + rng.logistic(size=n))}
    if name == "cox.ph":
        time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
        return {"y": np.minimum(time, censoring), "w": 1.0 * (time <= censoring)}
    y = eta + (spread if name == "gaulss" else 0.6) * z
    if name == "cnorm":
        return {"y": np.minimum(y, 0.8), "y2": np.where(y > 0.8, np.inf, y)}
    return {"y": y, "y2": other + 0.3 * z + 0.4 * rng.normal(size=n)}


def make_case(seed: int) -> Case:
    rng, family = np.random.default_rng([seed, 2]), list(FAMILIES)[seed % len(FAMILIES)]
    n = rng.choice([150, 300, 500])
    data = pd.DataFrame(rng.random((n, 3)), columns=list("abc"))
    data["g"], data["h"] = rng.choice(list("pq"), n), rng.choice(list("stuvwxyz"), n)
    a, b, other = (SHAPES[rng.integers(4)](data[name].to_numpy()) for name in "abc")
    columns = {"w": 1.0, "y2": 0.0} | responses(rng, family, a + b - np.mean(a + b), other)
    first = f"s(a, bs='{rng.choice(BASES)}', k=8) + {rng.choice(FIRST)}"
    formulas = [f"{'cbind(y, y2)' if family == 'cnorm()' else 'y'} ~ {first}"]
    formulas += [f"{'y2 ' * ('mvn' in family)}~ {rng.choice(SECOND)}", "~ 1", "~ 1"]
    return Case(formulas[: FAMILIES[family]], family, data.assign(**columns))


def mgcv_answers(cases: list[Case], folder: Path) -> list[dict]:
    if not (folder / "answers.json").exists():
        tables = {i: case.data for i, case in enumerate(cases)}
        pd.concat(tables, names=["case", "row"]).to_csv(folder / "data.csv")
        (folder / "models.json").write_text(json.dumps([case[:2] for case in cases]))
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
    return json.loads((folder / "answers.json").read_text())


def outcomes(case: Case, answer: dict) -> list[str]:
    weights = "w" if case.family == "cox.ph" else None
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("error", RuntimeWarning)
            model = gam(case.formulas, case.data, case.family, weights=weights)
            edf, band = model.summary().smooth_table["edf"], model.predict(type="link", se_fit=True)
            there = model.score_at(answer["sp"]) if answer else None
    except GAMError as error:
        return [f"refused with a {type(error).__name__}"]
    except Exception as error:
        return [f"CRASHED with a {type(error).__name__}"]
    if not np.isfinite([model.score, model.aic, *edf, *band.to_numpy().ravel()]).all():
        return ["CRASHED with a number that is not finite"]
    if caught:
        return ["warned of a boundary" if model.converged else "did not converge, and said so"]
    if not answer:
        return ["converged", "mgcv stopped with an error"]
    # mgcv fits twlss by Fellner and Schall's update, whose score is not the exact criterion.
    theirs = there if case.family == "twlss" else answer["score"][0]
    if abs(model.score - theirs) > MARGIN:
        is_higher = model.score > theirs
        place = "lower" if not is_higher else "higher"
        if is_higher and there >= model.score - MARGIN:
            place = "higher, but not at mgcv's own sp"
        return ["converged", f"criterion: {place}"]
    eta, se = (np.ravel(band[name], order="F") for name in ("fit", "se"))
    gap = max(np.abs((eta - answer["eta"]) / se).max(), np.abs(se / answer["se"] - 1).max())
    return ["converged", "criterion: equal", f"predictions: {'agree' if gap <= 0.05 else 'DIFFER'}"]


def coverage(replicates: int) -> None:
    """Print how often 95% bands of each linear predictor hold the truth, over 500 rows."""
    for family in ("gaulss", "multinom"):
        shares = []
        for replicate in range(replicates):
            rng = np.random.default_rng([replicate, 3])
            x = rng.random((3, 500))
            first, second = gu_wahba(x * [[0], [1], [1]]) - 6, 2 * np.sin(np.pi * x[0]) - 1
            if family == "gaulss":
                truth = np.c_[first, 0.5 * second]
                y = rng.normal(first, 0.01 + np.exp(truth[:, 1]))
            else:
                truth = np.c_[0.3 * first, second]
                shares_by_class = softmax(np.c_[0 * first, truth], axis=1).cumsum(axis=1)
                y = np.argmax(rng.random((500, 1)) < shares_by_class, axis=1)
            data = pd.DataFrame({"x0": x[0], "x1": x[1], "x2": x[2], "y": y})
            model = gam(["y ~ s(x1) + s(x2, k=20)", "~ s(x0)"], data, family)
            bands = (
                model.predict(type="link", se_fit=True, unconditional=u) for u in (False, True)
            )
            shares.append([((b["lower"] <= truth) & (truth <= b["upper"])).mean() for b in bands])
        plain, corrected = np.round(100 * np.mean(shares, axis=0), 1)
        print(f"{family}: {plain} percent by predictor; {corrected} with unconditional=True")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=300)
    parser.add_argument("--coverage", type=int, metavar="REPLICATES")
    parser.add_argument("--keep", type=Path, help="a folder in which mgcv's answers are reused")
    parser.add_argument("--verbose", action="store_true", help="list every unusual outcome")
    options = parser.parse_args()
    if options.coverage:
        coverage(options.coverage)
        return 0
    cases, counts = [make_case(seed) for seed in range(options.models)], Counter()
    with tempfile.TemporaryDirectory() as scratch:
        answers = mgcv_answers(cases, options.keep or Path(scratch))
    for seed, (case, answer) in enumerate(zip(cases, answers, strict=True)):
        counts.update(found := outcomes(case, answer))
        if options.verbose and "predictions: agree" not in found:
            print(seed, *case[:2], len(case.data), found, flush=True)
    for outcome, count in sorted(counts.items()):
        print(f"{count:5}  {outcome}")
    return int(any(outcome.startswith("CRASHED") for outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
