"""From a survey of stations alone to the array's posterior, on the survey's workers."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from jaxseis.errors import InputError
from jaxseis.formats.netcdf import read_groups, write_groups
from jaxseis.formats.output import ResultsFolder
from jaxseis.formats.stations import Station
from jaxseis.methods.invert.settings import Sampler
from jaxseis.methods.survey.array.evidence import delays_for
from jaxseis.methods.survey.array.members import Member, member_of
from jaxseis.methods.survey.array.posterior import array_posterior, neighbours_of
from jaxseis.methods.survey.array.report import (
    ARRAY,
    ARRAY_TABLE,
    COLUMNS,
    array_rows,
    array_summary,
    contradictions,
)
from jaxseis.methods.survey.result import Survey
from jaxseis.methods.survey.station import Task
from jaxseis.methods.survey.table import FIGURES, Rows, has_results
from jaxseis.methods.survey.transect import places_of
from jaxseis.runs.progress import Progress

ALONE = "alone"
UNSETTLED_RHAT = 1.1  # a station then gives its neighbours only its trace
# Runs a step on the workers for each task, under a title. Gives each result, or why there is none.
OnWorkers = Callable[[Callable, Mapping[str, Task], str], dict[str, Any]]


@dataclass(frozen=True)
class Coupling:
    alone: Survey
    groups: dict[str, xr.Dataset]
    summary: dict[str, Any]  # its diagnostics, and the stations that are "left_out"

    def task_for(self, station: Station, plan: Callable[[Station], Task]) -> Task:
        if reason := self.summary["left_out"].get(station.name):
            raise InputError(f"Left out of the array: {reason}")
        task = plan(station)
        return replace(
            task,
            neighbours=neighbours_of(self.groups, station.name),
            alone=self.alone.folder / station.folder,
            fingerprint=f"{task.fingerprint} coupled",
        )

    def concluded(
        self, folder: ResultsFolder, digests: dict[str, dict[str, Any]], rows: Rows
    ) -> dict[str, Any]:
        """Write the array's table, and warn in the `digests`. Gives its part of the summary."""
        table = array_rows(self.groups["stations"], self.alone._digests, digests)
        folder.write_csv(ARRAY_TABLE, COLUMNS, table)
        for name, warning in contradictions(table).items():
            if name in digests:
                digests[name]["warnings"] = [warning, *digests[name]["warnings"]]
        return array_summary(self.groups["posterior"], self.summary, table, rows)


def couple(
    alone: Survey,
    tasks: Mapping[str, Task],
    folder: ResultsFolder,
    on_workers: OnWorkers,
    progress: Progress,
) -> Coupling:
    """`tasks` are those of the stations `alone`. A stored posterior of the same draws is kept."""
    rows, seed = {row["station"]: row for row in alone.stations}, alone.summary["seed"]
    keys = ("station", "latitude", "longitude", "rhat_max", "ess_min")
    decisive = [
        [*map(rows[n].get, keys), tasks[n].fingerprint] for n in rows if has_results(rows[n])
    ]
    fingerprint = hashlib.sha256(json.dumps(sorted(decisive)).encode()).hexdigest()
    left_out = {
        name: f"{row['status']}. {row['warnings']}" if row["warnings"] else row["status"]
        for name, row in rows.items()
        if not has_results(row)
    }
    if (folder.path / ARRAY).exists():
        groups, attributes = read_groups(folder.path / ARRAY)
        if (summary := json.loads(attributes["summary"]))["fingerprint"] == fingerprint:
            folder.keep(ARRAY)
            return Coupling(alone, groups, summary | {"left_out": left_out | summary["refused"]})

    ends = [x[key] for x in alone._digests.values() for key in FIGURES["moho_km"] if x[key]]
    delays = delays_for(min(ends, default=20), max(ends, default=70))
    sound = {name: tasks[name] for name in rows if name not in left_out}
    found = on_workers(partial(member_of, delays=delays), sound, "Echoes of the Moho")
    refused = {name: x for name, x in found.items() if isinstance(x, str)}
    names = sorted(found.keys() - refused.keys())
    if not names:
        name, reason = next(iter((refused or left_out).items()))
        raise InputError(f"no station can be coupled. {name}: {reason}", "", alone.folder)
    members: list[Member] = [found[name] for name in names]
    places = places_of([rows[name] for name in names])
    settled = np.array([rows[name]["rhat_max"] or np.inf for name in names]) <= UNSETTLED_RHAT
    sampler = Sampler(**tasks[names[0]].keywords["sampler"])
    groups, summary = array_posterior(
        names, places, members, settled, delays, seed, sampler, progress
    )
    summary |= {"fingerprint": fingerprint, "refused": refused}
    with folder.writing(ARRAY) as path:
        write_groups(path, groups, summary=json.dumps(summary))
    return Coupling(alone, groups, summary | {"left_out": left_out | refused})
