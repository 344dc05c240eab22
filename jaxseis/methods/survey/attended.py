"""A station whose sweeps a card runs. A worker of the host keeps it, judges it and reports it."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any

import jax
import numpy as np

from jaxseis.errors import InputError
from jaxseis.formats.lock import locked
from jaxseis.formats.output import ResultsFolder
from jaxseis.inference import devices
from jaxseis.inference.batch import Lane, Program
from jaxseis.inference.sampler import Swept
from jaxseis.methods.invert.report import invert_report
from jaxseis.methods.invert.run import conclude, on_host, open_run
from jaxseis.methods.invert.sampling import Samples
from jaxseis.methods.read import read_inversion
from jaxseis.methods.survey import resident
from jaxseis.methods.survey.resident import Reply, Request, changes_since, with_changes
from jaxseis.methods.survey.station import Task
from jaxseis.models.joint import joint_model
from jaxseis.runs.progress import Progress
from jaxseis.runs.results import write_arrays

_QUIET = Progress(False)


class Notice(Enum):
    """In place of a request."""

    UNBATCHABLE = auto()  # the station's checkpoint is not one that a batch can take
    SAMPLED = auto()  # the next call writes its results, which takes long and so may have to wait
    REPORTED = auto()


class _Attended:
    def __init__(self, task: Task) -> None:
        self._task, self._job = task, task.job()
        self._seconds, self._device_kind = 0.0, ""
        self._program: Program | None = None
        self._on_card: list[Lane] = []
        self.samples: Samples | None = None

    def open(self) -> bool:
        """The chains are those of a CPU: it is the stations that fill the card."""
        task, settings = self._task, self._job.settings
        sampler = settings.sampler.model_copy(update={"device": "cpu"})
        job = replace(self._job, settings=settings.model_copy(update={"sampler": sampler}))
        try:
            self._run, self._folder, extend = open_run(
                job, joint_model, task.folder, False, task.is_resumed, task.sizes, _QUIET
            )
        except InputError:
            return False
        self._run.begin(_QUIET, extend)
        return True

    def take(self, reply: Reply) -> None:
        assert self._program is not None
        chains = self._run.chains
        self._on_card = with_changes(self._on_card, reply.changes, self._program, len(reply.driven))
        pairs = zip(self._on_card, reply.driven, strict=True)
        chains.record([Swept(lane.state, x.draws, x.history) for lane, x in pairs])
        self._seconds, self._device_kind = self._seconds + reply.seconds, reply.device_kind
        if self._run.is_newly_warm:
            here, there = chains.gradients(), (x.gradients for x in reply.driven)
            found = jax.tree.map(lambda *x: np.concatenate(x)[: len(here[0])], *there)
            devices.require_agreement(devices.discrepancy(found, here), reply.device_kind)
        self._run.save_if_due()

    def next_step(self) -> Request | Notice:
        self.samples = self._run.review(_QUIET, self._seconds)
        if self.samples is not None:
            self._run.save()
            return Notice.SAMPLED
        chains = self._run.chains
        lanes = [Lane.of(chains.sampler, state) for state in chains.groups()]
        program = Program.of(chains.sampler, lanes[0])
        known = (
            self._on_card if (program, len(lanes)) == (self._program, len(self._on_card)) else []
        )
        self._program, self._on_card = program, lanes
        pace = chains.moves.pace(lanes[0].state.ensemble), chains.sweeps < chains.warmup
        return Request(program, len(lanes), changes_since(known, lanes), self._run.blocks_due, pace)

    def digest(self, samples: Samples) -> dict[str, Any]:
        samples.record["device"] = self._device_kind or samples.record["device"]
        result = conclude(self._job, joint_model, samples, None, _QUIET)
        assert self._folder is not None
        write_arrays(result, self._folder, None)
        return self._task.write_digest(result, self._task.warnings + result.summary["warnings"])


_ATTENDED: dict[str, _Attended] = {}  # by a name that no other survey on this worker has


def attend(key: str, reply: Reply | None, task: Task) -> Request | Notice | dict[str, Any]:
    """With no `reply`, or on a worker that has lost it, the station starts from its checkpoint."""
    with locked(task.folder), on_host():
        if (station := _ATTENDED.pop(key, None)) and station.samples:
            return station.digest(station.samples)
        if station and reply:
            station.take(reply)
        elif not (station := _Attended(task)).open():
            return Notice.UNBATCHABLE
        found = station.next_step()
        _ATTENDED[key] = station
        return found


def write_report(task: Task) -> Notice:
    """It takes as long as all the other results, and so is left until the host has time."""
    with locked(task.folder), on_host():
        result = read_inversion(task.folder)
        report = invert_report(result.groups, result.summary)
        ResultsFolder(task.folder, ["report.html"], overwrite=True).write_text(
            "report.html", report
        )
    return Notice.REPORTED


def forget(keys: Sequence[str]) -> None:
    resident.forget(keys)
    for key in keys:
        _ATTENDED.pop(key, None)
