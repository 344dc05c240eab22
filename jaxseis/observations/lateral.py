"""The ground that a station's rays cross, which is not quite that right beneath it."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpyro
import numpyro.distributions as dist

from jaxseis.observations.prediction import Values
from jaxseis.physics.layers import Layers, with_columns

LATERAL_SITES = {"thickness": "lateral_thickness", "vp": "lateral_vp"}
_SEEN: WeakKeyDictionary[Layers, Layers] = WeakKeyDictionary()  # while one model is traced


def sample_lateral(deviations: Values, ending: str = "") -> dict[str, Any]:
    """A factor for each of the layers' columns that differs."""
    laws = (dist.Normal(1.0, deviation, validate_args=False) for deviation in deviations)
    sites = zip(LATERAL_SITES.items(), laws, strict=True)
    return {column: numpyro.sample(name + ending, law) for (column, name), law in sites}


def apply_lateral(layers: Layers, factors: Mapping[str, Any]) -> None:
    """Every term on these layers will see them with these factors."""
    _SEEN[layers] = with_columns(layers, **{c: x * getattr(layers, c) for c, x in factors.items()})


def as_seen(layers: Layers, deviations: Values, ending: str) -> Layers:
    """With the factors that these layers have, or else with new sites whose names so end."""
    if layers not in _SEEN:
        apply_lateral(layers, sample_lateral(deviations, ending))
    return _SEEN[layers]
