"""A survey on a GPU: converged stations an hour, from stacks to every station's results.

The stations are the 23 of the Kaapvaal craton in ../shared, again and again with other seeds. With
--as-gpu, a CPU's worker stands in for the card.
"""

import argparse
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxseis as js
from benchmarks.stations import DATA
from jaxseis.methods.survey import run
from jaxseis.methods.survey.workers import visible_gpus

KAAPVAAL = DATA / "kaapvaal"
TARGET = 5000  # stations an hour, on an H100 or H200


def write_stacks(folder: Path) -> None:
    """A folder for each station, with its stacks and its curve."""
    for curve in sorted(KAAPVAAL.glob("curves/*.txt")):
        records = [*KAAPVAAL.glob(f"records/{curve.stem}.*"), KAAPVAAL / "events.xml"]
        js.make_receiver_functions(records, out=folder / curve.stem, progress=False)
        shutil.copy(curve, folder / curve.stem / "curve.txt")


def write_table(path: Path, stacks: Path, count: int) -> Path:
    stations, rows = (
        sorted(stacks.resolve().iterdir()),
        ["station,latitude,longitude,rf,dispersion"],
    )
    for k in range(count):
        own, place = stations[k % len(stations)], f"{-30 + k // 25 / 2},{20 + k % 25 / 2}"
        rows.append(f"{own.name}-{k},{place},{own}/stacks/*,{own}/curve.txt")
    path.write_text("\n".join(rows))
    return path


def measure(stacks: Path, count: int, folder: Path, workers: int | None) -> None:
    table, start = write_table(folder / "table.csv", stacks, count), time.time()
    options = {"sampler": {"device": "gpu"}, "workers": workers, "progress": False}
    found = js.survey(table, out=folder / "out", **options)  # type: ignore[arg-type]
    whole = time.time() - start
    converged = [row for row in found.stations if row["converged"]]
    files = (folder / "out" / row["folder"] / "posterior.nc" for row in converged)
    ends = np.quantile([x.stat().st_mtime - start for x in files], [0, 0.1, 0.5, 0.9, 1])
    print(f"{len(converged)} of {count} converged. The survey took {whole:.0f} s with its report.")
    print("Seconds to the first posterior.nc, to 10, 50 and 90 %, and to the last:", ends.round())
    print(f"{3600 * len(converged) / ends[-1]:,.0f} stations an hour (target {TARGET:,})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=500)
    parser.add_argument("--stacks", type=Path, help="a folder that keeps them for the next time")
    parser.add_argument("--as-gpu", action="store_true")
    arguments, workers = parser.parse_args(), None
    if arguments.as_gpu:
        os.environ["CUDA_VISIBLE_DEVICES"], run.has_cards, workers = "0", lambda _: True, 2
    elif not visible_gpus():
        print("Skipped: there is no GPU. Try --as-gpu --stations 4.")
        return
    with tempfile.TemporaryDirectory() as name:
        if not (stacks := arguments.stacks or Path(name, "stacks")).exists():
            write_stacks(stacks)
        measure(stacks, arguments.stations, Path(name), workers)


if __name__ == "__main__":
    main()
