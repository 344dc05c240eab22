"""Stations with other numbers of samples and periods share their compiled code."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

import jaxseis as js
from jaxseis._stages import staged_jit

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
    first, second = station(20, 0.2, 9, 40), station(19, 0.1, 14, 45)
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
