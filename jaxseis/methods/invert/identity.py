"""Whether a checkpoint belongs to a run."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxseis.methods.invert.settings import Sampler
from jaxseis.models.problem import Setup

# Densities differ by rounding from machine to machine, and by the short cuts since version 1.
_TOLERANCE, _FIRST_TOLERANCE = 0.05, 1.0


def checksum(
    model: Callable, setup: Setup, sampler: Sampler, seed: int, version: int | None
) -> str:
    """Of the settings and the data, as format `version` took it, or by default today's.

    Keys left unset do not count, so that a release with new keys still knows an old checkpoint.
    """
    first = version == 1
    noise = [
        n.model_copy(update={"kind": "auto"}) if first and n.kind == "stack" else n
        for name, n in setup.noise.items()
        if name != "sonic_log"
    ]
    temperatures = sampler.temperatures or (3 if setup.prior.earth == "blocky" else None)
    texts = [
        getattr(model, "__name__", ""),
        setup.prior.model_dump_json(exclude_defaults=True, exclude={"earth"} if first else None),
        *(n.model_dump_json(exclude_defaults=True, exclude={"covariance"}) for n in noise),
        (seed, sampler.chain_count, temperatures, sampler.warmup, sampler.device),
    ]
    texts += [("superchains", sampler.nesting)] if sampler.nesting else []
    arrays: list[Any] = [data._identity() for data in setup.observed.values()]
    if not first:
        texts += [(data.name, data.label) for data in setup.observed.values()]
        arrays += [data.covariance for data in setup.observed.values()]
    digest = hashlib.sha256("".join(map(str, texts)).encode())
    for array in jax.tree.leaves(arrays):
        digest.update(np.asarray(array, "<f4").tobytes())  # blind to rounding in the last bits
    return digest.hexdigest()


def same_densities(stored: Any, found: np.ndarray, version: int | None) -> bool:
    """No checksum sees into a user's functions, but the chains' log densities do."""
    tolerance = _FIRST_TOLERANCE if version == 1 else _TOLERANCE
    return bool(np.allclose(stored, found, rtol=1e-5, atol=tolerance))
