"""All that differs between ArviZ 0.23 (Python 3.11) and ArviZ 1."""

import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 on import
    try:
        az: Any = import_module("arviz")  # untyped, since its signatures depend on its version
    except FileNotFoundError:  # another process renamed the file that dates that announcement
        az = import_module("arviz")

__all__ = ["az", "rank_figure", "to_arviz"]
_LEGACY = az.__version__.startswith("0.")


def to_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData or a DataTree, whichever the installed ArviZ takes."""
    return az.InferenceData(**groups) if _LEGACY else xr.DataTree.from_dict(dict(groups))


def rank_figure(draws: Mapping[str, np.ndarray]) -> Any:
    """ArviZ's rank plots, side by side, of arrays shaped (chain, draw)."""
    data = to_arviz({"posterior": as_dataset(draws)})
    size = (9.0, 2.8)
    if _LEGACY:
        axes = np.ravel(az.plot_rank(data, grid=(1, len(draws)), figsize=size))
        for ax in axes:
            for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
                text.set_fontsize(10)
            ax.tick_params(labelsize=8)
        figure = axes[0].figure
    else:
        plots = az.plot_rank(data, backend="matplotlib", figure_kwargs={"figsize": size})
        figure = plots.viz["figure"].item()
    figure.set_layout_engine("constrained")
    return figure


def as_dataset(draws: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Arrays shaped (chain, draw, ...), with the dimension names that ArviZ would give them."""
    chains, count = next(iter(draws.values())).shape[:2]
    return xr.Dataset(
        {
            name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(v.ndim - 2))), v)
            for name, v in draws.items()
        },
        {"chain": np.arange(chains), "draw": np.arange(count)},
    )
