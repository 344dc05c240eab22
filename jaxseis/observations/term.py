"""An observation in the form that a model takes."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxseis.observations.lateral import LATERAL_SITES, as_seen
from jaxseis.observations.noise import DiagonalNoise, Level, NoiseModel
from jaxseis.observations.prediction import Values, static
from jaxseis.observations.sizes import VALUE_STRIDE, to_stride
from jaxseis.physics.layers import Layers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Term:
    """One observation's part of a likelihood. It is a pytree, so like ones share their code.

    `observed` and `predict` are in the noise's independent components.
    """

    observed: Values
    predict: Any
    noise: NoiseModel
    name: str = static()
    student_t: float | None = static(default=None)
    gain: float | None = static(default=None)  # the prior's deviation of a factor on the prediction

    lateral: Values | None = None  # see `seen`
    earth_has_lateral: bool = static(default=False)
    used: Values | None = None  # the components that are no padding
    stride: int = static(default=VALUE_STRIDE)  # of the components, once they are padded

    @property
    def size(self) -> int:
        """The number of values, before they are turned into components."""
        return len(self.observed) if self.noise.basis is None else self.noise.basis.shape[1]

    def strided(self) -> "Term":
        """The same likelihood in arrays of a common size, if the predictor and noise allow."""
        if not (isinstance(self.noise, DiagonalNoise) and hasattr(self.predict, "strided")):
            return self
        observed = to_stride(self.observed, self.stride, mode="constant")
        used = np.arange(len(observed)) < len(self.observed)
        parts = {
            "predict": self.predict.strided(self.stride),
            "noise": self.noise.strided(self.stride),
        }
        return replace(self, observed=observed, used=used, **parts)

    def _term(self) -> "Term":
        return self

    @property
    def _sampled_levels(self) -> dict[str, Level]:
        """By the endings of their sites' names."""
        names = {"_noise": "scale", "_white_share": "white", "_correlation": "correlation"}
        levels = {ending: getattr(self.noise, name, None) for ending, name in names.items()}
        return {e: x for e, x in levels.items() if x is not None and x.high is not None}

    @property
    def parameter_count(self) -> int:
        """Of the latent sites that are this term's alone."""
        return len(self._sampled_levels) + (self.gain is not None)

    def draw_parameters(self, rng: np.random.Generator, shape: tuple) -> dict[str, np.ndarray]:
        """The noise's and the gain's sites from their priors, by name."""
        found = {} if self.gain is None else {"_gain": rng.normal(1, self.gain, shape)}
        for ending, level in self._sampled_levels.items():
            found[ending] = np.exp(rng.uniform(np.log(level.low), np.log(level.high), shape))
        found = {self.name + ending: values for ending, values in found.items()}
        for name, deviation in zip(
            LATERAL_SITES.values(),
            () if self.lateral is None else np.asarray(self.lateral),
            strict=False,
        ):
            found[name] = rng.normal(1, deviation, shape)
        return found

    def seen(self, layers: Layers) -> Layers:
        """The layers where a station's rays pass, which are not quite those right beneath it.

        Their thickness and their Vp each have a factor, with the deviations `lateral`. All terms
        on the same layers share those two sites. A graded Earth samples them itself, unless a
        model of the user's has changed its layers.
        """
        if self.lateral is None:
            return layers
        return as_seen(layers, self.lateral, "_own" * self.earth_has_lateral)

    def sample_gain(self) -> Any:
        if self.gain is None:
            return 1.0
        return numpyro.sample(f"{self.name}_gain", dist.Normal(1.0, self.gain, validate_args=False))
