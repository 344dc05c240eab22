"""Let a large interface hop over some cells, with the steps around it.

A prior with a Moho wants one large rise. Births and deaths can move it far only by way of profiles
with two rises or none, which are unlikely. A hop rotates the steps of a stretch, so that the rise
goes straight to its new place. A second hop undoes it, and the Jacobian is one.

A deeper Moho under a lower Vp/Vs has the same Ps delay. Along that ridge, each way to fit the
multiples is a mode. So some hops are short, and take a stride along the ridge as well.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._compilation import large_jit
from jaxseis.inference.control import select
from jaxseis.inference.graded.chains import Chains, Evaluate, evaluated, with_steps
from jaxseis.inference.graded.grid import Grid
from jaxseis.inference.graded.steps import StepPrior
from jaxseis.inference.sites import UNIFORM

FARTHEST = 24  # cells
WIDEST = 10  # steps on either side that go along
RIDGE_SHARE = 0.5  # of the hops
STRIDES = 0.9, 2.3  # along the ridge, in deviations of the prior
CELLS_IN_STRIDE = 0.3, 2.0  # for each deviation; a broad Ps leaves the ridge's slope open
RISE_IN_STRIDE = -0.07  # of the step that hops; a faster crust makes up a curve's loss
DRAWS = 8  # uniform variates, and what each decides:
_ACCEPT, _EDGE, _DISTANCE, _DIRECTION, _ABOVE, _BELOW, _KIND, _STRIDE = range(DRAWS)


def hop(
    variates: jax.Array,
    chains: Chains,
    evaluate: Evaluate,
    beta: jax.Array,
    prior: StepPrior,
    grid: Grid,
    offsets: np.ndarray,
    ridge: jax.Array,
) -> Chains:
    """`offsets` begins with the place in a point of the first step of the grid's profile.

    `ridge` is the change of a point that goes with a deeper interface: zeros, or of length one.
    """
    proposed, log_ratio = _propose(variates, chains, grid.edges, offsets, ridge)
    return _accept(variates, chains, evaluated(proposed, evaluate, beta), log_ratio, prior)


@large_jit
def _propose(
    variates: jax.Array, chains: Chains, edges: jax.Array, offsets: jax.Array, ridge: jax.Array
) -> tuple[Chains, jax.Array]:
    """Also returns the log of the way back's chance over this way's."""
    times, first_step = edges[1:-1], offsets[0]
    index, last = jnp.arange(len(times)), len(times) - 1

    def weights(steps: jax.Array, sharp: jax.Array) -> jax.Array:
        return jnp.maximum(steps, 0) ** 2 * sharp * times  # late rises, like the Moho

    def one(uniform: jax.Array, point: jax.Array, interfaces: jax.Array) -> tuple:
        steps, sharp = (
            jax.lax.dynamic_slice_in_dim(x, first_step, len(times)) for x in (point, interfaces)
        )
        weight = weights(steps, sharp)
        source = jnp.sum(jnp.cumsum(weight) < uniform[_EDGE] * weight.sum())
        sign = jnp.where(uniform[_DIRECTION] < 0.5, 1, -1)
        along = (uniform[_KIND] < RIDGE_SHARE) & ridge.any()
        stride = along * _between(STRIDES, uniform[_STRIDE])
        near = stride * _between(CELLS_IN_STRIDE, uniform[_DISTANCE]) + 0.5
        distance = jnp.where(along, near, 1 + FARTHEST * uniform[_DISTANCE] ** 2).astype(int)
        target, point = source + sign * distance, point + sign * stride * ridge
        above, below = ((WIDEST * uniform[k] ** 2).astype(int) for k in (_ABOVE, _BELOW))
        top = jnp.maximum(jnp.minimum(source, target) - above, 0)
        base = jnp.minimum(jnp.maximum(source, target) + below, last)
        rotated = top + (index - top + source - target) % (base - top + 1)
        origin = jnp.where((index >= top) & (index <= base), rotated, index)
        steps = steps[origin] + (index == target) * sign * stride * RISE_IN_STRIDE
        sharp = sharp[origin]

        possible = (target >= 0) & (target <= last) & (weight.sum() > 0)
        back = weights(steps, sharp)
        log_ratio = jnp.log(back[target] / back.sum() * weight.sum() / weight[source])
        return (
            jax.lax.dynamic_update_slice(point, steps, [first_step]),
            jax.lax.dynamic_update_slice(interfaces, sharp, [first_step]),
            jnp.where(possible, log_ratio, -jnp.inf),
        )

    point, interfaces, log_ratio = jax.vmap(one)(variates[UNIFORM], chains.point, chains.interfaces)
    return chains._replace(point=point, interfaces=interfaces), log_ratio


def _between(bounds: tuple[float, float], share: jax.Array) -> jax.Array:
    return bounds[0] + (bounds[1] - bounds[0]) * share


@large_jit
def _accept(
    variates: jax.Array, old: Chains, new: Chains, log_ratio: jax.Array, prior: StepPrior
) -> Chains:
    log_ratio += with_steps(new, prior)[0] - with_steps(old, prior)[0] + 0 * new.gradient.sum(1)
    taken = jnp.log(variates[UNIFORM, :, _ACCEPT]) < log_ratio  # NaN is a rejection
    return select(taken, new, old)
