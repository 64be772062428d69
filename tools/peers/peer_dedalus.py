"""Dedalus: an IMEX time stepper on real Fourier bases, which drop the Nyquist modes."""

import dedalus.public as d3
import numpy as np
from dedalus.libraries.matsolvers import SparseSolver
from problem import Advance, Field, step_count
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


def prepare(phi: Field, method: str, step: float, kappa: float) -> Advance:
    points = len(phi)
    coordinates = d3.CartesianCoordinates("y", "x")
    distributor = d3.Distributor(coordinates, dtype=np.float64)
    bases = [d3.RealFourier(coordinates[name], points, bounds=(0, points)) for name in "yx"]
    u = distributor.Field(name="u", bases=bases)

    def potential(values: Field, out: Field) -> Field:
        np.multiply(values, values, out=out)
        out -= 1 + kappa
        out *= values
        return out

    # As one grid function: spelt out in the equation, the terms cost extra transforms.
    explicit = d3.UnaryGridFunction(potential, u)
    problem = d3.IVP([u], namespace={"u": u, "kappa": kappa, "explicit": explicit})
    problem.add_equation("dt(u) + lap(lap(u)) - kappa*lap(u) = lap(explicit)")
    # The periodic pass through grid space only serves complex bases of real fields.
    solver = problem.build_solver(method, matsolver=DiagonalSolver, enforce_real_cadence=None)
    u["g"] = phi
    # A multistep method starts at first order, and a ramp keeps that from dominating the error.
    # These few steps plan the transforms and rebuild the matrices, so they count as set-up.
    for fraction in (1 / 8, 1 / 8, 1 / 4, 1 / 2, 1, 1, 1):
        solver.step(fraction * step)
    stop = 0.0

    def advance(duration: float) -> tuple[Field, int]:
        nonlocal stop
        stop += duration
        count = step_count(stop - solver.sim_time, step)
        for _ in range(count):
            solver.step(step)
        return u["g"].copy(), solver.timestepper.stages * count

    return advance
