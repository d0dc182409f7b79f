"""Time everyday models beside mgcv, and print the comparison as Markdown.

Usage: python benchmarks/everyday.py [--peer-times JSON] [--all] FOLDER [ID_PREFIX ...]

FOLDER holds recorded cases: `expected/ID.json` names a model, and `data/NAME.csv` has its rows. The
default prefixes are core, smooths and criteria. The prefix `groups` gives two simulated models with
a global smooth and one for each group.

A timing is the CPU time of a warm fit on one thread: the fastest of the repeats that fit in a third
of a second, and of two at least if one takes under two seconds.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import statistics
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gamformula

Case = dict[str, Any]

DEFAULT_PREFIXES = ["core", "smooths", "criteria"]
SLOW_SECONDS = 0.1
PYTHON_NAMES = {"paraPen": "para_pen", "AR.start": "ar_start", "min.sp": "min_sp"}
GROUP_MODELS = {
    "groups-by": "y ~ s(x) + s(x, by=g, m=1) + s(g, bs='re')",
    "groups-fs": "y ~ s(x) + s(x, g, bs='fs')",
}


def recorded_cases(folder: Path) -> list[Case]:
    cases = [json.loads(path.read_text()) for path in sorted(folder.glob("expected/*.json"))]
    return [case | {"data": str(folder / "data" / f"{case['data']}.csv")} for case in cases]


def group_cases(folder: Path, n_groups: int = 20, nrows: int = 1000) -> list[Case]:
    """Write the data of the models with a curve for each group, and return the models."""
    rng = np.random.default_rng(0)
    x, g = rng.random(nrows), np.arange(nrows) % n_groups
    level, slope, bend = rng.normal(size=(3, n_groups))[:, g]
    signal = 2 * np.sin(2 * np.pi * x) + level + slope * x + 0.5 * bend * np.cos(3 * np.pi * x)
    data = pd.DataFrame({"x": x, "g": [f"g{j}" for j in g], "y": rng.normal(signal, 0.5)})
    data.to_csv(path := folder / "groups.csv", index=False)
    shared = {"data": str(path), "family": "gaussian", "options": {"method": "REML"}}
    return [shared | {"id": name, "formula": formula} for name, formula in GROUP_MODELS.items()]


def read_data(path: str) -> Any:
    """Return a frame or, where columns such as L[1] and L[2] form a matrix, a dict of arrays."""
    flat = pd.read_csv(path, keep_default_na=False, na_values="")
    stems = np.array([re.sub(r"\[\d+\]$", "", column) for column in flat])
    if list(stems) == list(flat):  # R too makes its factors before the clock starts
        return flat.astype(
            dict.fromkeys(flat.select_dtypes(exclude=["number", "bool"]), "category")
        )
    return {
        stem: flat[stem] if stem in flat else flat.loc[:, stems == stem].to_numpy()
        for stem in map(str, dict.fromkeys(stems))
    }


def our_fit(case: Case) -> Callable[[], Any]:
    options = {PYTHON_NAMES.get(key, key): value for key, value in case["options"].items()}
    if case.get("context"):
        options["context"] = case["context"]
    fitter = getattr(gamformula, case.get("fitter", "gam"))
    return partial(fitter, case["formula"], read_data(case["data"]), case["family"], **options)


def fastest(fit: Callable[[], Any]) -> float:
    seconds: list[float] = []
    while sum(seconds) < (2 if len(seconds) < 2 else 1 / 3):
        start = time.process_time()
        fit()
        seconds.append(time.process_time() - start)
    return min(seconds)


def start_peer() -> subprocess.Popen[str]:
    """Start an R process that answers each line of JSON, a case, with mgcv's seconds."""
    command = ["Rscript", str(Path(__file__).with_suffix(".R"))]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def measure(cases: list[Case], theirs: dict[str, float]) -> dict[str, float]:
    """Return our times, and complete `theirs`. Taking turns, both meet the same machine."""
    ours = {}
    with start_peer() as peer, threadpool_limits(1):
        for case in cases:
            if case["id"] not in theirs:
                print(json.dumps(case), file=peer.stdin, flush=True)
                theirs[case["id"]] = float(peer.stdout.readline())
            ours[case["id"]] = fastest(our_fit(case))
    return ours


def report(ours: dict[str, float], theirs: dict[str, float], every_case: bool) -> None:
    ratios = {name: theirs[name] / seconds for name, seconds in ours.items()}
    slow = [name for name in ratios if theirs[name] > SLOW_SECONDS]
    print("| case | gamformula | mgcv | ratio |\n" + "| --- " * 4 + "|")
    for name, ratio in ratios.items():
        if every_case or name in slow or ratio < 1:
            print(f"| {name} | {ours[name]:.3g} s | {theirs[name]:.3g} s | **{ratio:.1f}x** |")
    print()
    for names, which in ((list(ratios), "in all"), (slow, f"that take mgcv over {SLOW_SECONDS} s")):
        if names:
            mean = statistics.geometric_mean(ratios[name] for name in names)
            print(f"Geometric mean of {len(names)} cases {which}: {mean:.2f}x.")
    behind = [name for name, ratio in ratios.items() if ratio < 1]
    print(f"Slower than mgcv: {', '.join(behind) or 'none'}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peer-times", type=Path, help="keep mgcv's times here, and use them again"
    )
    parser.add_argument("--all", action="store_true", help="list the quick cases too")
    parser.add_argument("folder", type=Path)
    parser.add_argument("prefixes", nargs="*", default=DEFAULT_PREFIXES, metavar="ID_PREFIX")
    options = parser.parse_args()
    if not (recorded := recorded_cases(options.folder)):
        parser.error(f"{options.folder} has no cases in expected/")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        cases = [
            case
            for case in recorded + group_cases(Path(name))
            if case["id"].startswith(tuple(options.prefixes))
            and case.get("fitter", "gam") in ("gam", "bam")
        ]
        if not cases:
            parser.error(f"no case of gam or bam begins with {' or '.join(options.prefixes)}")
        kept = options.peer_times
        theirs = json.loads(kept.read_text()) if kept and kept.exists() else {}
        ours = measure(cases, theirs)
    if kept:
        kept.write_text(json.dumps(theirs, indent=1))
    report(ours, theirs, options.all)


if __name__ == "__main__":
    main()
