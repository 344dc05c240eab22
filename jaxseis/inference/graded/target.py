"""A NumPyro model's log density and gradient, for a batch of points in flat coordinates."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._stages import staged_jit
from jaxseis.inference import sites as read
from jaxseis.inference.graded.grid import SHIFT_SITE, Grid
from jaxseis.inference.graded.steps import INTERFACE_SITE, STEP_SITE, StepPrior, layer_count
from jaxseis.inference.sites import COUNT_SITE, Sites, Trace

OWN_SITES = (STEP_SITE, INTERFACE_SITE, COUNT_SITE)
# Arrays grow in these strides, so that most models share the compiled moves.
_COORDINATE_STRIDE, _RESIDUAL_STRIDE = 22, 512


class Evaluation(NamedTuple):
    log_density: jax.Array  # tempered; with the coordinates' Jacobian, and no prior of the steps
    log_likelihood: jax.Array
    gradient: jax.Array
    residual: jax.Array  # of every site with a `loc` and a `scale` but the steps
    precision: jax.Array  # untempered


class Target:
    """The coordinates are the steps, then every other latent site unconstrained, then padding.

    `trace` is any trace of the model. Only its shapes are used.
    """

    def __init__(self, model: Callable[..., Any], arrays: list[Any], trace: Trace) -> None:
        read.require_own(
            trace, OWN_SITES, 'To fix the layering, give prior.layers, with earth = "blocky".'
        )
        self._model = model
        names = read.free_sites(trace, OWN_SITES)
        free = {STEP_SITE: trace[STEP_SITE]["value"], **read.unconstrained(trace, names)}
        self._shapes = {name: jnp.shape(value) for name, value in free.items()}
        self._ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()])
        self.size = int(self._ends[-1])
        self._has_grid = SHIFT_SITE in free and "grid" in trace[SHIFT_SITE]["infer"]
        knots = self._shapes[SHIFT_SITE][0] if self._has_grid else 0
        self.first_shift = dict(zip(free, self._ends, strict=True)).get(SHIFT_SITE, 0) - knots
        self._padding = (knots - self.size) % _COORDINATE_STRIDE

        def coordinates(chosen: Callable[[read.Site], bool]) -> np.ndarray:
            marks = [chosen(trace[name]) for name in free]
            return np.pad(np.repeat(marks, np.diff(self._ends, prepend=0)), (0, self._padding))

        # The curvature of an opaque site's prior is not known.
        self.opaque = coordinates(lambda site: read.as_gaussian(site) is None)
        self.multimodal = coordinates(lambda site: site["infer"].get("multimodal", False))
        self.used = np.arange(len(self.opaque)) < self.size
        rows = self._rows(trace)
        marks = [np.full(row.residual.size, tempered) for row, tempered in rows]
        self.tempered = _padded(np.concatenate([np.zeros(1, bool), *marks]), np)

        self._arrays = arrays
        self._evaluate, self._sites, self._draw = _programs(_Shaped(model, self._shapes, self))

    def evaluate(self, point: jax.Array, beta: Any) -> Evaluation:
        return self._evaluate(self._arrays, point, beta)

    def sites(self, point: jax.Array, interfaces: jax.Array) -> Sites:
        """The value of every latent site."""
        return self._sites(self._arrays, point, interfaces)

    def draw_prior(self, keys: jax.Array) -> tuple[Any, Any, tuple[StepPrior, Grid | None]]:
        return self._draw(self._arrays, keys, read.trace_variates(keys))

    def _draw_one(self, arrays: list[Any], key: jax.Array, variates: jax.Array) -> tuple:
        trace = read.draw_trace(lambda: self._model(arrays), key, variates)
        free = read.unconstrained(trace, self._shapes)
        point = jnp.concatenate([*map(jnp.ravel, free.values()), jnp.zeros(self._padding)])
        grid = trace[SHIFT_SITE]["infer"]["grid"] if self._has_grid else None
        return point, trace[INTERFACE_SITE]["value"] > 0, (trace[STEP_SITE]["infer"]["steps"], grid)

    def _trace(self, arrays: list[Any], point: jax.Array, interfaces: Any) -> tuple:
        parts = zip(self._shapes.items(), jnp.split(point, self._ends), strict=False)
        free = {name: part.reshape(shape) for (name, shape), part in parts}
        given = {INTERFACE_SITE: interfaces.astype(int), COUNT_SITE: layer_count(interfaces)}
        return read.trace_at(lambda: self._model(arrays), given, free)

    def _sites_of(self, arrays: list[Any], point: jax.Array, interfaces: jax.Array) -> Sites:
        trace, _ = self._trace(arrays, point, interfaces)
        return {name: site["value"] for name, site in read.latent(trace).items()}

    def _rows(self, trace: Trace) -> list[tuple[read.Gaussian, bool]]:
        samples = (s for n, s in trace.items() if s["type"] == "sample" and n not in OWN_SITES)
        found = ((read.as_gaussian(site), read.is_tempered(site)) for site in samples)
        return [(row, tempered) for row, tempered in found if row is not None]

    def _evaluate_one(self, arrays: list[Any], point: jax.Array, beta: jax.Array) -> Evaluation:
        def log_density(point: jax.Array) -> tuple[jax.Array, Any]:
            trace, log_prior = self._trace(arrays, point, np.zeros(self._shapes[STEP_SITE], bool))
            log_likelihood = jnp.zeros(())
            for name, site in trace.items():
                if site["type"] != "sample" or name in OWN_SITES:
                    continue
                if read.is_tempered(site):
                    log_likelihood += read.log_probability(site)
                else:
                    log_prior += read.log_probability(site)
            rows = [read.Gaussian(*jnp.zeros((2, 1))), *(row for row, _ in self._rows(trace))]
            joined = (_padded(jnp.concatenate(part), jnp) for part in zip(*rows, strict=True))
            return log_prior + beta * log_likelihood, (log_likelihood, *joined)

        (value, rest), gradient = jax.value_and_grad(log_density, has_aux=True)(point)
        return Evaluation(value, rest[0], gradient, *rest[1:])


class _Shaped:
    """Targets of one model with like sites are alike, since they take their arrays as arguments."""

    def __init__(self, model: Callable, shapes: dict[str, Any], target: Target) -> None:
        self._key, self.target = (model, *shapes.items()), target

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: Any) -> bool:
        return self._key == other._key


@lru_cache(maxsize=8)
def _programs(shaped: _Shaped) -> tuple[Callable, ...]:
    """So a survey's worker traces a model once, however many stations have it."""
    target = shaped.target
    functions = target._evaluate_one, target._sites_of, target._draw_one
    return tuple(staged_jit(jax.vmap(function, (None, 0, 0))) for function in functions)


def _padded(values: Any, xp: Any) -> Any:
    return xp.pad(values, (0, -len(values) % _RESIDUAL_STRIDE))
