"""A station that comes as raw records: where it lies, and its receiver functions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from shutil import copyfile
from typing import Any

from jaxseis.errors import InputError
from jaxseis.formats.output import ResultsFolder, read_json
from jaxseis.formats.stations import Station
from jaxseis.formats.text import find_files
from jaxseis.formats.waveforms import Delivery, files_under, read_delivery, read_file
from jaxseis.methods.rf.run import make_receiver_functions


def record_files(station: Station, root: Path) -> list[Path]:
    return files_under(find_files(station.records, root))


def located(station: Station, root: Path) -> Station:
    """With the coordinates of its StationXML or SAC headers, if the table gives none."""
    if station.problem or station.latitude is not None:
        return station
    places: dict[str, Any] = {}
    try:
        paths = sorted(record_files(station, root), key=lambda p: p.suffix.lower() != ".xml")
    except InputError as error:
        return replace(station, problem=str(error))
    for path in paths:
        found = Delivery()
        with suppress(InputError):
            read_file(path, found)
        places |= {
            f"{n.code}.{s.code}": (s.latitude, s.longitude) for n in found.networks for s in n
        }
        for segment in found.segments:
            place = segment.stated.station_latitude, segment.stated.station_longitude
            places |= {} if None in place else {segment.station: place}
        if _own_code(station.name, list(places)):
            break
    code = _own_code(station.name, list(places)) or (len(places) == 1 and next(iter(places)))
    if not code:
        return replace(
            station, problem="Its records do not place it. Give its latitude and longitude."
        )
    latitude, longitude = (round(float(angle), 5) for angle in places[code])
    return replace(station, latitude=latitude, longitude=longitude)


def make_stacks(
    name: str,
    files: Sequence[Path],
    options: Mapping[str, Any],
    out: Path,
    seed: int,
    overwrite: bool,
    made: Path | None = None,
) -> tuple[list[str], list[str]]:
    """Run `jaxseis rf` into `out`, unless `made` holds that. Gives stacks' files, and warnings."""
    overwrite = overwrite or _made_by_survey(out, seed)
    if made is not None and (made / "summary.json").exists():
        summary = read_json(made / "summary.json")
        if made != out:
            _copy_results(made, out, overwrite)
    else:
        delivery = read_delivery(files)
        code = _own_code(name, sorted({segment.station for segment in delivery.segments}))
        job = {"station": code, "overwrite": overwrite, "seed": seed, "progress": False}
        summary = make_receiver_functions(delivery, out=out, **{**job, **options}).summary
    names = [Path(stack["file"]).name for band in summary["bands"] for stack in band["stacks"]]
    return [str(out / "stacks" / name) for name in names], summary["warnings"]


def _copy_results(source: Path, out: Path, overwrite: bool) -> None:
    pattern = "**/[!.]*.*"
    folder = ResultsFolder(out, [pattern], overwrite=overwrite, recording=True)
    for file in source.glob(pattern):
        with folder.writing(file.relative_to(source).as_posix()) as path:
            copyfile(file, path)
    folder.remove_stale()


def _made_by_survey(out: Path, seed: int) -> bool:
    """The station's own seed marks finished stacks. A run that was cut short has no summary."""
    if (out / "summary.json").exists():
        return read_json(out / "summary.json").get("seed") == seed
    return ResultsFolder(out, ()).has_record


def _own_code(name: str, codes: Sequence[str]) -> str | None:
    """Of several stations in the files, the one that the table names."""
    return next(
        (c for c in codes if name.upper() in (c.upper(), c.upper().rpartition(".")[2])), None
    )
