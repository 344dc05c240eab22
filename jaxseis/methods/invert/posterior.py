"""From draws of a layered model to the groups of arrays that ArviZ expects."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxseis.inference.blocky.stack import SHARE_SITE, value_site
from jaxseis.inference.graded.grid import SHIFT_SITE
from jaxseis.inference.graded.steps import INTERFACE_SITE, STEP_SITE
from jaxseis.inference.sites import COUNT_SITE, LIKELIHOOD, Arrays
from jaxseis.models.draws import COLUMNS, draw_prior, layers_of
from jaxseis.models.graded import BOTTOM_SITE, MOHO_SITE, NODE_SITE, VP_VS_STEP_SITE
from jaxseis.models.joint import joint_model
from jaxseis.models.predictive import ToValues
from jaxseis.models.problem import Setup
from jaxseis.models.replay import own_sites, replay
from jaxseis.models.settings import Prior, sampled_properties
from jaxseis.observations.dispersion import CurveObservation, mantle_change
from jaxseis.observations.lateral import SCATTERING_SITE
from jaxseis.physics.layers import Layers
from jaxseis.physics.means import travel_time_mean
from jaxseis.runs.arviz_versions import as_dataset
from jaxseis.runs.convergence import STATISTICS, Convergence
from jaxseis.runs.observed import axis_name, observed_array
from jaxseis.runs.profiles import SHALLOW, depth_grid, layer_at

UNITS = {"vs": "km/s", "vp": "km/s", "density": "g/cm³", "crust_vs": "km/s", "vs30": "km/s"}
UNITS |= {"moho": "km", "moho_width": "km", "cover": "km", "soft_cover": "km"}
UNITS |= {"moho_contrast": "km/s", "geothermal_gradient": "°C/km", "quartz_depth": "km"}
COHERENCE_TIME = "coherence_time_s"  # an attribute of the scattering's site
PRIOR_DRAWS, _DRAWS_AT_ONCE = 1000, 400
# A zone must reach this deep (km) for its fastest layer to be read as mantle.
SHALLOWEST_MOHO_ZONE = 15.0
BASEMENT_VS = 2.5  # km/s; sediment is what lies above the first rock this fast
FIRM_VS = 1.0  # its soft part ends with the last layer that is slower, whatever beds lie above
# The layers hold what these sites say.
_PLACING_SITES = {SHARE_SITE, STEP_SITE, INTERFACE_SITE, BOTTOM_SITE, NODE_SITE, SHIFT_SITE}
_PLACING_SITES |= set(map(value_site, ("vs", "vp_vs", "density"))) | {MOHO_SITE, VP_VS_STEP_SITE}


def judged_quantities(prior: Prior, sites: Arrays, layers: Arrays) -> Arrays:
    """All that must converge: what was sampled, at every depth, the Moho and the fit."""
    profiles = _profiles(layers, sampled_properties(prior), depth_grid(prior.max_depth or 0))
    return profiles | _scalars(prior, sites, layers)


def posterior_groups(
    model: Callable, setup: Setup, sites: Arrays, layers: Arrays, verdict: Convergence, seed: int
) -> dict[str, xr.Dataset]:
    problem, rng = setup.problem, np.random.default_rng(seed)
    derived, likelihood = ({}, {}) if model is joint_model else own_sites(model, problem, sites)
    posterior = _earth_group(setup.prior, sites | derived, layers)
    for noise in setup.noise_models.values():
        if noise.coherence_time is not None:
            posterior[SCATTERING_SITE].attrs[COHERENCE_TIME] = noise.coherence_time
    alone = replace(problem, prior=replace(problem.prior, neighbours=None))  # they are data too
    prior_sites = draw_prior(alone, PRIOR_DRAWS, seed)
    prior_layers = layers_of(alone.prior, prior_sites)

    to_values = {
        n: ToValues(setup.noise_models[n], x.observed.size) for n, x in setup.observed.items()
    }

    def data_groups(model: Callable, sites: Arrays) -> list[xr.Dataset]:
        shape = next(iter(sites.values())).shape[:2]
        groups: list[dict] = [{}, {}, {}, {}]
        for draws in _in_parts(*shape):
            part = {name: x[:, draws] for name, x in sites.items()}
            for name, found in replay(model, problem, part, rng).items():
                predictive = to_values[name](found, rng)
                offset = predictive.fit - found.values[..., : predictive.fit.shape[-1]]
                for group, values in zip(groups, (*predictive, offset), strict=True):
                    if name not in group:
                        dimensions = "chain", "draw", axis_name(setup.observed[name])
                        whole = np.empty(shape + values.shape[2:], np.float32)
                        group[name] = dimensions[: values.ndim], whole
                    group[name][1][:, draws] = values
        axes = {axis_name(data): data.axis for data in setup.observed.values()}
        axes |= dict(zip(("chain", "draw"), map(np.arange, shape), strict=True))
        return [xr.Dataset(group, axes) for group in groups]

    fit, with_noise, pointwise, model_errors = data_groups(model, sites)
    by_layer = {name: layers[name] for name in (*COLUMNS, "qp", "qs") if name in layers}
    by_layer["is_interface"] = layers["is_interface"].astype(np.int8)
    observed = xr.Dataset({name: observed_array(data) for name, data in setup.observed.items()})
    stated = {n: data.sigma for n, data in setup.observed.items() if data.sigma is not None}
    groups = {
        "posterior": posterior.drop_vars(LIKELIHOOD),
        "sample_stats": posterior[[LIKELIHOOD]],
        "latent": as_dataset({name: x for name, x in sites.items() if name != LIKELIHOOD}),
        "layers": _renamed(as_dataset(by_layer), dict.fromkeys(by_layer, "layer")),
        "diagnostics": _diagnostics(verdict, posterior),
        "log_likelihood": pointwise.merge(as_dataset(likelihood)) if likelihood else pointwise,
        "fit": fit,
        "posterior_predictive": with_noise,
        "prior": _earth_group(setup.prior, prior_sites, prior_layers),
        "prior_predictive": data_groups(joint_model, prior_sites)[1],
        "observed_data": observed,
    }
    if stated:
        groups["sigma"] = observed[list(stated)].copy(data=stated)
    if (mantle := setup.context.mantle) is not None:
        changes = _mantle_changes(setup, model_errors)
        groups["mantle"] = mantle_group(mantle, setup.context.mantle_top).assign(changes)
    return groups


def mantle_group(mantle: Layers, top: float) -> xr.Dataset:
    columns = {name: ("mantle_layer", np.asarray(getattr(mantle, name))) for name in COLUMNS[:4]}
    return xr.Dataset(columns, attrs={"top_km": top})


def _mantle_changes(setup: Setup, model_errors: xr.Dataset) -> dict[str, tuple]:
    """The sampler integrates the mantle out. This is the one that each stored fit implies."""
    changes = {}
    for name, data in setup.observed.items():
        factor = setup.noise_models[name].model_error
        if isinstance(data, CurveObservation) and factor is not None:
            change = mantle_change(setup.context, factor, np.nan_to_num(model_errors[name].values))
            changes[f"{name}_change"] = ("chain", "draw", "mantle_layer"), change.astype(np.float32)
    return changes


def _in_parts(chains: int, draws: int) -> Iterator[slice]:
    """A few draws of every chain at a time, which bounds the memory."""
    size = max(_DRAWS_AT_ONCE // chains, 1)
    return (slice(start, start + size) for start in range(0, draws, size))


def _profiles(layers: Arrays, names: list[str], depths: np.ndarray) -> Arrays:
    index = layer_at(layers["thickness"], depths)
    return {name: np.take_along_axis(layers[name], index, -1) for name in names}


def _scalars(prior: Prior, sites: Arrays, layers: Arrays) -> Arrays:
    scalars = {name: values for name, values in sites.items() if name not in _PLACING_SITES}
    count = layers["vs"].shape[-1] - len(prior.fixed_layers)
    scalars.setdefault(COUNT_SITE, np.full(layers["moho"].shape, count))
    if (prior.max_depth or 0) >= SHALLOWEST_MOHO_ZONE:
        scalars["moho"] = layers["moho"]
    if prior.surface == "sediment":
        scalars["cover"] = _sediment_depth(layers, BASEMENT_VS)
    return scalars


def _sediment_depth(layers: Arrays, vs: float) -> np.ndarray:
    """The base of the last layer above the basement that is slower than `vs`."""
    slow = np.cumprod(layers["vs"] < BASEMENT_VS, -1) * (layers["vs"] < vs)
    return np.max(np.cumsum(layers["thickness"], -1) * slow, -1)


def _published(prior: Prior, scalars: Arrays, layers: Arrays) -> Arrays:
    """The means that people quote. They follow from the profiles, and so need no verdict."""
    thickness, found = layers["thickness"], {}
    if "moho" in scalars:
        top = scalars["cover"][..., None] if prior.surface in ("ice", "water") else 0.0
        with np.errstate(invalid="ignore"):
            vs, vp = (
                travel_time_mean(
                    thickness, layers[name] * (layers["vs"] > 0), top, layers["moho"][..., None]
                )
                for name in ("vs", "vp")
            )
        found = {"crust_vs": vs, "crust_vp_vs": vp / vs}
        described = ("moho_width", "moho_contrast", "geothermal_gradient", "quartz_depth")
        found |= {name: layers[name] for name in described if name in layers}
    if prior.surface == "sediment":
        found["soft_cover"] = _sediment_depth(layers, FIRM_VS)
    if (prior.max_depth or 0) < SHALLOW:
        ground = np.sum(thickness * (layers["vs"] == 0), -1, keepdims=True)
        found["vs30"] = travel_time_mean(thickness, layers["vs"], ground, ground + 0.03)
    return found


def _earth_group(prior: Prior, sites: Arrays, layers: Arrays) -> xr.Dataset:
    names = list(dict.fromkeys(["vs", "vp", *sampled_properties(prior)]))
    depths, scalars = depth_grid(prior.max_depth or 0), _scalars(prior, sites, layers)
    scalars = _published(prior, scalars, layers) | scalars
    group = as_dataset(_profiles(layers, names, depths) | scalars)
    group = _renamed(group, dict.fromkeys(names, "depth"))
    for name, unit in UNITS.items():
        if name in group:
            group[name].attrs["units"] = unit
    return group.assign_coords(depth=("depth", depths, {"units": "km"}))


def _diagnostics(verdict: Convergence, posterior: xr.Dataset) -> xr.Dataset:
    figures = {
        name: (("statistic", *posterior[name].dims[2:]), verdict.statistics(name))
        for name in verdict.rhat
    }
    return xr.Dataset(figures, {"statistic": list(STATISTICS), "depth": posterior["depth"]})


def _renamed(group: xr.Dataset, dimensions: dict[str, str]) -> xr.Dataset:
    """Give the third dimension of some variables a name, which several may share."""
    return group.assign(
        {n: (("chain", "draw", dimension), group[n].values) for n, dimension in dimensions.items()}
    )
