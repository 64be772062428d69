"""The memory in which a scheme keeps the modes of one component and of its stage values."""

from __future__ import annotations

from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parch.spectral.field import Field
from parch.spectral.tiles import aligned_zeros
from parch.support.parallel import together

if TYPE_CHECKING:
    from parch.spectral.kernels import Squares
    from parch.spectral.transform import Transform


class Stages(NamedTuple):
    """Some fields for a kernel, and where their modes lie. `store[slot]` is a field's reals.

    Since `slots` is a tuple, loops over it unroll.
    """

    store: np.ndarray
    slots: tuple[int, ...]
    q: Squares
    multiplicity: np.ndarray


class Store:
    """Slots of one field each, in an `order` that changes so that no field is ever copied.

    The first holds the current field's modes. The second takes a step's result, and is idle
    between steps. On a plain grid it then holds the current field's values. Under a cut-off a slot
    is too small for those, so they get an array that lives until the next step.
    """

    def __init__(self, transform: Transform, fields: int) -> None:
        self._transform, self.order = transform, list(range(fields))
        reals = 2 * transform.columns * transform.column_length
        size = reals if transform.grid.is_truncated else max(reals, prod(transform.block_shape))
        size += -size % 1024 + 80  # slots start on different cache sets
        with together(transform.comm, "allocate the stage values"):
            self.memory = aligned_zeros(fields * size, transform.real).reshape(-1, size)
        self._reals = list(self.memory)
        self._spectra = [
            slot[:reals].view(transform.complex).reshape(transform.columns, -1)
            for slot in self.memory
        ]
        self._layout = transform.q, transform.multiplicity
        self._field: Field | None = None

    @property
    def field(self) -> Field:
        """The current field, which is valid until the next step."""
        if self._field is None:
            shape = self._transform.block_shape
            if self._transform.grid.is_truncated:
                values = np.zeros(shape, self._transform.real)
            else:
                values = self._reals[self.order[1]][: prod(shape)].reshape(shape)
            self._field = Field(self._transform, self.spectrum(0), values)
        return self._field

    def release_values(self) -> None:
        """Free the array of the current field's values, if they have one of their own."""
        if self._transform.grid.is_truncated:
            self._field = None

    def spectrum(self, place: int) -> np.ndarray:
        return self._spectra[self.order[place]]

    def stages(self, count: int) -> Stages:
        return Stages(self.memory, tuple(self.order[:count]), *self._layout)

    def stages_at(self, places: tuple[int, ...]) -> Stages:
        return Stages(self.memory, tuple([self.order[place] for place in places]), *self._layout)

    def target(self, place: int) -> np.ndarray:
        """The reals of a slot that a kernel is about to overwrite."""
        self._field = None
        return self._reals[self.order[place]]

    def swap(self, one: int, other: int) -> None:
        self.order[one], self.order[other] = self.order[other], self.order[one]


def stored_name(name: str, number: int) -> str:
    """The name under which a file holds one of the spectra of this component."""
    return f"{name}_{number}" if number else name
