"""The source term g."""

from functools import partial

import numpy as np

from parch.model.fields import fill_from_function
from parch.notation.formula import Formula
from parch.spectral.transform import Transform


class Source:
    """Its transform needs buffers of its own, since the stepper's hold F′."""

    def __init__(self, like: Transform, formula: Formula) -> None:
        self.transform, self._formula = Transform(like.comm, like.decomposition, like.real), formula
        self._coordinates = like.grid.coordinates(like.block)
        self._field = np.empty(like.block_shape, like.real)
        self._spectrum = np.empty((like.columns, like.column_length), like.complex)

    def __call__(self, time: float, dt: float) -> np.ndarray:
        """τĝ(time), laid out as a stage value."""
        fill_from_function(self._field, partial(self._formula, t=time), self._coordinates)
        self.transform.forward(self._field, self._spectrum)
        self._spectrum *= dt
        return self._spectrum.view(self.transform.real).ravel()
