"""A linear recurrence up through the layers: its value, and its derivatives by the adjoint."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxseis._compilation import one_kernel
from jaxseis._lanes import has_lanes, lanewise
from jaxseis.physics.loops import climb

State = tuple[Array, ...]
# Fewer layers than this cannot overflow, so they are spared the rescaling.
_RESCALE_FROM = {4: 11, 8: 47}


class Recurrence(NamedTuple):
    """`layer` and `surface` are linear in the state. Each also counts the zeros that it passes."""

    start: State  # in the half-space
    rows: Any  # arrays by layer
    wave: State  # all else that a layer depends on, shaped like the state
    layer: Callable[[State, Any, State], tuple[State, Array]]  # of the state, a row and the wave
    surface: Callable[[State], tuple[Array, Array]]


def evaluate(used: Array | None, recurrence: Recurrence) -> tuple[Array, Array]:
    """The value at the surface, to a factor of either sign, and the number of zeros passed."""
    start, rows, wave, layer, surface = recurrence
    size = len(rows[0])

    def step(carry: tuple[State, Array], row: Any) -> tuple[State, Array]:
        state, zeros = layer(carry[0], row, wave)
        factor = _rescaling(state, size)
        return tuple(x * factor for x in state), carry[1] + zeros

    state, zeros = climb(step, (start, jnp.zeros_like(start[0])), rows, used)
    value, last = surface(state)
    return value, zeros + last


def linearised(recurrence: Recurrence) -> Callable[[Recurrence], Array]:
    """A function with no loop, whose first derivatives at `recurrence` are those of `evaluate`.

    A change in one layer acts on the state below it, and is weighed by the adjoint state above.
    """
    start, rows, wave, layer, surface = recurrence

    def both_ways(start: State, rows: Any, wave: State) -> tuple[State, ...]:
        def up(state: State, row: Any) -> Any:
            above = layer(state, row, wave)[0]
            factor = _rescaling(above, len(rows[0]))
            return tuple(x * factor for x in above), (state, factor)

        def down(adjoints: tuple[State, State], visited: tuple) -> Any:
            row, below, factor = visited
            row = tuple(jnp.broadcast_to(x, below[0].shape) for x in row)
            pull_back = jax.vjp(lambda *x: layer(*x)[0], below, row, wave)[1]
            adjoint, by_row, by_wave = pull_back(tuple(x * factor for x in adjoints[0]))
            return (adjoint, jax.tree.map(jnp.add, adjoints[1], by_wave)), by_row

        climbed: Any = lax.scan(up, start, rows, reverse=True)
        top, (below, factors) = climbed
        adjoints = jax.grad(lambda x: surface(x)[0].sum())(top), tuple(map(jnp.zeros_like, wave))
        (by_start, by_wave), by_rows = lax.scan(down, adjoints, (rows, below, factors))
        return top, by_start, by_wave, by_rows

    if has_lanes(rows):
        top, by_start, by_wave, by_rows = lanewise(lambda x: both_ways(start, x, wave), rows)
    else:
        top, by_start, by_wave, by_rows = one_kernel(both_ways, start, rows, wave)

    def first_order(changed: Recurrence) -> Array:
        columns = tuple(jnp.expand_dims(x, range(1, by_rows[0].ndim)) for x in changed.rows)
        ends = changed.surface(top)[0] + _dot(by_start, changed.start)
        return ends + _dot(by_rows, columns).sum(0) + _dot(by_wave, changed.wave)

    return first_order


def _dot(weights: State, state: State) -> Any:
    return sum(w * x for w, x in zip(weights, state, strict=True))


def _rescaling(state: State, size: int) -> Array:
    """Pull values back from overflow and underflow, but leave them smooth elsewhere."""
    dtype = state[0].dtype
    if size < _RESCALE_FROM[dtype.itemsize]:
        return jnp.ones((), dtype)
    limit = float(jnp.finfo(dtype).max) ** 0.4
    norm = lax.stop_gradient(jnp.abs(state[0]) + jnp.abs(state[1]))
    return 1 / jnp.where((norm > limit) | (norm < 1 / limit), norm, 1)
