"""Secular functions of Rayleigh and Love waves, each with the number of slower modes.

Lengths are in units of 1/k. In a layer a potential obeys f'' = ν²f with ν² = 1 - c²/v², so (f, f')
climbs by the matrix [[C, S], [ν²S, C]], where C = cosh νh and S = sinh(νh)/ν.

Love waves are one such pair, and by Sturm's theorem its zeros count the modes. Rayleigh waves are
the 2x2 minors of the two solutions that decay in the half-space, written in P and S potentials.
A layer acts on them as an S step and then a P step. In each step the minor that vanishes under a
sliding lid (no vertical motion, no shear) obeys the scalar equation, and its signed zeros add up
to the modes of the model under such a lid (a Maslov index). Freeing the surface adds 0 or 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.physics.layers import Layers
from jaxseis.physics.loops import stored
from jaxseis.physics.recurrence import Recurrence, State
from jaxseis.physics.trigonometry import exp_minus, nearest_integer, reduced_cos_sin


class Secular(NamedTuple):
    """What a wave takes from the layers, which a search for a root needs only once."""

    rows: State  # arrays by layer
    recurrence: Callable[[State, Array, Array], Recurrence]  # of the rows, ω and a position

    def at(self, omega: Array, position: Array) -> Recurrence:
        return self.recurrence(self.rows, omega, position)


class _Step(NamedTuple):
    """C and S, both times `scale`: exp(-νh) if evanescent, else the sign that makes C positive."""

    cosh: Array
    sinh: Array
    scale: Array
    half_turns: Array


@jax.custom_jvp
def layer_step(nu2: Array, height: Array) -> _Step:
    nu = jnp.sqrt(jnp.maximum(jnp.abs(nu2), 1e-30))
    angle = nu * height
    evanescent = nu2 > 0
    decay = stored(exp_minus(angle))
    half_turns = nearest_integer(angle * (1 / np.pi))
    cosine, sine = reduced_cos_sin(angle - np.pi * half_turns)
    small = angle < float(jnp.finfo(angle.dtype).eps) ** 0.25
    sinh = jnp.where(small, angle * (1 - angle * (1 - angle * (2 / 3))), 0.5 - 0.5 * decay * decay)
    parity = 1 - 2 * half_turns + 4 * jnp.floor(0.5 * half_turns)
    return _Step(
        stored(jnp.where(evanescent, 0.5 + 0.5 * decay * decay, cosine)),
        jnp.where(evanescent, sinh, sine) / nu,
        jnp.where(evanescent, decay, parity),
        jnp.where(evanescent, 0, half_turns),
    )


@layer_step.defjvp
def _step_jvp(x: tuple[Array, Array], dx: tuple[Array, Array]) -> tuple[_Step, _Step]:
    """The scale is held constant: it moves no root, and is not smooth at ν = 0."""
    (nu2, height), (d_nu2, d_height) = x, dx
    step = layer_step(nu2, height)
    square = nu2 * height * height
    small = jnp.abs(square) < float(jnp.finfo(square.dtype).eps) ** 0.25
    series = step.scale * height**3 * (1 / 6 + square * (1 / 60 + square * (1 / 1680)))
    exact = (height * step.cosh - step.sinh) / jnp.where(small, 1, 2 * nu2)
    d_cosh = step.sinh * (0.5 * height * d_nu2 + nu2 * d_height)
    d_sinh = jnp.where(small, series, exact) * d_nu2 + step.cosh * d_height
    return step, _Step(d_cosh, d_sinh, jnp.zeros_like(d_cosh), jnp.zeros_like(d_cosh))


def _zeros(step: _Step, before: Array, after: Array, rate: Array) -> Array:
    """Signed zeros of a solution over one step. `rate` has the sign of its last part-turn."""
    crossed = (before < 0) != (after < 0)
    return step.half_turns + jnp.where(crossed, jnp.where(rate < 0, -1.0, 1.0), 0).astype(
        rate.dtype
    )


def phase_velocity(half_space_vs: Array, position: Array) -> Array:
    """Velocity at a `position` in (0, 1], which is 1 - ν of the half-space's S wave.

    The secular functions are smooth in it, even at a mode's cut-off.
    """
    return half_space_vs * jnp.sqrt(position * (2 - position))


def rayleigh(layers: Layers) -> Secular:
    density, solid = layers.density, layers.vs > 0
    rigidity = density * layers.vs**2
    # Entry i describes the top of layer i. Above the surface lies a fluid as dense as the top.
    density_above = jnp.concatenate([density[:1], density[:-1]])
    rigidity_above = jnp.concatenate([jnp.zeros_like(rigidity[:1]), rigidity[:-1]])
    ratio = density / density_above
    contrast = 2 * (rigidity_above - rigidity) / density_above
    rows = (
        layers.thickness[:-1],
        jnp.where(solid, layers.thickness, 0)[:-1],
        layers.vp[:-1] ** -2,
        jnp.where(solid, layers.vs, 1)[:-1] ** -2,
        ratio[1:],
        contrast[1:],
    )
    top_ratio, top_contrast, vp, vs = ratio[0], contrast[0], layers.vp[-1], layers.vs[-1]

    def recurrence(rows: State, omega: Array, position: Array) -> Recurrence:
        velocity = phase_velocity(vs, position)
        c2, wavenumber = velocity * velocity, omega / velocity

        def surface(minors: State) -> tuple[Array, Array]:
            traction, sliding, *_ = _cross(minors, top_ratio, top_contrast / c2)
            return traction, (traction < 0) == (sliding < 0)

        p_nu, s_nu = jnp.sqrt(1 - c2 / vp**2), 1 - position
        zero = jnp.zeros_like(p_nu)
        start = (zero + 1, p_nu, s_nu + zero, p_nu * s_nu, zero)
        return Recurrence(start, rows, (c2, wavenumber, 1 / c2), _rayleigh_layer, surface)

    return Secular(rows, recurrence)


def _cross(minors: State, r: Array, d: Array) -> State:
    """Cross an interface. Letters name the P and S factors: v a value, s a slope."""
    vv, sv, vs, ss, wronskian = minors
    mixed = vv + wronskian
    motion = mixed + wronskian - ss
    new_mixed = r * mixed + d * motion
    new_vv = r * (r * vv + d * mixed) + d * new_mixed
    return new_vv, r * sv, r * vs, 2 * new_mixed - motion - new_vv, new_mixed - new_vv


def _rayleigh_layer(minors: State, row: State, wave: State) -> tuple[State, Array]:
    p_thickness, s_thickness, p_slowness2, s_slowness2, r, contrast = row
    c2, wavenumber, inverse_c2 = wave
    p_nu2, s_nu2 = 1 - c2 * p_slowness2, 1 - c2 * s_slowness2
    p = layer_step(p_nu2, wavenumber * p_thickness)
    s = layer_step(s_nu2, wavenumber * s_thickness)
    vv, sv, vs, ss, wronskian = _cross(minors, r, contrast * inverse_c2)
    p_rate, s_rate = p_nu2 * p.sinh, s_nu2 * s.sinh
    vv, vs = s.cosh * vv + s.sinh * vs, s_rate * vv + s.cosh * vs
    midway, ss = s.cosh * sv + s.sinh * ss, s_rate * sv + s.cosh * ss
    vv, top = p.cosh * vv + p.sinh * midway, p_rate * vv + p.cosh * midway
    vs, ss = p.cosh * vs + p.sinh * ss, p_rate * vs + p.cosh * ss
    zeros = _zeros(s, sv, midway, s.sinh) + _zeros(p, midway, top, -p_rate)
    return (vv, top, vs, ss, wronskian * p.scale * s.scale), zeros


def love(layers: Layers) -> Secular:
    solid = layers.vs > 0
    vs = jnp.where(solid, layers.vs, 1)
    rigidity = layers.density * vs**2
    rows = (jnp.where(solid, layers.thickness, 0)[:-1], vs[:-1] ** -2, rigidity[1:] / rigidity[:-1])
    half_space_vs = layers.vs[-1]

    def recurrence(rows: State, omega: Array, position: Array) -> Recurrence:
        velocity = phase_velocity(half_space_vs, position)
        wave, zero = (velocity * velocity, omega / velocity), jnp.zeros_like(velocity)
        return Recurrence((zero + 1, 1 - position + zero), rows, wave, _love_layer, _love_surface)

    return Secular(rows, recurrence)


def _love_layer(pair: State, row: State, wave: State) -> tuple[State, Array]:
    (thickness, slowness2, ratio), (c2, wavenumber) = row, wave
    s = layer_step(1 - c2 * slowness2, wavenumber * thickness)
    motion, slope = pair[0], pair[1] * ratio
    top = s.cosh * motion + s.sinh * slope
    rate = (1 - c2 * slowness2) * s.sinh
    return (top, rate * motion + s.cosh * slope), _zeros(s, motion, top, s.sinh)


def _love_surface(pair: State) -> tuple[Array, Array]:
    motion, slope = pair
    return slope, jnp.where(motion < 0, slope > 0, slope < 0)
