"""A dispersion or ellipticity curve as data: its prediction and its noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import numpy as np

from jaxseis._stages import StagedJit
from jaxseis.observations.curve_prediction import CurvePredictor, curve_predictor
from jaxseis.observations.kinds import DispersionCurve, longest_wavelength
from jaxseis.observations.noise import Level, NoiseModel, floored_noise
from jaxseis.observations.noise_choice import Noise, noise_model, scale_bounds
from jaxseis.observations.observation import Deepened, Interval, Linearisation, Observation
from jaxseis.observations.prediction import SOLVER_BATCH, Context
from jaxseis.observations.sizes import COMPONENTS, VALUE_STRIDE, Sizes, common_stride, to_stride
from jaxseis.physics.jacobians import dispersion_jacobian, flattener
from jaxseis.physics.layers import Layers, tops, with_columns

# The least error, over the value. A curve is seldom of the ground right under the station.
FLOOR = {"phase": 0.006, "group": 0.012}
SOIL_FACTOR = (0.7, 2.0), (3.0, 1.0)  # on that floor, against km/s: soil varies more along a line
AMPLITUDE_FLOOR = 0.05  # of H/V and the like
CORRELATION_LENGTH = 1.0  # in the logarithm of period
# Of the reference mantle's velocities: for each layer alone, and once more for all together.
UPPER_MANTLE_UNCERTAINTY, MANTLE_UNCERTAINTY, UPPER_MANTLE_BOTTOM = 0.04, 0.015, 210.0
# Over the value, for least squares on a curve that states none.
ASSUMED_ERROR = {"phase": 0.01, "group": 0.02, "ellipticity": 0.1, "admittance": 0.05}
MOST_BELOW = 0.05  # of any one period's sensitivity may lie in the half-space
_USELESS_ERROR = 0.25  # of a value


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CurveObservation(Observation):
    curve: DispersionCurve

    _family, _axis_name, _most_values = "dispersion", "period", 500

    @classmethod
    def of(cls, name: str, curve: DispersionCurve) -> Self:
        return cls(
            name,
            curve=curve,
            observed=curve.values,
            sigma=curve.sigma,
            covariance=curve.covariance,
            axis=curve.periods,
            predict=CurvePredictor.of(curve, curve.periods, [], Context()),
            label=curve.label,
            unit=curve.unit,
        )

    @property
    def _sources(self) -> tuple[str, ...]:
        return self.curve.sources

    @property
    def _notes(self) -> tuple[str, ...]:
        return self.curve.notes

    def _poor_fit(self) -> float:
        return 0.03 if self.curve.is_velocity else 0.7

    def _complete_noise(self, noise: Noise, version: int | None = None) -> Noise:
        kind, correlation = noise.kind, noise.correlation
        if kind == "auto":
            stated = noise != Noise() or version == 1
            given = noise.covariance is not None or self.covariance is not None
            kind = "matrix" if given else "independent" if stated else "smooth"
        if correlation is None and kind in ("exponential", "gaussian"):
            correlation = (0.02, 1.0)
        size = np.abs(self.observed).mean()
        scale = scale_bounds(noise, 0.001 * size, 0.1 * size, self._stated_error)
        if kind == "smooth":
            least = float(np.sqrt(np.median(self._least_errors(noise) ** 2)))
            scale = noise.scale or (
                float(f"{least:.2g}"),
                float(f"{max(size / 10, 5 * least):.2g}"),
            )
        return noise.model_copy(update={"kind": kind, "correlation": correlation, "scale": scale})

    def _least_errors(self, noise: Noise) -> np.ndarray:
        size = np.maximum(np.abs(self.observed), 0.1 * np.abs(self.observed).mean())
        floor = AMPLITUDE_FLOOR * size
        if self.curve.is_velocity:
            floor = FLOOR[self.curve.quantity] * size * np.interp(size, *SOIL_FACTOR)
        return (
            np.maximum(floor, self.sigma) if noise.use_errors and self.sigma is not None else floor
        )

    def _noise_model(self, noise: Noise, context: Context) -> NoiseModel:
        axis, factor = np.log(self.axis), self._model_error(context)
        known = None if factor is None else factor @ factor.T
        if noise.kind != "smooth":
            return noise_model(noise, axis, self.sigma, self.covariance, self._refuse, known)
        errors = self._least_errors(noise)
        smooth = np.exp(-np.abs(np.subtract.outer(axis, axis)) / CORRELATION_LENGTH)
        # What the floor does not explain is as likely to be scatter as to be smooth.
        least, extra = (
            np.outer(errors, errors) * c for c in (smooth, (smooth + np.eye(len(axis))) / 2)
        )
        return floored_noise(Level.of(noise.scale), least, extra, known)

    def _predictor(self, context: Context) -> CurvePredictor:
        curves = [other.curve for other in context.others if isinstance(other, CurveObservation)]
        return curve_predictor(self.curve, curves, context)

    def _sizes(self, context: Context) -> Sizes:
        return self._predictor(context).sizes

    def _refined(self, context: Context) -> Context:
        if context.cells and context.merged:
            return context._replace(merged=False)
        return context._replace(splines=False)

    def _model_error(self, context: Context) -> np.ndarray | None:
        """What the reference mantle's own uncertainty does to the curve, to first order.

        Without it, a mantle unlike the reference would bend the sampled layers to fit long periods.
        """
        if context.mantle is None:
            return None
        plain = context._replace(splines=False, padded=False, rarely=True)
        exact = self._predictor(plain)
        thickness = np.asarray(context.mantle.thickness)
        upper = context.mantle_top + np.cumsum(thickness) - thickness < UPPER_MANTLE_BOTTOM - 1
        uncertainty = np.where(upper, UPPER_MANTLE_UNCERTAINTY, MANTLE_UNCERTAINTY)
        changes = uncertainty * np.eye(len(upper) + 1, len(upper), k=-1)
        changes = to_stride(changes, SOLVER_BATCH)
        stride = common_stride(VALUE_STRIDE, context.sizes, COMPONENTS)
        exact = jax.tree.map(np.asarray, exact.strided(stride))
        curves = np.asarray(_over_changed_mantles(exact, changes))[:, : len(self.axis)]
        effects = np.nan_to_num(curves[1 : len(upper) + 1] - curves[0])
        return np.vstack([effects, MANTLE_UNCERTAINTY / uncertainty @ effects]).T

    @property
    def _given(self) -> DispersionCurve:
        return self.curve

    def _with_values(self, values: np.ndarray) -> Self:
        return self.of(self.name, replace(self.curve, values=values, sources=()))

    def _within(self, window: Interval, periods: Interval) -> Self | None:
        if periods is None:
            return self
        inside = (self.axis >= periods[0]) & (self.axis <= periods[1])
        return self.of(self.name, self.curve.between(*periods)) if inside.any() else None

    def _with_errors(self, given: Mapping[str, float | None]) -> tuple[Self, list[str]]:
        curve, share, notes = self.curve, ASSUMED_ERROR[self.curve.quantity], []
        sigma: Any = given["dispersion"] if curve.is_velocity else None
        if sigma is None and self.sigma is not None:
            return self, []
        if sigma is None:
            sigma = share * np.maximum(np.abs(self.observed), 0.01)
            remedy = "Set dispersion_sigma" if curve.is_velocity else "Add a column of errors"
            notes = [f"No errors are given, so {share:.0%} of each value is assumed. {remedy}."]
        return self.of(self.name, replace(curve, sigma=sigma, covariance=None)), notes

    def _linearisation(self, start: Layers, context: Context) -> Linearisation:
        curve, flat = self.curve, self._flattener(start, context)
        kind = curve.periods, curve.wave, curve.quantity, curve.mode
        return lambda layers, change: dispersion_jacobian(flat(layers), flat(change), *kind)

    def _flattener(self, layers: Layers, context: Context) -> Callable[[Layers], Layers]:
        return flattener(layers, self.curve.wave) if context.spherical else lambda model: model

    def _filled(self, values: np.ndarray, layers: Layers, context: Context) -> np.ndarray:
        """A mode that is not trapped counts as if at its cut-off, the half-space's Vs.

        So the misfit has no jump there, and the other data may bring the mode back.
        """
        if not (self.curve.is_velocity and np.isnan(values).any()):
            return values
        return np.where(np.isnan(values), self._flattener(layers, context)(layers).vs[-1], values)

    def _require_start(self, values: np.ndarray, jacobian: np.ndarray, alone: bool) -> None:
        curve, absent = self.curve, np.isnan(values)
        if absent.all() and alone if curve.is_velocity else absent.any():
            curve._refuse(
                f"the starting model traps no such wave: {curve.label}",
                "Start from a model whose Vs rises with depth, to a faster half-space"
                + (", under a layer of water." if curve.quantity == "admittance" else "."),
            )

    def _shortfall(
        self, layers: Layers, jacobian: np.ndarray, deepened: Callable[[float], Deepened]
    ) -> tuple[float, str] | None:
        shares, bottom = self._share_below(jacobian)[:, -1], tops(layers)[-1]
        if not shares.max() > MOST_BELOW:
            return None
        wavelength = max(longest_wavelength([self.curve]), self.axis.max() * layers.vs[-1])
        deep = deepened(2 * max(wavelength, bottom))
        # With a margin, because a deeper model will not come out just like this one.
        most = self._share_below(deep.jacobian()).max(0)
        needed = float(np.interp(-0.6 * MOST_BELOW, -most, tops(deep.layers)))
        return max(needed, 1.05 * bottom), (
            f"has {shares.max():.0%} of its sensitivity at {self.axis[shares.argmax()]:.3g} s in "
            "the half-space"
        )

    def _share_below(self, jacobian: np.ndarray) -> np.ndarray:
        """As (period, layer). A value with a huge error senses nothing."""
        jacobian = jacobian * (self.sigma < _USELESS_ERROR * np.abs(self.observed))[:, None]
        below = np.cumsum(np.abs(jacobian)[:, ::-1], axis=1)[:, ::-1]
        return below / np.maximum(below[:, :1], 1e-300)


def love_excess(observed: Mapping[str, Observation], fits: Mapping[str, np.ndarray]) -> float:
    """By what share Love waves outrun their fit, beyond what Rayleigh waves do at like periods."""
    residuals = {
        data.curve.wave: (np.log(data.axis), data.observed / fits[name] - 1)
        for name, data in observed.items()
        if isinstance(data, CurveObservation)
        and (data.curve.quantity, data.curve.mode) == ("phase", 0)
    }
    if len(residuals) < 2:
        return 0.0
    (at, love), (axis, rayleigh) = residuals["love"], residuals["rayleigh"]
    shared = (at >= axis[0] - 0.3) & (at <= axis[-1] + 0.3)
    return float(np.mean((love - np.interp(at, axis, rayleigh))[shared])) if shared.any() else 0.0


@StagedJit
@partial(jax.vmap, in_axes=(None, 0))
def _over_changed_mantles(predict: CurvePredictor, change: jax.Array) -> jax.Array:
    mantle = predict.mantle
    assert mantle is not None
    changed = with_columns(mantle, vp=mantle.vp * (1 + change), vs=mantle.vs * (1 + change))
    continent = Layers([32.0, 0.0], [6.3, 8.0], [3.6, 4.45], [2.8, 3.3])
    return replace(predict, mantle=changed)(continent)
