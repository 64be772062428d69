"""A free energy that depends on the position, as in a gradient of temperature."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from parch.expressions.routine import Parameters, Program
from parch.physics.potentials.coupled import CoupledEnergy
from parch.physics.potentials.free_energy import FreeEnergy
from parch.physics.potentials.potential import Potential
from parch.support.errors import InputError

AVERAGED = 40  # places, at each of which the phases take a millisecond to find


@dataclass(frozen=True, eq=False)
class InhomogeneousEnergy(FreeEnergy):
    """F(ψ, x), which at each place is the `template` with other parameters.

    It has no one pair of phases. The sweep measures its curvature point by point. Whatever is
    foretold of it, such as the growth of waves or the width of interfaces, is that of the place at
    which it is the *softest*, where the Hessian has its least eigenvalue.
    """

    template: FreeEnergy  # F in the middle of the box, at the start
    formulas: Program  # that has written the template's functions
    parameters: Parameters
    program: Program | None
    remedy: str | None
    domain: tuple[float, float]
    spans: Sequence[Sequence[float]]

    @classmethod
    def of(cls, template: Potential | CoupledEnergy, time: float, *, uses_time: bool) -> Self:
        formulas, template = template.program, replace(template, program=None)
        assert formulas
        changing = formulas if uses_time else None
        shared = template.remedy, template.domain, template.spans
        return cls(template, formulas, formulas.parameters(time), changing, *shared)

    def with_parameters(self, parameters: Parameters) -> Self:
        return replace(self, parameters=parameters)

    @cached_property
    def softest(self) -> FreeEnergy:
        return self._softest_for(self._probes)

    @cached_property
    def across_the_box(self) -> list[FreeEnergy]:
        """F at a few places that stand for the whole box, for averages of the local theory."""
        assert self.formulas.position
        local = self.formulas.at_places(self.parameters, self.formulas.position.spread(AVERAGED))
        return [self._at(local, place) for place in range(AVERAGED)]

    def is_unstable_everywhere(self, composition: Sequence[float]) -> bool:
        """Whether this composition lies between two phases at every place."""
        hessians = self._everywhere.hessian(np.reshape(composition, (-1, 1)))
        return bool((np.linalg.eigvalsh(hessians)[..., 0] < 0).all())

    @cached_property
    def has_uniform_phases(self) -> bool:
        """Whether the position enters only as a potential V(x)·ψ, which moves no phase."""
        hessians = self._everywhere.hessian(self._probes[..., None])
        return bool((hessians == hessians[:, :1]).all())

    @np.errstate(all="ignore")
    def require_finite(self, time: float) -> None:
        assert self.formulas.position
        places = self.formulas.position.samples(self.parameters)
        exists = self._everywhere.is_finite(self._probes[..., None]).any(axis=0)
        if not exists.all():
            where = ", ".join(f"{x} = {at[exists.argmin()]:g}" for x, at in places.items())
            raise InputError(f"model.free_energy is not finite at {where} and t = {time:.6g}")

    @property
    def scale(self) -> float:
        return self.template.scale

    @property
    def tangent(self) -> tuple[float, float]:
        return self.template.tangent

    def base(self, mean: float) -> float:
        return self.template.base(mean)

    def exists(self, compositions: np.ndarray) -> np.ndarray:
        return self.template.exists(compositions)

    def hessian(self, compositions: Any) -> np.ndarray:
        if np.size(compositions[0]) > 1:
            return self.softest.hessian(compositions)
        return self._softest_for(np.reshape(compositions, (-1, 1))).hessian(compositions)

    @property
    def least_curvature(self) -> float:
        return self.softest.least_curvature

    def interface_compositions(self, conserved: Sequence[bool]) -> np.ndarray:
        return self.softest.interface_compositions(conserved)

    @property
    def probes(self) -> Any:
        return self.template.probes

    @property
    def _probes(self) -> np.ndarray:
        return np.atleast_2d(self.probes)

    @cached_property
    def _everywhere(self) -> FreeEnergy:
        """The template with an array of values for each parameter, one for each sampled place."""
        return self.template.with_parameters(self.formulas.at_places(self.parameters))

    @np.errstate(all="ignore")
    def _softest_for(self, compositions: np.ndarray) -> FreeEnergy:
        """F at one place. Gershgorin's bound ranks the places, since eigenvalues would be slow."""
        hessians = self._everywhere.hessian(compositions[..., None])
        diagonal = np.einsum("...ii->...i", hessians)
        least = diagonal + np.abs(diagonal) - np.abs(hessians).sum(axis=-1)
        place = np.nan_to_num(least, nan=np.inf).min(axis=(0, 2)).argmin()
        return self._at(self._everywhere.parameters, int(place))

    def _at(self, local: tuple, place: int) -> FreeEnergy:
        """F at one of the places for which these are the parameters."""
        parameters = (np.take(p, place, mode="clip").item() for p in local)
        return self.template.with_parameters(tuple(parameters))
