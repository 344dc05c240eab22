"""Arrays of a few common lengths, so that stations of different sizes share compiled code."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

# The least lengths of a problem's arrays, by name. A survey gives every station its largest.
Sizes = Mapping[str, int]
VALUES, COMPONENTS, NOISE_PARAMETERS = "values", "components", "noise parameters"
VALUE_STRIDE = 128


def largest(sizes: Iterable[Sizes]) -> dict[str, int]:
    found: dict[str, int] = {}
    for own in sizes:
        found |= {name: max(size, found.get(name, 0)) for name, size in own.items()}
    return found


def common_stride(stride: int, sizes: Sizes, name: str) -> int:
    """The first multiple of `stride` that holds the named array."""
    return stride * max(-(-sizes.get(name, 0) // stride), 1)


def to_stride(values: Any, stride: int, axes: tuple[int, ...] = (0,), mode: Any = "edge") -> Any:
    """Padded to a multiple of `stride`."""
    padding = [(0, -size % stride * (axis in axes)) for axis, size in enumerate(np.shape(values))]
    return np.pad(values, padding, mode)
