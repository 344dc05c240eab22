"""Dispersed starting points: draws from the prior that have a finite density and gradient."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._compilation import Array, large_jit, quick_jit
from jaxseis.inference.control import select, until
from jaxseis.inference.graded.adaptation import Memory
from jaxseis.inference.graded.chains import Chains, Tuning
from jaxseis.inference.graded.target import PriorDraw, Target

ATTEMPTS = 2000


class Level(NamedTuple):
    """All chains at one temperature."""

    chains: Chains
    tuning: Tuning
    memory: Memory


def first_level(key: jax.Array, number: int, target: Target, count: int) -> tuple[Level, PriorDraw]:
    """And one draw, for what it tells of the prior. Where every attempt fails, the log likelihood
    is -inf."""

    def attempt(tries: Array) -> tuple[PriorDraw, Chains]:
        draw = target.draw_prior(_keys(key, number * ATTEMPTS + tries, count))
        found = target.evaluate(draw.point, np.ones(count))
        return draw, Chains(draw.point, draw.interfaces, *found[:3])

    def retry(carry: tuple[Array, Chains]) -> tuple[Array, Chains]:
        tries, best = carry
        return tries + 1, _first_possible(best, attempt(tries)[1])

    def done(carry: tuple[Array, Chains]) -> jax.Array:
        return (carry[1].log_likelihood > -np.inf).all() | (carry[0] >= ATTEMPTS)

    draw, chains = attempt(np.asarray(0))
    first: tuple[Array, Chains] = np.asarray(1), _first_possible(chains, chains)
    _, chains = until(done, retry, first)
    return _untuned(chains, draw)


@partial(large_jit, static_argnums=2)
def _keys(key: jax.Array, number: jax.Array, count: int) -> jax.Array:
    return jax.random.split(jax.random.fold_in(key, number), count)


@quick_jit
def _first_possible(best: Chains, fresh: Chains) -> Chains:
    def possible(chains: Chains) -> jax.Array:
        return jnp.isfinite(chains.log_density + chains.gradient.sum(1))

    found = select(possible(best), best, fresh)
    return found._replace(log_likelihood=jnp.where(possible(found), found.log_likelihood, -jnp.inf))


@quick_jit
def _untuned(chains: Chains, draw: PriorDraw) -> tuple[Level, PriorDraw]:
    count, size = chains.point.shape
    blank, ones = jnp.zeros((count, size, size)), jnp.ones(count)
    tuning = Tuning(ones, 0.1 * ones, ones, blank, jnp.asarray(4, int))
    memory = Memory(blank, blank, chains.point, jnp.ones((count, size)), jnp.ones(count, bool))
    return Level(chains, tuning, memory), jax.tree.map(lambda x: x[0], draw)
