"""Plane waves traced through dipping, anisotropic layers (Frederiksen and Bostock, 2000).

The phases are direct P, and from each interface Ps, PpPp, PpPs and PpSs, as in Raysum. The two S
waves of a layer travel as one ray, with two amplitudes at each frequency. So splitting does not
multiply the rays.
"""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis._compilation import batch_max, map_in_batches
from jaxseis.physics.anisotropic import delay_phase, turned
from jaxseis.physics.hexagonal import (
    Medium,
    Waves,
    cross,
    dot,
    norm,
    normal_slownesses,
    overlap,
    plane_waves,
    waves_with,
)
from jaxseis.physics.loops import stored

_DIRECT, _FALLING, _RISING = range(3)  # the rays that are kept while others branch off them


class Ray(NamedTuple):
    """A P ray uses the first of its two waves alone."""

    slowness: Array  # (component, wave, incident ray)
    motion: Array  # likewise
    amplitude: Array  # (wave, incident ray), as if the waves never drew apart
    delay: Array  # the mean of its waves'


class Leg(NamedTuple):
    """A ray crosses a layer, and meets the next. Layer -1 is the air."""

    source: int
    target: int
    layer: int
    beyond: int
    arrives_as_s: bool
    leaves_as_s: bool
    reflected: bool


class Crossing(NamedTuple):
    """What became of a leg. The last axis is the incident ray's."""

    amplitude: Array  # as it set out
    delay: Array  # as it arrived
    split: Array  # the first wave's delay in this leg, less the second's
    coefficients: Array  # (wave that leaves, wave that arrives)
    ground: Array  # the interface's motion, as (component, wave that arrives)


def ray_motion(
    thickness: Array,
    media: Medium,
    normals: Array,
    slowness: Array,
    omega: Array,
    multiples: bool,
) -> Array:
    """The surface's motion as (x, y or down; ray; frequency). It is NaN if direct P cannot pass.

    `media` and the downward `normals` of their tops are (..., layer, ray). The rays come along x.
    Times are counted along the vertical below the station.
    """
    legs = _legs(len(thickness), multiples)
    crossings, passes = _crossings(thickness.at[-1].set(0), media, normals, slowness, legs)
    by_ray = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), crossings)
    motion = map_in_batches(
        partial(_unsplit if media.axis is None else _split, legs, omega), by_ray
    )
    return jnp.where(passes[:, None], motion.swapaxes(0, 1), jnp.nan)


def _crossings(
    thickness: Array, media: Medium, normals: Array, slowness: Array, legs: Leg
) -> tuple[Crossing, Array]:
    """Of each leg. Also whether direct P passes."""
    level, half_space = normals[:, 0], jax.tree.map(lambda x: x[..., -1, :], media)
    up = plane_waves(half_space, jnp.stack([slowness, *level[:2] * 0]), level)[1]
    amplitude = jnp.stack([1 + 0 * slowness, 0 * slowness]) + 0j
    incident = Ray(up.slowness[:, [0, 0]], up.motion[:, [0, 0]], amplitude, 0 * slowness)

    def follow(kept: Ray, leg: Leg) -> tuple[Ray, Crossing]:
        ray, downwards = jax.tree.map(lambda x: x[leg.source], kept), leg.beyond > leg.layer
        sign = jnp.where(downwards, 1, -1).astype(thickness.dtype)
        delays = sign * thickness[leg.layer] * ray.slowness[2]
        sides = jnp.stack([leg.layer, jnp.maximum(leg.beyond, 0)])
        pair = jax.tree.map(lambda x: x[..., sides, :], media)
        pair = pair._replace(density=pair.density.at[1].multiply(leg.beyond >= 0))
        normal = sign * normals[:, leg.layer + downwards]
        slowness, motion, coefficients, ground = _scatter(ray, leg, pair, normal)
        delay = ray.delay + delays.mean(0)
        onward = Ray(slowness, motion, jnp.sum(coefficients * ray.amplitude, 1), delay)
        crossing = Crossing(ray.amplitude, delay, delays[0] - delays[1], coefficients, ground)
        return jax.tree.map(lambda x, y: x.at[leg.target].set(y), kept, onward), crossing

    kept = jax.tree.map(lambda x: jnp.stack([x] * 3), incident)
    kept, crossings = lax.scan(follow, kept, legs)
    passes = (kept.amplitude[_DIRECT, 0] != 0) & (kept.slowness[_DIRECT, 2, 0] < 0)
    return crossings, passes


def _unsplit(legs: Leg, omega: Array, crossings: Crossing) -> Array:
    """One ray's motion, where each phase is one pulse."""
    last = jax.tree.map(lambda x: x[_arrivals(legs)], crossings)
    sizes = jnp.sum(last.ground * last.amplitude[:, None], 2)
    return _summed(sizes, *delay_phase(last.delay, omega))


def _split(legs: Leg, omega: Array, crossings: Crossing) -> Array:
    """One ray's motion, where S waves split. Only their legs depend on frequency."""
    chains = _s_legs(legs)
    last = jax.tree.map(lambda x: x[_arrivals(legs)], crossings)
    first = crossings.amplitude[np.array([chain[0] for chain in chains])]
    waves = jnp.stack([first.real, first.imag], 1)[..., None] + 0 * omega

    def advance(waves: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        phase, leg = step
        own = jax.tree.map(lambda x: x[leg], crossings)
        cosine, sine = delay_phase(own.split / 2, omega)
        real, imaginary = stored(
            turned(waves[phase, 0], waves[phase, 1], cosine, jnp.stack([sine, -sine]))
        )
        matrix = own.coefficients[..., None]
        terms = (
            turned(real[k], imaginary[k], matrix.real[:, k], matrix.imag[:, k]) for k in (0, 1)
        )
        return waves.at[phase].set(sum(map(jnp.stack, terms))), None

    if steps := [(phase, leg) for phase, chain in enumerate(chains) for leg in chain[:-1]]:
        waves = lax.scan(advance, waves, tuple(np.transpose(steps)))[0]
    delays = last.delay[:, None] + last.split[:, None] * np.array([0.5, -0.5], omega.dtype)
    pulses = turned(waves[:, 0], waves[:, 1], *delay_phase(delays, omega))
    return _summed(*(lax.collapse(x, 0, 2) for x in (last.ground.swapaxes(1, 2), *pulses)))


def _summed(sizes: Array, real: Array, imaginary: Array) -> Array:
    """Over pulses, of sizes (pulse, component) and spectra (pulse, frequency)."""
    parts = (
        jnp.einsum("pkc,pf->kcf", jnp.stack(pair, 1), spectra)
        for pair, spectra in (
            ((sizes.real, sizes.imag), real),
            ((-sizes.imag, sizes.real), imaginary),
        )
    )
    return lax.complex(*jnp.add(*parts))


def _arrivals(legs: Leg) -> np.ndarray:
    """The last leg of each phase."""
    return np.flatnonzero((legs.beyond < 0) & (legs.target == _RISING))


def _s_legs(legs: Leg) -> list[list[int]]:
    """For each phase: its legs as S, which come last; or else its last leg."""
    kept: dict[int, list[int]] = {}
    chains = []
    for number, leg in enumerate(map(Leg._make, zip(*jax.tree.leaves(legs), strict=True))):
        chains.append((kept[leg.source] if leg.arrives_as_s else []) + [number])
        kept[leg.target] = chains[-1] if leg.arrives_as_s else []
    return [chains[number] for number in _arrivals(legs)]


@cache
def _legs(count: int, multiples: bool) -> Leg:
    """Every phase, depth first, so that phases share the legs that they start with."""
    legs = []

    def rise(source: int, top: int, is_s: bool) -> None:
        for layer in range(top, -1, -1):
            legs.append(Leg(source, _RISING, layer, layer - 1, is_s, is_s, layer == 0))
            source = _RISING

    for layer in range(count - 1, 0, -1):
        legs.append(Leg(_DIRECT, _RISING, layer, layer - 1, False, True, False))
        rise(_RISING, layer - 1, True)
        legs.append(Leg(_DIRECT, _DIRECT, layer, layer - 1, False, False, False))
    rise(_DIRECT, 0, False)
    for is_s in (False, True) if multiples else ():
        legs.append(Leg(_DIRECT, _FALLING, 0, -1, False, is_s, True))
        for layer in range(count - 1):
            for returns_as_s in (True,) if is_s else (False, True):
                legs.append(Leg(_FALLING, _RISING, layer, layer + 1, is_s, returns_as_s, True))
                rise(_RISING, layer, returns_as_s)
            if layer < count - 2:
                legs.append(Leg(_FALLING, _FALLING, layer, layer + 1, is_s, is_s, False))
    return Leg(*map(np.array, zip(*legs, strict=True)))  # type: ignore[arg-type]


def _scatter(ray: Ray, leg: Leg, pair: Medium, normal: Array) -> tuple[Array, ...]:
    """The next ray's slowness and motion, its coefficients, and the motion of the interface."""
    slowness = ray.slowness.mean(1)
    approach = dot(slowness, normal)
    plane = (slowness - approach * normal)[:, None], normal[:, None]
    centre, square = stored(normal_slownesses(pair, *plane))
    root = jnp.sqrt(jnp.abs(square))

    def scattered(root: Array) -> tuple[Array, ...]:
        *waves, coefficients, ground = _outgoing(
            ray, leg, approach > 0, *waves_with(pair, *plane, centre, root)
        )
        return *waves, coefficients + 0j, ground + 0j

    # Real arithmetic is twice as fast, and serves unless a wave is evanescent.
    return lax.cond(
        batch_max(square < 0),
        lambda: scattered(jnp.where(square < 0, 1j * root, root)),
        lambda: scattered(root),
    )


def _outgoing(ray: Ray, leg: Leg, meets: Array, along: Waves, against: Waves) -> tuple[Array, ...]:
    along, against = stored((along, against))
    onward, through, back, absent = (
        jax.tree.map(lambda x, side=side: x[:, :, side], waves)
        for waves in (along, against)
        for side in (0, 1)
    )
    # The ray's waves in terms of the plane's. A ray that runs away from the plane is lost.
    of_its_kind = (np.arange(3) > 0) == leg.arrives_as_s
    shares = stored(_solve(onward.motion, ray.motion) * (of_its_kind[:, None, None] & meets))
    arriving = stored(jax.tree.map(lambda x: _product(x, shares), onward))
    reflection = stored(-_solve(*stored((overlap(absent, back), overlap(absent, arriving)))))
    met = stored(jax.tree.map(lambda x, y: x + _product(y, reflection), arriving, back))
    passing = overlap(through, met) / jnp.where(leg.reflected, 1, norm(through))[:, None]

    def chosen(reflected: Array, transmitted: Array, axis: int) -> Array:
        waves = jnp.moveaxis(jnp.where(leg.reflected, reflected, transmitted), axis, 0)
        return jnp.moveaxis(jnp.where(leg.leaves_as_s, waves[1:], waves[:1]), 0, axis)

    slowness = chosen(back.slowness, through.slowness, 1)
    travels = (slowness.imag == 0).all((0, 1)) & ((np.arange(2) == 0) | leg.leaves_as_s)[:, None]
    coefficients = chosen(reflection, passing, 0) * travels[:, None]
    motion = chosen(back.motion, through.motion, 1).real
    return slowness.real, motion, coefficients, met.motion


def _product(left: Array, right: Array) -> Array:
    return dot(left.swapaxes(0, 1)[:, :, None], right)


def _solve(matrix: Array, right: Array) -> Array:
    """Cramer's rule, for three unknowns."""
    columns = (jnp.roll(matrix, shift, 1) for shift in (-1, -2))
    inverse = cross(*columns).swapaxes(0, 1)
    return _product(inverse, right) / dot(inverse[0], matrix[:, 0])
