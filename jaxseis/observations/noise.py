"""Noise models. Each turns data into independent components, so no step factors a matrix.

`scale` is always the noise's standard deviation at the median sample, in the data's own unit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import scipy.linalg

from jaxseis.inference.laws import LogUniform
from jaxseis.observations.prediction import Values
from jaxseis.observations.sizes import to_stride

# Below this share of the largest eigenvalue, the filter has removed signal and noise alike.
PASSBAND = 1e-3
WHITE_SHARE = (1e-3, 10.0)
CORRELATION_NODES = 24


class Level(NamedTuple):
    """A positive noise parameter: fixed, or log-uniform between bounds."""

    low: Values
    high: Values = None

    @classmethod
    def of(cls, choice: float | tuple[float, float] | None) -> Self:
        return cls(*np.atleast_1d(np.asarray(choice, float)))

    def sample(self, name: str) -> jax.Array:
        if self.high is None:
            return jnp.asarray(self.low)
        return numpyro.sample(name, LogUniform(self.low, self.high))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DiagonalNoise:
    """Component k, `basis[k] @ data`, has the variance scale²·(shape[k] + white) + known[k].

    `white` is a floor that is sampled. With a sampled `correlation`, `shape` has a row for each of
    a series of lengths, evenly spaced in their logarithm.
    """

    scale: Level
    shape: Values
    basis: Values | None = None  # None for the samples themselves
    known: Values = 0.0
    white: Level | None = None
    correlation: Level | None = None
    independent: ClassVar[bool] = True  # whether the components are so without conditioning

    def components(
        self, name: str, predicted: jax.Array, observed: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The mean and the standard deviation of each component, given those before it."""
        shape = jnp.asarray(self.shape)
        if self.correlation is not None:
            length = self.correlation.sample(f"{name}_correlation")
            low, high = self.correlation
            place = (len(shape) - 1) * jnp.log(length / low) / jnp.log(high / low)
            shape = jnp.maximum(1 - jnp.abs(place - jnp.arange(len(shape))), 0) @ shape
        if self.white is not None:
            shape += self.white.sample(f"{name}_white_share")
        return predicted, jnp.sqrt(self.scale.sample(f"{name}_noise") ** 2 * shape + self.known)

    def strided(self, stride: int) -> Self:
        """With a common number of components, and without the basis."""
        shape, known = (
            to_stride(x, stride, (np.ndim(x) - 1,)) if np.ndim(x) else x
            for x in (self.shape, self.known)
        )
        return replace(self, shape=shape, known=known, basis=None)

    def coloured(self, name: str, sites: Mapping[str, np.ndarray], noise: np.ndarray) -> np.ndarray:
        """Noise in the data's own samples, from that of the components along the last axis."""
        return noise if self.basis is None else noise @ np.linalg.pinv(np.asarray(self.basis)).T


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ExponentialNoise:
    """Correlation exp(-|distance| / length). It is Markov: a sample needs only the one before."""

    scale: Level
    correlation: Level
    relative_error: Values
    spacing: Values  # from each sample to the next
    known: Values = 0.0  # a variance at each sample that no scale multiplies
    basis: None = field(default=None, metadata={"static": True})
    independent: ClassVar[bool] = False

    def components(
        self, name: str, predicted: jax.Array, observed: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        memory, deviation = self._innovations(name)
        return predicted + memory * jnp.roll(observed - predicted, 1), deviation

    def coloured(self, name: str, sites: Mapping[str, np.ndarray], noise: np.ndarray) -> np.ndarray:
        length, scale = (
            np.asarray(sites.get(f"{name}_{ending}", level.low))[..., None]
            for ending, level in (("correlation", self.correlation), ("noise", self.scale))
        )
        sigma = np.sqrt((scale * np.asarray(self.relative_error)) ** 2 + np.asarray(self.known))
        memory = np.exp(-np.asarray(self.spacing) / length) * sigma[..., 1:] / sigma[..., :-1]
        noise = noise.copy()
        for index in range(1, noise.shape[-1]):
            noise[..., index] += memory[..., index - 1] * noise[..., index - 1]
        return noise

    def _innovations(self, name: str) -> tuple[jax.Array, jax.Array]:
        length = self.correlation.sample(f"{name}_correlation")
        correlation = jnp.pad(jnp.exp(-self.spacing / length), (1, 0))
        scaled = self.scale.sample(f"{name}_noise") * self.relative_error
        sigma = jnp.sqrt(scaled**2 + self.known)
        return correlation * sigma / jnp.roll(sigma, 1), sigma * jnp.sqrt(1 - correlation**2)


NoiseModel = DiagonalNoise | ExponentialNoise


def component_distribution(
    mean: Values, deviation: Values, degrees_of_freedom: Values | None
) -> dist.Distribution:
    if degrees_of_freedom is None:
        return dist.Normal(mean, deviation, validate_args=False)
    return dist.StudentT(degrees_of_freedom, mean, deviation, validate_args=False)


def gaussian_correlation(axis: np.ndarray, length: float) -> np.ndarray:
    """White noise through the filter exp(-ω²/4a²) has this correlation, with length 1/a."""
    return np.exp(-0.5 * (np.subtract.outer(axis, axis) / length) ** 2)


def passband(matrix: np.ndarray, share: float = PASSBAND) -> np.ndarray:
    """Orthonormal rows that span what a numerically singular covariance leaves."""
    power, vectors = np.linalg.eigh(matrix)
    return vectors[:, power > share * power[-1]].T


def filtered_noise(
    scale: Level, covariance: np.ndarray, band: np.ndarray, white: tuple[float, float] = WHITE_SHARE
) -> DiagonalNoise:
    """Noise of the shape `covariance` in the subspace `band`, with a floor for all that is not."""
    power, vectors = np.linalg.eigh(band @ covariance @ band.T)
    shape = np.maximum(power, 0) / np.median(covariance.diagonal())
    floor = Level(*(share * shape.mean() for share in white))
    return DiagonalNoise(scale, shape, vectors.T @ band, white=floor)


def filtered_noise_of_unknown_length(
    scale: Level, relative_error: np.ndarray, axis: np.ndarray, lengths: tuple[float, float]
) -> DiagonalNoise:
    """Gaussian correlation with a sampled length.

    Such matrices have nearly the same eigenvectors whatever the length. So one basis serves them
    all, and the small covariance that remains between its components is dropped.
    """
    nodes = np.geomspace(*lengths, CORRELATION_NODES)
    matrices = [gaussian_correlation(axis, length) for length in nodes]
    band = passband(matrices[0])
    basis = np.linalg.eigh(band @ np.mean(matrices, axis=0) @ band.T)[1].T @ band
    shape = np.array([np.sum(basis @ matrix * basis, axis=1) for matrix in matrices])
    floor = Level(*(share * shape.mean() for share in WHITE_SHARE))
    return DiagonalNoise(
        scale, shape, basis / relative_error, white=floor, correlation=Level(*lengths)
    )


def with_known(noise: NoiseModel, known: np.ndarray | None) -> NoiseModel:
    """Add a covariance's diagonal in the noise's own components, where the rest will not fit."""
    if known is None:
        return noise
    basis = np.eye(len(known)) if noise.basis is None else np.asarray(noise.basis)
    return replace(noise, known=np.sum(basis @ known * basis, axis=1))


def floored_noise(
    scale: Level, least: np.ndarray, extra: np.ndarray, known: np.ndarray | None
) -> DiagonalNoise:
    """`least` + `known` where the scale is at its lower bound, and more of `extra` as it rises."""
    least = least * scale.low**2 / np.median(least.diagonal())
    noise = full_noise(scale, extra, least if known is None else least + known)
    return replace(noise, known=noise.known - scale.low**2)


def full_noise(scale: Level, covariance: np.ndarray, known: np.ndarray | None) -> DiagonalNoise:
    """The covariance scale²·`covariance` (made of median variance 1) + `known`, exactly."""
    covariance = covariance / np.median(covariance.diagonal())
    if known is None:
        shape, vectors = np.linalg.eigh(covariance)
        return DiagonalNoise(scale, shape, vectors.T)
    extra, vectors = scipy.linalg.eigh(known, covariance)
    return DiagonalNoise(scale, np.ones(len(extra)), vectors.T, known=np.maximum(extra, 0))
