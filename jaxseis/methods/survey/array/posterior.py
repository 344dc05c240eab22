"""The posterior of an array's crust, and what it tells each station."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from jaxseis._compilation import large_jit
from jaxseis.methods.invert.settings import Sampler
from jaxseis.methods.survey.array.evidence import SCATTER, density_of, evidence_of
from jaxseis.methods.survey.array.members import Member
from jaxseis.methods.survey.array.moves import array_sampler, log_likelihoods
from jaxseis.models.array import FIGURES, LAYERINGS, Evidence, Noise, Parameters
from jaxseis.models.neighbours import Neighbours, depth_of_moho
from jaxseis.models.tree import REACH, Axis, Tree, spanning_tree
from jaxseis.products.line import RADIUS, coordinates
from jaxseis.runs.intervals import QUANTILES
from jaxseis.runs.nuts import run_sampler
from jaxseis.runs.progress import Progress

AXES = ("ln_ps_delay", "vs", "vp_vs")
STRAY_CHANCE = 0.01  # that a station is wrong, or stands on something else
WARMUP, DRAWS, MAX_DRAWS = 100, 300, 2400
_NUTS: dict[str, Any] = {"target_accept_prob": 0.75, "max_tree_depth": 3}
_AVERAGED = 300  # draws, over which the crust is averaged


def distances(places: np.ndarray) -> np.ndarray:
    """In km, between unit vectors."""
    return RADIUS * np.linalg.norm(places[:, None] - places, axis=-1)


def array_posterior(
    names: Sequence[str],
    places: np.ndarray,
    members: Sequence[Member],
    settled: np.ndarray,
    delays: np.ndarray,
    seed: int,
    settings: Sampler,
    progress: Progress,
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups of array.nc, and its diagnostics. `settings` give the targets and the budget."""
    order, tree = spanning_tree(RADIUS * places)
    members, places, station = [members[k] for k in order], places[order], np.array(names)[order]
    evidence = evidence_of(members, settled[order], delays, tree, distances(places))
    axes, sampler = evidence.axes, array_sampler(evidence, WARMUP, **_NUTS)
    dims = {"change_over_100_km": ["figure"], "layering": ["kind"]}
    dims |= {name: ["station"] for name in FIGURES}
    coords = {"figure": list(FIGURES), "kind": list(LAYERINGS), "station": station}
    first, most = (min(x, settings.max_draws) for x in (DRAWS, MAX_DRAWS))
    targets = settings.rhat, settings.ess
    groups, summary = run_sampler(sampler, seed, progress, dims, coords, first, most, targets)
    others, others_vs, steps = _averaged(evidence, groups["posterior"], seed)

    # As factors of a prior: 1 everywhere, if the others know nothing.
    stationary = np.outer(axes[0].root, axes[2].root) ** 2
    of_echoes = _scattered(_scattered(others / stationary, axes, 0, 1), axes, 2, 2)
    of_vs = _scattered(others_vs / axes[1].root ** 2, axes, 1, 1)
    of_echoes /= np.sum(of_echoes * stationary, (1, 2), keepdims=True)
    of_vs /= (of_vs @ axes[1].root ** 2)[:, None]
    factors = (of_echoes[::2, :, None] * of_vs[::2, None, :, None]).astype(np.float32)
    agreement = np.array([_mean_over(*x, axes) for x in zip(members, factors, strict=True)])
    stray = STRAY_CHANCE / (STRAY_CHANCE + (1 - STRAY_CHANCE) * agreement)

    # A curve that stations share has told the array nothing, so here it counts, once.
    shared = np.array([density_of(x.figures[:, 1], axes[1], 0) for x in members])
    own_vs = np.where(np.any(evidence.log_vs_weights, 1, keepdims=True), axes[1].root ** 2, shared)
    of_vs *= np.stack([own_vs + own_vs[tree.parent], own_vs], 1).reshape(-1, len(of_vs.T))[1:]
    found = [_quantiles(*x, axes) for x in zip(of_echoes * stationary, of_vs, strict=True)]
    quantiles = dict(zip(("moho", *FIGURES[1:]), np.swapaxes(found, 0, 1), strict=True))

    near = (tree.length < REACH) & (np.arange(len(order)) > 0)  # the root has no edge
    log_factors = np.log((1 - STRAY_CHANCE) * factors + STRAY_CHANCE)
    groups["stations"] = xr.Dataset(
        {
            **{f"{n}_from_others": (("station", "quantile"), x[::2]) for n, x in quantiles.items()},
            "stray_probability": ("station", stray),
            "neighbour": ("station", station[tree.parent]),
            "step_probability": ("station", np.where(near, steps, np.nan)),
            "log_prior_factor": (("station", *AXES), log_factors),
        },
        _coordinates(places, "station")
        | {"station": station}
        | {name: axis.values for name, axis in zip(AXES, axes, strict=True)},
    )

    groups["between"] = xr.Dataset(
        {name: (("point", "quantile"), x[1::2][near[1:]]) for name, x in quantiles.items()},
        _coordinates((places + places[tree.parent])[near] / 2, "point"),
    )
    return groups, summary


def neighbours_of(groups: Mapping[str, xr.Dataset], station: str) -> Neighbours:
    table = groups["stations"]["log_prior_factor"].sel(station=station)
    origin, second = np.transpose([table[axis].values[:2] for axis in AXES])
    return Neighbours(table.values, *np.array([origin, second - origin], np.float32))


def _averaged(evidence: Evidence, posterior: xr.Dataset, seed: int) -> list[np.ndarray]:
    """The mean of `_given_draw` over the posterior."""
    flat = posterior.stack(sample=("chain", "draw")).transpose("sample", ...)
    chosen = flat.isel(sample=np.linspace(0, flat.sizes["sample"] - 1, _AVERAGED).astype(int))
    figures = np.log(chosen[FIGURES[0]].values), chosen[FIGURES[2]].values
    crusts = np.stack([_nearest(*x) for x in zip(figures, evidence.axes[::2], strict=True)], -1)
    finer, totals = evidence.tree.halved(), [np.zeros(())] * 3
    evidence, keys = (
        jax.device_put(evidence),
        np.asarray(jax.random.split(jax.random.PRNGKey(seed), _AVERAGED)),
    )
    parameters = {name: x.values for name, x in chosen.items() if name not in FIGURES}
    for k, (key, crust) in enumerate(zip(keys, crusts, strict=True)):
        found = _given_draw(key, evidence, finer, {n: x[k] for n, x in parameters.items()}, crust)
        totals = [total + np.asarray(x) / _AVERAGED for total, x in zip(totals, found, strict=True)]
    return totals


@large_jit
def _given_draw(
    key: jax.Array, evidence: Evidence, finer: Tree, parameters: Parameters, crust: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The delay with Vp/Vs, and Vs, from all other nodes of the `finer` tree; and the steps."""

    def predicted(logs: Any, figures: tuple[int, ...]) -> jax.Array:
        at_nodes = jnp.zeros((len(finer.parent), *logs.shape[1:])).at[::2].set(logs)
        return evidence._replace(tree=finer).process(parameters, figures).predicted(at_nodes)

    traces = evidence.predicted(parameters, crust), evidence.predicted(parameters)
    logs = log_likelihoods(key, evidence, Noise.of(evidence, parameters), *traces)
    kinds = evidence.process(parameters).kinds(crust)
    steps = 1 - kinds[:, 0] / kinds.sum(1)
    return predicted(logs, (0, 2)), predicted(evidence.log_vs_weights, (1,)), steps


def _nearest(values: np.ndarray, axis: Axis) -> np.ndarray:
    places = np.rint((values - axis.values[0]) / np.diff(axis.values)[0])
    return places.clip(0, len(axis.values) - 1).astype(int)


def _scattered(values: np.ndarray, axes: Sequence[Axis], figure: int, along: int) -> np.ndarray:
    width = SCATTER[figure] / np.diff(axes[figure].values)[0]
    return gaussian_filter1d(values, width, along, mode="nearest")


def _mean_over(member: Member, factor: np.ndarray, axes: Sequence[Axis]) -> float:
    return float(factor[*map(_nearest, member.figures.T, axes)].mean())


def _quantiles(of_echoes: np.ndarray, of_vs: np.ndarray, axes: Sequence[Axis]) -> np.ndarray:
    """Of the Moho's depth, Vs and Vp/Vs, from their shares on the grid."""

    def of(values: Any, shares: np.ndarray) -> np.ndarray:
        order = np.argsort(values, None)
        shares = shares.ravel()[order] / shares.sum()
        return np.interp(QUANTILES, np.cumsum(shares) - shares / 2, values.ravel()[order])

    depth = depth_of_moho(*np.meshgrid(*(axis.values for axis in axes), indexing="ij"))
    moho = of(depth, of_echoes[:, None] * of_vs[:, None])
    return np.array([moho, of(axes[1].values, of_vs), of(axes[2].values, of_echoes.sum(0))])


def _coordinates(places: np.ndarray, row: str) -> dict[str, Any]:
    latitude, longitude = coordinates(places)
    return {"latitude": (row, latitude), "longitude": (row, longitude), "quantile": list(QUANTILES)}
