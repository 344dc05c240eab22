"""A kind of data: what was observed, how layers predict it, and what its noise is like."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from jaxseis._compilation import full_precision
from jaxseis.errors import InputError
from jaxseis.observations.noise import NoiseModel, component_distribution
from jaxseis.observations.noise_choice import (
    Noise,
    correlation_matrix,
    noise_model,
    relative_errors,
)
from jaxseis.observations.prediction import (
    Context,
    FunctionPredictor,
)
from jaxseis.observations.sizes import Sizes
from jaxseis.observations.term import Term
from jaxseis.physics.jacobians import function_jacobian
from jaxseis.physics.layers import Layers

# From layers, and how each one's parameter changes them, to values and a Jacobian (value, layer).
Linearisation = Callable[[Layers, Layers], tuple[np.ndarray, np.ndarray]]
Interval = tuple[float, float] | None


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """Data that any JAX function of the layers predicts.

    Give it to `invert`, `linear` or `checkerboard` as `data=[...]`, or to `observe` in a model of
    your own. The likelihood is observed ~ Normal(predict(layers), sigma), unless `noise` is given.

    Args:
        name: its name in the results, made of letters, digits and underscores.
        observed: a number, or an array of them.
        sigma: the standard deviation of all values or of each, in their unit.
        predict: takes `Layers` (km, km/s, g/cm³), and returns an array like `observed`. JAX must
            be able to differentiate it. The layers may end in copies of the half-space.
        noise: a `Noise`, for correlated errors or a scale that is sampled.
        axis: where the values lie, rising. Correlation lengths are in its unit.
        covariance: of the errors, in place of `sigma`.
        label, unit: for figures.
    """

    name: str
    _: KW_ONLY
    observed: Any
    sigma: Any = None
    predict: Callable[[Layers], Any]
    noise: Noise | None = None
    axis: Any = None
    covariance: Any = None
    label: str = ""
    unit: str = ""

    # Kinds that are built in replace these, and the methods below.
    _family: ClassVar[str] = ""  # a `[noise.FAMILY]` table holds for all of a kind
    _axis_name: ClassVar[str] = "axis"
    _most_values: ClassVar[int] = 4000  # that can be sampled
    _reverberates: ClassVar[bool] = False  # so that a transform must outlast the model's ringing

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[A-Za-z]\w*", self.name, re.ASCII):
            self._refuse("cannot be a name", "Start with a letter; use letters, digits and _.")
        if not callable(self.predict):
            self._refuse("has a predict that is no function", "Give a function of the layers.")
        if not isinstance(self.noise, Noise | None):
            self._refuse("has a noise that is no jaxseis.Noise", "Give one, or leave it out.")
        shape = self._store("observed", None).shape
        size = int(np.prod(shape))
        if self.covariance is not None:
            matrix = self._store("covariance", (size, size))
            skew = np.abs(matrix - matrix.T).max()
            if skew > 1e-5 * matrix.max() or matrix.diagonal().min() <= 0:
                self._refuse("has a covariance that is not symmetric with a positive diagonal")
            deviation = np.sqrt(matrix.diagonal()).reshape(shape)
            if self.sigma is None:
                object.__setattr__(self, "sigma", deviation)
            elif not self._family and not np.allclose(
                self._store("sigma", shape), deviation, atol=0
            ):
                self._refuse("has a sigma and a covariance that disagree", "Give one of them.")
        if self.sigma is not None and self._store("sigma", shape).min() <= 0:
            self._refuse("has a sigma that is not positive", "Give standard deviations.")
        object.__setattr__(self, "axis", np.arange(size) if self.axis is None else self.axis)
        # A curve with a covariance may repeat a period.
        if not self._family and np.any(np.diff(self._store("axis", (size,))) <= 0):
            self._refuse("has an axis that does not rise", "Sort the values.")
        for name in ("observed", "sigma"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, getattr(self, name).ravel())

    def __repr__(self) -> str:
        return f"<Observation {self.name!r}: {self.observed.size} values>"

    def _refuse(self, cause: str, remedy: str = "") -> NoReturn:
        source = self._sources[0] if self._sources else None
        raise InputError(f"The observation {self.name!r} {cause}", remedy, source)

    def _require_at_most(self, most: int) -> None:
        if (size := self.observed.size) > most:
            self._refuse(
                f"has {size} values, more than the {most} that one data set may have",
                "Narrow the window or the periods, or resample the data.",
            )

    def _store(self, name: str, shape: tuple[int, ...] | None) -> np.ndarray:
        try:
            values = np.array(getattr(self, name), float)
            spread = shape is not None and name == "sigma"
            values = np.broadcast_to(values, shape) if spread else values  # type: ignore[arg-type]
        except (TypeError, ValueError):
            self._refuse(f"has no usable {name}", "Give a number for each value.")
        if not values.size or not np.isfinite(values).all():
            self._refuse(f"has NaN, infinity or nothing in {name}", "Leave such values out.")
        if shape is not None and values.shape != shape:
            self._refuse(f"has {name} of shape {values.shape}, where {shape} is needed")
        object.__setattr__(self, name, values)
        return values

    @property
    def _sources(self) -> tuple[str, ...]:
        return ()

    @property
    def _notes(self) -> tuple[str, ...]:
        return ()

    @property
    def _stated_error(self) -> float | None:
        """The typical one of the errors that came with the data. A few huge ones do not move it."""
        return None if self.sigma is None else float(np.sqrt(np.median(self.sigma**2)))

    def _identity(self) -> list[Any]:
        """The arrays by which a checkpoint of version 1 knew these data."""
        return [self.axis, self.observed, self.sigma]

    def _complete_noise(self, noise: Noise, version: int | None = None) -> Noise:
        """`noise` with a value for every key left out. A `version` asks for its defaults."""
        scale = noise.scale or self._stated_error
        if scale is None:
            self._refuse("has no errors", "Give sigma, or a Noise with a scale.")
        kind = "independent" if self.covariance is None else "matrix"
        kind = kind if noise.kind == "auto" else noise.kind
        if kind in ("exponential", "gaussian") and noise.correlation is None:
            self._refuse("has correlated noise of no length", "Give the Noise a correlation.")
        return noise.model_copy(update={"kind": kind, "scale": scale})

    def _noise_model(self, noise: Noise, context: Context) -> NoiseModel:
        return noise_model(noise, self.axis, self.sigma, self.covariance, self._refuse)

    def _predictor(self, context: Context) -> Any:
        """A pytree that maps layers to the values, and has a method `projected`."""
        return FunctionPredictor(self.predict, self.observed.size, self.name)

    def _sizes(self, context: Context) -> Sizes:
        """The lengths in `_predictor` that `context.sizes` can raise."""
        return {}

    def _refined(self, context: Context) -> Context:
        """A context in which the predictor takes fewer short cuts."""
        return context

    def _model_error(self, context: Context) -> np.ndarray | None:
        """F of a covariance F·Fᵀ that the noise takes over from a part of the Earth not sampled."""
        return None

    def _nuisances(self, noise: Noise, context: Context) -> dict[str, Any]:
        """The `gain` and `lateral` of its term."""
        return {}

    def _cautions(self, fit: np.ndarray, gain: float, noise: np.ndarray) -> Iterator[str]:
        """Warnings that only this kind can give, from its median fit and draws of its noise."""
        return iter(())

    def _advice(self) -> str | None:
        """What to try if a run on these data sticks or misfits."""
        return None

    def _poor_fit(self) -> float:
        """The residuals' rms, over that of the data, beyond which a fit is poor."""
        return 0.7

    def _term(self, noise: Noise | None = None, context: Context = Context()) -> Term:  # noqa: B008
        self._require_at_most(self._most_values)
        noise = noise or self._complete_noise(self.noise or Noise())
        model = self._noise_model(noise, context)
        predict, values = self._predictor(context), self.observed
        if model.basis is not None:
            predict, values = predict.projected(model.basis), model.basis @ values
        return Term(
            values, predict, model, self.name, noise.student_t, **self._nuisances(noise, context)
        )

    # What the linearized inversion asks.

    @property
    def _given(self) -> Any:
        """What a user passes for these data, under the keyword of their family or as `data`."""
        return self

    def _with_values(self, values: np.ndarray) -> Self:
        return replace(self, observed=values)

    def _within(self, window: Interval, periods: Interval) -> Self | None:
        """The part that a stage fits, if any."""
        return self

    def _with_errors(self, given: Mapping[str, float | None]) -> tuple[Self, list[str]]:
        """With errors that are fixed, and what was assumed. `given` holds a sigma by family."""
        noise, notes, fixed = self._complete_noise(self.noise or Noise()), [], {}
        self._require_at_most(self._most_values)
        self._noise_model(noise, Context())  # refuses what `invert` would
        for key in ("scale", "correlation"):
            if isinstance(bounds := getattr(noise, key), tuple):
                stated = self._stated_error if key == "scale" else None
                fixed[key] = stated or float(np.sqrt(np.prod(bounds)))
                notes.append(f"The noise's {key} is not sampled, but held at {fixed[key]:.3g}.")
        if noise.student_t:
            notes.append("Least squares take the noise as Gaussian, whatever its student_t.")
        held: Any = noise.model_copy(update=fixed)
        sigma = held.scale * relative_errors(held, self.sigma, self.observed.size)
        correlation = self._error_correlation() if held.kind == "matrix" else None
        if held.correlation:
            correlation = correlation_matrix(held.kind, self.axis, held.correlation)
        covariance = None if correlation is None else correlation * np.outer(sigma, sigma)
        return replace(self, sigma=sigma, covariance=covariance), notes

    def _error_correlation(self) -> np.ndarray:
        if self.covariance is None:
            return np.eye(self.observed.size)
        sigma = np.sqrt(self.covariance.diagonal())
        return self.covariance / np.outer(sigma, sigma)

    def _linearisation(self, start: Layers, context: Context) -> Linearisation:
        """For models that are layered like `start`."""
        predict = FunctionPredictor(self.predict, self.observed.size, self.name)
        return lambda *model: jax.tree.map(np.asarray, function_jacobian(predict, *model))

    def _filled(self, values: np.ndarray, layers: Layers, context: Context) -> np.ndarray:
        """What the misfit counts in place of predictions that are NaN."""
        return values

    def _require_start(self, values: np.ndarray, jacobian: np.ndarray, alone: bool) -> None:
        """Refuse a starting model from whose predictions no descent can begin."""
        for what, found in (("prediction", values), ("derivative", jacobian)):
            if not np.isfinite(found).all():
                self._refuse(
                    f"has a {what} that is not finite for the starting model",
                    "Check its predict there, or start from another model.",
                )

    def _shortfall(
        self, layers: Layers, jacobian: np.ndarray, deepened: Callable[[float], "Deepened"]
    ) -> tuple[float, str] | None:
        """If the data sense below the layers, the depth that they need (km) and the reason."""
        return None


class Deepened(NamedTuple):
    """A model continued downwards, and a call that gives a data set's Jacobian there."""

    layers: Layers
    jacobian: Callable[[], np.ndarray]


def by_keyword(observations: Iterable[Observation]) -> dict[str, list[Any]]:
    """The data as `invert` takes them."""
    keywords: dict[str, list[Any]] = {"rf": [], "dispersion": [], "data": []}
    for data in observations:
        keywords[data._family or "data"].append(data._given)
    return keywords


@full_precision
def observe(observation: Observation | Term, layers: Layers) -> None:
    """Inside a NumPyro model, condition the layers on an observation.

    The likelihood is Gaussian about `predict(layers)`, or Student's t if its `Noise` says so.
    The observed site takes the observation's name, and its noise's parameters `NAME_noise` and so
    on. `observation` is an `Observation`, or one of `joint_problem(...).observations`.
    """
    if not isinstance(observation, Observation | Term):
        raise InputError(
            f"a {type(observation).__name__} cannot be observed as it is",
            "Give a jaxseis.Observation, or one of jaxseis.joint_problem(...).observations.",
        )
    term = observation._term()
    predicted = term.sample_gain() * term.predict(term.seen(layers))
    mean, deviation = term.noise.components(term.name, predicted, term.observed)
    if term.used is not None:  # padding gets a density of exactly 1
        peak = jnp.exp(component_distribution(0.0, 1.0, term.student_t).log_prob(0.0))
        mean, deviation = jnp.where(term.used, mean, 0.0), jnp.where(term.used, deviation, peak)
    likelihood = component_distribution(mean, deviation, term.student_t)
    numpyro.sample(term.name, likelihood, obs=term.observed)
