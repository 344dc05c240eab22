"""What every prior on the Earth shares, and the one call that samples any of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxseis._compilation import Array
from jaxseis.inference.blocky.stack import DepthPrior
from jaxseis.models.neighbours import Neighbours
from jaxseis.models.settings import Prior, Profile
from jaxseis.observations.prediction import static
from jaxseis.physics.layers import Layers, with_columns
from jaxseis.physics.relations import DENSITY_RELATIONS


@dataclass(frozen=True)
class EarthPrior:
    """A complete `Prior`, with the arrays that follow from it. Subclasses are pytrees."""

    settings: Prior = static()
    # What the other stations of an array say. Only a prior with a Moho heeds it.
    neighbours: Neighbours | None = field(kw_only=True, default=None)

    variable_count: ClassVar[bool]  # whether its layers may end in copies of the half-space

    def sample(self) -> Layers:
        raise NotImplementedError

    def seen_with(self, lateral: Array) -> Self:
        """The same prior, for data that see the layers with lateral factors of these deviations."""
        return self

    def describe(self, layers: Layers, sites: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
        """What the layers alone do not show of one draw: "moho", "is_interface" and so on."""
        raise NotImplementedError

    def _vp(self, vs: jax.Array, ratio: Any, pore_water: Any = None) -> jax.Array:
        return sediment_vp(vs, ratio, pore_water) if self.settings.soft_sediment else vs * ratio

    def _density(self, vp: jax.Array, sampled: Any) -> jax.Array:
        choice: Any = self.settings.density
        if isinstance(choice, str):
            return DENSITY_RELATIONS[choice](vp)
        return (choice if sampled is None else sampled) * jnp.ones_like(vp)

    def _under_fixed(self, layers: Layers) -> Layers:
        """The sampled layers under the fixed ones, all with the prior's Q."""
        prior = self.settings
        if prior.fixed_layers:
            layers = under(np.array(prior.fixed_layers), layers)
        if prior.qp is not None and prior.qs is not None:
            ones = jnp.ones_like(layers.vs)
            layers = with_columns(layers, qp=prior.qp * ones, qs=prior.qs * ones)
        return layers


def under(rows: Any, layers: Layers) -> Layers:
    """Isotropic rows of thickness, vp, vs and density on top of the layers."""
    above = dict(zip(("thickness", "vp", "vs", "density"), rows.T, strict=True))
    above |= {} if layers.vsh is None else {"vsh": above["vs"]}
    return with_columns(layers, **{n: jnp.append(x, getattr(layers, n)) for n, x in above.items()})


def sediment_vp(vs: jax.Array, ratio: jax.Array, pore_water: Any = None) -> jax.Array:
    """Vs times `ratio`, and a term for pore water that fades out by Vs = 2.5 km/s.

    At a ratio of 1.75 this follows Brocher's (2005) regression to 0.15 km/s for Vs under 2.5. A
    prior on Vp/Vs alone that allowed wet mud would allow Vp = 9 km/s in a limestone too.

    The term's factor, `pore_water`, follows from `ratio` unless it is given.
    """
    pore_water = (ratio / 1.75) ** 3 if pore_water is None else pore_water
    return vs * ratio + 1.1 * pore_water * jnp.exp(-((vs / 1.4) ** 2))


def pore_water_factor(score: jax.Array) -> jax.Array:
    """Of a standard normal: 1.02 at the median, and 0.62 to 1.22 at two deviations.

    Saturated sediment keeps close to the mudrock line, while a little gas makes it far slower.
    """
    return 1.3 * jax.nn.sigmoid(1.3 + 0.7 * score)


def weigh(name: str, log_weight: jax.Array) -> None:
    """A factor that is part of the prior, and so is never tempered."""
    unit = dist.Unit(log_weight, validate_args=False)
    numpyro.sample(name, unit, obs=jnp.zeros(unit.shape()), infer={"prior": True})


def forbid(name: str, condition: jax.Array) -> None:
    weigh(name, jnp.where(condition, -jnp.inf, 0.0))


def depth_prior(choice: tuple[float, float] | Profile) -> DepthPrior:
    if isinstance(choice, tuple):
        return DepthPrior(*choice)
    return DepthPrior(**{k: np.asarray(v) for k, v in choice.columns.items()})
