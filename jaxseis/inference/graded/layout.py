"""Where a model's latent sites lie in the flat vector that the moves see."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis.inference import sites as read
from jaxseis.inference.graded.grid import SHIFT_SITE
from jaxseis.inference.graded.steps import INTERFACE_SITE, STEP_SITE
from jaxseis.inference.sites import COUNT_SITE, Gaussian, Sites, Trace

# So that most models share the compiled moves, and the compiled measurement of their mass.
_COORDINATE_STRIDE, ROW_STRIDE = 22, 256


class Coordinates(NamedTuple):
    """Latent sites, unconstrained and end to end."""

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, trace: Trace, names: Iterable[str]) -> Self:
        free = read.unconstrained(trace, tuple(names))
        return cls(tuple(free), tuple(map(jnp.shape, free.values())))

    @property
    def bounds(self) -> np.ndarray:
        return np.cumsum([0, *map(math.prod, self.shapes)])

    @property
    def size(self) -> int:
        return int(self.bounds[-1])

    def start(self, name: str) -> int:
        return int(self.bounds[self.names.index(name)])

    def point(self, trace: Trace) -> jax.Array:
        return jnp.concatenate([*map(jnp.ravel, read.unconstrained(trace, self.names).values())])

    def split(self, point: jax.Array) -> Sites:
        """The point may be longer than these coordinates."""
        parts = zip(self.names, self.shapes, jnp.split(point, self.bounds[1:]), strict=False)
        return {name: part.reshape(shape) for name, shape, part in parts}


class Layout(NamedTuple):
    """A point holds the steps of every profile, the model's other latent sites, and padding."""

    coordinates: Coordinates
    scopes: tuple[str, ...]  # the prefix of each profile's sites
    gridded: tuple[str, ...]  # those whose cells' edges shift
    hopping: tuple[str, ...]  # those of them that have one large interface, which may lie anywhere
    # For each coordinate, with the padding:
    non_gaussian: tuple[bool, ...]  # whether its prior's curvature is unknown
    multimodal: tuple[bool, ...]
    tempered_rows: tuple[bool, ...]  # for each residual of `gaussian_sites`, with the padding
    rivals: tuple[tuple[str, tuple[int, ...]], ...]  # each site that has them, and their indices

    @classmethod
    def of(cls, trace: Trace) -> Self:
        steps = [name for name, site in trace.items() if "steps" in site.get("infer", {})]
        scopes = tuple(name.removesuffix(STEP_SITE) for name in steps)
        remedy = 'To fix the layering, give prior.layers, with earth = "blocky".'
        read.require_own(trace, _own_sites(scopes), remedy)
        coordinates = Coordinates.of(trace, [*steps, *read.free_sites(trace, _own_sites(scopes))])
        shifts = {s: trace.get(s + SHIFT_SITE, {}) for s in scopes}
        gridded = tuple(s for s, site in shifts.items() if "grid" in site.get("infer", {}))
        hopping = tuple(s for s in gridded if trace[s + STEP_SITE]["infer"]["hopping"] is not None)
        knots = sum(len(shifts[scope]["value"]) for scope in gridded)
        padding = (False,) * ((knots - coordinates.size) % _COORDINATE_STRIDE)

        def marked(test: Callable[[read.Site], bool]) -> tuple[bool, ...]:
            marks = [test(trace[name]) for name in coordinates.names]
            return (*np.repeat(marks, np.diff(coordinates.bounds)).tolist(), *padding)

        non_gaussian = marked(lambda site: read.as_gaussian(site) is None)
        multimodal = marked(lambda site: site["infer"].get("multimodal", False))
        rivals = tuple(_rivals(trace, coordinates))
        layout = cls(coordinates, scopes, gridded, hopping, non_gaussian, multimodal, (), rivals)
        rows = [[tempered] * row.residual.size for row, tempered in layout.gaussian_sites(trace)]
        marks = [mark for row in rows for mark in row] or [False]
        return layout._replace(tempered_rows=(*marks, *[False] * (-len(marks) % ROW_STRIDE)))

    @property
    def used(self) -> np.ndarray:
        return np.arange(len(self.multimodal)) < self.coordinates.size

    def offsets(self, scope: str) -> np.ndarray:
        """Of a gridded profile's steps and of its shifts."""
        return np.array([self.coordinates.start(scope + name) for name in (STEP_SITE, SHIFT_SITE)])

    def ridge(self, trace: Trace, scope: str) -> jax.Array:
        """As a change of a point. A profile's steps name its sites, in `infer["hopping"]`."""
        ridge = jnp.zeros(len(self.multimodal))
        for name, change in trace[scope + STEP_SITE]["infer"]["hopping"].items():
            if scope + name in self.coordinates.names:  # unless a user has fixed it
                start = self.coordinates.start(scope + name)
                ridge = ridge.at[start : start + change.size].set(change.ravel())
        return ridge

    def trace(
        self, model: Callable[[], object], point: jax.Array, interfaces: jax.Array | None = None
    ) -> tuple[Trace, jax.Array]:
        """The model's trace at a point, and the log Jacobian of the coordinates."""
        bounds, given = self.coordinates.bounds[: len(self.scopes) + 1], Sites()
        interfaces = jnp.zeros(bounds[-1], bool) if interfaces is None else interfaces
        for scope, own in zip(self.scopes, jnp.split(interfaces, bounds[1:-1]), strict=True):
            given |= {scope + INTERFACE_SITE: own.astype(int), scope + COUNT_SITE: 1 + own.sum()}
        return read.trace_at(model, given, self.coordinates.split(point))

    def other_sites(self, trace: Trace) -> list[read.Site]:
        """The sample sites, but for those whose prior the moves know."""
        own = _own_sites(self.scopes)
        return [s for name, s in trace.items() if s["type"] == "sample" and name not in own]

    def gaussian_sites(self, trace: Trace) -> list[tuple[Gaussian, bool]]:
        """Those with a `loc` and a `scale`, and whether each is tempered."""
        found = ((read.as_gaussian(s), read.is_tempered(s)) for s in self.other_sites(trace))
        return [(row, tempered) for row, tempered in found if row is not None]


def _rivals(trace: Trace, coordinates: Coordinates) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Where a user has fixed one of their sites, HMC alone moves the rest."""
    for name in coordinates.names:
        if rivals := trace[name]["infer"].get("rivals"):
            own = [(rivals.scope(name) + site, index) for site, index in rivals.coordinates]
            if all(site in coordinates.names for site, _ in own):
                yield name, tuple(coordinates.start(site) + index for site, index in own)


def _own_sites(scopes: Iterable[str]) -> list[str]:
    return [scope + name for scope in scopes for name in (STEP_SITE, INTERFACE_SITE, COUNT_SITE)]
