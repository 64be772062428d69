import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

import parch
from parch.io import damage
from parch.run.planning import Plan
from parch.support.errors import ParchError
from tests.helpers import assert_identical_runs, finish, python_on, small_case, start
from tests.io.harm import flip_a_bit

TIMES = [0, 2, 5, 8, 12, 20]


def case_with(ages, **named):
    usual = {"analysis_times": [2, 8, 12, 20], "output_snapshots": TIMES, "initial_mean": 0.2}
    usual |= {"time_tolerance": 0.05}
    return small_case(analysis_ages=ages, **usual | named)


def solve(case, folder="run", until=np.inf):
    return parch.solve(case, folder, on_step=lambda run: run.latest.time >= until, quiet=True)


def assert_as_in_snapshots(folder="run", gaps=(), tolerance=1e-7):
    run = parch.open_run(folder)
    fields = {snapshot.time: snapshot[...].ravel() for snapshot in run.snapshots}
    times, ages, values = run.curve("autocorrelation")
    expected = [
        [
            np.corrcoef(fields[t], fields[age])[0, 1]
            if t >= age and (t, age) not in gaps
            else np.nan
            for age in ages
        ]
        for t in times
    ]
    np.testing.assert_allclose(values, expected, rtol=0, atol=tolerance)
    return times.tolist(), ages.tolist()


@pytest.mark.parametrize(("shape", "precision"), [([24, 20], "single"), ([9, 10, 11], "double")])
def test_the_run_lands_on_the_ages_and_correlates_their_fields(shape, precision):
    solve(case_with([5, 0, 20], grid_shape=shape, grid_precision=precision))
    assert assert_as_in_snapshots(tolerance=1e-5 if precision == "single" else 1e-7) == (
        TIMES,
        [0, 5, 20],
    )
    with xarray.open_dataset("run/statistics.h5", engine="h5netcdf") as curves:
        assert curves["autocorrelation"].sel(time=5, age=5) == pytest.approx(1)
        if len(shape) == 3:
            dimensions = "time", "least_curvature", "greatest_curvature"
            assert curves["shape_distribution"].dims == dimensions


def test_a_run_without_ages_has_no_trace_of_them():
    summary = solve(small_case(time_end=1))
    assert "analysis.ages" not in summary["settings"]
    assert not Path("run/ages").exists()
    assert parch.open_run("run").curve("autocorrelation")[1].size == 0


def test_ages_bring_analysis_times_under_any_control():
    case = small_case(time_control="fixed", time_dt=0.1, analysis_ages=[3])
    assert {3, 10, 20} < set(case.analysis_times)


def test_a_job_that_dies_between_an_age_and_a_checkpoint_loses_nothing(cli):
    case = case_with([2, 5, 12])
    solve(case, "whole")
    solve(case, until=3)
    with pytest.raises(RuntimeError):
        parch.solve(
            case, "run", on_step=lambda run: run.latest.time > 12 and sys.exit(), quiet=True
        )
    assert len(list(Path("run/ages").iterdir())) == 3
    assert cli("check", "run")[0] == 0
    shutil.copytree("run", "other")
    solve(case)
    assert_identical_runs("whole", "run")
    solve(
        case_with([2, 8]), "other"
    )  # the fields that no checkpoint knew of must not pass for these
    assert assert_as_in_snapshots("other")[1] == [2, 8]
    assert len(list(Path("other/ages").iterdir())) == 2


def test_ages_may_change_at_a_resume(cli):
    solve(case_with([0, 2]), until=8)
    summary = solve(case_with([2, 5, 8, 12]), until=12)
    assert ["had passed [5" in warning for warning in summary["warnings"]].count(True) == 1
    solve(case_with([0, 8, 12]))
    assert assert_as_in_snapshots(gaps=[(12, 0), (20, 2), (8, 8)])[1] == [0, 2, 8, 12]
    assert cli("check", "run")[0] == 0


def test_an_age_past_the_end_waits_for_an_extension():
    with pytest.warns(parch.ParchWarning, match=r"analysis.ages: .* does not reach \[12"):
        short = case_with([2, 12], time_end=8, analysis_times=[8], output_snapshots=[2, 8])
    solve(short)
    solve(case_with([2, 12]))
    assert assert_as_in_snapshots() == ([2, 8, 12, 20], [2, 12])


@pytest.mark.parametrize("harm", ["remove", "flip"])
def test_a_lost_field_is_named_and_can_be_given_up(cli, monkeypatch, harm):
    monkeypatch.setattr(damage, "PAUSES", ())
    solve(case_with([2, 5]), until=8)
    path = Path("run/ages/pattern_000000.h5")
    if harm == "remove":
        path.unlink()
    else:
        flip_a_bit(path, "spectrum", 100)
    status, *output = cli("check", "run")
    assert status == 1
    assert str(path) in "".join(output)
    with pytest.raises(ParchError, match=r"pattern_000000.h5.*take 2\S* out of analysis.ages"):
        solve(case_with([2, 5]))
    solve(case_with([5]))
    assert_as_in_snapshots(gaps=[(12, 2), (20, 2)])


def test_overwriting_removes_the_fields():
    solve(case_with([2]), until=2)
    parch.solve(small_case(time_end=1), "run", overwrite=True, quiet=True)
    assert not list(Path("run").glob("ages/*"))


def test_the_plan_counts_the_ages_within_the_run():
    without, with_two = (Plan.of(case_with(a, grid_shape=[254, 256]), 4) for a in ([], [2, 5, 99]))
    assert with_two.memory_per_rank - without.memory_per_rank == 2 * 32 * 256 * 8
    assert with_two.disk_bytes - without.disk_bytes == 2 * 128 * 256 * 8


KILLED = """
import os, sys, parch
case = parch.load_case("case.toml", {"grid.ranks": eval(sys.argv[1])})
parch.solve(case, "run", on_step=lambda run: run.latest.time > float(sys.argv[2]) and os._exit(9))
"""


@pytest.mark.slow
def test_ages_survive_a_kill_and_other_ranks():
    case = case_with([2, 5, 12], grid_shape=[9, 10, 11], output_checkpoint_every="0.001s")
    Path("case.toml").write_text(case.to_toml())
    assert finish(start(python_on(2, "-c", KILLED, [1, 2], 6)))[0] != 0
    assert finish(start(python_on(3, "-c", KILLED, [3], 99)))[0] == 0
    assert assert_as_in_snapshots()[1] == [2, 5, 12]
