"""Sample until the chains have converged or the budget is spent, with checkpoints on the way."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxseis.inference import devices
from jaxseis.inference.driver import BLOCK, TemperedDriver
from jaxseis.inference.sampler import sampler_for
from jaxseis.inference.sites import LIKELIHOOD, Arrays
from jaxseis.inference.sweep import Moves
from jaxseis.methods.invert.checkpoint import Checkpoint, Saved
from jaxseis.methods.invert.posterior import judged_quantities
from jaxseis.methods.invert.setup import Job
from jaxseis.methods.invert.watch import Watch
from jaxseis.models.draws import layers_of
from jaxseis.models.problem import Setup
from jaxseis.models.replay import replay
from jaxseis.runs.convergence import Convergence, apart_from, judge, largest_rhat
from jaxseis.runs.progress import Progress

CHECKPOINT_SECONDS = 10.0
_MOST_BLOCKS = 8  # between two chances of a checkpoint
FEWEST_DRAWS, FEWEST_NESTED_DRAWS = 200, 50
# An error of this squared length, in noise deviations, shifts no estimate by more than 0.7 of its
# own deviation, and that only if all of it mimics one parameter.
TOLERATED_ERROR = 0.5
MOST_REFINEMENTS = 3
# Chains this far apart, this many warm-ups after the last, were tuned before they had settled.
UNSETTLED_RHAT, UNSETTLED_AFTER, MOST_EXTRA_WARMUPS = 1.2, 2, 2
_COARSE = 12  # every so many depths tell that
# In the mean log density. A mode this much poorer holds well under a hundredth of the posterior.
POORER_MODE, MOST_RESTARTS = 6.0, 4
RESTART_DRAWS = 200  # a mean of fewer must be lower still: over 50, equal chains differ by up to 10
OVERLAPPING_LAG = 2  # times as much, for a chain that overlaps the best: it may be on an excursion
MOST_RETUNINGS = 3
# Step sizes are set anew ever more rarely, so that the draws can stay (Chimisov, Łatuszyński and
# Roberts, 2018).
RESCALING_DRAWS = 200, 800, 3200
SLOW_SHARE = 0.1  # of effective draws, under which a ridge or a second mode holds the chains back


class Samples(NamedTuple):
    setup: Setup  # refined, if the fast predictors were not accurate enough
    sites: Arrays
    layers: Arrays
    convergence: Convergence
    inaccurate: list[str]
    record: dict[str, Any]  # how the sampler ran


class Run:
    """Every decision depends only on what a checkpoint holds, so a resumed run ends the same."""

    def __init__(self, model: Callable, job: Job, checkpoint: Path | None = None) -> None:
        self._model, self._setup, self._seed = model, job.setup, job.settings.seed
        self._device = devices.find_device(job.settings.sampler.device)
        kind = "gpu" if devices.is_accelerator(self._device) else "cpu"
        self._sampler = job.settings.sampler.model_copy(update={"device": kind})
        self._checkpoint = Checkpoint(checkpoint, model, job, self._sampler) if checkpoint else None
        self._counts = Counter[str]()
        self._saved: Saved | None = None
        self._known: Arrays = {}  # the layers of the first draws

    def load(self) -> None:
        assert self._checkpoint is not None
        self._saved = saved = self._checkpoint.read()
        self._setup, self._sampler = saved.setup, saved.sampler
        self._counts = Counter(saved.header["counts"])

    def sample(self, progress: Progress, extend: bool = False) -> Samples:
        began = time.monotonic()
        self.begin(progress, extend)
        try:
            while (samples := self.review(progress, time.monotonic() - began)) is None:
                if self.is_newly_warm:
                    self._check_device(progress)
                self.chains.advance()
                self.save_if_due()
            return samples
        finally:
            self.save()

    def begin(self, progress: Progress, extend: bool = False) -> None:
        """With `extend`, a run that had spent its draws gets as many again."""
        sampler = self._sampler
        with progress.waiting("Compiling the model, and drawing each chain's start"):
            self._build()
            if self._checkpoint is not None and self._saved is not None:
                self._checkpoint.restore(self._saved, self.chains)
        self._watch = Watch(sampler.rhat, sampler.ess, sampler.nesting)
        self._check_device(progress)
        allowance = BLOCK * -(-sampler.max_draws // BLOCK)
        self._budget = allowance * (max(self._draws - (not extend), 0) // allowance + 1)
        self._last_saved = time.monotonic()

    def review(self, progress: Progress, seconds: float) -> Samples | None:
        """After so many seconds of sampling: the end of the run, or None if it is to go on."""
        late = self._draws > 0 and seconds > 60 * self._sampler.max_minutes
        spent = "draws" if self._draws >= self._budget else "time" * late
        if (spent or _is_check(self._draws)) and (samples := self._review(spent, progress)):
            return samples
        self._show(progress, self._budget)
        return None

    @property
    def blocks_due(self) -> int:
        """How many blocks of sweeps a batch takes. A look at them costs more than they do."""
        if self._draws < 0:
            return min(self.chains.sweeps_in_phase // BLOCK, _MOST_BLOCKS)
        interval = BLOCK * (2 if self._draws < RESTART_DRAWS else _MOST_BLOCKS)
        return min(interval - self._draws % interval, self._budget - self._draws) // BLOCK

    @property
    def is_newly_warm(self) -> bool:
        """The chains are then near the posterior, where a device's small error counts."""
        return self._draws == 0

    def save_if_due(self) -> None:
        if time.monotonic() > self._last_saved + CHECKPOINT_SECONDS:
            self.save()

    def _check_device(self, progress: Progress) -> None:
        if devices.is_accelerator(self._device):
            with progress.waiting(f"Checking {self._device.device_kind} against the CPU"):
                devices.require_agreement(self.chains.against_cpu(), self._device.device_kind)

    @property
    def _draws(self) -> int:
        return self.chains.sweeps - self.chains.warmup

    def _review(self, spent: str, progress: Progress) -> Samples | None:
        """Finish, or else mend the run if it needs that."""
        chains, sites = self.chains, self.chains.draws()
        layers = self._layers(sites)
        quantities = judged_quantities(self._setup.prior, sites, layers)
        verdict = self._watch.verdict(quantities)
        nesting = self._sampler.nesting
        fewest = FEWEST_NESTED_DRAWS if nesting else FEWEST_DRAWS
        converged = verdict is not None and self._draws >= fewest
        due = converged or spent or self._draws == 2 * BLOCK
        inaccurate = self._inaccurate(sites) if due else []
        if inaccurate and not spent and self._counts["refinements"] < MOST_REFINEMENTS:
            with progress.waiting(f"Compiling a more exact predictor for {', '.join(inaccurate)}"):
                while inaccurate and self._counts["refinements"] < MOST_REFINEMENTS:
                    self._setup = self._setup.refined(inaccurate)
                    self._counts["refinements"] += 1
                    inaccurate = self._inaccurate(sites)
                self._build()
            self.chains.restore(chains.to_arrays())
            self._warm_up_again()
        elif converged or spent:
            record = {
                "stopped_by": "convergence" if converged else spent,
                "chains": self._sampler.chain_count,
                "superchains": self._sampler.superchain_count,
                "rhat": "nested" if nesting else "split",
                "device": self._device.device_kind,
                "temperatures": chains.temperatures,
                "warmup": chains.warmup,
                "extra_warmups": self._counts["extra_warmups"],
                "restarted": self._counts["restarted"],
                "draws": self._draws,
                **chains.statistics(),
            }
            verdict = verdict or judge(quantities, nesting)
            return Samples(self._setup, sites, layers, verdict, inaccurate, record)
        elif (lagging := self._lagging(quantities)).any():
            self._counts.update(restarts=1, restarted=int(lagging.sum()))
            self._warm_up_again(lagging)
        elif self._is_mistuned():
            self._counts["retunings"] += 1
            self._warm_up_again()
        elif self._is_unsettled(quantities):
            self._escalate()
        elif self._steps_are_due():
            self._counts["rescaled_at"] = chains.sweeps
            chains.rescale_steps(self._is_slow(quantities))
        return None

    def _warm_up_again(self, annealed: np.ndarray | bool = False) -> None:
        self._known = {}
        self.chains.warm_up_again(np.broadcast_to(annealed, self._sampler.superchain_count))

    def _lagging(self, quantities: Arrays) -> np.ndarray:
        """The superchains that warm-up left in a mode far poorer than another's."""
        scores = self.chains.scores()
        if self._draws > RESTART_DRAWS or self._counts["restarts"] >= MOST_RESTARTS:
            return np.zeros(len(scores), bool)
        lag = (scores.max() - scores) / (POORER_MODE * np.sqrt(RESTART_DRAWS / self._draws))
        apart = apart_from(int(scores.argmax()), quantities)[: len(scores)]
        return lag > np.where(apart, 1, OVERLAPPING_LAG)

    def _is_mistuned(self) -> bool:
        due = self._counts["retunings"] < MOST_RETUNINGS
        return due and self.chains.moves.is_mistuned(self.chains.statistics()["acceptance"])

    def _steps_are_due(self) -> bool:
        done = self._counts["rescaled_at"] == self.chains.sweeps  # before a run was resumed
        return self._draws in RESCALING_DRAWS and not done

    def _is_slow(self, quantities: Arrays) -> bool:
        draws = self._draws * self._sampler.chain_count
        return judge(_coarse(quantities), self._sampler.nesting).ess_min < SLOW_SHARE * draws

    def _is_unsettled(self, quantities: Arrays) -> bool:
        waited = self._draws >= UNSETTLED_AFTER * self.chains.warmup
        if not waited or self._counts["extra_warmups"] >= MOST_EXTRA_WARMUPS:
            return False
        if self._draws % (4 * BLOCK):
            return False
        coarse = _coarse(quantities)
        if not largest_rhat(coarse, self._sampler.nesting) > UNSETTLED_RHAT:
            return False
        patient = self._draws < self.chains.moves.patience * self.chains.warmup
        return not patient or bool(apart_from(0, coarse).any())

    def _escalate(self) -> None:
        self._counts["extra_warmups"] += 1
        self._known = {}
        if self._temperatures(self.chains.moves) == self.chains.temperatures:
            self.chains.warm_up_again()
        else:
            self._build()

    def _temperatures(self, moves: Moves) -> int:
        usual, hotter = moves.temperatures
        return self._sampler.temperatures or (hotter if self._counts["extra_warmups"] else usual)

    def _build(self) -> None:
        sampler = sampler_for(self._model, (self._setup.problem,), {})
        self.chains = TemperedDriver(
            sampler,
            chains=self._sampler.chain_count,
            superchains=self._sampler.nesting,
            temperatures=self._temperatures(sampler.moves),
            warmup=self._sampler.warmup,
            seed=self._seed,
            device=self._device,
            threads=self._sampler.core_count,
        )

    def _layers(self, sites: Arrays) -> Arrays:
        done = self._known["vs"].shape[1] if self._known else 0
        if done < self._draws:
            new = layers_of(self._setup.problem.prior, {n: x[:, done:] for n, x in sites.items()})
            parts = [self._known] * bool(done) + [new]
            self._known = jax.tree.map(lambda *x: np.concatenate(x, 1), *parts)
        return self._known

    def _inaccurate(self, sites: Arrays) -> list[str]:
        """The data sets whose fast predictors differ from the exact ones by much of the noise."""
        rows = np.linspace(0, self._draws - 1, max(32 // self._sampler.chain_count, 1)).astype(int)
        sites, setup = {name: x[:, rows] for name, x in sites.items()}, self._setup
        fast, exact = (
            replay(self._model, problem, sites, np.random.default_rng(0))
            for problem in (setup.problem, setup.as_problem(pad=True, exact=True))
        )
        return [name for name in fast if not fast[name].distance(exact[name]) < TOLERATED_ERROR]

    def _show(self, progress: Progress, budget: int) -> None:
        chains, last = self.chains, self._watch.last
        if self._draws <= 0:
            done, total = (x - chains.warmup_start for x in (chains.sweeps, chains.warmup))
            fits, figures = chains.last.get(LIKELIHOOD), ""
            if fits is not None:
                figures = f"log likelihoods {fits.min():.0f} to {fits.max():.0f}, which must meet"
            progress.step("Warm-up", done, total, figures)
            return
        figures = ""
        if last is not None:
            ess = min(last.ess_min, last.ess_tail_min)
            figures = "nested " if self._sampler.nesting else ""
            figures += f"R-hat {last.rhat_max:.3f} of {self._sampler.rhat:g}, "
            figures += f"ESS {ess:.0f} of {self._sampler.ess:g}"
        progress.step("Sampling, until converged", self._draws, budget, figures)

    def save(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.write(self._setup, self._sampler, self._counts, self.chains)
        self._last_saved = time.monotonic()


def _coarse(quantities: Arrays) -> Arrays:
    return {n: x[..., ::_COARSE] if x.ndim > 2 else x for n, x in quantities.items()}


def _is_check(draws: int) -> bool:
    """Every 50 draws at first, and later every 5 to 10 % of the run."""
    return draws > 0 and draws % (2 * BLOCK << max((draws // 500).bit_length() - 1, 0)) == 0
