"""Time hierarchical models beside bam and lme4, and print the comparison as Markdown.

Usage: python benchmarks/levels.py [--no-peers] [WORKLOAD ...]

A timing is the CPU time of a REML fit on one thread, in a process of its own. Ours and bam's
include the summary. It is the fastest of the repeats that fit in two seconds.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from workloads import gu_wahba


class Workload(NamedTuple):
    terms: str
    family: str
    nrows: int
    levels: int
    peer: str = ""  # an R call on `data`; a workload without one also predicts with errors
    crossed: int = 0  # levels of the second factor, h


LATTICE_WIDTH = 50
BAM = "summary(bam(formula, family, data, discrete = TRUE))"
RANDOM = "s(x2) + s(g, bs='re')"
CURVES = "s(x2) + s(x2, g, bs='fs', k=6)"
BY = "g + s(x2, by=g, k=8)"
SPLINE = "y ~ splines::bs(x2, 9) + (1 | g)"
WORKLOADS = {
    "factor-120": Workload("g + s(x0) + s(x1) + s(x2)", "poisson", 28_000, 120, BAM),
    "by-60": Workload(BY, "poisson", 20_000, 60, BAM),
    "te-by-20": Workload("g + te(x1, x2, by=g, k=4)", "poisson", 10_000, 20, BAM),
    "fs-150": Workload(CURVES, "gaussian", 10_000, 150, BAM),
    "re-1500": Workload(RANDOM, "gaussian", 20_000, 1500, BAM),
    "crossed": Workload(
        f"{RANDOM} + s(h, bs='re')",
        "gaussian",
        200_000,
        20_000,
        f"lme4::lmer({SPLINE} + (1 | h), data)",
        crossed=300,
    ),
    "binomial-1e4": Workload(
        RANDOM, "binomial", 100_000, 10_000, f"lme4::glmer({SPLINE}, data, binomial, nAGQ = 0)"
    ),
    "re-1e4": Workload(RANDOM, "gaussian", 100_000, 10_000),
    "re-1e5": Workload(RANDOM, "gaussian", 1_000_000, 100_000),
    "fs-500": Workload(CURVES, "gaussian", 10_000, 500),
    "fs-5000": Workload(CURVES, "gaussian", 100_000, 5000),
    "sz-1000": Workload("s(x2) + s(g, x2, bs='sz', k=6, id=1)", "gaussian", 20_000, 1000),
    "by-200": Workload(BY, "poisson", 60_000, 200),
    "mrf-3000": Workload("s(x2) + s(g, bs='mrf', xt=list(nb=near))", "poisson", 15_000, 3000),
}


def simulate(workload: Workload) -> pd.DataFrame:
    rng, nrows = np.random.default_rng(0), workload.nrows
    x, g = rng.random((3, nrows)), rng.permutation(nrows) % workload.levels
    level, slope, bend = rng.normal(size=(3, workload.levels))[:, g]
    signal = gu_wahba(x) if "x0" in workload.terms else 4 + gu_wahba(x * [[0], [0], [1]])
    signal += 2 * level
    if "mrf" in workload.terms:
        signal += np.sin(g // LATTICE_WIDTH / 5) + np.cos(g % LATTICE_WIDTH / 7) - 1.5 * level
    if any(word in workload.terms for word in ("by=g", "'fs'", "'sz'")):
        signal += 2 * slope * (x[2] - 0.5) + bend * np.sin(2 * np.pi * x[2])
    h = rng.integers(workload.crossed or 1, size=nrows)
    signal += rng.normal(size=workload.crossed or 1)[h]
    if workload.family == "poisson":
        y = rng.poisson(np.exp(0.2 * signal))
    elif workload.family == "binomial":
        y = rng.random(nrows) < 1 / (1 + np.exp(-0.33 * (signal - 8)))
    else:
        y = signal + 2 * rng.normal(size=nrows)
    return pd.DataFrame({"x0": x[0], "x1": x[1], "x2": x[2], "g": g, "h": h, "y": 1.0 * y})


def lattice(size: int) -> dict[str, list[str]]:
    """Return the neighbours of regions that lie in rows."""
    places = {i: divmod(i, LATTICE_WIDTH) for i in range(size)}
    names = {place: str(i) for i, place in places.items()}
    steps = (0, 1), (1, 0), (0, -1), (-1, 0)
    return {
        str(i): [names[r + a, c + b] for a, b in steps if (r + a, c + b) in names]
        for i, (r, c) in places.items()
    }


def time_here(name: str) -> None:
    """Run our timing, and print its seconds and peak kilobytes."""
    from gamformula import gam, load_dataset

    workload, seconds = WORKLOADS[name], []
    data = simulate(workload).astype({"g": "category", "h": "category"})
    context = {"near": lattice(workload.levels)} if "mrf" in workload.terms else None
    gam("y ~ s(x1) + g", load_dataset("sim")).summary()
    while sum(seconds) < 2:
        start = time.process_time()
        model = gam(f"y ~ {workload.terms}", data, workload.family, method="REML", context=context)
        model.summary()
        if not workload.peer:
            model.predict(se_fit=True)
        seconds.append(time.process_time() - start)
        assert model.converged
    status = Path("/proc/self/status")
    peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else "nan"
    print(min(seconds), peak)


def run(*command: object) -> list[float]:
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    printed = subprocess.check_output([*map(str, command)], env=environment, text=True)
    return [float(word) for word in printed.splitlines()[-1].split()]


def peer_seconds(workload: Workload) -> float:
    with tempfile.TemporaryDirectory() as folder:
        simulate(workload).to_csv(path := Path(folder) / "data.csv", index=False)
        model = f"y ~ {workload.terms}", workload.family, workload.peer
        return run("Rscript", Path(__file__).with_suffix(".R"), path, *model)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("names", nargs="*", metavar="WORKLOAD")
    options = parser.parse_args()
    if unknown := set(options.names) - set(WORKLOADS):
        parser.error(f"unknown workloads: {', '.join(sorted(unknown))}")
    with_peers = not options.no_peers and shutil.which("Rscript")
    print("| model | family | rows | levels | gamformula | peer |\n" + "| --- " * 6 + "|")
    for name in options.names or WORKLOADS:
        workload, beside = WORKLOADS[name], "-"
        seconds, kilobytes = run(sys.executable, __file__, "--child", name)
        if workload.peer and with_peers:
            peer = next(word for word in ("bam", "glmer", "lmer") if word in workload.peer)
            theirs = peer_seconds(workload)
            beside = f"`{peer}` {theirs:.3g} s, **{theirs / seconds:.1f}x**"
        levels = f"{workload.levels:,}" + f" and {workload.crossed}" * bool(workload.crossed)
        ours = f"{seconds:.3g} s, {kilobytes / 1000:.0f} MB"
        cells = f"`{workload.terms}`", workload.family, f"{workload.nrows:,}", levels, ours, beside
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        time_here(sys.argv[2])
    else:
        main()
