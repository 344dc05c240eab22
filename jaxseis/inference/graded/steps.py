"""The prior of a profile's steps, as NumPyro sites: each is small, or else an interface."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxseis.inference.sites import COUNT_SITE

STEP_SITE, INTERFACE_SITE = "steps", "interfaces"
PAIR_STATES = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], bool)  # of two neighbours' interfaces


class StepPrior(NamedTuple):
    """A spike-and-slab prior (George and McCulloch, 1993), with an entry for each step."""

    chance: Any  # of an interface
    mean: Any  # (2, steps): without an interface, and with one
    deviation: Any

    def given(self, interfaces: Any) -> tuple[jax.Array, jax.Array]:
        """The mean and the standard deviation of each step."""
        mean, deviation = (jnp.where(interfaces, x[1], x[0]) for x in (self.mean, self.deviation))
        return mean, deviation

    def log_density(self, steps: jax.Array, interfaces: jax.Array) -> jax.Array:
        mean, deviation = self.given(interfaces)
        chance = jnp.where(interfaces, self.chance, 1 - self.chance)
        return jnp.sum(jnp.log(chance / deviation) - ((steps - mean) / deviation) ** 2 / 2, -1)

    def log_odds(self, steps: jax.Array) -> jax.Array:
        """Of an interface at each step, given its size."""
        small, large = (
            -(((steps - self.mean[k]) / self.deviation[k]) ** 2) / 2 - jnp.log(self.deviation[k])
            for k in range(2)
        )
        return large - small + jnp.log(self.chance / (1 - self.chance))


def sample_steps(prior: StepPrior) -> jax.Array:
    """Only the sizes are returned. So a birth or a death that keeps them keeps the likelihood."""
    bernoulli = dist.Bernoulli(prior.chance, validate_args=False).to_event(1)
    interfaces = numpyro.sample(INTERFACE_SITE, bernoulli) > 0
    # A latent site, so that the kernel notices a condition on it.
    numpyro.sample(COUNT_SITE, dist.Delta(layer_count(interfaces), validate_args=False))
    normal = dist.Normal(*prior.given(interfaces), validate_args=False).to_event(1)
    return numpyro.sample(STEP_SITE, normal, infer={"steps": prior})


def layer_count(interfaces: Any) -> Any:
    return 1 + interfaces.sum(-1)
