import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import parch
from tests.helpers import small_case

FIELD = np.arange(12.0).reshape(3, 4) ** 2 % 7


def load(path, **named):
    case = small_case(grid_shape=[4, 3], initial_kind="file", initial_file=path, **named)
    with parch.Simulation(case) as simulation:
        return simulation.field()


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "f2", ">i2", "u1", "g", "?"])
def test_any_real_type_and_order(dtype):
    stored = FIELD.astype(dtype, order="F")
    np.save("a.npy", stored)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("group/c", data=stored, compression="gzip")
    for path in ("a.npy", "a.h5"):
        np.testing.assert_array_equal(load(path), stored)


def test_matlab_files_old_and_new():
    savemat("old.mat", {"c": FIELD, "dx": 0.5, "x": np.arange(4.0)})
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file["c"] = FIELD.T
        file["c"].attrs["MATLAB_class"] = np.bytes_("double")
    for path in ("old.mat", "new.mat"):
        np.testing.assert_array_equal(load(path), FIELD)


def test_one_of_several_fields_must_be_named():
    np.savez("two.npz", a=FIELD, b=-FIELD)
    with pytest.raises(parch.InputError, match=r"initial\.dataset to one of a, b"):
        load("two.npz")
    np.testing.assert_array_equal(load("two.npz", initial_dataset="b"), -FIELD)


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t", "  "])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_delimited_text(delimiter, encoding):
    rows = [delimiter.join(f"{value:.3E}" for value in row) for row in FIELD]
    Path("a.csv").write_bytes("\r\n".join(["# départ", *rows, "", ""]).encode(encoding))
    np.testing.assert_array_equal(load("a.csv"), FIELD)


class Trap:
    def __reduce__(self):
        return Path("hacked").touch, ()


@pytest.mark.parametrize(
    ("write", "remedy"),
    [
        (lambda file: np.save(file, FIELD.T), "axis order"),
        (lambda file: np.save(file, np.zeros((8, 6))), "axis order"),
        (lambda file: np.save(file, FIELD.ravel()), r"indexed \[y, x\]"),
        (lambda file: np.save(file, FIELD * 1j), "not real"),
        (lambda file: np.save(file, FIELD * np.nan), "not finite"),
        (lambda file: np.save(file, np.array([Trap()])), "cannot be read"),
        (lambda file: np.savez(file, a=np.array([[Trap()] * 2] * 2)), "not real"),
        (lambda file: pickle.dump(Trap(), file), "pickle"),
        (lambda file: file.write(b"1,500;1.5\n1;2"), "line 1.*decimals with a point"),
        (lambda file: file.write(b"1 5 3\n4 5"), "line 2 ends after column 2"),
        (lambda file: file.write(b"0,1,2,3\n4,5,6,1\n1,1,1,1"), "counts the columns"),
        (lambda file: file.write(b"\x93NUMPY\x01\x00"), "cannot be read"),
        (lambda file: np.savetxt(file, np.c_[[0, 1, 2], FIELD]), "an index"),
        (lambda file: file.write(b"1,5,3\n#DIV/0!,2,2\n4,4,1"), "line 2, column 1: .DIV"),
        (lambda file: None, "no rows of numbers"),
        (lambda file: file.write(bytes(range(1, 99))), "format is unknown"),
        (lambda file: FIELD.tofile(file), "format is unknown"),
        (lambda file: file.write(b"1,5,3,4\n2,,2,2\n4,4,1,1"), "line 2, column 2 is empty"),
        (
            lambda file: file.write(b"1,5,x,4\n2,1,2,2\n4,4,1,1"),
            "line 1, column 3: 'x' is not a number",
        ),
        (lambda file: file.write(b"1,5,3,4%\n2,1,2,2%\n4,4,1,1%"), "'4%' is not a number"),
        (lambda file: np.save(file, np.sin(np.arange(300.0)).reshape(100, 3)), "proportions"),
    ],
)
def test_bad_files_are_refused_and_never_unpickled(write, remedy):
    with Path("bad").open("wb") as file:
        write(file)
    with pytest.raises(parch.InputError, match=remedy):
        load("bad")
    assert not Path("hacked").exists()


def test_a_study_goes_on_finer_with_its_clock():
    parch.solve(small_case(time_end=100), "coarse", quiet=True)
    snapshot = parch.open_run("coarse").snapshots[-1]
    finer = {"grid_shape": [48, 40], "grid_length": [24, 20], "time_start": 100, "time_end": 101}
    with pytest.warns(parch.ParchWarning, match="resampled"):
        parch.solve(small_case(initial_kind="file", initial_file=snapshot.path, **finer), "fine")
    first = parch.open_run("fine").snapshots[0]
    assert first.time == 100
    np.testing.assert_allclose(first[::2, ::2], snapshot[...], rtol=0, atol=1e-14)
