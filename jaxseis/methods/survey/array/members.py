"""What the array takes from each station's own run."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis.errors import InputError
from jaxseis.formats.netcdf import Groups
from jaxseis.formats.output import read_json
from jaxseis.methods.invert.run import on_host
from jaxseis.methods.read import read_inversion
from jaxseis.methods.survey.array.echoes import Trace, trace_of
from jaxseis.methods.survey.station import SIZES, Task, prepare_station
from jaxseis.models.draws import each_draw
from jaxseis.models.neighbours import BELOW_CELLS, crust_figures
from jaxseis.models.settings import Prior
from jaxseis.observations.dispersion import FLOOR, CurveObservation
from jaxseis.physics.layers import Layers

_MOST_DRAWS = 2000


class Member(NamedTuple):
    figures: np.ndarray  # `crust_figures` of its draws, as (draw, 3)
    prior_vs: np.ndarray  # the mean and the deviation of the crust's
    curves: dict[str, np.ndarray]  # periods, values and errors, as rows
    trace: Trace | None


def member_of(task: Task, delays: np.ndarray) -> Member:
    """Of a station that has been inverted alone. `delays` are those of the array's grid."""
    result = read_inversion(task.folder)
    groups, prior = result.groups, Prior(**result.summary["settings"]["prior"])
    if not prior.with_moho:
        raise InputError(
            "Its prior has no Moho, so it cannot be coupled",
            "That takes a graded Earth, and data that reach the mantle.",
        )
    if prior.geotherm:
        raise InputError("Its prior has a geotherm, so it cannot be coupled", "Leave one out.")
    setup, curves = prepare_station(replace(task, alone=task.folder)).job().setup, {}
    for name, data in setup.observed.items():
        if isinstance(data, CurveObservation):
            least = min(FLOOR.values()) * np.abs(data.observed)
            errors = least if data.sigma is None else np.maximum(least, data.sigma)
            curves[name] = np.array([data.axis, data.observed, errors])
    above = len(prior.fixed_layers) + (prior.surface in ("ice", "water"))
    floor = groups["layers"]["thickness"].values[..., :above].sum(-1)
    setup = setup.at_least(read_json(task.folder.parent / SIZES)["sizes"])
    with on_host():
        figures = _figures(groups, floor)
        trace = trace_of(setup, groups, floor, float(np.median(figures[:, 1])), delays)
    vs = groups["prior"]["crust_vs"]
    return Member(figures, np.array([vs.mean(), vs.std()]), curves, trace)


def _figures(groups: Groups, floor: np.ndarray) -> np.ndarray:
    columns = [groups["layers"][name].values for name in ("thickness", "vp", "vs", "density")]
    draws = columns, groups["posterior"]["moho"].values, floor
    some = jax.tree.map(lambda x: x[:, :: -(-floor.size // _MOST_DRAWS)], draws)
    return each_draw(_of_draws, some, 500).reshape(-1, 3)


@jax.jit
@jax.vmap
def _of_draws(draw: tuple) -> jax.Array:
    layers, moho, floor = Layers(*draw[0]), *draw[1:]
    bases = jnp.cumsum(layers.thickness)
    moho = jnp.where(jnp.isnan(moho), bases[-1] + BELOW_CELLS, moho)
    share = jnp.clip(1 + (moho - bases) / jnp.maximum(layers.thickness, 1e-9), 0, 1)
    return crust_figures(layers, moho, share * (bases > floor), floor)
