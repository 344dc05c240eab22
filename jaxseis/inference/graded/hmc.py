"""Hamiltonian Monte Carlo on all continuous sites, with the Fisher information as its mass.

A step of h kicks by tan(h / 2), drifts by sin(h) and kicks again. On the Gaussian that the mass
describes, that is an exact turn by the angle h, so only the rest of the density costs acceptance,
as in split HMC (Shahbaba et al., 2014). Steps are a third longer than the leapfrog's could be.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxseis._compilation import large_jit, quick_jit
from jaxseis.inference.control import repeat, select
from jaxseis.inference.graded.chains import Chains, Evaluate, Tuning, evaluated, with_steps
from jaxseis.inference.graded.steps import StepPrior
from jaxseis.inference.linalg import inverse_factor


class _Path(NamedTuple):
    at: Chains  # the next point to evaluate, or the last
    momentum: jax.Array  # whitened
    energy: jax.Array  # infinite once the path has diverged
    first_energy: jax.Array


def mass_of_steps(chains: Chains, prior: StepPrior, used: Any, xp: Any = jnp) -> Any:
    """The diagonal that the steps' prior adds to the curvature, with ones for the padding."""
    deviation = xp.where(chains.interfaces, prior.deviation[1], prior.deviation[0])
    return xp.pad(deviation**-2, ((0, 0), (0, len(used) - len(prior.chance)))) + ~used


@large_jit
def mass_factor(chains: Chains, tuning: Tuning, prior: StepPrior, used: jax.Array) -> jax.Array:
    """W such that WᵀW is the inverse mass. It depends on the interfaces, and not on the point."""
    own = mass_of_steps(chains, prior, used)
    return used * jax.vmap(inverse_factor)(tuning.curvature + own[:, None] * jnp.eye(len(used)))


def hmc(
    variates: jax.Array,
    chains: Chains,
    evaluate: Evaluate,
    tuning: Tuning,
    prior: StepPrior,
    factor: jax.Array,
) -> tuple[Chains, jax.Array]:
    """Also returns the chance of acceptance. `variates` is as `draw_variates` gives it."""
    path, step, leaps = _launch(variates, chains, tuning.step, tuning.leaps, prior, factor)

    def leap(index: jax.Array, path: _Path) -> _Path:
        path = path._replace(at=evaluated(path.at, evaluate, tuning.beta))
        return _leap(index, leaps, path, chains.point, prior, factor, step)

    return _accept(variates, chains, repeat(leaps, leap, path))


@large_jit
def _launch(
    variates: jax.Array,
    chains: Chains,
    step: jax.Array,
    leaps: jax.Array,
    prior: StepPrior,
    factor: jax.Array,
) -> tuple[_Path, jax.Array, jax.Array]:
    uniform, momentum = variates[0, :, 0], variates[1, :, : chains.point.shape[1]]
    # Now and then a short step gets a chain out of a place that is stiffer than its mass allows.
    step = 1.3 * (step * jnp.minimum(0.55 + 0.45 * uniform, 0.1 + 6 * uniform))[:, None]
    log_density, gradient = with_steps(chains, prior)
    energy = jnp.sum(momentum**2, 1) / 2 - log_density
    momentum += jnp.tan(step / 2) * jnp.sum(factor * gradient[:, None], 2)
    point = chains.point + jnp.sin(step) * jnp.sum(factor * momentum[:, :, None], 1)
    # Paths of one length would come full circle in some direction.
    leaps = jnp.ceil(leaps * (0.25 + 1.4 * variates[0, 0, 2])).astype(int)
    return _Path(chains._replace(point=point), momentum, energy, energy), step, leaps


@large_jit
def _leap(
    index: jax.Array,
    leaps: jax.Array,
    path: _Path,
    start: jax.Array,
    prior: StepPrior,
    factor: jax.Array,
    step: jax.Array,
) -> _Path:
    log_density, gradient = with_steps(path.at, prior)
    kick = jnp.tan(step / 2) * jnp.sum(factor * gradient[:, None], 2)
    energy = jnp.sum((path.momentum + kick) ** 2, 1) / 2 - log_density
    momentum = path.momentum + 2 * kick
    drift = (index < leaps - 1) * jnp.sin(step)
    point = path.at.point + drift * jnp.sum(factor * momentum[:, :, None], 1)
    # A path that has diverged goes home, since the physics is slow on absurd models.
    alive = (energy - path.first_energy < 1e4) & jnp.isfinite(energy + path.energy)
    point, energy = select(alive, (point, energy), (start, jnp.full_like(energy, jnp.inf)))
    return _Path(path.at._replace(point=point), momentum, energy, path.first_energy)


@quick_jit
def _accept(variates: jax.Array, chains: Chains, path: _Path) -> tuple[Chains, jax.Array]:
    chance = jnp.nan_to_num(jnp.exp(jnp.minimum(path.first_energy - path.energy, 0.0)))
    return select(variates[0, :, 1] < chance, path.at, chains), chance
