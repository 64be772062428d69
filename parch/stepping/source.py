"""The source term g in spectral space."""

from functools import partial

import numpy as np

from parch.model.fields import fill_from_function
from parch.notation.formula import Formula
from parch.spectral.transform import Transform


class SourceTerm:
    """The transform of the source term, which needs buffers of its own."""

    def __init__(self, like: Transform, formula: Formula) -> None:
        self.transform = Transform(like.comm, like.decomposition, like.real)
        self._formula = formula
        self._coordinates = like.grid.coordinates(self.transform.block)
        self._field = np.empty(like.block_shape, like.real)
        self._spectrum = np.empty((like.columns, like.column_length), like.complex)

    def at(self, time: float, dt: float) -> np.ndarray:
        """τĝ(time), laid out as a stage value."""
        fill_from_function(self._field, partial(self._formula, t=time), self._coordinates)
        self.transform.forward(self._field, self._spectrum)
        self._spectrum *= dt
        return self._spectrum.view(self.transform.real).ravel()
