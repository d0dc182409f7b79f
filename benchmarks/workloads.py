"""The data and models of the speed benchmark."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

CUBIC = " + ".join(f"s(x{j}, bs='cr')" for j in range(4))
THIN_PLATE = " + ".join(f"s(x{j})" for j in range(4))
SPREAD = "s(x0, bs='cr') + s(x3, bs='cr')"
MIXED = "s(x0, bs='cr') + s(x2, bs='cr', k=20) + te(x1, x3) + factor(g)"


@dataclass(frozen=True)
class Workload:
    name: str
    nrows: int
    terms: str = CUBIC
    family: str = "gaussian"
    levels: int = 0  # of the factor g, if there is one
    peers: tuple[str, ...] = ("gam", "bam", "gamrs")
    methods: tuple[str, ...] = ("GCV.Cp", "REML")
    rho: float = 0.0  # of AR(1) errors along the rows
    more_terms: tuple[str, ...] = ()  # of each further linear predictor

    @property
    def formulas(self) -> list[str]:
        return [f"y ~ {self.terms}", *(f"~ {terms}" for terms in self.more_terms)]


def several(name: str, nrows: int, family: str, *more: str, peer: bool = True) -> Workload:
    """Return a workload with several linear predictors, which only gam can fit, by REML."""
    peers = ("gam",) if peer else ()
    return Workload(name, nrows, family=family, peers=peers, methods=("REML",), more_terms=more)


WORKLOADS = [
    Workload("gaussian-400", 400),
    Workload("gaussian-1e4", 10_000),
    Workload("thin-plate-1e4", 10_000, THIN_PLATE, peers=("gam", "bam")),
    Workload("tensor-1e4", 10_000, MIXED, levels=3),
    Workload("poisson-1e4", 10_000, family="poisson"),
    Workload("binomial-1e5", 100_000, family="binomial"),
    Workload("gaussian-1e6", 1_000_000),
    Workload(
        "magic", 14_265, " + ".join(f"s(x{j})" for j in range(10)), "binomial", peers=("gam", "bam")
    ),
    Workload("random-1e5", 100_000, f"{CUBIC} + s(g, bs='re')", levels=2000, peers=("bam",)),
    Workload("cox-1e4", 10_000, family="cox.ph", peers=("gam",), methods=("REML",)),
    Workload("ar1-1e5", 100_000, peers=("bam",), methods=("REML",), rho=0.7),
    several("gaulss-1e4", 10_000, "gaulss()", SPREAD),
    several("multinom-1e4", 10_000, "multinom(K=2)", SPREAD),
    several("gevlss-1e4", 10_000, "gevlss()", SPREAD, "1"),
    several("gaulss-1e6", 1_000_000, "gaulss()", SPREAD, peer=False),
    Workload("gaussian-1e5", 100_000, peers=()),
    Workload("gaussian-1e7", 10_000_000, peers=()),
    Workload("binomial-1e6", 1_000_000, family="binomial", peers=()),
    Workload("binomial-1e7", 10_000_000, family="binomial", peers=()),
]


def gu_wahba(x: np.ndarray) -> np.ndarray:
    """Return the sum of Gu and Wahba's (1991) four test functions, the last of which is zero."""
    bumps = 0.2 * x[2] ** 11 * (10 * (1 - x[2])) ** 6 + 10 * (10 * x[2]) ** 3 * (1 - x[2]) ** 10
    return 2 * np.sin(np.pi * x[0]) + np.exp(2 * x[1]) + bumps


def simulate(workload: Workload) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.random((4, workload.nrows))
    columns, signal = {f"x{j}": column for j, column in enumerate(x)}, gu_wahba(x)
    if workload.levels:
        columns["g"] = rng.integers(workload.levels, size=workload.nrows)
        signal += rng.normal(size=workload.levels)[columns["g"]]
    spread = np.exp(np.sin(np.pi * x[0]) - x[3] ** 2)
    if workload.family == "gaulss()":
        y = signal + spread * rng.normal(size=workload.nrows)
    elif workload.family == "gevlss()":  # of shape 0.1
        y = signal + spread * (rng.exponential(size=workload.nrows) ** -0.1 - 1) / 0.1
    elif workload.family == "multinom(K=2)":
        log_odds = np.array([0 * signal, 0.33 * (signal - 8), np.log(spread)])
        y = np.argmax(log_odds + rng.gumbel(size=log_odds.shape), axis=0)
    elif workload.family == "poisson":
        y = rng.poisson(np.exp(0.2 * signal))
    elif workload.family == "cox.ph":  # the weights are the status, as mgcv has it
        y, censoring = rng.exponential(np.exp(-0.25 * signal)), rng.exponential(0.4, workload.nrows)
        columns["weights"], y = y <= censoring, np.minimum(y, censoring)
    elif workload.family == "binomial":
        y = rng.random(workload.nrows) < 1 / (1 + np.exp(-0.33 * (signal - 5)))
    else:
        from scipy.signal import lfilter  # here, to keep it out of the measured processes

        noise = np.sqrt(1 - workload.rho**2) * rng.normal(size=workload.nrows)
        y = signal + 2 * lfilter([1], [1, -workload.rho], noise)
    return pd.DataFrame({**columns, "y": y}, dtype=float)


def magic(path: Path) -> pd.DataFrame:
    """Return the MAGIC telescope data without every fourth row, from a CSV file with a header."""
    table = pd.read_csv(path)
    data = table.iloc[:, :10].set_axis([f"x{j}" for j in range(10)], axis=1)
    return data.assign(y=table["signal"]).astype(float)[np.arange(len(table)) % 4 != 3]
