"""Moves that shift blocks of an array's stations to any Moho, with the noise integrated out.

Blocks are drawn as by Swendsen and Wang (1987): an edge is cut if it steps, and else by chance. A
shift may give a cut edge a step, or take it away. Every shift on the grid is weighed, with the
block's echoes taken to overlap as those of a level Moho do. A Metropolis test makes that exact.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from jaxseis._compilation import Array
from jaxseis.models.array import Evidence, Noise, Parameters
from jaxseis.models.tree import Process, drawn_place

SHIFTS = 2  # of one block, for each of two
_FEWEST_CUTS, _MOST_CUT = 0.3, 0.5  # by chance: in the whole tree, and as a share of its edges
_ACCEPT, _PLACE, _ANCHOR, _CHANCE, _CUTS = range(5)  # what each uniform variate decides


class Shifts(NamedTuple):
    evidence: Evidence
    parameters: Parameters
    process: Process
    every: jax.Array  # the traces that the grid predicts
    energy: jax.Array  # their squares
    noise: Noise
    # Of the echoes at the likeliest Vp/Vs, which serve for the rough likelihood:
    usual: jax.Array  # (station, delay, component)
    products: jax.Array  # (delay, station, station)
    layer_pulls: jax.Array  # (station, pattern, delay)

    @classmethod
    def of(cls, evidence: Evidence, parameters: Parameters, noise: Noise, every: jax.Array) -> Self:
        process, usual = evidence.process(parameters), every[:, :, evidence.axes[2].root.argmax()]
        products = jnp.einsum("sdc,tdc->dst", usual, usual)
        rough = usual, products, jnp.einsum("scp,sdc->spd", noise.pulls, usual)
        return cls(evidence, parameters, process, every, jnp.sum(every**2, -1), noise, *rough)

    def sweep(self, key: jax.Array, crust: jax.Array) -> jax.Array:
        shares = jax.random.uniform(key, (SHIFTS + 1, _CUTS + len(crust)))
        crust = self.of_two_blocks(shares[0], crust) if len(crust) > 1 else crust
        return jax.lax.scan(lambda x, own: (self.of_one_block(own, x), None), crust, shares[1:])[0]

    def of_one_block(self, shares: jax.Array, crust: jax.Array) -> jax.Array:
        anchor = (shares[_ANCHOR] * len(crust)).astype(int)
        leader, weights = self._blocks(shares, crust, -1)
        block = leader == leader[anchor]
        prior, fit = self._weighed(crust, block, crust[anchor], weights, self._pull(crust, block))
        choice = _drawn(shares, prior + fit)
        new = crust + block[:, None] * (choice - crust[anchor])
        return self._tested(shares, crust, new, fit[*choice] - fit[*crust[anchor]])

    def of_two_blocks(self, shares: jax.Array, crust: jax.Array) -> jax.Array:
        """Both sides of an edge take new delays, and change their Vp/Vs alike.

        Neither side alone can leave a level Moho that common noise has made.
        """
        node = 1 + (shares[_ANCHOR] * (len(crust) - 1)).astype(int)
        parent = self.process.parent[node]
        leader, weights = self._blocks(shares, crust, node)
        one, other = leader == node, leader == leader[parent]
        pull, old = self._pull(crust, one | other), jnp.append(crust[parent, 0], crust[node])
        prior, fit = self._weighed(crust, one, old[1:], weights, pull)
        its_prior, its_fit = self._weighed(crust, other, old[::2], weights, pull)

        # A choice is the parent's delay, and the node's delay and Vp/Vs.
        delays, ratios = map(np.arange, fit.shape)
        beside = jnp.clip(ratios + crust[parent, 1] - crust[node, 1], 0, ratios[-1])
        variances, axes = self.process.variances[node], self.process.axes
        across = jnp.einsum(
            "n,npd,nk->pdk",
            self.process.weights[node],
            axes[0].chance(variances[:, 0, None, None], delays[:, None], delays),
            axes[1].chance(variances[:, 1, None], beside, ratios),
        )
        pulled = jnp.tensordot(
            jnp.float32(self.noise.precision * other[:, None] * one), self.usual, 1
        )
        overlaps = jnp.einsum("spc,sdc->pd", self.usual, pulled)
        overlaps -= self._scores(other).T @ self._scores(one)
        fit = its_fit[:, None] + fit - overlaps[..., None]
        choice = _drawn(shares, its_prior[:, None] + prior + fit, across)
        new = crust + one[:, None] * (choice - old)[1:] + other[:, None] * (choice - old)[::2]
        return self._tested(shares, crust, new, fit[*choice] - fit[*old])

    def _blocks(
        self, shares: jax.Array, crust: jax.Array, apart: jax.Array | int
    ) -> tuple[jax.Array, jax.Array]:
        """Each station's first in its block; and, given the cuts, the weight of each kind of edge.

        The edge of the node `apart` is always cut, and has no weight.
        """
        count, kinds = len(crust), self.process.kinds(crust)
        rows, chance = np.arange(count), (_FEWEST_CUTS / _MOST_CUT / count) ** shares[_CHANCE]
        cutting = jnp.array([_MOST_CUT * chance, 1, 1])
        cut = shares[_CUTS:] * kinds.sum(1) < kinds @ cutting
        leader = jnp.where(cut | (rows == apart), rows, self.process.parent)
        for _ in range(count.bit_length()):
            leader = leader[leader]
        weights = jnp.where(cut[:, None], cutting, np.array([1, 0, 0]))
        return leader, weights * (rows != apart)[:, None]

    def _pull(self, crust: jax.Array, moving: jax.Array) -> jax.Array:
        """The log likelihood's term that is linear in each trace of the grid."""
        fixed = ~moving[:, None] * self.evidence.predicted(self.parameters, crust)
        rest, noise = self.evidence.traces - fixed, self.noise
        pull = noise.precision @ (rest - noise.layering(noise.scores(rest)))
        return jnp.einsum("sdkc,sc->sdk", self.every, pull.astype(self.every.dtype))

    def _scores(self, block: jax.Array) -> jax.Array:
        """Of the layers' patterns, in the echoes of a level block at each delay."""
        pulls = jnp.tensordot(jnp.float32(block), self.layer_pulls, 1)
        return solve_triangular(self.noise.factor, pulls.astype(float), lower=True)

    def _weighed(
        self,
        crust: jax.Array,
        block: jax.Array,
        origin: jax.Array,
        weights: jax.Array,
        pull: jax.Array,
    ) -> tuple[jax.Array, jax.Array]:
        """The log prior and the rough log likelihood of each shift, from `origin` to the grid."""
        places, prior = [], jnp.zeros(())
        for k, size in enumerate(pull.shape[1:]):
            moved = crust[:, k, None] + block[:, None] * (np.arange(size) - origin[k])
            prior = prior[..., None] + jnp.log(jnp.all((moved >= 0) & (moved < size), 0))
            places.append(moved.clip(0, size - 1))
        edges = jnp.sum(weights[..., None, None] * self.process.edges(places), 1)
        prior += jnp.log(jnp.where(weights.any(1)[:, None, None], edges, 1)).sum(0)
        prior += jnp.take_along_axis(self.evidence.log_delay_weights, places[0], 1).sum(0)[:, None]
        own = jnp.tensordot(self.products, self.noise.precision * block * block[:, None], 2)
        own -= jnp.sum(self._scores(block) ** 2, 0)
        own /= self.products.diagonal(0, 1, 2) @ block + 1e-30
        fits = pull - jnp.float32(own)[:, None] * self.energy / 2
        fits = fits[np.arange(len(crust))[:, None, None], places[0][..., None], places[1][:, None]]
        return prior, jnp.sum(block[:, None, None] * fits, 0)

    def _tested(
        self, shares: jax.Array, old: jax.Array, new: jax.Array, rough_gain: jax.Array
    ) -> jax.Array:
        before, after = (
            self.noise.misfit(self.evidence.traces - self.evidence.predicted(self.parameters, x))
            for x in (old, new)
        )
        log_accept_ratio = before - after - rough_gain
        return jnp.where(jnp.log(shares[_ACCEPT]) < log_accept_ratio, new, old)


def _drawn(shares: jax.Array, logs: jax.Array, factor: Array | float = 1.0) -> jax.Array:
    return drawn_place(shares[_PLACE], jnp.exp(logs - logs.max()) * factor)
