"""A survey in batches. A worker in this process stands in for the card."""

import numpy as np
import pytest
from distributed import Client

import jaxseis as js
from jaxseis.inference import batch
from jaxseis.methods.invert import sampling
from jaxseis.methods.survey import attended, cards, resident, run, station, workers
from jaxseis.observations.sizes import usual

PRIOR = {"cells": 8, "max_depth": 40, "vs": (2.0, 5.0), "vp_vs": 1.75, "spherical": False}
SAMPLER = {"warmup": 100, "max_draws": 150, "device": "gpu", "ess": 20, "rhat": 1.1}
SPEEDS = {"SLOW": 2.9, "USUAL": 3.3, "FAST": 3.7}


@pytest.fixture
def survey(tmp_path, monkeypatch):
    rows = ["station,latitude,longitude,dispersion", "BROKEN,40,1,none.txt"]
    for name, speed in SPEEDS.items():
        curve = np.c_[[5.0, 10, 20], speed + np.array([0, 0.2, 0.5]), np.full(3, 0.03)]
        np.savetxt(tmp_path / f"{name}.txt", curve, header="period_s velocity_km_s sigma")
        rows.append(f"{name},40,{speed},{name}.txt")
    (tmp_path / "t.csv").write_text("\n".join(rows))
    monkeypatch.setattr(station._MEMORY, "most_bytes", float("inf"))
    monkeypatch.setattr(run, "has_cards", lambda _: True)
    monkeypatch.setattr(workers.Roster, "cards", lambda self: sorted(self.workers())[:1])
    monkeypatch.setattr(cards, "is_compiled", lambda x, width: resident.is_compiled(x, 2))
    monkeypatch.setattr(sampling, "CHECKPOINT_SECONDS", 0)

    def go(out, **sampler):
        options = {"prior": PRIOR, "sampler": SAMPLER | sampler, "dispersion": {"wave": "love"}}
        js.survey(
            tmp_path / "t.csv", out=tmp_path / out, scheduler=client, progress=False, **options
        )
        found = js.read_result(tmp_path / out).stations
        return {row["station"]: row["status"] for row in found}, {
            name: js.read_inversion(tmp_path / out / name)
            for name in SPEEDS
            if (tmp_path / out / name / "posterior.nc").exists()
        }

    local = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "memory_limit": 0}
    with Client(
        dashboard_address="127.0.0.1:0", host="127.0.0.1", protocol="tcp", **local
    ) as client:
        yield go


def test_a_batch_fits_its_card_survives_faults_and_gives_each_station_its_own_posterior(
    survey, monkeypatch, tmp_path
):
    batches, take = [], attended._Attended.take

    def small_card(program, lanes, blocks, width, device):
        if width > 2:
            raise RuntimeError("RESOURCE_EXHAUSTED")
        batches.append([int(lane.state.i) for lane in lanes])
        return batch.sweep_together(program, lanes, blocks, 2, device)

    def faulty(self, reply):
        if self._task.name == "FAST" and self._run.chains.sweeps == 150:
            raise RuntimeError("The disk is full")
        take(self, reply)

    monkeypatch.setattr(resident, "sweep_together", small_card)
    with monkeypatch.context() as patch:
        patch.setattr(attended._Attended, "take", faulty)
        statuses, results = survey("out")
    assert "disk is full" in statuses["FAST"] and "none.txt" in statuses["BROKEN"]
    assert set(results) == {"SLOW", "USUAL"} and not attended._ATTENDED | resident._HELD

    assert "Layered Earth model" in (tmp_path / "out/SLOW/report.html").read_text()

    batches.clear()
    results = survey("out")[1]
    assert batches[0] == [150]  # the one that failed goes on from its checkpoint
    for name, alone in survey("alone", device="cpu")[1].items():
        draws = [x.posterior["vs"].sel(depth=[5, 15]) for x in (results[name], alone)]
        ess = [x.summary["ess_min"] for x in (results[name], alone)]
        means, spread = (x.mean(("chain", "draw")) for x in draws), draws[1].std(("chain", "draw"))
        assert np.all(np.abs(np.subtract(*means)) < 4 * spread * np.sqrt(np.sum(np.divide(1, ess))))


def test_a_card_that_computes_something_else_gives_no_result(survey, monkeypatch):
    def wrong(program, lanes, blocks, _, device):
        found = [batch.sweep_together(program, [lane], blocks, 2, device)[0] for lane in lanes]
        return [(y, x._replace(gradients=(x.gradients[0], 1.1 * x.gradients[1]))) for y, x in found]

    monkeypatch.setattr(resident, "sweep_together", wrong)
    statuses, results = survey("out")
    assert not results and all("disagree on 4 of 4" in statuses[name] for name in SPEEDS)


def test_a_few_large_stations_do_not_set_the_sizes_of_the_rest():
    sizes = [{"values": 200 + k} for k in range(19)] + [{"values": 3000, "nodes": 32}]
    assert usual(sizes) == {"values": 217, "nodes": 32}
