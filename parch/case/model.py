"""What a case's settings mean: its grid, its fields, its formulas and its equation."""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from functools import cached_property, partial
from math import isfinite
from typing import Any

import numpy as np

from parch.case.fields import (
    MOBILITY,
    FieldSettings,
    fields_of,
    names_of,
)
from parch.case.keys import CONSTANT, FIELD, KEYS
from parch.case.mobility import components_and_mobility, written_mobilities
from parch.expressions.constants import Constants
from parch.expressions.formula import Formula
from parch.expressions.instants import inside, just_after
from parch.physics.components import Components
from parch.physics.equation import Equation
from parch.physics.noise_step import step_under_noise
from parch.physics.potentials.catalogue import POTENTIALS
from parch.physics.potentials.coupled import CoupledEnergy
from parch.physics.potentials.free_energy import FreeEnergy
from parch.physics.potentials.inhomogeneous import InhomogeneousEnergy
from parch.physics.potentials.potential import Potential
from parch.physics.terms.catalogue import TERMS
from parch.physics.terms.noise import Noise
from parch.physics.terms.term import TermInput
from parch.physics.terms.wall_energy import KEY as WALL_ENERGY
from parch.physics.two_phases import potential_of_field
from parch.spectral.grid import AXES, Grid
from parch.stepping.methods.catalogue import method
from parch.stepping.methods.method import Method, refined_method
from parch.support.errors import InputError, naming

ENERGY = "model.free_energy"
MOMENTS = 33  # at which an equation that changes in time is checked before the run
SAMPLES = 2**16  # points from which the mean of a starting formula is estimated


class Model:
    """It needs only the keys that have plain defaults, so it can help to fill in the others."""

    settings: Mapping[str, Any]

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    def __getitem__(self, key: str) -> Any:
        return self.settings[key]

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.settings)

    @cached_property
    def fields(self) -> list[FieldSettings]:
        return fields_of(self.settings)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names under which output stores the fields. There are none without [fields.NAME]."""
        return names_of(self.settings)

    @cached_property
    def potential(self) -> Potential | None:
        """F as a function of one variable, if there is just one field, and that is conserved.

        An F that depends on the position is given as it is in the middle of the box.
        """
        (field, *others), settings = self.fields, dict(self.settings)
        if others or not field.conserved:
            return None
        with naming(ENERGY, settings[ENERGY]) if ENERGY in settings else nullcontext():
            if ENERGY in settings:
                settings[ENERGY] = self.formula(ENERGY)
            if field.span:
                # A named field's F may have kinks and holes. It then has no theory of two phases.
                with suppress(InputError):
                    start = self["time.start"]
                    return potential_of_field(settings[ENERGY], start, field.name, field.span)
                return None
            chosen = self["model.potential"]
            is_named = isinstance(chosen, str)
            return POTENTIALS[chosen].built_from(settings, "model") if is_named else chosen

    @cached_property
    def equation(self) -> Equation:
        time = just_after(self["time.start"])
        parse = partial(self._parsed, key=MOBILITY)
        components, mobility = components_and_mobility(
            self.settings, self.fields, parse, self.potential, self.grid, time
        )
        sources = {field.name: field.source_key for field in self.fields}
        of_fields = components, sources, self.names, mobility.is_uniform
        case = TermInput(self._flat, self.grid, time, self.formula, *of_fields)
        further = tuple(filter(None, (term.read(case) for term in TERMS)))
        return Equation(self._energy(components, time), components, mobility, further, self.names)

    def _energy(self, components: Components, time: float) -> FreeEnergy:
        if self.potential and ENERGY not in self.settings:
            return self.potential
        energy: Potential | CoupledEnergy | None = self.potential
        with naming(ENERGY, self[ENERGY]):
            formula = self.formula(ENERGY)
            spans = {field.name: field.span or [] for field in self.fields}
            energy = energy or CoupledEnergy.of(formula, spans, self.means, components, time)
        if not (energy.program and energy.program.is_local):
            return energy
        return InhomogeneousEnergy.of(energy, time, uses_time=formula.uses("t"))

    @property
    def has_mobility_in_fields(self) -> bool:
        """This needs no equation, so a stored run can tell it without its potential."""
        written = written_mobilities(self.settings, self.fields).values()
        entries = (entry for value in written for entry in np.ravel(np.array(value, object)))
        formulas = [self._parsed(entry, MOBILITY) for entry in entries if isinstance(entry, str)]
        return any(formula.uses(field.name) for formula in formulas for field in self.fields)

    @cached_property
    def moments(self) -> dict[float, Equation]:
        """The equation at some times across the run, or only at its start if it never changes."""
        first, last = inside(self["time.start"], self["time.end"] - self["time.start"])
        times = np.linspace(first, last, MOMENTS if self.equation.programs else 1)
        return {time: self.equation.at(time) for time in times.tolist()}

    @cached_property
    def means(self) -> list[float]:
        """The fields' starting means, as far as they are known before the fields are made."""
        return [self._starting_mean(field) for field in self.fields]

    @property
    def starting_mean(self) -> float:
        """The first field's, for the theory of two phases."""
        return self.means[0]

    @property
    def starting_composition(self) -> tuple[float, ...]:
        """The starting means of the components."""
        return tuple((self.equation.components.unmixing @ self.means).tolist())

    def _starting_mean(self, field: FieldSettings) -> float:
        """A formula is sampled. For a file, the middle of the field's range must serve."""
        if field.initial.expression:
            picks = np.random.default_rng(0)
            axes = zip(AXES, self.grid.axes, strict=False)
            points = {name: picks.choice(axis.points, SAMPLES) for name, axis in axes}
            if self.grid.points <= SAMPLES:
                points = self.grid.coordinates([slice(None)] * self.grid.ndim)
            with np.errstate(all="ignore"):
                mean = float(np.mean(self.starting_formula(field)(**points)))
            if isfinite(mean) and (not self.potential or self.potential.admits(mean, mean)):
                return mean
        if field.initial.mean is not None:
            return field.initial.mean
        return float(np.median(field.span or (self.potential.samples if self.potential else 0)))

    def default_step(self, *means: float) -> dict[str, float]:
        """The setting of `time.dt` that noise asks for, on fields with these means. Else none."""
        composition = self.equation.components.unmixing @ means
        steps = [
            step_under_noise(now.softest, term.value, self.grid, composition)
            for now in self.moments.values()
            for term in now.further
            if isinstance(term, Noise)
        ]
        return {"time.dt": min(steps)} if steps else {}

    @cached_property
    def method(self) -> Method:
        if self["method.name"] == "custom":
            return refined_method(self["method.tableau"])
        return method(self["method.name"], self.settings.get("method.parameter"))

    @cached_property
    def constants(self) -> Constants:
        return constants_of(self.settings)

    def formula(self, key: str, entry: str = "") -> Formula:
        """The parsed value of a key of the model or a field, or an `entry` of its table.

        Where φ may stand, all fields may.
        """
        namesake = key if key in KEYS else f"model.{key.rpartition('.')[2]}"
        formula = self._parsed(entry or self._flat[key], namesake)
        if key == ENERGY and formula.is_local and {*formula.variables} <= {*AXES, "t"}:
            raise InputError(f"x, y and z are coordinates; write F in {self.fields[0].name}")
        return formula

    def starting_formula(self, field: FieldSettings) -> Formula:
        return self._parsed(field.initial.expression, "initial.expression")

    def _parsed(self, text: str, key: str) -> Formula:
        variables = [name for name in KEYS[key].variables if "z" not in name or self.grid.ndim == 3]
        if "phi" in variables:
            variables = [
                *(name for name in variables if name != "phi"),
                *(f.name for f in self.fields),
            ]
        axes = {name: axis.points for name, axis in zip(AXES, self.grid.axes, strict=False)}
        # Released cases may write T for the time in a source, and in an F of other fields than phi.
        is_thermal = key in (ENERGY, WALL_ENERGY) and self.names in ((), ("phi",))
        return Formula(text, variables, self.constants, is_thermal=is_thermal, axes=axes)

    @cached_property
    def _flat(self) -> Mapping[str, Any]:
        """The settings, with each entry of a field's table under a key such as fields.a.source."""
        tables = {FIELD + name: self[FIELD + name] for name in self.names}
        entries = {f"{key}.{own}": x for key, table in tables.items() for own, x in table.items()}
        return {**self.settings} | entries


def constants_of(settings: Mapping[str, Any]) -> Constants:
    named = (key for key in settings if key.startswith(CONSTANT))
    return Constants(
        {key.removeprefix(CONSTANT): settings[key] for key in named}, names_of(settings)
    )
