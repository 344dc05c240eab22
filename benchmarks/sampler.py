"""The cost of a converged posterior, in peer evaluations, beside BayesBay.

Each figure is for a whole `jaxseis invert` process, with all its threads and its report. The
compilation cache starts empty, and the first station fills it.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxseis as js
from benchmarks import random_walk
from benchmarks.peers import peer_evaluation_seconds
from benchmarks.stations import CRUST6, DATA, MOHOS, STATIONS

COLUMNS = "Station, Seed, R-hat, ESS, Evaluations, CPU s, GB, Moho (km), Band (km/s), Residuals"


def start(station: dict[str, Any], folder: Path, *options: str, **popen: Any) -> subprocess.Popen:
    run_file = station.get("run") or folder / "run.toml"
    if "run" not in station:
        tables = (
            f"[[{kind}]]\n" + "".join(f"{key} = {json.dumps(x)}\n" for key, x in table.items())
            for kind, table in station.items()
        )
        run_file.write_text("".join(tables))
    out = ["--out", str(folder / "out"), "--overwrite", "--quiet"]
    return subprocess.Popen(
        [sys.executable, "-m", "jaxseis", "invert", str(run_file), *out, *options],
        stdout=subprocess.DEVNULL,
        env={"XDG_CACHE_HOME": str(folder)} | dict(os.environ) | popen.pop("env", {}),
        **popen,
    )


def compiling_seconds(name: str, folder: Path, *options: str) -> float:
    """What XLA logs for a short run, less what it logs when the run is repeated from the cache."""

    def logged() -> float:
        logging = {"env": {"JAX_LOG_COMPILES": "1"}, "stderr": subprocess.PIPE, "text": True}
        short = "--max-draws", "25"
        log = start(STATIONS[name], folder, *options, *short, **logging).communicate()[1]
        times = re.findall(r"Finished XLA compilation of .* in (\S+) sec", log)
        if not times:
            sys.exit(f"{name} logged no compilation:\n{log[-2000:]}")
        return sum(map(float, times))

    return logged() - logged()


def measure(name: str, seed: int, folder: Path, *options: str) -> float:
    """Prints a row, and returns the cost: infinite if the run did not converge."""
    unit = peer_evaluation_seconds()
    process = start(STATIONS.get(name, CRUST6), folder, "--seed", str(seed), *options)
    usage, result = os.wait4(process.pid, 0)[2], js.read_inversion(folder / "out")
    seconds, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6
    cost, summary = seconds / np.mean([unit, peer_evaluation_seconds()]), result.summary
    moho, known = summary["moho_km"], MOHOS.get(name)
    meets = moho and known and moho["low"] <= known[1] and moho["high"] >= known[0]
    band = np.ptp(np.quantile(result.posterior["vs"], (0.05, 0.95), axis=(0, 1)), axis=0)
    row = (
        *(name, seed, f"{summary['rhat_max']:.3f}"),
        f"{min(summary['ess_min'], summary['ess_tail_min']):.0f}",
        *(f"{cost:,.0f}", f"{seconds:.0f}", f"{memory:.2f}"),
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

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if not arguments.stations and DATA.is_dir():
            for name in ("q22a", "h55a", "snu", "gvda"):  # the first is a machine's first run
                seconds = compiling_seconds(name, folder, *options)
                print(f"{name} compiles for {seconds:.1f} s", flush=True)
        print(f"| {COLUMNS.replace(', ', ' | ')} |\n" + "|---" * 10 + "|")
        costs = {
            (n, seed): measure(n, seed, folder, *options) for seed in arguments.seeds for n in names
        }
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
