"""Ridges that are faster than the fundamental mode, found once that mode is taken away."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseis.methods.shots.phase_shift import (
    ERROR_FLOOR,
    PhasePicks,
    cylindrical_phase,
    noise_level,
    summits,
    wavelength_limits,
)
from jaxseis.methods.shots.ridges import Peak, is_sound, travelling_ridges
from jaxseis.observations.gather import Gather

_APART = 1.0  # wavelengths over the aperture, for two modes to be told apart
_LONGEST = 0.25  # of the aperture; the higher modes of longer waves run into each other
# Near the source, body waves and leaking modes outweigh a faint mode, and pull its peak. So this
# share of the spread is tapered, which leaves the worth of so many of its receivers.
_NEAR, _TAPERED = 0.3, 0.85
_LEAST_POWER = 0.01  # of the record's; what is fainter is what the removal left behind


class Overtone(NamedTuple):
    """Arrays over frequency, NaN where the ridge is not seen."""

    velocity: np.ndarray
    sigma: np.ndarray


def pick_overtones(
    gathers: Sequence[Gather], frequencies: np.ndarray, fundamental: PhasePicks, whole: np.ndarray
) -> list[Overtone]:
    """The strongest first. `whole` is as in `pick_phase_velocity`."""
    trials, peaks = fundamental.trial_velocities, []
    for row in np.flatnonzero(np.isfinite(fundamental.velocity)).tolist():
        frequency, slowest = frequencies[row], fundamental.velocity[row]
        spreads = [
            gather.of_receivers(np.arange(count))
            for gather, count, seen in zip(
                gathers, whole[:, row], fundamental.coherence[:, row], strict=True
            )
            if np.isfinite(seen)
        ]
        images = [_residual_image(spread, frequency, slowest, trials) for spread in spreads]
        image = np.sqrt(np.mean(np.square(images), 0))
        aperture = float(np.median([spread.aperture for spread in spreads]))
        longest = float(np.median([wavelength_limits(spread)[1] for spread in spreads]))
        longest = min(longest, _LONGEST * aperture)
        receivers = float(np.mean([len(spread.offsets) for spread in spreads]))
        floor = noise_level(_TAPERED * receivers, len(spreads))
        apart = frequency * aperture * (1 / slowest - 1 / trials) > _APART
        found = summits(image) & apart & (trials / frequency <= longest) & (image > floor)
        peaks += [
            Peak(row, frequency, trials[i], image[i], aperture) for i in np.flatnonzero(found)
        ]
    overtones = []
    for ridge in (ridge for ridge in travelling_ridges(peaks) if not is_sound(ridge)):
        velocity, sigma = np.full((2, len(frequencies)), np.nan)
        for peak in ridge:
            # An unresolved neighbour may pull a peak by up to half of its lobe.
            error = np.hypot(2 * ERROR_FLOOR, peak.resolution / np.sqrt(12))
            velocity[peak.row], sigma[peak.row] = peak.velocity, peak.velocity * error
        overtones.append(Overtone(velocity, sigma))
    return overtones


def _residual_image(
    gather: Gather, frequency: float, slowest: float, trials: np.ndarray
) -> np.ndarray:
    """The coherence of a wave at each trial velocity with what the fundamental does not explain.

    Spreading and damping are smooth in offset, so that mode's amplitude is a free quadratic.
    """
    omega, offsets = 2 * np.pi * frequency, gather.offsets
    spectrum = gather.traces @ np.exp(-1j * omega * gather.times)
    logs = np.log(np.abs(spectrum) + 1e-300)
    trend = np.column_stack([np.ones_like(offsets), offsets, np.log(offsets)])
    spectrum = spectrum / np.exp(trend @ np.linalg.lstsq(trend, logs)[0])
    waves = np.exp(-1j * cylindrical_phase(omega * offsets / np.append(slowest, trials)[:, None]))
    place = (offsets - offsets[0] + gather.spacing) / gather.aperture
    taper = np.sin(np.pi / 2 * np.minimum(place / _NEAR, 1)) ** 2
    spectrum, waves = spectrum * taper, waves * taper
    shapes = np.vander((offsets - offsets.mean()) / gather.aperture, 3)
    removed = np.linalg.qr(waves[0, :, None] * shapes)[0]
    rest, waves = (x - x @ removed.conj() @ removed.T for x in (spectrum, waves[1:]))
    power = np.sum(np.abs(rest) ** 2) + _LEAST_POWER * np.sum(np.abs(spectrum) ** 2)
    return np.abs(waves.conj() @ rest) / np.sqrt(power * np.sum(np.abs(waves) ** 2, 1) + 1e-300)
