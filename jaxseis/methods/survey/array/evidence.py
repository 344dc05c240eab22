"""The stations' data, in the form that the array's model takes."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

from jaxseis.methods.survey.array.echoes import RATIOS, TIMES, Trace
from jaxseis.methods.survey.array.members import Member
from jaxseis.models.array import Evidence
from jaxseis.models.tree import REACH, Axis, Tree
from jaxseis.observations.lateral import scattering
from jaxseis.observations.noise import gaussian_correlation, passband
from jaxseis.observations.receiver import COHERENCE_TIME, TRUSTED_POWER, WHITE_SHARE
from jaxseis.observations.stacking import autocorrelation

SCATTER = np.array([0.015, 0.03, 0.015])  # of a station's `crust_figures` about the array's
DELAY_STEP, _DELAY_MARGIN = 0.02, 0.15  # in its logarithm
_USUAL_DELAY = 0.116  # s of Ps for each km of crust
_BLUR = 0.018  # of the echoes' delays: the Moho has a width, and the stations scatter
_LEAST_SPREAD = np.array([0.15, 0.1, 0.05])  # of each figure, over the places of a region
# A delay is implausible where the station's own posterior, widened so, has this share of its peak.
_WIDENING, _IMPLAUSIBLE, _LEAST_WEIGHT = 0.08, 0.03, 0.01
_USUAL_LAYERING = 0.07, 0.015  # km/s: Vs's change over 1 s of delay, and its means' scatter
_SOME_RATIOS, _PATTERNS = [3, 5, 7, 9], 64  # of `RATIOS`
_ENVELOPE_TIME = 2.0  # s


def delays_for(shallowest: float, deepest: float) -> np.ndarray:
    """The grid's Ps delays, for Mohos between these depths. Few sizes share the compiled code."""
    low, high = np.log(_USUAL_DELAY * np.array([shallowest, deepest]))
    size = 16 * int(np.ceil((high - low + 2 * _DELAY_MARGIN) / DELAY_STEP / 16))
    return np.exp((low + high) / 2 + DELAY_STEP * (np.arange(size) - (size - 1) / 2))


def density_of(values: np.ndarray, axis: Axis, width: float) -> np.ndarray:
    """The share of the draws at each value of the axis, each spread by `width`."""
    width = np.hypot(width, np.diff(axis.values)[0] / 2)
    inside = np.clip(values, axis.values[0], axis.values[-1])
    found = np.exp(-(((inside[:, None] - axis.values) / width) ** 2) / 2).sum(0)
    return found / found.sum()


def evidence_of(
    members: Sequence[Member],
    settled: np.ndarray,
    delays: np.ndarray,
    tree: Tree,
    distance: np.ndarray,
) -> Evidence:
    """A station whose draws have not `settled` gives only its trace."""
    means, variances = np.transpose(
        [(x.figures.mean(0), x.figures.var(0)) for x in members], (1, 0, 2)
    )
    spread = np.maximum(np.sqrt(means.var(0) + variances.mean(0)), _LEAST_SPREAD)
    values = np.log(delays), means[:, 1].mean() + spread[1] * np.linspace(-4, 4, 24), RATIOS
    delay, vs, ratio = map(Axis.of, values, means.mean(0), spread)

    # The array knows no other interface, and no curve. So it stays where the stations allow.
    densities = np.array([density_of(x.figures[:, 0], delay, _WIDENING) for x in members])
    plausible = np.clip(densities / densities.max(1)[:, None] / _IMPLAUSIBLE, _LEAST_WEIGHT, 1)
    vs_weights = np.array([_log_vs_weights(x, vs) for x in members])
    vs_weights *= (settled & has_own_curves(members, distance))[:, None]

    has_trace = np.array([x.trace is not None and x.trace.rest.any() for x in members])
    traces = [x.trace for x, has in zip(members, has_trace, strict=True) if has and x.trace]
    basis = _whitening(traces) if traces else np.zeros((1, len(TIMES)))
    rests = np.zeros((len(members), len(basis)))
    echoes = np.zeros((2, len(members), len(delays), len(RATIOS), len(basis)), np.float32)
    for row, trace in zip(np.flatnonzero(has_trace), traces, strict=True):
        rests[row], echoes[:, row] = _components(trace, basis)
    data = has_trace, rests, echoes[0], echoes[1], *_layer_patterns(echoes[0], delays)
    weights = np.log(plausible) * settled[:, None], vs_weights
    return Evidence((delay, vs, ratio), tree, distance, *data, *weights)


def _layer_patterns(echoes: np.ndarray, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The principal components of the echoes of random layers, and their variances.

    With interfaces Vs walks at random, and with fine layers it varies as white noise.
    """
    some, lengths = echoes[:, :, _SOME_RATIOS], DELAY_STEP * delays[:, None, None]
    kinds = some * np.sqrt(lengths), np.gradient(some, axis=1) / np.sqrt(lengths)
    sizes = np.array(_USUAL_LAYERING) / np.sqrt(len(_SOME_RATIOS))
    columns = np.concatenate([x * size for x, size in zip(kinds, sizes, strict=True)], 1)
    columns = np.moveaxis(columns, -1, 1).reshape(-1, 2 * len(delays) * len(_SOME_RATIOS))
    vectors = np.linalg.eigh(columns.T @ columns)[1][:, -_PATTERNS:]
    first = vectors[: len(vectors) // 2]
    shares, rotation = np.linalg.eigh(first.T @ first)
    patterns = (columns @ vectors @ rotation).reshape(len(echoes), -1, _PATTERNS)
    return patterns.astype(np.float32), np.column_stack([shares, 1 - shares]).clip(0)


def has_own_curves(members: Sequence[Member], distance: np.ndarray) -> np.ndarray:
    """Whether each station has curves, and no station within reach has the same."""
    return np.array(
        [
            bool(one.curves)
            and not any(_same_curves(one, x) for j, x in enumerate(members) if near[j] and j != k)
            for k, (one, near) in enumerate(zip(members, distance < REACH, strict=True))
        ]
    )


def _same_curves(one: Member, other: Member) -> bool:
    """Whether any is the same within its errors, as those of one map are."""
    for name in one.curves.keys() & other.curves.keys():
        (periods, values, errors), (at, known, _) = one.curves[name], other.curves[name]
        theirs = np.interp(periods, at, known, left=np.nan, right=np.nan)
        if np.isnan(theirs).mean() < 0.5 and np.nanmean(((values - theirs) / errors) ** 2) < 1:
            return True
    return False


def _log_vs_weights(member: Member, axis: Axis) -> np.ndarray:
    """Its posterior over its prior, both taken as Gaussian."""
    own, (mean, deviation) = member.figures[:, 1], member.prior_vs
    precision = 1 / (own.var() + SCATTER[1] ** 2)
    prior = min(deviation**-2, precision)
    logs = (prior * (axis.values - mean) ** 2 - precision * (axis.values - own.mean()) ** 2) / 2
    return np.maximum(logs - logs.max(), np.log(_LEAST_WEIGHT))


def _whitening(traces: Sequence[Trace]) -> np.ndarray:
    """Rows that give independent components, by the envelope and the spectrum of all the traces."""
    inside = np.array([x.rest != 0 for x in traces])
    power = np.array([x.rest**2 + x.top.var(0) for x in traces], float)
    sizes = np.sqrt(power.sum(1) / inside.sum(1))[:, None]
    used, step = inside.mean(0) >= 0.5, TIMES[1] - TIMES[0]
    power = np.sum(power / sizes**2, 0)[used] / inside.sum(0)[used]
    envelope = np.sqrt(gaussian_filter1d(power, _ENVELOPE_TIME / step) + 0.1)
    scaled = (np.array([x.rest for x in traces]) / sizes)[:, used] / envelope
    gaussian = float(np.median([x.gaussian for x in traces]))
    filtered = gaussian_correlation(TIMES[used], 1 / gaussian)
    measured = toeplitz(autocorrelation(scaled, len(traces), step * gaussian))
    band = passband(filtered, TRUSTED_POWER)
    power, vectors = np.linalg.eigh(band @ (measured + filtered) @ band.T)
    rows = vectors.T @ band / np.sqrt(power + WHITE_SHARE[0] * power.mean())[:, None]
    return rows / envelope @ np.eye(len(TIMES))[used]


def _components(trace: Trace, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trace, with an rms of 1; and its echoes, with what scattering adds to them.

    The top was fitted to the trace, and took up a share of any echo: by the theory of linear
    response, its posterior covariance over that of the noise.
    """
    rest, top = basis @ trace.rest, trace.top @ basis.T
    size = np.sqrt(np.mean(rest**2) + top.var(0).mean())
    shares, vectors = np.linalg.eigh(top.T @ top / len(top) / size**2)
    taken = vectors * np.clip(shares, 0, 1) @ vectors.T
    left = (basis - taken @ basis) / size
    echoes = gaussian_filter1d(trace.echoes, _BLUR / DELAY_STEP, 0, mode="nearest")
    readouts = np.array([left, left @ scattering(TIMES, COHERENCE_TIME)], np.float32)
    return (rest - taken @ basis @ trace.deep) / size, np.array([echoes @ x.T for x in readouts])
