"""Dedalus: its SBDF2 on real Fourier bases, which drop the Nyquist modes."""

import dedalus.public as d3
import numpy as np
from dedalus.libraries.matsolvers import SparseSolver
from fourier import Field, Grid, resample
from scipy.sparse import spmatrix


class DiagonalSolver(SparseSolver):
    """The implicit part is diagonal, so a division can replace the default sparse LU solve."""

    def __init__(self, matrix: spmatrix, solver: object = None) -> None:
        diagonal = matrix.diagonal()
        if matrix.count_nonzero() != np.count_nonzero(diagonal):
            raise ValueError("the matrix is not diagonal")
        self.inverse = 1 / diagonal

    def solve(self, vector: Field) -> Field:
        return (self.inverse * vector.T).T


class Dedalus:
    """Its multistep methods allow for a change of step. Kappa is part of the equation."""

    stages = 1

    def __init__(self, phi: Field, length: float, grid: Grid) -> None:
        axes, self.scale = "zyx"[-phi.ndim :], grid.points / grid.modes
        coordinates = d3.CartesianCoordinates(*axes)
        distributor = d3.Distributor(coordinates, dtype=np.float64)
        bases = [
            d3.RealFourier(coordinates[name], grid.modes, bounds=(0, length), dealias=self.scale)
            for name in axes
        ]
        self.u = distributor.Field(name="u", bases=bases)
        self.u["g"] = resample(phi, grid.modes)
        self.kappa = None

    def potential(self, values: Field, out: Field) -> Field:
        np.multiply(values, values, out=out)
        out -= 1 + self.kappa
        out *= values
        return out

    def prepare(self, step: float, kappa: float) -> None:
        self.step = step
        if self.kappa is None:
            self.kappa = kappa
            # One grid function, held in Fourier space: anything else costs extra transforms.
            explicit = d3.Coeff(d3.UnaryGridFunction(self.potential, self.u))
            problem = d3.IVP([self.u], namespace={"u": self.u, "kappa": kappa, "f": explicit})
            problem.add_equation("dt(u) + lap(lap(u)) - kappa*lap(u) = lap(f)")
            self.solver = problem.build_solver(
                d3.SBDF2,
                matsolver=DiagonalSolver,
                matrix_coupling=[True] * self.u.domain.dim,  # one matrix, not many small ones
                enforce_real_cadence=None,  # only serves complex bases of real fields
            )
        elif kappa != self.kappa:
            raise ValueError("Dedalus needs a constant kappa")

    def advance(self, count: int) -> None:
        for _ in range(count):
            self.solver.step(self.step)

    def field(self) -> Field:
        return self.u.copy()["g"]


build = Dedalus
