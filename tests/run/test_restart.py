import errno
import os
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import parch
from parch.io import checkpoints, damage
from parch.io.checksums import StoredArray
from parch.io.files import FORMAT_VERSION
from parch.run.signals import as_command
from parch.spectral import wisdom
from tests.helpers import assert_identical_runs, small_case
from tests.io.harm import flip_a_bit

OUTPUT = {"time_end": 60, "output_snapshots": {"every": 10}, "analysis_times": {"every": 15}}


def solve(folder, stop_at=None, number=signal.SIGUSR1, **named):
    def stop(simulation):
        if simulation.latest.step == stop_at:
            os.kill(os.getpid(), number)

    with as_command():  # where a signal ends only the run
        summary = parch.solve(small_case(**OUTPUT | named), folder, on_step=stop, quiet=True)
    assert stop_at in (None, summary["steps"]), "the run has fewer steps than the test needs"
    return summary


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}


@pytest.mark.slow
@pytest.mark.parametrize(
    "named",
    [
        {},
        {"grid_precision": "single"},
        {"method_name": "drift"},
        {"model_source": "0.01*sin(x)*(t > 5)*cos(t/9)", "time_dt_max": 2},
        {"model_mobility": "(1 - phi^2)^2"},
        {
            "model_potential": "formula",
            "model_free_energy": "phi^4/4 - (0.5 + min(t, 30)/100 + (t >= 40)/2)*phi^2/2",
            "model_span": [-2, 2],
            "model_mobility": "1 + t/60",
        },
        {"model_noise": 0.01, "time_dt": 0.35},
        {"method_name": "rierk36", "grid_shape": [9, 8, 11]},
        {"time_control": "rate", "time_dt_max": 1.0, "analysis_times": {"every": 7}},
        {"time_control": "fixed", "time_dt": 0.3, "analysis_times": [5, 50]},
    ],
    ids=str,
)
def test_stopping_and_resuming_changes_no_bit(named):
    solve("straight", **named)
    for step, number in ((1, signal.SIGUSR1), (60, signal.SIGTERM), (130, signal.SIGINT)):
        summary = solve("broken", step, number, **named)
        assert (summary["status"], summary["steps"]) == ("stopped", step)
    solve("broken", **named)
    assert_identical_runs("straight", "broken")
    assert len(list(Path("broken/checkpoints").iterdir())) == 2


def test_a_restart_takes_its_fft_plans_from_the_checkpoint(monkeypatch):
    large = {"grid_shape": [600, 360], "time_control": "fixed", "time_dt": 3.0}
    solve("straight", **large)
    solve("broken", stop_at=5, **large)
    monkeypatch.setattr(wisdom, "cache_folder", lambda: None)
    solve("broken", **large)
    assert_identical_runs("straight", "broken")


@pytest.mark.parametrize(
    "harm",
    [
        lambda path: flip_a_bit(path, "spectrum", 801),
        lambda path: flip_a_bit(path, "state", 12),
        lambda path: flip_a_bit(path),
        lambda path: os.truncate(path, path.stat().st_size - 100),
    ],
)
def test_a_damaged_checkpoint_is_named_and_the_earlier_one_used(harm):
    solve("straight")
    solve("broken", stop_at=60)
    solve("broken", stop_at=120)
    newest = max(Path("broken/checkpoints").iterdir())
    harm(newest)
    with pytest.warns(parch.ParchWarning, match=f"{newest.name} is damaged"):
        solve("broken")
    assert_identical_runs("straight", "broken")


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (StoredArray, "read_into", OSError(errno.EIO, "I/O error")),
        (checkpoints, "open_hdf5", KeyError("Unable to open (file read failed: errno = 5, ...)")),
    ],
    ids=["in the spectrum", "as HDF5 tells it"],
)
def test_a_read_error_is_waited_out_and_never_taken_for_damage(owner, name, error, monkeypatch):
    def failing(*arguments):
        if errors:
            raise errors.pop()
        return original(*arguments)

    solve("out", stop_at=3)
    solve("out", stop_at=6)
    original, before, errors = getattr(owner, name), contents("out"), [error] * 5
    monkeypatch.setattr(owner, name, failing)
    monkeypatch.setattr(damage, "PAUSES", (0, 0))
    with pytest.raises(parch.ParchError, match=r"Input/output error\. Nothing was changed"):
        solve("out")
    assert contents("out") == before
    assert solve("out", stop_at=7)["steps"] == 7
    assert not errors
    assert [path.name[-4:] for path in sorted(Path("out/checkpoints").iterdir())] == [
        "6.h5",
        "7.h5",
    ]


@pytest.mark.parametrize(
    ("harm", "named", "message"),
    [
        (None, {"model_epsilon": 1.1, "initial_seed": 3}, "epsilon is 1.0 there.*seed is 0 there"),
        (None, {"time_end": 1}, "already reached"),
        (lambda: shutil.rmtree("out/checkpoints"), {}, "no checkpoint"),
        (lambda: [flip_a_bit(p) for p in Path("out/checkpoints").iterdir()], {}, "None is left"),
        (lambda: [shutil.rmtree("out/checkpoints"), Path("out/summary.json").unlink()], {}, "way"),
        (lambda: os.truncate("out/history.csv", 500), {}, "removed or edited"),
        (lambda: Path("out/statistics.h5").unlink(), {}, "removed or edited"),
    ],
)
def test_a_refused_restart_loses_nothing(harm, named, message):
    solve("out", stop_at=120)
    if harm:
        harm()
    before = contents("out")
    with pytest.raises(parch.InputError, match=message):
        solve("out", **named)
    assert contents("out") == before


def test_a_run_with_no_checkpoint_yet_starts_again_but_drops_no_later_output():
    def crash(simulation):
        assert simulation.latest.time < 35

    with pytest.raises(AssertionError):
        parch.solve(small_case(**OUTPUT), "out", on_step=crash, quiet=True)
    with pytest.raises(parch.InputError, match="already reached t = 30"):
        solve("out", time_end=5)
    with pytest.warns(parch.ParchWarning, match="starts again"):
        assert solve("out")["status"] == "finished"


def test_an_observer_can_stop_a_run():
    summary = parch.solve(small_case(), "out", on_step=lambda run: run.latest.step == 7, quiet=True)
    assert (summary["status"], summary["steps"]) == ("stopped", 7)


def test_ctrl_c_ends_a_script_after_the_checkpoint(request):
    # A process that was started in the background inherits a SIGINT that is ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    with pytest.raises(KeyboardInterrupt):
        parch.solve(small_case(), "out", on_step=lambda _: signal.raise_signal(signal.SIGINT))
    assert parch.open_run("out").summary["status"] == "stopped"


def test_a_view_keeps_its_points():
    solve("out", stop_at=5, output_views={"a": {"times": [0, 9], "stride": 2}})
    with pytest.raises(parch.InputError, match="the view a"):
        solve("out", output_views={"a": {"times": [0, 9], "stride": 3}})


def test_a_finished_run_is_left_alone_and_a_later_end_extends_it():
    landings = {"analysis_times": {"every": 10}}
    solve("straight", **landings)
    solve("out", time_end=30, **landings)
    before = contents("out")
    assert solve("out", time_end=30, **landings)["status"] == "finished"
    assert contents("out") == before
    solve("out", **landings)
    assert_identical_runs("straight", "out")


def test_overwrite_removes_only_the_runs_own_files():
    solve("out")
    Path("out/snapshots/notes.txt").write_text("mine")
    parch.solve(small_case(initial_seed=2), "out", overwrite=True, quiet=True)
    assert [snapshot.time for snapshot in parch.open_run("out").snapshots] == [0, 20]
    assert Path("out/snapshots/notes.txt").read_text() == "mine"
    own = small_case(initial_kind="file", initial_file="out/snapshots/phi_000001.h5")
    with pytest.raises(parch.InputError, match="would delete"):
        parch.solve(own, "out", overwrite=True)


@pytest.mark.parametrize("name", ["case.toml", "history.csv", "summary.json"])
def test_a_users_file_is_not_overwritten(name):
    Path(name).write_text("# mine")
    with pytest.raises(parch.InputError, match="in the way"):
        solve(".")
    assert Path(name).read_text() == "# mine"


def test_the_wall_limit_stops_with_a_checkpoint(cli):
    status, out, _ = cli("--set=time.end=1e9", "--set=time.wall_limit=1s")
    assert status == 75
    assert "Stopped by time.wall_limit" in out
    steps = parch.open_run("runs/spinodal").summary["steps"]
    assert Path(f"runs/spinodal/checkpoints/step_{steps:012d}.h5").exists()


def test_a_newer_format_is_refused_and_not_taken_for_damage():
    solve("out", stop_at=5)
    with h5py.File(max(Path("out/checkpoints").iterdir()), "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(parch.InputError, match="upgrade parch"):
        solve("out")


@pytest.mark.parametrize("stop_at", [5, None], ids=["stopped", "finished"])
def test_a_changed_starting_file_is_noticed_and_each_way_out_works(stop_at):
    field = np.random.default_rng(0).uniform(-0.1, 0.1, (20, 24))
    from_file = {"initial_kind": "file", "initial_file": "a.npy"}
    np.save("a.npy", field)
    solve("out", stop_at, **from_file)
    np.save("a.npy", -field)
    with pytest.raises(parch.InputError, match="has changed since"):
        solve("out", **from_file)
    assert solve("other", **from_file)["status"] == "finished"
    Path("a.npy").unlink()
    assert solve("out", **from_file)["status"] == "finished"
    np.save("a.npy", field)
    assert solve("out", time_end=70, **from_file)["time"] == 70


def test_a_resumed_run_keeps_its_method_unless_the_case_names_another():
    solve("straight", method_name="rierk36")
    solve("out", stop_at=5, method_name="rierk36")
    with pytest.raises(parch.InputError, match=r"method\.name is 'rierk36' there"):
        solve("out", method_name="rierk24")
    solve("out")
    assert_identical_runs("straight", "out")


def test_advice_is_in_the_callers_own_words(cli, capsys):
    parch.solve(small_case(time_end=0), "a", quiet=True)
    assert "another --out, or add --overwrite" in cli("--out=a", "--set=time.end=0")[2]
    with pytest.raises(parch.InputError, match="as out=, or add overwrite=True"):
        parch.solve(small_case(time_end=0, initial_seed=9), "a")
    with pytest.raises(parch.InputError, match="is a folder") as refusal:
        parch.load_case("a")
    assert eval(str(refusal.value).partition("run: ")[2])["status"] == "finished"
    assert "overwrite=True starts it again" in capsys.readouterr().out
