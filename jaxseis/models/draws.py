"""What follows from draws of the latent sites: layers, predictions and the user's own sites."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from jaxseis._compilation import large_jit, quick_jit
from jaxseis._stages import StagedJit
from jaxseis.errors import InputError
from jaxseis.inference.chains import Arrays
from jaxseis.inference.sites import (
    Sites,
    draw_trace,
    is_tempered,
    latent_values,
    log_probability,
    trace_variates,
)
from jaxseis.models.earth import EarthPrior
from jaxseis.models.joint import Problem
from jaxseis.observations.lateral import LATERAL_SITES
from jaxseis.observations.prediction import SOLVER_BATCH
from jaxseis.observations.term import Term
from jaxseis.physics.layers import Layers

COLUMNS = ("thickness", "vp", "vs", "density", "vsh")
_BATCH = 200
_PRIOR_BATCH, _PRIOR_BATCHES = 1000, 400


def layers_of(prior: EarthPrior, sites: Arrays) -> Arrays:
    """The layers' columns, fixed layers included, with vp_vs and what the prior describes."""
    names = earth_sites(prior)
    layers = _each_draw(
        partial(_layers, prior.for_compiling()), {n: sites[n] for n in names}, _BATCH
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = {"vp_vs": layers["vp"] / layers["vs"]}
        ratios |= {"vsh_vsv": layers["vsh"] / layers["vs"]} if "vsh" in layers else {}
    return layers | {name: np.where(layers["vs"] > 0, x, np.nan) for name, x in ratios.items()}


def predict(term: Term, predictor: Any, sites: Arrays, layers: Arrays) -> np.ndarray:
    """A term's values by one of `Setup.predictors`, before any gain, for draws of `layers_of`."""
    columns = {name: layers[name] for name in (*COLUMNS, "qp", "qs") if name in layers}
    if term.lateral is not None:
        columns |= {c: columns[c] * sites[name][..., None] for c, name in LATERAL_SITES.items()}
    predictor = jax.device_put(predictor)
    return _each_draw(partial(_predict, predictor), columns, SOLVER_BATCH)[..., : term.size]


def noise_of(term: Term, sites: Arrays, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation of each independent component, from the predictions of the values."""
    basis = term.noise.basis
    names = [term.name + ending for ending in ("_noise", "_white_share", "_correlation")]
    own = {name: x for name, x in sites.items() if name in names}
    predicted = predicted * sites.get(f"{term.name}_gain", np.ones(1))[..., None]
    projected = predicted if basis is None else predicted @ np.asarray(basis).T
    # Under one name, like data sets share their code.
    own = {name.removeprefix(term.name): x for name, x in own.items()}
    size, term = len(term.observed), term.strided()
    projected = np.pad(projected, ((0, 0), (0, 0), (0, len(term.observed) - size)))
    found = _each_draw(partial(_noise, term.noise, term.observed), (own, projected), _BATCH)
    return found[0][..., :size], found[1][..., :size]


def own_sites(model: Callable, problem: Problem, sites: Arrays) -> tuple[Arrays, Arrays]:
    """A user's deterministic sites, and the pointwise log likelihood of the observed ones."""
    built_in = {term.name for term in problem.observations}

    def one(problem: Problem, sites: Sites) -> tuple[dict, dict]:
        trace = handlers.trace(handlers.substitute(model, data=sites)).get_trace(problem)
        derived = {n: s["value"] for n, s in trace.items() if s["type"] == "deterministic"}
        likelihood = {
            name: site["fn"].log_prob(site["value"]).astype(jnp.float32)
            for name, site in trace.items()
            if site["type"] == "sample" and is_tempered(site) and name not in built_in
            if jnp.size(site["value"])  # a factor has no value
        }
        return derived, likelihood

    return _each_draw(partial(StagedJit(jax.vmap(one, (None, 0))), problem), sites, SOLVER_BATCH)


def draw_prior(problem: Problem, count: int, seed: int) -> Arrays:
    """Sites of the Earth and the noise, as one chain. The prior's factors weigh the draws."""
    rng, kept, logs = np.random.default_rng(seed), [], np.zeros(0)
    for batch in range(_PRIOR_BATCHES):
        variates = _batch_variates(np.array([seed, batch], "u4"))
        sites, weight = jax.tree.map(np.asarray, _prior(problem.prior.for_compiling(), *variates))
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
    for term in problem.observations:
        sites = term.draw_parameters(rng, (1, count)) | sites
    return sites


def _each_draw(function: Callable, draws: Any, batch: int) -> Any:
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


def earth_sites(prior: EarthPrior) -> list[str]:
    variates = _batch_variates.outermost.eval_shape(np.zeros(2, "u4"))
    return list(_prior.outermost.eval_shape(prior.for_compiling(), *variates)[0])


@quick_jit
@partial(jax.vmap, in_axes=(None, 0))
def _layers(prior: EarthPrior, sites: Sites) -> Sites:
    layers = handlers.substitute(prior.sample, data=sites)()
    columns = {name: column for name, column in vars(layers).items() if column is not None}
    return columns | prior.describe(layers, sites)


@StagedJit
@partial(jax.vmap, in_axes=(None, 0))
def _predict(predictor: Any, columns: Sites) -> jax.Array:
    return predictor(Layers(**columns))


@large_jit
@partial(jax.vmap, in_axes=(None, None, 0))
def _noise(noise: Any, observed: jax.Array, draw: tuple) -> tuple[jax.Array, jax.Array]:
    with handlers.substitute(data=draw[0]):
        mean, deviation = noise.components("", draw[1], observed)
    return mean, jnp.broadcast_to(deviation, mean.shape)


@large_jit
def _batch_variates(key: jax.Array) -> tuple[jax.Array, jax.Array]:
    keys = jax.random.split(key, _PRIOR_BATCH)
    return keys, trace_variates(keys)


@quick_jit
@partial(jax.vmap, in_axes=(None, 0, 0))
def _prior(prior: EarthPrior, key: jax.Array, variates: jax.Array) -> tuple[Sites, jax.Array]:
    trace = draw_trace(prior.sample, key, variates)
    factors = [log_probability(site) for site in trace.values() if site.get("is_observed")]
    return latent_values(trace), sum(factors, jnp.zeros(()))
