"""What a notebook sees of a run, a sweep and a snapshot."""

import shutil

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import parch
from tests.helpers import mixture, small_case

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """The names of its folders are in another order than its values."""
    folder = tmp_path_factory.mktemp("sweep")
    for name, (mobility, seed) in zip("dcba", [(2, 1), (2, 7), (10, 1), (10, 7)], strict=True):
        output = {"output_snapshots": [0, 100 / 3, 60], "analysis_derived": {"square": "phi^2"}}
        named = {"grid_shape": [64, 48], "model_mobility": mobility, "initial_seed": seed}
        parch.solve(small_case(time_end=60, **named, **output), folder / name, quiet=True)
    return parch.open_sweep(folder)


def test_a_sweep_has_its_runs_by_their_values(sweep):
    assert sweep.varied == {"model.mobility": [2, 10], "initial.seed": [1, 7]}
    assert [run.path.name for run in sweep] == ["d", "c", "b", "a"]
    assert all(run.settings | values == run.settings for values, run in sweep.items())
    assert sweep.run(mobility=10, seed=1).path.name == "b"
    assert sweep.run(**{"model.mobility": 2, "shape": [64, 48]}, seed=7).path.name == "c"
    assert [run.path.name for run in sweep.select(seed=7, potential="double-well")] == ["c", "a"]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"mobility": 2}, "2 runs .* choose initial.seed too"),
        ({"mobility": 3}, "has model.mobility = 3, only 2.0, 10.0"),
        ({"mobility": "phi"}, "only 2.0, 10.0"),
        ({"speed": 3}, "the varied ones are: model.mobility, initial.seed"),
    ],
)
def test_a_wrong_choice_is_told_what_there_is(wanted, message, sweep):
    with pytest.raises(parch.InputError, match=message):
        sweep.run(**wanted)


def test_a_snapshot_is_found_by_its_time(sweep):
    run = sweep[0]
    assert [run.snapshot(time) for time in (0, 33.333, 60)] == run.snapshots
    with pytest.raises(parch.InputError, match=r"t = 33; nearest: 33\.3333 and 60"):
        run.snapshot(33)


def test_they_print_as_what_they_are(sweep):
    run = sweep[0]
    assert repr(run) == f"<run {run.path}: phi on 64×48 points, finished at t = 60>"
    assert repr(run.snapshot(60)["square"]).endswith(".h5: square at t = 60, on 64×48 points>")
    assert repr(sweep).splitlines()[::4] == [
        f"<sweep {sweep.path}: 4 run(s)>",
        "  a: model.mobility = 10.0, initial.seed = 7, finished at t = 60",
    ]
    parch.solve(mixture(), "a", on_step=lambda now: now.latest.time > 1, quiet=True)
    stopped = parch.open_run("a")
    assert "a, b on 24×20 points, stopped at t = " in repr(stopped)
    assert repr(stopped["b"]).startswith("<run a: b on") and repr(stopped).endswith(" of 20>")
    legend = stopped.snapshots[0].plot(ax=Figure().add_subplot()).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["a", "b"]
    shutil.rmtree("a")
    assert repr(stopped) == "<run a: unreadable>"


def test_pictures_go_into_the_users_axes(sweep):
    figure, snapshot = Figure(), sweep[0].snapshot(60)
    left, right = figure.subplots(1, 2)
    assert snapshot["square"].plot(ax=left, colour_map="magma", limits=(0, 2)) is figure
    (image,) = left.images
    assert (image.get_cmap().name, image.get_clim()) == ("magma", (0, 2))
    np.testing.assert_array_equal(image.get_array(), snapshot[...] ** 2)
    own = snapshot.plot(colour_map=matplotlib.colormaps["Greys"], limits=np.array([-2, 2]))
    assert own.axes[0].images[0].get_cmap().name == "Greys"
    for run in sweep.select(seed=1):
        assert run.plot("both.png", ax=right) is figure
        curve = [line for line in right.lines if line.get_marker() == "o"][-1]
        assert curve.get_ydata()[-1] == run.statistics["length_k1"][-1]
    assert len({line.get_color() for line in right.lines}) == len(right.get_legend().texts) == 2
    with pytest.raises(parch.InputError, match="the lower one first"):
        snapshot.plot(limits=(1, 0))
