"""One station of a survey: what the driver plans for it, and what a worker does."""

import hashlib
import json
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from jaxseis.errors import InputError
from jaxseis.formats.checkpoint import CHECKPOINT
from jaxseis.formats.lock import locked
from jaxseis.formats.netcdf import write_netcdf
from jaxseis.formats.output import FORMAT_VERSION, ResultsFolder, provenance, read_json, to_plain
from jaxseis.formats.stations import Station
from jaxseis.formats.text import find_files
from jaxseis.formats.velocity_maps import VelocityMaps
from jaxseis.methods.invert.result import Inversion
from jaxseis.methods.invert.run import run_job
from jaxseis.methods.invert.setup import Job, plan_job
from jaxseis.methods.read import read_inversion
from jaxseis.methods.rf.exclusion import read_entries
from jaxseis.methods.survey.digest import DIGEST, is_earlier, station_digest
from jaxseis.methods.survey.memory import MemoryLimit
from jaxseis.methods.survey.records import make_stacks, record_files
from jaxseis.methods.survey.settings import SurveySettings
from jaxseis.methods.survey.single_events import (
    MIGRATED,
    Events,
    events_of_files,
    events_of_records,
)
from jaxseis.models.neighbours import Neighbours
from jaxseis.models.settings import Prior
from jaxseis.observations.sizes import Sizes
from jaxseis.runs.results import POSTERIOR, SAMPLED_FILES

SURVEY, SIZES = "survey.json", "sizes.json"
SEED, NEIGHBOURS = "seed.json", "neighbours.json"
_BUDGET = {"rhat", "ess", "max_draws", "max_minutes", "cores"}
# A worker may have threads. They would share NumPyro's handlers, and deadlock in JAX's LAPACK.
ONE_AT_A_TIME = threading.Lock()
_MEMORY = MemoryLimit()
_Done = TypeVar("_Done")


@dataclass(frozen=True)
class Task:
    folder: Path
    keywords: dict[str, Any]  # of `plan_job`
    fingerprint: str  # of the data and of the settings that decide the draws
    name: str
    records: list[Path]
    rf_options: dict[str, Any]  # of `make_receiver_functions`
    window: tuple[float, float] | None  # of its stacks
    overwrite: bool = False
    neighbours: Neighbours | None = None  # in a coupled array
    alone: Path | None = None  # the folder of its run alone, whose receiver functions then serve
    # `prepare_station` finds these.
    warnings: list[str] = field(default_factory=list)
    sizes: Sizes = field(default_factory=dict)
    data_sets: tuple[str, ...] = ()

    @property
    def kind(self) -> Hashable:
        """Stations of one kind are likely to share their compiled code."""
        return self.data_sets, *sorted(self.sizes.items())

    @property
    def is_resumed(self) -> bool:
        """Results with a checkpoint are to be extended, or were cut off while being written."""
        return all((self.folder / name).exists() for name in (POSTERIOR, CHECKPOINT))

    def job(self) -> Job:
        job = plan_job(None, window=None, **self.keywords)
        if self.neighbours is None:
            return job
        earth = replace(job.setup.earth, neighbours=self.neighbours)
        return replace(job, setup=replace(job.setup, earth=earth))

    def events(self) -> Events:
        if self.records and (self.folder / "rf/events.csv").exists():
            return events_of_records(self.folder / "rf")
        return events_of_files(self.keywords["rf"], self.rf_options, self.keywords["seed"])

    def is_outdated(self) -> bool:
        """Whether it was begun in this array, when the other stations said something else."""
        if self.neighbours is None or not (self.folder / NEIGHBOURS).exists():
            return False
        return read_json(self.folder / NEIGHBOURS)["sha256"] != self._checksum

    def record_neighbours(self) -> None:
        if self.neighbours is not None:
            folder = ResultsFolder(self.folder, [NEIGHBOURS], overwrite=True)
            folder.write_json(NEIGHBOURS, {"sha256": self._checksum})

    @property
    def _checksum(self) -> str:
        return hashlib.sha256(b"".join(x.tobytes() for x in self.neighbours or ())).hexdigest()

    def finished(self) -> dict[str, Any] | None:
        """The digest of an earlier run's results, if they are whole."""
        if not all((self.folder / name).exists() for name in (DIGEST, *SAMPLED_FILES)):
            return None
        digest = read_json(self.folder / DIGEST)
        if digest.get("fingerprint") != self.fingerprint:
            raise InputError(
                "holds results of other data or settings",
                "Delete this folder to redo the station, or pass --overwrite to redo them all.",
                self.folder,
            )
        if is_earlier(digest):
            with locked(self.folder):
                return self.write_digest(read_inversion(self.folder), digest["warnings"])
        return digest

    def write_digest(self, result: Inversion, warnings: list[str]) -> dict[str, Any]:
        """Write what the survey takes from the station: its events in depth, then its digest."""
        events = self.events()
        folder = ResultsFolder(self.folder, [MIGRATED, DIGEST], overwrite=True)
        if (migrated := events.migrated(result.groups)) is not None:
            with folder.writing(MIGRATED) as path:
                write_netcdf(path, migrated.assign_attrs(format_version=FORMAT_VERSION))
        digest = station_digest(*result._completed, events)
        digest = to_plain(digest | {"warnings": warnings, "fingerprint": self.fingerprint})
        folder.write_json(DIGEST, digest)
        return digest

    def clear(self) -> None:
        """Delete the station's earlier inversion, to redo it."""
        with locked(self.folder):
            for name in (DIGEST, MIGRATED, *SAMPLED_FILES, CHECKPOINT):
                (self.folder / name).unlink(missing_ok=True)

    def own_seed(self) -> int:
        """From the survey's seed and the station's name, so that neighbours share no draws.

        A checkpoint with no record of its seed is of the first release, which had one for all.
        """
        common = self.keywords["seed"]
        begun = (self.folder / CHECKPOINT).exists() and not self.overwrite
        if begun and not (self.folder / SEED).exists():
            return common
        seed = int.from_bytes(hashlib.sha256(f"{common} {self.name}".encode()).digest()[:4])
        ResultsFolder(self.folder, [SEED], overwrite=True).write_json(SEED, {"seed": seed})
        return seed


def plan_station(
    station: Station,
    settings: SurveySettings,
    maps: Sequence[VelocityMaps],
    root: Path,
    out: Path,
) -> Task:
    """`root` is the table's folder. A station's own dispersion replaces the common one."""
    files = {kind: find_files(getattr(station, kind), root) for kind in ("rf", "dispersion")}
    if not station.dispersion:
        files["dispersion"] = find_files(settings.dispersion.files)
    records = record_files(station, root)
    gaussian = station.gaussian or (
        None if {"gaussian", "cutoff"} & set(settings.records) else settings.rf.gaussian
    )
    making = settings.records | ({"gaussian": gaussian, "cutoff": None} if gaussian else {})
    own = {"slowness": station.slowness, "gaussian": station.gaussian}
    options = {
        "rf": settings.rf.model_dump(exclude={"files"}, exclude_none=True)
        | {name: value for name, value in own.items() if value is not None},
        "dispersion": settings.dispersion.model_dump(exclude={"files"}, exclude_none=True),
    }
    data: dict[str, list[Any]] = {
        kind: [{"files": list(map(str, paths)), **options[kind]}] * bool(paths)
        for kind, paths in files.items()
    }
    assert station.latitude is not None and station.longitude is not None
    mapped = [
        m.curve_at(station.latitude, station.longitude) for m in maps if not station.dispersion
    ]
    data["dispersion"] += mapped
    if not any(data.values()) and not records:
        raise InputError("has no data", "Fill in its rf, records or dispersion, or give --maps.")

    prior = settings.prior.model_dump(exclude_defaults=True)
    noise = {name: t.model_dump(exclude_defaults=True) for name, t in settings.noise.items()}
    covariances = [table["covariance"] for table in noise.values() if "covariance" in table]
    inputs = provenance(None, None, [*files["rf"], *files["dispersion"], *covariances])["inputs"]
    choices = settings.sampler.model_dump(exclude_defaults=True, exclude=_BUDGET)
    choices = {key: x for key, x in choices.items() if (key, x) != ("device", "auto")}
    decisive = (
        [item["sha256"] for item in inputs],
        [options[kind] for kind in files if files[kind]],
        [(c.label, c.periods, c.values.round(6), c.sigma) for c in mapped],
        {name: table | {"covariance": None} for name, table in noise.items()},
        # Three temperatures were the default of format version 1, and so went unrecorded.
        {key: x for key, x in choices.items() if (key, x) != ("temperatures", 3)},
        (prior, settings.seed),
    )
    raw = [item["sha256"] for item in provenance(None, None, records)["inputs"]]
    stacking = {key: value for key, value in making.items() if key != "exclude_file"}
    if listed := making.get("exclude_file"):
        stacking["exclude_file"] = [entry[1:] for entry in read_entries(str(listed))]
    of_records = [(raw, stacking, settings.rf.window)] if records else []
    text = json.dumps(to_plain([*decisive, *of_records]), sort_keys=True)
    sampler = settings.sampler.model_dump() | {"cores": settings.sampler.cores or 1}
    keywords = {**data, "prior": prior, "noise": noise, "sampler": sampler, "seed": settings.seed}
    fingerprint = hashlib.sha256(text.encode()).hexdigest()
    return Task(
        out / station.folder,
        keywords,
        fingerprint,
        station.name,
        records,
        making,
        settings.rf.window,
    )


def on_worker(step: Callable[[Task], _Done], task: Task) -> _Done | str:
    """What a step gives, or what went wrong. Dask repeats this if the worker dies."""
    if not (task.folder.parent / SURVEY).exists():
        return f"The worker cannot see {task.folder.parent}. Put it on a shared file system."
    with ONE_AT_A_TIME:
        try:
            return step(task)
        except InputError as error:
            return str(error)
        finally:
            _MEMORY.enforce()


def prepare_station(task: Task) -> Task:
    """With its own seed, the stacks of its records, and the sizes of its problem."""
    keywords: dict[str, Any] = task.keywords | {"seed": task.own_seed()}
    warnings: list[str] = []
    if task.records:
        stacks, warnings = make_stacks(
            task.name,
            task.records,
            task.rf_options,
            task.folder / "rf",
            keywords["seed"],
            task.overwrite,
            task.alone and task.alone / "rf",
        )
        if Prior(**keywords["prior"])._has_fabric:  # which needs the single events
            stacks = [str(path) for path in sorted(task.folder.glob("rf/events/*.[RT].sac"))]
        keywords["rf"] = [*keywords["rf"], {"files": stacks, "window": task.window}]
    setup = plan_job(None, window=None, **keywords).setup
    found: dict[str, Any] = {"sizes": setup.sizes(), "data_sets": tuple(setup.observed)}
    return replace(task, keywords=keywords, warnings=warnings, **found)


def invert_station(task: Task) -> dict[str, Any]:
    """Of a prepared station, from its checkpoint if it has one. Gives its small digest."""
    result = run_job(task.job(), out=task.folder, resume=task.is_resumed, sizes=task.sizes)
    return task.write_digest(result, task.warnings + result.summary["warnings"])
