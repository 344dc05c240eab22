"""A NumPyro model's log density and gradient, for a batch of points in flat coordinates."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._stages import StagedJit
from jaxseis.inference import sites as read
from jaxseis.inference.graded.branch import FORK_SITE, Branch, BranchTarget, Sum, passed
from jaxseis.inference.graded.density import (
    OWN_SITES,
    Coordinates,
    tempered_density,
    tempered_rows,
)
from jaxseis.inference.graded.grid import SHIFT_SITE, Grid
from jaxseis.inference.graded.steps import INTERFACE_SITE, STEP_SITE, StepPrior, layer_count
from jaxseis.inference.sites import COUNT_SITE, Sites, Trace

_COORDINATE_STRIDE = 22  # so that most models share the compiled moves


class Evaluation(NamedTuple):
    log_density: jax.Array  # tempered; with the coordinates' Jacobian, and no prior of the steps
    log_likelihood: jax.Array
    gradient: jax.Array
    rows: tuple[jax.Array, ...]  # of `tempered_density`, for the trunk and each branch


class Target:
    """The coordinates are the steps, the model's other latent sites, its branches', and padding.

    `trace` is any trace of the model. Only its shapes are used. With branches, the methods cannot
    be traced, and the padding leaves `room` for so many of their coordinates.
    """

    def __init__(
        self,
        model: Callable,
        arrays: list[Any],
        trace: Trace,
        branches: Sequence[Branch] = (),
        room: int = 0,
    ) -> None:
        read.require_own(
            trace, OWN_SITES, 'To fix the layering, give prior.layers, with earth = "blocky".'
        )
        own = Coordinates.of(trace, [STEP_SITE, *read.free_sites(trace, OWN_SITES)])
        self._own_size = own.size
        self._branches: list[BranchTarget] = []
        self.size = own.size
        for branch in branches:
            added = BranchTarget(branch, trace[FORK_SITE]["value"], self.size - own.size)
            self._branches.append(added)
            self.size = own.size + added.place.stop

        knots = len(trace[SHIFT_SITE]["value"]) if _grid(trace) is not None else 0
        self.first_shift = dict(zip(own.names, own.ends, strict=True)).get(SHIFT_SITE, 0) - knots
        padding = max(own.size + room - self.size, 0)
        padding += (knots - self.size - padding) % _COORDINATE_STRIDE
        marks = np.hstack([own.marks(trace), *(branch.marks for branch in self._branches)])
        self.opaque, self.multimodal = np.pad(marks, ((0, 0), (0, padding)))
        self.used = np.arange(len(self.opaque)) < self.size
        self.tempered = tempered_rows(trace), *(branch.tempered for branch in self._branches)
        programs = (program.partial(arrays) for program in _programs(model, own, len(self.used)))
        self._fork, self._finish, self._sites, self._draw = programs

    def evaluate(self, point: jax.Array, beta: Any) -> Evaluation:
        total, rows = None, []
        if self._branches:
            vector, total = self._fork(point)
        for branch in self._branches:
            total, own = branch.add(vector, beta, total)
            rows.append(own)
        *found, own = self._finish(point, beta, total)
        return Evaluation._make([*found, (own, *rows)])

    def sites(self, point: Any, interfaces: Any) -> Sites:
        """The value of every latent site."""
        found = self._sites(point, interfaces)
        for branch in self._branches:
            found |= branch.sites(np.asarray(point)[:, self._own_size :])
        return dict(sorted(found.items()))

    def draw_prior(self, keys: jax.Array) -> tuple[Any, Any, tuple[StepPrior, Grid | None]]:
        variates = read.trace_variates(keys)
        point, *rest = self._draw(keys, variates)
        if self._branches:
            point = np.array(point)
            for branch in self._branches:
                point[:, self._own_size :][:, branch.place] = branch.draw_prior(keys, variates)
        return point, *rest


@lru_cache(maxsize=8)
def _programs(model: Callable, own: Coordinates, length: int) -> tuple[StagedJit, ...]:
    """Cached, so a survey's worker traces a model once, however many stations have it."""

    def traced(arrays: list[Any], point: jax.Array, interfaces: Any = None) -> tuple:
        interfaces = np.zeros(own.shapes[0], bool) if interfaces is None else interfaces
        given = {INTERFACE_SITE: interfaces.astype(int), COUNT_SITE: layer_count(interfaces)}
        return own.trace(partial(model, arrays), point, given)

    def fork(arrays: list[Any], point: jax.Array) -> tuple[jax.Array, jax.Array]:
        vector = passed(traced(arrays, point)[0][FORK_SITE]["value"], point[own.size :])
        return vector, Sum(jnp.zeros(()), jnp.zeros(()), jnp.zeros_like(vector)).packed()

    def finish(arrays: list[Any], point: jax.Array, beta: jax.Array, total: Any) -> tuple:
        def density(point: jax.Array) -> tuple[tuple, Any]:
            trace, log_jacobian = traced(arrays, point)
            value, rest = tempered_density(trace, log_jacobian, beta)
            if total is None:
                return (value, jnp.zeros(0)), rest
            return (value, passed(trace[FORK_SITE]["value"], point[own.size :])), rest

        (value, _), pull, (fit, rows) = jax.vjp(density, point, has_aux=True)
        added = Sum.of(jnp.zeros(2) if total is None else total)
        (gradient,) = pull((jnp.ones(()), added.gradient))
        return value + added.log_density, fit + added.log_likelihood, gradient, rows

    def sites(arrays: list[Any], point: jax.Array, interfaces: jax.Array) -> Sites:
        return read.latent_values(traced(arrays, point, interfaces)[0])

    def draw(arrays: list[Any], key: jax.Array, variates: jax.Array) -> tuple:
        trace = read.draw_trace(partial(model, arrays), key, variates)
        point = jnp.pad(own.point(trace), (0, length - own.size))
        priors = trace[STEP_SITE]["infer"]["steps"], _grid(trace)
        return point, trace[INTERFACE_SITE]["value"] > 0, priors

    counts: dict[Callable, int] = {fork: 1, finish: 3, sites: 2, draw: 2}
    return tuple(StagedJit(jax.vmap(f, (None, *[0] * count))) for f, count in counts.items())


def _grid(trace: Trace) -> Grid | None:
    return trace[SHIFT_SITE]["infer"].get("grid") if SHIFT_SITE in trace else None
