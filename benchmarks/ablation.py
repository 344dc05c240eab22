"""What each move of the graded sampler contributes, on a field station and on the hard one.

Each variant goes on from one shared warm-up. Without HMC, a sweep's path is a single step, which is
the Langevin algorithm with the same mass matrix.
"""

import argparse
import time
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import jaxseis as js
from benchmarks import hard_station
from benchmarks.stations import DATA, STATIONS
from jaxseis.inference.chains import Chains
from jaxseis.inference.graded import sampler
from jaxseis.methods.invert.posterior import judged_quantities
from jaxseis.models.branched import branched
from jaxseis.models.draws import layers_of
from jaxseis.runs.convergence import judge


def ablate(problem: Any, seconds: float) -> None:
    options: dict[str, Any] = {"chains": 4, "temperatures": 1, "warmup": 200, "threads": 1}
    chains = Chains(*branched(js.joint_model, problem), seed=0, device=jax.devices()[0], **options)
    while chains.sweeps < chains.warmup:
        chains.advance()
    saved = chains.to_arrays()
    one_step = {name: np.asarray(0.5) for name in saved if name.endswith("/leaps")}
    for label, changed, jumps in (
        ("everything", {}, sampler.JUMPS),
        ("without HMC", one_step, sampler.JUMPS),
        ("without jumps", {}, 0),
    ):
        chains.restore(saved | changed)
        start = time.process_time()
        with patch.object(sampler, "JUMPS", jumps):
            while time.process_time() < start + seconds:
                chains.advance()
        spent, sites = time.process_time() - start, chains.draws()
        layers = layers_of(problem.prior, sites)
        found = judge(
            {"vs": judged_quantities(problem.prior.settings, sites, layers)["vs"][..., ::2]}
        )
        print(
            f"{label:<14} R-hat {found.rhat_max:.3f}; ESS of Vs for each CPU second: least "
            f"{found.ess_min / spent:.1f}, median {np.median(found.ess['vs']) / spent:.1f}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", nargs="+", choices=[*STATIONS, "hard"])
    parser.add_argument("--seconds", type=float, default=30, help="of CPU, for each variant")
    arguments = parser.parse_args()
    for name in arguments.stations or [*["q20a"] * DATA.is_dir(), "hard"]:
        print(name, flush=True)
        ablate(js.joint_problem(**STATIONS.get(name) or hard_station.keywords()), arguments.seconds)


if __name__ == "__main__":
    main()
