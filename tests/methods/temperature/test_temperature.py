import json

import numpy as np
import pytest
from scipy.stats import truncnorm

import jaxseis as js
from jaxseis.cli.main import main
from jaxseis.formats.output import ResultsFolder
from jaxseis.methods.temperature.crust import Crust
from jaxseis.methods.temperature.quartz import quartz_thermometer
from jaxseis.methods.temperature.ratio_jump import measure_jumps
from jaxseis.methods.temperature.settings import ThermometerSettings
from jaxseis.methods.temperature.shear_step import interface_chance
from jaxseis.methods.temperature.thermodynamic import robust_gradient
from jaxseis.physics.rocks import porosity
from jaxseis.runs.results import write_arrays
from tests.methods.temperature.constructed import GRANITE, of_rock, posterior
from tests.physics.test_rocks import werami

ROCKS = {zone: js.rock(zone) for zone in ("upper", "middle")}


def quartz(station, rule="paper", **settings):
    chosen, rng = ThermometerSettings(rule=rule, **settings), np.random.default_rng(0)
    crust, prior = Crust.of(station.groups), Crust.of_prior(station.groups)
    return quartz_thermometer(crust, measure_jumps(crust, prior, ROCKS, chosen, rng), chosen, rng)


@pytest.mark.parametrize("rock", [GRANITE, "middle"], ids=["granite", "middle crust"])
@pytest.mark.parametrize("gradient", [27.0, 35.0, 50.0])
def test_a_crust_of_the_rock_model_gives_its_gradient(rock, gradient):
    station = of_rock(gradient, rock)
    answer = quartz(station, "rock")
    assert answer["transition"] == "found"
    assert answer["gradient_c_per_km"]["median"] == pytest.approx(gradient, rel=0.03)
    assert quartz(station)["transition"] == "cannot tell"  # the paper's rule needs a step in Vs


def test_a_cold_crust_is_none_even_with_a_change_of_rock():
    for lower in (GRANITE, "lower"):
        answer = quartz(of_rock(15.0, GRANITE, lower), "rock")
        assert answer["transition"] == "none" and answer["probability"] < 0.01
        assert 15 < answer["max_gradient_c_per_km"] < 26


@pytest.mark.parametrize("gradient", [15.0, 35.0])
def test_draws_that_hardly_know_vp_cannot_tell(gradient):
    assert quartz(of_rock(gradient, GRANITE, error=0.25), "rock")["transition"] == "cannot tell"


def test_what_the_prior_rules_out_is_not_ruled_out_by_the_data():
    narrow = quartz(of_rock(15.0, GRANITE, prior_error=0.012), "rock")
    assert narrow["transition"] == "cannot tell" and narrow["none_above_km"] is None


def test_uniform_layers_say_only_what_their_mean_says():
    """Receiver functions know the mean Vp/Vs above an interface, and nothing of a jump within."""
    answers = {}
    for ratio in (1.68, 1.76):
        station = of_rock(15.0, GRANITE)
        layers = station.groups["layers"]
        layers["vp"] = layers["vs"] * (
            ratio + 0.01 * np.random.default_rng(0).normal(size=(2, 400, 1))
        )
        answers[ratio] = quartz(station, "rock")
    assert {answer["transition"] for answer in answers.values()} == {"cannot tell"}
    assert 15 < answers[1.68]["none_above_km"] < 30 and answers[1.76]["none_above_km"] is None


def test_agreement_with_a_wide_interval_is_called_weak():
    station = of_rock(35.0, "middle")
    weak = js.temperature(station, rocks=js.rock("middle"), progress=False)
    assert weak.summary["routes_agree"] and weak.summary["routes_power"] < 0.5
    assert "confirms little" in repr(weak)
    exact = {"rocks": js.rock("middle"), "vs_scatter": 0, "mineral_scatter": 0}
    strong = js.temperature(station, progress=False, **exact)
    assert strong.summary["routes_agree"] and strong.summary["routes_power"] > 0.6


def test_a_threshold_of_the_papers_rule_chooses_it():
    assert ThermometerSettings().rule == "rock"
    assert ThermometerSettings(min_vp_vs=1.85).rule == "paper"


@pytest.mark.parametrize(("depth", "published"), [(20.0, 702), (30.0, 777)])
def test_the_papers_transition_temperatures(depth, published):
    found = quartz(posterior(depth, moho=40.0, vs=(3.5, 3.7)))
    assert found["transition"] == "found" and found["probability"] > 0.98
    assert found["temperature_c"]["median"] == pytest.approx(published, abs=10)
    gradient = found["gradient_c_per_km"]
    assert gradient["low"] < (published - 18) / depth < gradient["high"] < gradient["low"] + 3


@pytest.mark.parametrize(
    "unlike",
    [{"ratio": 1.76}, {"step": 7.0}, {"vs": (3.6, 3.88)}, {"vs": (3.7, 3.45)}, {"vs": (3.6, 3.6)}],
)
def test_a_step_that_breaks_one_rule_is_not_found(unlike):
    found = quartz(posterior(**unlike))
    assert found["transition"] in ("none", "cannot tell") and found["probability"] < 0.05
    assert found["gradient_c_per_km"] is None


def test_probability_is_the_share_of_draws_and_a_fixed_ratio_is_untested():
    assert quartz(posterior(share=0.7))["probability"] == pytest.approx(0.7, abs=0.01)
    assert quartz(posterior(share=0.3))["transition"] == "cannot tell"
    assert quartz(posterior(fixed=True))["transition"] == "untested"


def test_the_sea_adds_pressure_but_no_depth_of_rock():
    land, sea = quartz(posterior()), quartz(posterior(sea=4.0))
    added = sea["pressure_gpa"]["median"] - land["pressure_gpa"]["median"]
    assert added == pytest.approx(4 * 9.81e-3, rel=0.02)
    rise = sea["gradient_c_per_km"]["median"] - land["gradient_c_per_km"]["median"]
    assert rise == pytest.approx(256 * added / 20, abs=0.05)


def test_interface_chance_and_pressure_against_brute_force():
    rng = np.random.default_rng(0)
    top = np.pad(np.sort(rng.uniform(0, 12, (50, 5))), ((0, 0), (1, 0)))
    crust = Crust(top, *rng.uniform(2, 4, (3, 50, 6)), np.full(50, np.nan), top >= 0)
    depths = rng.uniform(0, 14, (50, 3))
    counted = (np.abs(top[:, 1:] - depths[..., None, None]) < 1).any(-1).mean(-1)
    np.testing.assert_allclose(interface_chance(crust, depths), counted)
    fine = depths[:, :1] * (np.arange(5000) + 0.5) / 5000
    summed = 9.81e-3 * crust.at(crust.density, fine).mean(1) * depths[:, 0]
    np.testing.assert_allclose(crust.pressure(depths)[:, 0], summed, rtol=1e-3)


def test_porosity_and_the_robust_fit():
    assert porosity(np.array(20.0)) == pytest.approx(8e-4, rel=0.02)  # as in the paper
    assert (np.diff(porosity(np.arange(90.0))) <= 0).all()
    rng, slopes = np.random.default_rng(0), np.linspace(0, 60, 6001)
    depth = rng.uniform(20, 35, (20, 6))
    rise = 30 * depth + 40 * rng.standard_cauchy(depth.shape)
    misfit = np.abs(rise[..., None] - slopes * depth[..., None]).sum(1)
    np.testing.assert_allclose(robust_gradient(depth, rise), slopes[misfit.argmin(1)], atol=0.011)


def test_a_linear_table_gives_the_closed_form(tmp_path):
    """Vs = 3.9 + 0.1 P - 0.0004 T, so 1 % of 3.68 km/s is 92 °C."""
    table = werami(tmp_path / "t.tab")
    found = js.temperature(posterior(vs=(3.45, 3.68)), rocks=table, vs_scatter=0.01, progress=False)
    gradient, depth = found.summary["thermodynamic"]["gradient_c_per_km"], 35 * 15.5 / 18
    hot = (3.9 + 0.1 * 2.77 * 9.81e-3 * depth - 3.68 - 7.07 * porosity(np.array(depth))) / 4e-4
    assert gradient["median"] == pytest.approx((hot - 18) / depth, abs=0.6)
    width = 2 * 1.645 * np.hypot(0.0368, 0.015) / 4e-4 / depth
    assert gradient["high"] - gradient["low"] == pytest.approx(width, rel=0.1)
    with pytest.raises(js.InputError, match="covers those pressures"):
        js.temperature(posterior(), rocks=werami(table, bars=(1.0, 500.0, 6)), progress=False)


def test_vs_that_no_temperature_explains_gives_no_gradient():
    found = js.temperature(posterior(vs=(2.8, 3.1)), progress=False)
    assert found.summary["thermodynamic"]["gradient_c_per_km"] is None
    assert "No temperature gives" in repr(found)


def test_the_command(tmp_path, capsys):
    station = posterior()
    station.summary.update(station="<b>$x$", converged=False)
    write_arrays(station, ResultsFolder(tmp_path, []), report="")
    assert main(["temperature", str(tmp_path), "--quiet", "--rule", "paper"]) == 3
    found = json.loads((tmp_path / "temperature/temperature.json").read_text())
    assert found["format_version"] == 2 and found["quartz"]["probability"] > 0.98
    assert js.read_result(tmp_path / "temperature").plot("jump").has_data()
    from_vs = found["thermodynamic"]["gradient_c_per_km"]
    assert from_vs["high"] - from_vs["low"] > 18  # Vs says little
    assert "<b>" not in (tmp_path / "temperature/report.html").read_text()
    for options, cause in (
        ([], "already holds results"),
        (["--out", str(tmp_path), "--overwrite"], "holds an inversion"),
        (["--density", "2700"], "'density' cannot be 2700"),
    ):
        assert main(["temperature", str(tmp_path), *options]) == 2
        assert cause in capsys.readouterr().err


@pytest.mark.validate
def test_the_numpyro_model_against_its_closed_form(tmp_path):
    """With a linear table, the posterior of the gradient is a truncated Gaussian."""
    station, table = posterior(), werami(tmp_path / "t.tab")
    found = js.temperature(station, rocks=table, geotherm=True, progress=False).summary["geotherm"]
    p = js.geotherm_problem(station, rocks=table)
    slope = 4e-4 * p.depth.mean()
    mean = (3.9 + 0.1 * p.pressure.mean() - 4e-4 * 18 - p.vs) / slope
    spread = np.hypot(p.vs_error, 0.03 * p.vs) / slope
    exact = truncnorm(*(np.array(p.gradients) - mean) / spread, mean, spread)
    assert found["converged"]
    for key, share in (("low", 0.05), ("median", 0.5), ("high", 0.95)):
        error = np.sqrt(share * (1 - share) / found["ess_min"])
        assert exact.cdf(found["gradient_c_per_km"][key]) == pytest.approx(share, abs=4 * error)


def test_a_vs_that_only_repeats_the_prior_gives_no_temperature():
    station = posterior()
    assert js.temperature(station, progress=False).summary["thermodynamic"]
    station.summary["from_prior"] = {"crust_vs_km_s": {"median": 3.6, "low": 3.3, "high": 3.9}}
    result = js.temperature(station, progress=False)
    assert result.summary["thermodynamic"] is None and "do not decide" in repr(result)


def test_a_cold_granite_is_not_read_as_a_hot_mafic_rock():
    station = of_rock(12.0, GRANITE)
    unknown, mafic = (
        js.temperature(station, rocks=rocks, progress=False).summary["thermodynamic"]
        for rocks in (None, {"lower": js.rock("lower")})
    )
    assert unknown["gradient_c_per_km"]["low"] < 12 < unknown["gradient_c_per_km"]["high"]
    assert unknown["gradient_c_per_km"]["median"] < 18
    assert mafic["gradient_c_per_km"]["median"] > 25


def test_the_papers_rule_reads_a_graded_bed_by_its_mean():
    """Vp/Vs rises smoothly from 1.70 to 1.90, and is only 1.79 just under the step at 20 km."""
    station, middle = of_rock(15.0, GRANITE, error=1e-4), np.arange(0.25, 35.5, 0.5)
    layers = station.groups["layers"]
    layers["vs"] = 0 * layers["vs"] + np.select([middle < 20, middle < 35], [3.3, 3.65], 4.5)
    layers["vp"] = layers["vs"] * np.interp(middle, [15, 28], [1.7, 1.9])
    layers["is_interface"] = 0 * layers["vs"] + np.isin(middle, [20.25, 35.25])
    assert quartz(station)["depth_km"]["median"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("share", "spread", "verdict"),
    [
        (0.99, 1, "found"),
        (0.99, 5, "cannot tell"),
        (0.03, 1, "cannot tell"),
        (0.85, 1, "cannot tell"),
        (0.005, 1, "none"),
    ],
)
def test_a_sampled_transition_must_be_likely_and_placed(share, spread, verdict):
    station, rng = of_rock(35.0, GRANITE), np.random.default_rng(0)
    depth = np.where(rng.random((2, 400)) < share, rng.normal(20, spread, (2, 400)).clip(8), np.nan)
    station.groups["posterior"]["quartz_depth"] = ("chain", "draw"), depth
    assert quartz(station, "rock")["transition"] == verdict
