"""Run chains a block of sweeps at a time, so that a caller can judge, save and stop them."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from jaxseis.inference import devices
from jaxseis.inference.sampler import Sampler, Swept
from jaxseis.inference.sites import Arrays
from jaxseis.inference.sweep import Moves, State, TemperedMoves

BLOCK = 25
PARTING = BLOCK  # sweeps that are discarded while the copies of a chain draw apart
_COPY_KEYS = 2**31  # above every number that a sweep folds into its key
_Moves = TypeVar("_Moves", bound=Moves)


class Driver(Generic[_Moves]):
    """Independent chains, in groups that each take a core; or all in one, on an accelerator.

    The groups do not depend on the number of cores, so neither do the draws.
    """

    def __init__(
        self,
        sampler: Sampler[_Moves],
        *,
        chains: int,
        warmup: int,
        seed: int,
        temperatures: int = 1,
        device: devices.Device | None = None,
        threads: int = 1,
    ) -> None:
        self._device = device or devices.find_device("cpu")
        self.sampler = self._placed(sampler, self._device)
        self.moves, self.temperatures = sampler.moves, temperatures
        self._threads, self._warmup = threads, BLOCK * -(-warmup // BLOCK)
        self._blocks: list[Arrays] = []
        self.last: Arrays = {}  # the latest draw of every chain, in warm-up too
        most = chains if self.sampler.whole else self.moves.batch_size(temperatures)
        together = max(size for size in range(1, most + 1) if chains % size == 0)
        with jax.default_device(self._device):
            keys = np.asarray(jax.random.split(jax.random.PRNGKey(seed), chains // together))
            self._states = [
                self.sampler.start(key, together, temperatures, self._warmup) for key in keys
            ]

    @property
    def sweeps(self) -> int:
        return int(self._states[0].i)

    @property
    def warmup(self) -> int:
        """The sweep from which draws are kept."""
        return int(self._states[0].num_warmup)

    def advance(self) -> None:
        """One more block of sweeps. If it is interrupted, nothing has changed."""

        def run(state: State) -> Swept:
            with jax.default_device(self._device):
                return self.sampler.run(state, BLOCK)

        # At first each thread would compile the same code.
        with ThreadPoolExecutor(self._threads if self.last else 1) as pool:
            self.record(list(pool.map(run, self.groups())))

    def groups(self) -> list[State]:
        """The states from which the next sweeps start."""
        return self._states

    def record(self, swept: Sequence[Swept]) -> None:
        """What the `sampler` made of each of the `groups`, in sweeps that are all of one phase."""
        kept, draws = self.sweeps >= self.warmup, [x.draws for x in swept]
        with jax.default_device(self._device):
            states = [self._mended(x) for x in swept]
        block = jax.tree.map(lambda *groups: np.concatenate(groups, 1).swapaxes(0, 1), *draws)
        self.last = {name: x[:, -1] for name, x in block.items()}
        self._states, self._blocks = states, self._blocks + [block] * kept

    def sample(self, draws: int) -> Arrays:
        """Go on until every chain has at least so many."""
        while self.sweeps < self.warmup + draws:
            self.advance()
        return self.draws()

    def draws(self) -> Arrays:
        """What the moves record after warm-up, as (chain, draw, ...)."""
        if len(self._blocks) > 1:
            self._blocks = [jax.tree.map(lambda *parts: np.concatenate(parts, 1), *self._blocks)]
        return self._blocks[0] if self._blocks else {}

    def _mended(self, swept: Swept) -> State:
        return swept.state

    @staticmethod
    def _placed(sampler: Sampler[_Moves], device: devices.Device) -> Sampler[_Moves]:
        arrays = devices.placed(sampler.arrays, device)
        return replace(sampler, arrays=arrays, whole=devices.is_accelerator(device))


class TemperedDriver(Driver[TemperedMoves]):
    """Chains that can be copied, tuned again and restored.

    With `superchains`, only that many chains warm up. Each is then copied, and the copies go on
    with their own random numbers: chain i descends from superchain i % superchains.
    """

    def __init__(
        self, sampler: Sampler, *, chains: int, superchains: int | None = None, **options: Any
    ) -> None:
        self._superchains = superchains or chains
        self._copies = chains // self._superchains
        super().__init__(sampler, chains=self._superchains, **options)

    @property
    def warmup_start(self) -> int:
        return int(self._states[0].warmup_start)

    @property
    def warmup(self) -> int:
        return super().warmup + PARTING * (self._copies > 1)

    @property
    def sweeps_in_phase(self) -> int:
        """Until the tuning ends, or else the parting of the copies."""
        tuning = int(self._states[0].num_warmup) - self.sweeps
        return tuning if tuning > 0 else self.warmup - self.sweeps

    def warm_up_again(self, only: np.ndarray | None = None) -> None:
        """Drop the draws so far, anneal afresh, and tune for twice as long.

        Or anneal `only` the marked superchains, and tune for as long as at first.
        """
        states, length = self._originals(), self._warmup * (2 if only is None else 1)
        chosen = np.split(np.ones(self._superchains, bool) if only is None else only, len(states))
        with jax.default_device(self._device):
            self._states = [
                state._replace(
                    ensemble=self.moves.reheated(state.ensemble, own),
                    tally=jax.tree.map(np.zeros_like, state.tally),
                    warmup_start=state.i,
                    num_warmup=state.i + length,
                )
                for state, own in zip(states, chosen, strict=True)
            ]
        self._blocks = []

    def rescale_steps(self, slow: bool) -> None:
        """By as much as the acceptance calls for. The draws stay. `slow` ones get longer paths."""
        acceptance = self.statistics()["acceptance"]
        with jax.default_device(self._device):
            self._states = [
                state._replace(ensemble=self.moves.rescaled(state.ensemble, acceptance, slow))
                for state in self._states
            ]

    def scores(self) -> np.ndarray:
        """How good each superchain's mode is, as a mean log density; all 0 if that is unknown."""
        scores: list[Any] = [self.moves.scores(_mean_info(state)) for state in self._states]
        if scores[0] is None:
            return np.zeros(self._superchains)
        return np.reshape(scores, (-1, self._superchains)).mean(0)

    def statistics(self) -> dict[str, Any]:
        """Acceptance at the cold end, and each group's ladder, since the end of warm-up."""
        groups = [self.moves.statistics(x.ensemble, _mean_info(x)) for x in self._states]
        rates = [group["acceptance"] for group in groups]
        return {
            "acceptance": {move: np.mean([rate[move] for rate in rates]) for move in rates[0]},
            **{key: [group[key] for group in groups] for key in ("betas", "swap_rates")},
        }

    def log_densities(self, afresh: bool) -> np.ndarray:
        """Of every chain's present state: as the chains know them, or from the model now."""

        def of(state: State) -> Any:
            known = None if afresh else self.moves.known_log_densities(state.ensemble)
            function = type(self.moves).log_densities
            return self.sampler.call(function, state.ensemble) if known is None else known

        with jax.default_device(self._device):
            return np.ravel([of(state) for state in self._states])

    def gradients(self, device: devices.Device | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The log densities and gradients at the superchains' states."""
        states = jax.device_get(self._originals())
        with jax.default_device(device or self._device):
            sampler = self._placed(self.sampler, device or self._device)
            found = [sampler.call(type(self.moves).gradients, x.ensemble) for x in states]
        return jax.tree.map(lambda *groups: np.concatenate(groups), *found)

    def against_cpu(self) -> devices.Discrepancy:
        return devices.discrepancy(self.gradients(), self.gradients(devices.find_device("cpu")))

    def to_arrays(self) -> Arrays:
        """All that `restore` needs, by name."""
        return {name: np.asarray(leaf) for name, leaf in self._named_state().items()} | {
            f"draws/{name}": values for name, values in self.draws().items()
        }

    def restore(self, arrays: Arrays) -> None:
        """Raises KeyError or ValueError for the arrays of another model."""
        self._states = self._originals()
        if arrays["state/0/i"] > arrays["state/0/num_warmup"]:
            self._states = self._copied()
        state = self._named_state()
        if any(arrays[name].shape != np.shape(leaf) for name, leaf in state.items()):
            raise ValueError("the arrays have other shapes")
        leaves = [arrays[name] for name in state]
        self._states = jax.tree.unflatten(jax.tree.structure(self._states), leaves)
        draws = {n.removeprefix("draws/"): v for n, v in arrays.items() if n.startswith("draws/")}
        self._blocks = [draws] if draws else []

    def groups(self) -> list[State]:
        tuned = self.sweeps == int(self._states[0].num_warmup)
        return self._copied() if tuned else self._states

    def _mended(self, swept: Swept) -> State:
        state, _, history = swept
        if state.i <= state.num_warmup:
            return state
        return state._replace(
            ensemble=self.moves.mended(self.sampler.call, state.ensemble, history)
        )

    def _copied(self) -> list[State]:
        """A device takes the copies as one batch. A CPU takes them as groups of the same shape."""
        if self.sampler.whole and self._copies > 1:
            return [self._taken(np.tile(np.arange(self._superchains), self._copies))]
        return self._states + [
            state._replace(rng_key=np.asarray(jax.random.fold_in(state.rng_key, _COPY_KEYS + copy)))
            for copy in range(1, self._copies)
            for state in self._states
        ]

    def _originals(self) -> list[State]:
        """The first chain of each superchain."""
        if self.sampler.whole:
            return [self._taken(np.arange(self._superchains))]
        parted = self.sweeps > int(self._states[0].num_warmup)
        return self._states[: len(self._states) // (self._copies if parted else 1)]

    def _taken(self, rows: np.ndarray) -> State:
        state = jax.device_get(self._states[0])
        ensemble, tally = self.moves.take(rows, state.ensemble, state.tally)
        return state._replace(ensemble=ensemble, tally=tally)

    def _named_state(self) -> dict[str, jax.Array]:
        return {
            "state/" + jax.tree_util.keystr(path, simple=True, separator="/"): leaf
            for path, leaf in jax.tree.leaves_with_path(self._states)
        }


def _mean_info(state: State) -> Any:
    draws = max(int(state.i) - int(state.num_warmup), 1)
    return jax.tree.map(lambda total: np.asarray(total) / draws, state.tally)
