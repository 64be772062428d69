"""Block floating point: reals as short integers, with one scale for each block of them.

Both kernels work in place. `words` may begin at the address of `reals`, or anywhere before it.
"""

import numpy as np
from numpy import uint64 as index

from parch.support.compiler.jit import kernel
from parch.support.compiler.simd import greater

BLOCK = 128  # reals that share a scale


@kernel
def pack(reals: np.ndarray, words: np.ndarray, scales: np.ndarray, scratch: np.ndarray) -> None:
    """Round to the nearest multiples of the scales. A block that is not finite gets a NaN."""
    real, word = reals.dtype.type, words.dtype.type
    most, least_scale = real(np.iinfo(words.dtype).max), np.finfo(reals.dtype).tiny
    for block in range(len(scales)):
        start = index(block * BLOCK)
        size = index(min(BLOCK, len(reals) - block * BLOCK))
        largest = fault = real(0)
        for j in range(size):
            value = reals[start + j]
            largest, fault = greater(largest, abs(value)), fault + real(0) * value
        scale = max(largest / most, least_scale) if fault == 0 else real(np.nan)
        scales[block], factor = scale, real(1) / scale
        for j in range(size):
            scratch[j] = word(np.rint(factor * reals[start + j]))
        for j in range(size):
            words[start + j] = scratch[j]


@kernel
def unpack(reals: np.ndarray, words: np.ndarray, scales: np.ndarray, scratch: np.ndarray) -> None:
    """The last block comes first, so that no real lands on a word that is still to be read."""
    real = reals.dtype.type
    for block in range(len(scales) - 1, -1, -1):
        start, scale = index(block * BLOCK), scales[block]
        size = index(min(BLOCK, len(reals) - block * BLOCK))
        for j in range(size):
            scratch[j] = words[start + j]
        for j in range(size):
            reals[start + j] = scale * real(scratch[j])
