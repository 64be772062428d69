"""What the experiments of `parch verify` share: checks, and a run that records its steps."""

import warnings
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parch.case.loading import load_case
from parch.run.simulation import Simulation
from parch.support.errors import ParchWarning
from parch.support.progress import done, task


@dataclass(frozen=True)
class Check:
    """One line of the output: a quantity, its expected and obtained values, and the verdict."""

    what: str
    expected: str
    obtained: str
    passed: bool

    @classmethod
    def printed(cls, what: str, expected: float, obtained: float, layout: str) -> "Check":
        """A check that passes if both numbers print alike in the format `layout`."""
        texts = format(expected, layout), format(obtained, layout)
        return cls(what, *texts, texts[0] == texts[1])

    @classmethod
    def within(cls, what: str, expected: float, obtained: float, tolerance: float) -> "Check":
        """A check that passes if the relative error is at most `tolerance`."""
        passed = abs(obtained / expected - 1) <= tolerance
        return cls(what, f"{expected:g} ± {tolerance:.1%}", f"{obtained:.6g}", passed)


# An experiment yields checks, and figures with their file names.
Findings = Iterator[Check | tuple[str, Figure]]


@dataclass(frozen=True)
class Trace:
    """The time, the step size and the energy at the start of a run and after each step."""

    time: np.ndarray
    dt: np.ndarray
    energy: np.ndarray


def trace(name: str, overrides: Mapping[str, Any], stops: tuple[float, ...] = ()) -> Trace:
    """Run a built-in case to its end, or else to each of the `stops` in turn."""
    case = load_case(name, overrides)
    stops = stops or (case.time.end,)
    # The paper tries steps that are too long on purpose.
    with (
        Simulation(case) as simulation,
        warnings.catch_warnings(action="ignore", category=ParchWarning),
        task(f"Running {name} with {case.method.name}"),
    ):
        rows = array("d", [0.0, 0.0, simulation.latest.energy])
        for stop in stops:
            while simulation.latest.time < stop:
                step = simulation.step(stop)
                rows.extend((step.time, step.dt, step.energy))
                done(step.time / stops[-1])
    return Trace(*np.reshape(rows, (-1, 3)).T)
