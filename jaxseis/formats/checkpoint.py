"""A sampler's state on disk: named arrays and a JSON header in one NumPy archive."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxseis.errors import InputError
from jaxseis.formats.output import atomic_write, check_format_version

CHECKPOINT, CHECKPOINT_VERSION = "checkpoint.npz", 6
_RENAMED_SINCE_1 = {
    "/chains/pull": "/chains/score",
    "/tuning/guide/": "/tuning/linear/",
    "/tuning/rungs/": "/tuning/levels/",
}


def write_checkpoint(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    with atomic_write(path, overwrite=True) as temporary:
        np.savez(
            temporary, header=json.dumps({"format_version": CHECKPOINT_VERSION} | header), **arrays
        )


def read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"is not a readable checkpoint ({error})", "Pass --overwrite to start afresh.", path
        ) from None
    check_format_version(header.get("format_version"), path, CHECKPOINT_VERSION)
    if header["format_version"] == 1:
        for old, new in _RENAMED_SINCE_1.items():
            arrays = {name.replace(old, new): values for name, values in arrays.items()}
        arrays |= {name: keys[0] for name, keys in arrays.items() if name.endswith("/rng_key")}
    if header["format_version"] < CHECKPOINT_VERSION:
        header["defaults"] = header.get("defaults") or header["format_version"]
    return header, arrays
