"""What a case's settings mean: its grid, its formulas and its equation."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np

from parch.case.fields import alone, mixture_of, names_of
from parch.case.keys import CONSTANT, KEYS
from parch.expressions.constants import Constants
from parch.expressions.formula import Formula
from parch.expressions.instants import inside, just_after
from parch.physics.equation import Equation
from parch.physics.potentials.catalogue import POTENTIALS
from parch.physics.potentials.potential import Potential
from parch.physics.terms.catalogue import TERMS
from parch.physics.terms.diffusion import Diffusion
from parch.physics.terms.mixture import Mixture
from parch.physics.terms.term import Term
from parch.spectral.grid import AXES, Grid
from parch.stepping.methods.catalogue import method
from parch.stepping.methods.method import Method, refined_method
from parch.support.errors import naming

MOMENTS = 33  # at which an equation that changes in time is checked before the run
SAMPLES = 2**16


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
    def names(self) -> tuple[str, ...]:
        """Of a mixture's fields."""
        return names_of(self.settings)

    @cached_property
    def potential(self) -> Potential:
        if self.names:
            return self.equation.potential
        chosen, settings = self["model.potential"], dict(self.settings)
        if "model.free_energy" in settings:
            settings["model.free_energy"] = self.formula("model.free_energy")
        return (
            POTENTIALS[chosen].built_from(settings, "model") if isinstance(chosen, str) else chosen
        )

    @cached_property
    def diffusion(self) -> Diffusion:
        return self.equation.diffusion if self.names else cast(Diffusion, self._term(TERMS[0]))

    @cached_property
    def equation(self) -> Equation:
        if self.names:
            return mixture_of(self.settings, self.constants, self._field_means)
        further = tuple(term for term in map(self._term, TERMS[1:]) if term)
        return Equation(self["model.epsilon"], self.potential, self.diffusion, further)

    def _term(self, kind: type[Term]) -> Term | None:
        key = next(iter(kind.keys))
        with naming(key, self.settings.get(key)):
            return kind.of(self.settings, self.formula, just_after(self["time.start"]))

    @cached_property
    def moments(self) -> dict[float, Equation]:
        """The equation at times across the run, or alone if it never changes."""
        first, last = inside(self["time.start"], self["time.end"] - self["time.start"])
        times = np.linspace(first, last, MOMENTS if self.equation.routines else 1)
        return {time: self.equation.at(time) for time in times.tolist()}

    @cached_property
    def _field_means(self) -> list[float]:
        return [Model(alone(self.settings, name)).starting_mean for name in self.names]

    @cached_property
    def starting_mean(self) -> Any:
        """As far as it is known without the field: from a sample, and for a file not at all."""
        if self.names:
            return tuple(cast(Mixture, self.equation).basis.unmixing @ self._field_means)
        if "initial.expression" in self.settings:
            picks = np.random.default_rng(0)
            axes = zip(AXES, self.grid.axes, strict=False)
            points = {name: picks.choice(axis.points, SAMPLES) for name, axis in axes}
            if self.grid.points <= SAMPLES:
                points = self.grid.coordinates([slice(None)] * self.grid.ndim)
            with np.errstate(all="ignore"):
                mean = float(np.mean(self.formula("initial.expression")(**points)))
            if self.potential.admits(mean, mean):
                return mean
        return self.settings.get("initial.mean", float(np.median(self.potential.samples)))

    def default_step(self, mean: float) -> dict[str, float]:
        """The key that a term decides, for a field with this mean."""
        moments = list(self.moments.values())
        steps = [term.default_step(self.grid, moments, mean) for term in self.equation.terms]
        return {"time.dt": min(filter(None, steps))} if any(steps) else {}

    @cached_property
    def method(self) -> Method:
        if self["method.name"] == "custom":
            return refined_method(self["method.tableau"])
        return method(self["method.name"], self.settings.get("method.parameter"))

    @cached_property
    def constants(self) -> Constants:
        return constants_of(self.settings)

    def formula(self, key: str) -> Formula:
        variables = [name for name in KEYS[key].variables if "z" not in name or self.grid.ndim == 3]
        return Formula(self[key], variables, self.constants)


def constants_of(settings: Mapping[str, Any]) -> Constants:
    named = (key for key in settings if key.startswith(CONSTANT))
    return Constants(
        {key.removeprefix(CONSTANT): settings[key] for key in named}, names_of(settings)
    )
