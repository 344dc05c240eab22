"""Ice, sediment, water and radial anisotropy, on field data and on other codes' synthetics.

Traces come from the global-matrix solver of the tests, and curves from disba.
"""

import time

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfiltfilt

import jaxseis as js
from benchmarks.peers import peer_evaluation_seconds
from jaxseis.runs.profiles import on_depths
from tests.physics import global_matrix, spectral_element

pytestmark = pytest.mark.validate
TIMES, PERIODS, GAUSSIAN = np.arange(-3, 25, 0.1), np.geomspace(8, 45, 12), 2.5
CRUST = [(14, 6.0, 3.45, 2.7), (19, 6.6, 3.75, 2.9), (0, 8.05, 4.5, 3.3)]
OCEANIC = [(1.5, 5.0, 2.7, 2.55), (5.5, 6.8, 3.8, 2.9), CRUST[-1]]
FLAT = {"spherical": False, "reference_mantle": False}


def curve_of(rows, wave="rayleigh"):
    from disba import PhaseDispersion

    return js.DispersionCurve(
        PERIODS, PhaseDispersion(*np.transpose(rows))(PERIODS, wave=wave).velocity, wave
    )


def trace_of(rows, phase="P", gaussian=GAUSSIAN):
    times, slowness, width = (TIMES, 0.06, gaussian) if phase == "P" else (-TIMES[::-2], 0.1, 1.0)
    # R/Z rings for ever under water, so it needs damping. That is exact for a causal trace.
    damping = 0.02 * (rows[0][2] == 0)
    trace = global_matrix.receiver_function(rows, times, slowness, width, phase, 600.0, damping)
    noise = np.random.default_rng(0).normal(size=times.size)
    noise = gaussian_filter1d(noise, 1 / (np.sqrt(2) * width * (times[1] - times[0])))
    return js.ReceiverFunction(
        times, trace + 0.004 * width * noise / noise.std(), slowness, width, phase
    )


def run(*arguments, **keywords):
    start = time.process_time()
    result = js.invert(*arguments, **keywords, progress=False)
    seconds = time.process_time() - start
    print(f"\n{result}\n{seconds / peer_evaluation_seconds():,.0f} peer evaluations")
    return result


@pytest.mark.parametrize(
    ("surface", "rows"),
    [
        ("ice", [(1.2, 3.87, 1.95, 0.917), *CRUST]),
        ("ice", [(3.4, 3.87, 1.95, 0.917), *CRUST]),
        ("water", [(1.0, 1.5, 0, 1.03), *CRUST]),
        ("water", [(4.2, 1.5, 0, 1.03), *OCEANIC]),
        (None, [(0.8, 1.9, 0.6, 1.9), *CRUST]),
        ("sediment", [(2.0, 2.4, 1.0, 2.05), *CRUST]),
    ],
)
def test_the_moho_under_a_cover(surface, rows):
    result = run(rf=trace_of(rows), dispersion=curve_of(rows), prior=FLAT | {"surface": surface})
    assert abs(result.summary["moho_km"]["median"] - sum(row[0] for row in rows)) < 2.5
    if surface:
        assert result.summary["cover_km"]["median"] == pytest.approx(rows[0][0], abs=0.1, rel=0.15)
    assert result.converged


@pytest.mark.parametrize(("depth", "top", "base"), [(0.5, 0.3, 0.7), (1.2, 0.45, 1.4)])
def test_a_bedded_basin_in_two_bands(depth, top, base):
    """Eight beds vary by 15 % about a gradient, and Vp follows the mudrock line."""
    vs = np.linspace(top, base, 8) * np.exp(np.random.default_rng(0).normal(0, 0.15, 8))
    vp = 1.36 + 1.16 * vs
    rows = [*np.c_[np.full(8, depth / 8), vp, vs, 1.74 * vp**0.25], *CRUST]
    traces = [trace_of(rows, gaussian=a) for a in (1.0, 4.0)]
    result = run(rf=traces, dispersion=curve_of(rows), prior=FLAT | {"surface": "sediment"})
    layers = (result.groups["layers"][name].values for name in ("thickness", "vs"))
    draws = on_depths(*layers, depth * (np.arange(8) + 0.5) / 8)
    low, high = np.quantile(draws, (0.05, 0.95), axis=(0, 1))
    print("Beds inside their 90 % bands:", inside := np.sum((low < vs) & (vs < high)))
    assert result.converged and inside >= 6
    assert result.summary["cover_km"]["median"] == pytest.approx(depth, abs=0.1, rel=0.15)
    assert abs(result.summary["moho_km"]["median"] - 33 - depth) < 2.5


def test_st01_has_three_kilometres_of_ice(shared):
    result = run(shared / "data/field/st01/run.toml", prior={"surface": "ice"})
    assert result.summary["cover_km"]["median"] == pytest.approx(2.96, abs=0.1)
    assert result.converged


def test_oplo_has_soft_sediment(shared):
    """The high band's pulses alternate every 1.95 s, the two-way S time of the soft layer."""
    result = run(shared / "data/field/oplo/run.toml", prior={"surface": "sediment"})
    layers = result.groups["layers"]
    soft = (layers["vs"] < 1.2).cumprod("layer") * layers["thickness"]
    assert 2 * (soft / layers["vs"]).sum("layer").median() == pytest.approx(1.95, rel=0.15)
    assert result.summary["moho_km"]["high"] > 25 and result.summary["moho_km"]["low"] < 34
    assert result.converged


@pytest.mark.parametrize("name", ["h55a", "q20a"])
def test_field_stations_with_their_love_curves(shared, name):
    folder = shared / "data/field" / name
    curves = [folder / f"{wave}_phase.txt" for wave in ("rayleigh", "love")]
    result = run(folder / "run.toml", dispersion=curves, prior={"radial_anisotropy": True})
    crust = result.posterior["vsh_vsv"].sel(depth=slice(0, 38)).mean("depth")
    print("Vsh/Vsv to 38 km:", crust.quantile((0.05, 0.5, 0.95)).values)
    assert result.converged and result.summary["fits"]


def test_admittance_inverts():
    """It is the compliance of spectral elements, at disba's phase velocities."""
    rows = [(3.0, 1.5, 0, 1.03), (0.6, 1.9, 0.5, 1.9), *OCEANIC]
    phase, solid = curve_of(rows), np.array([(*row, row[2]) for row in rows[1:]])
    stiffness = [
        spectral_element.condense("rayleigh", solid, 2 * np.pi / period, speed)[1]
        for period, speed in zip(PERIODS, phase.values, strict=True)
    ]
    compliance = np.abs(np.linalg.inv(stiffness)[:, 1, 1])
    curves = [phase, js.DispersionCurve(PERIODS, compliance, quantity="admittance")]
    prior = FLAT | {"surface": "water", "cover": (2.95, 3.05)}
    result = run(dispersion=curves, prior=prior)
    low, high = result.posterior["vs"].sel(depth=8, method="nearest").quantile((0.05, 0.95))
    assert low < 3.8 < high and result.converged and result.summary["fits"]


def test_a_band_passed_trace_inverts():
    """The trace is filtered by SciPy, from one whose Gaussian is far wider than the band."""
    times = np.arange(-60, 120, 0.05)
    wide = global_matrix.receiver_function(CRUST, times, 0.06, 12.0, "P", 600.0, 0.0)
    wide += np.random.default_rng(0).normal(0, 0.03, times.size)
    passed = sosfiltfilt(butter(2, (0.05, 0.8), "bandpass", fs=20, output="sos"), wide)
    trace = js.ReceiverFunction(times, passed, 0.06, band=(0.05, 0.8), corners=2)
    result = run(rf=trace, window=(-3, 25), dispersion=curve_of(CRUST), prior=FLAT)
    assert result.converged and result.summary["fits"]
    assert result.summary["moho_km"]["median"] == pytest.approx(33, abs=1.5)


def test_p_and_s_traces_invert_together():
    result = run(rf=[trace_of(CRUST), trace_of(CRUST, "S")], dispersion=curve_of(CRUST), prior=FLAT)
    assert result.converged and result.summary["fits"]
    assert result.summary["moho_km"]["low"] < 33 < result.summary["moho_km"]["high"]
    # These data time the Moho more finely than a cell, which must not bend Vp/Vs.
    assert result.summary["crust_vp_vs"]["low"] < 1.751 < result.summary["crust_vp_vs"]["high"]


@pytest.mark.parametrize("ratio", [1.0, 1.05])
def test_radial_anisotropy(ratio):
    """With L = ρ·vs² and N = ρ·vsh², a layer is to Love waves an isotropic one of Vs = vsh,
    ratio times as thick and 1 / ratio times as dense."""
    stretched = [(h * ratio, vp, vs * ratio, rho / ratio) for h, vp, vs, rho in CRUST[:-1]]
    data = {
        "rf": trace_of(CRUST),
        "dispersion": [curve_of(CRUST), curve_of([*stretched, CRUST[-1]], "love")],
    }
    found = run(**data, prior=FLAT | {"radial_anisotropy": True}).posterior["vsh_vsv"]
    low, high = found.sel(depth=slice(0, 33)).mean("depth").quantile((0.05, 0.95)).values
    print(f"Vsh/Vsv of the crust: {low:.3f} to {high:.3f}")
    assert low < ratio < high and (low > 1) == (ratio > 1)
    if ratio > 1:
        warnings = run(**data, prior=FLAT).summary["warnings"]
        assert any("radial_anisotropy" in warning for warning in warnings)
