"""When something is written or measured, in simulated time."""

import re
from math import ceil, log10
from typing import Any

from parch.expressions import values
from parch.support.errors import InputError

MAX_TIMES = 100_000
Schedule = list[float] | dict[str, float]

_FORMS = "give [0, 2.5, 20], [], { every = 10 } or { per_decade = 10, start = 1 }"
_RULES = dict.fromkeys(("every", "per_decade", "start"), values.positive)
_RULES["after"] = values.not_negative


def read_schedule(value: Any) -> Schedule:
    """A list of times, or a rule: times at equal intervals, or at equal ratios."""
    if isinstance(value, str) and re.search("[{,]|none|off", value.lower()):
        raise InputError(_FORMS)
    if not isinstance(value, dict):
        return sorted(set(values.list_of(values.not_negative, 0, MAX_TIMES)(value)))
    rule = values.table(value, _RULES)
    if set(rule) != {"every"} and set(rule) - {"start", "after"} != {"per_decade"}:
        raise InputError(_FORMS)
    return rule


def times_of(schedule: Schedule, start: float, end: float) -> list[float]:
    """The times from `start` to `end`. A rule includes `end`, and its other times ignore it."""
    if isinstance(schedule, list):
        return [time for time in schedule if start <= time <= end]
    after = schedule.get("after", 0.0)
    if "every" in schedule:
        first, last = start / schedule["every"], end / schedule["every"]
    else:
        first, last = (
            schedule["per_decade"] * log10(max((time - after) / schedule["start"], 1))
            for time in (start, end)
        )
    if last - first > MAX_TIMES:
        raise InputError(f"that makes {last - first:.3g} times; ask for at most {MAX_TIMES}")
    numbers = range(int(first), ceil(last) + 1)
    if "every" in schedule:
        exact = [n * schedule["every"] for n in numbers]
    else:
        exact = [schedule["start"] * 10 ** min(n / schedule["per_decade"], 100.0) for n in numbers]
    # Rounded, so that 3 × 0.1 is 0.3, and schedules that should meet do.
    rounded = {float(f"{after + time:.14g}") for time in exact} | ({after} if after else set())
    inner = {time for time in rounded if start <= time < end * (1 - 1e-12)}
    return sorted(inner | {end} | ({start} if "every" in schedule else set()))
