"""Spectral interpolation of a distributed field of any shape onto a run's grid.

It serves to start a run from a file. NumPy transforms one axis after another, in small pieces, so
no FFTW plan or compiled kernel is needed for the file's shape. Spectra are scaled as the grid's
are, but indexed like fields: [kz, ky, kx].
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import ceil, prod

import numpy as np

from parch.spectral.blocks import Block, pieces
from parch.spectral.decomposition import block_range, extents
from parch.spectral.handover import DOING, Held, hand_over
from parch.spectral.transform import Transform
from parch.support.parallel import together

# The memory allowed for a half-transformed finer field, in fields of the run. With the next axis's
# array and the result, that stays within the three fields that every run needs anyway.
WORKING_FIELDS = 1.25

# A rank's block of a spectrum, whole along the first axis, and the shape of the whole spectrum.
Modes = tuple[np.ndarray, tuple[int, ...]]


def block_of(transform: Transform, shape: Sequence[int], whole_axis: int) -> Block:
    """This rank's block of an array, if all axes but `whole_axis` are split as the run's are."""
    groups = [transform.subcomms[n] for n in range(len(shape) - 1)]
    sizes = [size for axis, size in enumerate(shape) if axis != whole_axis]
    block = [block_range(size, g.size, g.rank) for size, g in zip(sizes, groups, strict=True)]
    block.insert(whole_axis, slice(0, shape[whole_axis]))
    return tuple(block)


def spectrum_of_field(
    transform: Transform, field: Held, shape: Sequence[int], *, on_root: bool
) -> Modes:
    """Transform a field of any `shape`, and drop the modes that are too short for the run's grid.

    The field is split as `block_of` says, or held by rank 0 if `on_root`. To save memory, a field
    that is much finer than the grid is read several times, each time for a part of the kx.
    """
    comm, new, last = transform.comm, transform.grid.field_shape, len(shape) - 1
    kept = (*map(min, shape[:-1], new), min(shape[-1], new[-1]) // 2 + 1)
    mine, walled = block_of(transform, kept, 0), _walled(transform)
    spectrum = _empty(transform, mine)
    largest = max(prod((*shape[: axis + 1], *kept[axis + 1 :])) for axis in range(last))
    passes = min(kept[-1], ceil(largest / prod(transform.grid.spectrum_shape) / WORKING_FIELDS))
    for number in range(passes):
        kx, held = block_range(spectrum.shape[-1], passes, number), field
        for axis in range(last, 0, -1):
            block = block_of(transform, (*shape[:axis], *kept[axis:]), axis - 1)
            block = (*block[:-1], slice(mine[-1].start + kx.start, mine[-1].start + kx.stop))
            data = _empty(transform, block)
            peers = comm if on_root and axis == last else transform.subcomms[axis - 1]
            change = partial(_forward, walled[axis], axis, kept[axis])
            change = partial(_real_forward, walled[-1]) if axis == last else change
            hand_over(comm, peers, held, block, data, axis, change)
            held = Held(block, data.__getitem__)
        with together(comm, DOING):
            for part in pieces(data.shape, 0):
                spectrum[..., kx][:, *part[1:]] = _forward(walled[0], 0, kept[0], data[part])
        del data, held
    return spectrum, kept


def field_of_spectrum(
    transform: Transform, spectrum: Callable[[], Modes], old_nx: int, new: Sequence[int]
) -> Held:
    """The field of shape `new` whose modes `spectrum()` returns, padded or truncated.

    `old_nx` is the number of points along x that the modes came from. `spectrum` is a function so
    that its array can be freed early. The result is split as `block_of` says, and is transformed
    along x only when it is read.
    """
    last, (data, shape), walled = len(new) - 1, spectrum(), _walled(transform)
    modes = Held(block_of(transform, shape, 0), data.__getitem__)
    for axis in range(last):
        block = block_of(transform, (*new[: axis + 1], *shape[axis + 1 :]), axis + 1)
        data, change = _empty(transform, block), partial(_inverse, walled[axis], axis, new[axis])
        peers = transform.subcomms[axis]
        hand_over(transform.comm, peers, modes, block, data, axis, change, new[axis])
        modes = Held(block, data.__getitem__)

    def read(part: Block) -> np.ndarray:
        return _real_inverse(walled[-1], old_nx, new[-1], data[part[:-1]])[..., part[-1]]

    return Held(block_of(transform, new, last), read)


def _empty(transform: Transform, block: Block) -> np.ndarray:
    with together(transform.comm, DOING):
        return np.empty(extents(block), transform.complex)


def _walled(transform: Transform) -> list[bool]:
    return [axis.has_walls for axis in transform.grid.axes[::-1]]


def _cosines(lines: np.ndarray, axis: int, size: int, *, forward: bool) -> np.ndarray:
    """The cosine transform or its inverse, with `size` modes or points in the result."""
    from scipy.fft import dct, idct

    if forward:
        return dct(lines, axis=axis, norm="forward").take(range(size), axis)
    return idct(lines, n=size, axis=axis, norm="forward")


def _real_forward(has_walls: bool, rows: np.ndarray) -> np.ndarray:
    if has_walls:  # two real amplitudes are packed into each complex number
        size = rows.shape[-1]
        modes = np.zeros((*rows.shape[:-1], size // 2 + 1), complex)
        modes.view(float)[..., :size] = _cosines(np.asarray(rows, float), -1, size, forward=True)
        return modes
    return np.fft.rfft(np.asarray(rows, float), norm="forward")


def _forward(has_walls: bool, axis: int, size: int, lines: np.ndarray) -> np.ndarray:
    if has_walls:
        return _cosines(np.asarray(lines, complex), axis, size, forward=True)
    return _resized(np.fft.fft(np.asarray(lines, complex), axis=axis, norm="forward"), axis, size)


def _inverse(has_walls: bool, axis: int, size: int, modes: np.ndarray) -> np.ndarray:
    if has_walls:
        return _cosines(np.asarray(modes, complex), axis, size, forward=False)
    return np.fft.ifft(_resized(np.asarray(modes, complex), axis, size), axis=axis, norm="forward")


def _real_inverse(has_walls: bool, old: int, new: int, modes: np.ndarray) -> np.ndarray:
    modes, common = modes.astype(complex, order="C"), min(old, new)
    if has_walls:
        return _cosines(modes.view(float), -1, new, forward=False)
    if old != new and common % 2 == 0:  # a Nyquist mode stands for both +k and −k
        modes[..., common // 2] *= 0.5 if old < new else 2
    return np.fft.irfft(modes, new, norm="forward")


def _resized(modes: np.ndarray, axis: int, size: int) -> np.ndarray:
    """Pad or truncate to `size` modes. A Nyquist mode is split between ±k, or is their sum."""
    old = modes.shape[axis]
    if old == size:
        return modes
    modes, common = np.moveaxis(modes, axis, 0), min(old, size)
    result, half = np.zeros((size, *modes.shape[1:]), complex), common // 2
    if old < size and old % 2 == 0:
        modes = modes.copy()
        modes[half] /= 2
    result[: half + 1] = modes[: half + 1]
    result[size - half :] += modes[old - half :]
    return np.moveaxis(result, 0, axis)
