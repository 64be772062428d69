"""What a user may choose about figures: their width, units, labels and colours."""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

PAGE_WIDTH = 7.2  # inches, across two columns
NARROW = 4.9  # inches: below this, two panels with their labels do not fit side by side
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Unit:
    """A unit in which the user wants figures to be labelled, such as "nm"."""

    name: str
    size: float = 1.0  # in the case's units


@dataclass(frozen=True)
class Look:
    """The user's choices for all figures. `style.styled` puts them into effect."""

    width: float | None = None  # in inches
    units: Mapping[str, Unit] = field(default_factory=dict)  # of "length", "time" and "energy"
    labels: Mapping[str, str] = field(default_factory=dict)  # by the name of a quantity
    colour_map: Any = "RdBu_r"  # one of matplotlib's, or its name
    limits: tuple[float, float] | None = None  # of φ on the colour scale
    labelled: set[str] = field(default_factory=set, compare=False)  # names of the axes drawn

    @property
    def inches(self) -> float:
        return self.width or PAGE_WIDTH

    @property
    def is_narrow(self) -> bool:
        return self.inches < NARROW


CHOSEN: ContextVar[Look] = ContextVar("look")  # set within style.styled


def look() -> Look:
    """The choices that are in effect, or the defaults outside `style.styled`."""
    return CHOSEN.get(Look())


@dataclass(frozen=True)
class Quantity:
    """What an axis shows, with the powers of length, time and energy in its dimension.

    For example, the rate K in L³ = Kt is Quantity("rate", "rate $K$", length=3, time=-1).
    """

    name: str  # as given to --label, and as the heading of a CSV column
    label: str
    length: int = 0
    time: int = 0
    energy: int = 0  # the power of the energy per volume

    @property
    def _powers(self) -> dict[str, int]:
        powers = {"energy": self.energy, "length": self.length, "time": self.time}
        return {dimension: power for dimension, power in powers.items() if power}

    def convert(self, values: ArrayLike) -> np.ndarray:
        """Convert values from the case's units to the user's."""
        units, converted = look().units, np.asarray(values, float)
        for dimension, power in self._powers.items():
            if dimension in units:
                converted = converted / units[dimension].size ** power
        return converted

    @property
    def unit(self) -> str:
        """The unit, such as "nm³ h⁻¹", or "" if the user has named none of its base units."""
        units = look().units
        if not self._powers.keys() & units.keys():
            return ""
        return " ".join(
            units.get(dimension, Unit(f"[{dimension}]")).name + superscript(power) * (power != 1)
            for dimension, power in self._powers.items()
        )

    @property
    def shown_label(self) -> str:
        """The user's label, or else the default. Notes the use, to detect a mistyped --label."""
        look().labelled.add(self.name)
        return look().labels.get(self.name, self.label)

    @property
    def title(self) -> str:
        """The label with its unit, for an axis."""
        return self.with_unit(self.shown_label)

    def with_unit(self, text: str) -> str:
        return f"{text} ({self.unit})" if self.unit else text

    def text(self, value: float, digits: int = 5) -> str:
        """One value with its unit, for a legend or a sentence."""
        return f"{number(float(self.convert(value)), digits)} {self.unit}".rstrip()


def superscript(power: int) -> str:
    return str(power).translate(_SUPERSCRIPTS)


def number(value: float, digits: int = 5) -> str:
    """Format a value to `digits` significant digits as in print: 2.5×10⁻⁹, not 2.5e-09."""
    rounded = float(f"{abs(value):.{digits}g}")
    text, _, power = f"{rounded:.{max(digits, 5)}g}".partition("e")
    if power:
        text = ("" if text == "1" else f"{text}×") + f"10{superscript(int(power))}"
    return f"−{text}" if value < 0 else text


TIME = Quantity("time", "time $t$", time=1)
PHI = Quantity("phi", r"$\phi$")
COORDINATES = {name: Quantity(name, f"${name}$", length=1) for name in "xyz"}
