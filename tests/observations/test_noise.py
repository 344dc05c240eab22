"""Each noise model against its dense covariance matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from scipy.stats import multivariate_normal, t

import jaxseis as js
from jaxseis.models.problem import name_data_sets
from jaxseis.observations.noise import component_distribution, gaussian_correlation
from jaxseis.observations.prediction import Context

RNG = np.random.default_rng(0)
PERIODS = np.geomspace(5, 60, 9)
SIGMA = RNG.uniform(0.01, 0.05, 9)
RELATIVE = SIGMA / np.median(SIGMA)
DISTANCE = np.abs(np.subtract.outer(np.log(PERIODS), np.log(PERIODS)))
MATRIX = np.outer(SIGMA, SIGMA) / (1 + DISTANCE)
FACTOR = 0.01 * PERIODS[:, None] / 60
SCALE = 0.04
CORRELATIONS = {
    "independent": ({}, np.eye(9)),
    "exponential": ({"correlation": 0.4}, np.exp(-DISTANCE / 0.4)),
    "gaussian": ({"correlation": 0.3}, np.exp(-0.5 * (DISTANCE / 0.3) ** 2)),
    "matrix": ({}, 1 / (1 + DISTANCE)),
}


def noise_of(rfs, curves, known=None, **settings):
    (data,) = name_data_sets(rfs, curves).values()
    object.__setattr__(data, "_model_error", lambda context: known)
    return data._noise_model(data._complete_noise(js.Noise(**settings)), Context())


def log_likelihood(noise, residual, /, **sites):
    rotated = residual if noise.basis is None else noise.basis @ residual
    with handlers.substitute(data={f"x_{name}": value for name, value in sites.items()}):
        mean, deviation = noise.components("x", 0 * rotated, rotated)
    return component_distribution(mean, deviation, None).log_prob(rotated).sum()


def covariance_of_draws(noise, /, **sites):
    size = 9 if noise.basis is None else len(noise.basis)
    sites = {f"x_{name}": value for name, value in sites.items()}
    with handlers.substitute(data=sites):
        deviation = noise.components("x", np.zeros(size), np.zeros(size))[1]
    factor = noise.coloured("x", sites, np.diag(deviation))
    return factor.T @ factor


@pytest.mark.parametrize("known", [None, FACTOR], ids=["alone", "with the mantle's"])
@pytest.mark.parametrize("kind", CORRELATIONS)
def test_dispersion_noise_is_its_dense_matrix(kind, known):
    options, correlation = CORRELATIONS[kind]
    errors = {"covariance": MATRIX} if kind == "matrix" else {"sigma": SIGMA}
    curve = js.DispersionCurve(PERIODS, np.full(9, 3.5), **errors)
    noise = noise_of([], [curve], known, kind=kind, **options)

    def dense(scale):
        return scale**2 * np.outer(RELATIVE, RELATIVE) * correlation + (
            0 if known is None else known @ known.T
        )

    # A change of basis adds a constant, so compare differences, in both data and scale.
    cases = [(0.03 * RNG.normal(size=9), scale) for scale in (SCALE, 0.02, 0.1)]
    ours = [log_likelihood(noise, residual, noise=scale) for residual, scale in cases]
    theirs = [multivariate_normal(cov=dense(scale)).logpdf(residual) for residual, scale in cases]
    assert_allclose(np.diff(ours), np.diff(theirs), rtol=1e-8)
    assert_allclose(covariance_of_draws(noise, noise=SCALE), dense(SCALE), atol=1e-12)


def test_a_sampled_exponential_correlation_is_exact():
    curve = js.DispersionCurve(PERIODS, np.full(9, 3.5))
    noise = noise_of([], [curve], kind="exponential")
    residual = 0.03 * RNG.normal(size=9)
    for length in (0.05, 0.7):
        exact = multivariate_normal(cov=SCALE**2 * np.exp(-DISTANCE / length)).logpdf(residual)
        assert_allclose(log_likelihood(noise, residual, noise=SCALE, correlation=length), exact)


@pytest.mark.parametrize(
    ("settings", "sites", "length", "tolerance"),
    [
        ({"kind": "stack"}, {}, 0.4, 0.01),
        ({"kind": "gaussian", "correlation": (0.2, 0.8)}, {"correlation": 0.5}, 0.5, 0.2),
    ],
)
def test_filtered_noise_has_the_filters_covariance(settings, sites, length, tolerance):
    times = np.arange(-2, 20, 0.1)
    rf = js.ReceiverFunction(times, np.exp(-(times**2)), 0.06, 2.5)
    noise = noise_of([rf], [], **settings)
    found = covariance_of_draws(noise, noise=1.0, white_share=0.0, **sites)
    inner = slice(15, -15)
    assert_allclose(
        found[inner, inner], gaussian_correlation(times, length)[inner, inner], atol=tolerance
    )


def test_oversampling_adds_no_information():
    def components(step):
        times = np.arange(-2, 20, step)
        rf = js.ReceiverFunction(times, np.exp(-(times**2)), 0.06, 2.5)
        return len(noise_of([rf], []).basis)

    assert abs(components(0.1) - components(0.025)) <= 1


def test_student_t():
    found = component_distribution(0.1, 0.5, 4.0).log_prob(np.array([0.0, 3.0]))
    assert_allclose(found, t(4, 0.1, 0.5).logpdf([0.0, 3.0]))
