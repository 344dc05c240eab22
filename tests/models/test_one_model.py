"""`joint_model` on default settings: under NumPyro's own samplers, in batches, and twice over."""

import copy

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from numpyro.infer.util import initialize_model, log_density
from scipy.special import logsumexp
from scipy.stats import norm

import jaxseis as js
from jaxseis.runs.profiles import on_depths

KEY = jax.random.key(0)
TIMES, PERIODS = np.arange(-3, 20, 0.2), np.geomspace(8, 40, 9)
SMALL = {"max_depth": 40, "cells": 12, "vp_vs": 1.75}


def station(moho=33.0, **prior):
    crust = js.Layers([moho, 0], [6.3, 8.0], [3.6, 4.5], [2.8, 3.3])
    traces = [
        js.ReceiverFunction(TIMES, js.receiver_function(crust, TIMES, p, 1.0), p, 1.0)
        for p in (0.05, 0.07)
    ]
    curve = js.DispersionCurve(PERIODS, js.dispersion(crust, PERIODS))
    return js.joint_problem(rf=traces, dispersion=curve, prior=prior)


def ends(top):

    data = js.Observation("ends", observed=[top, 4.4], sigma=0.05, predict=ends_of)
    return js.joint_problem(data=[data], prior=SMALL)


def ends_of(layers):
    return jnp.stack([layers.vs[0], layers.vs[-1]])


def latent_sites(model, *arguments):
    def values():
        trace = handlers.trace(handlers.seed(model, 0)).get_trace(*arguments)
        return {n: s["value"] for n, s in trace.items() if s.get("is_observed") is False}

    return jax.jit(values)()


@pytest.fixture(scope="module")
def problem():
    return station()


def test_the_steps_have_the_density_of_their_mixture(problem):
    steps = np.random.default_rng(0).normal(0, 0.3, 63)
    model = handlers.seed(handlers.substitute(js.sample_earth, {"steps": steps}), 0)
    found = jax.jit(lambda: handlers.trace(model).get_trace(problem.prior)["steps"]["fn"])()
    chance, mean, deviation = map(np.asarray, problem.prior.cells.steps)
    right = logsumexp(norm.logpdf(steps, mean, deviation), 0, np.array([1 - chance, chance]))
    assert_allclose(found.log_prob(steps), right.sum())


def test_numpyro_starts_near_the_prior_where_every_wave_exists(problem):
    keys = jax.random.split(KEY, 8)
    found = jax.jit(
        lambda problem: initialize_model(keys, js.joint_model, model_args=(problem,)).param_info
    )(problem)
    assert np.isfinite(found.potential_energy).all() and np.max(found.potential_energy) < 1e6
    assert not {"interfaces", "n_layers"} & set(found.z)


@pytest.mark.parametrize(
    "change",
    [copy.copy, lambda x: js.Layers(x.thickness, x.vp, x.vs, x.density)],
    ids=["copied", "rebuilt"],
)
def test_a_copy_of_the_layers_is_the_same_model(problem, change):
    def model(problem):
        layers = js.sample_earth(problem.prior)
        for observation in problem.observations:
            js.observe(observation, change(layers))

    sites = latent_sites(js.joint_model, problem)
    assert latent_sites(model, problem).keys() == sites.keys() and "lateral_vp" in sites
    sites["steps"] = 0.1 * jnp.ones(63)
    both = jax.jit(
        lambda: [log_density(x, (problem,), {}, sites)[0] for x in (model, js.joint_model)]
    )
    assert_allclose(*both(), equal_nan=False)


def two_stations(first, second):
    for name, problem in (("a", first), ("b", second)):
        with handlers.scope(prefix=name):
            numpyro.deterministic("seen", ends_of(js.joint_model(problem)))


def test_two_stations_in_one_model_have_sites_of_their_own(problem):
    alone = set(latent_sites(js.joint_model, problem))
    both = set(latent_sites(two_stations, problem, station(40.0)))
    assert both == {f"{prefix}/{name}" for prefix in "ab" for name in alone}


def test_stations_with_data_of_one_shape_stack(problem):
    both = jax.tree.map(lambda *x: np.stack(x), problem, station(62.0, max_depth=100))
    assert np.all(np.diff(both.prior.cells.width.sum(1)) > 1)


def sampled(kernel, *arguments, warmup=200, draws=500, chains=1):
    counts = {"num_warmup": warmup, "num_samples": draws, "num_chains": chains}
    mcmc = MCMC(kernel, **counts, chain_method="sequential", progress_bar=False)
    mcmc.run(KEY, *arguments)
    return mcmc.get_samples(group_by_chain=True)


def departure(one, other):
    """Between two samplers' means of each quantity and of its square, in standard errors."""
    centre, moments = one.mean((0, 1)), []
    for draws in (one, other):
        x = np.concatenate([draws - centre, (draws - centre) ** 2], -1)
        moments.append((x.mean((0, 1)), x.var((0, 1)) / effective_sample_size(x)))
    (a, a_variance), (b, b_variance) = moments
    return np.abs(a - b) / np.sqrt(a_variance + b_variance)


@pytest.mark.validate
def test_nuts_and_jump_hmc_agree_on_two_stations_in_one_model():
    problems = ends(2.6), ends(3.2)
    found = [sampled(kind(two_stations), *problems) for kind in (js.JumpHMC, NUTS)]
    seen = [np.concatenate([x["a/seen"], x["b/seen"]], -1) for x in found]
    assert departure(*seen).max() < 4
    assert_allclose(seen[0].mean((0, 1)), [2.6, 4.4, 3.2, 4.4], atol=0.05)
    assert np.all(found[0]["b/n_layers"] == 1 + found[0]["b/interfaces"].sum(-1))
    assert np.ptp(found[0]["a/n_layers"]) > 1


def test_a_sweep_is_one_function_that_jit_and_vmap_take_over_stations():
    kernel, tops = js.JumpHMC(js.joint_model), (2.4, 2.8, 3.2)
    keys = jax.random.split(KEY, (len(tops), 2))

    def run(keys, problem):
        def step(state, _):
            state = kernel.sample(state, (problem,), {})
            return state, state.z

        return jax.lax.scan(step, kernel.init(keys, 100, None, (problem,), {}), length=200)[1]

    problems = [ends(top) for top in tops]
    leaves = map(jnp.stack, zip(*map(jax.tree.leaves, problems), strict=True))
    draws = jax.jit(jax.vmap(run))(keys, jax.tree.structure(problems[0]).unflatten(leaves))

    def seen(problem):
        numpyro.deterministic("seen", ends_of(js.sample_earth(problem.prior)))

    kept = {name: x[:, 100:] for name, x in draws.items()}
    found = Predictive(seen, kept, batch_ndims=3)(KEY, problems[0])["seen"][..., 0]
    assert_allclose(found.mean((1, 2)), tops, atol=0.03)
    assert_allclose(found.std((1, 2)), 0.05, rtol=0.3)


@pytest.mark.validate
def test_nuts_agrees_with_jump_hmc_on_a_curve(shared):
    curve = shared / "data/field/sa25/rayleigh_phase.txt"
    problem, depths = js.joint_problem(dispersion=curve), np.arange(1.0, 60, 4)

    def model(problem):
        layers = js.joint_model(problem)
        numpyro.deterministic("layers", jnp.stack([layers.thickness, layers.vs]))

    def profiles(sites):
        thickness, vs = np.moveaxis(sites["layers"], 2, 0)
        return on_depths(thickness, vs, depths)

    ours = js.invert(dispersion=curve, progress=False).groups["layers"]
    theirs = profiles(sampled(NUTS(model), problem, warmup=400, draws=1000, chains=2))
    found = departure(on_depths(ours["thickness"].values, ours["vs"].values, depths), theirs)
    print(f"\nNUTS and JumpHMC differ by {found.max():.1f} standard errors at most")
    assert found.max() < 4


@pytest.mark.validate
def test_svi_fits_a_station(problem):
    guide = autoguide.AutoNormal(js.joint_model)
    svi = SVI(js.joint_model, guide, numpyro.optim.Adam(0.02), Trace_ELBO())
    fit = svi.run(KEY, 3000, problem, progress_bar=False, stable_update=True)
    layers = handlers.substitute(js.sample_earth, guide.median(fit.params))(problem.prior)
    vs = on_depths(np.asarray(layers.thickness), np.asarray(layers.vs), np.array([15.0, 50]))
    assert_allclose(vs, [3.6, 4.5], atol=0.15)
