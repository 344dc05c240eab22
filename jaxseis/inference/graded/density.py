"""A model's sites as flat coordinates, and its tempered density there."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis.inference import sites as read
from jaxseis.inference.graded.steps import INTERFACE_SITE, STEP_SITE
from jaxseis.inference.sites import COUNT_SITE, Sites, Trace

OWN_SITES = (STEP_SITE, INTERFACE_SITE, COUNT_SITE)  # whose prior the moves know
_ROW_STRIDE = 256  # so that most models share the compiled measurement of their mass


class Coordinates(NamedTuple):
    """Latent sites, unconstrained and end to end."""

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, trace: Trace, names: Iterable[str]) -> Self:
        free = read.unconstrained(trace, tuple(names))
        return cls(tuple(free), tuple(map(jnp.shape, free.values())))

    @property
    def ends(self) -> np.ndarray:
        return np.cumsum([0, *map(math.prod, self.shapes)])[1:]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def point(self, trace: Trace) -> jax.Array:
        free = read.unconstrained(trace, self.names)
        return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, free.values())])

    def trace(
        self, model: Callable[[], Any], point: jax.Array, given: Sites
    ) -> tuple[Trace, jax.Array]:
        """Also returns the log Jacobian. The point may be longer than these coordinates."""
        parts = zip(self.names, self.shapes, jnp.split(point, self.ends), strict=False)
        return read.trace_at(model, given, {n: part.reshape(shape) for n, shape, part in parts})

    def marks(self, trace: Trace) -> np.ndarray:
        """Two rows: whether the prior's curvature is unknown, and whether it has separate modes."""
        sites = [trace[name] for name in self.names]
        marks = [(read.as_gaussian(s) is None, s["infer"].get("multimodal", False)) for s in sites]
        return np.repeat(np.array(marks, bool).reshape(-1, 2).T, np.diff(self.ends, prepend=0), 1)


def tempered_density(
    trace: Trace, log_jacobian: jax.Array, beta: jax.Array
) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    """The log density, then the log likelihood and the rows.

    The rows are the residuals and untempered precisions of the sites with a `loc` and a `scale`.
    """
    log_prior, log_likelihood = log_jacobian, jnp.zeros(())
    for site in _samples(trace):
        if read.is_tempered(site):
            log_likelihood += read.log_probability(site)
        else:
            log_prior += read.log_probability(site)
    found = [row for row, _ in _gaussians(trace)]
    rows = [_joined([row[k] for row in found], jnp) for k in range(2)]
    return log_prior + beta * log_likelihood, (log_likelihood, jnp.stack(rows))


def tempered_rows(trace: Trace) -> np.ndarray:
    marks = [np.full(row.residual.size, tempered) for row, tempered in _gaussians(trace)]
    return _joined(marks, np) > 0


def _samples(trace: Trace) -> list[read.Site]:
    return [s for name, s in trace.items() if s["type"] == "sample" and name not in OWN_SITES]


def _gaussians(trace: Trace) -> list[tuple[read.Gaussian, bool]]:
    found = ((read.as_gaussian(site), read.is_tempered(site)) for site in _samples(trace))
    return [(row, tempered) for row, tempered in found if row is not None]


def _joined(parts: list[Any], xp: Any) -> Any:
    size = sum(map(len, parts))
    return xp.concatenate([*parts, xp.zeros(-size % _ROW_STRIDE if size else _ROW_STRIDE)])
