"""A NumPyro model's log density and gradient, for a batch of points in flat coordinates."""

from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxseis._stages import StagedJit, pruned
from jaxseis.inference import sites as read
from jaxseis.inference.graded.grid import SHIFT_SITE, Grid
from jaxseis.inference.graded.layout import Layout
from jaxseis.inference.graded.steps import INTERFACE_SITE, STEP_SITE, StepPrior
from jaxseis.inference.graded.surrogate import Surrogate, surrogate_of
from jaxseis.inference.sites import Sites
from jaxseis.inference.sweep import Model


class Evaluation(NamedTuple):
    log_density: jax.Array  # tempered; with the coordinates' Jacobian, and no prior of the steps
    log_likelihood: jax.Array
    gradient: jax.Array
    rows: jax.Array  # the residuals, then the untempered precisions, of `Layout.gaussian_sites`


class PriorDraw(NamedTuple):
    point: jax.Array
    interfaces: jax.Array
    prior: StepPrior  # of all profiles, end to end
    grids: tuple[Grid, ...]
    ridges: tuple[jax.Array, ...]  # of each profile that hops


class Target:
    """`evaluate(point, beta)`, `sites(point, interfaces)` and `surrogates(point)` take a row for
    each chain."""

    def __init__(self, layout: Layout, model: Model, arrays: list[jax.Array]) -> None:
        self.layout = layout
        self.evaluate, self.sites, self._draw, self.surrogates = (
            x.partial(arrays) for x in _programs(layout, model)
        )

    def draw_prior(self, keys: jax.Array) -> PriorDraw:
        return self._draw(keys, read.trace_variates(keys))


@lru_cache(maxsize=8)
def _programs(layout: Layout, model: Model) -> list[StagedJit]:
    """Cached, so a survey's worker traces a model once, however many stations have it."""
    evaluate, *seldom = (partial(f, layout, model) for f in (_evaluate, _sites, _draw))
    others = (StagedJit(jax.vmap(pruned(f), (None, 0, 0)), optimisation=0) for f in seldom)
    surrogates = jax.vmap(pruned(partial(_surrogates, layout, model)), (None, 0))
    return [StagedJit(jax.vmap(evaluate, (None, 0, 0))), *others, StagedJit(surrogates)]


def _evaluate(
    layout: Layout, model: Model, arrays: list[jax.Array], point: jax.Array, beta: jax.Array
) -> Evaluation:
    def density(point: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        trace, log_prior = layout.trace(partial(model, arrays), point)
        log_likelihood = jnp.zeros(())
        for site in layout.other_sites(trace):
            if read.is_tempered(site):
                log_likelihood += read.log_probability(site)
            else:
                log_prior += read.log_probability(site)
        found = [row for row, _ in layout.gaussian_sites(trace)]
        padding = jnp.zeros(len(layout.tempered_rows) - sum(row.residual.size for row in found))
        rows = [jnp.concatenate([*(row[k] for row in found), padding]) for k in range(2)]
        return log_prior + beta * log_likelihood, (log_likelihood, jnp.stack(rows))

    (value, (log_likelihood, rows)), gradient = jax.value_and_grad(density, has_aux=True)(point)
    return Evaluation(value, log_likelihood, gradient, rows)


def _sites(
    layout: Layout, model: Model, arrays: list[jax.Array], point: jax.Array, interfaces: jax.Array
) -> Sites:
    return read.latent_values(layout.trace(partial(model, arrays), point, interfaces)[0])


def _surrogates(
    layout: Layout, model: Model, arrays: list[jax.Array], point: jax.Array
) -> list[Surrogate]:
    trace, found = layout.trace(partial(model, arrays), point)[0], []
    for name, _ in layout.rivals:
        rivals = trace[name]["infer"]["rivals"]
        scope = rivals.scope(name)
        sites = {n.removeprefix(scope): x["value"] for n, x in trace.items() if n.startswith(scope)}
        found.append(surrogate_of(rivals, sites))
    return found


def _draw(
    layout: Layout, model: Model, arrays: list[jax.Array], key: jax.Array, variates: jax.Array
) -> PriorDraw:
    trace = read.draw_trace(partial(model, arrays), key, variates)
    point = layout.coordinates.point(trace)
    priors = (trace[scope + STEP_SITE]["infer"]["steps"] for scope in layout.scopes)
    return PriorDraw(
        jnp.pad(point, (0, len(layout.used) - len(point))),
        jnp.concatenate([trace[scope + INTERFACE_SITE]["value"] > 0 for scope in layout.scopes]),
        jax.tree.map(lambda *parts: jnp.concatenate(parts, -1), *priors),
        tuple(trace[scope + SHIFT_SITE]["infer"]["grid"] for scope in layout.gridded),
        tuple(layout.ridge(trace, scope) for scope in layout.hopping),
    )
