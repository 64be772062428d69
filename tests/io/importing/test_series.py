"""Series with an array for each frame, and XDMF files."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import parch
from parch.case.fields import Initial
from parch.io.importing.contents import contents_of
from tests.helpers import small_case
from tests.io.importing.support import field_from

NUMBERS = 2, 10, 30  # which are not in alphabetical order
FRAMES = np.random.default_rng(3).uniform(-1, 1, (3, 6, 8))


def write_series(pattern, fields=("c", "mu")):
    with h5py.File("a.h5", "w") as file:
        for number, frame in zip(NUMBERS, FRAMES, strict=True):
            for sign, name in zip((1, -1), fields, strict=False):
                file[pattern.format(name=name, number=number)] = sign * frame


def contents(path):
    box, times = contents_of(Initial("file", file=path), None)
    return box, list(times.values())


@pytest.mark.parametrize(
    "pattern", ["{name}.{number}", "{name}/{number}", "step{number}/{name}", "2d/{name}{number:03}"]
)
def test_numbered_arrays_are_a_series(pattern):
    write_series(pattern)
    assert contents("a.h5") == ({"grid.shape": [8, 6]}, [2, 10, 30])
    assert_array_equal(field_from("a.h5", initial_frame=1), FRAMES[1])
    assert_array_equal(field_from("a.h5", initial_frame=-1, initial_dataset="mu"), -FRAMES[2])
    one = pattern.format(name="mu", number=2)
    assert_array_equal(field_from("a.h5", initial_dataset=one), -FRAMES[0])


def test_frames_may_have_times():
    write_series("step{number}/{name}")
    with h5py.File("a.h5", "r+") as file:
        file["step2/c"].attrs["time"], file["step10"].attrs["t"], file["step30/time"] = 0.5, 1, 4
    assert contents("a.h5")[1] == [0.5, 1, 4]


def test_several_fields_are_not_taken_for_one_series():
    write_series("{name}_{number}", ("u", "v"))
    with pytest.raises(parch.InputError, match=r"one of u, v$"):
        contents("a.h5")
    with h5py.File("a.h5", "w") as file:
        file["eta1"], file["eta2"] = FRAMES[:2]
    with pytest.raises(parch.InputError, match="one of eta1, eta2"):
        contents("a.h5")


@pytest.mark.parametrize(
    ("centre", "nodes", "origin"), [("Cell", "7 9", [3.25, 2]), ("Node", "6 8", [3, 1])]
)
def test_xdmf_gives_the_times_and_the_box(centre, nodes, origin):
    write_series("{name}.{number}")
    grids = "".join(
        f"""<Grid><Time Value="{number / 4}"/><Topology Type="2DCoRectMesh" Dimensions="{nodes}"/>
        <Geometry Type="ORIGIN_DXDY"><DataItem>1 3</DataItem><DataItem>2 0.5</DataItem></Geometry>
        <Attribute Name="c" Center="{centre}"><DataItem Format="HDF">a.h5:/c.{number}</DataItem>
        </Attribute></Grid>"""
        for number in NUMBERS
    )
    text = f'<Xdmf><Domain><Grid CollectionType="Temporal">{grids}</Grid></Domain></Xdmf>'
    Path("a.xmf").write_text(text)
    box = {"grid.shape": [8, 6], "grid.length": [4, 12], "grid.origin": origin}
    assert contents("a.xmf") == (box, [0.5, 2.5, 7.5])
    found = field_from("a.xmf", initial_frame=2, grid_length=[4, 12], time_start=7.5)
    assert_array_equal(found, FRAMES[2])
    Path("b.xmf").write_text(text.replace("Temporal", "Spatial"))
    with pytest.raises(parch.InputError, match="split among several grids"):
        contents("b.xmf")
    Path("a.h5").unlink()
    with pytest.raises(parch.InputError, match=r"a\.h5, which is missing"):
        contents("a.xmf")


def test_a_runs_own_index_is_read():
    parch.solve(small_case(grid_shape=[8, 6], time_end=1), "a", quiet=True)
    found = field_from("a/fields.xdmf", initial_frame=1, time_start=1)
    assert_array_equal(found, parch.open_run("a").snapshots[1][...])
