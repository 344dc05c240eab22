"""Plane waves in a medium with hexagonal symmetry, in closed form.

A vector has its components on the first axis, and any batch behind them. The two S waves are
told apart by the axis of symmetry, and not by their speeds. So all is smooth at zero anisotropy.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

_FACTORISATIONS = 5  # each gains about two digits


class Medium(NamedTuple):
    """Love's five constants over the density, in km²/s², about a unit `axis`.

    A medium with no axis is isotropic, and several times as fast.
    """

    a: Array
    c: Array
    f: Array
    l: Array  # noqa: E741
    n: Array
    density: Array
    axis: Any


class Waves(NamedTuple):
    """Three waves as (component, wave, ...): P, S in the plane of the axis, and S across it."""

    slowness: Array
    motion: Array
    traction: Array  # over iω


def hexagonal_medium(vp: Array, vs: Array, density: Array, strength: Array, axis: Any) -> Medium:
    """P and S are faster by `strength` along the axis than across it, and P has `vp` at 45°."""
    along, across = (1 + strength / 2) ** 2, (1 - strength / 2) ** 2
    a, c, l, n = vp**2 * across, vp**2 * along, vs**2 * along, vs**2 * across  # noqa: E741
    f = jnp.sqrt((2 * vp**2 - a - l) * (2 * vp**2 - c - l)) - l
    return Medium(a, c, f, l, n, density, axis)


def dot(u: Array, v: Array) -> Array:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


def cross(u: Array, v: Array) -> Array:
    return jnp.stack([u[i - 2] * v[i - 1] - u[i - 1] * v[i - 2] for i in range(3)])


def plane_waves(medium: Medium, tangential: Array, normal: Array) -> tuple[Waves, Waves]:
    """Those that travel along `normal`, and against it, with that slowness in its plane.

    They are NaN where they are evanescent.
    """
    centre, square = normal_slownesses(medium, tangential, normal)
    return waves_with(medium, tangential, normal, centre, jnp.sqrt(square))


def waves_with(
    medium: Medium, tangential: Array, normal: Array, centre: Array, root: Array
) -> tuple[Waves, Waves]:
    """`plane_waves` whose normal slownesses are `centre` ± `root`, which may be imaginary."""
    both = centre[:, None] + jnp.stack([root, -root], 1)
    tangential, normal = tangential[:, None, None], normal[:, None, None]
    solve = _isotropic_waves if medium.axis is None else _waves
    waves = solve(medium, tangential + both * normal, normal)
    return Waves(*(x[:, :, 0] for x in waves)), Waves(*(x[:, :, 1] for x in waves))


def overlap(first: Waves, second: Waves) -> Array:
    """Stroh's product of each wave with each. Two different waves of one medium have none."""
    return dot(first.motion[:, :, None], second.traction[:, None]) + dot(
        first.traction[:, :, None], second.motion[:, None]
    )


def norm(waves: Waves) -> Array:
    return 2 * dot(waves.motion, waves.traction)


def normal_slownesses(medium: Medium, tangential: Array, normal: Array) -> tuple[Array, Array]:
    """For each pair of waves, their mean and the square of half their difference."""
    a, c, f, l, n, _, axis = medium  # noqa: E741
    if axis is None:
        square = 1 / jnp.stack([a, l, l]) - dot(tangential, tangential)
        return jnp.zeros_like(square), square
    flat, steep = dot(tangential, axis), dot(normal, axis)
    # The squares of the slowness along the axis and across it, as polynomials in the normal one.
    x = flat**2, 2 * flat * steep, steep**2
    y = dot(tangential, tangential) - x[0], -x[1], 1 - x[2]

    def quadratic(across: Array, along: Array) -> list[Array]:
        return [across * y[k] + along * x[k] - (k == 0) for k in range(3)]

    first, second = quadratic(a, l), quadratic(l, c)
    quartic = [
        sum(
            first[i] * second[k - i] - (f + l) ** 2 * x[i] * y[k - i]
            for i in range(max(k - 2, 0), min(k, 2) + 1)
        )
        for k in range(5)
    ]
    c0, c1, c2, c3 = (jnp.divide(term, quartic[4]) for term in quartic[:4])
    # Christoffel's quartic is (q² + uq + v) for P, times (q² + (c3 - u)q + v - gap) for S.
    u = jnp.zeros_like(c0)
    for _ in range(_FACTORISATIONS):
        total = c2 - u * (c3 - u)
        gap = jnp.sqrt(total**2 - 4 * c0)
        v = (total + gap) / 2
        u = (c3 * v - c1) / gap
    sh = quadratic(n, l)
    centre = -jnp.stack([u, c3 - u, sh[1] / sh[2]]) / 2
    return centre, centre**2 - jnp.stack([v, v - gap, sh[0] / sh[2]])


def _isotropic_waves(medium: Medium, slowness: Array, normal: Array) -> Waves:
    x, y, z = slowness[:, 1]
    motion = jnp.stack(
        [slowness[:, 0], jnp.stack([y * y + z * z, -x * y, -x * z]), jnp.stack([0 * x, z, -y])], 1
    )
    strain = slowness * dot(motion, normal) + motion * dot(slowness, normal)
    pressure = jnp.stack([1 - 2 * medium.l / medium.a, 0 * medium.l, 0 * medium.l])[:, None]
    return Waves(slowness, motion, medium.density * (pressure * normal + medium.l * strain))


def _waves(medium: Medium, slowness: Array, normal: Array) -> Waves:
    a, c, f, l, n, density, axis = medium  # noqa: E741
    axis = axis[:, None, None]
    along = dot(slowness, axis)
    x = along**2
    y = dot(slowness, slowness) - x
    # Christoffel's matrix, less its eigenvalue of S, turns the slowness into P's motion.
    of_s = jnp.concatenate([((a + l) * y + (l + c) * x - 1)[:1], jnp.ones_like(x[1:])])
    in_plane = a * y + (f + 2 * l) * x - of_s
    p_like = in_plane * slowness + ((f + 2 * l) * y + c * x - of_s - in_plane) * along * axis
    across = cross(slowness, axis)
    motion = jnp.stack([p_like[:, 0], cross(p_like[:, 1], across[:, 1]), across[:, 2]], 1)

    def strain(vector: Array) -> Array:
        return slowness * dot(motion, vector) + motion * dot(slowness, vector)

    dilatation, stretch = dot(slowness, motion), along * dot(motion, axis)
    tilt, axial, excess = dot(axis, normal), strain(axis), f - a + 2 * n
    on_axis = (excess * dilatation + (a + c - 2 * f - 4 * l) * stretch) * tilt
    traction = (
        ((a - 2 * n) * dilatation + excess * stretch) * normal
        + n * strain(normal)
        + (l - n) * tilt * axial
        + (on_axis + (l - n) * dot(axial, normal)) * axis
    )
    return Waves(slowness, motion, density * traction)
