"""Sample the waveform model: NUTS on an emulator, corrected by the true wavefield.

A gradient of the wavefield costs several forward runs, and a NUTS draw dozens of gradients. The
emulator proposes the draws instead, and each is then weighed by one true forward run.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array, device_put, jit, tree, vmap
from numpyro.distributions import LogNormal, Normal

from jaxseis.errors import InputError
from jaxseis.inference.polynomials import term_count
from jaxseis.methods.waveforms.emulator import Emulator, Modes
from jaxseis.methods.waveforms.fit import Fit, batch_at, models_at, synthetics
from jaxseis.methods.waveforms.model import WaveformProblem, log_likelihood, waveform_model
from jaxseis.methods.waveforms.ridge import Ridge
from jaxseis.methods.waveforms.tolerance import Tolerance
from jaxseis.runs import nuts
from jaxseis.runs.progress import Progress

# The draws that each chain keeps. Each round's draws train the next emulator.
ROUNDS = (100, 300, 400, 600, 1200, 2400)
_THINNING = 2  # true wavefields are dear, and neighbouring draws are alike
_LEAST_EFFICIENCY = 0.2
_MOST_REMOVED = 0.05  # of all the weight
# The power of the emulator's likelihood. It errs most far out, where it must not be the narrower.
_TEMPERING = 0.8


class _Design(NamedTuple):
    """Models whose true wavefields are known."""

    steps: np.ndarray
    residuals: np.ndarray
    crests: np.ndarray  # where a Gauss-Newton step would take each
    weights: np.ndarray  # small for models that the posterior does not hold


class _Round(NamedTuple):
    sites: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    efficiency: float
    truncated: float


def sample_waveforms(
    problem: WaveformProblem, fit: Fit, centres: np.ndarray, rounds: int, seed: int, shown: Progress
) -> nuts.Samples:
    rng, size, tolerance = np.random.default_rng(seed), len(fit.point), Tolerance.of(fit)
    fit, observed = fit._replace(root=tolerance.root), np.asarray(problem.observed)
    modes = device_put(Modes.of(problem, fit, centres))
    least = _energy(observed - fit.synthetic) + fit.floor
    noise = np.sqrt(np.median(least, 0) / fit.samples)
    likelihood = jit(partial(log_likelihood, noise=noise, samples=fit.samples))

    def evaluate(steps: np.ndarray) -> _Design:
        points = fit.point + steps @ fit.root.T
        residuals, losses = np.empty((len(steps), *observed.shape), np.float32), []
        for index, model in enumerate(models_at(problem, points)):
            residuals[index] = tolerance.residuals(observed, np.asarray(synthetics(problem, model)))
            losses.append(likelihood(least) - likelihood(_energy(residuals[index]) + fit.floor))
            shown.step(f"Wavefields of {len(steps)} models", index + 1, len(steps))
        crests = steps + residuals.reshape(len(steps), -1) @ tolerance.gain - points @ fit.root
        return _Design(steps, residuals, crests, 1 / (1 + (3 * np.maximum(losses, 0) / size) ** 2))

    # Gaussian guesses lie beside the posterior's curved ridge. Their crests bring them near it.
    designs = [evaluate(_anchors(problem, fit, rng))]
    is_bent = np.arange(size) >= size - Ridge.bent_count(size)
    designs.append(evaluate(designs[0].steps + is_bent * np.nan_to_num(designs[0].crests)))
    pool: list[_Round] = []
    for draws in ROUNDS[:rounds]:
        design = _joined(designs)
        emulator = Emulator.through(design.steps, design.residuals, design.weights, modes)
        ridge = Ridge.through(design.steps, design.crests, design.weights)
        groups, _ = nuts.run_nuts(
            *(_emulated_model, emulator, np.array(fit.floor), ridge),
            *(fit.point, fit.root, fit.samples),
            seed=int(rng.integers(2**32)),
            progress=shown,
            start={"_standard": Normal(0, 0.5), "noise": LogNormal(np.log(noise), 0.2)},
            warmup=150,
            draws=_THINNING * draws,
            max_draws=_THINNING * draws,
            max_tree_depth=7,
            target_accept_prob=0.9,
        )
        steps, levels = (
            groups["posterior"][name].values[:, ::_THINNING].reshape(nuts.CHAINS * draws, -1)
            for name in ("step", "noise")
        )
        designs.append(evaluate(steps))
        weigh = partial(_log_weight, *device_put((emulator, fit.samples, fit.floor)))
        logs = np.array(list(map(weigh, steps, _energy(designs[-1].residuals), levels)))
        lowered, removed = truncated(logs)
        kept, efficiency = resampled(np.reshape(lowered, (nuts.CHAINS, -1)), rng)
        sites = _sites(problem, fit.point + steps @ fit.root.T) | {"noise": levels}
        stats = {
            str(n): x.values[:, ::_THINNING].ravel() for n, x in groups["sample_stats"].items()
        }
        sites, stats = tree.map(lambda x, kept=kept: x[kept], (sites, stats))
        diverging = groups["sample_stats"]["diverging"].values
        stats["diverging"] = diverging.reshape(nuts.CHAINS, draws, -1).any(-1)
        pool.append(_Round(sites, stats, efficiency, removed))
        while len(pool) > 1 and not _is_sound(pool):
            del pool[0]
        found = _judged(pool)
        shown.stage(
            f"R-hat {found.summary['rhat_max']:.3f}, ESS {found.summary['ess_min']:.0f}; "
            f"the emulator is {efficiency:.0%} efficient"
        )
        if found.summary["converged"]:
            break
    return found


def _energy(residuals: np.ndarray) -> np.ndarray:
    return np.einsum("...t,...t->...", residuals, residuals, dtype=float)


def _joined(designs: list[_Design]) -> _Design:
    """Without the models that have no wavefield."""
    columns = [np.concatenate(parts) for parts in zip(*designs, strict=True)]
    usable = np.isfinite(columns[-1])
    return _Design(*(column[usable] for column in columns))


def _sites(problem: WaveformProblem, points: np.ndarray) -> dict[str, np.ndarray]:
    """The free properties of each point's model."""
    layers, depth = batch_at(problem, points)
    names = {"q": "qs", "depth": "source_depth"}
    columns = {name: getattr(layers, name) for name in ("vs", "vp", "density", "thickness")}
    columns |= {"q": layers.qs, "depth": depth}
    return {names.get(n, n): np.asarray(x) for n, x in columns.items() if n in problem.free}


def _removed(pool: list[_Round]) -> float:
    draws = [x.stats["diverging"].size for x in pool]
    return float(np.average([x.truncated for x in pool], weights=draws))


def _is_sound(pool: list[_Round]) -> bool:
    return min(x.efficiency for x in pool) >= _LEAST_EFFICIENCY and _removed(pool) <= _MOST_REMOVED


def _judged(pool: list[_Round]) -> nuts.Samples:
    """The rounds' draws, one after another in each chain."""
    sites, stats = tree.map(lambda *parts: np.concatenate(parts, 1), *(x[:2] for x in pool))
    dims = {name: ("layer",) for name, x in sites.items() if x.ndim > 2} | {"noise": ("band",)}
    found = nuts.judge_draws(
        *(sites, stats, dims),
        method="NUTS on an emulator, resampled with the true wavefield",
        efficiency=min(x.efficiency for x in pool),
        truncated=_removed(pool),
    )
    found.summary["converged"] &= _is_sound(pool)
    return found


def _anchors(problem: WaveformProblem, fit: Fit, rng: np.random.Generator) -> np.ndarray:
    """The first emulator's points. The best model may lie beside impossible ones, left out here."""
    size = len(fit.point)
    count = 6 * term_count(size, 0) // 5
    steps = rng.normal(size=(10 * count, size))
    admitted = vmap(problem.admits)(batch_at(problem, fit.point + steps @ fit.root.T).layers)
    if admitted.sum() < count:
        raise InputError(
            "the best model lies at the limits of the search, so it cannot be sampled",
            "Fit it with --rounds 0, and start again from that model or with less --free.",
        )
    return steps[np.asarray(admitted)][:count]


def _emulated_model(emulator: Emulator, floor: Array, ridge: Ridge, *arrays: Array) -> None:
    waveform_model(lambda step: emulator.energy(step) + floor, ridge.apply, _TEMPERING, *arrays)


@jit
def _log_weight(
    emulator: Emulator, samples: Array, floor: Array, step: Array, energy: Array, noise: Array
) -> Array:
    emulated = log_likelihood(emulator.energy(step) + floor, noise, samples)
    return log_likelihood(energy + floor, noise, samples) - _TEMPERING * emulated


def truncated(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The log weights with the rare heavy ones cut down, and the share of weight that this removes.

    No probability is biased by more than that share (after Ionides, 2008).
    """
    logs = np.nan_to_num(log_weights, nan=-1e300, neginf=-1e300)
    logs = logs - logs.max()
    lowered = np.minimum(logs, np.log(np.sqrt(logs.size) / 2 * np.exp(logs).mean()))
    return lowered, float(1 - np.exp(lowered).sum() / np.exp(logs).sum())


def resampled(log_weights: Any, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Flat indices, as (chain, draw), and the weights' effective share of the draws.

    Each chain is resampled alone and in order, so R-hat and ESS see what the repeats cost.
    """
    logs = np.nan_to_num(np.asarray(log_weights), nan=-1e300, neginf=-1e300)
    chains, draws = logs.shape
    totals = np.cumsum(np.exp(logs - logs.max(1, keepdims=True)), axis=1)
    marks = (np.arange(draws) + rng.random((chains, 1))) / draws * totals[:, -1:]
    kept = np.array([np.searchsorted(*pair) for pair in zip(totals, marks, strict=True)])
    weights = np.exp(logs - logs.max())
    efficiency = float(weights.mean() ** 2 / np.mean(weights**2))
    return kept + draws * np.arange(chains)[:, None], efficiency
