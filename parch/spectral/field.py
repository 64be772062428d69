"""A distributed field, as output and analysis see it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from parch.spectral.transform import Transform


class Field:
    """This rank's Fourier coefficients of a field, and a work array for its values at the points.

    The coefficients are the state. The values are computed from them on demand, so all ranks must
    call the methods together.
    """

    def __init__(self, transform: Transform, spectrum: np.ndarray, values: np.ndarray) -> None:
        self.transform, self.spectrum, self._values = transform, spectrum, values
        self._has_values = False

    def values(self) -> np.ndarray:
        """This rank's block of the field, indexed [z, y, x]."""
        if not self._has_values:
            self.transform.start_inverse(self.spectrum)
            self.transform.finish_inverse(self._values)
            self._has_values = True
        return self._values

    @contextmanager
    def borrow(self) -> Iterator[np.ndarray]:
        """Lend the work array to be overwritten. The coefficients stay as they are."""
        try:
            yield self._values
        finally:
            self._has_values = False

    def adopt(self, *, keep_values: bool = False) -> None:
        """Set the coefficients from the values that were last written into the work array.

        Waves beyond the grid's cut-off are lost, so `values()` may then differ from those written,
        unless it is to keep them.
        """
        transform, block = self.transform, self._values
        low = transform.comm.allreduce(float(block.min()), min)
        if low == transform.comm.allreduce(float(block.max()), max):
            self.spectrum[:] = 0  # round-off in the transform would seed unstable modes
            self.spectrum[0, 0] = low if transform.holds_mean else 0
        else:
            transform.forward(block, self.spectrum)
        self._has_values = keep_values or not transform.grid.is_truncated
