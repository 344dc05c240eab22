"""The graded prior, by draws from it, and its Moho, on profiles whose Moho is known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers

import jaxseis as js
from jaxseis.methods.invert.prior_text import describe_prior
from jaxseis.methods.invert.setup import plan_job
from jaxseis.models.draws import draw_prior, layers_of
from jaxseis.models.moho import steepest_moho
from jaxseis.observations.curve_prediction import curve_predictor
from jaxseis.observations.prediction import Context
from jaxseis.runs.profiles import on_depths

CURVE = js.DispersionCurve([10.0, 20, 40], [3.2, 3.5, 3.9])
DEPTH = np.arange(0.5, 80)


def draws(curve=CURVE, **prior):
    problem = js.joint_problem(dispersion=curve, prior=prior)
    sites = draw_prior(problem, 1000, 0)
    return {name: values[0] for name, values in (sites | layers_of(problem.prior, sites)).items()}


@pytest.mark.parametrize(
    ("depths", "vs", "moho", "width"),
    [
        ([0, 34.9, 35.1, 80], [3.4, 3.8, 4.5, 4.5], 35, 0),
        ([0, 32, 38, 80], [3.4, 3.8, 4.5, 4.5], 35, 6),
        # A slow uppermost mantle, over a gradient and over a step.
        ([0, 29.9, 30.1, 60, 80], [3.4, 3.7, 4.15, 4.55, 4.55], 30, 0),
        ([0, 29.9, 30.1, 49.9, 50.1, 80], [3.4, 3.65, 4.15, 4.2, 4.5, 4.5], 30, 0),
        # A larger step inside the crust, a thin fast sill, and the base of a basin.
        ([0, 14.9, 15.1, 41.9, 42.1, 80], [3.2, 3.3, 3.85, 4.0, 4.4, 4.5], 42, 0),
        (
            [0, 9.9, 10.1, 11.9, 12.1, 39.9, 40.1, 80],
            [3.5, 3.5, 4.6, 4.6, 3.6, 3.8, 4.4, 4.4],
            40,
            0,
        ),
        ([0, 5.9, 6.1, 39.9, 40.1, 80], [1.0, 2.0, 3.6, 3.9, 4.3, 4.4], 40, 0),
        # Oceanic crust, whose largest step is not its last.
        ([0, 3.9, 4.1, 5.9, 6.1, 10.9, 11.1, 80], [0, 0, 2.6, 2.6, 3.8, 3.8, 4.5, 4.5], 11, 0),
        ([0, 80], [3.3, 3.9], np.nan, np.nan),
    ],
)
def test_the_moho_is_where_vs_rises_fastest(depths, vs, moho, width):
    found = steepest_moho(np.ones(DEPTH.size), np.interp(DEPTH, depths, vs))
    assert_allclose(found, (moho, width), atol=0.3)


def test_the_mohos_width_does_not_depend_on_the_cells():
    """A step of 0.2 km/s, amid a ramp of 0.5 km/s over 5 km."""
    widths = []
    for cell in (1.0, 0.5, 0.25):
        middle = np.arange(cell / 2, 80, cell)
        vs = np.interp(middle, [37.5, 42.5], [3.7, 4.2]) + 0.2 * (middle > 40)
        widths.append(steepest_moho(np.full(middle.size, cell), vs)[1])
    assert 3 < min(widths) <= max(widths) < min(widths) + 0.3 < 5


def test_a_key_that_only_blocks_have_chooses_them():
    def earth(**prior):
        return js.joint_problem(dispersion=CURVE, prior=prior).prior.settings.earth

    assert earth() == earth(vs_rises_to=0, vp_vs=1.75) == "graded"
    assert earth(layers=3) == earth(max_vs_drop=0.1) == earth(earth="blocky") == "blocky"
    with pytest.raises(js.InputError, match="layers is for a blocky Earth"):
        earth(layers=3, surface="ice")
    with pytest.raises(js.InputError, match="needs a Love curve"):
        earth(radial_anisotropy=True)


def test_profiles_fixed_layers_and_bounds():
    water = (2.0, 1.5, 0.0, 1.03)
    vs = {"depth": [0, 60], "low": 1.0, "high": 6.0, "mean": [3.0, 4.2], "std": 0.15}
    found = draws(max_depth=60, fixed_layers=[water], vs=vs, vp_vs=(1.6, 1.9), density=(2.0, 3.0))
    assert_allclose([found[name][:, 0].mean() for name in ("thickness", "vp", "vs")], water[:3])
    at = on_depths(found["thickness"], found["vs"], np.array([15.0, 30, 45]))
    assert_allclose(at.mean(0), [3.3, 3.6, 3.9], atol=0.1)
    assert_allclose(at.std(0), 0.15, rtol=0.35)
    assert 1.6 <= found["vp_vs"][:, 1:].min() < found["vp_vs"][:, 1:].max() <= 1.9
    assert_allclose(found["density"][:, 20].std(), 12**-0.5, rtol=0.15)

    bounded = draws(vs=(3.0, 4.3))["vs"]
    assert 3.0 <= bounded.min() < 3.1 and 4.2 < bounded.max() <= 4.3


def test_a_prior_on_the_moho():
    assert_allclose(np.quantile(draws(moho=(30.0, 36.0))["moho"], (0, 1)), (30, 36), atol=0.6)
    moho = draws(moho={"mean": 40.0, "std": 2.0})["moho"]
    assert_allclose(np.quantile(moho, (0.16, 0.5, 0.84)), (38, 40, 42), atol=0.8)


def test_the_prior_does_not_depend_on_the_cells():
    bands = []
    for cells in (64, 128):
        found = draws(cells=cells)
        vs = on_depths(found["thickness"], found["vs"], np.array([3.0, 15, 40]))
        bands.append(
            np.append(np.quantile(vs, (0.1, 0.5, 0.9), axis=0), found["n_layers"].mean() / 4)
        )
    assert_allclose(*bands, atol=0.12)


def test_slow_layers_may_lie_under_fast_ones():
    found = draws()
    top, below = on_depths(found["thickness"], found["vs"], np.array([0.0, 2.5])).T
    assert np.mean(below < top - 0.1) > 0.02


@pytest.mark.parametrize("latest", [6.0, 25.0])
def test_a_deep_zone_neither_wraps_round_nor_loses_what_a_trace_holds(latest):
    times = np.arange(-2, latest, 0.1)
    trace = js.ReceiverFunction(times, np.exp(-6 * times**2), 0.06, 2.5)
    setup = plan_job(None, trace, None, None, prior={"max_depth": 400}).setup
    plain = replace(setup, context=setup.context._replace(s_times=()))
    predictors = [x.observed["rf"].predictor(x.context) for x in (setup, plain)]
    assert (predictors[0].solver.seen is None) == (latest > 10)
    # One sharp contrast in the crust, and one whose multiples come after 60 to 130 s.
    width, errors = setup.earth.cells.width, []
    for deep in (35, 45, 55, 65):
        vs = 3.6 + 0.8 * (np.cumsum(width) > 10) + 0.5 * (np.cumsum(width) > deep)
        layers = js.Layers(np.append((width * vs)[:-1], 0), 1.75 * vs, vs, 0.77 + 0.56 * vs)
        right = js.receiver_function(layers, times, 0.06, 2.5)
        found = np.array([predict(layers)[: len(times)] for predict in predictors])
        errors.append(np.abs(found - right).max(1) / right.max())
    mended, wrapped = np.max(errors, axis=0)
    assert mended < 0.02 and wrapped > 0.05


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_the_exact_group_velocity_of_a_run_is_that_of_the_solver(wave):
    """It comes from differences of phase velocities, in several blocks of periods."""
    layers = js.Layers([2.0, 30, 0], [3.5, 6.3, 8.0], [1.8, 3.6, 4.5], [2.2, 2.8, 3.3])
    periods = np.geomspace(3, 60, 45)
    group = js.dispersion(layers, periods, wave, "group", spherical=True)
    curve = js.DispersionCurve(periods, group, wave=wave, quantity="group")
    predictor = curve_predictor(curve, [], Context(spherical=True, exact=True))
    np.testing.assert_allclose(predictor(layers), group, rtol=1e-5)


def test_inaccurate_curves_give_up_merged_cells_before_their_splines():
    setup = plan_job(None, None, CURVE, None).setup
    taken = []
    for _ in range(3):
        (term,) = setup.problem.observations
        taken.append((bool(term.solver.layer_groups), term.solver.at_nodes))
        setup = setup.refined(["rayleigh_phase"])
    assert taken == [(True, True), (False, True), (False, False)]


def test_the_report_says_whether_traces_attenuate():
    def text(**prior):
        settings = plan_job(None, None, CURVE, None, prior=prior).setup.prior
        return " ".join(describe_prior(settings.model_dump(mode="json")))

    assert "functions are elastic" in text() and "functions attenuate" in text(surface="sediment")
    assert "continental crust of 3.55–3.95 km/s" in text() and "about 38 km" in text()
    assert "continental crust, in km/s: 2.6 ± 1.3 at 0 km" in text(with_moho=False)
    assert "pulled" not in text(vs={"low": 2.0, "high": 5.0, "mean": 3.5, "std": 0.3})
    assert "have Qp 90" in text(surface="water", qp=90, qs=40)


@pytest.mark.parametrize("tied", [False, True])
def test_a_basins_p_speed_says_little_of_the_crusts_vp_vs(tied):
    setup = plan_job(None, None, CURVE, None, prior={"surface": "sediment"}).setup
    setup = replace(setup, earth=replace(setup.earth, own_pore_water=not tied))
    layers = layers_of(setup.earth, draw_prior(setup.problem, 12000, 0))  # some 200 are soft
    vs, vp = (layers[name][0, :, 0] for name in ("vs", "vp"))
    soft = (vs > 0.2) & (vs < 0.7)
    # The mudrock line of Castagna, Batzle and Eastwood (1985).
    excess = (vp / (1.36 + 1.16 * vs))[soft]
    assert np.median(excess) == pytest.approx(1, abs=0.1) and 0.05 < excess.std() < 0.2
    assert (np.corrcoef(excess, layers["vp_vs"][0, soft, 40])[0, 1] > 0.25) == tied


@pytest.mark.parametrize(("speed", "least"), [(0.18, 0.2), (0.45, 0.0)])
def test_only_stiff_ground_may_have_a_low_poissons_ratio(speed, least):
    curve = js.DispersionCurve(np.array([0.03, 0.06, 0.12]), speed * np.array([1, 1.1, 1.4]))
    prior = js.joint_problem(dispersion=curve).prior
    dry = handlers.substitute(prior.sample, {"nodes": np.full((1, 7), -4.0)})
    layers = handlers.seed(dry, 0)()
    assert_allclose(layers.vp / layers.vs, np.sqrt((2 - 2 * least) / (1 - 2 * least)), rtol=1e-3)
