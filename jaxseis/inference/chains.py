"""Run `JumpHMC` a block of sweeps at a time, so that a caller can judge, save and stop it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxseis.inference import devices
from jaxseis.inference.graded.branch import Branch
from jaxseis.inference.graded.sampler import GradedSampler
from jaxseis.inference.kernel import Sampler, sampler_for

BLOCK = 25
PARTING = BLOCK  # sweeps that are discarded while the copies of a chain draw apart
_COPY_KEYS = 2**31  # above every number that a sampler folds into its key
Arrays = dict[str, np.ndarray]


class Chains:
    """Independent chains of `model(problem)`, in groups that each take a core or a device.

    The groups do not depend on the number of cores, so neither do the draws. Unless
    `temperatures` is given, an `escalated` run gets the sampler's number for separate modes.

    With `superchains`, only that many chains warm up. Each is then copied, and the copies go on
    with their own random numbers: chain i descends from superchain i % superchains.

    The arrays have `room` for so many of the branches' coordinates, or for all that there are.
    """

    def __init__(
        self,
        model: Callable,
        problem: Any,
        branches: Sequence[Branch] = (),
        *,
        chains: int,
        temperatures: int | None,
        warmup: int,
        seed: int,
        device: Any,
        threads: int,
        escalated: bool = False,
        superchains: int | None = None,
        room: int = 0,
    ) -> None:
        self._model, self._data = model, (problem, branches)
        self._device, self._threads, self._room = device, threads, room
        self._superchains = superchains or chains
        self._copies, chains = chains // self._superchains, self._superchains
        self._one_batch = devices.is_accelerator(device)
        self._warmup = BLOCK * -(-warmup // BLOCK)
        self._blocks: list[Arrays] = []
        self.sampler = self._sampler_on(device)
        self.temperatures = temperatures or self.sampler.temperatures[escalated]
        most = chains if self._one_batch else self.sampler.batch(self.temperatures)
        together = max(size for size in range(1, most + 1) if chains % size == 0)
        with jax.default_device(device):
            keys = jax.random.split(jax.random.PRNGKey(seed), (chains // together, together))
            self._states: list[Any] = [
                self.sampler.start(key, together, self.temperatures, self._warmup)
                for key in np.asarray(keys)[:, 0]
            ]
        self._compiled = False

    @property
    def sweeps(self) -> int:
        return int(self._states[0].i)

    @property
    def warmup_start(self) -> int:
        return int(self._states[0].warmup_start)

    @property
    def warmup(self) -> int:
        """The sweep from which draws are kept."""
        return int(self._states[0].num_warmup) + PARTING * (self._copies > 1)

    def advance(self) -> None:
        """One more block of sweeps. If it is interrupted, nothing has changed."""

        def run(state: Any) -> tuple[Any, Arrays]:
            with jax.default_device(self._device):
                return self.sampler.run(state, BLOCK)

        kept = self.sweeps >= self.warmup
        threads = self._threads if self._compiled else 1  # or each would compile the same code
        tuned = self.sweeps == int(self._states[0].num_warmup)
        with ThreadPoolExecutor(threads) as pool:
            before = self._copied() if tuned else self._states
            states, draws = zip(*pool.map(run, before), strict=True)
        self._compiled = True
        block = jax.tree.map(lambda *groups: np.concatenate(groups, 1).swapaxes(0, 1), *draws)
        self._states, self._blocks = list(states), self._blocks + [block] * kept

    def draws(self) -> Arrays:
        """Every latent site and the log likelihood after warm-up, as (chain, draw, ...)."""
        if len(self._blocks) > 1:
            self._blocks = [jax.tree.map(lambda *parts: np.concatenate(parts, 1), *self._blocks)]
        return self._blocks[0] if self._blocks else {}

    def warm_up_again(self, only: np.ndarray | None = None) -> None:
        """Drop the draws so far, anneal afresh, and tune for twice as long.

        Or anneal `only` the marked superchains, and tune for as long as at first.
        """
        self._states = self._originals()
        length = self._warmup * (2 if only is None else 1)
        chosen = [None] * len(self._states) if only is None else np.split(only, len(self._states))
        self._states = [
            self.sampler.reheated(state, own)._replace(
                warmup_start=state.i,
                num_warmup=state.i + length,
                tally=jax.tree.map(np.zeros_like, state.tally),
            )
            for state, own in zip(self._states, chosen, strict=True)
        ]
        self._blocks = []

    def rescale_steps(self) -> None:
        """Of a graded Earth's HMC, by as much as its acceptance calls for. The draws stay."""
        assert isinstance(self.sampler, GradedSampler)
        acceptance = self.statistics()["acceptance"]["hmc"]
        with jax.default_device(self._device):
            self._states = [self.sampler.with_rescaled_steps(x, acceptance) for x in self._states]

    def scores(self) -> np.ndarray:
        """How good each superchain's mode is, as a mean log density; all 0 under tempering."""
        scores = [self.sampler.scores(state) for state in self._states]
        return np.reshape(scores, (-1, self._superchains)).mean(0)

    def statistics(self) -> dict[str, Any]:
        """Acceptance at the cold end, and each group's ladder, since the end of warm-up."""
        groups = [self.sampler.statistics(state) for state in self._states]
        rates = [group["acceptance"] for group in groups]
        return {
            "acceptance": {move: np.mean([rate[move] for rate in rates]) for move in rates[0]},
            **{key: [group[key] for group in groups] for key in ("betas", "swap_rates")},
        }

    def log_likelihoods(self) -> np.ndarray:
        return np.ravel([state.log_likelihood for state in self._states])

    def log_densities(self, afresh: bool) -> np.ndarray:
        """Of every chain's present state: as the sampler knows them, or from the model now."""
        with jax.default_device(self._device):
            return np.ravel([self.sampler.log_densities(s, afresh) for s in self._states])

    def against_cpu(self) -> devices.Discrepancy:
        """The device's log densities and gradients at the superchains' states, and the CPU's."""

        def evaluated(device: Any) -> tuple[np.ndarray, np.ndarray]:
            with jax.default_device(device):
                sampler = self._sampler_on(device)
                found = [sampler.densities_and_gradients(state) for state in states]
            return jax.tree.map(lambda *groups: np.concatenate(groups), *found)

        states = jax.device_get(self._originals())
        return devices.discrepancy(evaluated(self._device), evaluated(devices.find_device("cpu")))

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

    def _sampler_on(self, device: Any) -> Sampler:
        problem, branches = devices.placed(self._data, device)
        return sampler_for(self._model, (problem,), {}, branches, self._room)

    def _copied(self) -> list[Any]:
        """A device takes the copies as one batch. A CPU takes them as groups of the same shape."""
        if self._one_batch and self._copies > 1:
            rows = np.tile(np.arange(self._superchains), self._copies)
            return [self.sampler.take(self._states[0], rows)]
        return self._states + [
            state._replace(rng_key=np.asarray(jax.random.fold_in(state.rng_key, _COPY_KEYS + copy)))
            for copy in range(1, self._copies)
            for state in self._states
        ]

    def _originals(self) -> list[Any]:
        """The first chain of each superchain."""
        size = len(self._states[0].log_likelihood)
        if size > self._superchains:
            return [self.sampler.take(self._states[0], np.arange(self._superchains))]
        return self._states[: self._superchains // size]

    def _named_state(self) -> dict[str, jax.Array]:
        return {
            "state/" + jax.tree_util.keystr(path, simple=True, separator="/"): leaf
            for path, leaf in jax.tree.leaves_with_path(self._states)
        }
