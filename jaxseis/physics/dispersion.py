"""Phase velocity, group velocity, ellipticity and admittance of surface-wave modes."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxseis._lanes import has_lanes, lanewise
from jaxseis.physics import checks, secular
from jaxseis.physics.flattening import flatten
from jaxseis.physics.layers import Layers, with_columns
from jaxseis.physics.loops import fill_padding, layers_in_use, skip_padding
from jaxseis.physics.propagator import surface_motion
from jaxseis.physics.recurrence import State, evaluate, linearised
from jaxseis.physics.roots import find_root

_SECULAR = {"rayleigh": secular.rayleigh, "love": secular.love}


def dispersion(
    layers: Layers,
    periods: Any,
    wave: str = "rayleigh",
    velocity: str = "phase",
    mode: int = 0,
    spherical: bool = False,
) -> Array:
    """The "phase" or "group" velocity (km/s) of a "rayleigh" or "love" mode at each period (s).

    The phase velocity c is a root of the layers' secular function (Haskell, 1953, in the minors of
    Dunkin, 1965), and the group velocity is c / (1 - dln c/dln ω). Mode 0 is the fundamental. The
    result is NaN where the mode is not trapped, that is, not slower than the half-space's Vs; such
    a value has zero gradient. Love waves feel the layers' `vsh`. `spherical` applies flattening.

    With `velocity="admittance"` it is a Rayleigh mode's vertical displacement over its pressure on
    the sea floor, `|u/p|` in km/GPa (Ruan et al., 2014). Under water of depth H, density ρ and
    speed α it is ν·coth(νH)/ρω², with ν² = ω²(1/c² - 1/α²). Without water it is NaN.

    Roots are found by counting the slower modes, so close ones are not stepped over. `periods` may
    have any order and shape. Q has no effect.
    """
    checks.choice("wave", wave, tuple(_SECULAR))
    checks.choice("velocity", velocity, ("phase", "group", "admittance"))
    checks.one_model(layers)
    if velocity == "admittance":
        checks.sea_floor(layers, wave)
    return _curve(layers, checks.periods(periods), checks.mode(mode), wave, velocity, spherical)


def ellipticity(layers: Layers, periods: Any, mode: int = 0, spherical: bool = False) -> Array:
    """`|H/V|` of a Rayleigh mode at each period (s), at the surface or on the sea floor.

    It is the amplitude of the radial motion over that of the vertical, whether the orbit is
    retrograde or prograde. `mode`, `spherical` and NaN are as in `dispersion`.
    """
    checks.one_model(layers)
    periods, mode = checks.periods(periods), checks.mode(mode)
    return _curve(layers, periods, mode, "rayleigh", "ellipticity", spherical)


@partial(jax.jit, static_argnums=(3, 4, 5))
def _curve(
    layers: Layers, periods: Array, mode: int, wave: str, quantity: str, spherical: bool
) -> Array:
    layers = flatten(layers, wave) if spherical else layers
    values = solve_dispersion(layers, periods.ravel(), wave=wave, quantity=quantity, mode=mode)
    return values.reshape(periods.shape)


def solve_dispersion(
    layers: Layers,
    periods: Array,
    *,
    wave: str = "rayleigh",
    quantity: str | tuple[str, ...] = "phase",
    mode: Array | int = 0,
    count: Array | int | None = None,
    guess: Array | None = None,
) -> Array:
    """The unchecked core: "phase", "group", "ellipticity" or "admittance", in `layers`' precision.

    A tuple of quantities gives a row for each from one root search. `periods` and `mode` may be
    traced, and `mode` may vary with period. Only the first `count` entries of `layers` are used.
    `guess` holds phase velocities to start from; it changes the time taken, not the answer,
    except to choose between the branches of a Rayleigh mode that folds back on itself.
    """
    dtype = jnp.result_type(layers.thickness, layers.vp, layers.vs, layers.density)
    isotropic = isotropic_for_love(layers) if wave == "love" else layers
    elastic = with_columns(isotropic, qp=None, qs=None, vsh=None)
    elastic = jax.tree.map(lambda x: x.astype(dtype), elastic)
    layers, used = fill_padding(elastic, count), layers_in_use(count, layers.vs.shape[0])
    omega = 2 * np.pi / jnp.asarray(periods, dtype)
    start = _start(*lax.stop_gradient((layers, omega, guess)), wave)
    position, found = _root(wave, used, layers, omega, jnp.asarray(mode, dtype), start)
    rows = [
        jnp.where(found, _measure(name, wave, used, layers, omega, position), jnp.nan)
        for name in ((quantity,) if isinstance(quantity, str) else quantity)
    ]
    return rows[0] if isinstance(quantity, str) else jnp.stack(rows)


def isotropic_for_love(layers: Layers) -> Layers:
    """The isotropic layers with exactly the same Love waves (Anderson, 1962).

    Stretching depth by Vsh/Vsv makes the equation isotropic, with a rigidity of √(LN).
    """
    if layers.vsh is None:
        return layers
    solid = layers.vs > 0
    ratio = jnp.where(solid, layers.vsh, 1) / jnp.where(solid, layers.vs, 1)
    return with_columns(
        layers, thickness=layers.thickness * ratio, vs=layers.vsh, density=layers.density / ratio
    )


def _start(layers: Layers, omega: Array, guess: Array | None, wave: str) -> Array:
    """Where the search begins: at `guess`, or at Vs averaged over a fraction of a wavelength."""
    if guess is None:
        vs = jnp.where(layers.vs > 0, layers.vs, layers.vp)
        delay = jnp.cumsum(layers.thickness / vs)[:-1, None]
        reach = 1 / (1 + (delay * omega * (0.45 if wave == "rayleigh" else 0.7)) ** 2)
        guess = (vs[0] + jnp.diff(vs) @ reach) * (0.92 if wave == "rayleigh" else 1.0)
    fraction = jnp.asarray(guess, omega.dtype) / layers.vs[-1] + jnp.zeros_like(omega)
    square = jnp.where(fraction > 0.01, jnp.minimum(fraction, 0.995), 0.5) ** 2
    return square / (1 + jnp.sqrt(1 - square))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(
    wave: str, used: Array | None, layers: Layers, omega: Array, mode: Array, start: Array
) -> tuple[Array, Array]:
    """The mode's position, and whether it exists. Absent modes get a harmless stand-in."""
    rows, recurrence = _SECULAR[wave](layers)

    def search(rows: State) -> Array:
        return find_root(lambda x: evaluate(used, recurrence(rows, omega, x)), mode, start)

    position = lanewise(search, rows) if used is None and has_lanes(rows) else search(rows)
    found = ~jnp.isnan(position)
    return jnp.where(found, position, 0.5), found


@_root.defjvp
def _root_jvp(wave: str, x: tuple, dx: tuple) -> tuple[tuple, tuple]:
    """Differentiate the root condition, not the search."""
    position, found = _root(wave, *x)
    layers, omega = x[1:3]
    first_order = linearised(_SECULAR[wave](layers).at(omega, position))

    def value(layers: Layers, omega: Array, position: Array) -> Array:
        return first_order(_SECULAR[wave](layers).at(omega, position))

    _, slope = jax.jvp(partial(value, layers, omega), (position,), (jnp.ones_like(position),))
    _, change = jax.jvp(partial(value, position=position), x[1:3], dx[1:3])
    weight = jnp.where(found, -1 / jnp.where(found, slope, 1), 0)
    return (position, found), (weight * change, np.zeros(found.shape, jax.dtypes.float0))


def _measure(quantity: str, wave: str, used: Array | None, *root: Any) -> Array:
    if quantity == "phase":
        return secular.phase_velocity(root[0].vs[-1], root[2])
    if quantity == "admittance":
        return _admittance(*root)
    functions = {"group": partial(_group_velocity, wave), "ellipticity": partial(_ellipticity)}
    return skip_padding(functions[quantity], used, *root)


def _group_velocity(
    wave: str, used: Array | None, layers: Layers, omega: Array, position: Array
) -> Array:
    """U = c / (1 - dln c/dln ω), with the slope from the root condition."""
    at = _SECULAR[wave](layers).at
    _, by_position = jax.jvp(
        lambda x: evaluate(used, at(omega, x))[0], (position,), (position * (2 - position),)
    )
    _, by_frequency = jax.jvp(lambda x: evaluate(used, at(x, position))[0], (omega,), (omega,))
    slope = -(1 - position) * by_frequency / jnp.where(by_position == 0, 1, by_position)
    return secular.phase_velocity(layers.vs[-1], position) / (1 - slope)


def _admittance(layers: Layers, omega: Array, position: Array) -> Array:
    """Under water of depth H the pressure goes as sinh νz, so u/p = ν coth(νH) / ρω²."""
    water = (layers.vs[0] == 0) & (layers.thickness[0] > 0)
    velocity = secular.phase_velocity(layers.vs[-1], position)
    height = omega / velocity * jnp.where(water, layers.thickness[0], 1)
    sound = secular.layer_step(1 - (velocity / layers.vp[0]) ** 2, height)
    ratio = sound.cosh / (sound.sinh * layers.density[0] * omega * velocity)
    return jnp.where(water, jnp.abs(ratio), jnp.nan)


def _ellipticity(used: Array | None, layers: Layers, omega: Array, position: Array) -> Array:
    """A mode has no upgoing P wave in the half-space, which fixes its surface motion.

    Unlike a ratio of minors, this stays accurate for a mode buried under a fast lid.
    """
    slowness = 1 / secular.phase_velocity(layers.vs[-1], position)
    radial, up = surface_motion(used, layers, slowness, omega, phase="S")
    return jnp.abs(radial.imag / up.real)
