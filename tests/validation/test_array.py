"""Coupled arrays on lines of ringing nodes, against the true Mohos."""

import numpy as np
import pytest

import jaxseis as js
from tests.test_notebooks import executed, outputs_of
from tests.validation.ringing_line import write_line

pytestmark = pytest.mark.validate
# Short runs, since there are 40 for a line.
SAMPLER = {"rhat": 1.05, "ess": 100, "max_draws": 500, "warmup": 150}
LINES = {"step": ([47] * 8 + [38] * 12, 3), "flat": ([43] * 20, 4)}


@pytest.mark.parametrize("name", LINES)
def test_a_line_of_ringing_nodes(name, tmp_path):
    mohos, seed = LINES[name]
    table, array = write_line(tmp_path, mohos, seed), {"coupled": True}
    found = js.survey(table, out=tmp_path / "out", sampler=SAMPLER, array=array, progress=False)
    rows = found.summary["array"]["stations"]

    def column(key):
        return np.array([row[key] for row in rows], float)

    low, median, high = (column(f"coupled_moho{end}_km") for end in ("_low", "", "_high"))
    covered, width = np.mean((low <= mohos) & (mohos <= high)), np.median(high - low)
    alone = np.median(column("alone_moho_high_km") - column("alone_moho_low_km"))
    steps = np.nan_to_num(column("step_probability"))
    print(f"\n{name}: {covered:.0%} covered; {width:.1f} km wide, and {alone:.1f} alone")
    print(np.array([low, median, high]), steps, sep="\n")
    assert covered >= 0.8
    if name == "flat":
        assert steps.max() < 0.2
    else:
        assert abs(steps.argmax() - 8) <= 1 and np.median(median[:8]) - np.median(median[8:]) >= 6
    assert width <= 6


def test_the_notebook_with_its_slow_cells():
    assert sum("image/png" in x.get("data", {}) for x in outputs_of(executed("array"))) == 3
