"""A station's P trace with the ringing of its top taken out, and what each Moho would add to it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from scipy.interpolate import CubicSpline

from jaxseis._compilation import quick_jit
from jaxseis.formats.netcdf import Groups
from jaxseis.inference.sites import Arrays
from jaxseis.models.draws import each_draw
from jaxseis.models.neighbours import FREE_TOP
from jaxseis.models.problem import Setup
from jaxseis.observations.lateral import LATERAL_SITES, SCATTERING_SITE, scattered_share, scattering
from jaxseis.observations.prediction import SOLVER_BATCH, Readout
from jaxseis.observations.receiver import ReceiverObservation
from jaxseis.observations.term import Term
from jaxseis.physics.layers import Layers
from jaxseis.physics.means import overlap
from jaxseis.physics.relations import nafe_drake_density

TIMES = np.arange(0.8, 35.0, 0.2)  # s; the direct P is left out
RATIOS = np.linspace(1.6, 1.975, 16)  # Vp/Vs
_DRAWS = 192
_USUAL_GAUSSIAN = 2.5
_ROCK_VS, _LOWER_CRUST_VS, _CONTRAST, _MANTLE_VP_VS = 3.0, 3.9, 0.5, 1.79


class Trace(NamedTuple):
    """At `TIMES`, and 0 beyond the station's window."""

    rest: np.ndarray  # the data, less the mean trace of the top
    deep: np.ndarray  # the mean of what its draws add to that, from below the top
    top: np.ndarray  # (draw, time): how the trace of the top varies
    echoes: np.ndarray  # (delay, Vp/Vs, time), for a Moho of 1 km/s
    gaussian: float


def trace_of(
    setup: Setup, groups: Groups, floor: np.ndarray, crust_vs: float, delays: np.ndarray
) -> Trace | None:
    """Of a station that has been inverted alone. Its stacks of one filter are averaged."""
    traces = {
        name: data.trace
        for name, data in setup.observed.items()
        if isinstance(data, ReceiverObservation) and data.trace.phase == "P"
    }
    if not traces:
        return None
    usual = min(traces.values(), key=lambda rf: abs(np.log(rf.width / _USUAL_GAUSSIAN)))
    names = [name for name, rf in traces.items() if rf.filter_label == usual.filter_label]
    rows = np.linspace(0, floor.size - 1, _DRAWS).astype(int)

    def drawn(group: str) -> Arrays:
        return {
            str(name): x.values.reshape(floor.size, *x.shape[2:])[rows]
            for name, x in groups[group].items()
        }

    layers, sites, fits = map(drawn, ("layers", "latent", "fit"))
    del layers["is_interface"]
    bases, floor = np.cumsum(layers["thickness"], 1), floor.ravel()[rows]
    moho = np.nanmedian(np.append(groups["posterior"]["moho"], bases[0, -1]))
    cell = _first_below_top(layers, floor, moho)
    bare = _without_interfaces(layers, cell, moho)
    lateral = {c: sites.get(n, np.ones(_DRAWS))[:, None] for c, n in LATERAL_SITES.items()}
    layers, bare = (x | {c: x[c] * f for c, f in lateral.items()} for x in (layers, bare))

    parts, weights = [], []
    for name in names:
        rf, noise = traces[name], setup.noise_models[name]
        predict = partial(_traces, setup.problem.observations, name, len(rf.times))
        gain = sites.get(f"{name}_gain", np.ones(_DRAWS))
        deep = gain[:, None] * (predict(layers) - predict(bare))
        if noise.coherence_time is not None:
            share = np.asarray(scattered_share(sites[SCATTERING_SITE]))[:, None]
            deep += share * deep @ scattering(rf.times, noise.coherence_time).T
        top = fits[name] - deep
        typical = int(np.sum((top - top.mean(0)) ** 2, 1).argmin())
        with_moho, without = _crusts(layers, floor, typical, cell, crust_vs, delays)
        echoes = gain.mean() * (predict(with_moho) - predict(without)) / _CONTRAST
        found = (
            groups["observed_data"][name].values - top.mean(0),
            deep.mean(0),
            top - top.mean(0),
            echoes,
        )
        splines = (CubicSpline(rf.times, x, axis=-1, extrapolate=False) for x in found)
        parts.append([np.nan_to_num(spline(TIMES)) for spline in splines])
        weights.append(1 / np.mean(found[0] ** 2))
    means = (np.average(x, 0, weights).astype(np.float32) for x in zip(*parts, strict=True))
    rest, deep, top, echoes = means
    return Trace(rest, deep, top, echoes.reshape(len(delays), len(RATIOS), -1), usual.width)


def _first_below_top(layers: Arrays, floor: np.ndarray, moho: float) -> int:
    """The top is any sediment and `FREE_TOP` of rock, but at most half of the crust."""
    vs, bases = (np.median(x, 0) for x in (layers["vs"], np.cumsum(layers["thickness"], 1)))
    ground = np.median(floor)
    rock = np.append(0, bases)[np.argmax(vs > _ROCK_VS)]
    depth = min(max(rock, ground) + FREE_TOP, (ground + moho) / 2)
    return min(int(np.searchsorted(bases, depth)) + 1, len(vs) - 2)


def _without_interfaces(layers: Arrays, cell: int, moho: float) -> Arrays:
    """From that cell down, Vs rises evenly to that of a lower crust."""
    found, thickness = {name: x.copy() for name, x in layers.items()}, layers["thickness"][:, cell:]
    share = np.clip((np.cumsum(thickness, 1) - thickness) / (moho - FREE_TOP / 2), 0, 1)
    factor = 1 + share * (_LOWER_CRUST_VS / layers["vs"][:, cell, None] - 1)
    for name, power in (("vs", 1), ("vp", 1), ("density", 0.6)):
        found[name][:, cell:] = layers[name][:, cell, None] * factor**power
    return found


def _crusts(
    layers: Arrays, floor: np.ndarray, draw: int, cell: int, vs: float, delays: np.ndarray
) -> tuple[Arrays, Arrays]:
    """One draw's top on even rock, for each delay and Vp/Vs: with a Moho, and with none.

    The rock makes up the times of the mean `FREE_TOP`, and of that crust below it.
    """
    delay, ratio = (x.ravel() for x in np.meshgrid(delays, RATIOS, indexing="ij"))
    thickness, solid = layers["thickness"], layers["vs"] > 0
    below = delay * vs / (1 - 1 / ratio) - floor.mean() - FREE_TOP
    rock = np.maximum(below + floor.mean() + FREE_TOP - thickness[draw, :cell].sum(), 1.0)
    free = overlap(thickness, 0.0, floor[:, None] + FREE_TOP, np)
    speeds = []
    for name, mean in (("vp", vs * ratio), ("vs", vs)):
        slowness = solid / np.where(solid, layers[name], 1)
        time = np.sum(free * slowness, 1).mean() + below / mean
        time -= thickness[draw, :cell] @ slowness[draw, :cell]
        speeds.append(rock / np.clip(time, 0.8 * rock / mean, 1.25 * rock / mean))

    def under_top(vp: np.ndarray, vs: np.ndarray) -> Arrays:
        found = {name: np.tile(x[draw], (len(rock), 1)) for name, x in layers.items()}
        for name, x in found.items():
            x[:, cell:] = 0 if name == "thickness" else np.median(x[0, cell:])
        found["thickness"][:, cell] = rock
        for name, own, last in zip(("vp", "vs"), speeds, (vp, vs), strict=True):
            found[name][:, cell], found[name][:, cell + 1 :] = own, last[:, None]
        found["density"][:, cell:] = nafe_drake_density(found["vp"][:, cell:])
        return found

    # Vp steps as it would under a usual crust, so that the size of an echo says nothing of Vp/Vs.
    mantle = speeds[0] + _CONTRAST * _MANTLE_VP_VS, speeds[1] + _CONTRAST
    return under_top(*mantle), under_top(*speeds)


def _traces(terms: tuple[Term, ...], name: str, size: int, layers: Arrays) -> np.ndarray:
    term, data = next((x, data) for x in terms for data in x.data_sets if data.name == name)
    columns = {name: x[None].astype(np.float32) for name, x in layers.items()}
    predict = partial(_predicted, term.solver, data.to_values)
    return each_draw(predict, columns, 4 * SOLVER_BATCH)[0, :, :size]


@quick_jit
@partial(jax.vmap, in_axes=(None, None, 0))
def _predicted(solver: Callable, readout: Readout, columns: Mapping[str, jax.Array]) -> jax.Array:
    return readout(solver(Layers(**columns)))
