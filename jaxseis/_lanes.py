"""Loops over layers as single kernels of a GPU, with a thread for each model and each wave.

XLA launches several kernels for every turn of a loop, and each launch takes longer than a layer's
arithmetic. So the traced code of a loop is run again inside a Pallas kernel, where every array is a
row of lanes. The physics stays stated once.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jax.interpreters.partial_eval import dce_jaxpr

from jaxseis._compilation import device_in_use, small_kernels
from jaxseis._stages import is_literal

LANES = 128  # the threads of a block
_ELEMENTWISE = {
    *("add", "sub", "mul", "div", "rem", "neg", "abs", "max", "min", "sqrt", "integer_pow"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "select_n", "shift_left"),
    *("convert_element_type", "bitcast_convert_type"),
}
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vmap_call": "call"}
# What Pallas lacks, or what means something else where every array is a row of lanes.
_SUBSTITUTES: dict[str, Callable[..., Any]] = {
    "add_any": jnp.add,
    "broadcast_in_dim": lambda x: jnp.broadcast_to(x, (LANES,)),
    "floor": lambda x: jnp.where((whole := jnp.rint(x)) > x, whole - 1, whole),
    "is_finite": lambda x: jnp.abs(x) < np.inf,
    "not": lambda flags: flags ^ True,
    "reduce_max": lambda flags: jnp.max(jnp.where(flags, 1.0, 0.0)) > 0,  # of `batch_max`
    "optimization_barrier": lambda *x: x,
    "stop_gradient": lambda x: x,
}


def has_lanes(*arrays: Any) -> bool:
    """Whether `lanewise` serves these arrays on the device in use."""
    single = all(x.dtype == np.float32 and x.size for x in jax.tree.leaves(arrays))
    return single and _is_served(device_in_use())


def _is_served(device: Any) -> bool:
    """The kernels are for Hopper cards, such as the H100."""
    is_hopper = getattr(device, "compute_capability", "").startswith("9.")
    return is_hopper and jax.__version_info__ >= (0, 11)


def lanewise(program: Callable[[Any], Any], rows: Any) -> Any:
    """`program(rows)`, where `has_lanes` holds.

    `rows` are arrays by layer, which `program` may only scan. One with a second axis is given as a
    tuple of columns. All else that it reads must broadcast together, and meet only element by
    element.
    """
    rows = jax.tree.map(lambda x: x if x.ndim == 1 else tuple(x.T), rows)
    with jax.enable_x64(False), small_kernels(False):
        traced, result = jax.make_jaxpr(program, return_shape=True)(rows)
    jaxpr, _ = dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)
    plain = partial(_plainly, jaxpr)

    @jax.custom_jvp
    def run(waves: list[Any], columns: list[Any]) -> list[Any]:
        return lax.platform_dependent(waves, columns, cuda=partial(_on_card, jaxpr), default=plain)

    run.defjvp(partial(jax.jvp, plain))
    return jax.tree.unflatten(jax.tree.structure(result), run(traced.consts, jax.tree.leaves(rows)))


def _plainly(jaxpr: Any, waves: list[Any], columns: list[Any]) -> list[Any]:
    return jax.core.eval_jaxpr(jaxpr, waves, *columns)


def _on_card(jaxpr: Any, waves: list[Any], columns: list[Any]) -> list[Any]:
    shape = np.broadcast_shapes(*map(jnp.shape, waves))
    stacked = jnp.stack([jnp.broadcast_to(x, shape).ravel() for x in waves])

    @custom_vmap
    def launch(waves: jax.Array, table: jax.Array) -> list[jax.Array]:
        """Of (input, wave, model) and (column, layer, model). The results end in (wave, model)."""
        count = table.shape[-1]
        padding = [(0, 0), (0, 0), (0, -count % LANES)]
        found = _kernel(jaxpr, *(jnp.pad(x, padding, "edge") for x in (waves, table)))
        return [x[..., :count] for x in found]

    @launch.def_vmap
    def batched(size: int, varies: list[bool], waves: jax.Array, table: jax.Array) -> tuple:
        axis = -1 if varies[1] else -2  # more models, or more waves for each
        waves = waves if varies[0] else jnp.broadcast_to(waves, (size, *waves.shape))
        found = launch(_merged(waves, axis), _merged(table, axis) if varies[1] else table)
        return [_parted(x, size, axis) for x in found], [True] * len(found)

    found = launch(stacked[..., None], jnp.stack(columns)[..., None])
    return [x.reshape(v.aval.shape) for x, v in zip(found, jaxpr.outvars, strict=True)]


def _merged(values: jax.Array, axis: int) -> jax.Array:
    """With the first axis taken into another, which counts from the end."""
    values = jnp.moveaxis(values, 0, axis - 1)
    return lax.collapse(values, values.ndim + axis - 1, values.ndim + axis + 1)


def _parted(values: jax.Array, size: int, axis: int) -> jax.Array:
    before, (length, *after) = values.shape[:axis], values.shape[axis:]
    return jnp.moveaxis(values.reshape(*before, size, length // size, *after), axis - 1, 0)


def _kernel(jaxpr: Any, waves: jax.Array, table: jax.Array) -> list[jax.Array]:
    """What a scan stacks goes to the card's memory, whether it is a result or not."""
    from jax.experimental import pallas

    stacks = [v for e in jaxpr.eqns if e.primitive.name == "scan" for v in _scanned(e, "outvars")]
    kept = list(dict.fromkeys([*stacks, *jaxpr.outvars]))
    by_layer = table.shape[1:2]
    shapes = [jax.ShapeDtypeStruct(by_layer * (v in stacks) + waves.shape[1:], "f4") for v in kept]

    def body(wave: jax.Array, block: jax.Array, waves: Any, table: Any, *outputs: Any) -> None:
        lanes = pallas.ds(block * LANES, LANES)
        stores = {v: _Store(x, (), (wave, lanes)) for v, x in zip(kept, outputs, strict=True)}
        given = [waves[k, wave, lanes] for k in range(waves.shape[0])]
        columns = [_Store(table, (k,), (lanes,)) for k in range(table.shape[0])]
        found = _run(jaxpr, given, columns, stores)
        for v, value in zip(jaxpr.outvars, found, strict=True):
            if v not in stacks:
                stores[v].put(value)

    grid = waves.shape[1], waves.shape[2] // LANES
    with jax.enable_x64(False):
        found = _launch(body, grid, shapes, waves, table)
    return [found[kept.index(v)] for v in jaxpr.outvars]


def _launch(body: Callable[..., None], grid: tuple, shapes: list, *arrays: jax.Array) -> Any:
    from jax.experimental.pallas import mosaic_gpu

    def layers(*references: Any) -> None:
        body(lax.axis_index("wave"), lax.axis_index("block"), *references)

    # No thread reads what another has written.
    options = mosaic_gpu.CompilerParams(unsafe_no_auto_barriers=True)
    named: dict[str, Any] = {"grid": grid, "grid_names": ("wave", "block")}
    return mosaic_gpu.kernel(layers, out_type=shapes, compiler_params=options, **named)(*arrays)


class _Store:
    """A block's lanes of an array in the card's memory, perhaps by layer."""

    def __init__(self, reference: Any, before: tuple, after: tuple) -> None:
        self._reference, self._before, self._after = reference, before, after

    def get(self, layer: jax.Array) -> jax.Array:
        return self._reference[(*self._before, layer, *self._after)]

    def put(self, value: jax.Array, *layer: jax.Array) -> None:
        self._reference[(*self._before, *layer, *self._after)] = jnp.broadcast_to(value, (LANES,))


def _run(jaxpr: Any, constants: Sequence, inputs: Sequence, stores: dict[Any, _Store]) -> list:
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *inputs), strict=True))

    def read(atoms: Sequence) -> list:
        return [jnp.asarray(a.val, a.aval.dtype) if is_literal(a) else known[a] for a in atoms]

    for equation in jaxpr.eqns:
        found = _apply(equation, read(equation.invars), stores)
        known |= zip(equation.outvars, jax.tree.leaves(found), strict=True)
    return read(jaxpr.outvars)


def _apply(equation: Any, inputs: list, stores: dict[Any, _Store]) -> Any:
    name, parameters = equation.primitive.name, equation.params

    def call(key: str, *inputs: Any) -> list:
        return _run(parameters[key].jaxpr, parameters[key].consts, inputs, stores)

    if name in _ELEMENTWISE:
        return equation.primitive.bind(*jnp.broadcast_arrays(*inputs), **parameters)
    if name in _SUBSTITUTES:
        return _SUBSTITUTES[name](*inputs)
    if name in _CALLS:
        return call(_CALLS[name], *inputs)
    if name == "while":
        first, second = np.cumsum([parameters["cond_nconsts"], parameters["body_nconsts"]])
        condition = partial(call, "cond_jaxpr", *inputs[:first])
        return _while(
            condition, partial(call, "body_jaxpr", *inputs[first:second]), inputs[second:]
        )
    if name != "scan":
        raise NotImplementedError(f"{name} does not work lane by lane")
    written = [stores[v] for v in _scanned(equation, "outvars")]
    carried, read = len(equation.outvars) - len(written), len(_scanned(equation, "invars"))
    fixed, length = len(inputs) - carried - read, parameters["length"]

    def visit(done: jax.Array, state: list) -> list:
        layer = length - 1 - done if parameters["reverse"] else done
        row = [column.get(layer) for column in inputs[fixed + carried :]]
        found = call("jaxpr", *inputs[:fixed], *state, *row)
        for store, value in zip(written, found[carried:], strict=True):
            store.put(value, layer)
        return found[:carried]

    return [*lax.fori_loop(0, length, visit, inputs[fixed : fixed + carried]), *written]


def _while(condition: Callable[..., list], body: Callable[..., list], start: list) -> list:
    """Pallas cannot carry flags round a loop, so they go as numbers."""

    def packed(state: list) -> list:
        return [jnp.where(x, 1.0, 0.0) if x.dtype == bool else x for x in state]

    def unpacked(state: list) -> list:
        return [x > 0 if like.dtype == bool else x for x, like in zip(state, start, strict=True)]

    return unpacked(
        lax.while_loop(
            lambda x: condition(*unpacked(x))[0],
            lambda x: packed(body(*unpacked(x))),
            packed(start),
        )
    )


def _scanned(equation: Any, side: str) -> list:
    """The inputs or outputs of a scan that are by layer: its body sees them without that axis."""
    pairs = zip(getattr(equation, side), getattr(equation.params["jaxpr"].jaxpr, side), strict=True)
    return [whole for whole, row in pairs if whole.aval.ndim > row.aval.ndim]
