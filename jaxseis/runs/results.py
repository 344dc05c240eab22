"""Results that hold labelled arrays, in memory and on disk."""

import csv
import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr

from jaxseis.errors import InputError
from jaxseis.formats.netcdf import write_groups
from jaxseis.formats.output import ResultsFolder
from jaxseis.runs.arviz_versions import to_arviz
from jaxseis.runs.display import Result

POSTERIOR = "posterior.nc"
SAMPLED_FILES = (POSTERIOR, "summary.json", "report.html")


@dataclass(frozen=True, eq=False, repr=False)
class ArrayResult(Result):
    """`groups` holds those of the NetCDF file as xarray Datasets, and `summary` is summary.json."""

    groups: dict[str, xr.Dataset]
    summary: dict[str, Any]
    _FILE: ClassVar[str] = POSTERIOR

    @property
    def converged(self) -> bool:
        return self.summary["converged"]

    @property
    def usable(self) -> bool:
        """Whether it has converged, on data that can be trusted and that the model fits."""
        return self.converged and not self.summary.get("unusable")


class SampledResult(ArrayResult):
    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    def to_arviz(self) -> Any:
        """An InferenceData under ArviZ 0.23, a DataTree under ArviZ 1."""
        return to_arviz(self.groups)


@dataclass(frozen=True, eq=False, repr=False)
class TabledResult(SampledResult):
    """`table` has the rows of the CSV file, with None for an empty cell."""

    table: list[dict[str, Any]]


def write_arrays(result: ArrayResult, folder: ResultsFolder, report: str | None) -> None:
    """The NetCDF file, summary.json and report.html. Without a `report`, an old one is removed."""
    if report is None:
        (folder.path / "report.html").unlink(missing_ok=True)
    with folder.writing(result._FILE) as path:
        write_groups(path, result.groups, summary=json.dumps(result.summary))
    folder.write_json("summary.json", result.summary)
    if report is not None:
        folder.write_text("report.html", report)


def read_rows(path: Path, text: Collection[str] = ()) -> list[dict[str, Any]]:
    """What `ResultsFolder.write_csv` wrote. The columns in `text` are never taken for numbers."""

    def value(column: str, cell: str) -> Any:
        if cell.startswith("'") and cell[1:].lstrip().startswith(("=", "+", "-", "@")):
            return cell[1:]
        if column in text or not cell:
            return cell or None
        try:
            return json.loads(cell.lower())
        except ValueError:
            return cell

    try:
        with path.open(encoding="utf-8", newline="") as file:
            return [{key: value(key, row[key]) for key in row} for row in csv.DictReader(file)]
    except (OSError, UnicodeError, csv.Error, AttributeError) as error:
        raise InputError("is not a readable result", "Run the job again.", path) from error
