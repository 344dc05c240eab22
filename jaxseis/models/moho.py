"""Which interface of a layered model is the Moho."""

import jax
import jax.numpy as jnp

from jaxseis.physics.means import overlap

CRUST_VS, LEAST_MANTLE_VS, MANTLE_VS = 3.9, 4.0, 4.4  # km/s
PERSISTENCE, THINNEST_CRUST = 8.0, 4.0  # km
SLOWEST_MANTLE, FASTEST_CRUST, LEAST_RISE = 4.05, 4.3, 0.04  # km/s
RISE_LENGTH, FINEST_BIN = 3.0, 1.0  # km
_BINS = 16  # on either side of the Moho


def moho_depth(thickness: jax.Array, vs: jax.Array) -> jax.Array:
    """The interface at which Vs gains most of its first rise from 3.9 to 4.4 km/s.

    A layer counts as no faster than the 8 km below its top, so a thin fast sill is no Moho. The
    last layer has no bottom. NaN if no such rise, at 4 km or deeper, reaches 4.0 km/s.
    """
    index = jnp.arange(len(vs))
    top = jnp.tri(len(vs), k=-1) @ thickness
    bottom = jnp.where(index == len(vs) - 1, jnp.inf, top + thickness)
    inside = jnp.minimum(bottom, top[:, None] + PERSISTENCE) - jnp.maximum(top, top[:, None])
    lasting = jnp.minimum(vs, jnp.maximum(inside, 0.0) @ vs / PERSISTENCE)
    fastest = jnp.max(jnp.where(index[:, None] >= index, lasting, 0.0), axis=1)
    level = jnp.clip(fastest, CRUST_VS, MANTLE_VS)
    rise = jnp.diff(level, prepend=level[0]) * (top >= THINNEST_CRUST)
    found = (fastest[-1] >= LEAST_MANTLE_VS) & (rise.max() > 0)
    return jnp.where(found, top[jnp.argmax(rise)], jnp.nan)


def steepest_moho(thickness: jax.Array, vs: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The depth and the width of the steepest rise of Vs from crust into mantle, or NaN.

    The depth is the centroid of that rise. The width is that of an even ramp with its spread, in
    means over 1 km or more: thinner cells would make every interface seem to stand alone.
    """
    top, score = _rises(thickness, vs)
    best, gap = jnp.argmax(score), (thickness + jnp.roll(thickness, 1)) / 2
    gain = jnp.diff(vs, prepend=vs[0])
    slope = jnp.where(gap > 0, gain / gap, 0.0)
    peak = jnp.argmax(jnp.where(jnp.abs(top - top[best]) <= RISE_LENGTH / 2, slope, -jnp.inf))
    depth = jnp.sum(_shares(gain, slope, peak) * top)

    offset = jnp.maximum(gap[peak], FINEST_BIN) * jnp.arange(-_BINS, _BINS)
    edge = (top[peak] + offset)[:, None]
    means = _mean(thickness, vs, edge, edge + offset[_BINS + 1])
    binned = jnp.diff(means, prepend=means[0])
    share = _shares(binned, binned, _BINS)
    width = jnp.sqrt(12 * jnp.sum(share * (offset - jnp.sum(share * offset)) ** 2))
    width = jnp.where(width > 1e-6, width, 0.0)  # one step has none, whatever the rounding
    return tuple(jnp.where(score[best] > LEAST_RISE, x, jnp.nan) for x in (depth, width))  # type: ignore[return-value]


def _shares(gain: jax.Array, slope: jax.Array, peak: jax.Array | int) -> jax.Array:
    """Of the rise, which runs on from `peak` while Vs gains at least a quarter as fast."""
    steep = slope >= 0.25 * slope[peak]
    breaks = jnp.cumsum(~steep)
    weight = jnp.where((breaks == breaks[peak]) & steep, gain, 0)
    return weight / weight.sum()


def _mean(thickness: jax.Array, vs: jax.Array, start: jax.Array, end: jax.Array) -> jax.Array:
    """Of the solid's Vs, between each of a column of depths and each of another."""
    crossed = overlap(thickness, start, end, jnp) * (vs > 0)
    return jnp.sum(crossed * vs, 1) / jnp.maximum(crossed.sum(1), 1e-9)


def log_moho_chance(thickness: jax.Array, vs: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each layer's top, and a smooth stand-in for whether `steepest_moho` would choose it."""
    top, score = _rises(thickness, vs)
    return top, jax.nn.log_softmax(score / 0.0125)


def _rises(thickness: jax.Array, vs: jax.Array) -> tuple[jax.Array, jax.Array]:
    """At each layer's top, the gain in mean Vs across it, if crust is above and mantle below."""
    top = (jnp.cumsum(thickness) - thickness)[:, None]

    def mean(start: float, end: float) -> jax.Array:
        return _mean(thickness, vs, top + start, top + end)

    below, above = mean(0.0, PERSISTENCE), mean(-PERSISTENCE, 0.0)
    # A thin fast sill gains no more than lasts, and nor does the foot of a thin slow layer.
    gain = jnp.minimum(mean(0.0, RISE_LENGTH), below + 0.05) - jnp.maximum(
        mean(-RISE_LENGTH, 0.0), above - 0.05
    )
    mantle = jax.nn.sigmoid(
        (jnp.minimum(below, mean(0.0, RISE_LENGTH) + 0.1) - SLOWEST_MANTLE) / 0.05
    )
    floor = jnp.sum(thickness * (vs == 0))
    crust = jax.nn.sigmoid((FASTEST_CRUST - above) / 0.07)
    return top[:, 0], gain * mantle * crust * (top[:, 0] >= floor + THINNEST_CRUST)
