"""The two sides of a time, at which a formula such as `t > 100` has its two values."""

# Of the time itself. Output times are rounded to 14 digits, and so is that of a sudden change.
BLUR = 2e-13
_AT_ZERO = 1e-100


def just_before(time: float) -> float:
    return time - BLUR * time


def just_after(time: float) -> float:
    return time + BLUR * time + _AT_ZERO


def inside(time: float, dt: float) -> tuple[float, float]:
    """The first and the last instant that belong to a step."""
    first = just_after(time)
    return first, max(first, just_before(time + dt))
