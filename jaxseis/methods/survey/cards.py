"""A survey on GPUs: each card sweeps a batch of stations, while the other workers judge the rest.

A station goes to and fro between one worker of the host and one card, and each batch is made anew
after 50 sweeps. So a station that has converged gives its place to the next.
"""

import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from jaxseis.inference.batch import Program
from jaxseis.methods.survey.attended import Notice, attend, forget, write_report
from jaxseis.methods.survey.resident import Reply, Request, is_compiled, is_usable, sweep_on_card
from jaxseis.methods.survey.station import Task, invert_station, on_worker
from jaxseis.methods.survey.workers import Roster, submit

MOST_LANES = 128  # of four chains; a card that lacks the memory gets half as many, and so on
STATIONS_PER_WORKER = 48  # each holds some 20 MB of its host's memory
_BLOCKS = 2  # of a batch
_ATTEMPTS = 3  # at a station whose worker dies
_POLL_SECONDS, _INQUIRY_SECONDS = 0.02, 1.0
Outcome = tuple[str, Any]


@dataclass(eq=False)
class _Station:
    task: Task
    rank: int
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    worker: str = ""
    card: str = ""  # the one that holds its arrays
    losses: int = 0
    since: float = 0.0  # when it began to wait for a card
    seconds: float = 0.0  # on a card, since its last request


class _Group(NamedTuple):
    """What the requests of one batch have in common."""

    program: Program
    lanes: int
    blocks: int


class _Batch(NamedTuple):
    requests: dict[_Station, Request]
    group: _Group
    width: int
    began: float


class _Inquiry(NamedTuple):
    """Whether a card has compiled a program."""

    card: str
    program: Program
    width: int


class _Job(NamedTuple):
    future: Any
    worker: str
    work: _Station | _Batch | _Inquiry


def has_cards(client: Any) -> bool:
    """Whether a worker sees one that its JAX can use."""
    roster = Roster(client)
    cards = roster.workers() and roster.cards()
    return bool(cards and submit(client, is_usable, None, cards[0]).result())


class Dispatcher:
    def __init__(self, client: Any, tasks: Mapping[str, Task]) -> None:
        self._client, self._roster = client, Roster(client)
        self._queue = [_Station(task, rank) for rank, task in enumerate(tasks.values())][::-1]
        self._keys = [station.key for station in self._queue]
        self._alike = Counter(task.kind for task in tasks.values())
        self._attended = Counter[str]()  # by worker
        self._ready: dict[_Group, dict[_Station, Request]] = defaultdict(dict)
        self._sampled: list[_Station] = []
        self._unreported: list[_Station] = []
        self._ended: dict[str, list[str]] = defaultdict(list)  # for each card to forget
        self._widths: dict[_Group, int] = {}
        self._compiled: set[_Inquiry] = set()
        self._asked: dict[_Inquiry, float] = defaultdict(float)
        self._jobs: list[_Job] = []

    def as_finished(self, waiting: Callable[[int], None]) -> Iterator[Outcome]:
        """Each station's name and digest, or what ended it."""
        try:
            while self._has_work():
                workers = self._roster.workers()
                waiting(len(workers))
                cards = self._roster.cards()
                self._recall(cards)
                busy = {x.worker for x in self._jobs if not isinstance(x.work, _Station)}
                for card in set(cards) - busy:
                    self._dispatch(card)
                self._occupy([x for x in workers if x not in cards] or workers)
                ended = [x for x in self._jobs if x.future.done() or x.worker not in workers]
                for job in ended:
                    self._jobs = [x for x in self._jobs if x is not job]
                    found, lost = _outcome(job, workers)
                    if isinstance(job.work, _Batch):
                        yield from self._swept(job.work, job.worker, found, lost)
                    elif isinstance(job.work, _Station):
                        yield from self._answered(job.work, found, lost)
                    elif found is False:
                        self._asked[job.work] = time.monotonic()
                    else:  # after an error too, which its first batch will then report
                        self._compiled.add(job.work)
                time.sleep(_POLL_SECONDS * (not ended))
        finally:
            for job in self._jobs:
                job.future.release()
            with suppress(OSError, RuntimeError):  # if the scheduler is lost
                self._client.run(forget, self._keys, on_error="ignore")

    def _has_work(self) -> bool:
        waiting = self._queue, self._sampled, self._unreported, *self._ready.values()
        return any((self._jobs, *waiting))

    def _occupy(self, hosts: list[str]) -> None:
        """New stations and results wait for idle workers: the card's stations come first."""
        busy = {job.worker for job in self._jobs}
        for host in sorted(set(hosts) - busy, key=self._attended.__getitem__):
            if self._queue and self._attended[host] < STATIONS_PER_WORKER:
                self._attend(self._given(self._queue.pop(), host), None)
            elif own := [x for x in self._sampled if x.worker == host or x.worker not in hosts]:
                self._sampled.remove(own[0])
                self._attended[own[0].worker] -= 1
                self._attend(self._given(own[0], host), None)
            elif self._unreported and not self._attended[host]:
                self._submit(write_report, self._given(self._unreported.pop(), host), host)

    def _given(self, station: _Station, host: str) -> _Station:
        station.worker = host
        self._attended[host] += 1
        return station

    def _attend(self, station: _Station, reply: Reply | None) -> None:
        self._submit(partial(attend, station.key, reply), station, station.worker)

    def _submit(self, step: Callable[[Task], Any], station: _Station, worker: str) -> None:
        future = submit(self._client, partial(on_worker, step), station.task, worker)
        self._jobs.append(_Job(future, worker, station))

    def _recall(self, cards: list[str]) -> None:
        """Those that wait for a card which is gone go back to their checkpoints."""
        for requests in self._ready.values():
            for station in [x for x in requests if x.card and x.card not in cards]:
                del requests[station]
                station.card = ""
                self._attend(station, None)

    def _dispatch(self, card: str) -> None:
        """The stations that have waited longest in all, of those that can go together."""
        now = time.monotonic()
        free = {g: [x for x in own if x.card in ("", card)] for g, own in self._ready.items()}
        for group in sorted(free, key=lambda g: sum(x.since - now for x in free[g])):
            if not free[group]:
                continue
            alike = group.lanes * self._alike[free[group][0].task.kind]
            width = self._widths.setdefault(group, max(min(alike, MOST_LANES), group.lanes))
            if (inquiry := _Inquiry(card, group.program, width)) in self._compiled:
                return self._send(card, group, free[group])
            if now > self._asked[inquiry] + _INQUIRY_SECONDS:
                step = partial(is_compiled, width=width)
                future = submit(self._client, step, group.program, card)
                return self._jobs.append(_Job(future, card, inquiry))

    def _send(self, card: str, group: _Group, stations: list[_Station]) -> None:
        ready, width = self._ready[group], self._widths[group]
        # The first stations end first, so that the hosts write their results while the rest run.
        stations.sort(key=lambda x: x.rank)
        if len(stations) > (room := width // group.lanes):  # all of a batch wait for its slowest
            stations = [x for x in stations if ready[x].pace == ready[stations[0]].pace][:room]
        requests = {station: ready.pop(station) for station in stations}
        ended = self._ended.pop(card, [])
        step = partial(sweep_on_card, blocks=group.blocks, width=width, ended=ended)
        future = submit(self._client, step, {x.key: own for x, own in requests.items()}, card)
        self._jobs.append(_Job(future, card, _Batch(requests, group, width, time.monotonic())))

    def _swept(self, batch: _Batch, card: str, found: Any, lost: bool) -> Iterator[Outcome]:
        failed = isinstance(found, Exception)
        if retried := failed and batch.width > batch.group.lanes:
            # Most likely the card's memory ran out.
            self._widths[batch.group] = max(batch.width // 2, batch.group.lanes)
        for station, request in batch.requests.items():
            if retried:
                self._wait_for_card(station, request)
            elif failed:
                yield from self._answered(station, found, lost)
            else:
                station.card = card
                station.seconds += time.monotonic() - batch.began
                if station.key in found:
                    self._attend(station, found[station.key]._replace(seconds=station.seconds))
                else:
                    rest = request.blocks - batch.group.blocks
                    self._wait_for_card(station, request._replace(changes={}, blocks=rest))

    def _answered(self, station: _Station, found: Any, lost: bool) -> Iterator[Outcome]:
        if isinstance(found, Request):
            station.seconds = 0.0
            self._wait_for_card(station, found)
            return
        self._ended[station.card].append(station.key)
        station.card = ""
        if found is Notice.SAMPLED:
            self._sampled.append(station)
        elif found is Notice.UNBATCHABLE and (cards := self._roster.cards()):
            self._submit(invert_station, station, cards[0])
        else:
            self._attended[station.worker] -= 1
            station.losses += lost
            if found is Notice.UNBATCHABLE or lost and station.losses < _ATTEMPTS:
                self._queue.append(station)
            elif found is not Notice.REPORTED:
                if isinstance(found, dict):  # its digest
                    self._unreported.append(station)
                yield station.task.name, found

    def _wait_for_card(self, station: _Station, request: Request) -> None:
        station.since = time.monotonic()
        group = _Group(request.program, request.lanes, min(request.blocks, _BLOCKS))
        self._ready[group][station] = request


def _outcome(job: _Job, workers: list[str]) -> tuple[Any, bool]:
    """The job's result or exception, and whether it was lost with its worker."""
    try:
        lost = not job.future.done() or job.worker not in workers
        return ConnectionError("Its worker kept dying") if lost else job.future.result(), lost
    except Exception as error:
        return error, type(error).__name__ == "KilledWorker"
    finally:
        job.future.release()
