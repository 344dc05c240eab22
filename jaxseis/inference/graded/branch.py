"""Parts of a model that are compiled alone, so that any number of them compile as one does.

A trunk puts what its branches need in the site `FORK_SITE`. One vector passes that to them, with
their coordinates. Each adds its density, and its gradient by that vector, to a running sum.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxseis._compilation import kernel_jit
from jaxseis._stages import StagedJit
from jaxseis.inference.graded.density import (
    Coordinates,
    tempered_density,
    tempered_rows,
)
from jaxseis.inference.sites import Sites, draw_trace, free_sites, latent_values

FORK_SITE = "fork"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Branch:
    """`model(data, fork)`. The priors of its latent sites must not depend on `fork`."""

    data: Any
    model: Callable[[Any, Any], None] = field(metadata={"static": True})
    prefix: str = field(default="", metadata={"static": True})  # of its sites' names
    staged: bool = field(default=True, metadata={"static": True})  # or else one program


class Sum(NamedTuple):
    """Over branches. It passes between programs as one array."""

    log_density: jax.Array
    log_likelihood: jax.Array
    gradient: jax.Array  # by the vector of `passed`

    @classmethod
    def of(cls, packed: jax.Array) -> "Sum":
        return cls(packed[0], packed[1], packed[2:])

    def packed(self) -> jax.Array:
        return jnp.concatenate([self.log_density[None], self.log_likelihood[None], self.gradient])


def passed(fork: Any, coordinates: jax.Array) -> jax.Array:
    """Padded, so that a branch's code does not depend on the others' coordinates."""
    flat = ravel_pytree(fork)[0]
    return jnp.concatenate([flat, coordinates, jnp.zeros(-len(coordinates) % 128)])


class BranchTarget:
    """A branch whose coordinates begin at `start` among the branches'. Only shapes are used."""

    def __init__(self, branch: Branch, fork: Any, start: int) -> None:
        trace = draw_trace(partial(branch.model, branch.data, fork), jax.random.key(0))
        coordinates = Coordinates.of(trace, free_sites(trace, ()))
        self.marks, self.tempered = coordinates.marks(trace), tempered_rows(trace)
        self.place = slice(start, start + coordinates.size)
        flat, unravel = ravel_pytree(fork)
        with jax.ensure_compile_time_eval():
            first = branch.data, jax.device_put(np.int32(len(flat) + start))
        structure = jax.tree.structure(replace(branch, prefix=""))
        add, sites, draw = _programs(structure, coordinates, unravel, len(flat))
        # From the vector, beta and the sum to the new sum and this branch's rows.
        self.add = add.partial(*first) if branch.staged else partial(add, *first)
        self._sites, self._draw = sites.partial(branch.data), draw.partial(branch.data)
        self._prefix = branch.prefix

    def sites(self, coordinates: np.ndarray) -> Sites:
        found = self._sites(coordinates[:, self.place])
        return {self._prefix + name: values for name, values in found.items()}

    def draw_prior(self, keys: jax.Array, variates: jax.Array) -> jax.Array:
        return self._draw(keys, np.roll(variates, self.place.stop, -1))  # the trunk takes the first


@lru_cache(maxsize=32)
def _programs(
    structure: Any, coordinates: Coordinates, unravel: Callable, size: int
) -> tuple[Any, StagedJit, StagedJit]:
    """By a branch's whole structure, so that the code of users' functions is let go in time."""
    branch = structure.unflatten([None] * structure.num_leaves)
    model, staged = branch.model, branch.staged

    def add(data: Any, start: jax.Array, vector: jax.Array, beta: Any, total: Any) -> tuple:
        def density(vector: jax.Array) -> tuple[jax.Array, Any]:
            own = jax.lax.dynamic_slice_in_dim(vector, start, coordinates.size)
            bound = partial(model, data, unravel(vector[:size]))
            return tempered_density(*coordinates.trace(bound, own, {}), beta)

        (value, (fit, rows)), gradient = jax.value_and_grad(density, has_aux=True)(vector)
        return total + Sum(value, fit, gradient).packed(), rows

    def alone(data: Any) -> Callable[[], None]:
        return partial(model, data, unravel(jnp.ones(size)))

    def sites(data: Any, point: jax.Array) -> Sites:
        return latent_values(coordinates.trace(alone(data), point, {})[0])

    def draw(data: Any, key: jax.Array, variates: jax.Array) -> jax.Array:
        return coordinates.point(draw_trace(alone(data), key, variates))

    batched = jax.vmap(add, (None, None, 0, 0, 0))
    return (
        StagedJit(batched) if staged else kernel_jit(batched).outermost,
        StagedJit(jax.vmap(sites, (None, 0))),
        StagedJit(jax.vmap(draw, (None, 0, 0))),
    )
