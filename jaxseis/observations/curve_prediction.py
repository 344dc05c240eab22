"""How a sampler predicts a curve: by short cuts, and in shapes that stations have in common."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import make_interp_spline

from jaxseis._stages import stage
from jaxseis.observations.kinds import DispersionCurve
from jaxseis.observations.prediction import (
    Context,
    Values,
    count_of,
    in_single_precision,
    product,
    static,
)
from jaxseis.observations.sizes import Sizes, common_stride, to_stride
from jaxseis.physics.dispersion import solve_dispersion
from jaxseis.physics.flattening import flatten
from jaxseis.physics.kernels import period_gradients
from jaxseis.physics.layers import Layers, with_columns
from jaxseis.physics.reference import over_mantle

SLOWEST_BLOCKY_SPLINE = 1.0  # km/s
NODE_SPACING = {"phase": 0.21, "group": 0.16}  # at most, in the logarithm of period
_PHASE_OVER_GROUP = 1.1  # roughly; it only starts a search
_DIFFERENCE = 1e-4  # in the logarithm of period, to each side
_ROW_STRIDE = 16

# Phase velocities at the nodes, while one model is traced: a wave's curves share a root search.
_AT_NODES: WeakKeyDictionary[Layers, dict[Any, jax.Array]] = WeakKeyDictionary()


class _Shape(NamedTuple):
    """What one call of the solver takes."""

    periods: int  # whole SIMD vectors
    fewest_rows: int
    name: str  # of the number of periods, among a problem's sizes


_USUAL, _RARE = _Shape(16, 36, "periods"), _Shape(64, 80, "exact periods")
_NODES = "spline nodes"
_MOST_MANTLE_LAYERS = 8


class _Kind(NamedTuple):
    wave: str
    quantity: str
    mode: int


def curve_predictor(
    curve: DispersionCurve, others: list[DispersionCurve], context: Context
) -> "CurvePredictor":
    """`others` are all the curves of the problem."""
    at, phase = (
        np.log(curve.periods),
        replace(curve, quantity="phase") if _is_smooth(curve) else None,
    )
    if phase and context.rarely and curve.quantity == "group":  # which spares compiling a solver
        periods = np.exp(np.append(at - _DIFFERENCE, at + _DIFFERENCE))
        value, slope = (
            np.kron(w, np.eye(len(at))) for w in ([1, 1], [-1, 1] / np.array(_DIFFERENCE))
        )
        solver = CurvePredictor.of(phase, periods, others or [curve], context)
        return replace(solver, value=value @ solver.value / 2, slope=slope @ solver.value / 2)
    # Blocky soils can have contrasts that cost single precision too many digits.
    risky = context.padded and curve.values.min() <= SLOWEST_BLOCKY_SPLINE
    if phase is None or risky or not context.splines:
        return CurvePredictor.of(curve, curve.periods, others, context)
    family = [c for c in others or [curve] if c.wave == curve.wave and _is_smooth(c)]
    nodes = _spline_nodes(family, common_stride(_USUAL.periods, context.sizes, _NODES))
    spline = make_interp_spline(np.log(nodes), np.eye(len(nodes)), k=5)
    return replace(
        CurvePredictor.of(phase, nodes, family, context._replace(sizes={})),
        value=spline(at),
        slope=spline(at, 1) if curve.quantity == "group" else None,
        nodes=tuple(nodes.tolist()),
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CurvePredictor:
    """Solves at `periods`. If those are `nodes`, a spline through the phase velocities follows.

    Phase and group velocity at any number of periods then cost one root search at a few.
    """

    periods: Values
    guess: Values | None  # phase velocities near which the roots are expected
    mantle: Layers | None
    mantle_top: Values
    value: Values  # (data, periods)
    kind: _Kind = static()
    shape: _Shape = static()
    spherical: bool = static()
    padded: bool = static()
    cells: tuple[int, ...] = static()
    nodes: tuple[float, ...] = static(default=())
    slope: Values | None = None  # as `value`, for d/dln T; only group velocity needs it
    basis: Values | None = None

    @classmethod
    def of(
        cls, curve: DispersionCurve, periods: np.ndarray, others: list, context: Context
    ) -> Self:
        shape = _RARE if context.rarely else _USUAL
        padded = to_stride(periods, common_stride(shape.periods, context.sizes, shape.name))
        guess = None
        for quantity, factor in (("group", _PHASE_OVER_GROUP), ("phase", 1))[context.padded :]:
            for other in others:
                if (other.wave, other.mode, other.quantity) == (curve.wave, curve.mode, quantity):
                    guess = factor * np.interp(padded, other.periods, other.values)
        arrays = (
            padded,
            guess,
            context.mantle,
            context.mantle_top,
            np.eye(len(periods), len(padded)),
        )
        cells = context.cells if context.splines and context.merged else ()
        kind = _Kind(curve.wave, curve.quantity, curve.mode)
        return cls(*arrays, kind, shape, context.spherical, context.padded, cells)

    @property
    def sizes(self) -> Sizes:
        return {_NODES if self.nodes else self.shape.name: len(self.periods)}

    def projected(self, basis: Values) -> Self:
        return replace(self, basis=basis)

    def strided(self, stride: int) -> Self:
        """For use among the data of one problem, where the curves of a wave share their nodes."""
        value, slope = jax.tree.map(lambda x: to_stride(x, stride), (self.value, self.slope))
        basis = jax.tree.map(lambda x: to_stride(x, stride, (0, 1), "constant"), self.basis)
        return replace(self, value=value, slope=slope, basis=basis, nodes=(0.0,) * len(self.nodes))

    def __call__(self, layers: Layers) -> jax.Array:
        if self.nodes:
            found, key = _AT_NODES.setdefault(layers, {}), (self.kind, self.nodes)
            solved = found[key] = found[key] if key in found else self._solve(layers)
        else:
            solved = self._solve(layers)
        if self.nodes or self.slope is not None:
            values = product(self.value, solved)
        else:  # a product would spread one absent mode's NaN over the whole curve
            values = solved[np.minimum(range(len(self.value)), len(self.periods) - 1)]
        if self.slope is not None:
            values /= 1 + product(self.slope, solved) / values
        return values if self.basis is None else product(self.basis, values)

    def _solve(self, layers: Layers) -> jax.Array:
        dtype, count = layers.vs.dtype, count_of(layers) if self.padded else None
        vsh = layers.vsh if self.kind.wave == "love" else None
        earth = with_columns(layers, qp=None, qs=None, vsh=vsh), self.mantle, self.mantle_top
        layers, mantle, top = in_single_precision(earth) if self.nodes else earth
        layers = _merged(layers, self.cells) if self.cells else layers
        if mantle is not None:
            layers, count = over_mantle(layers, count, mantle, top)
        layers = flatten(layers, self.kind.wave, count) if self.spherical else layers
        waves = jax.tree.map(lambda x: x.astype(layers.vs.dtype), (self.periods, self.guess))
        if self.padded:
            return _solved(layers, count, *waves, kind=self.kind).astype(dtype)
        table = _table(layers, self.shape.fewest_rows)
        size = self.shape.periods if self.nodes or self.shape == _RARE else len(self.periods)
        blocks = (
            jax.tree.map(lambda x, start=start: x[start : start + size], waves)
            for start in range(0, len(self.periods), size)
        )
        return jnp.concatenate([_curve(self.kind, table, *block) for block in blocks]).astype(dtype)


def padded_mantle(mantle: Layers, above: int) -> Layers:
    """Of one size whatever its depth, as far as the solver has rows to spare under `above`."""
    count, last = min(_USUAL.fewest_rows - above, _MOST_MANTLE_LAYERS), len(mantle.vs) - 1
    index = np.minimum(np.arange(max(count, last + 1)), last)  # the half-space has no thickness
    return jax.tree.map(lambda column: np.asarray(column)[index], mantle)


def _table(layers: Layers, fewest_rows: int) -> jax.Array:
    """(column, row), with copies of the half-space up to a number that other models have too."""
    count = len(layers.vs)
    extra = fewest_rows - count if count <= fewest_rows else -count % _ROW_STRIDE
    table = jnp.stack(jax.tree.leaves(layers))
    half_space = table[:, -1:] * (np.arange(len(table)) > 0)[:, None]
    return jnp.hstack([table[:, :-1], jnp.broadcast_to(half_space, (len(table), extra + 1))])


def _layers(table: jax.Array) -> Layers:
    return Layers(*table[:4], vsh=table[4] if len(table) > 4 else None)


@partial(stage, static=("kind",))
def _solved(layers: Any, count: Any, periods: Any, guess: Any, kind: _Kind) -> jax.Array:
    layers = layers if isinstance(layers, Layers) else _layers(layers)
    return solve_dispersion(layers, periods, count=count, guess=guess, **kind._asdict())


@partial(stage, static=("kind",))
def _linearised(table: Any, periods: Any, guess: Any, kind: _Kind) -> tuple[jax.Array, list]:
    values, gradients = period_gradients(_layers(table), periods, guess=guess, **kind._asdict())
    return values, jax.tree.leaves(gradients)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _curve(kind: _Kind, table: jax.Array, periods: jax.Array, guess: Any) -> jax.Array:
    return _solved(table, None, periods, guess, kind=kind)


@_curve.defjvp
def _curve_jvp(kind: _Kind, x: tuple, dx: tuple) -> tuple[jax.Array, jax.Array]:
    """The whole Jacobian costs what one gradient does, and its stage owes nothing to the data."""
    values, gradients = _linearised(*x, kind=kind)
    return values, jnp.sum(sum(map(jnp.multiply, gradients, dx[0])), -1)


def _merged(layers: Layers, cells: tuple[int, ...]) -> Layers:
    """Runs of thin layers as one each, with their travel times and their mass."""
    if sum(cells) != len(layers.vs):  # a model of the user's has changed the layering
        return layers
    member = np.repeat(np.eye(len(cells), dtype=layers.vs.dtype), cells, axis=0)
    names = ["vp", "vs", "vsh"][: 2 + (layers.vsh is not None)]
    speeds = [getattr(layers, name) for name in names]
    slownesses = [(x > 0) / jnp.where(x > 0, x, 1) for x in speeds]  # water is always alone
    per_km = jnp.stack([jnp.ones_like(layers.vs), layers.density, *slownesses])
    thickness, mass, *times = product(layers.thickness * per_km, member)
    speeds = [(x > 0) * thickness / jnp.where(x > 0, x, 1) for x in times]
    merged = dict(zip(names, speeds, strict=True))
    return with_columns(layers, thickness=thickness, density=mass / thickness, **merged)


def _is_smooth(curve: DispersionCurve) -> bool:
    """Overtones end at cut-offs. A run finds out by itself if a curve has too sharp a kink."""
    return curve.mode == 0 and curve.is_velocity


def _spline_nodes(curves: list[DispersionCurve], stride: int) -> np.ndarray:
    """Periods that span the curves, which are of one wave."""
    spacing = min(NODE_SPACING[curve.quantity] for curve in curves)
    periods = np.concatenate([curve.periods for curve in curves])
    span = np.log([periods.min(), periods.max()])
    span = span.mean() + max(np.ptp(span), 4 * spacing) * np.array([-0.5, 0.5])
    count = stride * int(np.ceil((np.ptp(span) / spacing + 1) / stride))
    return np.exp(np.linspace(span[0], span[1], count))
