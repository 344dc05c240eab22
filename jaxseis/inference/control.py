"""Loops and branches that JAX traces inside a transformation, and Python runs outside one.

So the same kernel serves NumPyro's MCMC, as one program, and a driver that calls a few compiled
pieces in turn. The second way compiles a model once, however many moves evaluate it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._compilation import is_traced


def repeat(count: Any, body: Callable[[Any, Any], Any], carry: Any) -> Any:
    if is_traced(count, carry):
        return jax.lax.fori_loop(0, count, body, carry)
    for index in range(int(count)):
        carry = body(index, carry)
    return carry


def until(done: Callable[[Any], Any], body: Callable[[Any], Any], carry: Any) -> Any:
    """The body runs at least once."""
    carry = body(carry)
    if is_traced(carry):
        return jax.lax.while_loop(lambda carry: ~done(carry), body, carry)
    while not done(carry):
        carry = body(carry)
    return carry


def when(condition: Any, body: Callable[[Any], Any], carry: Any) -> Any:
    if is_traced(condition):
        return jax.lax.cond(condition, body, lambda carry: carry, carry)
    return body(carry) if condition else carry


def each(body: Callable[[Any], Any], rows: jax.Array, count: int) -> Any:
    """`body` of the first `count` rows, stacked. The first result stands in for the rest."""
    if is_traced(rows):
        source = np.arange(len(rows)) * (np.arange(len(rows)) < count)
        return jax.tree.map(lambda x: x[source], jax.lax.map(body, rows[:count]))
    found = [body(row) for row in np.asarray(rows)[:count]]
    return jax.tree.map(lambda *parts: np.stack(parts), *found, *found[:1] * (len(rows) - count))


def select(condition: jax.Array, chosen: Any, other: Any) -> Any:
    """`condition` runs along the leading axes of every array."""

    def pick(a: jax.Array, b: jax.Array) -> jax.Array:
        extra = (1,) * (jnp.ndim(a) - jnp.ndim(condition))
        return jnp.where(jnp.reshape(condition, jnp.shape(condition) + extra), a, b)

    return jax.tree.map(pick, chosen, other)
