"""A survey gives its stations common sizes, so that they share their compiled code."""

import json

import jax
import numpy as np
import pytest

import jaxseis as js
from jaxseis.inference.sampler import sampler_for
from jaxseis.methods.invert import sampling
from jaxseis.methods.invert.setup import plan_job
from jaxseis.methods.survey import run, station

CRUST = js.Layers([33.0, 0], [6.3, 8.0], [3.6, 4.5], [2.8, 3.3])
OPTIONS = {"prior": {"cells": 12}, "sampler": {"warmup": 25, "max_draws": 25}, "progress": False}
pytestmark = pytest.mark.usefixtures("in_this_process")


def write_station(folder, name, traces, times, periods, earth=CRUST):
    """Returns its row of the table."""
    for number in range(traces):
        slowness = 0.045 + 0.003 * number
        values = np.c_[times, js.receiver_function(earth, times, slowness, 2.5), 0.02 + 0 * times]
        header = f"slowness: {slowness} s/km\ngaussian: 2.5\ntime amplitude sigma"
        np.savetxt(folder / f"{name}_{number}.txt", values, header=header)
    curve = np.c_[periods, js.dispersion(earth, periods)]
    np.savetxt(folder / f"{name}.txt", curve, header="period_s velocity_km_s")
    return f"{name},40,{len(periods)},{f'{name}_*.txt' * bool(traces)},{name}.txt"


def write_table(folder, *rows):
    (folder / "t.csv").write_text("\n".join(["station,latitude,longitude,rf,dispersion", *rows]))
    return folder / "t.csv"


@pytest.fixture
def counts(compiled, monkeypatch):
    """How many programs each station's inversion compiled."""
    found = {}

    def counted(task):
        before, digest = len(compiled), station.invert_station(task)
        found[task.name] = len(compiled) - before
        return digest

    monkeypatch.setattr(run, "invert_station", counted)
    monkeypatch.setattr(sampling, "MOST_REFINEMENTS", 0)
    return found


@pytest.mark.validate
def test_stations_of_as_many_data_sets_compile_once_and_a_checkpoint_keeps_its_sizes(
    tmp_path, counts
):
    small = write_station(tmp_path, "SMALL", 1, np.arange(-3, 12, 0.2), np.geomspace(8, 40, 9))
    many = write_station(tmp_path, "MANY", 2, np.arange(-3, 15, 0.2), np.geomspace(8, 40, 9))
    long = write_station(tmp_path, "LONG", 1, np.arange(-3, 52, 0.1), np.geomspace(4, 150, 70))
    options = OPTIONS | {"out": tmp_path / "out", "rf": {"window": (-3, 60)}}
    js.survey(write_table(tmp_path, small, many, long), **options)
    assert counts["SMALL"] > 3 * counts["MANY"] and counts["LONG"] == 0

    # Alone, and with no record of the survey's sizes, it would have smaller arrays.
    before = js.read_inversion(tmp_path / "out/SMALL").posterior["vs"]
    stored = tmp_path / "out/sizes.json"
    sizes = json.loads(stored.read_text())["sizes"]
    stored.unlink()
    js.survey(write_table(tmp_path, small), resume=True, **options)
    after = js.read_inversion(tmp_path / "out/SMALL").posterior["vs"]
    assert after.sizes["draw"] == 50 and counts["SMALL"] == 0
    np.testing.assert_array_equal(after[:, :25], before)
    assert all(size < sizes[name] for name, size in json.loads(stored.read_text())["sizes"].items())


def test_soils_share_their_code_though_each_has_its_own_default_prior(tmp_path, counts):
    rows = []
    for name, factor, count in (("SLOW", 1.0, 9), ("FAST", 1.4, 20)):
        speeds = factor * np.array([[0.5, 1.2], [0.2, 0.5]])
        soil, periods = js.Layers([0.01, 0], *speeds, [1.8, 2.0]), np.geomspace(0.02, 0.2, count)
        rows.append(write_station(tmp_path, name, 0, None, periods, soil))
    js.survey(write_table(tmp_path, *rows), out=tmp_path / "out", **OPTIONS)
    slow, fast = (
        js.read_inversion(tmp_path / "out" / name).summary["settings"]["prior"] for name in counts
    )
    assert slow["vs"] != fast["vs"] and slow["max_depth"] != fast["max_depth"]
    assert counts["SLOW"] > 0 and counts["FAST"] == 0


def test_larger_sizes_leave_the_density_as_it_is():
    times, periods = np.arange(-3, 20, 0.2), np.geomspace(8, 40, 9)
    trace = js.ReceiverFunction(times, js.receiver_function(CRUST, times, 0.06, 1.0), 0.06, 1.0)
    curve = js.DispersionCurve(periods, js.dispersion(CRUST, periods))
    own = plan_job(None, trace, curve, None, prior={"cells": 12}).setup
    padded = own.at_least({name: 2 * size + 128 for name, size in own.sizes().items()})

    def evaluated(setup):
        target = sampler_for(js.joint_model, (setup.problem,), {}).target
        point = target.draw_prior(jax.random.split(jax.random.PRNGKey(0), 4))[0]
        point = point.at[:, :11].multiply(0.3)  # or echoes would outlast the shorter window
        found = target.evaluate(point, np.ones(4))
        return found.rows.size, found.log_density, found.gradient

    (size, *right), (larger, *found) = evaluated(own), evaluated(padded)
    assert larger > size
    for values, expected in zip(found, right, strict=True):
        np.testing.assert_allclose(values, expected, atol=1e-3 * np.abs(expected).max())
