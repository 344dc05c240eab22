"""Raise the semblance by Gauss-Newton steps, from the lowest band upwards."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.signal import hilbert

from jaxseis.errors import InputError
from jaxseis.inference.least_squares import descend
from jaxseis.methods.waveforms.model import (
    NOISE_SHAPE,
    Model,
    WaveformProblem,
    log_likelihood,
    semblance,
)
from jaxseis.physics.layers import Layers
from jaxseis.runs.progress import Progress

_REWEIGHTINGS = 2
_ROUGH, _FINE = (2e-2, 8, 3e-2), (1e-3, 20, 5e-4)  # a stage's damping, iterations and tolerance
_RIVAL = 5.0  # another fit whose log posterior is less far below the best cannot be dismissed


class Fit(NamedTuple):
    point: np.ndarray
    root: np.ndarray  # of the linearized covariance of the point, widest column first
    start: np.ndarray  # the synthetics there, and at the point
    synthetic: np.ndarray
    history: list[float]  # the mean semblance at the start and after each stage
    samples: np.ndarray  # independent ones in a trace, by band
    inflation: float = 1.0  # by which the residuals' coherence has lowered that number
    converged: bool = False
    gain: Any = None  # takes a change of the traces to the step, in columns of `root`, that fits it
    precision: Any = None  # of each trace's samples
    floor: float = 0.0
    rivals: tuple[Layers, ...] = ()  # other fits that are about as likely


synthetics = jax.jit(WaveformProblem.synthetics)
batch_at = jax.jit(jax.vmap(WaveformProblem.model, (None, 0)))


def models_at(problem: WaveformProblem, points: np.ndarray) -> list[Model]:
    batch = jax.tree.map(np.asarray, batch_at(problem, points))
    return [jax.tree.map(lambda column, i=i: column[i], batch) for i in range(len(points))]


@jax.jit
def _linearized(problem: WaveformProblem, x: Array) -> tuple[Array, Array]:
    def twice(x: Array) -> tuple[Array, Array]:
        traces = problem.synthetics(problem.model(x))
        return traces, traces

    return jax.jacfwd(twice, has_aux=True)(x)


def fit_semblance(
    problem: WaveformProblem,
    guesses: list[np.ndarray],
    samples: np.ndarray,
    shown: Progress,
    floor: float = 0.0,
) -> Fit:
    """For traces of unit energy, semblance is 1 - |residual|²/4, so this is least squares.

    A low band cannot skip a cycle, and brings the model near enough for the next. Each stage
    trusts its bands only as far as their residuals allow, or the lowest would be fitted by bending
    shallow layers that it hardly feels, and the higher ones would then skip. Each of the `guesses`
    goes through these stages, and the likeliest goes on. With none, the start is near already.
    `floor` is the energy of the model's own error, which is added to that of each residual.
    """
    observed, size, bands = np.asarray(problem.observed), sum(problem.sizes), len(samples)
    known: dict[bytes, tuple[np.ndarray, ...]] = {}

    def at(x: np.ndarray) -> tuple[np.ndarray, ...]:
        if x.tobytes() not in known:
            known.clear()
            known[x.tobytes()] = tuple(map(np.asarray, _linearized(problem, x)))
        return known[x.tobytes()]

    def stage(last: Fit, count: int, centre: np.ndarray, *limits: float) -> Fit:
        used, (damping, iterations, tolerance) = np.arange(bands) < count, limits
        residuals = observed - last.synthetic
        inflation = residual_coherence(residuals[:, used], last.synthetic[:, used])
        if floor:  # which answers for coherent residuals that are smaller
            energy = np.mean(np.sum(residuals**2, -1))
            inflation = max(inflation * energy / (energy + floor), 1.0)
        root = np.sqrt(_precision(residuals, samples / inflation, floor) * used)[..., None]

        def linearize(_: object, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            jacobian, traces = at(points[0])
            rows = np.vstack([(root[..., None] * jacobian).reshape(-1, size), np.eye(size)])
            return np.append(root * (observed - traces), centre - points[0])[None], rows[None]

        (path,) = descend(
            *(linearize, last.point[None], np.eye(size), damping),
            iterations=int(iterations),
            tolerance=tolerance,
            longest_step=0.5,
        )
        rows, traces = linearize(None, path.point[None])[1][0], at(path.point)[1]
        values, vectors = np.linalg.eigh(rows.T @ rows)
        history = [*last.history, float(semblance(observed, traces).mean())]
        basis = vectors / np.sqrt(values)
        gain = root[..., None] * (rows[:-size] @ basis).reshape(*traces.shape, size)
        figures = history, samples / inflation, inflation, path.converged, gain, root**2
        return Fit(path.point, basis, last.start, traces, *figures)

    shown.stage("Fitting the traces (the first run on a machine also compiles)")
    start = at(np.zeros(size))[1]
    if not np.isfinite(start).all():
        raise InputError("the starting model gives no traces", "Check it, and the bands.")
    first = [float(semblance(observed, start).mean())]
    fits = [] if guesses else [Fit(np.zeros(size), np.eye(size), start, start, first, samples)]
    for guess in guesses and shown.each("Starts", guesses):
        fit = Fit(guess, np.eye(size), start, at(guess)[1], first, samples)
        if np.isfinite(fit.synthetic).all():
            for count in range(1, bands + 1):
                fit = stage(fit, count, guess, *_ROUGH)
            fits.append(stage(fit, bands, 0 * guess, *_ROUGH))
    best, *others = sorted(fits, key=lambda fit: -_log_posterior(observed, fit, samples))
    least = _log_posterior(observed, best, best.samples) - _RIVAL
    rivals = [fit.point for fit in others if _log_posterior(observed, fit, best.samples) > least]
    for _ in range(_REWEIGHTINGS):
        best = stage(best, bands, np.zeros(size), *_FINE)
    return best._replace(
        floor=floor, rivals=tuple(models_at(problem, x[None])[0].layers for x in rivals)
    )


def _log_posterior(observed: np.ndarray, fit: Fit, samples: np.ndarray) -> float:
    energy = np.sum((observed - fit.synthetic) ** 2, -1)
    noise = np.sqrt(np.median(energy, 0) / samples)
    return float(log_likelihood(energy, noise, samples)) - fit.point @ fit.point / 2


def _precision(residuals: np.ndarray, samples: np.ndarray, floor: float) -> np.ndarray:
    """Each trace's expected inverse noise variance under the hierarchical model."""
    energy = np.sum(residuals**2, -1) + floor + 1e-12
    typical = np.median(energy, axis=0) / samples
    return (NOISE_SHAPE + samples) / (NOISE_SHAPE * typical + energy)


def residual_coherence(residuals: np.ndarray, traces: np.ndarray) -> float:
    """How many times less the data tell than they would under steady, independent noise.

    What the layers cannot explain lies where the signal is, and is alike on neighbouring traces.
    """
    miss, signal = hilbert(unit(residuals)), hilbert(traces)
    power, weight = np.abs(miss) ** 2, np.abs(signal) ** 2
    crowding = np.mean(np.sum(power * weight, -1) / (power.mean(-1) * weight.sum(-1)))
    shift = np.sum(miss * signal.conj(), -1).imag  # mostly a trace's error of phase
    alike = np.sum(shift[1:] * shift[:-1]) / np.sum(shift**2) if len(shift) > 3 else 0.0
    alike = np.clip(alike, 0, 0.9)
    return float(max(crowding, 1) * (1 + alike) / (1 - alike))


def unit(traces: np.ndarray) -> np.ndarray:
    return traces / (np.linalg.norm(traces, axis=-1, keepdims=True) + 1e-300)
