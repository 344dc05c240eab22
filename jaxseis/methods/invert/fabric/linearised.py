"""The likelihood of R and T, made linear about the best model so far.

The traces at that model are computed in full. Only the departures from it are taken to first
order, so the slopes need not be exact. A correction restores the splitting's higher orders.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from jaxseis.errors import InputError
from jaxseis.methods.invert.fabric.earth import (
    AZIMUTHS,
    CELLS,
    MOHO_EDGE,
    DelayEarth,
    harmonic,
    nearest_hexagonal,
    spectra,
)
from jaxseis.methods.invert.fabric.section import Section
from jaxseis.methods.invert.fabric.splitting import Correction, Splitting
from jaxseis.methods.invert.fabric.structures import Others, Quadratic
from jaxseis.observations.directions import CODA_SHARE

TURN_DEVIATION = 15.0  # degrees, of the sensor
# The variance that near directions share, over that of one event's own noise.
SHARED_LEVELS = np.append(0, np.geomspace(0.01, 30, 11))
_CELL_DEVIATION, _MOHO_CELL_DEVIATION = 0.02, 0.04  # of ln Vs, beyond the flat Earth's draws
_WANDERING, _WANDERING_CELLS = 0.05, 12  # the same, for whole layers
_MANTLE_RATIO_DEVIATION, _LEAST_DEVIATION = 0.035, 0.02  # of ln Vp/Vs, and of the crust's means
_MEAN_MISFIT = 0.25  # the variance of what all R share, over that of one event's noise
_SMALL, _LEVEL = 1e-3, 0.3  # a step for differences; degrees, which are not worth the rays
_LEAST_NOISE = 0.01  # of the mean trace's peak; the cells predict no better
_STRONG, _STEEP = 0.02, 3.0  # anisotropy and dip whose slopes are worth the full traces
_LATE_SHARE, _LATE_SHIFT = 0.5, 0.2  # errors of a multiple's size, and of its time in s
_BROAD_MODES = 5
NO_CELLS, NO_DIPS = np.zeros((CELLS, 4)), np.zeros((2, 2))


class Model(NamedTuple):
    cells: np.ndarray = NO_CELLS
    dips: np.ndarray = NO_DIPS
    turn: float = 0.0  # of the sensor's north, in degrees clockwise
    earth: np.ndarray = np.zeros(CELLS + 1 + _BROAD_MODES)  # the sizes of `_earth_modes`

    @property
    def axes_are_slow(self) -> float:
        """From -1, where level axes are fast, to 1, where they are slow."""
        return self.earth[-1]


class Linearised:
    """Arrays of traces are (..., R or T, azimuth, slowness, time), unless they are by event."""

    def __init__(self, section: Section, earth: DelayEarth, dip: bool, anisotropy: bool) -> None:
        self.section, self.start, self._dip, self._anisotropy = section, earth, dip, anisotropy
        self._modes = _earth_modes(earth)
        self._splitting: Splitting | None = None
        if not self.move_to(Model()):
            cause = f"P cannot pass through the mantle at {section.slowness.max():.3f} s/km"
            raise InputError(cause, "Leave out the nearest events, or dip and anisotropy.")
        self.renew_slopes()

    def move_to(self, model: Model) -> bool:
        """False, with nothing changed, if direct P cannot pass through it."""
        dips = model.dips * (np.abs(model.dips).max() > _LEVEL)
        model = model._replace(cells=nearest_hexagonal(model.cells), dips=dips)
        with np.errstate(invalid="ignore"):
            earth = self.start.changed(*self._modes @ model.earth)
        fast = slow = self._spectra(earth, model.cells, model.dips, False)
        if model.cells.any():
            slow = self._spectra(earth, model.cells, model.dips, True)
        if passes := bool(np.isfinite(fast + slow).all()):
            self.model, self.earth, self._towards_slow = model, earth, (slow - fast) / 2
            self._nearest = slow if model.axes_are_slow > 0 else fast  # from which slopes are taken
            self.spectra = fast + (1 + model.axes_are_slow) * self._towards_slow
            self._traces = self.section.traces(self.spectra)
        return passes

    def renew_slopes(self) -> None:
        """By differences. Rays are dear, so most slopes are those of level layers."""
        earth, (cells, dips, *_), section = self.earth, self.model, self.section
        flat = self._spectra(earth)
        sources = np.zeros((CELLS + 1, 5, *flat.shape), flat.dtype)
        for cell, here in enumerate(_SMALL * np.eye(CELLS + 1)):
            sources[cell, 4] = (self._spectra(earth.changed(here)) - flat) / _SMALL
            if self._anisotropy and cell < CELLS:
                change = (self._spectra(earth, np.outer(here[:-1], [1, 0, 1, 0])) - flat) / _SMALL
                sources[cell, :4] = *_turned(change, 2), *_turned(change, 1)
        by_cell = section.traces(sources)
        if self._anisotropy:
            self._splitting = Splitting(section, sources[:-1], self.start.s_times, cells)
            by_cell[:-1] += self._splitting.slopes
        self._refine(by_cell)
        of_dips = np.zeros((2, 2, *self._traces.shape))
        for k in range(2 * self._dip):
            dipping = self._spectra(earth, dips=np.outer(np.arange(2) == k, [1.0, 0.0]))
            of_dips[k] = _turned(section.traces(dipping - flat), 1)
        for k in range(2 * bool(np.hypot(*dips[0]) > _STEEP)):
            steeper = self._spectra(earth, cells, dips + np.outer([_LEVEL, 0], np.arange(2) == k))
            of_dips[0, k] = section.traces(steeper - self._nearest) / _LEVEL
        self._slopes = np.concatenate([*by_cell[:-1, :4], *of_dips])
        fine = np.tensordot(self._modes[0, :, :-_BROAD_MODES].T, by_cell[:, 4], 1)
        broad = np.moveaxis(_SMALL * self._modes[..., -_BROAD_MODES:-1], -1, 0)
        changes = [self._spectra(earth.changed(*x), cells, dips) - self._nearest for x in broad]
        changes = [*np.divide(changes, _SMALL), self._towards_slow]
        self._earth_slopes = np.nan_to_num([*fine, *section.traces(np.array(changes))])

    def _refine(self, slopes: np.ndarray) -> None:
        """Take from the full traces those slopes (cell, source) that the fabric changes most."""
        earth, (cells, dips, *_), traces = self.earth, self.model, self.section.traces
        level, strong = self._spectra(earth, cells), np.hypot(*cells.T[:2]) > _STRONG
        at_moho = (earth.in_moho | np.roll(earth.in_moho, -1)) & dips.any()
        for cell, here in enumerate(_SMALL * np.eye(CELLS + 1)):
            if at_moho[cell]:
                change = self._spectra(earth.changed(here), cells, dips) - self._nearest
                slopes[cell, 4] = traces(change) / _SMALL
            elif strong.any():
                slopes[cell, 4] = traces(self._spectra(earth.changed(here), cells) - level) / _SMALL
        for cell, k in np.argwhere(np.outer(strong, [True, True])):
            nudged = cells.copy()
            nudged[cell, k] += _SMALL
            step = (nearest_hexagonal(nudged) - cells)[cell] / _SMALL
            if abs(step[k] - 1) < 0.01 and np.abs(step).max() < 2:  # else it is at a limit
                change = traces(self._spectra(earth, nudged) - level) / _SMALL
                change -= np.tensordot(step[2:], slopes[cell, 2:4], 1) + slopes[cell, k]
                # The mean over all azimuths has a kink at no anisotropy. It is the flat Earth's.
                slopes[cell, k] += change - change.mean(1, keepdims=True)

    @property
    def predicted(self) -> np.ndarray:
        """(R or T, event, time), for a sensor that points north."""
        return self._by_event(self._traces)

    @property
    def residual(self) -> np.ndarray:
        return unturned(self.section.observed, self.model.turn) - self.predicted

    def likelihood(self) -> tuple[Quadratic, Others, Correction | None]:
        """Each event has noise of its own, and noise that it shares with near directions."""
        model, section, residual = self.model, self.section, self.residual
        fabric = np.append(model.cells, model.dips)
        radial, transverse = self._traces
        turning = np.radians(TURN_DEVIATION) * np.array([transverse, -radial])
        columns = np.concatenate([self._slopes, [turning], self._earth_slopes, self._late_errors()])
        at = np.concatenate([fabric, [model.turn / TURN_DEVIATION], model.earth])
        at = np.pad(at, (0, len(columns) - len(at)))
        data = residual + self._by_event(np.tensordot(at, columns, 1))

        scatter, mean = section.scatter(residual), section.observed[0].mean(0)
        lacking = max((_LEAST_NOISE * np.abs(mean).max()) ** 2 - scatter.var(), 0)
        whitener, variances = _noise_shape(scatter, lacking, section.band)
        columns = columns.reshape(len(columns), 2, -1, len(section.times)) @ whitener
        data, residual = data @ whitener, residual @ whitener
        # Few directions cannot show how much the ground differs from one to the next.
        assumed = CODA_SHARE**2 * np.mean(mean[section.in_coda] ** 2) * (1 - section.separation)
        least, floor = np.array([assumed, lacking]) / (scatter.var() + lacking)
        count, parts, by_ray = len(fabric), [], []
        for level in SHARED_LEVELS:
            shared = np.diag(variances) + level * section.near
            scale = np.mean(residual * (np.linalg.inv(shared) @ residual)) + floor
            shared += least / scale * section.near * section.near_in_slowness
            covariances = np.array([shared + _MEAN_MISFIT, shared])
            precisions = np.linalg.inv(covariances)
            weighted = section.from_rays.T @ precisions / scale
            flat = columns.reshape(len(columns), -1)
            by_ray.append((weighted @ section.from_rays, weighted @ data))
            curvature = flat @ (by_ray[-1][0] @ columns).reshape(flat.shape).T
            gradient = flat @ by_ray[-1][1].ravel()
            constant = -np.sum(data * (precisions @ data)) / scale / 2
            constant -= data.shape[-1] * np.linalg.slogdet(scale * covariances)[1].sum() / 2
            parts.append(_integrated(curvature, gradient, constant, count))
        stacked = [np.array(part) for part in zip(*parts, strict=True)]
        correction = None
        if self._splitting is not None:
            to_cells = np.zeros((CELLS, len(at) - count))
            to_cells[:, 1 : CELLS + 2] = self._modes[0, :-1, :-_BROAD_MODES]
            weights = map(np.array, zip(*by_ray, strict=True))
            single = whitener.astype(np.float32), columns.astype(np.float32)
            correction = Correction(self._splitting, *single, at, to_cells, *weights)
        return Quadratic(*stacked[:3]), Others(*stacked[3:]), correction

    def _late_errors(self) -> np.ndarray:
        """Changes in the size and the time of what the fabric predicts after the Moho's Ps.

        Those are multiples from within the crust, which cells of Ps delay are too coarse to time.
        Their errors would else be read as anisotropy in the mantle.
        """
        times, width = self.section.times, self.section.width
        varying = self._traces - self._traces.mean(1, keepdims=True)
        centres = np.arange(times[-1], MOHO_EDGE * self.start.cell_delay + 2 / width, -1 / width)
        bumps = np.exp(-((width * (times - centres[:, None, None, None, None])) ** 2))
        shift = _LATE_SHIFT * np.gradient(varying, times, axis=-1)
        return np.concatenate([bumps * _LATE_SHARE * varying, bumps * shift])

    def _spectra(
        self,
        earth: DelayEarth,
        cells: np.ndarray = NO_CELLS,
        dips: np.ndarray = NO_DIPS,
        level_is_slow: bool | None = None,
    ) -> np.ndarray:
        cells = cells * (self.start.s_times / earth.s_times)[:, None]  # which keeps their delays
        slow = self.model.axes_are_slow > 0 if level_is_slow is None else level_is_slow
        return spectra(earth, cells, dips, self.section.slownesses, self.section.omega, slow)

    def _by_event(self, traces: np.ndarray) -> np.ndarray:
        return self.section.from_rays @ traces.reshape(2, -1, traces.shape[-1])


def unturned(traces: np.ndarray, turn: float) -> np.ndarray:
    """R and T, along the first axis, of a sensor whose north is `turn` degrees east of north."""
    true = (traces[0] + 1j * traces[1]) * np.exp(1j * np.radians(turn))
    return np.array([true.real, true.imag])


def _earth_modes(earth: DelayEarth) -> np.ndarray:
    """(ln Vs or ln Vp/Vs, cell, mode): the changes that the flat Earth may take, each by a unit
    normal. Dip and splitting have blurred its interfaces, so these may sharpen again.

    The last changes no velocity. It is `Model.axes_are_slow`, which alters the mean trace as a
    contrast would, and so the dip that suits it.
    """
    own = np.where(earth.in_moho, _MOHO_CELL_DEVIATION, _CELL_DEVIATION)
    wandering = _WANDERING**2 * toeplitz(np.exp(-np.arange(CELLS + 1) / _WANDERING_CELLS))
    drawn = earth.ln_vs.T @ earth.ln_vs / len(earth.ln_vs)
    factor = np.linalg.cholesky(drawn + np.diag(own**2) + wandering)
    mantle = np.cumsum(earth.in_moho) / earth.in_moho.sum()
    crust, depth = 1 - mantle, np.arange(CELLS + 1) / MOHO_EDGE
    of_crust = max(np.std(earth.ln_vp_vs @ crust) / crust.sum(), _LEAST_DEVIATION)
    broad = np.zeros((2, CELLS + 1, _BROAD_MODES))
    broad[0, :, 0] = _LEAST_DEVIATION
    broad[1, :, 1:-1] = np.transpose(
        [
            of_crust * crust,
            _LEAST_DEVIATION * crust * (2 * depth - 1),
            _MANTLE_RATIO_DEVIATION * mantle,
        ]
    )
    return np.concatenate([[factor, 0 * factor], broad], -1)


def _turned(traces: np.ndarray, order: int) -> list[np.ndarray]:
    """One harmonic of the traces, and the same a quarter of its period further clockwise."""
    return [
        np.einsum("ab,cb...->ca...", harmonic(AZIMUTHS, order, x), traces) for x in (0, 90 / order)
    ]


def _noise_shape(
    scatter: np.ndarray, lacking: float, band: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the events' scatter: a matrix that whitens a trace, and each event's variance."""
    parts = scatter @ band.T
    added = lacking * band.shape[1] / len(band)
    power = np.mean(parts**2, (0, 2)) + added
    variances = np.maximum(power / np.median(power), 1)
    parts = (parts / np.sqrt(variances)[:, None]).reshape(-1, len(band))
    # Few traces give a poor covariance, so it is drawn towards that of stationary noise.
    spectrum = np.mean(parts**2, 0)
    stationary = 2 * len(band) * np.diag(0.8 * spectrum + 0.2 * spectrum.mean())
    covariance = (parts.T @ parts + stationary) / (len(parts) + 2 * len(band))
    covariance += added * np.eye(len(band))
    return np.linalg.solve(np.linalg.cholesky(covariance), band).T, variances


def _integrated(curvature: np.ndarray, gradient: np.ndarray, constant: float, count: int) -> tuple:
    """All unknowns after the first `count` have a unit prior, and are integrated out."""
    own, rest = np.s_[:count], np.s_[count:]
    covariance = np.linalg.inv(curvature[rest, rest] + np.eye(len(gradient) - count))
    mean, change = covariance @ gradient[rest], -covariance @ curvature[rest, own]
    constant += (gradient[rest] @ mean + np.linalg.slogdet(covariance)[1]) / 2
    reduced = curvature[own, own] + curvature[own, rest] @ change
    return reduced, gradient[own] - curvature[own, rest] @ mean, constant, covariance, mean, change
