"""Invert every station of a table, on dask.distributed."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import fspath
from pathlib import Path
from typing import Any, NamedTuple

from jaxseis.errors import InputError
from jaxseis.formats.lock import locked, locking_out
from jaxseis.formats.netcdf import write_netcdf
from jaxseis.formats.output import ResultsFolder, provenance, read_json, safe_name, to_plain
from jaxseis.formats.stations import Station, read_stations
from jaxseis.formats.text import FilePath
from jaxseis.methods.invert.run import on_host
from jaxseis.methods.survey.array.coupling import ALONE, Coupling, couple
from jaxseis.methods.survey.array.report import ARRAY, ARRAY_TABLE
from jaxseis.methods.survey.cards import Dispatcher, has_cards
from jaxseis.methods.survey.digest import DIGEST, judged
from jaxseis.methods.survey.findings import Findings
from jaxseis.methods.survey.records import located
from jaxseis.methods.survey.report import survey_report
from jaxseis.methods.survey.result import Survey
from jaxseis.methods.survey.section import section_figure
from jaxseis.methods.survey.settings import SurveySettings, survey_settings
from jaxseis.methods.survey.station import (
    SIZES,
    SURVEY,
    Task,
    invert_station,
    on_worker,
    plan_station,
    prepare_station,
)
from jaxseis.methods.survey.table import COLUMNS, has_results, survey_rows
from jaxseis.methods.survey.transect import Transect
from jaxseis.methods.survey.workers import as_finished, connected
from jaxseis.observations.sizes import largest, usual
from jaxseis.products.section_settings import SectionSettings
from jaxseis.runs.options import with_keywords
from jaxseis.runs.progress import Progress

TABLE, PROFILES, SECTION = "stations.csv", "profiles.nc", "section.pdf"
_NOT_RUN = "not run yet"
_WRITING_SHARE = 0.005  # of the time, at most
Outcomes = dict[str, dict[str, Any] | str]  # each station's digest, or why it has none


@with_keywords()
@locking_out
def survey(
    stations: FilePath,
    run: FilePath | None = None,
    *,
    out: FilePath,
    maps: Any = None,
    rf: Mapping[str, Any] | None = None,
    records: Mapping[str, Any] | None = None,
    dispersion: Mapping[str, Any] | FilePath | None = None,
    prior: Mapping[str, Any] | None = None,
    noise: Mapping[str, Mapping[str, Any]] | None = None,
    sampler: Mapping[str, Any] | None = None,
    section: Mapping[str, Any] | None = None,
    array: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    seed: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = True,
) -> Survey:
    """Invert the stations that `out` does not hold yet. A broken one is recorded, not raised.

    A script that leaves out `scheduler` must call this under `if __name__ == "__main__":`.

    Positions are in decimal degrees, depths in km and velocities in km/s. The result has
    `stations` and `profiles`, as in stations.csv and profiles.nc, and the methods `plot`, `ccp` and
    `piercing_points`, whose own help describes them. In stations.csv, `rf_rms` and
    `dispersion_rms_km_s` are the posterior's rms residuals, and `normalised_misfit` is the rms of
    residual over stated error for the worst data set.

    Args:
        stations: a table with station, latitude, longitude, rf or records, and dispersion.
        run: a TOML file of common settings (docs/survey.md). Keywords override it.
        maps: files of gridded velocities, or dicts like the run file's `[[maps]]`.
        rf, records, dispersion, prior, noise, sampler, section: dicts like the run file's tables.
            `dispersion` may also be the file of one curve, for the stations that have none.
        array: `{"coupled": True}` samples the stations as one Earth (docs/array.md).
        scheduler: the address of a Dask scheduler, or a `Client`, to use instead.
        overwrite: redo every station.
        resume: also go on with the stations that have not converged.
    """
    _check_options(workers, scheduler, overwrite, resume)
    tables = {
        "rf": rf,
        "records": records,
        "dispersion": dispersion,
        "prior": prior,
        "noise": noise,
        "section": section,
        "array": array,
    }
    settings = survey_settings(run, maps, sampler=sampler, seed=seed, **tables)
    grids = [source.load() for source in settings.maps]
    table = Path(stations).expanduser().resolve()
    listed = [located(station, table.parent) for station in read_stations(stations)]
    if placed := [vars(station) for station in listed if station.latitude is not None]:
        Transect.of(placed, settings.section)  # refuses a line that misses them, before the work
    folder = _open_folder(Path(out).expanduser().resolve(), table, overwrite)
    files = [fspath(file) for file in (stations, run) if file is not None]
    record = provenance(settings, settings.seed, files + [f for g in grids for f in g.files])
    record["given"] = {"table": table, "settings": settings.model_dump(exclude_unset=True)}
    record["warnings"] = [f"{table.name}: {note}" for note in listed[0].notes]

    def plan(into: ResultsFolder, station: Station) -> Task:
        return plan_station(station, settings, grids, table.parent, into.path)

    with Progress(progress) as display:
        job = _Job(listed, settings, scheduler, workers, overwrite, resume, display)
        if not settings.array.coupled:
            return _surveyed(job, folder, record, partial(plan, folder))
        _check_coupling(folder.path, listed, overwrite)
        with connected(scheduler, workers, len(listed)) as client, locked(folder.path / ALONE):
            job, first = (
                job._replace(scheduler=client),
                _open_folder(folder.path / ALONE, table, overwrite),
            )
            alone = _surveyed(job, first, _uncoupled(record), partial(plan, first))
            sound = (x for x, row in zip(listed, alone.stations, strict=True) if has_results(row))
            tasks = {station.name: plan(first, station) for station in sound}
            with on_host():
                coupling = couple(alone, tasks, folder, partial(_each, client, display), display)
            return _surveyed(job, folder, record, partial(plan, folder), coupling)


class _Job(NamedTuple):
    stations: Sequence[Station]
    settings: SurveySettings
    scheduler: Any
    workers: int | None
    overwrite: bool
    resume: bool
    display: Progress


def _surveyed(
    job: _Job,
    folder: ResultsFolder,
    record: dict[str, Any],
    plan: Callable[[Station], Task],
    coupling: Coupling | None = None,
) -> Survey:
    listed, settings, _, _, overwrite, _, display = job
    outcomes, tasks = _planned(job, plan, coupling)
    earlier = _stations_with_results(folder.path)
    kept = [name for name in earlier if name in tasks or isinstance(outcomes.get(name), dict)]
    if earlier and not kept and not overwrite:
        return _refused(folder.path, listed, outcomes, record)
    write = partial(_write_table, folder, listed, outcomes, record)
    display.stage(
        f"{len(tasks)} of {len(listed)} stations to invert" + ", coupled" * bool(coupling)
    )
    with connected(job.scheduler, job.workers, len(tasks)) if tasks else nullcontext() as client:
        if not (folder.path / SURVEY).exists():
            write()  # which shows the workers that they see the right folder
        found = _each(client, display, prepare_station, tasks, "Preparing stations")
        outcomes |= {name: x for name, x in found.items() if isinstance(x, str)}
        tasks = {name: found[name] for name in tasks if isinstance(found[name], Task)}
        if earlier and overwrite and not tasks:
            return _refused(folder.path, listed, outcomes, record)
        for task in tasks.values():
            if task.overwrite:
                task.clear()  # here, because a worker that is retried must keep its checkpoint
            task.record_neighbours()
        batched = settings.sampler.device != "cpu" and bool(tasks) and has_cards(client)
        finished = _invert_all(client, tasks, folder.path, overwrite, batched, display)
        _record(finished, outcomes, write)

    display.stage("Writing the report")
    digests = {
        name: found
        for name, found in outcomes.items()
        if isinstance(found, dict) and not found["unusable"]
    }
    if coupling is not None:
        record["array"] = coupling.concluded(folder, digests, survey_rows(listed, outcomes))
    findings = Findings(folder.path, survey_rows(listed, outcomes), digests, settings.seed)
    transect = _transect(findings, settings.section, record["warnings"])
    record["clusters"] = findings.clusters
    result = Survey(folder.path, write(), digests)
    folder.write_text("report.html", survey_report(result.summary, findings, transect))
    if transect is not None:
        with folder.writing(PROFILES) as path:
            write_netcdf(path, findings.profiles)
        with folder.writing(SECTION) as path:
            section_figure(findings, transect).savefig(path, dpi=300)
    folder.remove_stale()
    return result


def _planned(
    job: _Job, plan: Callable[[Station], Task], coupling: Coupling | None
) -> tuple[Outcomes, dict[str, Task]]:
    """What is known of each station already, and the tasks of those that are to be inverted."""
    outcomes: Outcomes = {station.name: station.problem or _NOT_RUN for station in job.stations}
    tasks: dict[str, Task] = {}
    for station in (station for station in job.stations if not station.problem):
        try:
            task = plan(station) if coupling is None else coupling.task_for(station, plan)
            afresh = job.overwrite or task.is_outdated()
            digest = None if afresh else task.finished()
        except InputError as error:
            outcomes[station.name] = str(error)
            continue
        if digest is not None:
            targets = job.settings.sampler.rhat, job.settings.sampler.ess
            digest = outcomes[station.name] = judged(digest, *targets)
        if digest is None or (job.resume and not digest["converged"]):
            tasks[station.name] = replace(task, overwrite=afresh)
    return outcomes, tasks


def _check_coupling(out: Path, stations: Sequence[Station], overwrite: bool) -> None:
    if any(station.folder.lower() == ALONE for station in stations):
        raise InputError(
            f"a coupled array keeps the name '{ALONE}' for itself", "Rename the station."
        )
    if not overwrite and _stations_with_results(out) and not (out / ALONE).exists():
        remedy = f"Choose a new folder. To keep its work, move this one into that, as '{ALONE}'."
        raise InputError("holds a survey that is not coupled", remedy, out)


def _uncoupled(record: dict[str, Any]) -> dict[str, Any]:
    record = deepcopy(record)
    record["settings"]["array"]["coupled"] = False
    del record["given"]["settings"]["array"]
    return record


def _transect(findings: Findings, wanted: SectionSettings, warnings: list[str]) -> Transect | None:
    """The long axis stands in for a line beside which no station has results."""
    if not findings.digests:
        return None
    try:
        return Transect.of(findings.shown, wanted)
    except InputError:
        warnings.append("No station beside the line has results, so sections take the long axis.")
        return Transect.of(findings.shown, SectionSettings())


def _stations_with_results(out: Path) -> list[str]:
    """Those of the earlier table whose results are still there."""
    rows = read_json(out / SURVEY)["stations"] if (out / SURVEY).exists() else []
    rows = [row for row in rows if row["folder"]]
    return [row["station"] for row in rows if (out / safe_name(row["folder"]) / DIGEST).exists()]


def _refused(
    out: Path, stations: Sequence[Station], outcomes: Outcomes, record: dict[str, Any]
) -> Survey:
    """The result of a run that would keep nothing of the earlier table, and so writes nothing."""
    reasons: Outcomes = {n: x if isinstance(x, str) else _NOT_RUN for n, x in outcomes.items()}
    warning = (
        f"This run would keep no station of the survey in {out}, so that is left as it was. Mend "
        "what the stations' lines name, or choose another folder."
    )
    return Survey(out, _summary(stations, reasons, record | {"warnings": [warning]}), {})


def _check_options(workers: int | None, scheduler: Any, overwrite: bool, resume: bool) -> None:
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers cannot be {workers!r}", "Give 1 or more.")
    if workers is not None and scheduler is not None:
        raise InputError("an existing cluster has its own workers", "Give workers or a scheduler.")
    if overwrite and resume:
        raise InputError("cannot both resume and overwrite", "Choose one.")


def _open_folder(out: Path, table: Path, overwrite: bool) -> ResultsFolder:
    if (out / TABLE).exists() and (out / TABLE).samefile(table):
        cause = f"the survey's own {TABLE} would replace this table"
        raise InputError(cause, "Choose another folder for the results.", table)
    # A survey's own tables and report are redone on each run; any other job's are not ours.
    ours = (out / SURVEY).exists() or (out / ALONE / SURVEY).exists()
    results = (TABLE, PROFILES, SECTION, "report.html", ARRAY, ARRAY_TABLE)
    return ResultsFolder(out, results, overwrite=overwrite or ours, recording=True)


def _each(
    client: Any, display: Progress, step: Callable, tasks: Mapping[str, Task], title: str
) -> dict[str, Any]:
    """What a step gives for each task, or else why it failed."""
    run = partial(as_finished, client, partial(on_worker, step), tasks)
    return dict(_shown(run, len(tasks), display, title))


def _invert_all(
    client: Any,
    tasks: Mapping[str, Task],
    out: Path,
    afresh: bool,
    batched: bool,
    display: Progress,
) -> Iterator[tuple[str, Any]]:
    """All get the same sizes, so that one compiles for all. Later runs keep those sizes.

    In a batch, the few largest stations get sizes of their own, so that they do not slow the rest.
    """
    if not tasks:
        return
    earlier = read_json(out / SIZES)["sizes"] if (out / SIZES).exists() and not afresh else {}
    sizes = largest([earlier, *(task.sizes for task in tasks.values())])
    ResultsFolder(out, [SIZES], overwrite=True).write_json(SIZES, {"sizes": sizes})
    common = usual([task.sizes for task in tasks.values()]) if batched else sizes
    sized = {
        name: replace(task, sizes=common if largest([common, task.sizes]) == common else sizes)
        for name, task in tasks.items()
    }
    each = partial(as_finished, client, partial(on_worker, invert_station), sized)
    run = Dispatcher(client, sized).as_finished if batched else each
    yield from _shown(run, len(tasks), display, "Stations")


def _shown(run: Callable, count: int, display: Progress, title: str) -> Iterator[tuple[str, Any]]:
    """`run` takes a function to call with the number of workers, and gives the outcomes."""
    if not count:
        return
    ended: dict[str, bool] = {}  # whether each has failed

    def show(workers: int) -> None:
        figures = f"workers: {workers}, failed: {sum(ended.values())}"
        display.step(title, len(ended), count, figures if workers else "waiting for workers")

    for name, outcome in run(show):
        if isinstance(outcome, Exception):
            killed = type(outcome).__name__ == "KilledWorker"
            cause = f"{type(outcome).__name__}: {outcome}"
            cause = (
                "Its worker died again and again, perhaps for lack of memory" if killed else cause
            )
            outcome = f"{cause.rstrip('.')}. Repeat the command to try again."
        ended[name] = isinstance(outcome, str)
        yield name, outcome
    display.step(title, len(ended), count, f"failed: {sum(ended.values())}")


def _record(finished: Iterator[tuple[str, Any]], outcomes: Outcomes, write: Callable) -> None:
    """A long table is written less often, or the time would grow as the square of its length."""

    def written() -> float:
        start = time.monotonic()
        write()
        return start + (time.monotonic() - start) / _WRITING_SHARE

    due = written()
    try:
        for name, outcome in finished:
            outcomes[name] = outcome
            due = written() if time.monotonic() >= due else due
    finally:
        write()


def _write_table(
    folder: ResultsFolder, stations: Sequence[Station], outcomes: Outcomes, record: dict[str, Any]
) -> dict[str, Any]:
    summary = _summary(stations, outcomes, record)
    folder.write_json(SURVEY, summary)
    folder.write_csv(TABLE, COLUMNS, summary["stations"])
    return summary


def _summary(
    stations: Sequence[Station], outcomes: Outcomes, record: dict[str, Any]
) -> dict[str, Any]:
    rows = survey_rows(stations, outcomes)
    converged = all(x["converged"] for x in (*rows, record.get("array", {"converged": True})))
    return to_plain({"converged": converged, "stations": rows, **record})
