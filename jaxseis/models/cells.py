"""The cells of a graded Earth, and how rough it is at each, from the scale of the data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxseis._compilation import Array
from jaxseis.inference.blocky.stack import DepthPrior
from jaxseis.inference.graded.grid import Grid
from jaxseis.inference.graded.steps import StepPrior
from jaxseis.models.earth import depth_prior
from jaxseis.models.moho_zones import MohoZones, make_zones, spread_of
from jaxseis.models.settings import Prior, Profile, extremes
from jaxseis.models.starting import apparent_profile
from jaxseis.observations.kinds import DispersionCurve, ReceiverFunction
from jaxseis.observations.sizes import to_stride

# A continental crust, blurred over the world's Mohos: depth (km), Vs and its spread (km/s).
CRUST = np.array(
    [
        (0, 2.6, 1.3),
        (3.5, 3.2, 0.8),
        (20, 3.65, 0.55),
        (45, 4.1, 0.55),
        (65, 4.35, 0.45),
        (85, 4.45, 0.22),
        (200, 4.5, 0.22),
        (400, 4.9, 0.25),
        (800, 6.1, 0.3),
    ]
).T
CRUST_KNEE, SOIL_KNEE = 0.5, 20.0  # km/s
# In crystalline crust, for each second of vertical S time: the variance of the small steps
# (km/s)² and the number of interfaces; and an interface's mean and deviation, in km/s.
CRUST_STEPS = (0.075**2, 0.2, 0.15, 0.33)
# The small steps' deviation in rock, where they need not stand in for a Moho and a mantle.
LAYERING = 0.05
# The same in ln Vs, for each factor e in time: soils have no scale of their own.
SOIL_STEPS = (0.13**2, 0.8, 0.25, 0.3)
SOIL_GRADIENT, SOIL_SPREAD = 0.15, 0.7
SOIL_POISSON = (0.2, 0.495)  # from dry sand to saturated clay
# Ground that is stiff at the top may be rock, whose dry cracks take Poisson's ratio towards 0. So
# its lower bound falls to that between these apparent Vs, in km/s.
STIFF_GROUND = (0.25, 0.4)
COVER_TIME = {None: 1.2, "sediment": 3.0, "water": 2.0, "ice": 0.3}  # s over which it is rougher
SLACK = 1.5  # s of S time beyond that of `CRUST`, for slow cover
# Cells are fine down to the S time (s) whose PpPs a trace still holds, within these bounds.
FINE_TIME, FINE_SHARE = (6.0, 11.0), 0.6
WIDEST = 16.0  # times a fine cell
# Of the P time, in the time that a cell keeps as Vp/Vs changes. With 1 it keeps PpPs, which a cover
# times most sharply, and with -1 it keeps Ps. The Moho's multiples are often too weak to be timed.
# It then trades off with Vp/Vs along the ridge of its Ps, which HMC can follow only within a cell.
DEEP_P_SHARE = -0.8
_NODE_STRIDE = 8


class Cells(NamedTuple):
    """Levels are in u, of Vs = knee·ln(1 + exp(u))."""

    width: Array  # s of vertical S time
    knee: Array | float
    steps: StepPrior
    centre: Array
    spread: Array  # of the level about `centre`, over a stretch of weight 1
    weight: Array
    bottom: Array  # the mean and deviation of the last cell's level
    basis: Array  # (cells, nodes): makes a smooth standard normal field of standard normal nodes
    p_share: Array | float  # of the P time, in the time that a cell keeps as Vp/Vs changes
    poisson_share: Array | float  # of a soil's speed-up with Poisson's ratio, in that time
    vs: DepthPrior  # as arrays: the defaults differ from station to station
    grid: Grid | None  # of a crust
    zones: MohoZones | None = None
    least_poisson: Array | float = SOIL_POISSON[0]

    @property
    def roughness(self) -> jax.Array:
        """The rms step at each cell, interfaces included."""
        chance, _, (small, large) = self.steps
        variance = (1 - chance) * small**2 + chance * large**2
        return jnp.sqrt(jnp.append(variance, variance[-1]))


def default_count(crustal: bool, sharpest: float | None) -> int:
    """`sharpest` is the largest Gaussian width among the receiver functions."""
    return 32 if not crustal else 64 if (sharpest or 0) <= 3 else 96


def make_cells(
    prior: Prior,
    crustal: bool,
    rfs: Sequence[ReceiverFunction],
    curves: Sequence[DispersionCurve],
    fine_time: float | None = None,
    widest: float = WIDEST,
) -> Cells:
    """`prior` must be complete. A crust's cells are fine down to the S time `fine_time` (s)."""
    assert prior.max_depth is not None and prior.cells is not None
    top = sum(layer[0] for layer in prior.fixed_layers)
    depth = np.linspace(top, prior.max_depth, 2001)
    speeds = [curve for curve in curves if curve.is_velocity]
    apparent = np.interp(depth - top, *apparent_profile(speeds), left=np.nan) if speeds else np.nan
    scoured = 3.0 * (prior.surface == "ice")  # km of soft cover that ice has not left
    if crustal:
        centre, spread = (np.interp(depth - top + scoured, CRUST[0], row) for row in CRUST[1:])
    else:
        centre = np.full_like(depth, np.sqrt(np.prod(extremes(prior.vs) or 1.0)))
        centre = np.interp(depth - top, *apparent_profile(speeds)) if speeds else centre
        spread = SOIL_SPREAD * centre
    centre = _inside(prior.vs, depth, centre)
    time = np.append(0, np.cumsum(np.diff(depth) / centre[1:]))
    slow = np.where(depth - top < 10, np.fmin(centre, apparent), centre)
    span = np.sum(np.diff(depth) / slow[1:])
    sediment = prior.surface in ("sediment", "water")
    span += min(SLACK, 0.5 * span) * (1 + sediment) if crustal else 0.15 * span

    latest = max((np.abs(rf.times).max() for rf in rfs), default=np.inf)
    fine, count = fine_time or np.clip(FINE_SHARE * latest, *FINE_TIME), prior.cells
    edges = _crustal_edges(span, count, fine, widest) if crustal else _soil_edges(span, count)
    middle, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    centre, spread = (np.interp(middle, time * span / time[-1], row) for row in (centre, spread))
    knee = CRUST_KNEE if crustal else SOIL_KNEE
    level = np.log(np.expm1(centre / knee))
    spread = spread / (knee * -np.expm1(-centre / knee))
    if crustal:
        steps = _crustal_steps(middle, centre, prior)
        weight, clock = width / 4, np.sqrt(middle + 0.5)
    else:
        clock = np.log(middle + 0.03 * span)
        steps, weight = _soil_steps(clock), np.gradient(clock)
    bottom = np.array([level[-1] + 0.2 * (not crustal), 0.7 * spread[-1]])
    zones, p_share = None, float(crustal)
    if prior.with_moho:
        cover = np.exp(-middle / COVER_TIME[prior.surface])
        spread, at_sea = spread_of(cover) / knee, prior._is_under_water
        zones = make_zones(edges, cover, level, weight / spread**2, steps, bottom, knee, at_sea)
        if not prior.surface:  # a cover's echoes time all that lies below it, too
            deep = -np.expm1(-((middle / COVER_TIME[None] / 2) ** 2))
            p_share = 1 + (DEEP_P_SHARE - 1) * deep
    smooth = _basis(clock), p_share, float(not crustal)
    bounds = _with_common_nodes(depth_prior(prior.vs))  # type: ignore[arg-type]
    grid = Grid.of(edges) if crustal else None
    cells = Cells(width, knee, steps, level, spread, weight, bottom, *smooth, bounds, grid, zones)
    least = np.interp(centre[0], STIFF_GROUND, (SOIL_POISSON[0], 0.0))
    return cells._replace(least_poisson=np.asarray(least))


def layer_groups(count: int, above: int) -> tuple[int, ...]:
    """Adjacent layers that are averaged into one for dispersion. `above` lie over the cells."""
    sizes: list[int] = []
    while (left := count - 1 - sum(sizes)) > 0:  # a tenth of the time down to them, or so
        sizes.append(min(max(round(sum(sizes) / 8), 1), -(-count // 16), left))
    return (1,) * above + (*sizes, 1)


def _with_common_nodes(prior: DepthPrior) -> DepthPrior:
    """The same prior, with as many depths as any default has."""
    if prior.depth is None:
        return prior
    depth, extra = np.asarray(prior.depth), -np.size(prior.depth) % _NODE_STRIDE
    columns = jax.tree.map(lambda x: to_stride(x, _NODE_STRIDE) if np.ndim(x) else x, prior)
    return columns._replace(depth=np.append(depth, depth[-1] + 1 + np.arange(extra)))


def _inside(choice: Any, depth: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The user's own mean, or else `centre` well within the bounds."""
    if not isinstance(choice, Profile):
        choice = Profile(low=choice[0], high=choice[1])
    columns = {
        name: np.interp(depth, choice.depth or (), x) if isinstance(x, tuple) else x + 0 * depth
        for name, x in choice.columns.items()
    }
    low, high = columns["low"], columns["high"]
    margin = np.minimum(0.1 * (high - low), 0.2 * low)
    return np.clip(columns.get("mean", centre), low + margin, high - 0.1 * (high - low))


def _crustal_edges(span: float, count: int, fine: float, widest: float) -> np.ndarray:
    """Fine near the top, even where multiples reach the trace, and coarse where only Ps does."""
    time = np.append(0, np.geomspace(1e-4 * span, span, 4000))
    late = time * FINE_TIME[1] / fine
    width = np.minimum(0.7 + 0.2 * time, 1.0) + np.maximum(late - 11, 0) ** 2 / (25 + late)
    width = np.minimum(width, widest)
    number = np.append(0, np.cumsum(np.diff(time) / width[1:]))
    return np.interp(np.linspace(0, number[-1], count + 1), number, time)


def _soil_edges(span: float, count: int) -> np.ndarray:
    return 0.06 * span * np.expm1(np.linspace(0, np.log1p(1 / 0.06), count + 1))


def _crustal_steps(middle: np.ndarray, centre: np.ndarray, prior: Prior) -> StepPrior:
    (variance, rate, mean, deviation), surface = CRUST_STEPS, prior.surface
    time, gap = (middle[1:] + middle[:-1]) / 2, np.diff(middle)
    # Cracks close and sediment ends in the first second or so, and the mantle is smooth.
    cover = np.exp(-time / COVER_TIME[surface])
    calm = 1 / (1 + (time / 22) ** 4)
    drift = gap * (0.015 + 0.25 * cover) + np.diff(np.maximum(centre, 4.5))
    rock = LAYERING / np.sqrt(variance) if prior.with_moho else 1.0
    small = np.sqrt(variance * gap * (0.3 + 0.7 * calm)) * (rock + (3 - rock) * cover)
    if surface == "sediment":
        # Beds of sand and clay differ by tens of per cent. If each took two interfaces, the bands
        # would be too narrow, and each bed a mode.
        small *= 1 + 1.5 * cover
    means, deviations = (
        [drift, drift + mean * (1 + 2 * cover)],
        [small, np.hypot(small, deviation * (1 + 1.5 * cover))],
    )
    chance = -np.expm1(-rate * gap * (0.2 + 0.8 * calm) * (1 + cover))
    return StepPrior(chance, np.array(means) / CRUST_KNEE, np.array(deviations) / CRUST_KNEE)


def _soil_steps(clock: np.ndarray) -> StepPrior:
    variance, rate, mean, deviation = SOIL_STEPS
    gap = np.diff(clock)
    drift, small = SOIL_GRADIENT * gap, np.sqrt(variance * gap)
    deviations = np.array([small, np.hypot(small, deviation)])
    return StepPrior(-np.expm1(-rate * gap), np.array([drift, drift + mean]), deviations)


def _basis(clock: np.ndarray, count: int = 6) -> np.ndarray:
    """Half of the variance is common to all depths, and half belongs to a few smooth bumps."""
    place = (count - 1) * (clock - clock[0]) / np.ptp(clock)
    bumps = np.exp(-0.5 * ((place[:, None] - np.arange(count)) / 0.6) ** 2)
    bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
    return np.column_stack([np.ones_like(clock), bumps]) / np.sqrt(2)
