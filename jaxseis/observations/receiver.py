"""A receiver function as data: its prediction, its noise and its warnings."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import toeplitz

from jaxseis._stages import stage
from jaxseis.observations.directions import assumed_directional_error, directions_of
from jaxseis.observations.kinds import ReceiverFunction
from jaxseis.observations.noise import (
    Level,
    NoiseModel,
    filtered_noise,
    gaussian_correlation,
    passband,
)
from jaxseis.observations.noise_choice import Noise, noise_model, relative_errors, scale_bounds
from jaxseis.observations.observation import Deepened, Interval, Linearisation, Observation
from jaxseis.observations.prediction import (
    RING_DOWN,
    Context,
    Values,
    count_of,
    in_single_precision,
    product,
    static,
)
from jaxseis.observations.sizes import Sizes, to_stride
from jaxseis.physics.jacobians import receiver_jacobian
from jaxseis.physics.layers import Layers, tops
from jaxseis.physics.loops import fill_padding, layers_in_use
from jaxseis.physics.receiver import ReceiverPlan, cover_spectrum, plan_receiver_function, spectrum
from jaxseis.physics.traces import receiver_function

# Noise alone makes a trace's stated errors vary this much from sample to sample.
ERROR_SMOOTHING = 1.5  # in units of 1/a
RINGING, ICE_VS = 0.13, 1.93  # the coda's rms over the peak; km/s
GAIN_DEVIATION, GAIN_RANGE = 0.1, (0.85, 1.18)
# The deviations of factors on the thickness and the Vp of the crust that one direction sees.
LATERAL = np.array([0.021, 0.026])
# Dip and anisotropy change each pulse with direction by about this share of its envelope. That is
# too local for the estimate from back-azimuths, and decides the top kilometre.
PULSE_SHARE = 0.15
# Where the filter has cut the signal to a tenth, flat elastic layers explain little of the rest.
TRUSTED_POWER, WHITE_SHARE = 1e-2, (0.05, 10.0)
ASSUMED_ERROR = 0.05  # of the peak, for least squares on a trace that states none
_DELAY_MARGIN = 1.3  # layers may become this much faster than they start
_LEAST_DELAY = 0.35  # of Ps, as a share of the S time; that of Vp/Vs = 1.55
_FREQUENCY_STRIDE, _MOST_IN_BLOCKS = 32, 1024
_TURNING = 0.97  # Vp times the slowness, beyond which a P wave counts as turned


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReceiverObservation(Observation):
    trace: ReceiverFunction

    _family, _axis_name, _reverberates = "rf", "time", True

    @classmethod
    def of(cls, name: str, rf: ReceiverFunction) -> Self:
        wave: dict[str, Any] = {
            "phase": rf.phase,
            "components": rf.components,
            "incidence": rf.incidence,
        }
        wave |= {"band": rf.band, "corners": rf.corners}
        return cls(
            name,
            trace=rf,
            observed=rf.amplitude,
            sigma=rf.sigma,
            covariance=rf.covariance,
            axis=rf.times,
            predict=partial(
                receiver_function,
                times=rf.times,
                slowness=rf.slowness,
                gaussian=rf.gaussian,
                **wave,
            ),
            label=f"{rf.phase} receiver function, {rf.filter_label}, {rf.slowness:.4f} s/km"
            + f", {rf.components}" * (rf.components != "R/Z"),
            unit="1/s",
        )

    @property
    def _sources(self) -> tuple[str, ...]:
        return self.trace.sources

    @property
    def _notes(self) -> tuple[str, ...]:
        return self.trace.notes

    def _identity(self) -> list[Any]:
        rf = self.trace
        return [rf.times, rf.amplitude, rf.sigma, rf.slowness, rf.gaussian]

    def _complete_noise(self, noise: Noise, version: int | None = None) -> Noise:
        kind, correlation, width = noise.kind, noise.correlation, 1 / self.trace.width
        if kind == "auto":
            stated = noise != Noise() or version == 1
            kind = "matrix" if noise.covariance else "stack" if stated else "directional"
        if correlation is None and kind in ("exponential", "gaussian"):
            correlation = width if kind == "gaussian" else (0.1 * self.trace.step, 10 * width)
        size = np.abs(self.observed).max()
        scale = scale_bounds(noise, 0.005 * size, 0.5 * size, self._stated_error)
        if kind == "directional":
            least = float(np.sqrt(np.median(self._least_covariance(noise).diagonal())))
            scale = noise.scale or (float(f"{least:.2g}"), float(f"{max(size / 2, 5 * least):.2g}"))
        return noise.model_copy(update={"kind": kind, "correlation": correlation, "scale": scale})

    def _noise_model(self, noise: Noise, context: Context) -> NoiseModel:
        scale = Level.of(noise.scale)
        if noise.kind == "directional":
            band = passband(self._filtered, TRUSTED_POWER)
            return filtered_noise(scale, self._least_covariance(noise), band, WHITE_SHARE)
        if noise.kind == "stack":
            # Half of the power is filtered white noise, or the quiet parts would rule the fit.
            covariance = self._stated_shape(noise) + self._filtered
            return filtered_noise(scale, covariance, passband(self._filtered))
        errors = self.sigma, self.covariance, self._refuse
        return noise_model(noise, self.axis, *errors, band_limited=True)

    @cached_property
    def _filtered(self) -> np.ndarray:
        """The correlation of white noise that has passed the trace's filter."""
        rf = self.trace
        if rf.band is None:
            return gaussian_correlation(self.axis, 1 / rf.width)
        # Finer than the samples, which may have been thinned after the filter.
        omega = 2 * np.pi * np.fft.rfftfreq(64 * len(self.axis), rf.step / 8)
        lags = np.fft.irfft(rf.gain(omega) ** 2)[::8]
        return toeplitz(lags[: len(self.axis)] / lags[0])

    def _stated_shape(self, noise: Noise) -> np.ndarray:
        """The covariance that came with the trace, with a median variance of about 1."""
        if noise.use_errors and self.covariance is not None:
            return self.covariance / np.median(self.covariance.diagonal())
        relative = relative_errors(noise, self.sigma, len(self.axis))
        smoother = gaussian_correlation(self.axis, ERROR_SMOOTHING / self.trace.width)
        smooth = np.sqrt(smoother @ relative**2 / smoother.sum(1))
        return np.outer(smooth, smooth) * self._filtered

    def _least_covariance(self, noise: Noise) -> np.ndarray:
        """The scatter of the events, and what their directions share."""
        rf, error = self.trace, self._stated_error if noise.use_errors else None
        scatter = (error or 0) ** 2 * (self._stated_shape(noise) + self._filtered) / 2
        shared = assumed_directional_error(rf) if rf.directional is None else rf.directional
        near = gaussian_correlation(self.axis, 1 / rf.width)
        envelope = np.sqrt(near @ self.observed**2 / near.sum(1))
        shared = np.hypot(shared, PULSE_SHARE * envelope / np.sqrt(directions_of(rf)))
        return scatter + np.outer(shared, shared) * self._filtered

    def _nuisances(self, noise: Noise, context: Context) -> dict[str, Any]:
        if noise.kind != "directional":
            return {}
        traces = [other.trace for other in context.others if isinstance(other, ReceiverObservation)]
        directions = max(map(directions_of, traces or [self.trace]))
        return {"gain": GAIN_DEVIATION, "lateral": LATERAL / np.sqrt(directions)}

    def _predictor(self, context: Context) -> "ReceiverPredictor":
        rf = self.trace
        window = max(rf.times[-1], 0) - min(rf.times[0], 0) + context.ring_down
        seen = self._layers_seen(context.tops)
        if context.tops:  # or the deepest multiples would come round into the trace
            window = max(window, 2 * context.tops[:seen][-1] - min(rf.times[0], 0))
        # Of the filter's area. Water's resonances make the highest frequencies count.
        rough = context.cells and not context.water and context.ring_down < 2 * RING_DOWN
        options: dict[str, Any] = {
            "band": rf.band,
            "corners": rf.corners,
            "tolerance": 1e-2 if rough else 5e-4,
        }
        plan = plan_receiver_function(rf.times, rf.gaussian, window=window, **options)
        if not context.padded:  # few sizes, so that stations share their compiled code
            stride = _FREQUENCY_STRIDE if len(plan.omega) <= 256 else 128
            size = -(-len(plan.omega) // stride) * stride
            size = max(size, context.sizes.get(self._frequencies_name(context), 0))
            window = 2 * np.pi / (plan.omega[1] - plan.omega[0]) * (size - 4) / len(plan.omega)
            plan = plan_receiver_function(rf.times, rf.gaussian, window=window, **options)
        incidence = None if rf.incidence is None else np.asarray(rf.incidence)
        wave = rf.phase, rf.components, context.water, context.padded, context.cover
        return ReceiverPredictor(
            plan, np.asarray(rf.slowness), incidence, *wave, seen, context.in_blocks
        )

    def _sizes(self, context: Context) -> Sizes:
        return {self._frequencies_name(context): len(self._predictor(context).plan.omega)}

    def _frequencies_name(self, context: Context) -> str:
        return "exact " * context.rarely + f"frequencies, {self.trace.filter_label}"

    def _layers_seen(self, tops: tuple[float, ...]) -> int | None:
        """Those that convert in time to reach the trace, where that saves much; else None."""
        reach = (self._latest_delay + 3 / self.trace.width) / _LEAST_DELAY
        if not tops or self.trace.phase != "P" or reach > 0.6 * tops[-1]:
            return None
        return int(np.searchsorted(tops, reach))

    def _refined(self, context: Context) -> Context:
        return context._replace(ring_down=3 * context.ring_down)

    def _advice(self) -> str | None:
        rf, size = self.trace, np.abs(self.observed)
        if (rf.phase, rf.components) != ("P", "R/Z") or rf.times[0] > 0:
            return None
        delay = rf.times[self.observed.argmax()]
        coda = np.sqrt(np.mean(size**2 * (rf.times > delay + 3 / rf.width))) / size.max()
        if delay < 0.6 / rf.width and coda < RINGING:
            return None
        direct = np.interp(0, rf.times, self.observed) * np.sqrt(np.pi) / rf.width
        like_ice = abs(np.log(max(direct, 1e-9) / (2 * ICE_VS * rf.slowness))) < 0.45
        like_ice &= delay > 0.6 / rf.width
        covers = ["ice on a glacier or an ice sheet", "sediment on soft sediment"]
        first, second = covers[:: 1 if like_ice else -1]
        return (
            f"The trace peaks {delay:.1f} s after the direct P and rings, as under a slow cover. "
            f"Try --surface {first}; else {second}, or water on the sea floor."
        )

    def _cautions(self, fit: np.ndarray, gain: float, noise: np.ndarray) -> Iterator[str]:
        factor = gain * (self.observed @ fit) / (fit @ fit)  # `fit` has the gain in it
        error = gain * np.nanstd(noise @ fit) / (fit @ fit)
        if GAIN_RANGE[0] < factor < GAIN_RANGE[1] or abs(factor - 1) < 2 * error:
            return
        peak = np.sqrt(np.pi) / self.trace.width
        causes = {
            'a trace of unit peak, read as unit area (give amplitude = "peak")': peak,
            'a trace of unit area, read as unit peak (give amplitude = "area")': 1 / peak,
        }
        likely = [
            f"{c}, is {size:.2f} times its size"
            for c, size in causes.items()
            if (size - 1) * (factor - 1) > 0
        ]
        yield (
            f"The amplitudes of {self.name} are {factor:.2f} times those of the models, which can "
            "bend the shallow velocities. Check its Gaussian width, the damping of its "
            f"deconvolution and its convention{''.join(f': {text}' for text in likely)}."
        )

    @property
    def _given(self) -> ReceiverFunction:
        return self.trace

    def _with_values(self, values: np.ndarray) -> Self:
        return self.of(self.name, replace(self.trace, amplitude=values, sources=()))

    def _within(self, window: Interval, periods: Interval) -> Self:
        return self.of(self.name, self.trace.between(*window)) if window else self

    def _with_errors(self, given: Mapping[str, float | None]) -> tuple[Self, list[str]]:
        sigma: Any = given["rf"]
        if sigma is None and self.sigma is not None:
            return self, []
        note = f"No errors are given, so {ASSUMED_ERROR:.0%} of the peak is assumed. Set rf_sigma."
        notes = [note] * (sigma is None)
        sigma = sigma or ASSUMED_ERROR * np.abs(self.observed).max()
        return self.of(self.name, replace(self.trace, sigma=sigma, covariance=None)), notes

    def _error_correlation(self) -> np.ndarray:
        return self._filtered if self.covariance is None else super()._error_correlation()

    def _linearisation(self, start: Layers, context: Context) -> Linearisation:
        """Of the layers that can convert a wave in time to reach the trace."""
        rf = self.trace
        window = max(rf.times[-1], 0) - min(rf.times[0], 0) + context.ring_down
        plan = plan_receiver_function(
            rf.times, rf.gaussian, band=rf.band, corners=rf.corners, window=window
        )
        late = _DELAY_MARGIN * (self._latest_delay + 3 / rf.width)
        count = int(np.searchsorted(self._conversion_delays(start), late))
        # A P wave that has turned above a layer brings nothing up from it.
        turned = np.flatnonzero(start.vp * rf.slowness > _TURNING)
        count = max(min([count + 1, len(start.vs), *turned[:1]]), 1)

        def linearised(layers: Layers, change: Layers) -> tuple[np.ndarray, np.ndarray]:
            model: tuple[Layers, Layers] = jax.tree.map(lambda x: x[:count], (layers, change))
            trace, jacobian = receiver_jacobian(
                *model, plan, rf.slowness, rf.phase, rf.components, rf.incidence
            )
            return trace, np.pad(jacobian, ((0, 0), (0, len(layers.vs) - count)))

        return linearised

    def _require_start(self, values: np.ndarray, jacobian: np.ndarray, alone: bool) -> None:
        if np.isnan(values).any():
            self.trace._refuse(
                f"a P wave of {self.trace.slowness:g} s/km cannot travel in the starting model",
                "Check the slowness, or start from lower velocities.",
            )

    def _shortfall(
        self, layers: Layers, jacobian: np.ndarray, deepened: Callable[[float], Deepened]
    ) -> tuple[float, str] | None:
        reached, latest = self._conversion_delays(layers)[-1], self._latest_delay
        if reached >= latest or layers.vp[-1] * self.trace.slowness >= _TURNING:
            return None
        deep = deepened(np.inf).layers
        return float(np.interp(latest, self._conversion_delays(deep), tops(deep))), (
            f"holds conversions delayed by up to {latest:.3g} s, and one from the model's base "
            f"takes {reached:.3g} s"
        )

    @property
    def _latest_delay(self) -> float:
        """The longest delay of a conversion that the trace holds. S-to-P conversions come early."""
        return float(self.axis[-1] if self.trace.phase == "P" else -self.axis[0])

    def _conversion_delays(self, layers: Layers) -> np.ndarray:
        """The delay (s) of a conversion at the top of each layer."""
        vs, slowness = np.where(layers.vs > 0, layers.vs, layers.vp), self.trace.slowness
        s, p = (np.sqrt(np.maximum(v**-2.0 - slowness**2, 0)) for v in (vs, layers.vp))
        return np.append(0, np.cumsum((layers.thickness * (s - p))[:-1]))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ReceiverPredictor:
    """Reverberations later than the plan's window wrap around."""

    plan: ReceiverPlan
    slowness: Values
    incidence: Values | None
    phase: str = static()
    components: str = static()
    water: bool = static()
    padded: bool = static()
    cover: bool = static()
    seen: int | None = static(default=None)  # of the layers, from the top
    in_blocks: bool = static(default=False)

    def projected(self, basis: Values) -> Self:
        """Predicts `basis @ trace`, at less than the cost of the trace."""
        return replace(
            self, plan=self.plan._replace(synthesis=np.float32(basis @ self.plan.synthesis))
        )

    def strided(self, stride: int) -> Self:
        synthesis = to_stride(self.plan.synthesis, stride)
        return replace(self, plan=self.plan._replace(synthesis=synthesis))

    def __call__(self, layers: Layers) -> jax.Array:
        solve = partial(
            _spectrum,
            layers if self.seen is None else jax.tree.map(lambda x: x[: self.seen], layers),
            count_of(layers) if self.padded else None,
            phase=self.phase,
            components=self.components,
            general=self.water,
            cover=self.cover and (self.phase, self.components) == ("P", "R/Z"),
        )
        omega, horizon = self.plan.omega, self.plan.horizon
        split = self.in_blocks and not self.padded and len(omega) <= _MOST_IN_BLOCKS
        size = _FREQUENCY_STRIDE if split else len(omega)
        blocks = (omega[start : start + size] for start in range(0, len(omega), size))
        parts = [solve((self.slowness, x, horizon, self.incidence)) for x in blocks]
        ratio = jnp.hstack([x.reshape(2, -1) for x in parts]).ravel() if parts[1:] else parts[0]
        return product(self.plan.synthesis, ratio).astype(layers.vs.dtype)


@partial(stage, static=("phase", "components", "general", "cover"))
def _spectrum(layers: Layers, count: Any, wave: tuple, cover: bool, **options: Any) -> jax.Array:
    # Single precision is good to 1e-5 of the peak here, far below any noise, and faster.
    layers, wave = in_single_precision((layers, wave))
    if cover:
        return cover_spectrum(layers, *wave[:3], water=options["general"])
    used = layers_in_use(count, len(layers.vs))
    return spectrum(used, fill_padding(layers, count), *wave[:3], incidence=wave[3], **options)
