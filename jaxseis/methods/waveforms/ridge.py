"""A change of coordinates that straightens the posterior's curved ridge."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

_DAMPING = 0.1


class Ridge(NamedTuple):
    """Each of the last coordinates, which are the stiffest, gains a quadratic in those before it.

    So the Jacobian is triangular, with a determinant of 1.
    """

    forms: np.ndarray  # (bent coordinate, 1 + size, 1 + size), on a point that is led by a 1

    @staticmethod
    def bent_count(size: int) -> int:
        return size // 2

    @classmethod
    def through(cls, points: np.ndarray, crests: np.ndarray, weights: np.ndarray) -> Self:
        """`crests` are where each coordinate of the `points` is likeliest, given the others.

        Unlike the points themselves, those do not scatter about the ridge.
        """
        size = points.shape[1]
        padded = np.column_stack([np.ones(len(points)), points])
        forms = np.zeros((cls.bent_count(size), size + 1, size + 1))
        for form, index in zip(forms, range(size - len(forms), size), strict=True):
            first, second = np.triu_indices(index + 1)
            rows = padded[:, first] * padded[:, second] * weights[:, None]
            normal = rows.T @ rows + _DAMPING * np.eye(len(first))
            form[first, second] = np.linalg.solve(normal, rows.T @ (weights * crests[:, index]))
        return cls(forms)

    def apply(self, point: Array) -> Array:
        padded = jnp.append(1.0, point)
        for index, form in enumerate(self.forms, len(padded) - len(self.forms)):
            padded = padded.at[index].add(padded @ form @ padded)
        return padded[1:]
