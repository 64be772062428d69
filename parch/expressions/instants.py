"""Times just before and just after t, for formulas such as `t > 100` that jump at t."""

# The relative offset. It exceeds the rounding of output times and of jumps' times to 14 digits.
BLUR = 2e-13
_AT_ZERO = 1e-100


def just_before(time: float) -> float:
    return time - BLUR * time


def just_after(time: float) -> float:
    return time + BLUR * time + _AT_ZERO


def inside(time: float, dt: float) -> tuple[float, float]:
    """The first and the last time strictly within the step from `time` to `time + dt`."""
    first = just_after(time)
    return first, max(first, just_before(time + dt))
