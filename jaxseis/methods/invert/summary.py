"""The answers in a posterior, as plain numbers."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from jaxseis.formats.netcdf import Groups
from jaxseis.formats.well_log import SonicLog
from jaxseis.methods.invert.decided import modes, repeats_prior
from jaxseis.methods.invert.usability import unusable
from jaxseis.models.problem import Setup
from jaxseis.observations.observation import Observation
from jaxseis.observations.receiver import ReceiverObservation
from jaxseis.observations.sonic import log_blocks
from jaxseis.physics.means import travel_time_mean
from jaxseis.runs.intervals import interval
from jaxseis.runs.profiles import band_width

# The summary's keys, and their names in the posterior.
CRUSTAL_FIGURES = {"moho_km": "moho", "moho_width_km": "moho_width"}
CRUSTAL_FIGURES |= {"crust_vs_km_s": "crust_vs", "crust_vp_vs": "crust_vp_vs"}
CRUSTAL_FIGURES |= {"moho_contrast_km_s": "moho_contrast"}
OTHER_FIGURES = {"vs30_km_s": "vs30", "cover_km": "cover", "soft_cover_km": "soft_cover"}


def summarise(groups: Groups, setup: Setup, inexact: list[str]) -> dict[str, Any]:
    posterior = groups["posterior"]
    moho = posterior["moho"].values if "moho" in posterior else np.full(1, np.nan)
    probability = float(np.isfinite(moho).mean())
    names = OTHER_FIGURES | (CRUSTAL_FIGURES if probability >= 0.5 else {})
    found, priors = (
        {key: interval(groups[group].get(name, [])) for key, name in names.items()}
        for group in ("posterior", "prior")
    )
    answers = {
        **dict.fromkeys(CRUSTAL_FIGURES),
        **found,
        "moho_probability": probability,
        "coupled": setup.earth.neighbours is not None,
        "crustal_prior": setup.context.thin_layers,
        "moho_modes": modes(moho) if found.get("moho_km") else [],
        "from_prior": {
            key: prior
            for key, prior in priors.items()
            if prior and (own := found[key]) and repeats_prior(own, prior)
        },
        "n_layers": interval(posterior["n_layers"]),
        "prior_decides_below_km": prior_decides_below(groups),
        "data": {name: _data_set(name, groups, setup) for name in setup.observed},
        "events": _event_count(setup),
        "inexact": inexact,
    }
    return answers | {"unusable": unusable(groups, answers)}


def _event_count(setup: Setup) -> int | None:
    """Of the earthquakes in the receiver functions, if every trace names its own."""
    events = [d.trace.events for d in setup.observed.values() if isinstance(d, ReceiverObservation)]
    return len(set().union(*events)) if events and all(events) else None


def narrowing(groups: Groups, name: str = "vs") -> np.ndarray:
    """At each depth, the share of the prior's 90 % band that the data have ruled out."""
    prior, posterior = (band_width(groups[key][name].values) for key in ("prior", "posterior"))
    return 1 - posterior / np.where(prior > 0, prior, np.nan)


def prior_decides_below(groups: Groups, name: str = "vs") -> float:
    """The depth below which the data nowhere rule out a third of the prior's band."""
    depth = groups["posterior"]["depth"].values
    informed = uniform_filter1d(np.nan_to_num(narrowing(groups, name)), 9) >= 1 / 3
    return float(depth[informed].max(initial=0.0))


def normalised_misfit(residual: np.ndarray, observed: Observation) -> float | None:
    """The root mean square of the residuals, each over its stated error."""
    if observed.sigma is None:
        return None
    return float(np.sqrt(np.nanmean((residual / observed.sigma) ** 2)))


def against_log(groups: Groups, log: SonicLog, block: float) -> dict[str, Any]:
    """Travel-time means of the posterior's Vp and of the log's, in blocks of depth."""
    top, bottom, logged = log_blocks(log, block)
    thickness, vp = (groups["layers"][name].values for name in ("thickness", "vp"))
    blocks = []
    for upper, lower, value in zip(top, bottom, logged, strict=True):
        mean = interval(travel_time_mean(thickness, vp, upper, lower))
        assert mean is not None
        blocks.append({"top_km": upper, "bottom_km": lower, "log_vp": value, "vp": mean})
    inside = [b["vp"]["low"] <= b["log_vp"] <= b["vp"]["high"] for b in blocks]
    misfit = np.array([b["vp"]["median"] - b["log_vp"] for b in blocks])
    return {"rms_km_s": np.sqrt(np.mean(misfit**2)), "inside": np.mean(inside), "blocks": blocks}


def _data_set(name: str, groups: Groups, setup: Setup) -> dict[str, Any]:
    observed, scale = groups["observed_data"][name], f"{name}_noise"
    squares = [np.nanmean((observed.values - fit) ** 2, 0) for fit in groups["fit"][name].values]
    residual = np.sqrt(np.mean(squares, 0))  # each value's rms, a chain at a time to spare memory
    rms, stated = float(np.sqrt(np.nanmean(residual**2))), setup.observed[name].stated_error
    noise = groups["posterior"].get(scale, setup.noise[name].scale)
    return {
        "label": observed.attrs["long_name"],
        "values": observed.size,
        "noise": interval(noise),
        "stated_error": stated,
        "residual_rms": rms,
        "normalised_misfit": normalised_misfit(residual, setup.observed[name]),
        "notes": setup.observed[name].notes,
    }
