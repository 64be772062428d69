"""A checked case, and the objects that it describes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from parch.case.analysis import Derived, continued_formulas, derived_of, exact_of
from parch.case.automatic_grid import choose_grid, with_trial_grid
from parch.case.fields import Initial, names_of, section_of
from parch.case.keys import CONSTANT, FIELD, KEYS
from parch.case.model import Model
from parch.case.schedule import times_of
from parch.case.written import EVALUATED, HEADER, LOST, with_formulas
from parch.expressions.formula import Formula
from parch.expressions.values import word
from parch.spectral.selection import Selection
from parch.stepping.control.limits import Timing
from parch.support.errors import InputError

_EVALUATED = "# The numbers that the formulas above gave. Loading the case ignores them.\n"
_PYTHON_POTENTIAL = """\
# Its potential exists only in Python. To run it again, or to resume it, give the same one:
#   case = parch.load_case(THIS_FILE, {"model.potential": parch.custom_potential(...)})
#   parch.solve(case, FOLDER)
"""
DTYPES: dict[str, np.dtype] = {"double": np.dtype(np.float64), "single": np.dtype(np.float32)}
METHOD_KEYS = ("method.name", "method.parameter", "method.tableau")
PHASE = "analysis.phase"
# What may change between the jobs of one run.
_FREE_KEYS = (
    "grid.ranks",
    "grid.transfer_bits",
    "time.end",
    "time.wall_limit",
    "output.",
    "analysis.",
)


@dataclass(frozen=True)
class Case(Model):
    """Made by `parch.load_case`. `case["time.end"]` is a key's value, defaults included."""

    name: str
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = field(default=(), compare=False)  # from its loading
    given: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)  # as written

    def __reduce__(self) -> tuple:
        # Only the settings are sent. Each rank builds the equation itself.
        return Case, (self.name, self.settings, self.warnings, self.given)

    @property
    def default_folder(self) -> Path:
        return Path("runs", self.name)

    @property
    def initial_files(self) -> list[str]:
        return sorted({field.initial.file for field in self.fields} - {""})

    def require_inside(self, values: np.ndarray) -> None:
        """Refuse starting values, indexed [field, point], at which F does not exist."""
        equation = self.equation
        if not (exists := equation.energy.exists(equation.components.unmixing @ values)).all():
            names = (field.name for field in self.fields)
            where = map("{} = {:.4g}".format, names, values[:, exists.argmin()])
            remedy = "Change the fields' means or amplitudes"
            if any(field.initial.kind == "droplets" for field in self.fields):
                remedy += ", or the droplets' initial.inside and initial.outside"
            raise InputError(
                f"the start has {', '.join(where)}, outside the domain of the free energy: F or a "
                f"derivative is not finite there. {remedy}"
            )

    def require_sound_means(self) -> None:
        """Refuse the means of a random start, if F does not exist there. This needs no field."""
        if all(field.initial.kind == "random" for field in self.fields):
            self.require_inside(np.array(self.means)[:, None])

    @property
    def chooses_grid(self) -> bool:
        """Whether the case left its shape to parch."""
        shape = None if self.given is None else self.given.get("grid.shape", "auto")
        return isinstance(shape, str) and word(shape) == "auto"

    @cached_property
    def on_automatic_grid(self) -> "Case | None":
        """The case on the grid that parch would choose for a new run, if it can choose one."""
        dealias = self.grid.dealias if "grid.dealias" in (self.given or ()) else None
        with suppress(InputError):
            chosen = choose_grid(with_trial_grid(self.settings), dealias)
            return self._with({**self.settings, **chosen})
        return None

    def continuing(self, stored: Mapping[str, Any]) -> "Case":
        """The case for resuming a run. Its grid, method, step and phase stay, unless given."""
        given = self.settings if self.given is None else self.given
        settings = dict(self.settings)
        if self.chooses_grid and stored.get("grid.length") == settings["grid.length"]:
            settings["grid.shape"] = stored["grid.shape"]
            if "grid.dealias" not in given:
                settings["grid.dealias"] = stored.get("grid.dealias", 1.0)
        if "method.name" in stored and not any(key in given for key in METHOD_KEYS):
            settings = {key: value for key, value in settings.items() if key not in METHOD_KEYS}
            settings |= {key: stored[key] for key in METHOD_KEYS if key in stored}
        if "time.dt" in settings.keys() & stored.keys() and "time.dt" not in given:
            settings["time.dt"] = stored["time.dt"]
        if PHASE in stored:
            settings.setdefault(PHASE, stored[PHASE])
        return self._with(settings | continued_formulas(stored, settings, given))

    def with_phase_for(self, mean: float) -> "Case":
        """The case with `analysis.phase`, which is the minority phase unless it names one."""
        if not self.equation.softest.theory:
            return self
        pairs = (now.softest.phases(mean) for now in reversed(self.moments.values()))
        minority = next((phases.minority(mean) for phases in pairs if phases), "upper")
        return self._with({PHASE: minority, **self.settings})

    def starting_from(self, *means: float) -> "Case":
        """The case with the defaults that follow from the starting fields' true means."""
        is_default = self.given is not None and "time.dt" not in self.given
        return self._with({**self.settings, **(self.default_step(*means) if is_default else {})})

    def _with(self, settings: dict[str, Any]) -> "Case":
        return self if settings == self.settings else replace(self, settings=in_order(settings))

    def to_toml(self) -> str:
        sections: dict[str, dict[str, Any]] = {}
        numbers, given = self.plain_settings, self.given or {}
        written = with_formulas(numbers, given)
        for name, value in written.items():
            section, _, key = name.partition(".")
            sections.setdefault(section, {})[key] = value
        note = "" if isinstance(self["model.potential"], str) else _PYTHON_POTENTIAL
        text = HEADER + note + "\n" + tomli_w.dumps(sections)
        evaluated = {key: value for key, value in numbers.items() if written.get(key) != value}
        # Even an empty section tells a later reader that no formula was lost.
        if evaluated or (self.constants and LOST not in given):
            lost = {LOST: True} if LOST in given else {}
            text += f"\n{_EVALUATED}{tomli_w.dumps({EVALUATED: evaluated | lost})}"
        return text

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
    def time(self) -> Timing:
        return Timing(**section_of(self.settings, "time."))

    @cached_property
    def initial(self) -> Initial:
        """The section [initial]. Each of the `fields` has what applies to it."""
        return Initial(**section_of(self.settings, "initial."))

    @property
    def spans(self) -> dict[str, list[float]]:
        """Those of the named fields, as snapshots store them."""
        return {field.label: field.span for field in self.fields if field.span}

    @property
    def mixing(self) -> dict[str, list[float]]:
        """Each named field as a combination of the components, as checkpoints store it."""
        return dict(zip(self.names, self.equation.components.mixing.tolist(), strict=False))

    @property
    def fixed_kappa(self) -> float | None:
        return None if self["method.kappa"] == "auto" else self["method.kappa"]

    @property
    def dtype(self) -> np.dtype:
        return DTYPES[self["grid.precision"]]

    @property
    def transfer_bits(self) -> int:
        """The fewest bits that a real may have between nodes."""
        return min(self.settings.get("grid.transfer_bits", 64), 8 * self.dtype.itemsize)

    def times(self, schedule: Any) -> list[float]:
        return times_of(schedule, self.time.start, self.time.end)

    @property
    def ages(self) -> list[float]:
        """The times in `analysis.ages` that lie within the run."""
        return self.times(self.settings.get("analysis.ages", []))

    @property
    def analysis_times(self) -> list[float]:
        """With an exact solution they include the end, on which the run lands anyway."""
        end = [self.time.end] if self.exact else []
        return sorted({*self.times(self["analysis.times"]), *self.ages, *end})

    @cached_property
    def derived(self) -> dict[str, Derived]:
        return derived_of(self.settings)

    @cached_property
    def exact(self) -> dict[str, Formula]:
        return exact_of(self.settings)

    @property
    def measured(self) -> list[str]:
        """The labels of all that has statistics: the fields, and then the derived ones."""
        return [*(field.label for field in self.fields), *self.derived]

    @cached_property
    def series(self) -> dict[str | None, tuple[Selection, list[float]]]:
        """What is stored and when: the snapshots under None, and each view under its name."""
        series: dict[str | None, tuple[Selection, list[float]]] = {
            None: (
                Selection(self.grid, self.dtype, fields=self.spans),
                self.times(self["output.snapshots"]),
            )
        }
        for name, view in self.settings.get("output.views", {}).items():
            dtype, plane = DTYPES[view["precision"]], view.get("slice", {})
            selection = Selection(self.grid, dtype, view["stride"], plane, self.spans)
            series[name] = selection, self.times(view["times"])
        return series


def in_order(settings: Mapping[str, Any]) -> dict[str, Any]:
    constants = [key for key in settings if key.startswith(CONSTANT)]
    fields = [key for key in settings if key.startswith(FIELD)]
    return {key: settings[key] for key in (*constants, *KEYS, *fields) if key in settings}


def require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise TypeError(f"expected a case, not a {type(case).__name__}; use parch.load_case")


def differing_keys(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """The keys that make two sets of settings different runs."""
    first, second = ({"grid.dealias": 1.0, **own} for own in (first, second))  # before format 4
    shared = set(names_of(first)) & set(names_of(second))
    orders = ([name for name in names_of(own) if name in shared] for own in (first, second))
    in_place = zip(*orders, strict=True)
    moved = {FIELD + name for pair in in_place if len(set(pair)) > 1 for name in pair}
    return [
        key
        for key in {**first, **second}
        if not key.startswith(_FREE_KEYS) and (first.get(key) != second.get(key) or key in moved)
    ]
