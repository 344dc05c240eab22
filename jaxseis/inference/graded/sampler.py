"""One sweep of all chains, and the state that passes from sweep to sweep."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._compilation import is_traced, large_jit, quick_jit
from jaxseis.inference.control import select, until, when
from jaxseis.inference.graded.adaptation import (
    Memory,
    adapt,
    anneal,
    fisher_information,
    is_measured,
    remember,
    rescaled,
)
from jaxseis.inference.graded.branch import Branch
from jaxseis.inference.graded.chains import Chains, Tuning, evaluated, with_steps
from jaxseis.inference.graded.grid import Grid
from jaxseis.inference.graded.hmc import hmc, mass_factor, mass_of_steps
from jaxseis.inference.graded.jump import PAIRS, covariance_of, gibbs, jump
from jaxseis.inference.graded.slide import slide
from jaxseis.inference.graded.steps import StepPrior
from jaxseis.inference.graded.stiffness import have_stuck, with_heavier_mass
from jaxseis.inference.graded.target import Target
from jaxseis.inference.graded.walk import walk
from jaxseis.inference.sites import LIKELIHOOD, Sites, Trace, random_variates, require_possible
from jaxseis.inference.tempering import swap

JUMPS, MOST_SLIDES, WALKS = 3, 3, 4  # in a sweep; walks only in warm-up
# Up to so many steps, one slide will do. More come with sharper data, which refuse most slides.
FEW_STEPS = 63
# Each temperature's beta over the colder one's. A log likelihood varies by 3 to 7, for which this
# gives 15 to 50 % of swaps.
COOLING = 0.75
START_ATTEMPTS = 2000


class Level(NamedTuple):
    """All chains at one temperature."""

    chains: Chains
    tuning: Tuning
    memory: Memory


class Tally(NamedTuple):
    """Sums since the end of warm-up, of means over the chains."""

    hmc: Any  # the chance of acceptance, at the cold end
    jump: Any
    swap_chance: Any
    score: Any  # for each chain


class State(NamedTuple):
    z: Sites  # the latent sites of the coldest chains
    log_likelihood: jax.Array
    rng_key: jax.Array
    i: Any  # sweeps done
    warmup_start: Any  # not 0 when a run has gone back to warm-up
    num_warmup: Any  # the sweep at which it ends
    levels: tuple[Level, ...]  # the coldest first
    prior: StepPrior
    grid: Grid | None
    tally: Tally


class GradedSampler:
    """The model takes `arrays`, and `trace` is any trace of it."""

    temperatures = 1, 4  # at first, and once the chains have stayed apart

    def __init__(
        self,
        model: Callable,
        arrays: list[Any],
        trace: Trace,
        branches: Sequence[Branch],
        room: int,
    ) -> None:
        self.target = Target(model, arrays, trace, branches, room)

    def batch(self, temperatures: int) -> int:
        """How many chains share the cost of a call."""
        return 4

    def start(self, key: jax.Array, chains: int, temperatures: int, warmup: int) -> State:
        """Every chain at its own draw from the prior."""
        levels = []
        for number in range(temperatures):
            level, (prior, grid) = self._start_level(key, number, chains)
            levels.append(level)
        tally = Tally(np.zeros(()), np.zeros(()), np.zeros(temperatures - 1), np.zeros(chains))
        counts = np.asarray(0), np.asarray(0), np.asarray(warmup)
        fits = levels[0].chains.log_likelihood
        return State({}, fits, key, *counts, tuple(levels), prior, grid, tally)

    def sweep(self, state: State) -> State:
        return self._sweep(state)[0]

    def _sweep(self, state: State) -> tuple[State, list[jax.Array]]:
        """Also returns, for each temperature, the chances that HMC had."""
        length = state.num_warmup - state.warmup_start
        done, warming = state.i - state.warmup_start, state.i < state.num_warmup
        progress = (done + 1) / (length + (length == 0))
        target, prior, levels, chances = self.target, state.prior, [], []
        shape = len(state.levels), *state.levels[0].chains.point.shape
        variates = draw_variates(state.rng_key, state.i, shape)

        def measured(level: Level) -> Level:
            information = fisher_information(*level, target, prior)
            return level._replace(memory=remember(level.memory, information, progress))

        def annealed(beta: float, level: Level) -> Level:
            tuning = anneal(level.tuning, level.memory, target.opaque, progress, beta)
            return level._replace(tuning=tuning)

        def refreshed(level: Level) -> Level:
            return level._replace(
                chains=evaluated(level.chains, target.evaluate, level.tuning.beta)
            )

        def walked(variates: tuple, level: Level) -> Level:
            chains = level.chains
            for own in variates:
                chains = walk(own, chains, target.evaluate, level.tuning.beta, target.multimodal)
            return level._replace(chains=chains)

        def adapted(chance: tuple, level: Level) -> Level:
            chains, tuning, memory = level
            return Level(chains, *adapt(chains, chance, tuning, memory, progress))

        for number, level in enumerate(state.levels):
            level = when((warming & is_measured(done, length)) | (state.i == 0), measured, level)
            level = when(warming | (state.i == 0), partial(annealed, COOLING**number), level)
            # A new temperature, or a swap, leaves the density and its gradient out of date.
            level = when(warming | (state.i == 0) | (len(state.levels) > 1), refreshed, level)
            if target.multimodal.any():
                level = when(warming, partial(walked, variates[number][-WALKS:]), level)
            chains, chance = self._move(variates[number], level.chains, level.tuning, state)
            levels.append(when(warming, partial(adapted, chance), level._replace(chains=chains)))
            chances.append(chance)

        ladder = tuple(level.chains for level in levels)
        betas = tuple(level.tuning.beta for level in levels)
        ladder, tally = _swap(
            variates[0][2], ladder, betas, state.i, state.tally, warming, chances[0], prior
        )
        state = state._replace(
            log_likelihood=ladder[0].log_likelihood,
            i=state.i + 1,
            levels=tuple(a._replace(chains=b) for a, b in zip(levels, ladder, strict=True)),
            tally=tally,
        )
        return state, [moved for moved, _ in chances]

    def _move(
        self, variates: tuple, chains: Chains, tuning: Tuning, state: State
    ) -> tuple[Chains, tuple]:
        """Also returns the chances that HMC and the last jump had."""
        evaluate, prior, grid = self.target.evaluate, state.prior, state.grid
        setting = evaluate, tuning, prior
        if grid is not None:
            slides = 1 if len(prior.chance) <= FEW_STEPS else MOST_SLIDES
            for own in variates[3 + JUMPS : 3 + JUMPS + slides]:
                chains = slide(
                    own, chains, evaluate, tuning.beta, prior, grid, self.target.first_shift
                )
        chains = gibbs(variates[0], chains, prior)
        factor = mass_factor(chains, tuning, prior, self.target.used)
        chains, moved = hmc(variates[1], chains, *setting, factor)
        covariance, jumped = covariance_of(factor), moved
        for own in variates[3 : 3 + JUMPS]:
            chains, covariance, jumped = jump(own, chains, *setting, covariance)
        return chains, (moved, jumped)

    def sites(self, state: State) -> Sites:
        return self.target.sites(*state.levels[0].chains[:2])

    def run(self, state: State, sweeps: int) -> tuple[State, dict[str, np.ndarray]]:
        """Some sweeps, driven from Python, and their draws as (draw, chain, ...)."""
        visited, chances = [], []
        for _ in range(sweeps):
            state, chance = self._sweep(state)
            visited.append(state.levels[0].chains)
            chances.append(chance)
        if state.i > state.num_warmup:
            by_level = zip(state.levels, np.swapaxes(jax.device_get(chances), 0, 1), strict=True)
            state = state._replace(levels=tuple(self._freed(*x, state.prior) for x in by_level))
        path = jax.tree.map(lambda *parts: np.concatenate(parts), *visited)
        draws = self.target.sites(*path[:2]) | {LIKELIHOOD: path.log_likelihood}
        return state, {n: np.reshape(x, (sweeps, -1, *x.shape[1:])) for n, x in draws.items()}

    def _freed(self, level: Level, chances: np.ndarray, prior: StepPrior) -> Level:
        """With a mass under which the chains that have stuck can move."""
        if not len(stuck := have_stuck(chances)):
            return level
        from_data, from_prior = np.asarray(fisher_information(*level, self.target, prior))
        information = np.asarray(level.tuning.beta)[:, None, None] * from_data + from_prior
        of_steps = mass_of_steps(level.chains, jax.device_get(prior), self.target.used, np)
        return level._replace(tuning=with_heavier_mass(level.tuning, stuck, information, of_steps))

    def log_densities(self, state: State, afresh: bool) -> np.ndarray:
        """Always afresh, since that takes one evaluation."""
        return np.asarray(self.densities_and_gradients(state)[0])

    def densities_and_gradients(self, state: State) -> tuple[jax.Array, jax.Array]:
        """Of the coldest chains, from the model now."""
        point = state.levels[0].chains.point
        found = self.target.evaluate(point, np.ones(len(point)))
        return found.log_density, found.gradient

    def take(self, state: State, rows: np.ndarray) -> State:
        """The ladders with these numbers, which may repeat, each with its own tuning."""
        own = state.log_likelihood, state.levels, state.tally.score
        log_likelihood, levels, score = jax.tree.map(lambda x: x[rows] if np.ndim(x) else x, own)
        tally = state.tally._replace(score=score)
        return state._replace(log_likelihood=log_likelihood, levels=levels, tally=tally)

    def reheated(self, state: State, only: np.ndarray | None) -> State:
        heated = np.ones(len(state.log_likelihood), bool) if only is None else only
        levels = (x._replace(memory=x.memory._replace(heated=heated)) for x in state.levels)
        return state._replace(levels=tuple(levels))

    def with_rescaled_steps(self, state: State, acceptance: float) -> State:
        levels = (x._replace(tuning=rescaled(x.tuning, acceptance)) for x in state.levels)
        return state._replace(levels=jax.device_put(tuple(levels)))

    def scores(self, state: State) -> np.ndarray:
        draws = max(int(state.i - state.num_warmup), 1)
        return np.asarray(state.tally.score) / draws * (len(state.levels) == 1)

    def statistics(self, state: State) -> dict[str, Any]:
        draws = max(int(state.i - state.num_warmup), 1)
        hmc, jump, swaps, _ = (np.asarray(total) / draws for total in state.tally)
        betas = [float(level.tuning.beta[0]) for level in state.levels]
        return {"acceptance": {"jump": jump, "hmc": hmc}, "betas": betas, "swap_rates": swaps}

    def _start_level(self, key: jax.Array, number: int, count: int) -> tuple[Level, tuple]:
        def attempt(carry: tuple) -> tuple:
            tries, best, _ = carry
            keys = _keys_together(key, (number + 1) * START_ATTEMPTS + tries + 2**30, count)
            point, interfaces, priors = self.target.draw_prior(keys)
            fresh = Chains(point, interfaces, *self.target.evaluate(point, np.ones(count))[:3])
            return tries + 1, _first_possible(best or fresh, fresh), priors

        def done(carry: tuple) -> Any:
            possible = carry[1].log_likelihood > -np.inf
            return possible.all() | (carry[0] >= START_ATTEMPTS)

        _, chains, priors = until(done, attempt, (0, None, None))
        if not is_traced(chains):
            require_possible(chains.log_likelihood)
        return _first_level(chains, priors)


@partial(large_jit, static_argnums=2)
def _keys_together(key: jax.Array, number: jax.Array, count: int) -> jax.Array:
    return jax.random.split(jax.random.fold_in(key, number), count)


@partial(large_jit, static_argnums=2)
def draw_variates(key: jax.Array, sweep: jax.Array, shape: tuple[int, int, int]) -> tuple:
    """For each temperature and move, (uniform or normal, chain, enough for any move)."""
    levels, chains, size = shape
    full = levels, 3 + JUMPS + MOST_SLIDES + WALKS, chains, max(size, 3 * PAIRS + 1)
    both = random_variates(jax.random.fold_in(key, sweep), full)
    return tuple(map(tuple, jnp.moveaxis(both, 0, 2)))


@quick_jit
def _first_possible(best: Chains, fresh: Chains) -> Chains:
    def possible(chains: Chains) -> jax.Array:
        return jnp.isfinite(chains.log_density + chains.gradient.sum(1))

    found = select(possible(best), best, fresh)
    return found._replace(log_likelihood=jnp.where(possible(found), found.log_likelihood, -jnp.inf))


@quick_jit
def _first_level(chains: Chains, priors: tuple) -> tuple[Level, tuple]:
    count, size = chains.point.shape
    blank = jnp.zeros((count, size, size))
    tuning = Tuning(
        jnp.ones(count), jnp.full(count, 0.1, float), jnp.ones(count), blank, jnp.asarray(4, int)
    )
    memory = Memory(blank, blank, chains.point, jnp.ones((count, size)), jnp.ones(count, bool))
    return Level(chains, tuning, memory), jax.tree.map(lambda x: x[0], priors)


@quick_jit
def _swap(
    variates: jax.Array,
    ladder: tuple[Chains, ...],
    betas: tuple[jax.Array, ...],
    sweeps: jax.Array,
    tally: Tally,
    warming: jax.Array,
    chances: tuple,
    prior: StepPrior,
) -> tuple[tuple[Chains, ...], Tally]:
    # A wide prior lowers the density as much as it adds volume, so the widths do not count.
    widths = jnp.log(prior.given(ladder[0].interfaces)[1]).sum(1)
    score = with_steps(ladder[0], prior)[0] + widths
    chains = jax.tree.map(lambda *x: jnp.stack(x, 1).reshape(-1, *x[0].shape[1:]), *ladder)
    uniform = variates[0, :, : len(ladder) - 1]
    chains, swaps = swap(uniform, chains, jnp.stack(betas)[:, 0], sweeps % 2)
    counted = jax.tree.map(
        jnp.add, tally, Tally(chances[0].mean(), chances[1].mean(), swaps.mean(0), score)
    )
    ladder = tuple(
        jax.tree.map(lambda x, k=k: x[k :: len(betas)], chains) for k in range(len(betas))
    )
    return ladder, select(warming, tally, counted)
