"""A GPU's kernels, which Pallas interprets on a CPU, against the loops that they stand for."""

from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import pallas

import jaxseis as js
from jaxseis import _compilation, _lanes
from jaxseis.physics.elastic import radial_over_vertical
from jaxseis.physics.kernels import period_gradients

ON_A_CARD = jax.make_user_context(False)  # keeps these traces out of the other tests' caches
needs_mosaic = pytest.mark.skipif(jax.__version_info__ < (0, 11), reason="kernels need JAX 0.11")
WAVES = np.float32([[0.3, 1.1, 2.0], [0.5, 0.9, 4.0]])  # for each of two stations


def models():
    """As (station, chain, column, layer), with slow layers and a soft top."""
    rng = np.random.default_rng(0)
    vs = np.linspace(1.2, 4.5, 12) * rng.uniform(0.85, 1.0, (2, 3, 12)) ** (np.arange(12) < 11)
    vp = vs * rng.uniform(1.65, 1.9, vs.shape)
    return np.float32(np.stack([rng.uniform(0.5, 6, vs.shape), vp, vs, 1.8 + vs / 3], 2))


def spectrum(columns, omega):
    def power(columns):
        ratio = radial_over_vertical(None, js.Layers(*columns), np.float32(0.06), omega)
        return jnp.sum(jnp.cos(3 * ratio)), ratio

    return jax.grad(power, has_aux=True)(columns)


def curve(wave, mode, columns, omega):
    return period_gradients(js.Layers(*columns), 2 * np.pi / omega, mode, wave, "phase")


CASES = {
    "receiver function": spectrum,
    "Rayleigh": partial(curve, "rayleigh", 0),
    "Love overtone": partial(curve, "love", 1),
}


def batched(function):
    return jax.jit(jax.vmap(jax.vmap(lambda *x: function(*x), (0, None))))


def on_a_card(monkeypatch):
    monkeypatch.setattr(_compilation, "device_in_use", lambda: SimpleNamespace(platform="gpu"))
    monkeypatch.setattr(_lanes, "_is_served", lambda _: True)
    return ON_A_CARD(True)


@pytest.mark.parametrize("case", CASES)
def test_kernels_give_the_values_and_gradients_of_the_loops(case, monkeypatch):
    expected, launches = batched(CASES[case])(models(), WAVES), []

    def interpreted(body, grid, shapes, *arrays):
        def kernel(*references):
            body(pallas.program_id(0), pallas.program_id(1), *references)

        launches.append(grid)
        return pallas.pallas_call(kernel, shapes, grid=grid, interpret=True)(*arrays)

    monkeypatch.setattr(_lanes, "_launch", interpreted)
    monkeypatch.setattr(_lanes, "LANES", 4)  # so that the six models span two blocks
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *x, cuda, default: cuda(*x))
    with on_a_card(monkeypatch):
        found = batched(CASES[case])(models(), WAVES)
    assert launches[-1][1] == 2
    for ours, right in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(ours, right, atol=2e-4 * np.nanmax(np.abs(right)))


@needs_mosaic
@pytest.mark.parametrize("case", ["receiver function", "Rayleigh"])
def test_kernels_lower_for_the_card_and_leave_no_loop(case, monkeypatch):
    with on_a_card(monkeypatch):
        traced = batched(CASES[case]).trace(models(), WAVES)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert text.count("custom_call @mosaic_gpu") == 2 and "stablehlo.while" not in text


@needs_mosaic
def test_a_kernel_refuses_code_that_mixes_lanes():
    def mixing(rows):
        return jax.lax.scan(lambda x, row: (x[::-1] * row, None), WAVES[0], rows)[0]

    with pytest.raises(NotImplementedError, match="rev"):
        jax.jit(partial(_lanes.lanewise, mixing))(WAVES[1])
