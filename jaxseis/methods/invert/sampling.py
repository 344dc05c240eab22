"""Sample until the chains have converged or the budget is spent, with checkpoints on the way."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxseis.errors import InputError
from jaxseis.formats.checkpoint import write_checkpoint
from jaxseis.inference import devices
from jaxseis.inference.chains import BLOCK, Arrays, Chains
from jaxseis.methods.invert.identity import checksum, same_densities
from jaxseis.methods.invert.posterior import judged_quantities
from jaxseis.methods.invert.settings import Sampler
from jaxseis.methods.invert.watch import Watch
from jaxseis.models.branched import branched
from jaxseis.models.draws import layers_of, noise_of, predict
from jaxseis.models.problem import Setup
from jaxseis.observations.sizes import NOISE_PARAMETERS
from jaxseis.runs.convergence import Convergence, apart_from, judge, largest_rhat
from jaxseis.runs.progress import Progress

CHECKPOINT_SECONDS = 10.0
FEWEST_DRAWS, FEWEST_NESTED_DRAWS = 200, 50
EARLIER_GPU_CHAINS = 32  # independent ones: the default of checkpoints older than superchains
# An error of this squared length, in noise deviations, shifts no estimate by more than 0.7 of its
# own deviation, and that only if all of it mimics one parameter.
TOLERATED_ERROR = 0.5
MOST_REFINEMENTS = 3
# Chains this far apart, this many warm-ups after the last, were tuned before they had settled.
UNSETTLED_RHAT, UNSETTLED_AFTER, MOST_EXTRA_WARMUPS = 1.2, 2, 2
WANDERING_AFTER = 6  # the same for graded chains that overlap, and so may just be slow
_COARSE = 12  # every so many depths tell that
# In the mean log density. A mode this much poorer holds well under a hundredth of the posterior.
POORER_MODE, MOST_RESTARTS = 6.0, 4
RESTART_DRAWS = 200  # a mean of fewer must be lower still: over 50, equal chains differ by up to 10
OVERLAPPING_LAG = 2  # times as much, for a chain that overlaps the best: it may be on an excursion
# Chains that have moved on to a stiffer place accept this few paths, where 0.75 was tuned for.
MISTUNED_ACCEPTANCE, MOST_RETUNINGS = 0.5, 3
# Above that, other steps will do. They are set ever more rarely, so that the draws can stay
# (Chimisov, Łatuszyński and Roberts, 2018).
RESCALING_DRAWS = 200, 800, 3200
_ACCURACY = "ring_down", "splines", "merged"


class Samples(NamedTuple):
    setup: Setup  # refined, if the fast predictors were not accurate enough
    sites: Arrays
    layers: Arrays
    convergence: Convergence
    inaccurate: list[str]
    record: dict[str, Any]  # how the sampler ran


class Run:
    """Every decision depends only on what a checkpoint holds, so a resumed run ends the same."""

    def __init__(
        self,
        model: Callable,
        setup: Setup,
        sampler: Sampler,
        seed: int,
        checkpoint: Path | None = None,
        version: int | None = None,
    ) -> None:
        """`version` is the format whose defaults `setup` has, if not today's."""
        self._model, self._setup, self._seed = model, setup, seed
        self._checkpoint, self._version = checkpoint, version
        self._device = devices.find_device(sampler.device)
        self._adopt(sampler, device="gpu" if devices.is_accelerator(self._device) else "cpu")
        self._counts = Counter[str]()
        self._saved: tuple[dict[str, Any], Arrays] | None = None
        self._known: Arrays = {}  # the layers of the first draws

    def _adopt(self, sampler: Sampler, **changes: Any) -> None:
        self._sampler = sampler = sampler.model_copy(update=changes)
        self._identity = checksum(self._model, self._setup, sampler, self._seed, self._version)
        self._watch = Watch(sampler.rhat, sampler.ess, sampler.nesting)

    def load(self, header: dict[str, Any], arrays: Arrays) -> None:
        by_default = self._sampler.nesting and not self._sampler.superchains
        if by_default and header.get("identity") != self._identity:
            self._adopt(self._sampler, chains=EARLIER_GPU_CHAINS)
        if header.get("identity") != self._identity:
            raise self._foreign()
        self._saved, self._counts = (header, arrays), Counter(header["counts"])
        context = self._setup.context._replace(**header["accuracy"], sizes=header.get("sizes", {}))
        self._setup = replace(self._setup, context=context)

    def _foreign(self) -> InputError:
        return InputError(
            "belongs to a run with other data, priors, chains or seed, or another model",
            "Repeat that run's options, choose another folder, or pass --overwrite.",
            self._checkpoint,
        )

    def _restore(self, header: dict[str, Any], arrays: Arrays) -> None:
        try:
            self._chains.restore(arrays)
        except (KeyError, ValueError):
            raise self._foreign() from None
        if self._chains.sweeps > self._chains.warmup_start:  # else the first sweep renews them
            stored = header.get("log_densities") or self._chains.log_densities(afresh=False)
            if not same_densities(stored, self._chains.log_densities(afresh=True), self._version):
                raise self._foreign()

    def sample(self, progress: Progress, extend: bool = False) -> Samples:
        """With `extend`, a run that had spent its draws gets as many again."""
        sampler, deadline = self._sampler, time.monotonic() + 60 * self._sampler.max_minutes
        with progress.waiting("Compiling the model, and drawing each chain's start"):
            self._build()
            if self._saved is not None:
                self._restore(*self._saved)
        self._check_device(progress)
        allowance = BLOCK * -(-sampler.max_draws // BLOCK)
        budget = allowance * (max(self._draws - (not extend), 0) // allowance + 1)
        last_saved = time.monotonic()
        try:
            while True:
                spent = "draws" if self._draws >= budget else ""
                spent = spent or ("time" if self._draws > 0 and time.monotonic() > deadline else "")
                if (spent or _is_check(self._draws)) and (samples := self._review(spent, progress)):
                    return samples
                self._show(progress, budget)
                if self._draws == 0:  # near the posterior, where a small error counts
                    self._check_device(progress)
                self._chains.advance()
                if time.monotonic() > last_saved + CHECKPOINT_SECONDS:
                    self._save()
                    last_saved = time.monotonic()
        finally:
            self._save()

    def _check_device(self, progress: Progress) -> None:
        if devices.is_accelerator(self._device):
            with progress.waiting(f"Checking {self._device.device_kind} against the CPU"):
                devices.require_agreement(self._chains.against_cpu(), self._device)

    @property
    def _draws(self) -> int:
        return self._chains.sweeps - self._chains.warmup

    def _review(self, spent: str, progress: Progress) -> Samples | None:
        """Finish, or else mend the run if it needs that."""
        chains, sites = self._chains, self._chains.draws()
        layers = self._layers(sites)
        quantities = judged_quantities(self._setup.prior, sites, layers)
        verdict = self._watch.verdict(quantities)
        nesting = self._sampler.nesting
        fewest = FEWEST_NESTED_DRAWS if nesting else FEWEST_DRAWS
        converged = verdict is not None and self._draws >= fewest
        due = converged or spent or self._draws == 2 * BLOCK
        inaccurate = self._inaccurate(sites, layers) if due else []
        if inaccurate and not spent and self._counts["refinements"] < MOST_REFINEMENTS:
            with progress.waiting(f"Compiling a more exact predictor for {', '.join(inaccurate)}"):
                while inaccurate and self._counts["refinements"] < MOST_REFINEMENTS:
                    self._setup = self._setup.refined(inaccurate)
                    self._counts["refinements"] += 1
                    inaccurate = self._inaccurate(sites, layers)
                self._build()
            self._chains.restore(chains.to_arrays())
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
            chains.rescale_steps()
        return None

    def _warm_up_again(self, annealed: np.ndarray | bool = False) -> None:
        self._known = {}
        self._chains.warm_up_again(np.broadcast_to(annealed, self._sampler.superchain_count))

    def _lagging(self, quantities: Arrays) -> np.ndarray:
        """The superchains that warm-up left in a mode far poorer than another's."""
        scores = self._chains.scores()
        if self._draws > RESTART_DRAWS or self._counts["restarts"] >= MOST_RESTARTS:
            return np.zeros(len(scores), bool)
        lag = (scores.max() - scores) / (POORER_MODE * np.sqrt(RESTART_DRAWS / self._draws))
        apart = apart_from(int(scores.argmax()), quantities)[: len(scores)]
        return lag > np.where(apart, 1, OVERLAPPING_LAG)

    def _is_mistuned(self) -> bool:
        due = self._counts["retunings"] < MOST_RETUNINGS
        due &= self._setup.prior.earth == "graded"
        return due and self._chains.statistics()["acceptance"]["hmc"] < MISTUNED_ACCEPTANCE

    def _steps_are_due(self) -> bool:
        done = self._counts["rescaled_at"] == self._chains.sweeps  # before a run was resumed
        return self._setup.prior.earth == "graded" and self._draws in RESCALING_DRAWS and not done

    def _is_unsettled(self, quantities: Arrays) -> bool:
        waited = self._draws >= UNSETTLED_AFTER * self._chains.warmup
        if not waited or self._counts["extra_warmups"] >= MOST_EXTRA_WARMUPS:
            return False
        if self._draws % (4 * BLOCK):
            return False
        coarse = {n: x[..., ::_COARSE] if x.ndim > 2 else x for n, x in quantities.items()}
        if not largest_rhat(coarse, self._sampler.nesting) > UNSETTLED_RHAT:
            return False
        early = self._draws < WANDERING_AFTER * self._chains.warmup
        patient = early and self._setup.prior.earth == "graded"
        return not patient or bool(apart_from(0, coarse).any())

    def _escalate(self) -> None:
        self._counts["extra_warmups"] += 1
        self._known = {}
        if self._temperatures() == self._chains.temperatures:
            self._chains.warm_up_again()
        else:
            self._build()

    def _temperatures(self) -> int:
        usual, hotter = self._chains.sampler.temperatures
        return self._sampler.temperatures or (hotter if self._counts["extra_warmups"] else usual)

    def _build(self) -> None:
        self._chains = Chains(
            *branched(self._model, self._setup.problem),
            chains=self._sampler.chain_count,
            temperatures=self._sampler.temperatures,
            warmup=self._sampler.warmup,
            seed=self._seed,
            device=self._device,
            threads=self._sampler.core_count,
            escalated=self._counts["extra_warmups"] > 0,
            superchains=self._sampler.nesting,
            room=self._setup.context.sizes.get(NOISE_PARAMETERS, 0),
        )

    def _layers(self, sites: Arrays) -> Arrays:
        done = self._known["vs"].shape[1] if self._known else 0
        if done < self._draws:
            new = layers_of(self._setup.earth, {name: x[:, done:] for name, x in sites.items()})
            parts = [self._known] * bool(done) + [new]
            self._known = jax.tree.map(lambda *x: np.concatenate(x, 1), *parts)
        return self._known

    def _inaccurate(self, sites: Arrays, layers: Arrays) -> list[str]:
        rows = np.linspace(0, self._draws - 1, max(32 // self._sampler.chain_count, 1)).astype(int)
        sites, layers = jax.tree.map(lambda x: x[:, rows], (sites, layers))
        fast, exact = (self._setup.predictors(exact) for exact in (False, True))
        inaccurate = []
        for term in self._setup.problem.observations:
            (mean, deviation), (right, _) = (
                noise_of(term, sites, predict(term, x[term.name], sites, layers))
                for x in (fast, exact)
            )
            if not np.median(np.sum(((mean - right) / deviation) ** 2, -1)) < TOLERATED_ERROR:
                inaccurate.append(term.name)
        return inaccurate

    def _show(self, progress: Progress, budget: int) -> None:
        chains, last = self._chains, self._watch.last
        if self._draws <= 0:
            done, total = (x - chains.warmup_start for x in (chains.sweeps, chains.warmup))
            fits = chains.log_likelihoods()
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

    def _save(self) -> None:
        if self._checkpoint is None:
            return
        header = {
            "identity": self._identity,
            "log_densities": self._chains.log_densities(afresh=False).tolist(),
            "defaults": self._version,
            "counts": self._counts,
            "accuracy": {k: getattr(self._setup.context, k) for k in _ACCURACY},
            "sizes": dict(self._setup.context.sizes),
        }
        write_checkpoint(self._checkpoint, header, self._chains.to_arrays())


def _is_check(draws: int) -> bool:
    """Every 50 draws at first, and later every 5 to 10 % of the run."""
    return draws > 0 and draws % (2 * BLOCK << max((draws // 500).bit_length() - 1, 0)) == 0
