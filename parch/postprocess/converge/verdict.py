"""What the errors mean for a run: the times that can be trusted, and the settings that cure it."""

from collections.abc import Sequence

from parch.case.case import Case
from parch.physics.pinning import HARMFUL
from parch.postprocess.converge.repeats import Errors, reference_settings
from parch.postprocess.converge.whole import HARMFUL_IN_A_FIELD, is_pattern_arbitrary

SMALL = HARMFUL / 4  # the error that the advice aims at


def vouched_times(parts: Sequence[Errors]) -> list[list[float]]:
    """The intervals in which no error matters. None follows one that has gone wrong."""
    intervals: list[list[float]] = []
    for part in parts:
        # A stretch that goes wrong casts doubt on an interval that it touches.
        touched = intervals.pop() if intervals and part.start <= intervals[-1][1] else [part.start]
        if part.sound_until is not None:
            intervals.append([min(touched[0], part.start), max(touched[-1], part.sound_until)])
        if part.sound_until != part.end:
            break
    return intervals


def verdict(case: Case, parts: Sequence[Errors], start: float, end: float) -> str:
    """For a run from `start` to `end`."""
    of_steps, of_grid = (
        max(getattr(part, error) for part in parts) for error in ("time_error", "grid_error")
    )
    field, own = parts[0].field_error or 0.0, parts[0].field_error_of_steps or 0.0
    is_field_off = field > HARMFUL_IN_A_FIELD
    if is_field_off and not is_pattern_arbitrary(case):
        # Whichever cause has at least half of the field's error gets the blame for all of it.
        weighted = field * HARMFUL / HARMFUL_IN_A_FIELD
        of_steps = max(of_steps, weighted if own >= field / 2 else 0.0)
        of_grid = max(of_grid, weighted if own < field / 2 else 0.0)
    remedies = [_better_steps(case, of_steps)] if of_steps > HARMFUL else []
    if of_grid > HARMFUL:
        remedies.append(_finer_grid(case, max(part.finer_shape for part in parts)))

    intervals = vouched_times(parts)
    times = " and ".join(f"{first:.4g} to {last:.4g}" for first, last in intervals)
    only = f"This vouches only for t = {times}." if intervals else "This vouches for no time."
    if remedies:
        return f"That matters: set {', and '.join(remedies)}, and check again. {only}"
    words = f"Both errors are under {HARMFUL:.0%}, too little to matter for a growth law. "
    if intervals and intervals[0][0] <= start and end <= intervals[0][1]:
        words += f"This vouches for the whole run, from t = {start:g} to {end:g}."
    else:
        words += f"{only} Other times are unchecked; --whole repeats all of the run."
    if is_field_off:
        words += (
            " That holds for the statistics, and not for the pattern point by point, in which any "
            "small difference grows."
        )
    return words


def _better_steps(case: Case, error: float) -> str:
    if case.time.controls_error:
        # The reference's settings are known to work, where a tighter tolerance may see no more.
        name, tolerance = reference_settings(case).values()
        if name != case["method.name"] and case.method.scheme != "runge-kutta":
            return f'method.name = "{name}" with time.tolerance = {tolerance:g}'
    key = {"error": "time.tolerance", "rate": "time.dt_max"}.get(case.time.control, "time.dt")
    factor = (SMALL / error) ** (1 if case.time.controls_error else 1 / case.method.order)
    return f"{key} = {factor * case[key]:.1g}"


def _finer_grid(case: Case, shape: list[int]) -> str:
    lengths = ", ".join(f"{length:.12g}" for length in case.grid.length)
    cut_off = f" and grid.dealias = {case.grid.dealias:.3g}" if case.grid.dealias < 1 else ""
    return f"grid.shape = {shape} with grid.length = [{lengths}]{cut_off}"
