"""From observations and settings to the `Problem` that `joint_model` samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from jaxseis.errors import InputError
from jaxseis.models.cells import merged_cells
from jaxseis.models.defaults import complete_prior, earth_prior, is_crustal
from jaxseis.models.earth import EarthPrior
from jaxseis.models.graded import GradedEarth
from jaxseis.models.joint import Problem
from jaxseis.models.settings import Prior
from jaxseis.observations.curve_prediction import padded_mantle
from jaxseis.observations.dispersion import CurveObservation
from jaxseis.observations.kinds import DispersionCurve, ReceiverFunction, longest_wavelength
from jaxseis.observations.noise_choice import Noise
from jaxseis.observations.observation import Observation
from jaxseis.observations.prediction import Context
from jaxseis.observations.receiver import ReceiverObservation
from jaxseis.observations.sizes import (
    COMPONENTS,
    NOISE_PARAMETERS,
    VALUE_STRIDE,
    VALUES,
    Sizes,
    common_stride,
    largest,
)
from jaxseis.physics.reference import reference_mantle

# The last sampled layer goes on this far (km) below the zone. If it could be thin, dispersion would
# not see it, and a receiver function would get an arrival of any size for free.
MANTLE_GAP = 20.0
# Rayleigh waves are blind below about 0.8 wavelengths. The steps let like stations share code.
MANTLE_BOTTOMS = (410.0, 660.0, 1000.0, 1600.0, 2500.0)
DEEP_ZONE = 150.0  # km; such a zone's cells are too coarse to merge, and its multiples are late
GRADED_RING_DOWN = 30.0  # s; a run lengthens it if its data can tell
_SAMPLE_STRIDE = 512
_RESERVED = {
    *("vs", "vp", "vp_vs", "density", "vsh_vsv", "moho", "moho_width", "n_layers", "cover"),
    *(
        "steps",
        "interfaces",
        "bottom",
        "lateral_thickness",
        "lateral_vp",
        "nodes",
        "shift",
        "ln_q_factor",
        "pore_water_score",
        "chain",
        "draw",
        "depth",
    ),
}


@dataclass(frozen=True)
class Setup:
    """A problem in the user's terms, with every default filled in. Keys name the data sets."""

    earth: EarthPrior
    observed: dict[str, Observation]
    noise: dict[str, Noise]
    context: Context

    @property
    def prior(self) -> Prior:
        return self.earth.settings

    def predictors(self, exact: bool = False) -> dict[str, Any]:
        """Of each data set as it was observed. `exact` ones take no short cuts."""
        context = (self._exact_context if exact else self.context)._replace(in_blocks=True)
        stride = common_stride(_SAMPLE_STRIDE, context.sizes, VALUES)
        found = {name: data._predictor(context) for name, data in self.observed.items()}
        found = {n: x.strided(stride) if hasattr(x, "strided") else x for n, x in found.items()}
        return jax.tree.map(np.asarray, found)

    @property
    def _exact_context(self) -> Context:
        ring_down = 5 * self.context.ring_down
        return self.context._replace(
            ring_down=ring_down, splines=False, cells=(), tops=(), rarely=True
        )

    def sizes(self) -> Sizes:
        """Problems of one kind share all their code, once they are `at_least` each other's sizes.

        Nothing is compiled for this. A blocky Earth's tables have no common sizes.
        """
        if not isinstance(self.earth, GradedEarth):
            return {}
        found, parameters = list[Sizes](), 0
        for name, data in self.observed.items():
            term = data._term(self.noise[name], self.context._replace(mantle=None))
            parameters += term.parameter_count
            found += [data._sizes(self.context), data._sizes(self._exact_context)]
            found.append({VALUES: term.size, COMPONENTS: len(term.observed)})
        return largest([*found, {NOISE_PARAMETERS: parameters}])

    def at_least(self, sizes: Sizes) -> "Setup":
        return replace(self, context=self.context._replace(sizes=sizes))

    def refined(self, inaccurate: Sequence[str]) -> "Setup":
        """The same problem, with more care in predicting the named data sets."""
        context = self.context
        for data in {type(self.observed[n]): self.observed[n] for n in inaccurate}.values():
            context = data._refined(context)
        return replace(self, context=context)

    @cached_property
    def problem(self) -> Problem:
        # In the order of their names, which the tuning in a checkpoint relies on.
        terms = (self.observed[n]._term(self.noise[n], self.context) for n in sorted(self.observed))
        carried = getattr(self.earth, "lateral", None) is not None
        stride = common_stride(VALUE_STRIDE, self.context.sizes, COMPONENTS)
        marked = tuple(replace(term, earth_has_lateral=carried, stride=stride) for term in terms)
        arrays = jax.tree.map(np.asarray, Problem(self.earth, marked))
        return jax.device_put(arrays)


def make_setup(
    rfs: Sequence[ReceiverFunction],
    curves: Sequence[DispersionCurve],
    observed: dict[str, Observation],
    prior: Prior,
    noise: Mapping[str, Noise],
    version: int | None = None,
) -> Setup:
    """`noise` is keyed by a data set's name, or by "rf" or "dispersion" for all of that kind.

    `rfs` and `curves`, which are among `observed`, set the scale of the default prior.
    """
    for key in noise:
        if key not in ("rf", "dispersion", *observed):
            raise InputError(
                f"noise settings are given for '{key}', but no data set has that name",
                f"Use rf, dispersion or one of: {', '.join(observed)}.",
            )
    for data in observed.values():
        data._require_at_most(data._most_values)
    completed = {
        name: data._complete_noise(noise_settings(data, noise), version)
        for name, data in observed.items()
    }
    prior = complete_prior(prior, rfs, curves, version)
    assert prior.max_depth is not None
    if prior.radial_anisotropy and not any(curve.wave == "love" for curve in curves):
        raise InputError("radial_anisotropy needs a Love curve", "Add one, or leave the key out.")
    context = Context(
        others=tuple(observed.values()),
        spherical=bool(prior.spherical),
        water=prior.surface == "water" or any(layer[2] == 0 for layer in prior.fixed_layers),
        cover=prior._has_soft_cover,
        padded=prior.earth == "blocky",
    )
    if context.water and not context.padded:  # a curve has a kink where it leaves the water
        context = context._replace(splines=False)
    earth = earth_prior(prior, rfs, curves, version)
    if isinstance(earth, GradedEarth) and is_crustal(prior, rfs, curves):
        width, deep = earth.cells.width, prior.max_depth > DEEP_ZONE and version != 2
        above = len(prior.fixed_layers) + (prior.surface in ("ice", "water"))
        context = context._replace(
            cells=merged_cells(len(width), above),
            merged=not deep,
            tops=(*[0.0] * above, *(np.cumsum(width) - width)) if deep else (),
            ring_down=GRADED_RING_DOWN,
        )
    if prior.reference_mantle:
        bottoms = (210.0,) * context.padded + MANTLE_BOTTOMS
        deep_enough = [depth for depth in bottoms if depth >= 0.8 * longest_wavelength(curves)]
        top = prior.max_depth + MANTLE_GAP
        mantle = reference_mantle(top, max(min(deep_enough, default=bottoms[-1]), top))
        mantle = padded_mantle(mantle, len(context.cells)) if context.cells else mantle
        context = context._replace(mantle=mantle, mantle_top=top)
    for name, data in observed.items():
        lateral = data._nuisances(completed[name], context).get("lateral")
        if lateral is not None and isinstance(earth, GradedEarth):
            earth = replace(earth, lateral=lateral)
    return Setup(earth, observed, completed, context)


def noise_settings(data: Observation, noise: Mapping[str, Noise]) -> Noise:
    return noise.get(data.name) or noise.get(data._family) or data.noise or Noise()


def name_data_sets(
    rfs: Sequence[ReceiverFunction], curves: Sequence[DispersionCurve], own: Any = None
) -> dict[str, Observation]:
    """rf (or rf_1, rf_2, ...), rayleigh_phase, love_group_mode1...; then the user's `own`."""
    names = ["rf"] if len(rfs) == 1 else [f"rf_{number + 1}" for number in range(len(rfs))]
    named: dict[str, Observation] = {
        name: ReceiverObservation.of(name, rf) for name, rf in zip(names, rfs, strict=True)
    }
    for curve in curves:
        name = f"{curve.wave}_{curve.quantity}" + (f"_mode{curve.mode}" if curve.mode else "")
        repeats = sum(other.startswith(name) for other in named) if name in named else 0
        name = f"{name}_{repeats + 1}" if repeats else name
        named[name] = CurveObservation.of(name, curve)
    for data in own if isinstance(own, list | tuple) else [own] * (own is not None):
        if not isinstance(data, Observation):
            raise InputError(
                f"a {type(data).__name__} cannot be among the data",
                "Give jaxseis.Observations there, and traces and curves as rf and dispersion.",
            )
        if data.name in named or data.name in _RESERVED:
            data._refuse("has a name that is taken", "Choose another.")
        # A new function is traced anew, and so sees the globals that it reads as they are now.
        named[data.name] = replace(data, predict=partial(data.predict))
    return named
