"""Write reference.csv: converged energies, and how far they move when the step is doubled."""

import peer_exponax
import problem
from run import integrate

STEP = 0.5


def energies(step: float) -> list[float]:
    return integrate(peer_exponax.prepare(problem.initial_field(), "etdrk4", step, 0.0))[0]


def main() -> None:
    lines = [
        f"# Made by tools/peers/reference.py: ETDRK4, kappa = 0, step {STEP}.",
        "# The last column is the relative change of the energy with twice that step.",
        "time,energy,change",
    ]
    for time, fine, coarse in zip(problem.TIMES, energies(STEP), energies(2 * STEP), strict=True):
        lines.append(f"{time},{fine:.6f},{coarse / fine - 1:.1e}")
    problem.REFERENCE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
