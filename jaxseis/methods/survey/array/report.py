"""A coupled array beside its stations alone: array.csv, and its part of the report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxseis.formats.netcdf import read_groups
from jaxseis.methods.survey.digest import Digests
from jaxseis.methods.survey.labels import name_along_top
from jaxseis.methods.survey.table import FIGURES, Rows, rounded
from jaxseis.methods.survey.transect import Transect, places_of
from jaxseis.products.line import unit_vectors
from jaxseis.runs.intervals import interval
from jaxseis.runs.page import Page, new_figure
from jaxseis.runs.style import INK, MODEL, PRIOR, REFERENCE, legend

ARRAY, ARRAY_TABLE = "array.nc", "array.csv"
SOURCES = {"alone": "Alone", "from_others": "From the others", "coupled": "Coupled"}
COLUMNS = (
    "station",
    *(f"{source}_{column}" for source in SOURCES for column in FIGURES["moho_km"]),
    *("stray_probability", "neighbour", "step_probability"),
)
STRAY = 0.2  # a probability twenty times that of the prior
ABOUT = (
    "The Moho, and the mean Vs and Vp/Vs of the crust below 4 km, are correlated between "
    "neighbours, and may step. Each station was inverted alone, which tells how its top rings. One "
    "model of the array then fitted the rest of all traces, as the echoes of a Moho and as noise "
    "that stations may share. Each station was inverted again, with what the others say as a part "
    "of its prior. A curve that stations share is seen by each once, in its own run."
)


def array_rows(stations: xr.Dataset, alone: Digests, coupled: Digests) -> list[dict[str, Any]]:
    rows = []
    for name in filter(stations.indexes["station"].__contains__, alone):
        own, row = stations.sel(station=name), dict[str, Any](station=name)
        low, median, high = own["moho_from_others"].values.tolist()
        figures = [_moho(alone[name]), (median, low, high), _moho(coupled.get(name))]
        cells = (value for figure in figures for value in rounded(figure))
        row |= dict(zip(COLUMNS[1:], cells, strict=False))
        row |= {key: round(float(own[key]), 3) for key in COLUMNS[-3:] if key != "neighbour"}
        row["neighbour"] = own["neighbour"].item()
        if row["neighbour"] == name or np.isnan(row["step_probability"]):
            row |= {"neighbour": None, "step_probability": None}
        rows.append(row)
    return rows


def _moho(digest: Mapping[str, Any] | None) -> tuple[float, float, float] | None:
    if not digest or digest["moho_km"] is None:
        return None
    return digest["moho_km"], digest["moho_low_km"], digest["moho_high_km"]


def array_summary(
    posterior: xr.Dataset, diagnostics: Mapping[str, Any], table: Rows, stations: Rows
) -> dict[str, Any]:
    """R-hat and ESS are the worst of the array's own parameters and of every station."""
    sampled = [row for row in (diagnostics, *stations) if row["converged"] is not None]
    change, layering = posterior["change_over_100_km"], posterior["layering"]
    return {
        "converged": all(row["converged"] for row in sampled),
        "rhat_max": max(row["rhat_max"] or np.inf for row in sampled),
        "ess_min": min(row["ess_min"] or 0 for row in sampled),
        "change_over_100_km": {x: interval(change.sel(figure=x)) for x in change.figure.values},
        "layering": {x: interval(layering.sel(kind=x)) for x in layering.kind.values},
        **{str(name): interval(x) for name, x in posterior.items() if x.ndim == 2},
        "left_out": diagnostics["left_out"],
        "stations": table,
    }


def contradictions(table: Rows) -> dict[str, str]:
    """A warning for each station that its neighbours do not predict."""
    return {
        row["station"]: "It contradicts its neighbours: its Moho alone is at "
        f"{_span(row, 'alone')} km, and they predict {_span(row, 'from_others')}. Check its place, "
        "its sensor and its Vp/Vs."
        for row in table
        if row["stray_probability"] > STRAY
    }


def _span(row: Mapping[str, Any], source: str) -> str | None:
    median, low, high = (row[f"{source}_{column}"] for column in FIGURES["moho_km"])
    return None if median is None else f"{median:g} ({low:g} to {high:g})"


def array_line(array: Mapping[str, Any]) -> str:
    state = "has converged" if array["converged"] else "has NOT converged"
    return (
        f"The array {state}: the largest R-hat is {array['rhat_max'] or np.inf:.3f}, and the least "
        f"ESS {array['ess_min']:.0f}."
    )


def plot_array(array: Mapping[str, Any], folder: Path, transect: Transect, ax: Axes) -> Axes:
    """The Moho along the line: of each station alone, coupled, and between the stations."""
    by_name = {row["station"]: row for row in array["stations"]}
    between = read_groups(folder / ARRAY)[0]["between"]
    rows, along = [by_name[row["station"]] for row in transect.rows], transect.distance
    shift = 0.12 * (np.ptp(along) / max(len(along) - 1, 1) or 1)
    for source, colour, side in (("alone", PRIOR, -1), ("coupled", MODEL, 1)):
        cells = [[row[f"{source}_{column}"] for column in FIGURES["moho_km"]] for row in rows]
        median, low, high = np.array(cells, float).T
        ax.vlines(along + side * shift, low, high, colour, lw=1.4)
        ax.plot(along + side * shift, median, "o", color=colour, ms=4, label=SOURCES[source])
    if (stray := np.array([row["stray_probability"] > STRAY for row in rows])).any():
        style: dict[str, Any] = {"ms": 10, "mfc": "none", "label": "Contradicts its neighbours"}
        ax.plot(along[stray] + shift, median[stray], "o", color=REFERENCE, **style)
    place, aside = transect.line.project(unit_vectors(between.latitude, between.longitude))
    swath = np.abs(transect.line.project(places_of(transect.rows))[1]).max()
    if (near := (np.abs(aside) <= swath + 1) & (place > along[0]) & (place < along[-1])).any():
        low, median, high = between["moho"].values[near].T
        ax.vlines(place[near], low, high, INK, lw=0.4)
        ax.plot(place[near], median, "_", color=INK, label="Between the stations")
    ax.yaxis.set_inverted(True)
    ax.set(xlabel=f"Distance towards {transect.line.azimuth:.0f}° (km)", ylabel="Moho depth (km)")
    name_along_top(ax, transect.rows, along)
    legend(ax)
    return ax


def add_array(page: Page, array: Mapping[str, Any], folder: Path, line: Transect) -> None:
    figure = new_figure(9, 4.5)
    plot_array(array, folder, line, figure.subplots())
    page.heading("The array as one Earth").paragraph(f"{ABOUT} {array_line(array)}")
    page.figure(figure, "Medians and 90 % intervals. The folder `alone` has that survey in full.")
    page.table(
        ("Station", *(f"{x} (km)" for x in SOURCES.values()), "Next to", "Chance of a step to it"),
        (
            (row["station"], *(_span(row, x) for x in SOURCES), *map(row.get, COLUMNS[-2:]))
            for row in array["stations"]
        ),
        "The Moho. The others' prediction takes the station's trace only for the shared noise.",
    )
