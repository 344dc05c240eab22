"""The exact response of level, anisotropic layers to a P wave (Keith and Crampin, 1977)."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis._compilation import map_in_batches
from jaxseis.physics.hexagonal import Medium, Waves, cross, norm, overlap, plane_waves
from jaxseis.physics.loops import stored
from jaxseis.physics.trigonometry import cos_sin_pi


def level_motion(thickness: Array, media: Medium, slowness: Array, omega: Array) -> Array:
    """The surface's motion, up to a factor, as (x, y or down; ray; frequency).

    `media` are (..., layer, ray), and the rays travel along x.
    """
    zero = jnp.zeros_like(media.a * slowness)
    down, up = plane_waves(
        media, jnp.stack([zero + slowness, zero, zero]), jnp.stack([zero, zero, zero + 1])
    )
    waves = Waves(*(jnp.concatenate(pair, 1) for pair in zip(down, up, strict=True)))
    above, below = (jax.tree.map(lambda x, s=s: x[:, :, s], waves) for s in np.s_[:-1, 1:])
    # (layer, wave below it, wave in it, ray)
    couplings = jnp.moveaxis(overlap(below, above) / norm(below)[:, None], 2, 0)
    delays = jnp.moveaxis(above.slowness[2], 1, 0) * thickness[:-1, None, None]

    top = jax.tree.map(lambda x: x[:, :, 0], waves)
    traction = jnp.moveaxis(top.traction / norm(top), 0, 1)
    by_ray = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), (couplings, delays, traction))
    return map_in_batches(partial(_motion, omega), by_ray).swapaxes(0, 1)


def _motion(omega: Array, ray: tuple[Array, Array, Array]) -> Array:
    """Of one ray. Rows are (real or imaginary; row; wave; frequency)."""

    def rise(rows: Array, layer: tuple[Array, Array]) -> tuple[Array, None]:
        coupling, delay = layer
        return _delayed(_times(rows, coupling), delay, omega), None

    # No S comes up from the half-space. Two rows say so, in terms of each layer's waves in turn.
    couplings, delays, traction = ray
    if not len(delays):
        return cross(*traction[4:, :, None]) + 0j * omega
    lowest = couplings[-1, 4:, :, None]
    rows = _delayed(jnp.stack([lowest, 0 * lowest]), delays[-1], omega)
    rows = lax.scan(rise, rows, (couplings[:-1], delays[:-1]), reverse=True)[0]
    return cross(*lax.complex(*stored(_times(rows, traction))))


def _times(rows: Array, matrix: Array) -> Array:
    return sum(rows[:, :, k, None] * matrix[k, ..., None] for k in range(6))  # type: ignore[return-value]


def _delayed(rows: Array, delay: Array, omega: Array) -> Array:
    return jnp.stack(turned(rows[0], rows[1], *delay_phase(delay, omega)))


def delay_phase(delay: Array, omega: Array) -> tuple[Array, Array]:
    """The cosine and sine of each delay's phase, with frequency as a last axis."""
    return stored(cos_sin_pi(delay[..., None] * (omega / np.pi)))


def turned(real: Array, imaginary: Array, cosine: Array, sine: Array) -> tuple[Array, Array]:
    """A complex product in real parts, which XLA vectorises."""
    return real * cosine - imaginary * sine, real * sine + imaginary * cosine
