"""Sensitivity of surface waves to each property, against depth."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxseis.errors import InputError
from jaxseis.physics import checks
from jaxseis.physics.dispersion import solve_dispersion
from jaxseis.physics.flattening import flatten
from jaxseis.physics.layers import Layers

_CELLS = 200


@dataclass(frozen=True, eq=False)
class Kernels:
    """Derivatives per km of depth: a row for each period, a column for each cell between `edges`.

    A small change in Vs moves `values` by `(vs * np.diff(edges)) @ change`, with Vp and density
    held. The rows are NaN where the mode is not trapped.
    """

    periods: np.ndarray
    values: np.ndarray
    edges: np.ndarray  # km; the interfaces are among them, and water is one cell
    vp: np.ndarray
    vs: np.ndarray
    density: np.ndarray
    wave: str
    velocity: str
    mode: int


def sensitivity_kernels(
    layers: Layers,
    periods: Any,
    wave: str = "rayleigh",
    velocity: str = "phase",
    mode: int = 0,
    spherical: bool = False,
    *,
    max_depth: float | None = None,
) -> Kernels:
    """Kernels of the "phase" or "group" velocity or the "ellipticity" of one mode.

    A kernel K gives the change of a value c at each period (s) as δc = ∫ K(z)·δm(z) dz, with z in
    km, positive down. m is Vs or Vp (km/s) or density (g/cm³), with the other two held. So K is
    positive where a rise in m raises c. The result's `vs`, `vp` and `density` have a row for each
    period, and a column for each cell between its `edges` (km). Love waves take no `vsh` here.

    They reach `max_depth` (km); by default, as far as the half-space's S wave travels in the
    longest period. With `spherical`, the half-space is flattened at its own top, as in
    `dispersion`, so the kernels are those of the very curve that it returns.
    """
    checks.one_model(layers)
    if layers.vsh is not None and wave == "love":
        raise InputError(
            "Kernels of Love waves are for isotropic layers",
            "Leave out vsh, or differentiate js.dispersion with jax.jacfwd.",
        )
    checks.choice("wave", wave, ("rayleigh", "love"))
    checks.choice("velocity", velocity, ("phase", "group", "ellipticity"))
    if (wave, velocity) == ("love", "ellipticity"):
        raise InputError("Love waves have no ellipticity", 'Use wave="rayleigh".')
    periods = np.ravel(checks.periods(periods))
    if max_depth is None:
        max_depth = periods.max() * float(layers.vs[-1])
    max_depth = checks.positive("max_depth", max_depth)

    flat = flatten(layers, wave) if spherical else layers
    tops, flat_tops = (np.cumsum([0, *np.asarray(x.thickness)[:-1]]) for x in (layers, flat))
    # Cells grow with depth, as the kernels of the longer periods do.
    depths = np.union1d(max_depth * np.linspace(0, 1, _CELLS + 1) ** 1.5, tops)
    if layers.vs[0] == 0:  # water must stay one layer
        depths = depths[(depths == 0) | (depths >= tops[1])]
    parent = np.searchsorted(tops, depths, side="right") - 1
    flat_depths = np.interp(depths, tops, flat_tops) + np.maximum(depths - tops[-1], 0)
    names = ("vp", "vs", "density")
    columns = [np.asarray(getattr(flat, name))[parent] for name in names]
    cells = Layers(np.append(np.diff(flat_depths), 0), *columns)
    values, gradient = period_gradients(cells, periods, checks.mode(mode), wave, velocity)

    edges = depths[: np.searchsorted(depths, max_depth) + 1]
    kernels = {}
    for name in names:
        given, flattened = np.asarray(getattr(layers, name)), np.asarray(getattr(flat, name))
        factor = np.divide(flattened, given, out=np.zeros_like(given), where=given > 0)[parent]
        per_km = (np.asarray(getattr(gradient, name)) * factor)[:, : edges.size - 1] / np.diff(
            edges
        )
        kernels[name] = np.where(np.isnan(values)[:, None], np.nan, per_km)
    return Kernels(
        periods, np.asarray(values), edges, **kernels, wave=wave, velocity=velocity, mode=mode
    )


@partial(jax.jit, static_argnums=(3, 4))
def period_gradients(
    cells: Layers, periods: Array, mode: int, wave: str, quantity: str, guess: Array | None = None
) -> tuple[Array, Layers]:
    """A curve, and each period's gradient. Periods are independent: one reverse pass in all."""

    def value(cells: Layers, period: Array, guess: Array | None) -> Array:
        kind: Any = {"wave": wave, "quantity": quantity, "mode": mode}
        return solve_dispersion(cells, period[None], guess=guess, **kind)[0]

    return jax.vmap(jax.value_and_grad(value), (None, 0, 0))(cells, periods, guess)
