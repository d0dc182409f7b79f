"""Time gamformula beside mgcv and gamrs, and print the comparison as Markdown.

Usage: python benchmarks/speed.py [--threads N] [--magic CSV] [WORKLOAD ...]

Every timing runs in a process of its own. After a small fit to warm up, the fit and its fitted
values are computed until three seconds have passed, at most 200 times; the fastest counts.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from workloads import MIXED, WORKLOADS, Workload, magic, simulate


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    fitted: np.ndarray


def our_fit(workload: Workload, method: str) -> Callable[[pd.DataFrame], np.ndarray]:
    from gamformula import gam, load_dataset

    gam("y ~ s(x1) + g", load_dataset("sim"))
    formula = workload.formulas if workload.more_terms else workload.formulas[0]
    fit = partial(gam, formula, family=workload.family, method=method, rho=workload.rho)
    if workload.more_terms:  # mgcv's fitted values are on a scale of each family's own
        return lambda data: fit(data).predict(type="link").to_numpy().T
    return lambda data: fit(data, weights=data.get("weights")).fitted.values


def gamrs_fit(workload: Workload, method: str) -> Callable[[pd.DataFrame], np.ndarray]:
    from gamrs import CrTerm, Gam, ParametricTerm, TeTerm

    terms = [CrTerm(f"x{j}") for j in range(4)]
    if workload.terms == MIXED:
        terms = [CrTerm("x0"), CrTerm("x2", k=20), TeTerm(("x1", "x3"), (5, 5))]
        terms += [ParametricTerm("g1"), ParametricTerm("g2")]

    def fit(data: pd.DataFrame) -> np.ndarray:
        x = data.drop(columns="y")
        if workload.levels:
            x = x.assign(g1=1.0 * (x["g"] == 1), g2=1.0 * (x["g"] == 2)).drop(columns="g")
        return Gam(terms=terms, family=workload.family, method=method).fit(x, data["y"]).predict(x)

    return fit


def time_here(folder: Path, name: str, who: str, method: str) -> None:
    """Run one Python timing, and print its seconds and peak kilobytes."""
    workload = next(each for each in WORKLOADS if each.name == name)
    columns = (folder / "columns").read_text().split()
    values = np.fromfile(folder / "data").reshape(len(columns), -1)
    data = pd.DataFrame(values.T, columns=columns, copy=False)
    if workload.levels and who == "ours":
        data["g"] = data["g"].astype(int).astype("category")
    fit, seconds = (our_fit if who == "ours" else gamrs_fit)(workload, method), []
    while sum(seconds) < 3 and len(seconds) < 200:
        start = time.perf_counter()
        fitted = fit(data)
        seconds.append(time.perf_counter() - start)
    np.asarray(fitted, dtype=float).tofile(folder / "fitted")
    status = Path("/proc/self/status")
    peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else "nan"
    print(min(seconds), peak)


def measure(folder: Path, workload: Workload, who: str, method: str, threads: int) -> Timing:
    command = [sys.executable, __file__, "--child", folder, workload.name, who, method]
    if who in ("gam", "bam"):
        script = Path(__file__).with_name("speed_mgcv.R")
        model = [";".join(workload.formulas), workload.family, who, method, threads, workload.rho]
        command = ["Rscript", script, folder, *model]
    limits = dict.fromkeys(
        ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), threads
    )
    environment = {**os.environ, **{name: str(value) for name, value in limits.items()}}
    options = {"env": environment, "text": True, "stdout": subprocess.PIPE, "check": who == "ours"}
    finished = subprocess.run([*map(str, command)], **options)
    if finished.returncode:
        return Timing(np.inf, np.nan, np.full(1, np.nan))
    seconds, kilobytes = map(float, finished.stdout.split()[-2:])
    return Timing(seconds, kilobytes / 1000, np.fromfile(folder / "fitted"))


def available_peers() -> set[str]:
    peers = {"gamrs"} if importlib.util.find_spec("gamrs") else set()
    probe = ["Rscript", "-e", "library(mgcv)"]
    if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode:
        peers |= {"gam", "bam"}
    for peer, name in (("gam", "mgcv"), ("gamrs", "gamrs")):
        if peer not in peers:
            print(f"Skipped: {name} is not installed.")
    return peers


def beside(peer: Timing | None, ours: Timing) -> str:
    if peer is None:
        return "-"
    if peer.seconds == np.inf:
        return "stops with an error"
    return f"{peer.seconds:.3g} s, {peer.megabytes:.0f} MB, **{peer.seconds / ours.seconds:.1f}x**"


def compare(workload: Workload, data: pd.DataFrame, peers: set[str], threads: int) -> list[float]:
    """Print a workload's rows, and return its ratios to mgcv's gam."""
    ratios = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "columns").write_text("\n".join(data.columns) + "\n")
        data.to_numpy().T.tofile(folder / "data")

        def fastest(who: str, *methods: str) -> Timing | None:
            if who != "ours" and who not in peers.intersection(workload.peers):
                return None
            timings = (measure(folder, workload, who, method, threads) for method in methods)
            return min(timings, key=lambda timing: timing.seconds)

        bam = fastest("bam", "fREML")
        gamrs = fastest(
            "gamrs", *(["REML"] if workload.family == "gaussian" else ["REML", "fREML"])
        )
        for method in workload.methods:
            ours, mgcv, gap = fastest("ours", method), fastest("gam", method), "-"
            if mgcv and mgcv.seconds < np.inf:
                ratios.append(mgcv.seconds / ours.seconds)
                gap = f"{np.std(ours.fitted - mgcv.fitted) / np.std(mgcv.fitted):.0e}"
            own = f"{ours.seconds:.3g} s, {ours.megabytes:.0f} MB"
            cells = [
                workload.name,
                method,
                own,
                *(beside(p, ours) for p in (mgcv, bam, gamrs)),
                gap,
            ]
            print("|", " | ".join(cells), "|", flush=True)
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--magic", type=Path, help="the MAGIC telescope data")
    parser.add_argument("names", nargs="*", metavar="WORKLOAD")
    options = parser.parse_args()
    if unknown := set(options.names) - {each.name for each in WORKLOADS}:
        parser.error(f"unknown workloads: {', '.join(sorted(unknown))}")
    chosen = [each for each in WORKLOADS if each.name in options.names or not options.names]
    if not options.magic and any(each.name == "magic" for each in chosen):
        print("Skipped: the magic workload needs --magic.")
        chosen = [each for each in chosen if each.name != "magic"]
    peers, ratios = available_peers(), []
    print("\n| workload | criterion | gamformula | mgcv gam | mgcv bam discrete | gamrs | gap |")
    print("| --- " * 7 + "|")
    for workload in chosen:
        data = magic(options.magic) if workload.name == "magic" else simulate(workload)
        ratios += compare(workload, data, peers, options.threads)
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"\nAgainst mgcv's gam: at least {min(ratios):.1f}x, geometric mean {mean:.1f}x.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        time_here(Path(sys.argv[2]), *sys.argv[3:])
    else:
        main()
