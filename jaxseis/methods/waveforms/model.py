"""Gaussian-filtered, normalised traces as a function of the layers, and their NumPyro model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions as dist

from jaxseis.methods.shots.multiple_filter import gaussian_filter
from jaxseis.observations.gather import Gather
from jaxseis.physics.layers import Layers, with_columns
from jaxseis.physics.wavefield import spectra, within
from jaxseis.physics.wavenumbers import Grid, make_grid, synthesis

LEAST_VP_VS = 2 / np.sqrt(3)  # where the bulk modulus vanishes
# Prior standard deviations of logarithms about the start. "vp" is that of Vp/Vs less its least.
SPREADS = {"vs": 0.35, "vp": 0.8, "density": 0.1, "thickness": 0.2, "q": 0.7, "depth": 0.25}
# The lengths in ln depth over which layers err alike. A start from dispersion does: a wrong Vp/Vs
# makes all of it too slow or too fast.
CORRELATION = {"vs": 1.5, "vp": 2.5}
_VELOCITY_MARGINS = np.array([0.6, 3.0])  # on the least Vs and the greatest Vp
WAVELET_DEGREE = 2  # of the complex polynomial that is its spectrum in each band
NOISE_SHAPE = 4.0  # degrees of freedom of the traces' noise variances about their band's


class Source(NamedTuple):
    kind: str
    depth: float
    estimated: bool  # else its history is a Gaussian pulse, or an impulse if `pulse` is None
    pulse: float | None
    reference_frequency: float
    host: int | None = None  # the layer whose rock surrounds it, if its depth is fitted


class Model(NamedTuple):
    layers: Layers
    depth: Any  # of the source


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["start", "grid", "to_traces", "observed", "speeds"],
    meta_fields=["source", "free"],
)
@dataclass(frozen=True)
class WaveformProblem:
    """A point x holds the `free` properties' departures from `start`, in prior deviations."""

    start: Layers
    grid: Grid
    to_traces: Array  # (wavelet term, band, frequency, time)
    observed: Array  # (receiver, band, time), each of unit energy
    speeds: Array
    source: Source
    free: tuple[str, ...]

    @property
    def sizes(self) -> list[int]:
        count = self.start.vs.shape[0]
        return [{"q": 1, "depth": 1, "thickness": count - 1}.get(name, count) for name in self.free]

    def model(self, x: Array) -> Model:
        parts = zip(self.free, jnp.split(x, np.cumsum(self.sizes)[:-1]), strict=True)
        factor: dict[str, Any] = dict.fromkeys(SPREADS, 1.0)
        for name, part in parts:
            field = (
                correlated(self.start, CORRELATION[name]) @ part if name in CORRELATION else part
            )
            factor[name] = jnp.exp(SPREADS[name] * field)
        start = self.start
        assert start.qp is not None and start.qs is not None
        vs = start.vs * factor["vs"]
        layers = with_columns(
            start,
            thickness=jnp.append(start.thickness[:-1] * factor["thickness"], 0),
            vs=vs,
            vp=vs * (LEAST_VP_VS + (start.vp / start.vs - LEAST_VP_VS) * factor["vp"]),
            density=start.density * factor["density"],
            qp=start.qp * factor["q"],
            qs=start.qs * factor["q"],
        )
        return Model(layers, jnp.squeeze(self.source.depth * factor["depth"]))

    def synthetics(self, model: Model) -> Array:
        """Like `observed`. NaN for no solid, or for a model that the wavenumbers do not cover."""
        source, layers = self.source, model.layers
        depth = model.depth if source.depth else None
        where = depth, source.reference_frequency, source.host
        found = spectra(layers, self.grid, source.kind, *where)[0]
        product = partial(jnp.einsum, "rf,kbft->krbt")
        terms = product(found.real, self.to_traces.real) - product(found.imag, self.to_traces.imag)
        terms /= jnp.linalg.norm(terms[0], axis=-1, keepdims=True)
        traces = terms[0]
        if source.estimated:  # the one wavelet that best fits all receivers, band by band
            normal = jnp.einsum("krbt,lrbt->bkl", terms, terms)
            right = jnp.einsum("krbt,rbt->bk", terms, self.observed)
            weights = jnp.linalg.solve(normal, right[..., None])[..., 0]
            traces = unit_energy(jnp.einsum("bk,krbt->rbt", weights, terms))
        return traces * jnp.where(self.admits(layers), 1, jnp.nan)

    def admits(self, layers: Layers) -> Array:
        return within(layers, self.speeds) & jnp.all(layers.vp > LEAST_VP_VS * layers.vs)


def correlated(layers: Layers, length: float) -> Array:
    """The Cholesky factor of the correlation exp(-|Δ ln depth| / length) between layers."""
    bases = jnp.cumsum(layers.thickness)
    place = jnp.log((bases - layers.thickness / 2).at[-1].set(1.3 * bases[-1] + 1e-9)) / length
    fresh = jnp.sqrt(-jnp.expm1(-2 * jnp.diff(place, prepend=-jnp.inf)))
    return jnp.tril(jnp.exp(-jnp.abs(place[:, None] - place))) * fresh


def unit_energy(traces: Array) -> Array:
    return traces / ((traces**2).sum(-1, keepdims=True)) ** 0.5


def semblance(observed: np.ndarray, synthetic: np.ndarray) -> np.ndarray:
    """Of each pair of traces: 1 if they are equal, 1/2 if unrelated and 0 if opposite."""
    return np.sum((observed + synthetic) ** 2, -1) / (2 * np.sum(observed**2 + synthetic**2, -1))


def filter_duration(width: float) -> float:
    """The standard deviation in time of a Gaussian filter's envelope."""
    return np.sqrt(8 * np.log(2)) / (2 * np.pi * width)


def _filters(frequencies: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """Even and analytic in frequency, so that they also hold at complex frequencies."""
    up, down = (gaussian_filter(side * frequencies, centres[:, None], width) for side in (1, -1))
    return up + down


def make_problem(
    gather: Gather,
    start: Layers,
    centres: np.ndarray,
    width: float,
    end: float,
    source: Source,
    free: tuple[str, ...],
    found_depth: float | None = None,
) -> tuple[WaveformProblem, np.ndarray]:
    """The problem for the times from the shot to `end`, and those times.

    `found_depth` is where an earlier fit has put the source.
    """
    if "depth" in free:
        bases = np.cumsum(start.thickness)[:-1]
        source = source._replace(host=int(np.searchsorted(bases, found_depth or source.depth)))
    band = centres.min() - 1.85 * width, centres.max() + 1.85 * width
    times = np.linspace(0, end, int(2.2 * band[1] * end) + 2)
    period = end + 4.8 * filter_duration(width)
    speeds = _VELOCITY_MARGINS * [np.min(start.vs), np.max(start.vp)]
    grid = make_grid(gather.offsets, period, band, (speeds[0], speeds[1]), source.depth, 1)
    frequencies = grid.s / (2j * np.pi)
    terms = _filters(frequencies, centres, width)[None]
    if source.estimated:
        quadrature = 1j * frequencies / centres[:, None]
        slope = (frequencies**2 - centres[:, None] ** 2) / (centres[:, None] * width)
        powers = [slope**power for power in range(WAVELET_DEGREE + 1)]
        terms = terms * np.array([x * phase for x in powers for phase in (1, quadrature)])
    elif source.pulse:
        terms = terms * np.exp(-((frequencies / source.pulse) ** 2))
    to_traces = terms[..., None] * synthesis(grid.s, period, times)

    near = gather.between(-period, 2 * period)
    size = len(near.times) + int(2 * period / near.step)
    axis = np.fft.rfftfreq(size, near.step)
    axis = axis[axis < band[1] + width]
    filtered = np.fft.rfft(near.traces, size)[:, None, : len(axis)] * _filters(axis, centres, width)
    observed = (filtered @ synthesis(2j * np.pi * axis, 1.0, times - near.times[0])).real
    to_traces, observed, speeds = jax.device_put((to_traces, unit_energy(observed), speeds))
    problem = WaveformProblem(start, grid, to_traces, observed, speeds, source, free)
    return jax.device_put(problem), times


def independent_samples(centres: np.ndarray, width: float, duration: float) -> np.ndarray:
    """How many a filtered trace holds, by band. Bands that overlap share theirs."""
    axis, step = np.linspace(0, centres.max() + 3 * width, 2000, retstep=True)
    power = _filters(axis, centres, width) ** 2
    return 2 * duration * step * power.sum(1) ** 2 / (power @ power.sum(0))


def log_likelihood(energy: Any, noise: Any, samples: Any) -> Array:
    """Of residual energies (receiver, band), up to a constant.

    Each trace has its own noise variance, drawn from an inverse gamma distribution about its
    band's `noise`², and integrated out.
    """
    scale = NOISE_SHAPE * noise**2
    return 0.5 * jnp.sum(
        NOISE_SHAPE * jnp.log(scale) - (NOISE_SHAPE + samples) * jnp.log(scale + energy)
    )


def waveform_model(
    energy: Callable[[Array], Array],
    transport: Callable[[Array], Array],
    power: float,
    centre: Array,
    root: Array,
    samples: Array,
) -> None:
    """`energy(step)` is the residual energy of each trace at x = centre + root @ step.

    The sampler moves in `_standard`, and step = transport(_standard). With a constant Jacobian,
    that leaves the posterior of x as it is, and can make it nearly round. The likelihood is raised
    to the `power`.
    """
    flat = dist.ImproperUniform(dist.constraints.real, (), centre.shape)
    step = jnp.asarray(
        numpyro.deterministic("step", transport(jnp.asarray(numpyro.sample("_standard", flat))))
    )
    numpyro.factor("prior", -0.5 * jnp.sum((centre + root @ step) ** 2))
    noise = numpyro.sample("noise", dist.LogNormal(np.log(0.03), 2.0).expand(samples.shape))
    numpyro.factor("traces", power * log_likelihood(energy(step), jnp.asarray(noise), samples))
