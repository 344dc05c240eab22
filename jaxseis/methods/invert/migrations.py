"""Checkpoints of versions 1 to 6. They hold no prior or noise, so these are made as they were then.

Each recipe is a difference from today's defaults. So a change of default must be undone here.
"""

import hashlib
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxseis._compilation import Array
from jaxseis.formats.checkpoint import Header
from jaxseis.inference.graded.grid import SHIFT_SITE
from jaxseis.inference.graded.steps import StepPrior
from jaxseis.inference.sampler import sampler_for
from jaxseis.inference.sites import Arrays
from jaxseis.methods.invert.settings import Sampler
from jaxseis.methods.invert.setup import Job
from jaxseis.models.bandwidth import sharpest
from jaxseis.models.cells import SOIL_POISSON, make_cells
from jaxseis.models.defaults import complete_prior
from jaxseis.models.graded import GradedEarth
from jaxseis.models.problem import DEEP_ZONE, Setup, by_keyword, context_for, make_setup
from jaxseis.observations.dispersion import CurveObservation
from jaxseis.observations.noise_choice import Noise
from jaxseis.observations.observation import Observation
from jaxseis.observations.receiver import ReceiverObservation
from jaxseis.observations.sonic import SonicObservation
from jaxseis.observations.time_frequency import SHARP
from jaxseis.observations.trace_prediction import RING_DOWN_FACTOR

_GPU_CHAINS = 32  # independent ones: the default before there were superchains
_RENAMED = {
    "/chains/pull$": "/chains/score",
    "/tuning/guide/": "/tuning/linear/",
    "/tuning/rungs/": "/tuning/levels/",
    "/tuning/step$": "/tuning/step_size",
    "/tuning/share$": "/tuning/pair_probability",
    "/tuning/leaps$": "/tuning/num_leapfrog_steps",
    r"^(state/\d+)/grid/": r"\1/ensemble/grids/0/",
    r"^(state/\d+)/(levels|prior|chains|tuning|memory)/": r"\1/ensemble/\2/",
}


class BoundedShifts(NamedTuple):
    """Version 2's stand-in for a `Grid`: two shifts, each uniform over half a cell either way."""

    width: Array
    shares: Array  # (cells, 2): the most by which each shift changes a width

    @classmethod
    def of(cls, edges: np.ndarray) -> "BoundedShifts":
        width, index = np.diff(edges), np.arange(len(edges))
        deep = np.clip((index - np.searchsorted(edges, min(3.0, edges[-1] / 3))) / 6, 0, 1)
        ramps = np.array([np.minimum(index / 3, 1) * (1 - deep), deep])
        return cls(width, (np.diff(ramps * np.gradient(edges) / 2) / width).T)

    def sample_widths(self) -> jax.Array:
        shift = numpyro.sample(SHIFT_SITE, dist.Normal(np.zeros(2), 1.0).to_event(1))
        return (1 + jnp.sum(self.shares * jax.lax.erf(shift / np.sqrt(2)), 1)) * self.width


def migrated(
    header: Header, arrays: Arrays, model: Callable, job: Job, sampler: Sampler
) -> tuple[Setup, Sampler, Header, Arrays] | None:
    """The parts of today's checkpoint, or None if this one belongs to another run."""
    version = header.get("defaults") or header["format_version"]  # a resumed run kept its own
    setup = _setup(job, version)
    choices = [sampler]
    if sampler.nesting and not sampler.superchains:
        choices.append(sampler.model_copy(update={"chains": _GPU_CHAINS}))
    seed, identity = job.settings.seed, header.get("identity")
    choices = [x for x in choices if _checksum(model, setup, x, seed, version) == identity]
    if not choices:
        return None
    arrays = _states(arrays, header["format_version"])
    setup = _refined(_with_cells(setup, version, arrays), header)
    if "noise parameters" in header.get("sizes", ()):  # a survey padded its stations' coordinates
        size = len(sampler_for(model, (setup.problem,), {}).moves.layout.used)
        arrays |= {name: _cropped(name, x, size) for name, x in arrays.items()}
    # The short cuts of the physics have changed since version 1. And Student's t depends on the
    # noise's components, which machines choose differently where their variances are equal.
    if version == 1 or any(noise.student_t for noise in setup.noise.values()):
        header = header | {"density_tolerance": 1.0}
    return setup, choices[0], header, arrays


def _setup(job: Job, version: int) -> Setup:
    observed, prior, tables = job.setup.observed, job.settings.prior, job.settings.noise
    given = by_keyword(observed.values())
    rfs, curves = given["rf"], given["dispersion"]
    if version == 1:  # blocky, with a Vs that rose through the top 3 km
        prior = prior.model_copy(update={"earth": "blocky"})
        if rfs and prior.vs is None and prior.vs_rises_to is None:
            depth = complete_prior(prior, rfs, curves).max_depth or 0
            prior = prior.model_copy(update={"vs_rises_to": min(3.0, depth / 20)})
    prior = prior.model_copy(update={"with_moho": False})
    if sharpest(rfs) > SHARP and prior.cells is None and complete_prior(prior, rfs, curves).cells:
        prior = prior.model_copy(update={"cells": 96})
    observed = {
        name: replace(x, time_frequency_noise=False) if isinstance(x, ReceiverObservation) else x
        for name, x in observed.items()
    }
    noise = {}
    for name, data in observed.items():  # one table held alone, and any key changed the kind
        own = tables.get(name) or tables.get(data.family) or data.noise or Noise()
        trace, curve = (isinstance(data, x) for x in (ReceiverObservation, CurveObservation))
        plain = own.kind == "auto" and not own.covariance and (own != Noise() or version == 1)
        if plain and (trace or curve and data.covariance is None):
            own = own.model_copy(update={"kind": "stack" if trace else "independent"})
        noise[name] = data.complete_noise(own)
    return replace(make_setup(rfs, curves, observed, prior, {}), noise=noise)


def _with_cells(setup: Setup, version: int, arrays: Arrays) -> Setup:
    if not isinstance(earth := setup.earth, GradedEarth):
        return setup
    given, cells = by_keyword(setup.observed.values()), earth.cells
    if sharpest(given["rf"]) > SHARP:  # the cells' spacing did not follow the bandwidth
        cells = make_cells(setup.prior, True, given["rf"], given["dispersion"])
    if version == 2 and cells.grid is not None:
        data = given["rf"], given["dispersion"]
        cells = make_cells(setup.prior, True, *data, fine_time=11.0, widest=np.inf)
        cells = cells._replace(grid=BoundedShifts.of(cells.grid.edges))  # type: ignore[arg-type,union-attr]
    if version <= 3:
        cells = cells._replace(poisson_share=0.0)
    cells = cells._replace(least_poisson=SOIL_POISSON[0])
    # Sediment was smoother before version 5.
    steps = StepPrior(*(arrays[f"state/0/ensemble/prior/{name}"] for name in StepPrior._fields))
    wet = earth.own_pore_water and version >= 6
    earth = replace(earth, cells=cells._replace(steps=steps), own_pore_water=wet)
    deep_zone = np.inf if version == 2 else DEEP_ZONE
    context = context_for(setup.prior, earth, given["dispersion"], deep_zone)
    return replace(setup, earth=earth, context=context)


def _refined(setup: Setup, header: Header) -> Setup:
    accuracy = {"merged": True} | header["accuracy"]
    traces = int(accuracy["ring_down"] >= 80)
    curves = bool(setup.context.layer_groups and not accuracy["merged"]) + (not accuracy["splines"])
    by_family = {"rf": traces, "dispersion": curves}
    ring_down = accuracy["ring_down"] / RING_DOWN_FACTOR**traces
    return replace(
        setup,
        context=setup.context._replace(ring_down=ring_down, sizes=header.get("sizes", {})),
        refinements={n: by_family.get(data.family, 0) for n, data in setup.observed.items()},
    )


def _states(arrays: Arrays, format_version: int) -> Arrays:
    for old, new in _RENAMED.items():
        arrays = {re.sub(old, new, name): values for name, values in arrays.items()}
    if format_version == 1:
        arrays |= {name: keys[0] for name, keys in arrays.items() if name.endswith("/rng_key")}
    for tally in [name.removesuffix("score") for name in arrays if name.endswith("/tally/score")]:
        swaps, chains = arrays[tally + "swap_chance"], len(arrays[tally + "score"])
        arrays[tally + "swap"] = np.tile(swaps, (chains, 1))  # these were means over the chains
        for move in ("hmc", "jump"):
            arrays[tally + move] = np.full((chains, len(swaps) + 1), arrays[tally + move])
    return arrays


def _cropped(name: str, values: np.ndarray, size: int) -> np.ndarray:
    if re.search("/levels/.*/(point|gradient|curvature|from_data|from_prior|mean|variance)$", name):
        return values[:, :size, :size] if values.ndim == 3 else values[:, :size]
    return values


def _checksum(model: Callable, setup: Setup, sampler: Sampler, seed: int, version: int) -> str:
    first = version == 1
    unnamed = ["earth"] * first
    noise = [
        n.model_copy(update={"kind": "auto"}) if first and n.kind == "stack" else n
        for name, n in setup.noise.items()
        if name != "sonic_log"
    ]
    temperatures = sampler.temperatures or (3 if setup.prior.earth == "blocky" else None)
    texts = [
        getattr(model, "__name__", ""),
        setup.prior.model_dump_json(exclude_defaults=True, exclude={"with_moho", *unnamed}),
        *(n.model_dump_json(exclude_defaults=True, exclude={"covariance"}) for n in noise),
        (seed, sampler.chain_count, temperatures, sampler.warmup, sampler.device),
    ]
    texts += [("superchains", sampler.nesting)] if sampler.nesting else []
    arrays: list[Any] = [_arrays(data) for data in setup.observed.values()]
    if not first:
        texts += [(data.name, data.label) for data in setup.observed.values()]
        arrays += [data.covariance for data in setup.observed.values()]
    digest = hashlib.sha256("".join(map(str, texts)).encode())
    for array in jax.tree.leaves(arrays):
        digest.update(np.asarray(array, "<f4").tobytes())
    return digest.hexdigest()


def _arrays(data: Observation) -> list[Any]:
    if isinstance(data, ReceiverObservation):
        rf = data.trace
        return [rf.times, rf.amplitude, rf.sigma, rf.slowness, rf.gaussian]
    if isinstance(data, SonicObservation):
        top, bottom = data.predict.args  # type: ignore[attr-defined]
        return [data.observed, top, bottom, data.sigma[0] / data.observed[0], data.observed**2, 0.0]
    return [data.axis, data.observed, data.sigma]
