"""Love waves, higher modes and sub-arrays, on the records of pygrt-kit."""

from dataclasses import replace

import numpy as np
import obspy
import pytest

import jaxseis as js
from benchmarks.wavefield import MODEL, STEP, pygrt_traces

pytestmark = pytest.mark.validate
pytest.importorskip("pygrt")
OFFSETS = 0.15 + 0.025 * np.arange(48)
STATED_AT = 11.25  # Hz


def ground(*rows):
    """Of thickness (m), Vp, Vs (m/s), density and Qs."""
    thickness, vp, vs, density, q = np.transpose(rows)
    return js.Layers(thickness / 1e3, vp / 1e3, vs / 1e3, density, qp=2 * q, qs=q)


GROUNDS = {
    "sannio": js.read_layers(MODEL),
    "wet": ground(
        (25, 1000, 380, 1.9, 40), (45, 1700, 560, 2, 50), (110, 2200, 950, 2.15, 60),
        (0, 3200, 1700, 2.4, 100),
    ),
    "slow": ground((60, 700, 300, 1.8, 60), (120, 1400, 520, 2, 60), (0, 2200, 1000, 2.2, 100)),
}  # fmt: skip


def records(name, source, depth=0.0, count=48, channel="EHZ"):
    traces, offsets = (
        pygrt_traces(GROUNDS[name], OFFSETS[:count], source, depth, 256)[0][0],
        OFFSETS[:count],
    )
    traces = np.random.default_rng(0).normal(traces / np.abs(traces).max(1, keepdims=True), 0.02)
    headers = [{"delta": STEP, "channel": channel, "distance": 1000 * r} for r in offsets]
    return obspy.Stream(list(map(obspy.Trace, traces, headers)))


def errors(curve, layers):
    """The picks' departures from the mode that they are labelled with, as shares of it."""
    true = js.dispersion(layers, curve.periods, curve.wave, curve.quantity, curve.mode)
    true = np.nan_to_num(true, nan=layers.vs[-1])  # beyond its end, a mode leaks at that speed
    slowing = (curve.periods * STATED_AT) ** (-1 / np.pi / layers.qs[0])
    return np.asarray(curve.values / (true * slowing) - 1)


CASES = [("rayleigh", "explosion", 0.06), ("rayleigh", "force", 0.0), ("love", "shear", 0.0)]


@pytest.mark.parametrize("name", GROUNDS)
@pytest.mark.parametrize(("wave", "source", "depth"), CASES)
def test_every_curve_is_the_mode_that_it_is_labelled_with(name, wave, source, depth):
    stream = records(name, source, depth, channel="EHT" if wave == "love" else "EHZ")
    result = js.shots(stream, wave=wave, higher_modes=True, progress=False)
    print(f"\n{name}, {source}:", *result.summary["warnings"][1:], sep="\n  ")
    assert wave != "love" or any(curve.mode == 1 for curve in result.curves)
    for curve in (curve for curve in result.curves if curve.quantity == "phase"):
        found = errors(curve, GROUNDS[name])
        rms, largest = np.sqrt(np.mean(found**2)), np.abs(found).max()
        print(f"  {curve}: {rms:.1%} rms, {largest:.1%} at most")
        modes = [errors(replace(curve, mode=mode), GROUNDS[name]) for mode in range(5)]
        assert curve.wave == wave and np.argmin(np.mean(np.square(modes), 1)) == curve.mode
        assert rms < 0.04
        assert np.mean(np.abs(found) < 2 * curve.sigma / curve.values) > 0.85


def test_a_survey_of_subarrays_gives_the_ground_under_each(tmp_path):
    """Two spreads, end to end, lie on different grounds."""
    rows, names = ["file,channel,source_m,receiver_m"], ("sannio", "slow")
    for index, name in enumerate(names):
        stream, shot = records(name, "force", count=32), 800 * index
        np.savetxt(tmp_path / f"{name}.txt", np.transpose([trace.data for trace in stream]))
        places = shot + 1000 * OFFSETS[:32]
        rows += [f"{name}.txt,{n},{shot},{place:g}" for n, place in enumerate(places, 1)]
    (tmp_path / "line.csv").write_text("\n".join(rows))
    options = {"geometry": tmp_path / "line.csv", "rate": 1 / STEP, "progress": False}
    js.shots(tmp_path / "s*.txt", subarray=32, out=tmp_path / "picks", **options)
    table, sampler = tmp_path / "picks/subarrays.csv", {"ess": 100, "rhat": 1.05}
    survey = js.survey(table, out=tmp_path / "section", sampler=sampler, workers=1, progress=False)
    print(survey)
    for row, name in zip([survey.stations[0], survey.stations[-1]], names, strict=True):
        vs = js.read_result(tmp_path / "section" / row["station"]).posterior["vs"]
        vs, true = vs.sel(depth=slice(0, 0.1)), GROUNDS[name]
        bases = np.cumsum(true.thickness)[:-1]
        truth = 1 / np.mean(1 / np.asarray(true.vs)[np.searchsorted(bases, vs["depth"], "right")])
        low, high = (1 / (1 / vs).mean("depth")).quantile([0.05, 0.95]).values
        print(f"{row['station']}: Vs to 100 m is {low:.3f}-{high:.3f} km/s, and truly {truth:.3f}")
        assert low < truth < high < 1.3 * low
