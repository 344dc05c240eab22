"""The residuals as a cheap function of a step from the best model.

It is a polynomial, plus a multiple of the first two modes' exact phase velocities. Those are what
the traces fix most tightly, and no polynomial follows them well enough.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxseis.inference.polynomials import monomials, term_count
from jaxseis.methods.waveforms.fit import Fit
from jaxseis.methods.waveforms.model import WaveformProblem
from jaxseis.physics.dispersion import solve_dispersion

_SHAPES, _PATTERNS = 10, 96  # kept of each trace's residual, and of all traces' together
_MOST_CUBIC = 18  # the first coordinates, which are the widest, get cubic terms too
_PERIODS = 8  # of each mode
_DAMPING = 1e-9  # of the modes' terms, which are nearly those of the polynomial


class Modes(NamedTuple):
    """What is not linear in the modes' log velocities."""

    problem: WaveformProblem  # without its large arrays
    point: Any
    root: Any
    periods: Any
    linear: Any  # the value at the best model, and then the slopes

    @classmethod
    def of(cls, problem: WaveformProblem, fit: Fit, centres: np.ndarray) -> Self:
        periods = 1 / np.geomspace(0.8 * centres.min(), 1.15 * centres.max(), _PERIODS)
        unused: dict[str, Any] = dict.fromkeys(("grid", "to_traces", "observed"))
        linear = np.zeros((2 * _PERIODS, 1 + len(fit.point)))
        modes = cls(replace(problem, **unused), fit.point, fit.root, np.tile(periods, 2), linear)
        return modes._replace(linear=np.asarray(_tangent(modes)))

    def at(self, step: Array) -> Array:
        layers = self.problem.model(self.point + self.root @ step).layers
        found = solve_dispersion(layers, self.periods, mode=np.repeat([0, 1], _PERIODS))  # type: ignore[arg-type]
        found = jnp.where(jnp.isnan(found), layers.vs[-1], found)  # where a mode ends
        return jnp.log(found) - self.linear @ jnp.append(1.0, step)


@jax.jit
def _tangent(modes: Modes) -> Array:
    zero = jnp.zeros_like(modes.point)
    return jnp.column_stack([modes.at(zero), jax.jacfwd(modes.at)(zero)])


@jax.jit
def _modes_at(modes: Modes, step: Array) -> Array:
    return modes.at(step)


class Emulator(NamedTuple):
    """Its arrays are single, since NUTS is bound by reading them."""

    patterns: Any  # (receiver, band, shape, pattern)
    terms: Any  # (pattern, regressor)
    modes: Modes

    @classmethod
    def through(
        cls, steps: np.ndarray, residuals: np.ndarray, weights: np.ndarray, modes: Modes
    ) -> Self:
        """By weighted least squares, on steps and their residuals."""
        blocks = np.moveaxis(residuals, 0, -1).astype(float) * weights
        shapes = np.linalg.eigh(blocks @ blocks.mT)[1][..., -_SHAPES:]
        scores = (shapes.mT @ blocks).reshape(-1, len(steps))
        patterns = np.linalg.eigh(scores @ scores.T)[1][:, -_PATTERNS:]
        counts = [term_count(steps.shape[1], cubic) for cubic in range(_MOST_CUBIC + 1)]
        count = max((count for count in counts if 3 * count <= len(steps)), default=counts[0])
        exact = np.array([np.asarray(_modes_at(modes, step)) for step in steps])
        rows = np.hstack([exact, monomials(steps, count)]) * weights[:, None]
        normal = rows.T @ rows + _DAMPING * np.eye(rows.shape[1])
        terms = np.linalg.solve(normal, rows.T @ (scores.T @ patterns)).T
        patterns = patterns.reshape(*residuals.shape[1:3], -1, len(terms))
        return cls(patterns.astype(np.float32), terms.astype(np.float32), modes)

    def energy(self, step: Array) -> Array:
        exact = self.modes.at(step)
        row = jnp.append(exact, monomials(step, self.terms.shape[-1] - len(exact), jnp))
        shapes = self.patterns @ (self.terms @ row.astype(self.terms.dtype))
        return jnp.sum(shapes.astype(float) ** 2, -1)
