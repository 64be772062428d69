"""What is read of a large field. The files are sparse, so they take almost no disk."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

from parch.io.snapshots import Snapshot
from parch.postprocess.plots.isosurface import regions
from parch.postprocess.plots.isosurface.regions import Region


def stored(shape, values, name="phi.h5"):
    """`values` fill the corner of a field whose shape is (nx, ny, nz), and the rest is 0."""
    with h5py.File(name, "w") as file:
        phi = file.create_dataset("phi", shape[::-1], np.float32, fill_time="never")
        phi[tuple(map(slice, values.shape))] = values
        file.attrs["time"] = 0.0
        for dimension, axis, count in zip(phi.dims, "zyx", phi.shape, strict=True):
            dimension.label, file[axis] = axis, 10 + 0.5 * np.arange(count)
    return Snapshot(Path(name))


def waves(axis, wavelength, count=96):
    wave = np.sin(2 * np.pi * (np.arange(count) + 0.25) / wavelength)
    return np.moveaxis(np.broadcast_to(wave, (count,) * 3), 2, 2 - axis)


@pytest.fixture
def small_bounds(monkeypatch):
    monkeypatch.setattr(regions, "MOST_VALUES", 32**3)
    monkeypatch.setattr(regions, "POINTS_AT_ONCE", 4000)


def test_a_small_field_is_read_as_it_is():
    values = np.random.default_rng(0).random((5, 6, 7), np.float32)
    snapshot = stored((7, 6, 5), values)
    region = Region.of([snapshot], 0.25)
    assert (region.fraction, list(region.start), list(region.sides)) == (1, [10] * 3, [3, 2.5, 2])
    np.testing.assert_array_equal(region.read(snapshot, 0.25), values.T - 0.25)
    assert Region.of([snapshot], 0.25, corner=2.5).points == (6, 6, 5)


@pytest.mark.parametrize("axis", range(3))
def test_fine_domains_are_shown_in_a_corner_and_coarse_ones_whole(axis, small_bounds):
    fine, coarse = (stored((96,) * 3, waves(axis, n), f"{n}.h5") for n in (6, 48))
    corner = Region.of([coarse, fine], 0.0)
    assert (corner.points, corner.fraction) == ((32, 32, 32), pytest.approx(1 / 27))
    np.testing.assert_allclose(corner.read(fine, 0.0), waves(axis, 6, 32).T, atol=1e-6)
    whole = Region.of([coarse], 0.0)
    assert whole.fraction == 1
    line = np.moveaxis(whole.read(coarse, 0.0), axis, 0)[2:-2, 7, 20]
    exact = np.sin(2 * np.pi * (np.linspace(0, 95, 32)[2:-2] + 0.25) / 48)
    np.testing.assert_allclose(line, exact, atol=0.03)


@pytest.mark.parametrize("axis", range(3))
def test_waves_too_short_for_the_picture_vanish_and_do_not_alias(axis, small_bounds):
    snapshot = stored((96,) * 3, waves(axis, 3.2))
    values = Region.of([snapshot], 0.0, corner=1e9).read(snapshot, 0.0)
    assert np.abs(values[2:-2, 2:-2, 2:-2]).max() < 0.01


@pytest.mark.slow
def test_a_field_of_32_gib_is_neither_read_nor_held():
    snapshot = stored((2048,) * 3, waves(0, 8))
    with snapshot.path.open("r+b") as file:
        file.truncate(max(file.seek(0, 2), 4 * 2048**3 + 2**20))
    before = psutil.Process().io_counters().read_chars
    tracemalloc.start()
    region = Region.of([snapshot], 0.0)
    values = region.read(snapshot, 0.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(values[:96, :96, :96], waves(0, 8).T, atol=1e-6)
    assert region.points == (256, 256, 256)
    assert max(peak, psutil.Process().io_counters().read_chars - before) < 120 * 2**20
