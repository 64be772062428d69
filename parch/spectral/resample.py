"""Moving a field between distributions and resolutions, for starting from a file."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from parch.spectral.decomposition import extents, share

Block = tuple[slice, ...]


def slab(comm: MPI.Intracomm, shape: Sequence[int], axis: int) -> Block:
    """This rank's share along one axis. It may be empty."""
    block = [slice(0, size) for size in shape]
    block[axis] = share(shape[axis], comm.size, comm.rank)
    return tuple(block)


def redistribute(comm: MPI.Intracomm, data: np.ndarray, held: Block, wanted: Block) -> np.ndarray:
    """Turn the block that each rank holds into the one that it wants."""
    blocks = comm.allgather((held, wanted))
    if all(a == b for a, b in blocks):
        return data
    result = np.empty(extents(wanted), data.dtype)
    for shift in range(comm.size):
        target, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        part = result[_overlap(wanted, blocks[source][0])]
        received = np.empty(part.shape, data.dtype)
        sent = np.ascontiguousarray(data[_overlap(held, blocks[target][1])])
        comm.Sendrecv(sent, target, recvbuf=received, source=source)
        part[...] = received
    return result


def resample(
    comm: MPI.Intracomm, data: np.ndarray, old: Sequence[int], new: Sequence[int]
) -> tuple[np.ndarray, Block]:
    """Pad or truncate the Fourier series of a field that is held in slabs along its first axis."""
    for axis in range(1, len(new)):
        data = _resample_axis(data, new[axis], axis)
    halfway = (old[0], *new[1:])
    data = redistribute(comm, data, slab(comm, halfway, 0), slab(comm, halfway, 1))
    return _resample_axis(data, new[0], 0), slab(comm, new, 1)


def field_of_spectrum(comm: MPI.Intracomm, modes: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """From slabs in kx of a spectrum to slabs of the field, which has this shape."""
    half = (*shape[:-1], shape[-1] // 2 + 1)
    mixed = np.fft.ifftn(modes.T.astype(complex), axes=range(len(shape) - 1), norm="forward")
    mixed = redistribute(comm, mixed, slab(comm, half, -1), slab(comm, half, 0))
    return np.fft.irfft(mixed, shape[-1], norm="forward")


def _resample_axis(data: np.ndarray, size: int, axis: int) -> np.ndarray:
    from scipy import signal

    if data.size == 0:
        return np.empty((*data.shape[:axis], size, *data.shape[axis + 1 :]))
    return data if size == data.shape[axis] else signal.resample(data, size, axis=axis)


def _overlap(block: Block, other: Block) -> Block:
    """The part of `block` that `other` covers too, relative to `block`."""
    return tuple(
        slice(max(0, b.start - a.start), max(0, min(a.stop, b.stop) - a.start))
        for a, b in zip(block, other, strict=True)
    )
