"""Messages of fewer bits. They are packed where they lie, so they need no further memory."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from parch.spectral.packing_kernels import BLOCK, pack, unpack


class PackedMessage:
    """A part of the transfer buffer, whose first bytes are the `payload` while it is packed.

    The numbers at the indices `exact` keep all their bits, and count towards no scale. No block
    reaches across one of the indices `cuts`, so that a large field does not drown a faint one.
    """

    def __init__(self, part: np.ndarray, bits: int, exact: np.ndarray, cuts: Iterable[int]) -> None:
        self._part, self._exact = part, exact
        reals, word = part.view(part.real.dtype), np.dtype(f"int{bits}")
        ends = sorted({0, len(reals), *(2 * cut for cut in cuts if 0 < cut < len(part))})
        blocks = np.cumsum([0, *-(-np.diff(ends) // BLOCK)])
        # The words are followed by the exact numbers, and then by the scales.
        self._trailer = np.empty(2 * len(exact) + blocks[-1], reals.dtype)
        self._kept, scales = np.split(self._trailer, [2 * len(exact)])
        in_words = len(reals) * word.itemsize
        self.saves_bytes = in_words + self._trailer.nbytes < part.nbytes
        self.payload = part.view(np.uint8)[: in_words + self._trailer.nbytes]
        self._sent_trailer, scratch = self.payload[in_words:], np.empty(BLOCK, word)
        self._pieces = [
            (reals[start:stop], part.view(word)[start:stop], scales[first:last], scratch)
            for (start, stop), (first, last) in zip(pairwise(ends), pairwise(blocks), strict=True)
        ]

    def pack(self) -> None:
        """This destroys the part's numbers."""
        self._kept.view(self._part.dtype)[:] = self._part[self._exact]
        self._part[self._exact] = 0
        for piece in self._pieces:
            pack(*piece)
        self._sent_trailer[:] = self._trailer.view(np.uint8)

    def unpack(self) -> None:
        self._trailer.view(np.uint8)[:] = self._sent_trailer
        for piece in reversed(self._pieces):
            unpack(*piece)
        self._part[self._exact] = self._kept.view(self._part.dtype)


def compile_packing(real: np.dtype, bits: int) -> None:
    numbers = np.zeros(BLOCK, np.result_type(real, np.complex64))
    message = PackedMessage(numbers, bits, np.zeros(0, int), ())
    message.pack()
    message.unpack()
