"""Warm-up: annealing from the prior, and each chain's mass matrix and step size."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._compilation import quick_jit
from jaxseis.inference.control import each
from jaxseis.inference.graded.chains import Chains, Tuning
from jaxseis.inference.graded.steps import StepPrior
from jaxseis.inference.graded.target import Target

HMC_ACCEPTANCE, JUMP_ACCEPTANCE = 0.75, 0.5
STEP_RANGE = 1e-3, 0.8
# The shorter the steps, the more curved the posterior, and the further its ridges run beyond what
# the mass matrix knows. So a trajectory takes this many steps, over the square of their length.
LEAPFROG_STEPS, MOST_STEPS = 3.0, 32
# Where it is nearly Gaussian, a quarter of a turn renews the tails too, and a longer one does not.
# A brief trajectory takes this many steps over the cube of their length, if that is fewer.
BRIEF_STEPS = 0.8
KEPT_STEPS = 12  # a longer step does not straighten the ridges that warm-up met
ANNEALING_SHARE, FIRST_BETA = 0.6, 0.008
MEASUREMENTS = 5  # of the Fisher information, in one warm-up


class Memory(NamedTuple):
    """Running statistics of the warm-up, for each chain."""

    from_data: jax.Array  # the Fisher information, untempered
    from_prior: jax.Array
    mean: jax.Array
    variance: jax.Array
    heated: jax.Array  # whether this warm-up anneals the chain


def is_measured(done: jax.Array, length: jax.Array) -> jax.Array:
    """Whether the information is measured before this sweep. Step sizes settle after the last."""
    interval = length // MEASUREMENTS + 1
    return (done % interval == 0) & (done < MEASUREMENTS * interval)


def is_annealing(done: jax.Array, length: jax.Array) -> jax.Array:
    """Whether the temperature may differ from that of the last sweep."""
    return done <= ANNEALING_SHARE * length + 1


def fisher_information(
    chains: Chains, tuning: Tuning, memory: Memory, target: Target, prior: StepPrior
) -> jax.Array:
    """From the data, untempered, and from the prior, at each chain's place.

    It is taken by differences, so that the model needs no other compiled form.
    """
    increments, points = _difference_points(chains.point, prior, memory)
    found = each(
        lambda at: target.evaluate(at, tuning.beta).rows, points, target.layout.coordinates.size + 1
    )
    return _information(found, np.array(target.layout.tempered_rows), increments)


@quick_jit
def _difference_points(
    point: jax.Array, prior: StepPrior, memory: Memory
) -> tuple[jax.Array, jax.Array]:
    size = point.shape[1]
    increments = 0.2 * jnp.pad(
        prior.deviation[0], (0, size - len(prior.chance)), constant_values=0.05
    )
    # Well within the posterior's width, as far as that is known, or a ridge would be misjudged.
    known = jnp.diagonal(memory.from_data + memory.from_prior, axis1=1, axis2=2).mean(0)
    increments = jnp.clip(0.2 / jnp.sqrt(known), 0.01 * increments, increments)
    return increments, point + jnp.pad(jnp.diag(increments), ((1, 0), (0, 0)))[:, None]


@quick_jit
def _information(rows: jax.Array, tempered: jax.Array, increments: jax.Array) -> jax.Array:
    """From the data, and from the prior. `rows` are of the point, and then of each increment."""
    residual, precision = rows[:, :, 0], rows[:, :, 1]
    by_mean = (residual[1:] - residual[0]) * jnp.sqrt(precision[0])
    by_scale = jnp.log(precision[1:] / precision[0]) / jnp.sqrt(2)
    slopes = jnp.concatenate([by_mean, by_scale], -1) / increments[:, None, None]
    slopes = jnp.nan_to_num(slopes, posinf=0.0, neginf=0.0)
    return jnp.stack(
        [
            jnp.einsum("icr,jcr->cij", slopes * jnp.tile(marks, 2), slopes, precision="highest")
            for marks in (tempered, ~tempered)
        ]
    )


@quick_jit
def remember(memory: Memory, information: jax.Array, progress: jax.Array) -> Memory:
    # While annealing, the last measurement says little of the next. After it, a mean over the
    # chains suits all of a curved posterior better than one chain's place does.
    # The first such mean starts afresh: a tempered chain's noise would make its mass too heavy.
    kept = (progress > ANNEALING_SHARE + 1 / MEASUREMENTS) / 2
    from_data, from_prior = (
        jnp.where(progress < ANNEALING_SHARE, new, kept * old + (1 - kept) * new.mean(0))
        for old, new in zip(memory[:2], information, strict=True)
    )
    return memory._replace(from_data=from_data, from_prior=from_prior)


@quick_jit
def anneal(
    tuning: Tuning, memory: Memory, non_gaussian: jax.Array, progress: jax.Array, beta: jax.Array
) -> Tuning:
    """Before a sweep: the temperature on the way to `beta`, and the curvature that suits it."""
    beta = beta * FIRST_BETA ** (
        jnp.maximum(1 - progress / ANNEALING_SHARE, 0.0) ** 1.2 * memory.heated
    )
    known = beta[:, None, None] * memory.from_data + memory.from_prior
    # What a site's spread shows beyond the information. One chain sees too little of its tails.
    variance = jnp.where(progress < ANNEALING_SHARE, memory.variance, memory.variance.mean(0))
    unknown = jnp.maximum(1 / variance - jnp.diagonal(known, axis1=1, axis2=2), 0.3 / variance)
    curvature = known + (non_gaussian * unknown)[:, None] * jnp.eye(len(non_gaussian))
    return tuning._replace(beta=beta, curvature=curvature)


@quick_jit
def adapt(
    chains: Chains,
    accept_probs: tuple[jax.Array, jax.Array],
    tuning: Tuning,
    memory: Memory,
    progress: jax.Array,
    brief: jax.Array,
) -> tuple[Tuning, Memory]:
    """After a sweep: stochastic approximation, with a learning rate that falls towards the end."""
    hmc, jump = accept_probs
    learning_rate = 0.05 + 0.45 * jnp.minimum(1.0, (1 - progress) / (1 - ANNEALING_SHARE)) ** 2
    step = jnp.clip(tuning.step_size * jnp.exp(learning_rate * (hmc - HMC_ACCEPTANCE)), *STEP_RANGE)
    tried = jnp.clip(
        tuning.pair_probability * jnp.exp(learning_rate * (jump - JUMP_ACCEPTANCE)), 0.15, 1.0
    )
    rate, deviation = 0.12 * learning_rate + 0.02, chains.point - memory.mean
    variance = jnp.maximum(memory.variance + rate * (deviation**2 - memory.variance), 1e-12)
    memory = memory._replace(mean=memory.mean + 2 * rate * deviation, variance=variance)
    longest = jnp.where(progress < 1, 5 + 2 * (progress > ANNEALING_SHARE), MOST_STEPS)
    count = _num_steps(step, brief, longest, jnp)
    return tuning._replace(step_size=step, pair_probability=tried, num_leapfrog_steps=count), memory


def rescaled(tuning: Tuning, acceptance: float, brief: bool) -> Tuning:
    """One step for all chains, from many more trajectories than warm-up had.

    Rejections go with its square. A chain's own step suits only the place where warm-up ended.
    """
    factor = np.sqrt((1 - HMC_ACCEPTANCE) / max(1 - acceptance, 0.1))
    common = np.clip(factor * np.exp(np.log(tuning.step_size).mean()), *STEP_RANGE)
    step: Any = np.full(len(tuning.step_size), common)
    num_steps = np.maximum(
        _num_steps(step, brief, MOST_STEPS, np), np.minimum(tuning.num_leapfrog_steps, KEPT_STEPS)
    )
    return tuning._replace(step_size=step, num_leapfrog_steps=num_steps)


def _num_steps(step: Any, brief: Any, longest: Any, xp: Any) -> Any:
    step = xp.exp(xp.log(step).mean())
    count = xp.minimum(LEAPFROG_STEPS / step**2, xp.where(brief, BRIEF_STEPS / step**3, xp.inf))
    return xp.clip(xp.round(count), 3, longest).astype(int)
