"""What the other stations of an array say of one station's crust, as a factor of its prior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates

from jaxseis._compilation import Array
from jaxseis.observations.prediction import product
from jaxseis.physics.layers import Layers

FREE_TOP = 4.0  # km of rock, which neighbours need not share
BELOW_CELLS = 8.0  # km, at which a Moho counts that lies below them


class Neighbours(NamedTuple):
    """A table over the three `crust_figures`, on even steps."""

    log_weights: Array
    origin: Array
    step: Array

    def log_weight(self, figures: jax.Array) -> jax.Array:
        """Of figures as (3, ...). Beyond the table it stays as at its edge."""
        place = [(x - self.origin[k]) / self.step[k] for k, x in enumerate(figures)]
        return map_coordinates(self.log_weights, place, order=1, mode="nearest")


def crust_figures(
    layers: Layers, moho: jax.Array, crust_share: Array, floor: Array | float
) -> jax.Array:
    """ln of a delay, and the mean Vs and Vp/Vs from `FREE_TOP` under `floor` down to the Moho.

    The delay is that of a vertical Ps, if that rock reached the surface. Traces fix it best.
    `crust_share` is the share of each layer that lies above each `moho`, as (..., layer).
    """
    below_top = jnp.cumsum(layers.thickness) - floor - FREE_TOP
    solid = layers.vs > 0
    # A sliver of the top counts, for a crust that is thinner than that.
    path = solid * (jnp.clip(below_top, 0, layers.thickness) + 1e-3 * layers.thickness)
    slownesses = jnp.stack([jnp.ones_like(path), 1 / jnp.where(solid, layers.vs, 1), 1 / layers.vp])
    length, s_time, p_time = product((path * slownesses).astype(crust_share.dtype), crust_share.T)
    delay = moho * (s_time - p_time) / length
    return jnp.stack([jnp.log(delay), length / s_time, s_time / p_time])


def depth_of_moho(ln_delay: np.ndarray, vs: np.ndarray, vp_vs: np.ndarray) -> np.ndarray:
    """From the `crust_figures`."""
    return np.exp(ln_delay) * vs / (1 - 1 / vp_vs)
