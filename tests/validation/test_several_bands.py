"""The basin of models/basin, and another, from records to a posterior."""

import runpy
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import jaxseis as js
from jaxseis.physics.means import travel_time_mean
from jaxseis.physics.relations import nafe_drake_density
from jaxseis.runs.profiles import layer_at, on_depths

pytestmark = pytest.mark.validate
BASIN = Path(__file__).parents[2] / "models" / "basin"


def stacks_of(layers, seed):
    make_records = runpy.run_path(str(BASIN / "make_records.py"))["make_records"]
    records = make_records(layers, 50, seed)
    bands = {"cutoff": [0.5, 1, 2, 4], "shares": [8, 8, 7, 27]}
    return js.make_receiver_functions(*records, **bands, progress=False).stacks


def recovered(truth, *run, rf):
    """The result, and the share of the top 10 km at which its 90 % band holds the true Vs."""
    began = time.process_time()
    result = js.invert(*run, rf=rf, progress=False)
    vs = result.posterior["vs"].sel(depth=slice(0, 10))
    true = on_depths(truth.thickness, truth.vs, vs["depth"].values + 1e-6)
    low, high = vs.quantile([0.05, 0.95], ("chain", "draw")).values
    covered, widths = np.mean((low <= true) & (true <= high)), (high - low) / 2
    print(
        f"\n{result}\nHalf of the 90 % band of Vs to 10 km: median {np.median(widths):.2f}, "
        f"largest {widths.max():.2f}; it covers {covered:.0%}; {time.process_time() - began:.0f} s"
    )
    assert result.converged and result.usable
    return result, covered


def as_outlying(result, truth):
    """The shares of the draws that do no better than the truth: in the depths at which the band
    holds them, and in the rms from the median Vp of the log's blocks.
    """
    thickness, vs, vp = (result.groups["layers"][n].values for n in ("thickness", "vs", "vp"))
    depths = np.arange(0.01, 10, 0.02)
    vs = np.take_along_axis(vs, layer_at(thickness, depths), -1)
    low, high = np.quantile(vs, (0.05, 0.95), (0, 1))
    drawn, true = (
        np.mean((low <= x) & (x <= high), -1)
        for x in (vs, on_depths(truth.thickness, truth.vs, depths))
    )
    log = result.summary["sonic_log"]
    offsets = [
        travel_time_mean(thickness, vp, x["top_km"], x["bottom_km"]) - x["vp"]["median"]
        for x in log["blocks"]
    ]
    rms = np.sqrt(np.mean(np.square(offsets), 0))
    shares = np.mean(drawn <= true), np.mean(rms >= log["rms_km_s"])
    print(f"Draws as outlying as the truth: {shares[0]:.0%} in Vs, {shares[1]:.0%} at the log")
    return shares


def test_four_bands_recover_the_basin_better_than_one():
    truth = js.read_layers(BASIN / "model.txt")
    stacks = stacks_of(truth, 0)
    four, covered = recovered(truth, BASIN / "four-bands.toml", rf=stacks)
    one, one_covered = recovered(
        truth, BASIN / "one-band.toml", rf=[x for x in stacks if x.gaussian == 8]
    )
    errors = [result.summary["sonic_log"]["rms_km_s"] for result in (four, one)]
    assert 0.85 <= covered <= 0.95 and errors[0] < min(0.5, errors[1])
    assert min(as_outlying(one, truth)) > 0.05
    assert one_covered > 0.75 and errors[1] < 0.5


def test_a_clastic_basin_is_recovered():
    """Compacting beds with a fast limestone at 2.5-3.3 km, over a basement at 5 km."""
    depth = 0, 2.5, 2.5, 3.3, 3.3, 5, 5, 33, 34
    speeds = 3.0, 4.3, 5.4, 5.5, 4.6, 5.0, 5.9, 6.8, 8.1
    ratios = 2.0, 1.8, 1.85, 1.85, 1.76, 1.74, 1.72, 1.76, 1.79
    thickness = np.concatenate([np.full(50, 0.1), np.full(29, 1.0), [0.0]])
    middle = np.cumsum(thickness) - thickness / 2
    vp, ratio = (np.interp(middle, depth, row) for row in (speeds, ratios))
    beds = gaussian_filter1d(np.random.default_rng(1).normal(size=middle.size), 0.8)
    vp *= 1 + np.where(middle < 5, 0.035, 0.015) * beds / beds.std() * (thickness > 0)
    truth = js.Layers(thickness, vp, vp / ratio, nafe_drake_density(vp))
    assert recovered(truth, rf=stacks_of(truth, 1))[1] > 0.75
