"""Loops over layers that stay cheap under `vmap` and in padded models."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxseis._compilation import batch_max, one_kernel
from jaxseis.physics.layers import Layers, with_columns


def stored(values: Any) -> Any:
    """The same arrays, which XLA must compute once instead of again for each of their uses."""
    if jax.__version_info__ >= (0, 12):
        return jax.tree.map(lax.optimization_barrier, values)
    # Older versions drop barriers before they fuse, but never repeat a division.
    return jax.tree.map(_divided_by_ones, values)


def _divided_by_ones(values: Array) -> Array:
    if jnp.iscomplexobj(values):
        return lax.complex(_divided_by_ones(values.real), _divided_by_ones(values.imag))
    return values / _opaque_ones(values)


def _opaque_ones(like: Array) -> Array:
    """Ones that XLA cannot recognise but LLVM can, so that dividing by them is free."""
    bits = lax.bitcast_convert_type(lax.stop_gradient(like), f"int{8 * like.dtype.itemsize}")
    return ((bits | 1) & 1).astype(like.dtype)


def fill_padding(layers: Layers, count: Array | int | None) -> Layers:
    """Replace the entries after the first `count` by the half-space, with no thickness."""
    size = layers.vs.shape[0]
    last = size - 1 if count is None else count - 1
    finite = jnp.arange(size) < last
    filled = jax.tree.map(lambda column: jnp.where(finite, column, column[last]), layers)
    return with_columns(filled, thickness=jnp.where(finite, layers.thickness, 0))


def layers_in_use(count: Array | int | None, size: int) -> Array | None:
    """How many layers above the half-space a batch needs; None stands for all of them."""
    return None if count is None else batch_max(jnp.clip(jnp.asarray(count) - 1, 0, size - 1))


def climb(step: Callable[[Any, Any], Any], state: Any, rows: Any, used: Array | None) -> Any:
    """Apply `step(state, row)` from row `used` - 1 up to row 0.

    Reverse-mode differentiation needs `used` to be None, which visits every row.
    """
    if used is None:
        return lax.scan(lambda state, row: (step(state, row), None), state, rows, reverse=True)[0]
    if jax.tree.leaves(rows)[0].shape[0] == 0:
        return state

    def visit(done: Array, state: Any) -> Any:
        index = (used - 1 - done).astype(jnp.uint32)
        return step(
            state, jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, 0, False), rows)
        )

    return one_kernel(lambda used, state: lax.fori_loop(0, used, visit, state), used, state)


def descend(step: Callable[[Any, Any], Any], state: Any, rows: Any, used: Array | None) -> Any:
    """Stack the outputs of `state, output = step(state, row)` for rows 0 to `used`; then zeros."""
    if used is None:
        return lax.scan(step, state, rows)[1]

    def visit(index: Array, carry: Any) -> Any:
        index = index.astype(jnp.uint32)
        row = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, 0, False), rows)
        state, output = step(carry[0], row)
        return state, jax.tree.map(
            lambda x, new: lax.dynamic_update_index_in_dim(x, new, index, 0), carry[1], output
        )

    size = jax.tree.leaves(rows)[0].shape[0]
    shapes = jax.eval_shape(step, state, jax.tree.map(lambda x: x[0], rows))[1]
    zeros = jax.tree.map(lambda x: jnp.zeros((size, *x.shape), x.dtype), shapes)
    return lax.fori_loop(0, used + 1, visit, (state, zeros))[1]


def skip_padding(function: Callable[..., Any], used: Array | None, *arguments: Any) -> Any:
    """`function(used, *arguments)`, differentiated as `function(None, *arguments)`."""
    if used is None:
        return function(None, *arguments)

    @jax.custom_jvp
    def value(used: Array, *arguments: Any) -> Any:
        return function(used, *arguments)

    value.defjvp(lambda x, dx: jax.jvp(lambda *a: function(None, *a), x[1:], dx[1:]))
    return value(used, *arguments)
