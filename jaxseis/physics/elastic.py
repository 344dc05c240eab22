"""The usual receiver function, made fast: a P wave that propagates in every elastic, solid layer.

The method and the potentials are those of `propagator`. With each slope divided by its vertical
slowness, a layer is two rotations, and an interface two 2x2 blocks that ignore frequency. Complex
numbers are arrays with the real and imaginary parts along a first axis.

Layers with a Q attenuate along the path alone, by t*, and keep the coefficients of elastic
interfaces. That errs by about 1/2Q of each arrival.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxseis._compilation import full_precision, has_small_kernels, map_in_turn, one_kernel
from jaxseis._lanes import has_lanes, lanewise
from jaxseis.physics.adjoint import batched_linear_map, instantiated
from jaxseis.physics.layers import Layers
from jaxseis.physics.loops import climb, descend, stored
from jaxseis.physics.propagator import REFERENCE_OMEGA
from jaxseis.physics.trigonometry import cos_sin_pi

_LARGE_BATCH = 16
_Field = tuple[Array, Array, Array, Array]  # φ, φ'/q of P, ψ, ψ'/q of S
_Outputs = tuple[Array, ...]  # complex values, and their derivatives by φ, by ψ and perhaps by φ'


class _Stack(NamedTuple):
    """For each layer, its vertical slownesses and the interface at its top."""

    thickness: Array
    p_vertical: Array
    s_vertical: Array
    ratio: Array  # of its density to that above
    contrast: Array  # twice the rigidity above less its own, over the density above
    p_star: Any = None  # t*, in s
    s_star: Any = None


def radial_over_vertical(
    used: Array | None, layers: Layers, slowness: Array, omega: Array
) -> Array:
    """R/Z at each frequency; NaN for water or an evanescent layer."""
    return _response(_quotient, used, _stack(layers, slowness), slowness, omega)[0]


def sea_floor_ratios(layers: Layers, slowness: Array, omega: Array) -> Array:
    """R/Z of the solid alone, and iφ'/ψ, by which water's load changes it."""
    return _response(_quotients, None, _stack(layers, slowness), slowness, omega)


def radial_and_vertical(layers: Layers, slowness: Array, omega: Array) -> Array:
    """R and Z to a common factor, which leaves them within the vertical S time of time 0."""
    return _response(_motions, None, _stack(layers, slowness), slowness, omega)


def _stack(layers: Layers, slowness: Array) -> _Stack:
    density, rigidity = layers.density, layers.density * layers.vs**2
    above = jnp.concatenate([density[:1], density[:-1]])
    stack = _Stack(
        layers.thickness,
        jnp.sqrt(layers.vp**-2 - slowness**2),
        jnp.sqrt(layers.vs**-2 - slowness**2),
        density / above,
        2 * (jnp.concatenate([0 * rigidity[:1], rigidity[:-1]]) - rigidity) / above,
    )
    if layers.qp is None or layers.qs is None:
        return stack
    return stack._replace(
        p_star=layers.thickness / (layers.vp**2 * stack.p_vertical * layers.qp),
        s_star=layers.thickness / (layers.vs**2 * stack.s_vertical * layers.qs),
    )


def _blocks(stack: _Stack, p: Array) -> Array:
    """By layer, the matrices that take (φ, ψ') and (ψ, φ') up through its top."""

    def block(vertical: Array) -> list[Array]:
        above = jnp.concatenate([jnp.ones_like(vertical[:1]), vertical[:-1]])
        value, mixed = stack.ratio + stack.contrast * p * p, stack.contrast * p * vertical
        return [value, mixed, p * (1 - value) / above, (vertical - p * mixed) / above]

    return jnp.stack(block(stack.s_vertical) + block(stack.p_vertical), axis=1)


def _cross(field: _Field, k: Array) -> _Field:
    a, da, b, db = field
    return k[0] * a + k[1] * db, k[6] * b + k[7] * da, k[4] * b + k[5] * da, k[2] * a + k[3] * db


def _legs(stack: _Stack) -> Array:
    """By layer, the vertical times of P and S, and then any t* of each, over π."""
    times = [stack.p_vertical * stack.thickness, stack.s_vertical * stack.thickness]
    return jnp.stack(times + jax.tree.leaves((stack.p_star, stack.s_star)), 1) / np.pi


def _loss(omega: Array) -> Array:
    """The complex phase of a t* of 1 s. Its real part keeps the wave causal."""
    return jnp.stack([-jnp.log(omega / REFERENCE_OMEGA) / np.pi * omega, omega / 2])


def _phases(legs: Array, omega: Array, loss: Array) -> tuple[list, list]:
    """For P and S, the cosine and sine of the phase's real part, and cosh and sinh of the rest."""
    if len(legs) == 2:
        return [stored(cos_sin_pi(time * omega)) for time in legs], []
    real = [stored(cos_sin_pi(legs[k] * omega + legs[k + 2] * loss[0])) for k in range(2)]
    growth = (stored(jnp.exp(np.pi * star * loss[1])) for star in legs[2:])
    return real, [stored(((x + 1 / x) / 2, (x - 1 / x) / 2)) for x in growth]


def _propagate(field: _Field, real: list, imaginary: list, conjugate: bool = False) -> _Field:
    field = _rotate(field, *real)
    if not imaginary:
        return field
    i = np.array([[1], [-1]] if conjugate else [[-1], [1]], field[0].dtype)
    (p_cosh, p_sinh), (s_cosh, s_sinh) = imaginary
    a, da, b, db = stored(field)
    return (
        p_cosh * a - i * p_sinh * da[::-1],
        p_cosh * da + i * p_sinh * a[::-1],
        s_cosh * b - i * s_sinh * db[::-1],
        s_cosh * db + i * s_sinh * b[::-1],
    )


def _rotate(field: _Field, p: tuple[Array, Array], s: tuple[Array, Array]) -> _Field:
    a, da, b, db = field
    return p[0] * a - p[1] * da, p[0] * da + p[1] * a, s[0] * b - s[1] * db, s[0] * db + s[1] * b


def _surface(used: Array | None, stack: _Stack, slowness: Array, omega: Array) -> _Field:
    """Above the surface, the field that is a downgoing S wave in the half-space."""

    def layer(field: _Field, row: tuple[Array, Array]) -> _Field:
        return _propagate(_cross(field, row[0]), *_phases(row[1], omega, loss))

    blocks, loss = _blocks(stack, slowness), _loss(omega)
    real, imaginary = jnp.eye(2, dtype=omega.dtype)[..., None] + jnp.zeros_like(omega)
    start = (0 * real, 0 * real, real, imaginary)
    rows, upwards = (blocks[1:], _legs(stack)[:-1]), partial(climb, layer, start, used=used)
    top = lanewise(upwards, rows) if _in_lanes(used, stack) else upwards(rows)
    return _cross(top, blocks[0])


def _in_lanes(used: Array | None, stack: _Stack) -> bool:
    """Attenuation mixes the real and imaginary parts, which would be different lanes."""
    return used is None and stack.p_star is None and len(stack.ratio) > 1 and has_lanes(stack)


def _times(x: Array, y: Array) -> Array:
    return x[0] * y + x[1] * y[::-1] * np.array([[-1], [1]], y.dtype)


def _quotient(field: _Field) -> _Outputs:
    """R/Z, which is iφ/ψ."""
    phi, _, psi, _ = field
    by_phi = psi[::-1] / (psi[0] ** 2 + psi[1] ** 2)
    ratio = _times(phi, by_phi)
    by_psi = _times(ratio, by_phi[::-1] * np.array([[-1], [1]], phi.dtype))
    return ratio[None], by_phi[None], by_psi[None]


def _quotients(field: _Field) -> _Outputs:
    """iφ/ψ and iφ'/ψ."""
    ratio, by_top, by_psi = _quotient(field)
    slope, _, slope_by_psi = _quotient((field[1], *field[1:]))
    pairs = (ratio, slope), (by_top, 0 * by_top), (by_psi, slope_by_psi), (0 * by_top, by_top)
    return tuple(map(jnp.concatenate, pairs))


def _motions(field: _Field) -> _Outputs:
    """R and Z, which are iφ and ψ."""
    phi, _, psi, _ = field
    one, i = jnp.eye(2, dtype=phi.dtype)[..., None] + jnp.zeros_like(phi)
    return jnp.stack([_times(phi, i), psi]), jnp.stack([i, 0 * i]), jnp.stack([0 * i, one])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _response(outputs: Callable[[_Field], _Outputs], *model: Any) -> Array:
    return outputs(one_kernel(_surface, *model))[0]


def _response_jvp(outputs: Callable[[_Field], _Outputs], x: tuple, dx: tuple) -> tuple:
    d_stack, *d_wave = instantiated(dx[1:])
    if not all(isinstance(d, SymbolicZero) for d in dx[2:]):
        return jax.jvp(lambda *a: outputs(_surface(None, *a))[0], x[1:], (d_stack, *d_wave))
    field = one_kernel(_surface, *x)
    response, *adjoint = outputs(field)
    # Spread over the terms that `_gradient` leaves, so that their sum is taken outside its kernel.
    terms = 1 if _in_lanes(*x[:2]) else 2 * len(x[3]) // _folds(2 * len(x[3]))
    change = jnp.stack(_columns(d_stack))
    change = jnp.broadcast_to(change[..., None], (*change.shape, terms))
    fixed = x, field, *adjoint
    return response, batched_linear_map(
        _change, _gradient, fixed, change, response, (jax.vmap, _large_in_turn)
    )


_response.defjvp(_response_jvp, symbolic_zeros=True)


def _large_in_turn(function: Callable[..., Any], axes: Any) -> Callable[..., Any]:
    """`vmap`; but a large batch would not fit a CPU's cache on its way down."""

    def mapped(fixed: Any, cotangent: Any) -> Any:
        if len(jax.tree.leaves(cotangent)[0]) < _LARGE_BATCH or not has_small_kernels():
            return jax.vmap(function, axes)(fixed, cotangent)
        return one_kernel(map_in_turn(function, axes), fixed, cotangent)

    return mapped


def _folds(size: int) -> int:
    return math.gcd(size, 8)


def _columns(stack: _Stack) -> tuple[Array, ...]:
    return tuple(column for column in stack if column is not None)


@full_precision  # traced only when it is lowered, outside any caller's setting
def _change(fixed: tuple, d_stack: Array) -> Array:
    """Frequencies are independent, so one pass down gives an output's whole Jacobian."""
    x, field, *adjoint = fixed

    def change(*own: Array) -> Array:
        jacobian = _columns(one_kernel(partial(_descend, False, lambda x: x), *x, field, *own))
        parts = (d[:, 0] @ by.reshape(len(d), -1) for d, by in zip(d_stack, jacobian, strict=True))
        return reduce(jnp.add, parts).reshape(own[0].shape)

    return jax.vmap(change)(*adjoint)


@full_precision
def _gradient(fixed: tuple, cotangent: Array) -> Array:
    """The same pass for one weighted sum of the outputs, which needs only real products."""
    x, field, *adjoint = fixed
    conjugate = np.array([[1], [-1]], cotangent.dtype)
    weighted = (reduce(jnp.add, map(_times, cotangent, by * conjugate)) for by in adjoint)

    def fold(terms: Array) -> Array:
        """Most of the sum over frequency. A true reduction in the loop would be slower."""
        return reduce(jnp.add, terms.reshape(_folds(terms.size), -1))

    return jnp.stack(_columns(one_kernel(partial(_descend, True, fold), *x, field, *weighted)))


def _descend(
    conjugate: bool,
    keep: Callable[[Array], Array],
    used: Array | None,
    stack: _Stack,
    p: Array,
    omega: Array,
    field: _Field,
    by_phi: Array,
    by_psi: Array,
    by_slope: Array | None = None,
) -> _Stack:
    """Carry the field back down, beside the adjoint: the result's derivative with respect to it.

    A `conjugate` adjoint gives the real part of each product, as the sum along the first axis.
    """
    times: Any = jnp.multiply if conjugate else _times
    loss, in_lanes = _loss(omega), conjugate and _in_lanes(used, stack)
    k = _blocks(stack, p).T
    s_det, p_det = k[0] * k[3] - k[1] * k[2], k[4] * k[7] - k[5] * k[6]
    inverse = [k[3] / s_det, -k[1] / s_det, -k[2] / s_det, k[0] / s_det]
    inverse += [k[7] / p_det, -k[5] / p_det, -k[6] / p_det, k[4] / p_det]
    transposed = k[np.array([0, 2, 1, 3, 4, 6, 5, 7])].T
    size = len(stack.thickness)
    finite = (jnp.arange(size) < (size - 1 if used is None else used)).astype(omega.dtype)
    above = [jnp.concatenate([jnp.ones_like(q[:1]), q[:-1]]) for q in stack[1:3]]
    scalars = jnp.stack([*stack[1:3], finite, p / above[0], p / above[1]], 1)
    rows = (jnp.stack(inverse, 1), transposed, -_legs(stack), scalars)

    def layer(state: tuple[_Field, _Field], row: Any) -> tuple[tuple[_Field, _Field], list[Array]]:
        inverse, transposed, legs, (p_vertical, s_vertical, finite, p_tangent, s_tangent) = row
        u, w = stored((_cross(state[0], inverse), _cross(state[1], transposed)))
        back = _phases(legs, omega, loss)
        low_u, low_w = stored((_propagate(u, *back), _propagate(w, *back, conjugate)))
        upper = state[1]
        phi, psi = stored((upper[0] - s_tangent * upper[3], upper[2] - p_tangent * upper[1]))
        terms = [
            *(omega * (times(w[i + 1], u[i]) - times(w[i], u[i + 1])) for i in (0, 2)),
            *(times(w[i], u[i]) - finite * times(low_w[i], low_u[i]) for i in (1, 3)),
            times(phi, u[0]) + times(psi, u[2]),
            times(phi, s_vertical * u[3]) + times(psi, p_vertical * u[1]),
        ]
        if stack.p_star is not None:
            lost = [_times(loss, part) for part in u]
            terms += [times(w[i + 1], lost[i]) - times(w[i], lost[i + 1]) for i in (0, 2)]
        return (low_u, low_w), terms if in_lanes else [keep(term) for term in terms]

    start = field, (by_phi, 0 * by_phi if by_slope is None else by_slope, by_psi, 0 * by_phi)
    downwards = partial(descend, layer, start, used=used)
    found = (
        [x.sum((1, 2))[:, None] for x in lanewise(downwards, rows)] if in_lanes else downwards(rows)
    )
    p_angle, s_angle, p_scale, s_scale, values, slopes, *stars = found
    by_layer = (size,) + (1,) * (values.ndim - 1)
    finite, own = jax.tree.map(lambda x: x.reshape(by_layer), (finite, stack))
    return _Stack(
        finite * (own.p_vertical * p_angle + own.s_vertical * s_angle),
        finite * own.thickness * p_angle + p_scale / own.p_vertical,
        finite * own.thickness * s_angle + s_scale / own.s_vertical,
        values,
        p * (p * values + slopes),
        *(finite * star for star in stars),
    )
