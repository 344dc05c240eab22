"""Rank-normalised R-hat, and bulk and tail ESS, with constants and NaN treated apart."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from jaxseis.runs.arviz_versions import as_dataset, az

RHAT, ESS = 1.01, 400.0
STATISTICS = ("rhat", "ess_bulk", "ess_tail")
TAILS = 0.05, 0.95
_COLUMNS = 32  # at a time, which bounds the memory


@dataclass(frozen=True)
class Convergence:
    """For each quantity, arrays of its own shape. NaN where it never varies."""

    rhat: dict[str, np.ndarray]
    ess: dict[str, np.ndarray]
    ess_tail: dict[str, np.ndarray]  # of the 5 % and 95 % quantiles, which are what is quoted

    @property
    def rhat_max(self) -> float:
        return float(np.nanmax(_joined(self.rhat), initial=1.0))

    @property
    def ess_min(self) -> float:
        return _least(self.ess)

    @property
    def ess_tail_min(self) -> float:
        return _least(self.ess_tail)

    def meets(self, rhat: float = RHAT, ess: float = ESS) -> bool:
        return self.rhat_max <= rhat and min(self.ess_min, self.ess_tail_min) >= ess

    def statistics(self, name: str) -> np.ndarray:
        """In the order of `STATISTICS`."""
        return np.stack([self.rhat[name], self.ess[name], self.ess_tail[name]])


def judge(
    draws: Mapping[str, np.ndarray | xr.DataArray], superchains: int | None = None
) -> Convergence:
    """Diagnose arrays shaped (chain, draw, ...). NaN counts as one value, above all others.

    With `superchains`, R-hat is the nested one.
    """
    found = {name: _by_column(_statistics, x, superchains) for name, x in draws.items()}
    return Convergence(*({name: x[k] for name, x in found.items()} for k in range(3)))


def largest_rhat(draws: Mapping[str, np.ndarray], superchains: int | None = None) -> float:
    """`judge(draws).rhat_max`, without the cost of the ESS."""
    found = {name: _by_column(_only_rhat, x, superchains, 1) for name, x in draws.items()}
    return float(np.nanmax(_joined(found), initial=1.0))


def _by_column(
    statistics: Callable, values: Any, superchains: int | None, rows: int = len(STATISTICS)
) -> np.ndarray:
    """`statistics` takes (column, chain, draw), and gives a row for each statistic."""
    values = np.asarray(values, float)
    columns = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)
    finite = np.isfinite(columns)
    columns = np.where(finite, columns, 2 * np.max(np.abs(columns), initial=1.0, where=finite))
    varying = np.flatnonzero(np.ptp(columns, axis=(1, 2)) > 0)
    found = np.full((rows, len(columns)), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        for start in range(0, len(varying), _COLUMNS):
            chosen = varying[start : start + _COLUMNS]
            found[:, chosen] = statistics(columns[chosen], superchains)
    return found.reshape(-1, *values.shape[2:])


def _statistics(columns: np.ndarray, superchains: int | None) -> np.ndarray:
    """ArviZ's defaults. It would rank each column three times, which takes most of its time."""
    scores = _normal_scores(_halves(columns))
    bounds = np.quantile(columns, TAILS, axis=(1, 2), keepdims=True)
    tails = [_by_arviz(az.ess, _halves(columns <= bound).astype(float)) for bound in bounds]
    ess = np.nan_to_num([_by_arviz(az.ess, scores), np.min(tails, 0)])
    return np.vstack([_only_rhat(columns, superchains, scores), ess])


def _only_rhat(columns: np.ndarray, superchains: int | None, scores: Any = None) -> np.ndarray:
    halves = _halves(columns)
    scores = _normal_scores(halves) if scores is None else scores
    folded = _normal_scores(np.abs(halves - np.median(halves, (1, 2), keepdims=True)))
    both = [
        _nested_rhat(x, superchains) if superchains else _by_arviz(az.rhat, x)
        for x in (scores, folded)
    ]
    # A quantity with two values can be constant once folded.
    return np.nan_to_num(np.fmax(*both), nan=np.inf, posinf=np.inf)


def _nested_rhat(scores: np.ndarray, superchains: int) -> np.ndarray:
    """Chain i began at the state of superchain i % superchains (Margossian et al., 2024)."""
    scores = scores.reshape(len(scores), -1, superchains, scores.shape[2])
    means = scores.mean(3)
    within = means.var(1, ddof=1) + scores.var(3, ddof=1).mean(1)
    return np.sqrt(1 + means.mean(1).var(1, ddof=1) / within.mean(1))


def _by_arviz(diagnostic: Callable, halves: np.ndarray) -> np.ndarray:
    return diagnostic(as_dataset({"x": np.moveaxis(halves, 0, 2)}), method="identity")["x"].values


def _halves(columns: np.ndarray) -> np.ndarray:
    half = columns.shape[2] // 2
    return np.concatenate([columns[..., :half], columns[..., -half:]], 1)


def _normal_scores(columns: np.ndarray) -> np.ndarray:
    """Of each column's ranks, where ties share their mean (Vehtari et al., 2021)."""
    size = columns[0].size
    by_double_rank = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty((len(columns), size))
    for row, column in zip(scores, columns, strict=True):
        _, place, counts = np.unique(column.ravel(), return_inverse=True, return_counts=True)
        row[:] = by_double_rank[2 * np.cumsum(counts) - counts - 1][place]
    return scores.reshape(columns.shape)


def _least(figures: Mapping[str, np.ndarray]) -> float:
    values = _joined(figures)
    return float(np.nanmin(values)) if np.isfinite(values).any() else 0.0


def _joined(figures: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([np.ravel(values) for values in figures.values()])


def apart_from(chain: int, quantities: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each chain, whether in some quantity its middle 80 % lies clear of that of `chain`.

    R-hat cannot tell such chains from those that visit the same modes, but seldom.
    """
    flat = np.concatenate([x.reshape(*x.shape[:2], -1) for x in quantities.values()], -1)
    low, high = np.quantile(flat, (0.1, 0.9), axis=1)
    return np.any((low > high[chain]) | (high < low[chain]), -1)
