"""The sweep that every prior shares, as a pure function, and what it asks of a prior's moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._compilation import Array, large_jit, quick_jit
from jaxseis.inference.control import when
from jaxseis.inference.sites import Sites, Trace

Model = Callable[[list[jax.Array]], object]  # a NumPyro model, as a function of its arrays
Target = TypeVar("Target")  # its density, in the coordinates of the moves
Ensemble = TypeVar("Ensemble")  # the chains at every temperature, with their tuning
Info = TypeVar("Info")  # what happened in one sweep


class State(NamedTuple):
    ensemble: Any
    tally: Any  # the sum of `Info` since the end of warm-up
    rng_key: Array
    i: jax.Array  # sweeps done
    warmup_start: jax.Array  # not 0 when a run has gone back to warm-up
    num_warmup: jax.Array  # the sweep at which it ends


class Phase(NamedTuple):
    """Where a sweep stands in its run."""

    sweep: jax.Array
    done: jax.Array  # sweeps of the present warm-up
    length: jax.Array  # of that warm-up
    warming: jax.Array
    repeated: jax.Array  # whether an earlier warm-up has ended


class Moves(ABC, Generic[Target, Ensemble, Info]):
    """How chains move. An instance is hashable, and holds only what a model's shapes imply."""

    temperatures: ClassVar[tuple[int, int]] = 1, 1  # at first, and once chains have stayed apart
    staged: ClassVar[bool] = False  # whether a CPU calls the sweep's compiled pieces in turn
    patience: ClassVar[int] = 0  # warm-ups for which chains that overlap may still be merely slow

    @abstractmethod
    def target(self, model: Model, arrays: list[jax.Array]) -> Target: ...

    @abstractmethod
    def start(
        self, key: jax.Array, target: Target, chains: int, temperatures: int
    ) -> tuple[Ensemble, Info, Any]:
        """Every chain at its own draw from the prior, an `Info` of zeros, and the log densities."""

    def prepare(self, key: jax.Array, target: Target, phase: Phase, ensemble: Ensemble) -> Ensemble:
        """Before a sweep of warm-up: temperatures and metrics."""
        return ensemble

    @abstractmethod
    def move(
        self, key: jax.Array, target: Target, phase: Phase, ensemble: Ensemble
    ) -> tuple[Ensemble, Info]:
        """Leaves the posterior invariant."""

    def adapt(self, phase: Phase, info: Info, ensemble: Ensemble) -> Ensemble:
        """After a sweep of warm-up: step sizes."""
        return ensemble

    @abstractmethod
    def coldest(self, ensemble: Ensemble) -> Any:
        """The arrays, with an axis of chains, from which `draws` follow."""

    @abstractmethod
    def draws(self, target: Target, coldest: Any) -> Sites:
        """Every latent site, and what else is recorded of a draw."""

    def batch_size(self, temperatures: int) -> int:
        """How many chains one core takes together."""
        return 1


class TemperedMoves(Moves[Target, Ensemble, Info]):
    """Moves that anneal from the prior, and that a run can mend between blocks of sweeps.

    A prior's site names their class in its `infer["moves"]`.
    """

    @classmethod
    @abstractmethod
    def of(cls, model: Callable[[], object], trace: Trace) -> Self:
        """Refuses a model that the moves cannot sample. Only the shapes in `trace` count."""

    @abstractmethod
    def log_densities(self, target: Target, ensemble: Ensemble) -> jax.Array:
        """From the model now."""

    def known_log_densities(self, ensemble: Ensemble) -> np.ndarray | None:
        """The same, if the chains keep them."""
        return None

    @abstractmethod
    def gradients(self, target: Target, ensemble: Ensemble) -> tuple[jax.Array, jax.Array]:
        """Log densities, and their gradients as (chain, coordinate)."""

    @abstractmethod
    def take(self, rows: np.ndarray, ensemble: Ensemble, tally: Info) -> tuple[Ensemble, Info]:
        """The ladders with these numbers, which may repeat."""

    @abstractmethod
    def statistics(self, ensemble: Ensemble, mean: Info) -> dict[str, Any]:
        """The "acceptance" of each move at the cold end, the "betas" and the "swap_rates"."""

    def scores(self, mean: Info) -> np.ndarray | None:
        """How good each chain's mode is, as a mean log density, where that can be told."""
        return None

    def pace(self, ensemble: Ensemble) -> int:
        """A class of the time that a sweep takes. In a batch, all wait for the slowest."""
        return 0

    def reheated(self, ensemble: Ensemble, chosen: np.ndarray) -> Ensemble:
        """For a warm-up that anneals only the `chosen` chains."""
        return ensemble

    def is_mistuned(self, acceptance: dict[str, float]) -> bool:
        return False

    def rescaled(self, ensemble: Ensemble, acceptance: dict[str, float], slow: bool) -> Ensemble:
        """With the step sizes that this acceptance calls for, and longer paths if it is `slow`."""
        return ensemble

    def mended(self, call: Callable[..., Any], ensemble: Ensemble, history: Info) -> Ensemble:
        """After a block of draws. `call(f, *x)` runs `f(moves, target, *x)` on the device."""
        return ensemble


def start(
    moves: Moves, target: Any, key: jax.Array, warmup: jax.Array, chains: int, temperatures: int
) -> tuple[State, jax.Array]:
    """The first state, and its chains' log densities."""
    first, later = split_key(key, np.asarray(2**31 - 1))
    ensemble, tally, log_densities = moves.start(first, target, chains, temperatures)
    return State(ensemble, tally, later, 0 * warmup, 0 * warmup, warmup), log_densities


def sweep(moves: Moves, target: Any, state: State) -> tuple[State, Any]:
    """One draw of every chain, and its `Info`. `jit` and `vmap` accept this function."""
    length = state.num_warmup - state.warmup_start
    done, warming = state.i - state.warmup_start, state.i < state.num_warmup
    phase = Phase(state.i, done, length + (length == 0), warming, state.warmup_start > 0)
    keys = split_key(state.rng_key, state.i)
    prepare = partial(moves.prepare, keys[0], target, phase)
    ensemble = when(warming | (state.i == 0), prepare, state.ensemble)
    ensemble, info = moves.move(keys[1], target, phase, ensemble)
    ensemble = when(warming, partial(moves.adapt, phase, info), ensemble)
    tally = when(~warming, partial(_add, info), state.tally)
    return state._replace(ensemble=ensemble, tally=tally, i=state.i + 1), info


@large_jit
def split_key(key: Array, number: jax.Array) -> tuple[jax.Array, ...]:
    return tuple(jax.random.split(jax.random.fold_in(key, number)))


@quick_jit
def _add(info: Info, tally: Info) -> Info:
    return jax.tree.map(jnp.add, tally, info)
