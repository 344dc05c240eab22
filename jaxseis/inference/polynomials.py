"""Polynomials of many coordinates, sorted from the widest to the stiffest."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np


def monomials(point: Any, count: int, xp: Any = np) -> Any:
    """The first `count` of: 1, each coordinate and the products of two; then those of three."""
    padded = xp.concatenate([xp.ones((*point.shape[:-1], 1)), point], -1)
    first, second, third = (padded[..., index] for index in _factors(point.shape[-1])[:count].T)
    return first * second * third


def term_count(size: int, cubic: int) -> int:
    """How many monomials there are, if the first `cubic` coordinates have cubic terms."""
    return int(np.sum((_factors(size)[:, 0] == 0) | (_factors(size)[:, 2] <= cubic)))


def _factors(size: int) -> np.ndarray:
    """Three rising indices for each monomial. Index 0 stands for the number 1."""
    triples = combinations_with_replacement(range(size + 1), 3)
    return np.array(sorted(triples, key=lambda t: t[::-1] * (t[0] > 0)))
