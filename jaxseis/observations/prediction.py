"""What the predictors of all kinds of data share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxseis.errors import InputError
from jaxseis.observations.sizes import Sizes
from jaxseis.physics.layers import Layers

Values = Any  # NumPy arrays while a problem is built, JAX arrays once it is sampled

SOLVER_BATCH = 16  # models at a time, outside the sampler
RING_DOWN = 40.0  # s; enough for crystalline crust. A run lengthens it if its models ring longer.


def static(**options: Any) -> Any:
    """A field that is part of the compiled code; all others are arguments to it."""
    return field(metadata={"static": True}, **options)


class Context(NamedTuple):
    """What a prediction needs to know of the whole problem."""

    others: Sequence[Any] = ()  # every `Observation` of the problem
    spherical: bool = False
    water: bool = False
    cover: bool = False  # whether any Q is a guess, which attenuation along the path will serve
    padded: bool = False  # whether the layers may end in copies of the half-space
    mantle: Layers | None = None  # the reference Earth below the layers
    mantle_top: float = 0.0
    cells: tuple[int, ...] = ()  # how many of the layers, in turn, long waves may take as one
    merged: bool = True  # whether they do
    tops: tuple[float, ...] = ()  # the S time down to each layer, if known; 0 for a cover
    ring_down: float = RING_DOWN
    splines: bool = True  # whether the short cuts for smooth curves are taken
    rarely: bool = False  # whether it is called so little that only its compiling counts
    in_blocks: bool = False  # of frequencies: slower, but traces of every filter share the code
    sizes: Sizes = {}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FunctionPredictor:
    function: Callable[[Layers], Any] = static()
    size: int = static()
    name: str = static()
    basis: Values | None = None

    def projected(self, basis: Values) -> "FunctionPredictor":
        return replace(self, basis=basis)

    def __call__(self, layers: Layers) -> jax.Array:
        try:
            values = jnp.ravel(jnp.asarray(self.function(layers), float))
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"JAX cannot trace the predict of {self.name!r} ({type(error).__name__})",
                "Use jax.numpy in it, and jnp.where in place of if.",
            ) from error
        if values.size != self.size:
            raise InputError(
                f"The predict of {self.name!r} gives {values.size} values for {self.size} observed",
                "Return an array like observed.",
            )
        return values if self.basis is None else product(self.basis, values)


def product(matrix: Values, vector: Values) -> jax.Array:
    """A GPU's default for single precision keeps three digits, and whitening needs more."""
    return jnp.matmul(matrix, vector, precision="highest")


def count_of(layers: Layers) -> jax.Array:
    """How many entries of padded layers are in use: those to the last that is no mere copy."""
    columns = jnp.stack([layers.vp, layers.vs, layers.density])
    own = (layers.thickness > 0) | jnp.any(columns != jnp.roll(columns, 1, axis=1), axis=0)
    return 1 + jnp.max(jnp.arange(len(own)) * own)


def in_single_precision(arrays: Any) -> Any:
    return jax.tree.map(jnp.float32, arrays)
