"""The memory of the stage values, which output and analysis borrow between steps."""

from math import prod

import numpy as np

from parch.methods.method import Method
from parch.parallel import together
from parch.spectral.field import Field
from parch.spectral.tiles import aligned_zeros
from parch.spectral.transform import Transform
from parch.stepping.schemes.runge_kutta import Stages


class Store:
    """Slots of one field each. The first holds the current field's modes, u₁.

    A step's result takes the slot of u₂, so s implicit stages need only s slots. Until `accept`
    the current field is untouched, and between steps the slot of u₂ is idle. A method that
    drifts has one more slot, the last, for an earlier field.
    """

    def __init__(self, transform: Transform, method: Method) -> None:
        self._transform, self._drifts = transform, method.drifts
        self._slots = list(range(method.stored_fields))
        self._spectrum_size = 2 * transform.columns * transform.column_length
        size = max(self._spectrum_size, prod(transform.block_shape))
        size += -size % 1024 + 80  # slots start on different cache sets
        with together(transform.comm, "allocate the stage values"):
            self._memory = aligned_zeros(len(self._slots) * size, transform.real).reshape(-1, size)
        k2_max = transform.grid.largest_k2
        self._q_across = (transform.k2_across / k2_max).astype(transform.real)
        self._q_along = (transform.k2_along / k2_max).astype(transform.real).repeat(2)
        self._field: Field | None = None

    @property
    def spectrum(self) -> np.ndarray:
        """This rank's columns of the current field's modes."""
        return self._modes(self._slots[0])

    def stage_spectrum(self, stage: int) -> np.ndarray:
        """The same of a later stage value; 0 is the current field."""
        return self._modes(self._slots[stage])

    @property
    def spectra(self) -> dict[str, np.ndarray]:
        """All that a checkpoint must hold, by name."""
        earlier = {"earlier_spectrum": self._modes(self.earlier_slot)} if self._drifts else {}
        return {"spectrum": self.spectrum} | earlier

    @property
    def earlier_slot(self) -> int:
        return self._slots[-1]

    @property
    def field(self) -> Field:
        """The current field, with its values in the idle slot. It is valid until the next step."""
        if self._field is None:
            shape = self._transform.block_shape
            room = self._memory[self._slots[1], : prod(shape)].reshape(shape)
            self._field = Field(self._transform, self.spectrum, room)
        return self._field

    def stages(self, count: int) -> Stages:
        """u₁ to u_count, as kernels take them."""
        slots, multiplicity = tuple(self._slots[:count]), self._transform.multiplicity
        return Stages(self._memory, slots, self._q_across, self._q_along, multiplicity)

    def target(self, count: int, *, is_result: bool) -> np.ndarray:
        """Where the stage value after u_count goes."""
        self._field = None
        return self._memory[self._slots[1 if is_result else count]]

    def accept(self, *, remembering: bool) -> None:
        """Make the last result the current field, and on request the current field the earlier."""
        slots = self._slots
        slots[0], slots[1] = slots[1], slots[0]
        if remembering:
            slots[1], slots[-1] = slots[-1], slots[1]

    def _modes(self, slot: int) -> np.ndarray:
        reals = self._memory[slot, : self._spectrum_size]
        return reals.view(self._transform.complex).reshape(self._transform.columns, -1)
