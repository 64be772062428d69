"""The estimates of `parch converge --at`, beside the true lateness until the time has doubled.

python -m tools.studies.convergence    (a few minutes)

The truth for the steps has a hundredth of the tolerance, and that for the grid a spacing of 0.8.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from mpi4py import MPI

import parch
from parch.postprocess.converge.check import check_convergence
from parch.run.branching import branch_of

SIDE, START = 512, 4000.0
CASES = [
    {"grid.shape": [512, 512]},
    {"grid.shape": [400, 400]},
    {"grid.shape": [360, 360]},
    {"grid.shape": [320, 320]},
    {"grid.shape": [512, 512], "time.tolerance": 1e-2},
    {"grid.shape": [512, 512], "method.name": "rierk24"},
    {"grid.shape": [512, 512], "time.control": "fixed", "time.dt": 5.0},
    {"grid.shape": [360, 360], "initial.mean": 0.4},
]
TIGHT = {"method.name": "leapfrog", "time.control": "error", "time.tolerance": 1e-5}


def drops(folder: Path, changes: dict) -> float:
    """The energy's mean fall, from a tenth of the way on."""
    with parch.Simulation(branch_of(folder, START, {"time.end": 2 * START} | changes)) as run:
        energies = [run.advance(time).energy for time in START * np.linspace(1.1, 2, 4)]
    return energies[0] - np.mean(energies[1:])


def main() -> None:
    print("| case | steps: estimate | truth | grid: estimate | truth | cost |")
    for changes in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            common = {"grid.length": SIDE, "time.end": START, "initial.seed": 11}
            parch.solve(parch.load_case("spinodal", common | changes), folder, quiet=True)
            found = check_convergence(MPI.COMM_SELF, folder, START)
            own, tight = drops(folder, {}), drops(folder, TIGHT)
            fine = drops(folder, TIGHT | {"grid.shape": [round(SIDE / 0.8)] * 2})
        errors = found["time_error"], own / tight - 1, found["grid_error"], tight / fine - 1
        cells = " | ".join(f"{abs(error):.2%}" for error in errors)
        print(f"| {changes} | {cells} | {found['cost']:.0%} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)
    main()
