"""The array's model and moves, against dense matrices; and what it tells a station's own prior."""

from dataclasses import replace
from itertools import product

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy.linalg import expm
from scipy.special import softmax
from scipy.stats import multivariate_normal

import jaxseis as js
from jaxseis._compilation import quick_jit
from jaxseis.methods.survey.array import moves
from jaxseis.methods.survey.array.shifts import Shifts
from jaxseis.models.array import PRIORS, Evidence, Noise, array_model
from jaxseis.models.neighbours import Neighbours, crust_figures, depth_of_moho
from jaxseis.models.tree import REACH, Axis, Process, spanning_tree

AXES = (
    Axis.of(np.log(4) + 0.06 * np.arange(6), np.log(4.5), 0.15),
    Axis.of(np.linspace(3.4, 4.0, 5), 3.7, 0.1),
    Axis.of(np.array([1.7, 1.8]), 1.77, 0.06),
)
PARAMETERS = {
    "change_over_100_km": np.array([0.1, 0.04, 0.1]),
    "steps_in_100_km": np.array(2.0),
    "step_size": np.array(0.2),
    "moho_contrast": np.array(0.5),
    "layering": np.array([1.5, 0.5]),
    "common_noise": np.array(0.8),
    "local_noise": np.array(0.61**0.5),
    "near_share": np.array(0.25 / 0.61),
    "near_noise_km": np.array(15.0),
    "scattering_score": np.array(0.0),
}
PLACES = np.array([0.0, 8, 20])
PATHS = np.array(list(product(product(range(6), range(2)), repeat=3)))


@pytest.fixture(scope="module")
def three():
    """Three stations in a row, and the posterior of every one of `PATHS`, written out in full."""
    rng, distance = np.random.default_rng(0), np.abs(PLACES[:, None] - PLACES)
    sharp, added = np.float32(rng.normal(size=(2, 1, 6, 2, 4)) + rng.normal(size=(2, 3, 6, 2, 4)))
    traces, weights = rng.normal(size=(3, 4)), rng.normal(0, 0.5, (3, 6))
    layers, variances = np.float32(rng.normal(0, 0.4, (3, 4, 2))), np.array([[0.2, 0.8], [1, 0]])
    tree = spanning_tree(PLACES[:, None])[1]
    data = (
        np.ones(3, bool),
        traces,
        sharp / 2,
        added / 2,
        layers,
        variances,
        weights,
        np.zeros((3, 5)),
    )

    def diffused(axis, variance):
        share, step = axis.root**2, np.diff(axis.values)[0]
        hops = np.eye(len(share), k=1) + np.eye(len(share), k=-1)
        rates = hops * np.sqrt(share / share[:, None]) / step**2 / 2
        return expm(variance * (rates - np.diag(rates.sum(1))))

    def edge(length):
        count, smooth = 2 * length / 100, 0.1**2 * length / 100
        steps, related = count / (1 - np.exp(-count)), np.exp(-((length / REACH) ** 4))
        calm, rough = (
            np.kron(diffused(AXES[0], smooth + x * 0.2**2), diffused(AXES[2], smooth + x * 0.04**2))
            for x in (0, steps)
        )
        mixed = np.exp(-count) * calm + (1 - np.exp(-count)) * rough
        return related * mixed + (1 - related) * stationary

    stationary, (a, b, c) = np.kron(AXES[0].root, AXES[2].root) ** 2, (PATHS @ [2, 1]).T
    logs = np.log(stationary[a] * edge(8)[a, b] * edge(12)[b, c])
    logs += weights[range(3), PATHS[..., 0]].sum(1)
    rest = traces - (sharp / 4 + added / 8)[range(3), PATHS[..., 0], PATHS[..., 1]]
    noise = np.kron(0.64 + 0.25 * np.exp(-distance / 15) + 0.36 * np.eye(3), np.eye(4))
    noise += layers.reshape(12, 2) * (variances @ [2.25, 0.25]) @ layers.reshape(12, 2).T
    logs += multivariate_normal(cov=noise).logpdf(rest.reshape(-1, 12))
    return jax.device_put(Evidence(AXES, tree, distance, *data)), softmax(logs)


def in_turn(move, starts, keys):
    """Where each chain ends. One at a time, as the sampler takes them."""
    return quick_jit(lambda *x: jax.lax.map(lambda own: jax.lax.scan(move, *own)[0], x))(
        starts, keys
    )


def test_the_tree_joins_nearest_neighbours_and_lists_parents_first():
    places = np.array([[0, 0], [30, 0], [10, 0], [10, 7], [20, 0.0]])
    order, tree = spanning_tree(places)
    edges = {frozenset(pair) for pair in zip(order[1:], order[tree.parent[1:]], strict=True)}
    assert edges == set(map(frozenset, [(0, 2), (2, 3), (2, 4), (4, 1)]))
    assert np.all(tree.parent[1:] < np.arange(1, 5)) and tree.length.sum() == pytest.approx(37)


def test_the_model_has_the_density_that_is_written_out(three):
    def density(path):
        return log_density(array_model, (three[0],), {}, PARAMETERS | {"crust": path})[0]

    np.testing.assert_allclose(softmax(jax.jit(jax.vmap(density))(PATHS)), three[1], rtol=1e-4)


@pytest.mark.parametrize("move", ["of_one_block", "of_two_blocks", "given the noise"])
def test_a_move_keeps_the_posterior(three, move):
    """Draws of the exact posterior are moved three times."""
    (evidence, exact), count, parameters = three, 5000, jax.device_put(PARAMETERS)

    def moved(crust, key):
        keys, every = jax.random.split(key), evidence.predicted(parameters)
        noise, fitted = Noise.of(evidence, parameters), evidence.predicted(parameters, crust)
        if shift := getattr(Shifts.of(evidence, parameters, noise, every), move, None):
            return shift(jax.random.uniform(key, (7,)), crust), None
        logs = moves.log_likelihoods(keys[0], evidence, noise, fitted, every)
        return evidence.process(parameters).draw(keys[1], logs), None

    def features(paths):
        delay = paths[..., 0]
        places = (paths @ [2, 1])[..., None] == np.arange(12)
        return np.column_stack([*places.swapaxes(0, 1), np.diff(delay) == 0, np.diff(delay) > 1])

    before = np.random.default_rng(1).choice(PATHS, count, p=exact)
    keys = jax.random.split(jax.random.PRNGKey(0), (count, 3))
    after = np.asarray(in_turn(moved, before, keys))
    expected = exact @ features(PATHS)
    errors = (features(after).mean(0) - expected) / np.sqrt(expected * (1 - expected) / count)
    assert np.abs(errors).max() < 4 and np.any(after != before, (1, 2)).mean() > 0.5


def test_the_move_of_the_change_keeps_its_posterior(three):
    """Against draws of its prior, weighted by how likely they make three unlike Mohos."""
    logs, rng = np.zeros((3, 6, 2)), np.random.default_rng(0)
    logs[range(3), [1, 2, 3]] = 9
    draws = rng.lognormal(*np.log(PRIORS["change_over_100_km"]), (4000, 3))

    def moved(change, key):
        parameters = PARAMETERS | {"change_over_100_km": change}
        return moves.moved_change(key, three[0], parameters, logs), None

    def weight(change):
        return three[0].process(PARAMETERS | {"change_over_100_km": change}).log_marginal(logs)

    weights = softmax(jax.jit(jax.vmap(weight))(draws))
    keys = jax.random.split(jax.random.PRNGKey(0), (500, 60))
    after = np.log(in_turn(moved, draws[:500], keys))
    error = after.std(0) * np.sqrt(1 / 500 + np.sum(weights**2))
    assert np.all(np.abs(after.mean(0) - weights @ np.log(draws)) < 4 * error)
    assert after[:, 0].mean() > np.log(0.05) + 8 * error[0]


def test_a_node_is_predicted_by_the_others_unless_they_are_far():
    logs = 2 * np.random.default_rng(0).normal(size=(4, 6))
    tree = spanning_tree(np.array([[0.0], [8], [20], [2.3 * REACH]]))[1]

    @jax.jit
    def found():
        process = Process.of(AXES[:1], tree, np.array([0.1]), 2.0, np.array([0.2]))
        paths = np.array(list(product(range(6), repeat=4)))[..., None]
        return process.predicted(logs), jax.vmap(process.kinds)(paths).sum(-1).prod(-1)

    predicted, prior = found()
    summed = np.einsum("abcd,a,c,d->b", prior.reshape(6, 6, 6, 6), *np.exp(logs[[0, 2, 3]]))
    np.testing.assert_allclose(predicted[1], summed / summed.sum(), rtol=1e-8)
    np.testing.assert_allclose(predicted[3], AXES[0].root ** 2, rtol=1e-6)


def test_the_figures_of_a_crust_leave_out_its_top():
    layers = js.Layers([1.0, 19, 16, 20], [2.0, 6.0, 7.0, 8.0], [0.5, 3.5, 3.9, 4.5], [2.7] * 4)
    found = crust_figures(layers, np.asarray(36.0), np.array([1.0, 1, 1, 0]), 0.0)
    s_time, p_time = 16 / 3.5 + 16 / 3.9, 16 / 6 + 16 / 7
    np.testing.assert_allclose(found[1:], [32 / s_time, s_time / p_time], rtol=1e-3)
    assert np.exp(found[0]) == pytest.approx((s_time - p_time) * 36 / 32, rel=2e-3)
    assert depth_of_moho(*found) == pytest.approx(36)


def test_neighbours_weigh_each_zone_by_its_own_crust():
    curve = js.DispersionCurve([10.0, 30, 60], [3.2, 3.7, 4.0])
    earth = js.joint_problem(dispersion=curve).prior
    slopes = np.array([2.0, -3.0, 5.0])
    ends = np.array([[0.5, 3.0, 1.5], [2.5, 4.5, 2.0]])
    table = np.tensordot(slopes, np.meshgrid(*ends.T, indexing="ij"), 1)
    neighbours = Neighbours(*map(np.float32, (table, ends[0], ends[1] - ends[0])))
    coupled = replace(earth, neighbours=neighbours)

    # A crust with one sharp Moho, so that the likely zones agree on its depth.
    sites = handlers.trace(handlers.seed(earth.sample, 0)).get_trace()
    sites = {n: 0 * site["value"] for n, site in sites.items() if not site["is_observed"]}
    sites["steps"] = sites["steps"].at[36].set(1.7)

    def weighed(prior):
        sample = handlers.substitute(prior.sample, data=sites)
        trace = handlers.trace(sample)
        return trace(), trace.trace["moho_prior"]["fn"].log_factor

    (layers, with_them), (_, without) = map(jax.jit(weighed), (coupled, earth))
    moho = layers.thickness[:37].sum()
    figures = crust_figures(layers, moho, 1.0 * (np.arange(len(layers.vs)) < 37), 0.0)
    assert 30 < moho < 60 and with_them - without == pytest.approx(
        float(slopes @ figures), abs=0.03
    )
