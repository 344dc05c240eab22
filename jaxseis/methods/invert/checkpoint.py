"""What a checkpoint holds of a run, and whether it belongs to the run at hand.

It stores the resolved prior and noise, so a run goes on as it began whatever the defaults become.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxseis.errors import InputError
from jaxseis.formats.checkpoint import (
    CHECKPOINT_VERSION,
    Header,
    packed,
    read_checkpoint,
    unpacked,
    write_checkpoint,
)
from jaxseis.inference.blocky.stack import DepthPrior
from jaxseis.inference.driver import TemperedDriver
from jaxseis.inference.graded.grid import Grid
from jaxseis.inference.graded.steps import StepPrior
from jaxseis.inference.sites import Arrays
from jaxseis.methods.invert import migrations
from jaxseis.methods.invert.settings import Sampler
from jaxseis.methods.invert.setup import Job
from jaxseis.methods.invert.stored_job import packed_job
from jaxseis.models.blocky import BlockyEarth
from jaxseis.models.cells import Cells
from jaxseis.models.graded import GradedEarth
from jaxseis.models.moho_zones import MohoZones
from jaxseis.models.neighbours import Neighbours
from jaxseis.models.problem import Setup, noise_settings
from jaxseis.models.settings import Gaussian, Prior, Profile
from jaxseis.models.thermal import ThermalEarth
from jaxseis.observations.dispersion import CurveObservation
from jaxseis.observations.noise import DiagonalNoise, ExponentialNoise, Level, NoiseModel
from jaxseis.observations.noise_choice import Noise
from jaxseis.observations.prediction import Context
from jaxseis.observations.receiver import ReceiverObservation
from jaxseis.physics.layers import Layers

# The names of these types and of their fields are part of the format. A new field needs a default.
_TYPES = (
    *(Prior, Profile, Gaussian, BlockyEarth, GradedEarth, Cells, StepPrior, DepthPrior, Grid),
    *(Noise, NoiseModel, DiagonalNoise, ExponentialNoise, Level, Context, Layers),
    *(MohoZones, Neighbours, ThermalEarth, migrations.BoundedShifts),
)
_DENSITY_TOLERANCE = 0.05  # rounding differs from machine to machine
_DECISIVE = {"chains", "superchains", "temperatures", "warmup"}  # of the sampler's settings


class Saved(NamedTuple):
    setup: Setup
    sampler: Sampler
    header: Header
    arrays: Arrays


class Checkpoint:
    """Of the run of `model` that `job` asks for. `sampler` names the device that is used."""

    def __init__(self, path: Path, model: Callable, job: Job, sampler: Sampler) -> None:
        self._path, self._model, self._job, self._sampler = path, model, job, sampler
        self._tolerance = _DENSITY_TOLERANCE

    def read(self) -> Saved:
        header, arrays = read_checkpoint(self._path)
        if header["format_version"] < CHECKPOINT_VERSION:
            found = migrations.migrated(header, arrays, self._model, self._job, self._sampler)
            if found is None:
                raise self._foreign()
            return Saved(*found)
        if header["identity"] != self._identity:
            raise self._foreign()
        setup = replace(self._job.setup, **unpacked(header["setup"], arrays, _TYPES))
        sampler = self._sampler.model_copy(update=header["sampler"])
        # The same words, or other words for what those meant.
        same = _resolved(setup, sampler) == _resolved(self._job.setup, self._sampler)
        if not (same or header["given"] == self._given):
            raise self._foreign()
        return Saved(setup, sampler, header, arrays)

    def restore(self, saved: Saved, driver: TemperedDriver) -> None:
        """No checksum sees into a user's functions, but the chains' log densities do."""
        self._tolerance = saved.header.get("density_tolerance", _DENSITY_TOLERANCE)
        try:
            driver.restore(saved.arrays)
        except (KeyError, ValueError):
            raise self._foreign() from None
        if driver.sweeps > driver.warmup_start:  # else the first sweep renews them
            stored = saved.header.get("log_densities") or driver.log_densities(afresh=False)
            found = driver.log_densities(afresh=True)
            if not np.allclose(stored, found, rtol=1e-5, atol=self._tolerance):
                raise self._foreign()

    def write(
        self, setup: Setup, sampler: Sampler, counts: Mapping[str, int], driver: TemperedDriver
    ) -> None:
        arrays = driver.to_arrays()
        parts = {
            n: getattr(setup, n) for n in ("prior", "earth", "noise", "context", "refinements")
        }
        parts["known_noise_models"] = {  # a user's own follow from the user's code
            name: setup.noise_models[name]
            for name, data in setup.observed.items()
            if isinstance(data, ReceiverObservation | CurveObservation)
        }
        header = {
            "identity": self._identity,
            "given": self._given,
            "job": packed_job(self._job, arrays),
            "setup": packed(parts, arrays, "setup"),
            "sampler": _sampler_choices(sampler),
            "counts": counts,
            "log_densities": driver.log_densities(afresh=False).tolist(),
            "density_tolerance": self._tolerance,
        }
        write_checkpoint(self._path, header, arrays)

    @cached_property
    def _identity(self) -> str:
        """A checksum of the data, the seed and the kind of device."""
        observed = self._job.setup.observed.values()
        texts = getattr(self._model, "__name__", ""), self._job.settings.seed, self._sampler.device
        digest = hashlib.sha256(str((texts, [(x.name, x.label) for x in observed])).encode())
        arrays = [(x.axis, x.observed, x.sigma, x.covariance) for x in observed]
        traces = [x.trace for x in observed if isinstance(x, ReceiverObservation)]
        errors = [(x.directional, x.directions) for x in traces]
        for array in jax.tree.leaves((arrays, errors, self._job.setup.earth.neighbours)):
            digest.update(np.asarray(array, "<f4").tobytes())  # blind to rounding in the last bits
        return digest.hexdigest()

    @cached_property
    def _given(self) -> list[str]:
        settings, observed = self._job.settings, self._job.setup.observed.values()
        noise = (noise_settings(data, settings.noise) for data in observed)
        return [
            settings.prior.model_dump_json(exclude_defaults=True),
            self._sampler.model_dump_json(exclude_defaults=True, include=_DECISIVE),
            *(x.model_dump_json(exclude_defaults=True, exclude={"covariance"}) for x in noise),
        ]

    def _foreign(self) -> InputError:
        return InputError(
            "belongs to a run with other data, priors, chains or seed, or another model",
            "Repeat that run's options, choose another folder, or pass --overwrite.",
            self._path,
        )


def _sampler_choices(sampler: Sampler) -> dict[str, int | None]:
    counts = {"chains": sampler.chain_count, "superchains": sampler.nesting}
    return sampler.model_dump(include=_DECISIVE) | counts


def _resolved(setup: Setup, sampler: Sampler) -> list[object]:
    noise = {name: x.model_dump(exclude={"covariance"}) for name, x in setup.noise.items()}
    return [setup.prior.model_dump(), noise, _sampler_choices(sampler)]
