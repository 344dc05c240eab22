"""How the array's chains move: NUTS for its parameters, and Gibbs moves for its crust.

Given the noise that stations share, the whole crust is drawn afresh. But that noise has then taken
the place of every other Moho, so only the `Shifts` pass from one to another.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import constrain_fn, potential_energy

from jaxseis.inference.nuts import NutsMoves, nuts_sampler
from jaxseis.inference.sampler import Sampler
from jaxseis.inference.sites import Sites
from jaxseis.inference.sweep import Phase
from jaxseis.methods.survey.array.shifts import Shifts
from jaxseis.models.array import (
    CRUST_SITE,
    FIGURES,
    PRIORS,
    Evidence,
    Noise,
    Parameters,
    array_model,
)
from jaxseis.models.tree import drawn_place
from jaxseis.observations.lateral import SCATTERING_SITE

CHANGE_SITE = "change_over_100_km"
_CHANGE_STRIDES = np.array([0.9, 0.0, 0.6])  # in its logarithm; NUTS moves that of Vs freely
_SPREADS = {  # roughly, of the posterior in NUTS's coordinates
    CHANGE_SITE: [0.5, 0.7, 0.5],
    "common_noise": [0.15],
    "layering": [0.3, 0.3],
    "moho_contrast": [0.15],
    "near_noise_km": [0.5],
    "near_share": [0.5],
    SCATTERING_SITE: [0.6],
    "step_size": [0.4],
    "steps_in_100_km": [0.8],
}


def log_likelihoods(
    key: jax.Array, evidence: Evidence, noise: Noise, fitted: jax.Array, every: jax.Array
) -> jax.Array:
    """Of each station, on the grid, given a draw of all that stations share.

    `fitted` are the traces of the present crust, and `every` those of the grid.
    """
    keys, rest, variance = jax.random.split(key), evidence.traces - fitted, noise.own_variance
    scores = noise.scores(rest)
    rest -= noise.layering(scores + jax.random.normal(keys[0], scores.shape))
    share = jnp.where(evidence.has_trace, variance * noise.precision, 0)
    spread = jnp.linalg.cholesky(variance * ((1 + 1e-9) * jnp.eye(len(share)) - share))
    own = share @ rest + spread @ jax.random.normal(keys[1], rest.shape)
    rest = (fitted + own).astype(every.dtype)[:, None, None]
    fit = jnp.sum(every * (rest - every / 2), -1) / variance
    return fit + evidence.log_delay_weights[..., None]


def moved_change(
    key: jax.Array, evidence: Evidence, parameters: Parameters, logs: jax.Array
) -> jax.Array:
    """A Metropolis step with the crust summed out, since one crust all but fixes how it wanders.

    `logs` are the `log_likelihoods`.
    """

    def log_density(change: jax.Array) -> jax.Array:
        median, factor = np.log(PRIORS[CHANGE_SITE])
        process = evidence.process({**parameters, CHANGE_SITE: change})
        return process.log_marginal(logs) - jnp.sum(((jnp.log(change) - median) / factor) ** 2) / 2

    keys, old = jax.random.split(key), parameters[CHANGE_SITE]
    new = old * jnp.exp(_CHANGE_STRIDES * jax.random.normal(keys[0], old.shape))
    before, after = jax.lax.map(log_density, jnp.stack([old, new]))
    return jnp.where(jnp.log(jax.random.uniform(keys[1])) < after - before, new, old)


class _Chain(NamedTuple):
    parameters: HMCState
    crust: jax.Array  # on the grid, and then anywhere within half a step, as R-hat needs


def array_sampler(evidence: Evidence, warmup: int, **options: Any) -> Sampler:
    """Its draws have `FIGURES` by station, but for Vs, which is summed out."""
    crust = np.zeros((len(evidence.traces), 2), int)
    # Short trajectories could not learn scales that differ this much.
    values = max(np.sum(evidence.has_trace) * evidence.traces.shape[1], 10)
    spreads = _SPREADS | {"local_noise": [(2 * values) ** -0.5]}
    options["inverse_mass_matrix"] = np.hstack([spreads[name] for name in sorted(spreads)]) ** 2
    start = {"local_noise": dist.Uniform(0.7, 0.95, validate_args=False)}
    nuts = nuts_sampler(_given_crust, (evidence, crust), start, warmup, **options)
    moves = _ArrayMoves(warmup, repr(options), options, jax.tree.structure(evidence))
    return Sampler(moves, nuts.model, nuts.arrays)


def _given_crust(evidence: Evidence, crust: jax.Array) -> None:
    handlers.condition(array_model, {CRUST_SITE: crust})(evidence)


@dataclass(frozen=True)
class _ArrayMoves(NutsMoves):
    """The last of the target's arrays is the crust, and those before it are the evidence."""

    structure: Any

    def start(self, key: jax.Array, target: Any, chains: int, temperatures: int) -> Any:
        """Each chain has a level crust, at a depth of its own."""
        keys, evidence = jax.random.split(key), self._evidence(target)
        stationary = jnp.square(evidence.axes[0].root[:, None] * evidence.axes[2].root)
        crust = target[1][-1] + drawn_place(jax.random.uniform(keys[0]), stationary)
        state, *rest = super().start(keys[1], _with(target, crust), chains, temperatures)
        return _Chain(state, crust.astype(float)), *rest

    def move(self, key: jax.Array, target: Any, phase: Phase, ensemble: Any) -> Any:
        keys, evidence = jax.random.split(key, 5), self._evidence(target)
        state, crust = ensemble.parameters, jnp.round(ensemble.crust).astype(int)
        parameters = constrain_fn(target[0], (target[1],), {}, state.z)
        every, noise = evidence.predicted(parameters), Noise.of(evidence, parameters)
        crust = Shifts.of(evidence, parameters, noise, every).sweep(keys[0], crust)
        logs = log_likelihoods(
            keys[1], evidence, noise, evidence.predicted(parameters, crust), every
        )
        change = moved_change(keys[2], evidence, parameters, logs)
        crust = evidence.process(parameters | {CHANGE_SITE: change}).draw(keys[3], logs)

        state = state._replace(z=state.z | {CHANGE_SITE: jnp.log(change)})
        model, arrays = target = _with(target, crust)
        found = jax.value_and_grad(partial(potential_energy, model, (arrays,), {}))(state.z)
        state = state._replace(potential_energy=found[0], z_grad=found[1])
        state, info = super().move(key, target, phase, state)
        within = jax.random.uniform(keys[4], crust.shape, minval=-0.499, maxval=0.499)
        return _Chain(state, crust + within), info

    def _evidence(self, target: Any) -> Evidence:
        return self.structure.unflatten(target[1][-1 - self.structure.num_leaves : -1])

    def coldest(self, ensemble: Any) -> Any:
        return super().coldest(ensemble.parameters), ensemble.crust[None]

    def draws(self, target: Any, coldest: Any) -> Sites:
        axes = self._evidence(target).axes[::2]
        delay, ratio = (
            axis.values[0] + (axis.values[1] - axis.values[0]) * coldest[1][..., k]
            for k, axis in enumerate(axes)
        )
        return super().draws(target, coldest[0]) | {FIGURES[0]: jnp.exp(delay), FIGURES[2]: ratio}


def _with(target: Any, crust: jax.Array) -> Any:
    return target[0], [*target[1][:-1], crust]
