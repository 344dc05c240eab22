"""A short benchmark of whatever device is here, as a table to paste into a report.

It samples the synthetic station models/crust6 with the device's default chains, for a fixed number
of sweeps, so it measures speed and does not wait for convergence.
"""

import argparse
import platform
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jaxseis as js
from jaxseis._jax_setup import use_calling_threads

RUN_FILE = Path(__file__).parents[1] / "models" / "crust6.toml"


def measure(kind: str, draws: int) -> dict[str, Any]:
    from jaxseis.inference import devices
    from jaxseis.inference.chains import Chains
    from jaxseis.methods.invert.posterior import judged_quantities
    from jaxseis.methods.invert.settings import Sampler
    from jaxseis.methods.invert.setup import plan_job
    from jaxseis.models.branched import branched
    from jaxseis.models.draws import layers_of
    from jaxseis.runs.convergence import judge

    def until(sweep: int) -> float:
        began = time.perf_counter()
        while chains.sweeps < sweep:
            chains.advance()
        return time.perf_counter() - began

    device, setup = devices.find_device(kind), plan_job(RUN_FILE, None, None, None).setup
    on_gpu = devices.is_accelerator(device)
    sampler = Sampler(device="gpu" if on_gpu else "cpu")
    began = time.perf_counter()
    chains = Chains(
        *branched(js.joint_model, setup.problem),
        chains=sampler.chain_count,
        superchains=sampler.nesting,
        temperatures=None,
        warmup=sampler.warmup,
        seed=0,
        device=device,
        threads=sampler.core_count,
    )
    until(chains.warmup)
    warming = time.perf_counter() - began
    sampling, sites = until(chains.warmup + draws), chains.draws()
    quantities = judged_quantities(setup.prior, sites, layers_of(setup.earth, sites))
    found, kept = judge(quantities, sampler.nesting), chains.sweeps - chains.warmup
    driver = " ".join(device.client.platform_version.split()) if on_gpu else platform.machine()
    rows = {
        "Device": f"{device.device_kind} ({driver}); {sampler.core_count} CPU cores",
        "Versions": f"jaxseis {js.__version__}, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in ("jax", "jaxlib", "numpyro")),
        "Problem": f"{RUN_FILE.stem}, a {setup.prior.earth} Earth",
        "Chains": f"{sampler.chain_count} of {kept} draws, from {sampler.superchain_count} starts",
        "Compiling and warm-up (s)": f"{warming:.1f}",
        "Sampling (s)": f"{sampling:.1f}",
        "Draws per second": f"{sampler.chain_count * kept / sampling:.1f}",
        "Least bulk ESS per second": f"{found.ess_min / sampling:.2f}",
        f"Largest {'nested ' * bool(sampler.nesting)}R-hat": f"{found.rhat_max:.3f}",
    }
    if on_gpu:
        apart = chains.against_cpu()
        rows["Largest difference from the CPU"] = (
            f"log density {apart.density.max():.1e}, gradient {apart.gradient.max():.1e} of its "
            f"length; {apart.excessive.sum()} of {apart.excessive.size} models beyond tolerance"
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=["cpu", "gpu", "auto"], default="auto")
    parser.add_argument("--draws", type=int, default=200, help="of each chain (default: 200)")
    arguments = parser.parse_args()
    if arguments.draws < 25:
        parser.error("--draws must be 25 or more")
    use_calling_threads()
    try:
        rows = measure(arguments.device, arguments.draws)
    except js.InputError as error:
        parser.exit(2, f"{error}\n")
    print("| Measure | Value |\n|---|---|", *(f"| {k} | {x} |" for k, x in rows.items()), sep="\n")


if __name__ == "__main__":
    main()
