"""A checked case, and the objects that it describes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from parch.case.keys import CONSTANT, FORMULAS, KEYS
from parch.case.schedule import times_of
from parch.methods.catalogue import method
from parch.methods.method import Method, refined_method
from parch.model.instants import inside, just_after
from parch.model.potentials.catalogue import POTENTIALS
from parch.model.potentials.potential import Potential
from parch.notation.constants import Constants
from parch.notation.formula import Formula
from parch.notation.routine import Routine
from parch.spectral.grid import Grid
from parch.spectral.selection import Selection
from parch.stepping.terms.equation import Equation, level_of, mobility_of

HEADER = "# The case as parch ran it, with its defaults filled in.\n"
_PYTHON_POTENTIAL = """\
# Its potential exists only in Python. To run it again, or to resume it, give the same one:
#   case = parch.load_case(THIS_FILE, {"model.potential": parch.custom_potential(...)})
#   parch.solve(case, FOLDER)
"""
DTYPES: dict[str, np.dtype] = {"double": np.dtype(np.float64), "single": np.dtype(np.float32)}
MOMENTS = 33  # at which an equation that changes in time is checked before the run
METHOD_KEYS = ("method.name", "method.parameter", "method.tableau")
# What may change between the jobs of one run.
_FREE_KEYS = ("grid.ranks", "time.end", "time.wall_limit", "output.", "analysis.")


@dataclass(frozen=True)
class Case:
    """Made by `parch.load_case`. `case["time.end"]` is a key's value, defaults included."""

    name: str
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = field(default=(), compare=False)  # those given while loading
    given: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)  # no defaults

    def __getitem__(self, key: str) -> Any:
        return self.settings[key]

    def __reduce__(self) -> tuple:
        # Ranks build the rest themselves.
        return Case, (self.name, self.settings, self.warnings, self.given)

    @property
    def default_folder(self) -> Path:
        return Path("runs", self.name)

    def continuing(self, stored: Mapping[str, Any]) -> "Case":
        """A resumed run keeps the method and the default step that it began with, unless told."""
        given = self.settings if self.given is None else self.given
        settings = dict(self.settings)
        if "method.name" in stored and not any(key in given for key in METHOD_KEYS):
            settings = {key: value for key, value in settings.items() if key not in METHOD_KEYS}
            settings |= {key: stored[key] for key in METHOD_KEYS if key in stored}
        if "time.dt" in settings.keys() & stored.keys() and "time.dt" not in given:
            settings["time.dt"] = stored["time.dt"]
        return self if settings == self.settings else replace(self, settings=in_order(settings))

    def to_toml(self) -> str:
        sections: dict[str, dict[str, Any]] = {}
        for name, value in self.plain_settings.items():
            section, _, key = name.partition(".")
            sections.setdefault(section, {})[key] = value
        note = "" if isinstance(self["model.potential"], str) else _PYTHON_POTENTIAL
        return HEADER + note + "\n" + tomli_w.dumps(sections)

    @cached_property
    def plain_settings(self) -> dict[str, Any]:
        """The settings as they are stored. A potential from Python is known by a few values."""
        potential = self["model.potential"]
        if isinstance(potential, str):
            return dict(self.settings)
        probes = potential.density(potential.samples[::250])
        fingerprint = [float(f"{value:.10g}") for value in probes]
        return {**self.settings, "model.potential": "python", "model.fingerprint": fingerprint}

    @cached_property
    def grid(self) -> Grid:
        return Grid(*(tuple(self[f"grid.{key}"]) for key in ("shape", "length", "origin")))

    @property
    def dtype(self) -> np.dtype:
        return DTYPES[self["grid.precision"]]

    @cached_property
    def potential(self) -> Potential:
        chosen, settings = self["model.potential"], dict(self.settings)
        if "model.free_energy" in settings:
            settings["model.free_energy"] = self.formula("model.free_energy")
        return (
            POTENTIALS[chosen].built_from(settings, "model") if isinstance(chosen, str) else chosen
        )

    @cached_property
    def equation(self) -> Equation:
        source = self.formula("model.source") if "model.source" in self.settings else None
        mobility, noise = self["model.mobility"], self.settings.get("model.noise") or None
        start, changing = just_after(self["time.start"]), {}
        if isinstance(mobility, str):
            routine = Routine(self.formula("model.mobility"))
            mobility = mobility_of(routine, routine.parameters(start))
            changing["mobility_routine"] = routine if routine.uses_time else None
        if isinstance(noise, str):
            changing["noise_routine"] = routine = Routine(self.formula("model.noise"))
            noise = level_of(routine, routine.parameters(start))
        epsilon, seed = self["model.epsilon"], self.settings.get("initial.seed", 0)
        return Equation(epsilon, mobility, self.potential, source, noise, seed, **changing)

    @cached_property
    def moments(self) -> dict[float, Equation]:
        """The equation at times across the run, or alone if it never changes."""
        first, last = inside(self["time.start"], self["time.end"] - self["time.start"])
        times = np.linspace(first, last, MOMENTS if self.equation.routines else 1)
        return {time: self.equation.at(time) for time in times.tolist()}

    @cached_property
    def method(self) -> Method:
        if self["method.name"] == "custom":
            return refined_method(self["method.tableau"])
        return method(self["method.name"], self.settings.get("method.parameter"))

    @cached_property
    def constants(self) -> Constants:
        return constants_of(self.settings)

    def formula(self, key: str) -> Formula:
        variables = [name for name in FORMULAS[key] if name != "z" or self.grid.ndim == 3]
        return Formula(self[key], variables, self.constants)

    def times(self, schedule: Any) -> list[float]:
        return times_of(schedule, self["time.start"], self["time.end"])

    @property
    def ages(self) -> list[float]:
        """Those that lie within the run."""
        return self.times(self.settings.get("analysis.ages", []))

    @property
    def analysis_times(self) -> list[float]:
        return sorted({*self.times(self["analysis.times"]), *self.ages})

    @cached_property
    def series(self) -> dict[str | None, tuple[Selection, list[float]]]:
        """What is stored and when: the snapshots under None, and each view under its name."""
        series: dict[str | None, tuple[Selection, list[float]]] = {
            None: (Selection(self.grid, self.dtype), self.times(self["output.snapshots"]))
        }
        for name, view in self.settings.get("output.views", {}).items():
            dtype, plane = DTYPES[view["precision"]], view.get("slice", {})
            selection = Selection(self.grid, dtype, view["stride"], plane)
            series[name] = selection, self.times(view["times"])
        return series


def in_order(settings: Mapping[str, Any]) -> dict[str, Any]:
    constants = [key for key in settings if key.startswith(CONSTANT)]
    return {key: settings[key] for key in (*constants, *KEYS) if key in settings}


def constants_of(settings: Mapping[str, Any]) -> Constants:
    named = (key for key in settings if key.startswith(CONSTANT))
    return Constants({key.removeprefix(CONSTANT): settings[key] for key in named})


def require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise TypeError(f"expected a case, not a {type(case).__name__}; use parch.load_case")


def differing_keys(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """The keys that make two sets of settings different runs."""
    return [
        key
        for key in {**first, **second}
        if not key.startswith(_FREE_KEYS) and first.get(key) != second.get(key)
    ]
