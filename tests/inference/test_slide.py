"""Slides and hops must keep the posterior of steps on a shifting grid, and move the interfaces."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

from jaxseis.inference.graded import hop, slide
from jaxseis.inference.graded.chains import Chains, evaluated
from jaxseis.inference.graded.grid import Grid
from jaxseis.inference.graded.prior import sample_steps
from jaxseis.inference.graded.steps import StepPrior
from jaxseis.inference.sampler import sampler_for

STEPS, CHAINS, ROUNDS, NOISE = 12, 5000, 20, 0.25
PRIOR = StepPrior(
    np.linspace(0.3, 0.1, STEPS),
    np.array([[0.05], [0.4]]) + np.zeros(STEPS),
    np.array([[0.08], [0.5]]) * np.linspace(1.5, 0.7, STEPS),
)
GRID = Grid.of(np.expm1(np.linspace(0, 2.2, STEPS + 2)))
TIMES, DATA = np.array([0.5, 1.3, 4.0]), np.array([0.3, 1.1, 1.9])


def predict(steps, edges, score, xp):
    edges = edges * xp.exp(-0.2 * score)  # as Vp/Vs stretches a crust's times
    return xp.sum(steps[..., None] * (1 + xp.tanh(4 * (TIMES - edges[..., None]))) / 2, -2)


def model(data):
    steps = sample_steps(jax.tree.map(jnp.asarray, PRIOR), {"score": jnp.ones(1)})
    edges = jnp.cumsum(jax.tree.map(jnp.asarray, GRID).sample_widths())[:-1]
    score = numpyro.sample("score", dist.Normal(np.zeros(1), 1.0).to_event(1))
    numpyro.sample("data", dist.Normal(predict(steps, edges, score, jnp), NOISE), obs=data)


@pytest.fixture(scope="module")
def exact():
    """Points and interfaces from the posterior, by rejection from the prior, in NumPy."""
    rng, count = np.random.default_rng(0), 600_000
    interfaces = rng.uniform(size=(count, STEPS)) < PRIOR.chance
    mean, deviation = (np.where(interfaces, x[1], x[0]) for x in PRIOR[1:])
    steps, shift = rng.normal(mean, deviation), rng.normal(size=(count, 2))
    score = rng.normal(size=(count, 1))
    residual = predict(steps, (GRID.edges + shift @ GRID.reach.T)[:, 1:-1], score, np) - DATA
    kept = rng.uniform(size=count) < np.exp(-np.sum(residual**2, 1) / (2 * NOISE**2))
    return np.c_[steps, shift, score][kept], interfaces[kept]


def departure(exact, move=slide.slide):
    """The largest error of a mean, in standard errors, and the share of chains whose interfaces
    moved, and whose score did."""
    target = sampler_for(model, (jnp.asarray(DATA),), {}).target
    point, interfaces = (x[:CHAINS] for x in exact)
    ones, rng = np.ones(CHAINS), np.random.default_rng(1)
    padded = np.pad(point, ((0, 0), (0, np.sum(~target.layout.used))))
    chains = evaluated(Chains(padded, interfaces, *[ones] * 3), target.evaluate, ones)
    ridge = target.draw_prior(jax.random.split(jax.random.PRNGKey(0), 1)).ridges[0][0]
    move = partial(move, ridge=ridge) if move is hop.hop else move
    for _ in range(ROUNDS):
        variates = np.stack([rng.uniform(size=(CHAINS, 121)), rng.normal(size=(CHAINS, 121))])
        setting = target.evaluate, ones, PRIOR, GRID, target.layout.offsets("")
        chains = move(variates, chains, *setting)
    ends = (
        np.asarray(chains.point)[:, : target.layout.coordinates.size],
        np.asarray(chains.interfaces),
    )
    found, right = (np.c_[x, x**2, sharp] for x, sharp in (ends, (x[CHAINS:] for x in exact)))
    error = (found.mean(0) - right.mean(0)) / right.std(0) / np.sqrt(1 / CHAINS + 1 / len(right))
    moved = (ends[1] != interfaces).any(1), ends[0][:, -1] != point[:, -1]
    return np.abs(error).max(), *np.mean(moved, 1)


@pytest.mark.parametrize("move", [slide.slide, hop.hop])
def test_the_move_keeps_the_posterior(exact, move):
    error, moved, along_ridge = departure(exact, move)
    assert error < 4 and moved > 0.3
    assert along_ridge > 0.5 if move is hop.hop else along_ridge == 0


def test_a_hop_that_inverts_its_ratio_is_caught(exact, monkeypatch):
    def wrong(variates, old, new, log_ratio, prior, right=hop._accept):
        return right(variates, old, new, 0 * log_ratio - log_ratio, prior)  # -inf becomes NaN

    monkeypatch.setattr(hop, "_accept", wrong)
    assert departure(exact, hop.hop)[0] > 5


def test_a_slide_that_counts_the_prior_twice_is_caught(exact, monkeypatch):
    right = slide._accept
    monkeypatch.setattr(slide, "_accept", lambda *given: right(*given[:3], 0 * given[3]))
    assert departure(exact)[0] > 5


@pytest.mark.parametrize("direction", [0.2, 0.8])
def test_the_interface_keeps_its_time_and_the_steps_their_sum(direction):
    old = slide._Profile(jnp.full(STEPS, 0.05).at[5].set(1.0), jnp.arange(STEPS) == 5, jnp.zeros(2))
    new, _ = slide._slid(
        old, jnp.array([0.5, direction, 0.9, 0.5]), 0.3, *jax.tree.map(jnp.asarray, (PRIOR, GRID))
    )
    (edge,) = np.flatnonzero(new.interfaces)
    assert edge == (6 if direction < 0.5 else 4)
    assert GRID.shifted(new.shift)[edge + 1] == pytest.approx(GRID.edges[6])
    assert new.steps.sum() == pytest.approx(old.steps.sum())
