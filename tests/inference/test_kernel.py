"""The kernel under NumPyro's own MCMC, against answers found in other ways."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy.stats import norm

import jaxseis as js
from jaxseis.inference.sites import draw_trace, trace_variates
from jaxseis.runs.arviz_versions import az
from tests.inference import toy


def run(kernel, *arguments, draws=500, method="vectorized", chains=4):
    mcmc = MCMC(
        kernel,
        num_warmup=150,
        num_samples=draws,
        num_chains=chains,
        chain_method=method,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), *arguments)
    return mcmc


def mean_and_error(values):
    deviation = values.std((0, 1))
    return values.mean((0, 1)), deviation / np.sqrt(effective_sample_size(values))


@pytest.mark.validate
def test_no_data_gives_the_prior():
    mcmc = run(js.JumpHMC(toy.model, temperatures=1), draws=1500, method="sequential", chains=1)
    mean, error = mean_and_error(toy.statistics(mcmc.get_samples(group_by_chain=True)))
    assert np.abs((mean - toy.statistics(toy.prior_draws(200_000)).mean(0)) / error).max() < 4


def test_posterior_and_layer_count_match_importance_sampling():
    prior = toy.prior_draws(1_000_000)
    means = toy.slice_means(toy.BOTTOM * prior["layer_share"], prior["layer_speed"], np)
    weights = norm.pdf(toy.DATA, means, prior["noise"][:, None]).prod(1)
    weights /= weights.sum()
    values = toy.statistics(prior)
    exact = weights @ values
    exact_error = np.sqrt(weights**2 @ (values - exact) ** 2)

    mcmc = run(js.JumpHMC(toy.model, temperatures=2), toy.DATA)
    mean, error = mean_and_error(toy.statistics(mcmc.get_samples(group_by_chain=True)))
    assert np.abs((mean - exact) / np.hypot(error, exact_error)).max() < 4
    assert error[: toy.MOST].max() < 0.02
    assert np.abs(exact[: toy.MOST] - 1 / toy.MOST).max() > 0.1  # the data do say something
    assert az.from_numpyro(mcmc).posterior["means"].shape == (4, 500, 5)


@pytest.mark.validate
def test_fixed_layers_agree_with_nuts():
    def model():
        toy.model(toy.DATA, layers=2)

    found = []
    for kernel, draws in ((js.JumpHMC(model, temperatures=1), 500), (NUTS(model), 1500)):
        sites = run(kernel, draws=draws).get_samples(group_by_chain=True)
        found.append(mean_and_error(toy.statistics(sites)[..., toy.MOST :]))
    (ours, our_error), (theirs, their_error) = found
    assert np.abs((ours - theirs) / np.hypot(our_error, their_error)).max() < 4


def test_models_that_it_cannot_sample_are_refused():
    def discrete():
        toy.model()
        numpyro.sample("switch", dist.Bernoulli(0.5))

    with pytest.raises(js.InputError, match="'switch' is discrete"):
        run(js.JumpHMC(discrete))
    with pytest.raises(js.InputError, match="sample_stack"):
        run(js.JumpHMC(lambda: numpyro.sample("x", dist.Normal())))


def test_sites_drawn_from_variates_are_independent_of_the_rest():
    def model():
        numpyro.sample("own", dist.Exponential(1.0))
        numpyro.sample("shared", dist.Uniform(0, 1))

    def draw(key, variates):
        return [site["value"] for site in draw_trace(model, key, variates).values()]

    keys = jax.random.split(jax.random.PRNGKey(0), 2000)
    assert abs(np.corrcoef(jax.vmap(draw)(keys, trace_variates(keys)))[0, 1]) < 0.1
