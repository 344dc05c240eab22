"""An array as one Earth: on pulses at the times of rays, and as a whole survey."""

import csv

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import jaxseis as js
from jaxseis.cli.main import main
from jaxseis.methods.invert import sampling
from jaxseis.methods.invert.settings import Sampler
from jaxseis.methods.survey.array import coupling, evidence, posterior
from jaxseis.methods.survey.array.echoes import RATIOS, TIMES, Trace
from jaxseis.methods.survey.array.members import Member
from jaxseis.methods.survey.records import make_stacks
from jaxseis.methods.survey.table import COLUMNS
from jaxseis.products.line import unit_vectors
from jaxseis.runs.progress import Progress
from tests.methods.survey.test_arrays import write_records
from tests.methods.survey.test_sizes import write_station

NAMES = list("ABCDEFGH")
CURVE = np.array([[10.0, 20, 40], [3.2, 3.5, 3.9], [0.03] * 3])
DELAYS = evidence.delays_for(34, 62)


@pytest.fixture(autouse=True)
def brief_warmup(monkeypatch):
    monkeypatch.setattr(posterior, "WARMUP", 25)


def phase_times(moho, vs=3.7, vp_vs=1.75, slowness=0.06):
    s, p = np.sqrt(vs**-2 - slowness**2), np.sqrt((vs * vp_vs) ** -2 - slowness**2)
    return moho * (s - p), moho * (s + p), moho * 2 * s


def pulses(moho, vp_vs=1.75, sizes=(0.3, 0.3, -0.25)):
    lags = (TIMES - np.asarray(time)[..., None] for time in phase_times(moho, vp_vs=vp_vs))
    return sum(size * np.exp(-((2.5 * lag) ** 2)) for size, lag in zip(sizes, lags, strict=True))


def coupled(mohos, common=0.0, spacing=5.0, sure=None):
    """Alone each station knows no more than its curve, but for the one that is `sure`.

    One with a Moho of 0 has no trace.
    """
    rng, stations = np.random.default_rng(0), []
    echoes = pulses(DELAYS[:, None] * 3.7 / (1 - 1 / RATIOS), RATIOS)
    for name, moho in zip(NAMES, mohos, strict=True):
        figures = rng.normal([np.log(5.2), 3.7, 1.75], [0.2, 0.04, 0.06], (1000, 3))
        if name == sure:
            figures[:, 0] = rng.normal(np.log(0.116 * moho), 0.02, 1000)
        noise = 0.09 * gaussian_filter1d(rng.normal(size=TIMES.size), 1.4)
        rest = 0.4 * pulses(moho) + common + noise
        trace = Trace(rest, 0 * rest, np.zeros((2, TIMES.size)), echoes, 2.5) if moho else None
        stations.append(Member(figures, np.array([3.7, 0.2]), {"rayleigh_phase": CURVE}, trace))
    places = unit_vectors(0, spacing / 111.2 * np.arange(len(NAMES)))
    groups, _ = posterior.array_posterior(
        NAMES, places, stations, np.ones(8, bool), DELAYS, 0, Sampler(max_draws=50), Progress(False)
    )
    return groups["stations"].sel(station=NAMES), groups["between"]


def test_a_step_stays_and_a_larger_pulse_that_all_share_is_noise():
    found, between = coupled([40] * 4 + [50] * 4, pulses(60, sizes=(0.16, 0, 0)))
    low, median, high = found["moho_from_others"].values[[0, 1, 6, 7]].T
    np.testing.assert_allclose(median, [40, 40, 50, 50], atol=1.5)
    assert np.all(high - low < 7) and found["stray_probability"].max() < 0.05
    assert found["step_probability"].idxmax() == "E" and found["step_probability"].max() > 0.8
    assert np.ptp(between["moho"].sel(quantile=0.5).values) > 8


def test_a_flat_line_gets_no_step_and_its_one_curve_narrows_nothing():
    found = coupled([43, 43, 0, 43, 43, 43, 43, 43])[0]
    np.testing.assert_allclose(found["moho_from_others"].sel(quantile=0.5), 43, atol=1.5)
    assert found["step_probability"].max() < 0.1
    np.testing.assert_allclose(found["log_prior_factor"].std("vs"), 0, atol=1e-4)


def test_a_wrong_station_is_flagged():
    found = coupled([40, 40, 40, 60, 40, 40, 40, 40], sure="D")[0]
    assert (found["stray_probability"] > 0.2).values.tolist() == [x == "D" for x in NAMES]


def test_stations_far_apart_learn_nothing():
    found = coupled([43] * 8, spacing=550)[0]
    np.testing.assert_allclose(found["log_prior_factor"], 0, atol=1e-4)


def test_a_curve_passes_to_neighbours_only_if_they_do_not_share_it():
    stations = [
        Member(None, None, {"rayleigh_phase": CURVE * [[1], [factor], [1]]}, None)
        for factor in (1, 1.004, 1.05, 1)
    ] + [Member(None, None, {}, None)]
    distance = np.abs(np.subtract.outer(*2 * [[0, 5, 10, 900, 15]]))
    assert evidence.has_own_curves(stations, distance).tolist() == [0, 0, 1, 1, 0]


def test_the_second_run_takes_the_receiver_functions_of_the_first(tmp_path):
    write_records(tmp_path, "A", 10)
    first, second, files = tmp_path / "first", tmp_path / "second", list(tmp_path.glob("*.sac"))
    made = make_stacks("A", files, {}, first, 0, False)[0]
    for _ in range(2):  # as when a run is repeated
        copied = make_stacks("A", [], {}, second, 0, False, first)[0]
    assert copied == [x.replace(str(first), str(second)) for x in made] and len(copied) > 0
    assert js.read_result(second).traces.equals(js.read_result(first).traces)


@pytest.mark.filterwarnings("error:constrained_layout not applied")
def test_a_coupled_survey(in_this_process, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sampling, "MOST_REFINEMENTS", 0)
    given, of_array = [], coupling.array_posterior
    monkeypatch.setattr(coupling, "array_posterior", lambda *x: given.append(x) or of_array(*x))
    times, periods = np.arange(-3, 20, 0.2), np.geomspace(8, 40, 9)
    rows = [write_station(tmp_path, name, 1, times, periods) for name in NAMES[:2]]
    rows = [row.replace(",40,", f",40.0{k},") for k, row in enumerate(rows)] + ["LOST,40,9,no.sac,"]
    table, run, out = tmp_path / "t.csv", tmp_path / "run.toml", tmp_path / "out"
    table.write_text("\n".join(["station,latitude,longitude,rf,dispersion", *rows]))
    run.write_text("[prior]\ncells = 16\n[sampler]\nwarmup = 50\nmax_draws = 50\n")
    command = ["survey", str(table), str(run), "--out", str(out), "--quiet"]

    assert main([*command, "--coupled"]) == 3
    assert "The array has NOT converged" in capsys.readouterr().out
    with (out / "stations.csv").open() as file:
        found = list(csv.DictReader(file))
    assert tuple(found[0]) == COLUMNS and found[2]["status"].startswith("Left out of the array")
    alone, together = (js.read_inversion(x / "A") for x in (out / "alone", out))
    assert not np.array_equal(alone.posterior["moho"], together.posterior["moho"])
    np.testing.assert_array_equal(alone.groups["prior"]["moho"], together.groups["prior"]["moho"])
    assert "other stations of its array" in repr(together) and not alone.summary["coupled"]
    assert "The array as one Earth" in (out / "report.html").read_text()
    assert js.read_result(out).plot("array").has_data()

    # The echoes come at the times of rays. A trace keeps its Ps.
    member, delays = given[0][2][0], given[0][4]
    vs, row = np.median(member.figures[:, 1]), np.abs(delays - 4).argmin()
    echoes = member.trace.echoes[row, 6]
    expected = phase_times(delays[row] * vs / (1 - 1 / 1.75), vs, RATIOS[6], 0.045)
    peaks = echoes[TIMES < 9].argmax(), (echoes * (TIMES > 9)).argmax(), echoes.argmin()
    np.testing.assert_allclose(TIMES[list(peaks)], expected, atol=0.3)
    ps = phase_times(33, 3.6, 1.75, 0.045)[0]
    assert TIMES[member.trace.rest[TIMES < 9].argmax()] == pytest.approx(ps, abs=0.2)

    # A second run keeps all, and neither kind of survey takes the other's folder.
    written = {x: x.stat().st_mtime_ns for x in (out / "array.nc", out / "A/posterior.nc")}
    assert main([*command, "--coupled"]) == 3 and main(command) == 2
    assert written == {x: x.stat().st_mtime_ns for x in written}
    assert main([*command[:4], str(out / "alone"), "--coupled"]) == 2
    assert "holds a survey that is not coupled" in capsys.readouterr().err
