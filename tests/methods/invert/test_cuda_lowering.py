"""What a GPU would be given to compile."""

import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

import jaxseis as js
from jaxseis import _compilation
from tests.methods.invert import small

ON_A_GPU = jax.make_user_context(False)  # keeps these traces out of the other tests' caches
WEIGHTS = np.float32([[1, 2, 3], [3, 1, 2]])


@jax.custom_jvp
def weighted(vs):
    return WEIGHTS @ vs


weighted.defjvps(lambda change, *_: WEIGHTS @ change)


@pytest.fixture(autouse=True)
def gpu(monkeypatch):
    monkeypatch.setattr(_compilation, "device_in_use", lambda: SimpleNamespace(platform="gpu"))
    with ON_A_GPU(True):
        yield


def lowered(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def products(text):
    """Those with the highest precision, and the others."""
    lines = re.findall(r"stablehlo\.(?:dot|convolution).*", text)
    exact = [line for line in lines if line.count("HIGHEST") == 2]
    return exact, [line for line in lines if line not in exact]


def problem_with(predict, earth):
    return js.joint_problem(
        rf=js.ReceiverFunction(small.TIMES, np.exp(-(small.TIMES**2)), slowness=0.06, gaussian=1.0),
        dispersion=js.DispersionCurve(small.PERIODS, np.linspace(3, 3.8, 8), "rayleigh"),
        data=[
            js.Observation(
                "own",
                observed=[20.0, 20.0],
                predict=lambda x: predict(jnp.float32(x.vs[:3])),
                sigma=1.0,
            )
        ],
        prior={"cells": 8} if earth == "graded" else {"layers": (3, 4)},
    )


def test_a_product_that_states_no_precision_is_seen():
    assert [len(x) for x in products(lowered(weighted, np.ones(3, "f4")))] == [0, 1]


@pytest.mark.parametrize("earth", ["graded", "blocky"])
def test_a_sweep_has_only_exact_products_and_never_leaves_the_device(earth):
    kernel, problem = js.JumpHMC(js.joint_model, 2), problem_with(weighted, earth)
    keys = jax.random.split(jax.random.PRNGKey(0), 2)

    def sweep(problem):
        return kernel.sample(kernel.init(keys, 100, None, (problem,), {}), (problem,), {})

    text = lowered(sweep, problem)
    exact, others = products(text)
    assert not others, others
    assert len({line.split(":")[-1] for line in exact if "<2x3xf32>" in line}) >= 2  # both ways
    assert "cusolver" in text and "callback" not in text and "lapack" not in text


@pytest.mark.parametrize("earth", ["graded", "blocky"])
def test_the_gradient_that_another_sampler_takes_has_only_exact_products(earth):
    problem = problem_with(lambda vs: WEIGHTS @ vs, earth)

    def gradient(problem):
        trace = handlers.trace(handlers.seed(js.sample_earth, 0)).get_trace(problem.prior)
        sites = {n: s["value"] for n, s in trace.items() if s.get("is_observed") is False}
        model = handlers.seed(js.joint_model, 0)
        return jax.grad(lambda x: log_density(model, (problem,), {}, x)[0], allow_int=True)(sites)

    exact, others = products(lowered(gradient, problem))
    assert exact
    assert not others, others


def test_a_batch_of_public_receiver_functions_lowers():
    def trace(vs):
        layers = js.Layers([30.0, 0], 1.75 * vs, vs, [2.7, 3.3])
        return js.receiver_function(layers, small.TIMES, 0.06, 1.0)

    assert "callback" not in lowered(jax.vmap(trace), np.array([[3.5, 4.5], [3.6, 4.4]]))
