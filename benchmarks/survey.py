"""Throughput of two workers against one, and time and memory from 50 to 500 stations.

The stations are tiny, which makes the survey's own overhead as large a share as it can be. Each
worker is pinned to a core; the driver and the scheduler share those cores.
"""

import argparse
import os
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import jaxseis as js
from jaxseis.methods.survey.workers import connected

PERIODS = np.geomspace(8, 40, 8)
CURVE = np.array([2.96, 3.04, 3.13, 3.24, 3.4, 3.6, 3.77, 3.87])
SAMPLER = {"chains": 2, "warmup": 25, "max_draws": 25}
LEAST_SPEEDUP, MOST_SLOWING, MOST_GROWTH = 1.7, 1.2, 1.1


def write_stations(folder: Path, count: int, spread: float = 0.02) -> Path:
    rng, rows = np.random.default_rng(0), ["station,latitude,longitude,rf,dispersion"]
    for index in range(count):
        curve = np.c_[PERIODS, rng.normal(CURVE, spread)]
        np.savetxt(folder / f"{index}.txt", curve, header="period_s velocity_km_s")
        rows.append(f"S{index},{40 + index // 8 / 2},{10 + index % 8 / 2},,{index}.txt")
    (folder / "table.csv").write_text("\n".join(rows))
    return folder / "table.csv"


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run(client: Any, count: int) -> float:
    """Prints a row, and returns the stations a minute, with the survey's own report."""
    with tempfile.TemporaryDirectory() as name:
        table, out, start = write_stations(Path(name), count), Path(name, "out"), time.time()
        js.survey(table, out=out, scheduler=client, sampler=SAMPLER, progress=False)
        rate, finished = 60 * count / (time.time() - start), len([*out.glob("*/station.json")])
    if finished != count:
        sys.exit(f"Only {finished} of {count} stations gave results.")
    workers = client.run(peak_megabytes).values()
    row = count, len(workers), f"{rate:.1f}", f"{peak_megabytes():.0f}", f"{max(workers):.0f}"
    print("| " + " | ".join(map(str, row)) + " |", flush=True)
    return rate


def pin(pid: int, core: int) -> None:
    for thread in Path(f"/proc/{pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=500, help="of the largest survey")
    most = parser.parse_args().stations
    if sys.platform != "linux":
        print("Skipped: this benchmark pins workers to cores, which needs Linux.")
        return
    cores = sorted(os.sched_getaffinity(0))[:2]
    os.sched_setaffinity(0, cores)
    with connected(None, len(cores), len(cores)) as client:
        pids = client.run(os.getpid)
        for pid, core in zip(pids.values(), cores, strict=True):
            pin(pid, core)
        print("| Stations | Workers | Stations a minute | Driver's peak MB | A worker's |")
        print("|---" * 5 + "|")
        run(client, 4)  # each worker compiles here, and never again
        small, few = peak_megabytes(), run(client, most // 10)
        missed = peak_megabytes() > MOST_GROWTH * small
        many = run(client, most)
        missed |= few > MOST_SLOWING * many
        if len(cores) == 2:
            client.retire_workers(list(pids)[1:], close_workers=True)
            missed |= many < LEAST_SPEEDUP * run(client, most // 25)
    if missed:
        sys.exit(
            f"Missed a target: linear time, the driver's memory, or {LEAST_SPEEDUP} times the rate."
        )


if __name__ == "__main__":
    main()
