"""Draws of the prior, and the layers that follow from any draws of the latent sites."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from jaxseis._compilation import quick_jit
from jaxseis._stages import StagedJit, pruned
from jaxseis.errors import InputError
from jaxseis.inference.sites import (
    Arrays,
    Sites,
    draw_trace,
    latent_values,
    log_probability,
    trace_variates,
    with_auxiliary_sites,
)
from jaxseis.models.earth import EarthPrior
from jaxseis.models.joint import Problem, joint_model
from jaxseis.observations.prediction import SOLVER_BATCH

COLUMNS = ("thickness", "vp", "vs", "density", "vsh")
_BATCH = 200
_PRIOR_BATCH, _PRIOR_BATCHES, _VARIATES = 1000, 400, 320


def layers_of(prior: EarthPrior, sites: Arrays) -> Arrays:
    """The layers' columns, fixed layers included, with vp_vs and what the prior describes."""
    keys, variates = np.empty((_PRIOR_BATCH, 2), "u4"), np.empty((_PRIOR_BATCH, 2, _VARIATES))
    names = _earth.outermost.eval_shape(prior, keys, variates)[0]
    layers = each_draw(partial(_layers, prior), {name: sites[name] for name in names}, _BATCH)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = {"vp_vs": layers["vp"] / layers["vs"]}
        ratios |= {"vsh_vsv": layers["vsh"] / layers["vs"]} if "vsh" in layers else {}
    return layers | {name: np.where(layers["vs"] > 0, x, np.nan) for name, x in ratios.items()}


def draw_prior(problem: Problem, count: int, seed: int) -> Arrays:
    """Every latent site of `joint_model`, as one chain. The Earth's factors weigh its draws."""
    rng, kept, logs = np.random.default_rng(seed), [], np.zeros(0)
    for _ in range(_PRIOR_BATCHES):
        sites, weight = jax.tree.map(np.asarray, _earth(problem.prior, *_batch_variates(rng)))
        logs = np.append(logs, weight[possible := np.isfinite(weight)])
        kept.append({name: values[possible] for name, values in sites.items()})
        weights = np.exp(logs - logs.max(initial=-np.inf))
        enough = logs.size and weights.sum() ** 2 >= count * (1 - 1e-9) * np.sum(weights**2)
        if enough or len(logs) > 100 * count:
            break
    if not logs.size:
        raise InputError("no model meets all of the prior's constraints", "Loosen them.")
    # Systematic resampling repeats no draw where the weights are equal.
    steps = (rng.uniform() + np.arange(count)) / count * weights.sum()
    chosen = rng.permutation(np.searchsorted(np.cumsum(weights), steps))
    sites = jax.tree.map(lambda *parts: np.concatenate(parts)[None, chosen], *kept)
    keys = rng.integers(2**32, size=(1, count, 2), dtype=np.uint32)
    others = partial(_other_sites(tuple(sites)), problem)
    return sites | each_draw(lambda keys: others(keys, trace_variates(keys)), keys, SOLVER_BATCH)


def each_draw(function: Callable, draws: Any, batch: int) -> Any:
    """Apply a batched function over (chain, draw), in batches of one size, so it compiles once."""
    shape = jax.tree.leaves(draws)[0].shape[:2]
    total = shape[0] * shape[1]
    flat = jax.tree.map(lambda values: values.reshape(total, *values.shape[2:]), draws)
    flat = jax.tree.map(lambda x: x.astype(int) if x.dtype.kind == "i" else x, flat)
    batches = [np.arange(start, start + batch) % total for start in range(0, total, batch)]
    parts = [function(jax.tree.map(lambda x, rows=rows: x[rows], flat)) for rows in batches]
    return jax.tree.map(
        lambda *p: np.concatenate(p)[:total].reshape(*shape, *p[0].shape[1:]), *parts
    )


@quick_jit
@partial(jax.vmap, in_axes=(None, 0))
def _layers(prior: EarthPrior, sites: Sites) -> Sites:
    layers = handlers.substitute(prior.sample, data=sites)()
    columns = {name: column for name, column in vars(layers).items() if column is not None}
    return columns | prior.describe(layers, sites)


def _batch_variates(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The keys and variates of `draw_trace`. JAX takes longer for these than for the Earths."""
    keys, shape = rng.integers(2**32, size=(_PRIOR_BATCH, 2), dtype="u4"), (_PRIOR_BATCH, _VARIATES)
    return keys, np.stack([rng.random(shape), rng.standard_normal(shape)], 1)


@quick_jit
@partial(jax.vmap, in_axes=(None, 0, 0))
def _earth(prior: EarthPrior, key: jax.Array, variates: jax.Array) -> tuple[Sites, jax.Array]:
    trace = draw_trace(with_auxiliary_sites(prior.sample), key, variates)
    factors = [log_probability(site) for site in trace.values() if site.get("is_observed")]
    return latent_values(trace), sum(factors, jnp.zeros(()))


@lru_cache(maxsize=8)
def _other_sites(of_earth: tuple[str, ...]) -> StagedJit:
    def draw(problem: Problem, key: jax.Array, variates: jax.Array) -> Sites:
        trace = draw_trace(partial(with_auxiliary_sites(joint_model), problem), key, variates)
        return {name: x for name, x in latent_values(trace).items() if name not in of_earth}

    return StagedJit(jax.vmap(pruned(draw), (None, 0, 0)), optimisation=0)
