import zlib

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parch
from parch.io import parallel_hdf5 as hollow
from parch.io import tables, verification
from parch.io.checkpoints import Checkpoint, write_checkpoint
from parch.io.damage import Damaged
from parch.io.snapshots import Snapshot, write_snapshot
from parch.postprocess import droplet_table
from parch.postprocess.analyse import analyse
from parch.spectral.decomposition import block_range
from parch.spectral.grid import Grid
from parch.spectral.selection import Selection
from parch.support.parallel import on_root
from tests.helpers import small_case
from tests.io.harm import flip_a_bit
from tests.reference import philox_field

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


def test_snapshots_and_views_hold_every_ranks_block(layout, shared):
    views = {"coarse": {"times": [0], "stride": 4}}
    phi = philox_field(layout["grid_shape"])
    if phi.ndim == 3:
        views["side"] = {"times": [0], "slice": {"y": 5 * 0.7}, "stride": 2, "precision": "double"}
    parch.solve(small_case(time_end=0, output_views=views, **layout), shared, quiet=True)
    run = parch.open_run(shared)
    np.testing.assert_array_equal(run.snapshots[0][...], phi)
    coarse = run.views["coarse"][0]
    np.testing.assert_array_equal(coarse[...], phi[(slice(None, None, 4),) * phi.ndim].astype("f4"))
    assert coarse.coordinates["x"][:2] == pytest.approx([0, 3.6])
    if phi.ndim == 3:
        np.testing.assert_array_equal(run.views["side"][0][...], phi[::2, 5, ::2])
        assert run.views["side"][0].plane == {"y": pytest.approx(3.5)}


def field_of(shape):
    return np.arange(np.prod(shape), dtype=float).reshape(shape[::-1])


def write_field(path, shape, ranks, **selected):
    """Returns each write's (offset, bytes) by rank."""
    grid = Grid(tuple(shape), (1.0,) * len(shape), (0.0,) * len(shape))
    cuts = zip(grid.field_shape, ranks, np.unravel_index(COMM.rank, ranks), strict=False)
    block = [block_range(int(size), parts, int(n)) for size, parts, n in cuts]
    block += [slice(0, size) for size in grid.field_shape[len(block) :]]
    writes, write = [], hollow._Writer.write

    def noting(self, offset, values):
        writes.extend([(offset, values.nbytes)] * bool(values.size))
        write(self, offset, values)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hollow._Writer, "write", noting)
        selection = Selection(grid, **{"dtype": np.dtype(float)} | selected)
        write_snapshot(COMM, path, selection, block, [field_of(shape)[tuple(block)]], 0.0)
    return COMM.allgather(writes)


@pytest.mark.parametrize("real", ["f8", "f4"])
def test_a_large_field_goes_in_few_pieces_that_share_no_page(ranks_3d, real, shared):
    path, shape = shared / "phi.h5", [131, 203, 171]  # 35 MiB in double precision
    writes = write_field(path, shape, ranks_3d, dtype=np.dtype(real))
    expected = field_of(shape).astype(real)
    with h5py.File(path) as file:
        assert np.array_equal(file["phi"], expected)
        stored = file["phi"].attrs["checksum"]
    data = expected.tobytes()
    pages = range(-(-len(data) // 2**16))
    assert stored == sum(zlib.crc32(data[n << 16 : (n + 1) << 16], n) for n in pages)
    offsets, sizes = np.array(sorted(write for own in writes for write in own)).T
    assert not (offsets % 2**16).any()
    assert (sizes[:-1] == np.diff(offsets)).all()
    assert sizes.tolist() == [2**22] * (len(data) >> 22) + [len(data) % 2**22]
    assert max(map(len, writes)) == -(-len(sizes) // COMM.size)


def test_a_slice_across_the_lines_is_one_write_by_one_rank(ranks_3d, shared):
    writes = write_field(shared / "phi.h5", [8, 21, 13], ranks_3d, plane={"x": 0.25})
    assert list(map(len, writes)) == [1] + [0] * (COMM.size - 1)
    np.testing.assert_array_equal(Snapshot(shared / "phi.h5"), field_of([8, 21, 13])[..., 2])


def test_every_spectrum_of_a_checkpoint_is_stored_and_checked(shared):
    shape = (9, 50, 1500)  # three pieces
    whole = field_of(shape[::-1]) * (1 + 2j)
    by_ky = (slice(0, 9), block_range(50, COMM.size, COMM.rank), slice(0, 1500))
    spectra = {"spectrum": whole[by_ky].copy(), "earlier": -whole[by_ky]}
    path = write_checkpoint(COMM, shared, 7, shape, by_ky, spectra, {})
    by_kx = (block_range(9, COMM.size, COMM.rank), slice(0, 50), slice(0, 1500))
    checkpoint, out = Checkpoint.open(path), np.empty_like(whole[by_kx])
    for name, sign in (("spectrum", 1), ("earlier", -1)):
        checkpoint.read(COMM, shape, by_kx, out, name)
        assert np.array_equal(out, sign * whole[by_kx])
        checkpoint.spectra[name].verify(COMM)
    on_root(COMM, lambda: flip_a_bit(path, "earlier", whole.nbytes - 1))
    with pytest.raises(Damaged):
        checkpoint.read(COMM, shape, by_kx, out, "earlier")
    with pytest.raises(Damaged):
        checkpoint.spectra["earlier"].verify(COMM)


@pytest.mark.parametrize("least_shared", [0, 2**26])
def test_all_ranks_check_a_run(least_shared, shared, monkeypatch):
    monkeypatch.setattr(verification, "LEAST_SHARED_BYTES", least_shared)
    parch.solve(small_case(time_end=0, grid_shape=[200, 150]), shared, quiet=True)
    found = verification.verify_run(COMM, shared)
    assert (found.verified, found.faults) == (5, [])
    path = shared / "snapshots/phi_000000.h5"
    on_root(COMM, lambda: flip_a_bit(path, "phi", 200 * 150 * 8 - 1))
    assert verification.verify_run(COMM, shared).faults == [f"{path} is damaged (wrong checksum)"]


def test_the_table_of_droplets_is_the_same_from_any_ranks(shared, monkeypatch):
    monkeypatch.setattr(tables, "PIECE_BYTES", 1000)
    monkeypatch.setattr(droplet_table, "SAMPLED", 30)
    random, paths = np.random.default_rng(2), [shared / f"{n}.npy" for n in range(3)]
    noise = random.random((45, 36))
    for path in paths if COMM.rank == 0 else ():
        np.save(path, 2 * (noise + 0.2 * random.random(noise.shape)) - 1.8)
    analyse(COMM, paths, {}, shared / "all")
    if COMM.rank == 0:
        analyse(MPI.COMM_SELF, paths, {}, shared / "one")
    COMM.Barrier()
    whole, alone = (parch.open_run(shared / name).droplets for name in ("all", "one"))
    np.testing.assert_allclose([*whole.values()], [*alone.values()], 1e-4, 1e-5)
    counts = parch.open_run(shared / "all").statistics["droplets"]
    assert np.bincount(whole["time"].astype(int)).tolist() == counts.tolist()
    assert (np.diff(whole["volume"][whole["time"] == 1]) <= 0).all()
    sample = tables.read_table(shared / "all/droplets-sample.csv")
    assert np.bincount(sample["time"].astype(int)) == pytest.approx([30] * 3, abs=8)
    assert not verification.verify_run(COMM, shared / "all").faults


def test_every_row_of_a_table_is_verified_by_some_rank(shared):
    path = shared / "droplets.csv"
    for damaged in range(13):
        rows = ["1,x\n" if n == damaged else "1,2\n" for n in range(13)]
        on_root(COMM, lambda rows=rows: path.write_text("a,b\n" + "".join(rows)))
        with pytest.raises(parch.InputError, match="is damaged"):
            tables.verify_rows(COMM, path)
