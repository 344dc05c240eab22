"""Invert receiver functions and dispersion for a posterior of the layered Earth.

Give a run file, or the data with --rf and --dispersion. Options override the run file. The run goes
on until it has converged or its budget is spent. Repeat an interrupted command to continue it.
"""

import argparse
from pathlib import Path
from typing import Any

from jaxseis._jax_setup import forgo_numba, tune_own_process
from jaxseis.runs.ending import finish
from jaxseis.runs.options import add_job_options, add_observation_options, observation_sources

_SAMPLER_OPTIONS = (
    "chains",
    "superchains",
    "temperatures",
    "ess",
    "max_draws",
    "max_minutes",
    "device",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_file", nargs="?", metavar="RUN.toml", help="a run file")
    add_observation_options(parser)
    add = parser.add_argument_group("model").add_argument
    add("--max-depth", type=float, metavar="KM", help="of the sampled layers")
    add("--vp-vs", type=float, metavar="RATIO", help="fix Vp/Vs instead of sampling it")
    add("--earth", choices=["graded", "blocky"], help="thin cells, or a few uniform layers")
    add("--surface", choices=["ice", "sediment", "water"], help="what covers the crust")
    add("--reference", metavar="MODEL", help="a known model to draw in the report")
    add_sampler_options(parser)
    add_job_options(parser)
    parser.add_argument("--resume", action="store_true", help="extend the finished run in --out")


def add_sampler_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampler").add_argument
    add("--chains", type=int, metavar="N", help="in all (default: 4, or 8 for each superchain)")
    add(
        "--superchains",
        type=int,
        metavar="K",
        help="warm up K chains, copy them into many short ones, and judge by nested R-hat "
        "(default: 8 on a GPU, unless --chains is given)",
    )
    add("--temperatures", type=int, metavar="N", help="in each chain's ladder")
    add("--ess", type=float, metavar="N", help="the effective sample size to reach (default: 400)")
    add("--max-draws", type=int, metavar="N", help="the budget for each chain")
    add("--max-minutes", type=float, metavar="M", help="the budget of time (default: 30)")
    add("--device", choices=["cpu", "gpu", "auto"], help="auto takes a GPU if any (default: cpu)")


def sampler_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in _SAMPLER_OPTIONS}


def run(arguments: argparse.Namespace) -> int:
    tune_own_process()
    forgo_numba()
    rf, dispersion = observation_sources(arguments)
    name = Path(arguments.run_file).stem if arguments.run_file else "invert"
    return run_inversion(
        arguments,
        arguments.run_file,
        arguments.out or f"{name}-results",
        rf=rf or None,
        dispersion=dispersion or None,
        prior={
            "max_depth": arguments.max_depth,
            "vp_vs": arguments.vp_vs,
            "earth": arguments.earth,
            "surface": arguments.surface,
        },
        reference=arguments.reference,
        resume=arguments.resume,
    )


def run_inversion(arguments: argparse.Namespace, run_file: Any, out: str, **keywords: Any) -> int:
    from jaxseis.methods.invert.run import invert

    result = invert(
        run_file,
        sampler=sampler_options(arguments),
        seed=arguments.seed,
        out=out,
        overwrite=arguments.overwrite,
        progress=not arguments.quiet,
        **keywords,
    )
    return finish(result, out)
