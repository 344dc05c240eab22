"""The graded Earth: gradients and fine layering, with an unknown number of sharp interfaces.

The layers are thin cells of fixed vertical time, since receiver functions fix times. In a crust it
is the S time and a share of the P time, such that Vp/Vs hardly moves the phase that is timed most
sharply. From the bottom up, a variable u takes a step at each cell's top, and Vs = knee·ln(1 +
exp(u)). So steps are relative in slow ground and absolute in rock, as contrasts are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from jaxseis._compilation import Array
from jaxseis.inference.blocky.stack import running_sum
from jaxseis.inference.distributions import ScaledNormal
from jaxseis.inference.graded.prior import sample_steps
from jaxseis.inference.graded.steps import INTERFACE_SITE
from jaxseis.models.cells import SOIL_POISSON, Cells
from jaxseis.models.earth import EarthPrior, depth_prior, forbid, pore_water_factor, under, weigh
from jaxseis.models.moho import log_moho_chance, steepest_moho
from jaxseis.models.neighbours import BELOW_CELLS, crust_figures
from jaxseis.models.settings import Gaussian, sampled_properties
from jaxseis.observations.lateral import lateral_factors
from jaxseis.observations.prediction import product, static
from jaxseis.physics.layers import Layers, with_columns
from jaxseis.physics.relations import brocher_quality

# Sites that only place the profile. Results hold the layers instead.
BOTTOM_SITE, NODE_SITE = "bottom", "nodes"
MOHO_SITE, VP_VS_STEP_SITE = "moho_score", "vp_vs_steps"
PORE_WATER_SITE = "pore_water_score"
ANISOTROPY_DEVIATION = 0.05  # of ln(Vsh/Vsv)
# Rayleigh waves gain about this much in ln c with Poisson's ratio. The steps describe Vs with that
# gain, which a curve fixes, and so do the cells' times. Else the posterior would be a long and
# curved ridge, along which every interface has to change its edge.
POISSON_SLOPE = 0.5
USUAL_VP_VS = 1.75  # at which a cell has its stated S time
RIDGE_TIMES = 11.0, 1.6  # s of S time through a usual crust, and through its cover
COVER_SPARED = 0.7  # of a change of Vp/Vs along the Moho's ridge: a cover's echoes would refuse it
# Vp/Vs follows each step of Vs in the crust by an unknown factor, of about 0.2 s/km either way.
STEP_SATURATION = 0.4  # km/s, at which that levels off
# Polycrystalline ice near -30 °C (Kohnen, 1974); the deviations allow for warmth and fabric.
ICE: dict[str, Any] = {"vp": (3.87, 0.06), "vs": (1.95, 0.04), "density": 0.917}
WATER = {"vp": 1.5, "density": 1.03}
COVER_THICKNESS = {"ice": (0.05, 4.8), "water": (0.02, 8.0)}  # km


class _Unknowns(NamedTuple):
    bottom: jax.Array
    steps: jax.Array
    nodes: Any
    lateral_vp: jax.Array
    pore_water: jax.Array | None
    vp_vs_steps: Any  # the mantle's own Vp/Vs, and how the crust's follows Vs


class _Profile(NamedTuple):
    layers: Layers
    offsets: jax.Array  # from what the prior prefers, in standard deviations
    zones: jax.Array | None  # the log weight of each zone of the Moho


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GradedEarth(EarthPrior):
    cells: Cells = field(kw_only=True)
    # The deviations of the traces' lateral factors. The cells keep their times as the traces see
    # them: if the factors moved the cells, each phase of the grid would be a mode.
    lateral: Array | None = field(kw_only=True, default=None)
    # Whether sediment's pore water is an unknown of its own. If it follows Vp/Vs, then a basin's
    # multiples bend the whole crust's.
    own_pore_water: bool = static(default=False, kw_only=True)

    variable_count = False

    def sample(self) -> Layers:
        prior, cover = self.settings, self._sample_cover()
        layers, offsets, zones = self._sample_cells(cover)
        # As an observed site, this factor of the prior shapes the sampler's mass too.
        normal = dist.Normal(offsets, 1.0, validate_args=False)
        numpyro.sample("vs_prior", normal, obs=np.zeros(offsets.shape), infer={"prior": True})
        layers = self._under_fixed(layers if cover is None else under(cover, layers))
        if prior._has_soft_cover:
            quality = brocher_quality(layers.vs) * jnp.exp(_standard("ln_q_factor", ()))
            layers = with_columns(layers, qp=2 * quality, qs=quality)
        if zones is None:
            self._weigh_steepest_rise(layers)
        else:
            weigh("moho_prior", jax.nn.logsumexp(zones).astype(float))
            _standard(MOHO_SITE, ())  # `describe` draws a zone with it
        return layers

    def _sample_cells(self, cover: jax.Array | None) -> _Profile:
        top = jnp.asarray(sum(layer[0] for layer in self.settings.fixed_layers), float)
        bottom = _standard(BOTTOM_SITE, ())
        hopping = None if self.cells.zones is None else self._ridge()
        steps = sample_steps(self.cells.steps, hopping)
        shape = len(self._smooth), self.cells.basis.shape[1]
        stepping = self.cells.zones is not None and "vp_vs" in self._smooth
        nodes = _standard(NODE_SITE, shape) if self._smooth else None
        factors = dict.fromkeys(("thickness", "vp"), jnp.ones(()))
        factors = factors if self.lateral is None else lateral_factors(self.lateral)
        width = self.cells.width if self.cells.grid is None else self.cells.grid.sample_widths()
        earth = replace(self, cells=self.cells._replace(width=width / factors["thickness"]))
        water = pore_water_factor(_standard(PORE_WATER_SITE, ())) if self.own_pore_water else None
        vp_vs_steps = _standard(VP_VS_STEP_SITE, (2,)) if stepping else None
        unknowns = _Unknowns(bottom, steps, nodes, factors["vp"], water, vp_vs_steps)
        return _profile(earth, top, top if cover is None else top + cover[0, 0], unknowns)

    def _ridge(self) -> dict[str, jax.Array]:
        """The likeliest change that lowers a usual crust's Vp/Vs, where the cells keep its Ps."""
        if self.settings.surface or "vp_vs" not in self._smooth:
            return {}
        width = jnp.asarray(self.cells.width)
        crust, cover = (
            product(width * jnp.exp(-((running_sum(width) / time) ** 4)), self.cells.basis)
            for time in RIDGE_TIMES
        )
        nodes = COVER_SPARED * cover * jnp.sum(cover * crust) / jnp.sum(cover**2) - crust
        rows = np.array(self._smooth) == "vp_vs"
        return {NODE_SITE: jnp.outer(rows, nodes / jnp.linalg.norm(nodes))}

    def seen_with(self, lateral: Array) -> Self:
        return replace(self, lateral=lateral)

    @property
    def _smooth(self) -> list[str]:
        """The sampled properties that vary smoothly with depth."""
        return [name for name in sampled_properties(self.settings) if name != "vs"]

    def describe(self, layers: Layers, sites: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
        above = len(layers.vs) - len(self.cells.width)
        sharp = jnp.pad(sites[INTERFACE_SITE] > 0, (above, 0), constant_values=True)
        found = {"is_interface": jnp.pad(sharp, (1, 0))}
        if self.cells.zones is None:
            depth, width = steepest_moho(layers.thickness, layers.vs)
            return found | {"moho": depth, "moho_width": width}
        with handlers.substitute(data=dict(sites)):
            zones = self._sample_cells(self._sample_cover()).zones
        assert zones is not None
        tops = jnp.cumsum(layers.thickness) - layers.thickness
        quantile = jax.scipy.special.ndtr(sites[MOHO_SITE])
        moho = self.cells.zones.drawn(zones, quantile, tops[above:], layers.vs[above:])
        bounds = self.settings.moho
        depth = jnp.clip(moho.depth, *bounds) if isinstance(bounds, tuple) else moho.depth
        return found | {"moho": depth, "moho_width": moho.width, "moho_contrast": moho.contrast}

    def _sample_cover(self) -> jax.Array | None:
        """A row of thickness, vp, vs and density, for ice or water."""
        surface = self.settings.surface
        if surface not in COVER_THICKNESS:
            return None
        bounds = self.settings.cover or COVER_THICKNESS[surface]
        thickness = numpyro.sample(
            "cover", dist.Uniform(*bounds, validate_args=False), infer={"multimodal": True}
        )
        if surface == "water":
            return jnp.stack([thickness, WATER["vp"], 0.0, WATER["density"]])[None]
        vp, vs = (numpyro.sample(f"ice_{n}", ScaledNormal(*ICE[n])) for n in ("vp", "vs"))
        return jnp.stack([thickness, vp, vs, ICE["density"]])[None]

    def _weigh_steepest_rise(self, layers: Layers) -> None:
        """In a prior with no Moho, the user's own prior of it falls on the steepest rise."""
        choice = self.settings.moho
        if choice is None:
            return
        tops, chance = log_moho_chance(layers.thickness, layers.vs)
        depth, _ = steepest_moho(*jax.lax.stop_gradient((layers.thickness, layers.vs)))
        if isinstance(choice, Gaussian):
            distance, allowed = (tops - choice.mean) / choice.std, jnp.isfinite(depth)
        else:
            outside = jnp.maximum(jnp.maximum(choice[0] - tops, tops - choice[1]), 0.0)
            distance, allowed = outside / 0.5, (depth >= choice[0]) & (depth <= choice[1])
        weigh("moho_prior", jax.nn.logsumexp(chance - distance**2 / 2))
        forbid("has_moho", ~allowed)


@jax.jit
@jax.checkpoint  # to compute it again costs less than to keep its many small arrays
def _profile(earth: GradedEarth, top: jax.Array, floor: jax.Array, unknowns: _Unknowns) -> _Profile:
    """The priors' depths count from `top`, and the cells begin at `floor`, under any cover."""
    prior, cells, zones = earth.settings, earth.cells, earth.cells.zones
    bottom, steps, nodes, lateral_vp, water, vp_vs_steps = unknowns
    level = (
        cells.bottom[0]
        + cells.bottom[1] * bottom
        - product(np.triu(np.ones((len(steps) + 1, len(steps)))), steps)
    )
    if prior.vp_vs == "soil":
        poisson = _poisson(cells, product(cells.basis, nodes[0]))
        speedup = POISSON_SLOPE * (poisson - np.mean(SOIL_POISSON))
        level -= speedup
        cells = cells._replace(width=cells.width * jnp.exp(cells.poisson_share * speedup))
    free = jnp.log1p(jnp.exp(level)) * cells.knee
    speed, width = jnp.clip(free, jnp.min(cells.vs.low), jnp.max(cells.vs.high)), cells.width
    log_weights: Any = None
    if zones is not None:
        log_weights = zones.log_fits(level - cells.centre) + zones.log_chances(speed * width)
    ratio: Any = USUAL_VP_VS
    if "vp_vs" in earth._smooth and prior.vp_vs != "soil":
        depth, field = top + running_sum(speed * width), product(cells.basis, nodes[0])
        if log_weights is None:
            ratio = _within(prior.vp_vs, field, depth)
        else:
            ratio = _stepping_vp_vs(earth, field, vp_vs_steps, speed, depth, log_weights)
    width *= (1 + cells.p_share / USUAL_VP_VS) / (1 + cells.p_share / (ratio * lateral_vp))
    thickness = speed * width
    depth = top + running_sum(thickness) - thickness / 2
    low, high, mean, std, _ = cells.vs.at(depth)
    vs = _soft_clip(free, low, high)

    # Beyond a bound the data have no hold on a cell, so the prior must turn it back. And steps
    # alone would let the profile wander from all that is known of Vs.
    excess = (free - vs) / (0.03 * jnp.asarray(high)) * jnp.sqrt(cells.weight)
    offsets = [excess]
    if mean is None or zones is not None:
        offsets.append((level - cells.centre) / cells.spread * jnp.sqrt(cells.weight))
    if mean is not None and std is not None:
        # A random walk that is held by this at each step keeps the deviation `std`.
        step = cells.knee * jax.nn.sigmoid(cells.centre) * cells.roughness
        offsets.append((vs - mean) / (std * jnp.maximum(2 * std / step, 1.0)))

    fields = {name: product(cells.basis, nodes[row]) for row, name in enumerate(earth._smooth)}
    anisotropy = fields.pop("vsh_vsv", None)
    values = {}
    if prior.vp_vs == "soil":  # surface waves are nearly linear in Poisson's ratio, not in Vp/Vs
        poisson = _poisson(cells, fields.pop("vp_vs"))
        values["vp_vs"] = jnp.sqrt((2 - 2 * poisson) / (1 - 2 * poisson))
    values |= {name: _within(getattr(prior, name), x, depth) for name, x in fields.items()}
    values |= {} if vp_vs_steps is None else {"vp_vs": ratio}
    vp = earth._vp(vs, values.get("vp_vs", prior.vp_vs), water)
    vsh = None if anisotropy is None else vs * jnp.exp(ANISOTROPY_DEVIATION * anisotropy)
    layers = Layers(width * vs, vp, vs, earth._density(vp, values.get("density")), vsh=vsh)
    if zones is not None and (prior.moho is not None or earth.neighbours is not None):
        bases = floor + running_sum(layers.thickness)
        moho = zones.depths(bases - layers.thickness, vs)
        if prior.moho is not None:
            log_weights += jnp.float32(zones.log_choices(prior.moho, moho))
        if earth.neighbours is not None:
            moho = jnp.float32(moho.at[-1].set(bases[-1] + BELOW_CELLS))
            figures = crust_figures(layers, moho, 1 - zones.mantle_share, 0.0)
            log_weights += earth.neighbours.log_weight(figures)
    return _Profile(layers, jnp.concatenate(offsets), log_weights)


def _stepping_vp_vs(
    earth: GradedEarth,
    smooth: jax.Array,
    scores: jax.Array,
    vs: jax.Array,
    depth: jax.Array,
    log_weights: jax.Array,
) -> jax.Array:
    """The crust's, from a standard normal field, and the mantle's, mixed by each cell's chance."""
    prior, zones = earth.settings, earth.cells.zones
    assert zones is not None
    detail = jnp.tanh(product(zones.detail, jnp.float32(vs)) / STEP_SATURATION)
    crust = _within(prior.vp_vs, smooth + scores[1] * detail, depth)
    own = prior.mantle_vp_vs
    mantle = own.mean + own.std * scores[0] if own else _within(prior.vp_vs, scores[0], depth)
    return crust + product(jax.nn.softmax(log_weights), zones.mantle_share) * (mantle - crust)


def _standard(name: str, shape: tuple[int, ...]) -> jax.Array:
    normal = dist.Normal(np.zeros(shape), 1.0, validate_args=False)
    return numpyro.sample(name, normal.to_event(len(shape)))


def _poisson(cells: Cells, standard: jax.Array) -> jax.Array:
    """A soil's Poisson's ratio, from a standard normal field."""
    least = jnp.asarray(cells.least_poisson)
    return least + (SOIL_POISSON[1] - least) * (1 + jax.lax.erf(standard / np.sqrt(2))) / 2


def _within(choice: Any, standard: jax.Array, depth: jax.Array) -> jax.Array:
    """A property with the prior `choice` at each depth, from a standard normal field."""
    local: Any = depth_prior(choice).at(depth)
    low, high, mean, std, _ = local
    if mean is None:
        return low + (high - low) * (1 + jax.lax.erf(standard / np.sqrt(2))) / 2
    return _soft_clip(mean + std * standard, low, high)


def _soft_clip(values: jax.Array, low: Any, high: Any) -> jax.Array:
    """Hyperbolic corners, a few per cent of the bound wide."""
    corner = jnp.minimum(0.04 * values, 0.1 * (high - low))
    below, above = (jnp.sqrt((values - bound) ** 2 + corner**2) for bound in (low, high))
    return (low + high + below - above) / 2
