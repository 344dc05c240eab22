"""A data set's fit, its predictive draws and its pointwise likelihood, from draws of the model."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from jaxseis.inference.chains import Arrays
from jaxseis.models.draws import noise_of
from jaxseis.observations.term import Term

# What a sample that is not the centre of an independent part takes of that part's likelihood.
_SLIVER = 1e-3


class Predictive(NamedTuple):
    """Each is (chain, draw, value)."""

    fit: np.ndarray
    with_noise: np.ndarray
    log_likelihood: np.ndarray


def predictive(
    term: Term,
    sites: Arrays,
    predicted: np.ndarray,
    model_error: np.ndarray | None,
    rng: np.random.Generator,
) -> Predictive:
    """`model_error` is as `Observation._model_error` gives it. The fit includes its best part."""
    mean, deviation = noise_of(term, sites, predicted)
    predicted = predicted * sites.get(f"{term.name}_gain", np.ones(1))[..., None]
    basis = None if term.noise.basis is None else np.asarray(term.noise.basis)
    standard = (np.asarray(term.observed) - mean) / deviation
    law = stats.norm() if term.student_t is None else stats.t(term.student_t)

    noise = deviation * law.rvs(standard.shape, random_state=rng)
    noise = term.noise.coloured(term.name, sites, noise)
    fit = predicted
    if model_error is not None and term.noise.independent:
        seen = (model_error if basis is None else basis @ model_error) / deviation[..., None]
        power, vectors = np.linalg.eigh(np.eye(seen.shape[-1]) - seen.mT @ seen)
        spread = np.sqrt(np.maximum(power, 0)) * rng.standard_normal(power.shape)
        share = standard[..., None, :] @ seen + spread[..., None, :] @ vectors.mT
        fit = predicted + share[..., 0, :] @ model_error.T

    if basis is None:
        return Predictive(fit, predicted + noise, law.logpdf(standard) - np.log(deviation))
    rotation, spread, log_volume = _localised(basis)
    if term.student_t is None:  # Gaussian parts stay independent when they are rotated
        standard = standard @ rotation.T
    parts = law.logpdf(standard) + log_volume - np.log(deviation).mean(-1, keepdims=True)
    return Predictive(fit, predicted + noise, parts @ spread)


def _localised(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """A rotation of the components that centres each on a sample, and how they share the samples.

    An oversampled trace has fewer independent parts than samples. Each part's likelihood stands at
    its centre, less a sliver for each sample nearby, so that sums and cross-validation stay right.
    Also returns each part's share of the basis's log determinant.
    """
    count, size = basis.shape
    weight = np.sum(linalg.orth(basis.T) ** 2, axis=1)
    centres = np.interp(np.arange(count) + 0.5, np.cumsum(weight) - weight / 2, np.arange(size))
    centres = np.minimum(centres.round().astype(int), size - count + np.arange(count))
    centres = np.maximum.accumulate(centres - np.arange(count)) + np.arange(count)
    rotation = linalg.polar((basis / np.linalg.norm(basis, axis=1, keepdims=True))[:, centres].T)[0]
    nearest = np.abs(np.arange(size) - centres[:, None]).argmin(0)
    spread = _SLIVER * (nearest == np.arange(count)[:, None])
    spread[np.arange(count), centres] += 1 - spread.sum(1)
    return rotation, spread, float(np.log(linalg.svdvals(basis)).mean())
