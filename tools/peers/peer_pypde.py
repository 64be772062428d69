"""py-pde: its CahnHilliardPDE, second-order finite differences with a compiled explicit stepper.

The method is euler/numba or euler/jax; there is no stabiliser. Stability, not accuracy, limits
the step, and Euler covers more time per evaluation than Runge-Kutta or Adams-Bashforth. The
implicit solvers iterate to a fixed point, which needs as short a step.
"""

import jax
import pde
from problem import Advance, Field, step_count

jax.config.update("jax_enable_x64", True)
pde.config["backend.jax.dtype_downcasting"] = False
pde.config["backend.numba.multithreading"] = "never"


def prepare(phi: Field, method: str, step: float, kappa: float) -> Advance:
    name, backend = method.split("/")
    state = pde.ScalarField(pde.UnitGrid(phi.shape, periodic=True), phi)
    solver = pde.solvers.base.SolverBase.from_name(name, pde.CahnHilliardPDE(), backend=backend)
    stepper = solver.make_stepper(state, step)
    stepper(state.copy(), 0.0, step)  # compiles

    def advance(duration: float) -> tuple[Field, int]:
        stepper(state, 0.0, float(duration))
        return state.data, step_count(duration, step)

    return advance
