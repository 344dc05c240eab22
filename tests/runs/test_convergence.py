import runpy
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from jaxseis.runs import arviz_versions
from jaxseis.runs.arviz_versions import as_dataset, az
from jaxseis.runs.convergence import apart_from, judge, largest_rhat
from jaxseis.runs.profiles import depth_grid, interface_probability, on_depths

NOISE = np.random.default_rng(0).normal(size=(4, 4000))


def test_ess_is_that_of_an_autoregression():
    found = judge({"x": lfilter([1], [1, -0.8], NOISE)})
    assert_allclose(found.ess_min, NOISE.size * 0.2 / 1.8, rtol=0.15)
    assert found.meets()


@pytest.mark.parametrize("change", [np.exp, np.round, lambda x: x * [[[1]], [[1]], [[2]], [[1]]]])
def test_the_figures_are_arvizs_defaults(change):
    draws = {"x": change(lfilter([1], [1, -0.6], NOISE[:, :3960].reshape(4, 99, 40), axis=1))}
    found, data = judge(draws), as_dataset(draws)
    assert_allclose(found.rhat["x"], az.rhat(data)["x"])
    assert_allclose(found.ess["x"], az.ess(data, method="bulk")["x"])
    assert_allclose(found.ess_tail["x"], az.ess(data, method="tail", prob=(0.05, 0.95))["x"])
    assert largest_rhat(draws) == found.rhat_max


def test_one_chain_apart_fails():
    assert not judge({"x": NOISE + [[0], [0], [0], [0.6]]}).meets()


def test_constants_neither_pass_nor_hide_a_stuck_chain():
    assert not judge({"n": np.full((4, 500), 5)}).meets()
    assert judge({"n": np.full(NOISE.shape, 5), "x": NOISE}).meets()
    assert not judge({"n": np.ones(NOISE.shape) * [[5], [5], [6], [6]], "x": NOISE}).meets()
    assert judge({"n": 5 + (NOISE > 0)}).meets()


def test_nan_counts_as_a_value():
    assert judge({"moho": np.where(NOISE > 1, np.nan, NOISE)}).meets()
    assert not judge({"moho": NOISE * [[1], [1], [1], [np.nan]]}).meets()


def test_profiles_and_interfaces():
    thickness, vs = np.array([[1.0, 2, 0], [2.5, 0.5, 0]]), np.array([[1.0, 2, 2], [3, 4, 4]])
    assert_allclose(on_depths(thickness, vs, np.array([0, 2, 3])), [[1, 2, 2], [3, 3, 4]])
    assert_allclose(interface_probability(thickness, np.array([0, 2, 2.9, 4])), [0.5, 0.5, 0])
    for bottom in (0.013, 7.0, 75.0, 100.0, 410.0):
        assert 80 <= len(depth_grid(bottom)) <= 201 and depth_grid(bottom)[-1] > 0.98 * bottom


def copied_chains(spread):
    """8 superchains of 16 chains, whose means vary by `spread` deviations."""
    rng = np.random.default_rng(0)
    offsets = np.tile(spread * np.linspace(-1, 1, 8) / np.linspace(-1, 1, 8).std(ddof=1), 16)
    return offsets[:, None] + rng.normal(size=(128, 21))


@pytest.mark.parametrize("spread", [0, 0.2, 0.5])
def test_nested_rhat_is_the_superchains_share_of_the_variance(spread):
    within = 1 + 1 / 10  # the draws' variance, and that of the mean of half a chain
    found = judge({"x": copied_chains(spread)}, 8).rhat_max
    assert found == pytest.approx(np.sqrt(1 + spread**2 / within), abs=0.003 + 0.03 * spread)


def test_nested_rhat_sees_a_superchain_of_another_width():
    draws = copied_chains(0)
    draws[::8] *= 3
    assert judge({"x": draws}, 8).rhat_max > 1.05


@pytest.mark.skipif(not hasattr(az, "rhat_nested"), reason="needs ArviZ 1")
@pytest.mark.parametrize(
    "change", [np.exp, np.round, lambda x: x * (1 + np.arange(128) % 8)[:, None]]
)
def test_nested_rhat_is_arvizs(change):
    draws = change(copied_chains(0.1))
    expected = az.rhat_nested(as_dataset({"x": draws}), superchain_ids=np.arange(128) % 8)["x"]
    assert judge({"x": draws}, 8).rhat_max == pytest.approx(float(expected), rel=1e-12)


def test_arviz_is_imported_though_another_process_does_so_too(monkeypatch):
    """On the day's first import, ArviZ 0.23 writes and renames a file of a fixed name."""
    outcomes = Mock(side_effect=[FileNotFoundError("daily_warning.tmp"), az])
    monkeypatch.setattr("importlib.import_module", outcomes)
    assert runpy.run_path(arviz_versions.__file__)["az"] is az


def test_a_chain_is_apart_only_if_it_keeps_to_another_mode():
    draws = np.random.default_rng(0).normal(size=(4, 400, 3))
    draws[1, :, 2] += 4
    draws[2, 100:350, 2] += 4  # an excursion
    moho = np.where(draws[..., 0] > 0, 30.0, np.nan)
    assert apart_from(0, {"vs": draws, "moho": moho}).tolist() == [False, True, False, False]
