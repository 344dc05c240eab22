"""Invert crust6, a synthetic station that ships with jaxseis, in a few minutes."""

import argparse
from itertools import count
from pathlib import Path

from jaxseis._jax_setup import forgo_numba, tune_own_process
from jaxseis.methods.invert.command import add_sampler_options, run_inversion
from jaxseis.runs.options import add_job_options

RUN_FILE = Path(__file__).parent / "crust6" / "crust6.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_options(parser)
    add_sampler_options(parser)
    parser.add_argument("--resume", action="store_true", help="extend the finished run in --out")


def run(arguments: argparse.Namespace) -> int:
    tune_own_process()
    forgo_numba()
    names = (f"demo-results{f'-{number}' * (number > 1)}" for number in count(1))
    reuse = arguments.overwrite or arguments.resume
    out = arguments.out or next(n for n in names if reuse or not Path(n, "summary.json").exists())
    return run_inversion(arguments, RUN_FILE, out, resume=arguments.resume)
