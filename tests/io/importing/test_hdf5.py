"""HDF5 files with values that are not there."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import parch
from parch.io.importing.formats.hdf5_values import Values
from tests.io.importing.support import field_from

FIELD = np.random.default_rng(2).uniform(-1, 1, (6, 8)).round()  # with true zeros


def write(path, values, rows=None, **options):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("c", values.shape, float, **options)
        if rows != 0:
            dataset[:rows] = values[:rows]
    return path


def write_virtual(cuts):
    """data/a.h5, with a file of its own for each cut of the rows."""
    Path("data").mkdir()
    layout = h5py.VirtualLayout(FIELD.shape, float)
    for n, cut in enumerate(cuts):
        write(f"data/{n}.h5", FIELD[cut])
        layout[cut] = h5py.VirtualSource(f"{n}.h5", "c", FIELD[cut].shape)
    with h5py.File("data/a.h5", "w") as file:
        file.create_virtual_dataset("c", layout)
    return "data/a.h5"


@pytest.mark.parametrize(("rows", "chunks"), [(4, (4, 3)), (0, (4, 3)), (0, None)])
def test_points_that_were_never_written_are_refused(rows, chunks):
    with pytest.raises(parch.InputError, match="never written"):
        field_from(write("a.h5", FIELD, rows, chunks=chunks))
    assert_array_equal(field_from(write("a.h5", FIELD, chunks=chunks)), FIELD)


def test_reading_a_part_does_not_list_all_chunks():
    with h5py.File(write("a.h5", np.zeros((100, 100)), chunks=(1, 1))) as file:
        tracemalloc.start()
        Values(file["c"])(np.s_[0:2, 0:2])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 10**5


def test_a_written_frame_of_an_unfinished_series_is_read():
    write("a.h5", np.array([FIELD] * 3), 2, chunks=(1, 6, 8))
    assert_array_equal(field_from("a.h5", initial_frame=1), FIELD)
    with pytest.raises(parch.InputError, match="never written"):
        field_from("a.h5", initial_frame=2)


@pytest.mark.parametrize("cuts", [np.s_[:3, 3:], np.s_[::2, 1::2]])
def test_a_virtual_dataset_needs_all_of_its_sources(cuts):
    assert_array_equal(field_from(path := write_virtual(cuts)), FIELD)
    Path("data/1.h5").unlink()
    with pytest.raises(parch.InputError, match=r"source 1\.h5 is missing"):
        field_from(path)
    h5py.File("data/1.h5", "w").close()
    with pytest.raises(parch.InputError, match="has no array"):
        field_from(path)
    write("data/1.h5", FIELD[cuts[1]], 1, chunks=(1, 8))
    with pytest.raises(parch.InputError, match="never written"):
        field_from(path)


@pytest.mark.parametrize("cuts", [np.s_[:3, 4:], np.s_[::2, 1::4]])
def test_a_virtual_dataset_with_a_gap_is_refused(cuts):
    with pytest.raises(parch.InputError, match="have no source"):
        field_from(write_virtual(cuts))


def test_a_missing_filter_is_named():
    with h5py.File("a.h5", "w") as file:
        packing = {"chunks": (6, 8), "compression": 499, "allow_unknown_filter": True}
        dataset = file.create_dataset("c", (6, 8), float, **packing)
        dataset.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(parch.InputError, match=r"filter 499 .* not installed"):
        field_from("a.h5")
