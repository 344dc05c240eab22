import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxseis as js
from jaxseis.physics.damping import damped_trace, damped_window
from jaxseis.physics.dispersion import solve_dispersion
from jaxseis.physics.elastic import radial_and_vertical
from jaxseis.physics.layers import with_columns
from jaxseis.physics.receiver import plan_receiver_function, planned_receiver_function
from tests.physics import global_matrix
from tests.physics.support import (
    CRUST,
    OCEAN,
    SEDIMENT,
    SIZE,
    TIMES,
    assert_gradient,
    cases,
    model,
    random_rows,
    split,
)

FAST_LID = np.array([[10, 6, 3.5, 2.7], [3, 9.5, 5, 3.3], [0, 8, 4.5, 3.3]])
DEEP = np.array([[660, 9, 5, 3.5], [0, 11, 6.1, 4.4]])
validate = pytest.mark.validate
planned = jax.jit(planned_receiver_function, static_argnames="water")


def assert_close(trace, expected, share=1e-3):
    assert_allclose(trace, expected, rtol=0, atol=share * np.abs(expected).max(), equal_nan=False)


def attenuating(layers, qp=200.0, qs=80.0):
    return with_columns(layers, qp=np.full(SIZE, qp), qs=np.full(SIZE, qs))


@pytest.mark.parametrize("case", cases("receiver_function"), ids=lambda case: case["name"])
def test_reference_cases(case):
    arguments = (case[key] for key in ("times", "slowness", "gaussian"))
    assert_close(js.receiver_function(model(case["layers"]), *arguments), case["amplitude"])


@pytest.mark.parametrize("slowness", [0.01, 0.06, 0.12])
def test_half_space_gives_the_apparent_angle(slowness):
    layers = model([[0, 8, 4.5, 3.3]])
    pulse = np.tan(2 * np.arcsin(4.5 * slowness)) * np.exp(-((2.5 * TIMES) ** 2))
    assert_close(js.receiver_function(layers, TIMES, slowness, amplitude="peak"), pulse, 2e-4)
    assert_close(js.receiver_function(layers, TIMES, slowness), pulse * 2.5 / np.pi**0.5, 2e-4)


@pytest.mark.parametrize("phase", ["P", pytest.param("S", marks=validate)])
def test_rotations_in_a_half_space(phase):
    plan, layers = plan_receiver_function([0.0], 2.5), model([[0, 8, 4.5, 3.3]])

    @jax.jit
    def spikes(layers):
        return [
            planned_receiver_function(layers, plan, 0.06, phase=phase, components=name)[0]
            for name in ("R/Z", "Q/L", "SV/P")
        ]

    plain, ray, free = np.array(spikes(layers)) * np.pi**0.5 / 2.5
    turn = np.arcsin(0.06 * 8) if phase == "P" else -np.arcsin(0.06 * 4.5)
    assert_allclose(ray, np.tan(np.arctan(plain) - turn), atol=2e-4)
    assert abs(free) < 1e-12


@pytest.mark.parametrize(
    ("rows", "slowness", "phase"),
    [
        (FAST_LID, 0.11, "P"),
        (DEEP, 0.06, "P"),
        (CRUST, 0.11, "S"),
        (OCEAN, 0.11, "S"),
        (FAST_LID, 0.115, "S"),
    ],
    ids=["evanescent layer", "deep", "S", "S under water", "S under a lid"],
)
def test_matches_a_global_matrix(rows, slowness, phase):
    expected = global_matrix.receiver_function(rows, TIMES, slowness, 2.5, phase, 4000)
    assert_close(js.receiver_function(model(rows), TIMES, slowness, phase=phase), expected)


@pytest.mark.parametrize("depth", [0.0, 0.02, 0.7, 5.0])
def test_sea_floor_has_the_causal_train_of_water_echoes(depth):
    rows = np.vstack([[depth, *OCEAN[0, 1:]], CRUST])
    expected = global_matrix.receiver_function(rows, TIMES, 0.06, 2.5, damping=0.02)
    assert_close(js.receiver_function(model(rows), TIMES), expected)
    plan = plan_receiver_function(TIMES, 2.5, window=150)
    assert_close(planned(model(rows), plan, 0.06, count=len(rows), water=True), expected)


def test_random_models_keep_their_symmetries_and_their_accuracy():
    rng = np.random.default_rng(1)
    plan = plan_receiver_function(TIMES, 2.5, window=3000, tolerance=1e-6)
    for _ in range(30):
        rows = random_rows(rng, vs_range=(2.2, 4.4), ratio_range=(1.5, 2))
        rows[:, 2:] = np.sort(rows[:, 2:], 0)
        rows[:, 1] = rows[:, 2] * rng.uniform(1.5, 2, len(rows))
        trace = js.receiver_function(model(rows), TIMES)
        assert_close(trace, planned(model(rows), plan, 0.06))
        assert_close(js.receiver_function(model(split(rows, rng)), TIMES), trace, 1e-10)
        scaled = js.receiver_function(model(rows * [1 / 64, 1, 1, 1]), TIMES / 64, gaussian=160)
        assert_close(scaled / 64, trace, 1e-10)


@validate
def test_times_may_be_uneven_coarse_or_single():
    layers, rng = model(CRUST), np.random.default_rng(2)
    peak = js.receiver_function(layers, TIMES).max()
    for times in (rng.uniform(-3, 30, (4, 5)), np.arange(30.0, 0, -3), np.array(4.3)):
        expected = global_matrix.receiver_function(CRUST, times.ravel(), 0.06, 2.5)
        found = js.receiver_function(layers, times)
        assert_allclose(found, expected.reshape(times.shape), atol=1e-3 * peak)


@validate
def test_a_batch_gives_each_model_its_own_answer():
    models = [model(rows) for rows in (CRUST, SEDIMENT, OCEAN, [[0, 18, 9, 3]])]
    batch = jax.tree.map(lambda *columns: np.stack(columns), *models)
    traces = jax.vmap(lambda layers: js.receiver_function(layers, TIMES))(batch)
    for layers, trace in zip(models[:3], traces, strict=False):
        assert_close(trace, js.receiver_function(layers, TIMES), 1e-10)
    assert np.isnan(traces[3]).all()  # the incident wave is evanescent


def test_padding_and_single_precision_change_little():
    plan, rng = plan_receiver_function(TIMES, 2.5), np.random.default_rng(3)
    padded = js.Layers(*np.vstack([CRUST, random_rows(rng, 3)]).T.astype(np.float32))
    trace = planned(padded, plan, 0.06, count=len(CRUST))
    assert trace.dtype == np.float32
    assert_close(trace, js.receiver_function(model(CRUST), TIMES))


def test_gradients_of_the_samplers_path():
    plan, rng = plan_receiver_function(TIMES, 2.5), np.random.default_rng(4)

    @jax.jit
    @jax.value_and_grad
    def total(layers, count):
        return planned_receiver_function(layers, plan, 0.06, count=count) @ np.sin(TIMES)

    for count in (1, 2, 5, 8):
        layers = model(random_rows(rng, 8, vs_range=(3, 4.4), ratio_range=(1.6, 1.9)))
        assert_gradient(lambda x, n=count: total(x, n)[0], total(layers, count)[1], layers)


@validate
@pytest.mark.parametrize(
    ("models", "slowness", "options"),
    [
        ([model(rows) for rows in (CRUST, SEDIMENT, OCEAN)], 0.06, {}),
        ([model(CRUST), model(FAST_LID)], 0.11, {"components": "Q/L", "spherical": True}),
        ([model(CRUST)], 0.11, {"phase": "S", "components": "SV/P"}),
        ([model(CRUST)], 0.06, {"band": (0.1, 1.0)}),
        ([attenuating(model(rows)) for rows in (SEDIMENT, OCEAN)], 0.06, {}),
    ],
    ids=["ringing and water", "evanescent", "S", "band", "Q"],
)
def test_gradients_match_differences(models, slowness, options):
    @jax.jit
    @jax.value_and_grad
    def total(layers):
        return js.receiver_function(layers, TIMES, slowness, **options) @ np.sin(TIMES)

    for layers in models:
        assert_gradient(lambda x: total(x)[0], total(layers)[1], layers, 1e-4)


def mixed_batch():
    """Only the second model needs more than the damped window."""
    return jax.tree.map(lambda *x: np.stack(x), *map(model, (CRUST, DEEP, SEDIMENT)))


def test_each_model_of_a_batch_gets_the_gradient_of_its_own_window():
    @jax.jit
    @jax.vmap
    @jax.value_and_grad
    def total(layers):
        return js.receiver_function(layers, TIMES) @ np.sin(TIMES)

    batch = mixed_batch()
    step = 1e-7 * np.random.default_rng(0).normal(size=batch.vs.shape)
    above, below = (total(with_columns(batch, vs=batch.vs + x))[0] for x in (step, -step))
    assert_allclose(np.sum(total(batch)[1].vs * step, 1), (above - below) / 2, rtol=1e-4)


@validate
def test_reverse_mode_nests_in_a_batch():
    def total(factor, layers):
        return js.receiver_function(with_columns(layers, vs=factor * layers.vs), TIMES)[100]

    slope, curvature = (
        jax.jit(jax.vmap(f, (None, 0))) for f in (jax.grad(total), jax.grad(jax.grad(total)))
    )
    above, below = (slope(1 + x, mixed_batch()) for x in (1e-7, -1e-7))
    assert_allclose(curvature(1.0, mixed_batch()), (above - below) / 2e-7, rtol=1e-4)


@validate
def test_forward_mode_in_the_layers_and_the_slowness():
    def trace(layers, slowness=0.06):
        return js.receiver_function(layers, TIMES, slowness)

    layers = model(SEDIMENT)
    assert_gradient(trace, jax.jit(jax.jacfwd(trace))(layers), layers, 1e-3)
    difference = (trace(layers, 0.06 + 1e-7) - trace(layers, 0.06 - 1e-7)) / 2e-7
    assert_close(jax.jit(jax.jacfwd(trace, 1))(layers, 0.06), difference, 1e-5)


@validate
def test_infinite_q_is_elastic():
    """In one window, since an elastic model would otherwise get the damped one."""
    trace = js.receiver_function(attenuating(model(CRUST), np.inf, np.inf), TIMES, window=100)
    assert_close(trace, js.receiver_function(model(CRUST), TIMES, window=100), 1e-9)


def test_a_second_call_compiles_nothing():
    js.receiver_function(model(CRUST), TIMES)
    other = model(SEDIMENT)
    with jax.no_tracing():
        assert np.isfinite(js.receiver_function(other, TIMES, 0.07)).all()


def test_forward_and_reverse_mode_agree_to_second_order():
    plan, rng = plan_receiver_function([0.0, 4.0, 13.0], 1.0), np.random.default_rng(5)
    layers = model(CRUST)

    def trace(vs):
        return planned_receiver_function(with_columns(layers, vs=vs), plan, 0.06)

    reverse, step = jax.jit(jax.jacrev(trace)), 1e-6 * rng.normal(size=SIZE)
    assert_allclose(reverse(layers.vs), jax.jit(jax.jacfwd(trace))(layers.vs), atol=1e-12)
    _, curvature = jax.jit(lambda vs: jax.jvp(reverse, (vs,), (step,)))(layers.vs)
    difference = (reverse(layers.vs + step) - reverse(layers.vs - step)) / 2
    assert_close(curvature, difference, 1e-6)


def test_harsh_models_are_damped_only_where_that_is_exact():
    """Some have an acausal trace, which complex frequencies would get wholly wrong."""
    rng, plan = np.random.default_rng(7), plan_receiver_function(TIMES, 2.5, window=4000)
    window, plan = damped_window(TIMES.tobytes(), 2.5), jax.device_put(plan)

    @jax.jit
    def damped(layers):
        s_time = layers.thickness @ (layers.vs**-2 - 0.07**2) ** 0.5
        return damped_trace(radial_and_vertical(layers, 0.07, window.omega), s_time, window)

    errors = {True: [], False: []}
    for _ in range(150):
        layers = model(random_rows(rng, vs_range=(0.7, 4.4), ratio_range=(1.6, 1.9)))
        (trace, trusted), exact = damped(layers), planned(layers, plan, 0.07)
        errors[bool(trusted)].append(np.abs(trace - exact).max() / np.abs(exact).max())
    assert len(errors[True]) > 30 and max(errors[True]) < 1e-3
    assert max(errors[False]) > 0.1
    assert damped(model(SEDIMENT))[1]


@pytest.mark.parametrize(("band", "corners", "gaussian"), [((0.1, 1), 4, None), ((0.05, 2), 2, 3)])
def test_a_band_is_obspys_zero_phase_filter(band, corners, gaussian):
    from obspy.signal.filter import bandpass

    # Every frequency up to Nyquist, from another algorithm.
    omega = 2 * np.pi * np.fft.rfftfreq(8000, 0.1) + 1e-9
    radial, up = global_matrix.surface_motion(CRUST, 0.06, omega, "P")
    ratio = radial / up * np.exp(-((omega / (2 * gaussian)) ** 2) if gaussian else 0)
    spikes = np.roll(np.fft.irfft(ratio.conj()) / 0.1, 4000)
    expected = bandpass(spikes, *band, 10, corners, zerophase=True)[3950:4300]
    options = {"gaussian": gaussian, "band": band, "corners": corners}
    assert_close(js.receiver_function(model(CRUST), TIMES, **options), expected)
    assert_close(planned(model(CRUST), plan_receiver_function(TIMES, **options), 0.06), expected)
    direct = js.receiver_function(model(CRUST[-1:]), TIMES, amplitude="peak", **options)
    assert direct.max() == pytest.approx(np.tan(2 * np.arcsin(4.5 * 0.06)), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (1, 0.1)}, "two rising"),
        ({"band": 1.0}, "two rising"),
        ({"band": (0.1, 5)}, "under 5 Hz"),
        ({"band": (0.1, 1), "corners": 0}, "corners is 0"),
    ],
)
def test_bad_bands_are_refused(options, message):
    with pytest.raises(js.InputError, match=message):
        js.receiver_function(model(CRUST), TIMES, **options)


@pytest.mark.parametrize("size", [1, 2])
def test_the_fewest_layers_and_a_long_constant_plan_compile(size):
    """Both leave inputs of a kernel unused, on which XLA aborts."""
    plan, layers = plan_receiver_function([0.0], 2.5, window=900), js.Layers(*CRUST[-size:].T)

    def direct(layers):
        return planned_receiver_function(layers, plan, 0.06)[0] + solve_dispersion(layers, [9.0])[0]

    both = jax.jit(jax.value_and_grad(direct))
    assert_gradient(lambda x: both(x)[0], both(layers)[1], layers, 1e-4)
