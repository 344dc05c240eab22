"""The moves of a graded Earth: slides, hops, exchanges, a Gibbs draw, HMC and jumps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._compilation import is_traced, large_jit, quick_jit
from jaxseis.inference.control import fold, when
from jaxseis.inference.graded import adaptation
from jaxseis.inference.graded.chains import Chains, evaluated, with_steps
from jaxseis.inference.graded.exchange import exchange, with_heavy_places
from jaxseis.inference.graded.grid import Grid
from jaxseis.inference.graded.hmc import hmc, mass_factor, mass_of_steps
from jaxseis.inference.graded.hop import DRAWS, hop
from jaxseis.inference.graded.jump import PAIRS, covariance_of, gibbs, jump
from jaxseis.inference.graded.layout import Layout
from jaxseis.inference.graded.slide import slide
from jaxseis.inference.graded.start import Level, first_level
from jaxseis.inference.graded.steps import StepPrior
from jaxseis.inference.graded.stiffness import have_stuck, with_heavier_mass
from jaxseis.inference.graded.target import Target
from jaxseis.inference.graded.walk import walk
from jaxseis.inference.sites import LIKELIHOOD, UNIFORM, Sites, Trace, random_variates
from jaxseis.inference.sweep import Model, Phase, TemperedMoves
from jaxseis.inference.tempering import swap

JUMPS, MOST_SLIDES = 3, 3  # in a sweep
HOPS = 2  # and as many jumps, where there are hops
BRIEF = 4  # steps of a trajectory, beside which one jump and one hop will do
WALKS = 4  # in a sweep of warm-up
# Up to so many steps, one slide will do. More come with sharper data, which refuse most slides.
FEW_STEPS = 63
# Each temperature's beta over the colder one's. A log likelihood varies by 3 to 7, for which this
# gives 15 to 50 % of swaps.
COOLING = 0.75
# Chains that have moved to a stiffer place accept this few trajectories, where 0.75 was tuned for.
MISTUNED_ACCEPTANCE = 0.5


class Ensemble(NamedTuple):
    levels: tuple[Level, ...]  # the coldest first
    prior: StepPrior
    grids: tuple[Grid, ...]
    ridges: tuple[jax.Array, ...]  # of each profile that hops


class Info(NamedTuple):
    hmc: jax.Array  # acceptance probabilities, as (chain, level)
    jump: jax.Array
    swap: jax.Array  # (chain, level - 1)
    score: jax.Array  # (chain,)


class _Variates(NamedTuple):
    """Each is (uniform or normal, chain, enough for any move)."""

    gibbs: jax.Array
    hmc: jax.Array
    swap: jax.Array
    jumps: tuple[jax.Array, ...]
    slides: tuple[jax.Array, ...]  # for each grid in turn
    hops: tuple[tuple[jax.Array, ...], ...]  # of each grid


@dataclass(frozen=True)
class GradedMoves(TemperedMoves[Target, Ensemble, Info]):
    layout: Layout

    temperatures, staged, patience = (1, 4), True, 6

    @classmethod
    def of(cls, model: Callable[[], object], trace: Trace) -> Self:
        return cls(Layout.of(trace))

    def target(self, model: Model, arrays: list[jax.Array]) -> Target:
        return Target(self.layout, model, arrays)

    def batch_size(self, temperatures: int) -> int:
        return 4

    def start(
        self, key: jax.Array, target: Target, chains: int, temperatures: int
    ) -> tuple[Ensemble, Info, list[jax.Array]]:
        found = [first_level(key, number, target, chains) for number in range(temperatures)]
        levels, draw = tuple(level for level, _ in found), found[0][1]
        zeros = np.zeros((chains, temperatures))
        info = Info(zeros, zeros, zeros[:, 1:], zeros[:, 0])  # type: ignore[arg-type]
        ensemble = Ensemble(levels, draw.prior, draw.grids, draw.ridges)
        return ensemble, info, [x.chains.log_likelihood for x in levels]

    def prepare(self, key: jax.Array, target: Target, phase: Phase, ensemble: Ensemble) -> Ensemble:
        progress, multimodal = (phase.done + 1) / phase.length, np.array(self.layout.multimodal)

        def measured(level: Level) -> Level:
            information = _information(self, target, level, ensemble.prior)
            return level._replace(memory=adaptation.remember(level.memory, information, progress))

        levels, non_gaussian = [], np.array(self.layout.non_gaussian)
        for number, level in enumerate(ensemble.levels):
            level = when(adaptation.is_measured(phase.done, phase.length), measured, level)
            tuning = adaptation.anneal(
                level.tuning, level.memory, non_gaussian, progress, COOLING**number
            )
            for _, moving in self.layout.rivals:
                tuning = with_heavy_places(tuning, np.array(moving))
            renewed = partial(evaluated, evaluate=target.evaluate, beta=tuning.beta)
            chains = when(adaptation.is_annealing(phase.done, phase.length), renewed, level.chains)
            if multimodal.any():
                own = self._variates(key, number, chains)
                step = partial(walk, evaluate=target.evaluate, beta=tuning.beta, moving=multimodal)
                chains = fold(step, (own.hmc, *own.jumps)[:WALKS], chains)
            levels.append(Level(chains, tuning, level.memory))
        return ensemble._replace(levels=tuple(levels))

    def move(
        self, key: jax.Array, target: Target, phase: Phase, ensemble: Ensemble
    ) -> tuple[Ensemble, Info]:
        levels, prior, moved = ensemble.levels, ensemble.prior, []
        for number, (chains, tuning, _) in enumerate(levels):
            variates = self._variates(key, number, chains)
            jumps = _count_of_jumps(tuning.num_leapfrog_steps, self.layout)
            if len(levels) > 1:  # a swap leaves the density and its gradient out of date
                chains = evaluated(chains, target.evaluate, tuning.beta)
            for index, grid in enumerate(ensemble.grids):
                count = 1 if len(grid.edges) - 2 <= FEW_STEPS else MOST_SLIDES
                offsets = self.layout.offsets(self.layout.gridded[index])
                step = partial(slide, evaluate=target.evaluate, beta=tuning.beta, prior=prior)
                own = variates.slides[MOST_SLIDES * index :][:count]
                chains = fold(partial(step, grid=grid, offsets=offsets), own, chains)
                if (scope := self.layout.gridded[index]) in self.layout.hopping:
                    ridge = ensemble.ridges[self.layout.hopping.index(scope)]
                    step = partial(hop, **step.keywords, grid=grid, offsets=offsets, ridge=ridge)
                    chains = fold(step, variates.hops[index], chains, jumps)
            if any(moving := self.layout.multimodal):  # with variates that no level has
                spare = self._variates(key, number + len(levels), chains).hmc
                chains = walk(spare, chains, target.evaluate, tuning.beta, np.array(moving))
            for index, (_, rivals) in enumerate(self.layout.rivals):
                tries = self._variates(key, number + (2 + index) * len(levels), chains).jumps
                surrogate = target.surrogates(chains.point)[index]
                chains = exchange(
                    tries, chains, target.evaluate, tuning.beta, surrogate, np.array(rivals)
                )
            chains = gibbs(variates.gibbs, chains, prior)
            factor = mass_factor(chains, tuning, prior, self.layout.used)
            chains, accepted = hmc(variates.hmc, chains, target.evaluate, tuning, prior, factor)
            chains, _, jumped = fold(
                lambda own, last, tuning=tuning: jump(  # type: ignore[misc]
                    own, last[0], target.evaluate, tuning, prior, last[1]
                ),
                variates.jumps,
                (chains, covariance_of(factor), accepted),
                jumps,
            )
            moved.append((chains, tuning.beta, accepted, jumped))
        ladder, info = _swap(variates.swap, phase.sweep, prior, *zip(*moved, strict=True))
        levels = tuple(a._replace(chains=b) for a, b in zip(levels, ladder, strict=True))
        return ensemble._replace(levels=levels), info

    def _variates(self, key: jax.Array, level: int, chains: Chains) -> _Variates:
        grids = max(len(self.layout.gridded), 1)
        return _draw_variates(key, np.asarray(level), chains.point.shape, grids)

    def adapt(self, phase: Phase, info: Info, ensemble: Ensemble) -> Ensemble:
        progress, brief = (phase.done + 1) / phase.length, np.asarray(bool(self.layout.gridded))
        return ensemble._replace(levels=_adapt(ensemble.levels, info, progress, brief))

    def coldest(self, ensemble: Ensemble) -> tuple[jax.Array, ...]:
        chains = ensemble.levels[0].chains
        return chains.point, chains.interfaces, chains.log_likelihood

    def draws(self, target: Target, coldest: tuple[jax.Array, ...]) -> Sites:
        point, interfaces, log_likelihood = coldest
        return target.sites(point, interfaces) | {LIKELIHOOD: log_likelihood}

    def log_densities(self, target: Target, ensemble: Ensemble) -> jax.Array:
        return self.gradients(target, ensemble)[0]

    def gradients(self, target: Target, ensemble: Ensemble) -> tuple[jax.Array, jax.Array]:
        point = ensemble.levels[0].chains.point
        found = target.evaluate(point, np.ones(len(point)))
        return found.log_density, found.gradient

    def take(self, rows: np.ndarray, ensemble: Ensemble, tally: Info) -> tuple[Ensemble, Info]:
        levels, tally = jax.tree.map(
            lambda x: x[rows] if np.ndim(x) else x, (ensemble.levels, tally)
        )
        return ensemble._replace(levels=levels), tally

    def statistics(self, ensemble: Ensemble, mean: Info) -> dict[str, Any]:
        return {
            "acceptance": {"jump": mean.jump[:, 0].mean(), "hmc": mean.hmc[:, 0].mean()},
            "betas": [np.asarray(level.tuning.beta)[0] for level in ensemble.levels],
            "swap_rates": mean.swap.mean(0),
        }

    def scores(self, mean: Info) -> np.ndarray | None:
        return None if mean.swap.size else np.asarray(mean.score)

    def pace(self, ensemble: Ensemble) -> int:
        longest = max(int(level.tuning.num_leapfrog_steps) for level in ensemble.levels)
        return int(np.searchsorted([BRIEF, 3 * BRIEF], longest))

    def reheated(self, ensemble: Ensemble, chosen: np.ndarray) -> Ensemble:
        heated = jax.device_put(chosen)
        levels = (x._replace(memory=x.memory._replace(heated=heated)) for x in ensemble.levels)
        return ensemble._replace(levels=tuple(levels))

    def is_mistuned(self, acceptance: dict[str, float]) -> bool:
        return acceptance["hmc"] < MISTUNED_ACCEPTANCE

    def rescaled(self, ensemble: Ensemble, acceptance: dict[str, float], slow: bool) -> Ensemble:
        brief = bool(self.layout.gridded) and not slow
        rescale = partial(adaptation.rescaled, acceptance=acceptance["hmc"], brief=brief)
        levels = tuple(x._replace(tuning=rescale(x.tuning)) for x in ensemble.levels)
        return ensemble._replace(levels=jax.device_put(levels))

    def mended(self, call: Callable[..., Any], ensemble: Ensemble, history: Info) -> Ensemble:
        """With a mass under which the chains that have stuck can move."""
        levels = list(ensemble.levels)
        for number, level in enumerate(levels):
            if len(stuck := have_stuck(np.asarray(history.hmc[..., number]))):
                from_data, from_prior = np.asarray(call(_information, level, ensemble.prior))
                information = np.asarray(level.tuning.beta)[:, None, None] * from_data + from_prior
                own = np.asarray(_mass_of_steps(level.chains, ensemble.prior, self.layout.used))
                tuning = with_heavier_mass(level.tuning, stuck, information, own)
                levels[number] = level._replace(tuning=tuning)
        return ensemble._replace(levels=tuple(levels))


_mass_of_steps = quick_jit(mass_of_steps)


def _count_of_jumps(leapfrog_steps: Any, layout: Layout) -> Any:
    most = HOPS if layout.hopping else JUMPS
    steps = leapfrog_steps if is_traced(leapfrog_steps) else int(leapfrog_steps)
    return most - (most - 1) * (steps <= BRIEF) * bool(layout.gridded)


def _information(_: GradedMoves, target: Target, level: Level, prior: StepPrior) -> jax.Array:
    return adaptation.fisher_information(*level, target, prior)


@partial(large_jit, static_argnums=(2, 3))
def _draw_variates(
    key: jax.Array, level: jax.Array, shape: tuple[int, int], grids: int
) -> _Variates:
    slides, hops = 3 + JUMPS, 3 + JUMPS + MOST_SLIDES * grids  # where their rows begin
    size = hops + grids, shape[0], max(shape[1], 3 * PAIRS + 1)
    rows = tuple(random_variates(jax.random.fold_in(key, level), size).swapaxes(0, 1))
    tries = tuple(tuple(jnp.split(x[..., : HOPS * DRAWS], HOPS, -1)) for x in rows[hops:])
    return _Variates(rows[0], rows[1], rows[2], rows[3:slides], rows[slides:hops], tries)


@quick_jit
def _adapt(
    levels: tuple[Level, ...], info: Info, progress: jax.Array, brief: jax.Array
) -> tuple[Level, ...]:
    accept_probs = zip(info.hmc.T, info.jump.T, strict=True)
    return tuple(
        Level(chains, *adaptation.adapt(chains, own, tuning, memory, progress, brief))
        for (chains, tuning, memory), own in zip(levels, accept_probs, strict=True)
    )


@quick_jit
def _swap(
    variates: jax.Array,
    sweep: jax.Array,
    prior: StepPrior,
    ladder: tuple[Chains, ...],
    betas: tuple[jax.Array, ...],
    *accept_probs: tuple[jax.Array, ...],
) -> tuple[tuple[Chains, ...], Info]:
    # A wide prior lowers the density as much as it adds volume, so the widths do not count.
    widths = jnp.log(prior.given(ladder[0].interfaces)[1]).sum(1)
    score = with_steps(ladder[0], prior)[0] + widths
    chains = jax.tree.map(lambda *x: jnp.stack(x, 1).reshape(-1, *x[0].shape[1:]), *ladder)
    uniform = variates[UNIFORM, :, : len(ladder) - 1]
    chains, swaps = swap(uniform, chains, jnp.stack(betas)[:, 0], sweep % 2)
    ladder = tuple(
        jax.tree.map(lambda x, k=k: x[k :: len(betas)], chains) for k in range(len(betas))
    )
    by_hmc, by_jump = (jnp.stack(x, 1) for x in accept_probs)
    return ladder, Info(by_hmc, by_jump, swaps, score)
