"""The grid's hold on interfaces, and what `plan` and a run say of it."""

import re

import numpy as np
import pytest

import parch
from tests.helpers import formula_case, sets, small_case


def discs(small, large, side):
    one, other = (
        f"tanh(({r} - hypot(x - {at}, y - {at}))/sqrt(2))"
        for r, at in ((large, side / 4), (small, 3 * side / 4))
    )
    return {
        "initial_kind": "expression",
        "initial_expression": f"1 + {one} + {other}",
        "grid_length": [side, side],
    }


@pytest.mark.slow
def test_a_run_foretells_its_delay_and_the_advised_shape_removes_it():
    def ripen(shape):
        case = small_case(grid_shape=shape, time_end=1e6, **discs(35, 40, 192))
        summary = parch.solve(case, "run", overwrite=True, quiet=True)
        history = parch.open_run("run").history
        gone = np.interp(-0.85, -history["energy"] / history["energy"][0], history["time"])
        return gone, [message for message in summary["warnings"] if "pins" in message]

    late, (message,) = ripen([160, 160])
    assert parch.open_run("run").statistics["pinning"][3] == pytest.approx(37.7 / 117, rel=0.03)
    assert 'set grid.shape = "auto" with grid.length = [192, 192]' in message
    (cured, quiet), (truth, _) = ripen("auto"), ripen([256, 256])
    assert not quiet
    assert cured == pytest.approx(truth, rel=0.01)
    assert late / truth - 1 == pytest.approx(
        int(re.search(r"by (\d+)%", message)[1]) / 100, rel=0.4
    )


def test_plan_names_a_safe_grid_and_what_it_would_save(cli):
    def plan(shape, **more):
        out = cli("plan", *sets(grid_shape=shape, time_end=1e7, **discs(70, 80, 384), **more))[1]
        return dict(re.findall(r"^(.{19})(.*)", out, re.M))

    chosen, coarse, fine = plan("auto"), plan([280, 280]), plan([1024, 1024])
    grid, interface, advice = (f"{row:19}" for row in ("grid", "interface", "advice"))
    assert "as parch chooses" in chosen[grid]
    assert (advice in chosen, "resolved" in chosen[interface]) == (False, True)
    assert ("would pin" in coarse[advice], "resolved" in coarse[interface]) == (True, False)
    points = chosen[grid].split()[0]
    assert f"chooses {points} points" in coarse[advice]
    assert f"chooses {points} points" in fine[advice]
    speed = float(re.search(r"about (\S+) times as fast", fine[advice])[1])
    assert 1 < speed / (1024 / int(points.split("×")[0])) ** 2 < 1.3
    assert advice not in plan([320, 320], grid_dealias=0.6)  # fewer modes, and yet no pinning
    assert "would pin" in plan([320, 320])[advice]


@pytest.mark.parametrize(
    ("shape", "start"),
    [([160, 160], "tanh((50 - hypot(x - 96, y - 96))/sqrt(2))"), ([160, 2], "sin(2*pi*x/96)")],
)
def test_a_last_droplet_and_flat_interfaces_draw_no_warning(shape, start):
    case = formula_case(start, grid_shape=shape, grid_length=[1.2 * n for n in shape], time_end=1e5)
    assert not [m for m in parch.solve(case, quiet=True)["warnings"] if "pins" in m]
