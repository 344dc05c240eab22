"""The cost of a converged posterior, in peer evaluations, beside BayesBay.

Each figure is for a whole `jaxseis invert` process, with all its threads and its report. Its
compilation cache holds only what one other station left there.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import jaxseis as js
from benchmarks import random_walk
from benchmarks.peers import peer_evaluation_seconds
from benchmarks.stations import CRUST6, DATA, MOHOS, STATIONS

COLUMNS = (
    "Station, Seed, R-hat, ESS, Evaluations, CPU s, Compiling s, GB, Moho (km), Band (km/s), "
    "Residuals"
)
# Each run starts with a copy of the cache of the first of these that is another station.
CACHE_FILLERS = "q22a", "sa25"
# A process inherits its parent's peak memory, so a small one stands between.
LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL); "
    "print(*resource.getrusage(resource.RUSAGE_CHILDREN)[:3])"
)


def run(station: dict[str, Any], folder: Path, *options: str) -> tuple[float, float, float]:
    """The process's CPU seconds and peak GB, and the seconds for which it compiled."""
    folder.mkdir(exist_ok=True)
    run_file = station.get("run") or folder / "run.toml"
    if "run" not in station:
        tables = (
            f"[[{kind}]]\n" + "".join(f"{key} = {json.dumps(x)}\n" for key, x in table.items())
            for kind, table in station.items()
        )
        run_file.write_text("".join(tables))
    out = ["--out", str(folder / "out"), "--overwrite", "--quiet"]
    settings = {"XDG_CACHE_HOME": str(folder), "JAX_LOG_COMPILES": "1"}
    command = sys.executable, "-m", "jaxseis", "invert", str(run_file), *out, *options
    done = subprocess.run(
        [sys.executable, "-c", LAUNCHER, *command],
        capture_output=True,
        text=True,
        env=os.environ | settings,
        check=True,
    )
    log, (user, system, kilobytes) = done.stderr, map(float, done.stdout.split())
    times = re.findall(r"(cache hit .*\n.*)?Finished XLA compilation of .* in (\S+) sec", log)
    if not times:
        sys.exit(f"{run_file} logged no compilation:\n{log[-2000:]}")
    return user + system, kilobytes / 1e6, sum(float(x) for loaded, x in times if not loaded)


def measure(name: str, seed: int, folder: Path, *options: str) -> float:
    """Prints a row, and returns the cost: infinite if the run did not converge."""
    unit = peer_evaluation_seconds()
    station = STATIONS.get(name, CRUST6)
    seconds, memory, compiling = run(station, folder, "--seed", str(seed), *options)
    result = js.read_inversion(folder / "out")
    cost, summary = seconds / np.mean([unit, peer_evaluation_seconds()]), result.summary
    moho, known = summary["moho_km"], MOHOS.get(name)
    meets = moho and known and moho["low"] <= known[1] and moho["high"] >= known[0]
    band = np.ptp(np.quantile(result.posterior["vs"], (0.05, 0.95), axis=(0, 1)), axis=0)
    row = (
        *(name, seed, f"{summary['rhat_max']:.3f}"),
        f"{min(summary['ess_min'], summary['ess_tail_min']):.0f}",
        *(f"{cost:,.0f}", f"{seconds:.0f}", f"{compiling:.1f}", f"{memory:.2f}"),
        (f"{moho['low']:.1f}-{moho['high']:.1f}" if moho else "")
        + " (misses)" * bool(known and not meets),
        f"{np.median(band):.2f}",
        ", ".join(f"{data['residual_rms']:.3f}" for data in summary["data"].values()),
    )
    print("| " + " | ".join(map(str, row)) + " |", flush=True)
    return cost if summary["converged"] else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--stations", nargs="+", choices=[*STATIONS, "crust6"])
    parser.add_argument("--max-minutes", default="30")
    arguments = parser.parse_args()
    names = arguments.stations or [*(STATIONS if DATA.is_dir() else ()), "crust6"]
    options = "--device", arguments.device, "--max-minutes", arguments.max_minutes

    costs = {}
    with tempfile.TemporaryDirectory() as temporary:
        caches, folder = Path(temporary), Path(temporary) / "run"  # the cache's keys hold its path
        for filler in CACHE_FILLERS if DATA.is_dir() else ():
            seconds = run(STATIONS[filler], folder, *options, "--max-draws", "50")[2]
            folder.rename(caches / filler)
            print(f"As a machine's first run, {filler} compiles for {seconds:.1f} s", flush=True)
        print(f"| {COLUMNS.replace(', ', ' | ')} |\n" + "|---" * 11 + "|")
        for seed, name in product(arguments.seeds, names):
            filler = next(other for other in CACHE_FILLERS if other not in name)
            if DATA.is_dir():
                shutil.rmtree(folder, ignore_errors=True)
                shutil.copytree(caches / filler, folder)
            costs[name, seed] = measure(name, seed, folder, *options)
    field = np.array([cost for (name, _), cost in costs.items() if name in STATIONS])
    if field.size:
        print(
            f"Field stations: median {np.median(field):,.0f}; "
            f"{np.isfinite(field).sum()} of {field.size} converged"
        )
    if not arguments.stations:
        for name in {"crust6", "sa25"} & set(names):
            print(random_walk.compare(name))


if __name__ == "__main__":
    main()
