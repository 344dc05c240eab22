"""Sample a NumPyro model of fixed size, and judge the draws."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpyro.distributions import Distribution

from jaxseis.inference.driver import Driver
from jaxseis.inference.nuts import STATISTICS, nuts_sampler
from jaxseis.inference.sampler import Sampler
from jaxseis.runs.arviz_versions import as_dataset
from jaxseis.runs.convergence import ESS, RHAT, judge
from jaxseis.runs.progress import Progress

CHAINS = 4
_MOST_DIVERGENT = 0.01


class Samples(NamedTuple):
    """The groups of posterior.nc, and `converged`, `rhat_max`, `ess_min` and `sampler`."""

    groups: dict[str, xr.Dataset]
    summary: dict[str, Any]


def run_nuts(
    model: Callable[..., Any],
    *arrays: Any,
    seed: int,
    progress: Progress,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    start: Mapping[str, Distribution] | None = None,
    warmup: int = 750,
    draws: int = 1000,
    max_draws: int = 8000,
    **options: Any,
) -> Samples:
    """Run NUTS on `model(*arrays)`, doubling the draws of each chain until they have converged.

    `arrays` are traced pytrees, so that data of one shape share a compilation. A site starts from
    its distribution in `start`, or else from its prior; that one needs an `icdf`. Sites whose
    names begin with an underscore are not kept. `options` are NUTS's, such as `dense_mass`.
    """
    sampler = nuts_sampler(model, arrays, start or {}, warmup, **options)
    return run_sampler(sampler, seed, progress, dims, coords, draws, max_draws)


def run_sampler(
    sampler: Sampler,
    seed: int,
    progress: Progress,
    dims: Mapping[str, Sequence[str]] | None,
    coords: Mapping[str, Any] | None,
    draws: int,
    max_draws: int,
    targets: tuple[float, float] = (RHAT, ESS),
) -> Samples:
    """`run_nuts` for a sampler whose moves are `NutsMoves`, or add others to them."""
    progress.stage("Compiling the sampler")
    warmup = sampler.moves.warmup
    driver = Driver(sampler, chains=CHAINS, warmup=warmup, seed=seed)
    while True:
        while driver.sweeps < driver.warmup + draws:
            driver.advance()
            progress.step(f"NUTS, {draws} draws", driver.sweeps, driver.warmup + draws)
        sites = dict(driver.draws())
        stats = {name: sites.pop(name) for name in STATISTICS}
        samples = judge_draws(sites, stats, dims, coords, targets, method="NUTS", warmup=warmup)
        # More draws cure no divergences.
        if samples.summary["converged"] or draws >= max_draws or _diverges(stats):
            return samples
        draws = min(2 * draws, max_draws)


def _diverges(stats: Mapping[str, np.ndarray]) -> bool:
    return bool(np.mean(stats.get("diverging", 0)) > _MOST_DIVERGENT)


def judge_draws(
    sites: Mapping[str, np.ndarray],
    stats: Mapping[str, np.ndarray],
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    targets: tuple[float, float] = (RHAT, ESS),
    **sampler: Any,
) -> Samples:
    """Label and judge any sampler's arrays, shaped (chain, draw, ...). `dims` names the rest."""
    posterior = as_dataset(sites)
    for name, names in (dims or {}).items():
        if name in sites:
            posterior[name] = ("chain", "draw", *names), sites[name]
    posterior = posterior.assign_coords(coords or {})
    found = judge(sites)
    diagnostics = xr.Dataset(
        {
            name: (("statistic", *posterior[name].dims[2:]), [found.rhat[name], found.ess[name]])
            for name in sites
        },
        {"statistic": ["rhat", "ess_bulk"], **(coords or {})},
    )
    sampler |= {"chains": posterior.sizes["chain"], "draws": posterior.sizes["draw"]}
    if "diverging" in stats:
        sampler["divergences"] = int(stats["diverging"].sum())
    summary = {"converged": found.meets(*targets) and not _diverges(stats), "sampler": sampler}
    summary |= {"rhat_max": found.rhat_max, "ess_min": found.ess_min}
    groups = {"posterior": posterior, "sample_stats": as_dataset(stats), "diagnostics": diagnostics}
    return Samples(groups, summary)
