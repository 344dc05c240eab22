"""Small runs on a graded Earth: the code that stations share, and what a run mends by itself."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

import jaxseis as js
from jaxseis._stages import staged_jit
from jaxseis.inference.chains import Chains
from jaxseis.methods.invert import sampling

CRUST = js.Layers([33.0, 0], [6.3, 8.0], [3.6, 4.5], [2.8, 3.3])


def station(latest, step, periods, longest):
    times, periods = np.arange(-3, latest, step), np.geomspace(8, longest, periods)
    trace = js.receiver_function(CRUST, times, 0.06, 1.0)
    return {
        "rf": js.ReceiverFunction(times, trace, 0.06, 1.0),
        "dispersion": js.DispersionCurve(periods, js.dispersion(CRUST, periods)),
        "prior": {"cells": 8},
    }


def test_padding_changes_no_density():
    problem = js.joint_problem(**station(20, 0.2, 9, 40), noise={"rf": {"student_t": 4}})

    @staged_jit
    def density(problem):
        return log_density(handlers.seed(js.joint_model, 3), (problem,), {}, {})[0]

    assert float(density(problem._strided())) == pytest.approx(float(density(problem)), abs=1e-4)


def test_a_station_of_other_sizes_compiles_nothing():
    options = {"sampler": {"warmup": 25, "max_draws": 25}, "progress": False}
    first, second = station(20, 0.2, 9, 40), station(19, 0.1, 37, 45)
    compiled = []

    def listen(event, seconds, **about):
        if event.endswith("backend_compile_duration"):
            compiled.append(about)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        js.invert(**first, **options)
        before = len(compiled)
        js.invert(**second, **options)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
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


@pytest.mark.parametrize(("deficit", "warmup"), [(5.0, 25), (9.0, 150), (20.0, 100)])
def test_a_chain_restarts_once_its_lag_is_beyond_chance(monkeypatch, deficit, warmup):
    def scores(self):
        return np.array([0, 0, -deficit * (self.warmup_start == 0), 0])

    monkeypatch.setattr(Chains, "scores", scores)
    monkeypatch.setattr(sampling, "MISTUNED_ACCEPTANCE", 0.0)
    monkeypatch.setattr(sampling, "UNSETTLED_RHAT", np.inf)
    sampler = {"warmup": 25, "max_draws": 125}
    result = js.invert(**station(20, 0.2, 9, 40), sampler=sampler, progress=False)
    record = result.summary["sampler"]
    assert (record["warmup"], record["restarted"]) == (warmup, warmup > 25)
