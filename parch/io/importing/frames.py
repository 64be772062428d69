"""One field out of a series."""

from collections.abc import Mapping

from parch.io.importing.stored import Stored
from parch.io.importing.view import View
from parch.support.errors import InputError


def pick_frame(
    stored: Stored, view: View, names: Mapping[int, str], frame: int | None
) -> tuple[View, float | None]:
    """The view of that frame, and its time if the file tells it."""
    axis = next((axis for axis, name in names.items() if name == "t"), None)
    if axis is None:
        if frame not in (None, 0, -1):
            raise InputError("it holds a single field, and no series; remove initial.frame")
        return view, stored.time
    count = stored.shape[axis]
    if (frame is None and count > 1) or not -count <= (frame or 0) < count:
        raise InputError(
            f"its shape is {stored.shape}, a series of {count} fields; set initial.frame to one "
            f"of 0 to {count - 1}, or to -1 for the last"
        )
    index = (frame or 0) % count
    time = float(stored.coordinates[axis][index]) if axis in stored.coordinates else None
    return view.taking(axis, slice(index, index + 1)), time
