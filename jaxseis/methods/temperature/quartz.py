"""The α-β quartz thermometer: from the depth of the transition in each draw to a gradient."""

from typing import Any

import numpy as np

from jaxseis.methods.temperature.crust import Crust
from jaxseis.methods.temperature.ratio_jump import Jumps, pick_jumps
from jaxseis.methods.temperature.settings import ThermometerSettings
from jaxseis.methods.temperature.shear_step import HALF_WINDOW, discontinuity_factor, pick_steps
from jaxseis.physics.minerals import quartz_transition
from jaxseis.runs.intervals import interval

# The paper's line and MinVel's curve differ by up to 5 °C in the crust.
CALIBRATION_ERROR = 5.0
DENSITY_ERROR = 0.03  # seismic data hardly sense density, so the draws' own spread is too small
# Where the data say nothing of Vp/Vs, up to half of the draws may have a jump by chance.
FOUND_FROM = {"rock": 0.8, "paper": 0.5, "sampled": 0.95}
_PLACED = 8.0  # km; the widest 90 % interval of a sampled transition that counts as found
_RULED_OUT = 0.01  # stricter, since a slower rock at the same depth can hide the jump in Vp
_PROFILE_STEP = 0.5  # km


def quartz_thermometer(
    crust: Crust, jumps: Jumps, settings: ThermometerSettings, rng: np.random.Generator
) -> dict[str, Any]:
    """Figures are given that the transition exists, and are None unless it is found."""
    ground = crust.ground[:, 0]
    sampled = crust.quartz_depth if settings.rule == "rock" else None
    depth = pick_steps(crust, settings) if settings.rule == "paper" else ground + pick_jumps(jumps)
    depth = depth if sampled is None else sampled
    probability = float(np.isfinite(depth).mean())
    pressure = crust.pressure(depth[:, None])[:, 0] * rng.normal(1, DENSITY_ERROR, len(depth))
    temperature = rng.normal(quartz_transition(pressure), CALIBRATION_ERROR)
    gradient = (temperature - settings.surface_temperature) / (depth - ground)
    factor = discontinuity_factor(crust, depth[:, None])[:, 0] + 0 * depth
    figures = {"depth_km": depth, "pressure_gpa": pressure, "temperature_c": temperature}
    figures |= {"gradient_c_per_km": gradient, "discontinuity_factor": factor}

    found = probability >= FOUND_FROM[settings.rule if sampled is None else "sampled"]
    untested = not probability and crust.has_fixed_ratio
    clear = 0 if found or untested else int(np.append(jumps.ruled_out, False).argmin())
    absent = "none" if 0 < clear == len(jumps.depth) else "cannot tell"
    if sampled is not None:
        # A hot crust has a transition somewhere. Only the data can place it.
        found = found and np.ptp(np.nanquantile(depth, (0.05, 0.95))) < _PLACED
        absent = "none" if probability < _RULED_OUT else "cannot tell"
        clear = 0
    grid = np.arange(0, crust.top.max() + HALF_WINDOW, _PROFILE_STEP)
    profile = discontinuity_factor(crust, np.broadcast_to(grid, (len(depth), len(grid))))
    return {
        "transition": "found" if found else "untested" if untested else absent,
        "probability": probability,
        **{name: interval(draws) if found else None for name, draws in figures.items()},
        "none_above_km": jumps.depth[clear - 1] + np.median(ground) if clear else None,
        "max_gradient_c_per_km": jumps.gradient[clear - 1] if clear else None,
        "profile": {"depth_km": grid, "discontinuity_factor": profile.mean(0).round(4)},
        "jump": _jump_profile(jumps, float(np.median(ground))),
    }


def _jump_profile(jumps: Jumps, ground: float) -> dict[str, Any]:
    bands = [interval(rises.round(4)) or {} for rises in jumps.rise.T]
    return {
        "depth_km": ground + jumps.depth,
        "predicted": jumps.predicted.round(4),
        "rise": {key: [band.get(key) for band in bands] for key in ("low", "median", "high")},
        "ruled_out": jumps.ruled_out,
    }
