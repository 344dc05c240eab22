"""Figures that wander along a tree, on a grid of their values, and now and then step.

Sums along a tree are exact (Pearl, 1988). The process is diagonal in the modes of its diffusion.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csgraph

from jaxseis._compilation import Array

REACH = 250.0  # km, over which any likeness fades out
_UNRELATED = 1e3  # a variance that leaves only the stationary mode
_ROUNDING = 1e-14


class Axis(NamedTuple):
    """The even values of one figure."""

    values: Array
    root: Array  # of the stationary share at each value
    modes: Array  # orthonormal columns, in which its diffusion decays
    rates: Array  # for a unit of variance

    @classmethod
    def of(cls, values: np.ndarray, mean: float, deviation: float) -> Self:
        """At any one place the figure has Student's distribution, since an array may be unusual."""
        root = 1 / (1 + ((values - mean) / deviation) ** 2 / 8) ** 2.25
        hops = np.eye(len(values), k=1) + np.eye(len(values), k=-1)
        step = values[1] - values[0]
        rates, modes = np.linalg.eigh((np.diag(hops @ root / root) - hops) / step**2 / 2)
        return cls(values, root / np.linalg.norm(root), modes, rates - rates[0])

    def chance(self, variance: Array, source: Array, target: Array) -> jax.Array:
        """Of going from one value's number to another's. The three arguments broadcast."""
        modes, root = jnp.asarray(self.modes), jnp.asarray(self.root)
        kept = jnp.exp(-variance[..., None] * self.rates)
        found = jnp.sum(modes[source] * modes[target] * kept, -1)
        return jnp.maximum(found, _ROUNDING) * root[target] / root[source]

    def expected(self, variance: Array, values: jax.Array, axis: int) -> jax.Array:
        """From each source, the mean of `values` at the target."""
        modal = (jnp.moveaxis(values, axis, -1) * self.root) @ self.modes
        found = (modal * jnp.exp(-variance * self.rates)) @ self.modes.T / self.root
        return jnp.moveaxis(found, -1, axis)


class Tree(NamedTuple):
    """Node 0 is the root, and every other comes after its parent."""

    parent: Array
    length: Array  # km, to the parent
    fading: Array  # -ln of the likeness that `REACH` leaves

    def halved(self) -> "Tree":
        """Node k becomes node 2k, and the middle of its edge comes just before it."""
        node = np.arange(2 * len(self.parent) - 1)
        own = (node + 1) // 2
        parent = np.where(node % 2, 2 * self.parent[own], node - 1).clip(0)
        return Tree(parent, self.length[own] / 2, self.fading[own] / 2)


def spanning_tree(places: np.ndarray) -> tuple[np.ndarray, Tree]:
    """The shortest, of points in km. Also returns the number of each node's point."""
    count = len(places)
    lengths = np.linalg.norm(places[:, None] - places, axis=-1) + 1e-6
    edges = csgraph.minimum_spanning_tree(lengths * (1 - np.eye(count)))
    order, parents = csgraph.breadth_first_order(edges, 0, directed=False)
    parents = np.append(0, parents[order[1:]])
    length = lengths[order, parents]
    return order, Tree(np.argsort(order)[parents], length, (length / REACH) ** 4)


class Process(NamedTuple):
    """From its parent, a node's figures wander, or step, or are unrelated: three kinds of edge."""

    axes: tuple[Axis, ...]
    parent: Array
    weights: jax.Array  # (node, kind)
    variances: jax.Array  # (node, kind, axis)

    @classmethod
    def of(
        cls, axes: tuple[Axis, ...], tree: Tree, change: Array, step_rate: Array, step: Array
    ) -> Self:
        """`change` is each figure's rms over 100 km, which hold `step_rate` steps of rms `step`."""
        expected = step_rate * tree.length / 100
        stepping = -jnp.expm1(-expected)
        related = jnp.exp(-jnp.asarray(tree.fading)).at[0].set(0)  # the root has no parent
        smooth = change**2 * tree.length[:, None] / 100
        rough = smooth + step**2 * (expected / stepping)[:, None]
        weights = jnp.stack([related * (1 - stepping), related * stepping, 1 - related], 1)
        variances = jnp.stack([smooth, rough, jnp.full_like(smooth, _UNRELATED)], 1)
        return cls(axes, tree.parent, weights, variances)

    def edges(self, places: Sequence[Array]) -> jax.Array:
        """The chance of each node's kind of edge and place, given its parent's place.

        `places` has numbers on each axis, as (node, choice). Gives (node, kind, choice, ...).
        """
        found = self.weights
        for k, (axis, own) in enumerate(zip(self.axes, places, strict=True)):
            own = jnp.asarray(own)[:, None]
            chance = axis.chance(self.variances[..., k, None], own[self.parent], own)
            found = found[..., None] * jnp.expand_dims(chance, range(2, 2 + k))
        return found

    def kinds(self, path: Array) -> jax.Array:
        """`edges` for one place of each node, (node, axis). Gives (node, kind)."""
        return self.edges(list(path.T[..., None])).reshape(self.weights.shape)

    def log_marginal(self, evidence: Array) -> jax.Array:
        """Of log likelihoods as (node, *grid). Its derivatives are posterior probabilities."""
        below, scale = self._below(evidence)
        stationary = reduce(jnp.multiply.outer, (axis.root**2 for axis in self.axes))
        return jax.nn.logsumexp(below[0], b=stationary) + scale

    def predicted(self, evidence: Array) -> jax.Array:
        """Each node's distribution from the evidence of all other nodes."""
        posterior = jnp.maximum(jax.grad(self.log_marginal)(evidence), 1e-300)
        return jax.nn.softmax(jnp.log(posterior) - evidence, tuple(range(1, evidence.ndim)))

    def draw(self, key: jax.Array, evidence: Array) -> jax.Array:
        """A path from the posterior, as (node, axis)."""

        def from_parent(path: jax.Array, edge: tuple) -> tuple[jax.Array, None]:
            node, parent, chance, variances, below, share = edge
            for k, axis in enumerate(self.axes):
                every = np.arange(len(axis.values))
                onward = axis.chance(variances[:, k, None], path[parent, k], every)
                chance = chance[..., None] * jnp.expand_dims(onward, range(1, 1 + k))
            place = drawn_place(share, chance.sum(0) * jnp.exp(below - below.max()))
            return path.at[node].set(place), None

        count = len(evidence)
        edges = jnp.arange(count), *self[1:], self._below(evidence)[0]
        path = jnp.zeros((count, len(self.axes)), int)
        return jax.lax.scan(from_parent, path, (*edges, jax.random.uniform(key, (count,))))[0]

    def _below(self, evidence: Array) -> tuple[jax.Array, jax.Array]:
        """The log likelihood of all evidence from each node outwards, less a sum of scales."""

        def to_parent(below: jax.Array, edge: tuple) -> tuple[jax.Array, jax.Array]:
            node, parent, weights, variances = edge
            scale = jax.lax.stop_gradient(below[node].max())

            def passed(variances: jax.Array) -> jax.Array:
                values = jnp.exp(below[node] - scale)
                for k, axis in enumerate(self.axes):
                    values = axis.expected(variances[k], values, k)
                return values

            message = jnp.tensordot(weights, jax.vmap(passed)(variances), 1)
            least = _ROUNDING * jax.lax.stop_gradient(message.max())
            return below.at[parent].add(jnp.log(jnp.maximum(message, least))), scale

        edges = jax.tree.map(lambda x: x[1:], (jnp.arange(len(evidence)), *self[1:]))
        below, scales = jax.lax.scan(to_parent, jnp.asarray(evidence), edges, reverse=True)
        return below, scales.sum()


def drawn_place(share: Array, weights: jax.Array) -> jax.Array:
    """The index, on each axis, at which this share of the weights is passed."""
    place: list[jax.Array] = []
    while weights.ndim:  # axis by axis, since a CPU takes long over one running sum of all
        sums = weights.reshape(len(weights), -1).sum(1)
        total = jnp.cumsum(sums)
        index = jnp.sum(total <= share * total[-1])
        share = jnp.clip(1 + (share * total[-1] - total[index]) / sums[index], 0, 1 - 1e-12)
        place, weights = [*place, index], weights[index]
    return jnp.stack(place)
