"""The tables from which a sweep reads the parameters of a formula in x, y and z."""

from functools import lru_cache

import numpy as np

from parch.expressions.position import COORDINATES
from parch.expressions.routine import Parameters, Program
from parch.spectral.transform import Transform


class LocalParameters:
    """Turns a program's parameters at one time into the `tables` that its `locators` take."""

    def __init__(self, program: Program | None, transform: Transform) -> None:
        self._position = program.position if program else None
        own = transform.grid.coordinates(transform.block)
        x, y, z = (np.ravel(own.get(name, 0.0)) for name in COORDINATES)
        # A line interleaves two rows, and a last row without a partner comes twice.
        self._points = x.repeat(2), np.append(y, y[-1:]), z
        self._tables = lru_cache(maxsize=4)(self._tabulate)

    def __call__(self, parameters: Parameters) -> tuple:
        return self._tables(parameters) if self._position else parameters

    def _tabulate(self, parameters: Parameters) -> tuple:
        assert self._position
        axes = zip(COORDINATES, self._points, strict=True)
        return parameters, *(self._position.table(parameters, *axis) for axis in axes)
