"""The steps of a graded profile as one NumPyro site, with its interfaces summed out."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from jaxseis.inference.distributions import ScaledReal
from jaxseis.inference.graded.moves import GradedMoves
from jaxseis.inference.graded.steps import INTERFACE_SITE, STEP_SITE, StepPrior
from jaxseis.inference.sites import COUNT_SITE, Sites


class SpikeAndSlab(dist.Distribution):
    """A mixture of two Gaussians at each step."""

    pytree_data_fields = ("prior",)

    def __init__(self, prior: StepPrior) -> None:
        self.prior = prior
        super().__init__(jnp.shape(prior.chance), validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return ScaledReal(self.prior.mean[0], self.prior.deviation[0])

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        keys, shape = jax.random.split(key), sample_shape + self.batch_shape
        mean, deviation = self.prior.given(jax.random.bernoulli(keys[0], self.prior.chance, shape))
        return mean + deviation * jax.random.normal(keys[1], shape)

    def log_prob(self, value: jax.Array) -> jax.Array:
        return jnp.logaddexp(*self.prior.log_joint(value))


def sample_steps(prior: StepPrior, hopping: Sites | None = None) -> jax.Array:
    """The likelihood sees only the steps' sizes. So a birth or a death that keeps them is free.

    `hopping` is for a model that wants one large interface, wherever it may be. It gives the
    direction in which any standard normal sites change as that sinks along its ridge.
    """

    def with_interfaces(*_: object) -> tuple[dist.Distribution, None]:
        bernoulli = dist.Bernoulli(prior.chance, validate_args=False).to_event(1)
        interfaces = numpyro.sample(INTERFACE_SITE, bernoulli) > 0
        # A latent site, so that the kernel notices a condition on it.
        numpyro.sample(COUNT_SITE, dist.Delta(1 + interfaces.sum(-1), validate_args=False))
        return dist.Normal(*prior.given(interfaces), validate_args=False).to_event(1), None

    infer = {"moves": GradedMoves, "steps": prior, "auxiliary": with_interfaces, "hopping": hopping}
    return numpyro.sample(STEP_SITE, SpikeAndSlab(prior).to_event(1), infer=infer)
