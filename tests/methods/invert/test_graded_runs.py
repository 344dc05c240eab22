"""Small runs on a graded Earth: the code that stations share, and what a run mends by itself."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpyro import handlers

import jaxseis as js
from jaxseis.inference.chains import Chains
from jaxseis.inference.graded.sampler import GradedSampler
from jaxseis.inference.kernel import sampler_for
from jaxseis.methods.invert import posterior, sampling
from jaxseis.methods.invert.setup import plan_job
from jaxseis.models.branched import branched
from jaxseis.models.draws import draw_prior, layers_of, predict

CRUST = js.Layers([33.0, 0], [6.3, 8.0], [3.6, 4.5], [2.8, 3.3])


def station(latest, step, periods, longest, slownesses=(0.06,)):
    times, periods = np.arange(-3, latest, step), np.geomspace(8, longest, periods)
    traces = (js.receiver_function(CRUST, times, p, 1.0) for p in slownesses)
    return {
        "rf": [js.ReceiverFunction(times, *x, 1.0) for x in zip(traces, slownesses, strict=True)],
        "dispersion": js.DispersionCurve(periods, js.dispersion(CRUST, periods)),
        "prior": {"cells": 8},
    }


def test_branches_have_the_density_the_gradient_and_the_sites_of_the_whole_model():
    data = station(20, 0.2, 9, 40, (0.05, 0.07))
    periods = data["dispersion"].periods
    group = js.dispersion(CRUST, periods, velocity="group")
    data["dispersion"] = [data["dispersion"], js.DispersionCurve(periods, group, quantity="group")]
    top = js.Observation("a_top", observed=3.5, sigma=0.3, predict=lambda layers: layers.vs[0])
    problem = js.joint_problem(**data, data=[top], noise={"rf_2": {"student_t": 4}})
    trunk, earth, branches = branched(js.joint_model, problem)
    parted = sampler_for(trunk, (earth,), {}, branches).target
    whole = sampler_for(js.joint_model, (problem,), {}).target
    assert len(branches) == 4
    for name in ("used", "opaque", "multimodal", "first_shift"):
        np.testing.assert_array_equal(getattr(parted, name), getattr(whole, name))

    point, interfaces, _ = parted.draw_prior(jax.random.split(jax.random.PRNGKey(0), 4))
    assert len(np.unique(point[:, parted.used])) == 4 * parted.size
    point, beta = 0.3 * point, np.array([1.0, 0.5, 0.1, 0.0])
    found, right = (target.evaluate(point, beta) for target in (parted, whole))
    for values, expected in zip(found[:3], right[:3], strict=True):
        np.testing.assert_allclose(values, expected, atol=1e-4 * np.abs(expected).max())
    found, right = (target.sites(point, interfaces) for target in (parted, whole))
    jax.tree.map(np.testing.assert_allclose, found, right)


def test_a_station_of_other_sizes_and_more_traces_compiles_nothing(compiled):
    options = {"sampler": {"warmup": 25, "max_draws": 25}, "progress": False}
    first, second = station(20, 0.2, 9, 40), station(19, 0.1, 37, 150, (0.05, 0.06, 0.07))
    first["prior"] = second["prior"] = {"cells": 16}
    js.invert(**first, **options)
    before = len(compiled)
    js.invert(**second, **options)
    assert before > 0 and compiled[before:] == []


def test_chains_whose_steps_have_become_too_long_are_tuned_again(monkeypatch):
    advance = Chains.advance

    def spoilt(self):
        if self.sweeps == 50:
            arrays = self.to_arrays()
            self.restore(arrays | {n: 8 * x for n, x in arrays.items() if n.endswith("/step")})
        advance(self)

    monkeypatch.setattr(Chains, "advance", spoilt)
    sampler = {"warmup": 50, "max_draws": 75}
    record = js.invert(**station(20, 0.2, 9, 40), sampler=sampler, progress=False).summary[
        "sampler"
    ]
    assert record["warmup"] > 100 and record["acceptance"]["hmc"] > 0.5


@pytest.mark.parametrize("apart", [False, True])
def test_only_chains_that_stay_apart_are_tempered_early(monkeypatch, apart):
    monkeypatch.setattr(sampling, "apart_from", lambda *_: np.full(4, apart))
    monkeypatch.setattr(sampling, "largest_rhat", lambda *_: 1.3)
    for name, value in (("MOST_RESTARTS", 0), ("MOST_RETUNINGS", 0), ("MOST_EXTRA_WARMUPS", 1)):
        monkeypatch.setattr(sampling, name, value)
    monkeypatch.setattr(GradedSampler, "temperatures", (1, 2))
    sampler = {"warmup": 25, "max_draws": 125}
    result = js.invert(**station(20, 0.2, 9, 40), sampler=sampler, progress=False)
    assert result.summary["sampler"]["temperatures"] == 1 + apart


def test_neighbouring_temperatures_swap():
    sampler = {"warmup": 75, "max_draws": 25, "temperatures": 2}
    result = js.invert(**station(20, 0.2, 9, 40), sampler=sampler, progress=False)
    assert np.min(result.summary["sampler"]["swap_rates"]) > 0.3


def test_layers_that_a_model_has_changed_get_lateral_factors_of_their_own():
    problem = js.joint_problem(**station(20, 0.2, 9, 40))

    def sites(change):
        def model():
            layers = change(js.sample_earth(problem.prior))
            for term in problem.observations:
                js.observe(term, layers)

        def traced():
            return {
                n: s["value"]
                for n, s in handlers.trace(handlers.seed(model, 0)).get_trace().items()
            }

        return {name for name in jax.eval_shape(traced) if "lateral" in name}

    usual = sites(lambda layers: layers)
    assert usual == {"lateral_thickness", "lateral_vp"}
    changed = sites(lambda x: js.Layers(x.thickness, 1.01 * x.vp, x.vs, x.density))
    assert changed == usual | {f"{name}_own" for name in usual}


@pytest.mark.parametrize(
    ("deficit", "apart", "warmup"),
    [(5, True, 25), (9, True, 150), (20, True, 100), (14, False, 25), (30, False, 100)],
)
def test_a_chain_restarts_once_its_lag_is_beyond_chance(monkeypatch, deficit, apart, warmup):
    def scores(self):
        return np.array([0, 0, -deficit * (self.warmup_start == 0), 0])

    monkeypatch.setattr(Chains, "scores", scores)
    monkeypatch.setattr(sampling, "apart_from", lambda *_: np.array([False, False, apart, False]))
    monkeypatch.setattr(sampling, "MISTUNED_ACCEPTANCE", 0.0)
    monkeypatch.setattr(sampling, "UNSETTLED_RHAT", np.inf)
    sampler = {"warmup": 25, "max_draws": 125}
    result = js.invert(**station(20, 0.2, 9, 40), sampler=sampler, progress=False)
    record = result.summary["sampler"]
    assert (record["warmup"], record["restarted"]) == (warmup, warmup > 25)


@pytest.mark.parametrize("factor", [0.3, 2.5])
def test_mistuned_steps_are_rescaled_and_the_draws_stay(monkeypatch, factor):
    advance, steps = Chains.advance, []

    def spoilt(self):
        arrays = self.to_arrays()
        name = next(name for name in arrays if name.endswith("/step"))
        if self.sweeps == 50:
            self.restore(arrays | {name: factor * arrays[name]})
        steps.append(arrays[name].mean())
        advance(self)

    monkeypatch.setattr(Chains, "advance", spoilt)
    monkeypatch.setattr(sampling, "MISTUNED_ACCEPTANCE", 0.0)
    monkeypatch.setattr(sampling, "MOST_RESTARTS", 0)
    monkeypatch.setattr(sampling, "RESCALING_DRAWS", (50,))
    sampler = {"warmup": 50, "max_draws": 100}
    result = js.invert(**station(20, 0.2, 9, 40), sampler=sampler, progress=False)
    assert result.summary["sampler"]["warmup"] == 50 and result.posterior.sizes["draw"] == 100
    assert steps[-1] < 0.85 * steps[3] if factor > 1 else steps[-1] > 1.3 * steps[3]


@pytest.mark.parametrize("prior", [{}, {"surface": "water"}, {"qp": 200, "qs": 100}])
def test_a_trace_in_blocks_of_frequencies_is_the_same(prior):
    setup = plan_job(None, station(45, 0.2, 9, 40)["rf"], None, None, prior=prior).setup
    sites = draw_prior(setup.problem, 4, 0)
    layers, (term,) = layers_of(setup.earth, sites), setup.problem.observations
    blocks = setup.predictors()["rf"]
    found, whole = (
        predict(term, x, sites, layers) for x in (blocks, replace(blocks, in_blocks=False))
    )
    assert blocks.in_blocks and len(blocks.plan.omega) > 32 and np.abs(whole).max() > 0.05
    np.testing.assert_allclose(found, whole, atol=1e-4 * np.abs(whole).max())


def test_a_fast_bed_does_not_end_the_soft_part_of_a_basin():
    vs = np.array([[0.4, 1.3, 0.7, 1.9, 3.0, 0.9, 4.5], [2.6, 3, 3, 3, 3, 3, 4.5]])
    layers = {"thickness": np.tile([0.1, 0.1, 0.3, 1.5, 2, 1, 9], (2, 1)), "vs": vs}
    depths = [posterior._sediment_depth(layers, x) for x in (posterior.FIRM_VS, 2.5)]
    np.testing.assert_allclose(depths, [[0.5, 0], [2.0, 0]])
