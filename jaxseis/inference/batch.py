"""The chains of many problems of one shape, swept in one program."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._compilation import large_jit
from jaxseis.inference import devices
from jaxseis.inference.driver import BLOCK
from jaxseis.inference.sampler import Sampler, sweep_block
from jaxseis.inference.sites import Arrays
from jaxseis.inference.sweep import Model, State, TemperedMoves


class Lane(NamedTuple):
    """One group of one problem's chains. It holds NumPy's arrays, so that it can travel."""

    arrays: list[np.ndarray]
    state: State

    @classmethod
    def of(cls, sampler: Sampler, state: State) -> Self:
        return jax.tree.map(np.asarray, cls(sampler.arrays, state))  # type: ignore[arg-type]


class Program(NamedTuple):
    """Lanes for which this is equal can go together."""

    moves: TemperedMoves
    model: Model
    structure: Any
    shapes: tuple

    @classmethod
    def of(cls, sampler: Sampler, lane: Lane) -> Self:
        leaves, structure = jax.tree.flatten(lane)
        shapes = tuple((x.shape, x.dtype.name) for x in leaves)
        return cls(sampler.moves, sampler.model, structure, shapes)


class Driven(NamedTuple):
    draws: Arrays  # as in `Swept`
    history: Any
    gradients: tuple[np.ndarray, np.ndarray]  # as `TemperedMoves.gradients` gives them, at its end

    @classmethod
    def joined(cls, parts: Sequence["Driven"], axis: int = 0) -> Self:
        draws, history = jax.tree.map(lambda *x: np.concatenate(x, axis), *(x[:2] for x in parts))
        return cls(draws, history, parts[-1].gradients)


@lru_cache(maxsize=16)
def compiling(program: Program, width: int, device: devices.Device) -> Future:
    """A block of sweeps. It compiles in a thread, so that other programs can use the card.

    It is traced here, since NumPyro's handlers are shared by all threads.
    """
    shapes = (jax.ShapeDtypeStruct((width, *shape), dtype) for shape, dtype in program.shapes)
    with jax.default_device(device):
        lowered = _block.outermost.lower(program[:2], *program.structure.unflatten(shapes))
    # XLA's trials of kernels would have to take turns with those programs.
    future = (pool := ThreadPoolExecutor(1)).submit(lowered.compile, {"xla_gpu_autotune_level": 0})
    pool.shutdown(wait=False)
    return future


def sweep_together(
    program: Program, lanes: Sequence[Lane], blocks: int, width: int, device: devices.Device
) -> list[tuple[Lane, Driven]]:
    """No lane sees another. Copies fill the batch to `width`, so that one program serves all."""

    def stacked(*rows: np.ndarray) -> np.ndarray:
        whole = np.zeros((width, *rows[0].shape), rows[0].dtype)  # its unwritten pages cost nothing
        np.stack(rows, out=whole[: len(rows)])
        return whole

    block = compiling(program, width, device).result()
    with jax.default_device(device):
        batch = jax.device_put(jax.tree.map(stacked, *lanes))
        (arrays, state), paths = _taken(batch, np.arange(width) % len(lanes)), []
        for _ in range(blocks):
            state, path = block(arrays, state)
            paths.append(path)
    state, paths = jax.device_get((state, paths))
    whole = state, Driven.joined(paths, 1)
    found = (jax.tree.map(lambda x, k=k: np.array(x[k]), whole) for k in range(len(lanes)))
    return [(x._replace(state=own), path) for x, (own, path) in zip(lanes, found, strict=True)]


@jax.jit
def _taken(batch: Lane, rows: np.ndarray) -> Lane:
    return jax.tree.map(lambda x: x[rows], batch)


@partial(large_jit, static_argnums=0)
def _block(code: tuple[TemperedMoves, Model], arrays: list[jax.Array], state: State) -> Any:
    moves, model = code

    def one(arrays: list[jax.Array], state: State) -> Any:
        target = moves.target(model, arrays)
        state, draws, history = sweep_block(moves, target, state, BLOCK)
        gradients: Any = moves.gradients(target, state.ensemble)
        return state, Driven(draws, history, gradients)  # type: ignore[arg-type]

    # Weak types would cost the next call a second compilation.
    return jax.tree.map(lambda x: jnp.asarray(x, x.dtype), jax.vmap(one)(arrays, state))
