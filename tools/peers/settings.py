"""The solvers, and the series of runs from which each one's work to 1 % is read.

The grids and schedules are the best that trials on the first seed found. Those also ruled out
ETDRK2, which needs more evaluations than ETDRK4, and SBDF3, which long steps make unstable.
"""

from dataclasses import dataclass, field

from fourier import Grid
from peer_parch import GridChoice
from schedule import Schedule


@dataclass(frozen=True)
class Series:
    """Runs that differ in one control: the first step, or parch's tolerance (0 for its default)."""

    grid: GridChoice
    controls: tuple[float, ...] = (0,)
    schedule: Schedule = field(default_factory=Schedule)


@dataclass(frozen=True)
class Solver:
    package: str
    series: dict[str, Series]  # by task

    @property
    def scanned_by(self) -> str:
        """The package that finds the errors. NumPy takes the same steps as Dedalus, for less."""
        return "numpy" if self.package == "dedalus" else self.package


# The schedules of SBDF2.
EARLY = Schedule(10, 0.72, 1.5, 1.15)
LONG = Schedule(10, 0.75, 1.5, 1)
LATE = Schedule(kappa=1.45)
CUBE = Schedule(10, 0.66, 1.3, 1.3)

DEFAULT = "parch's default"
SOLVERS = {
    DEFAULT: Solver(
        "parch",
        {
            "early": Series("random"),
            "long": Series("random"),
            "late": Series("file"),
            "cube": Series("random"),
        },
    ),
    # parch cannot tell that a file holds noise, and so allows for droplets.
    "parch's default for a file": Solver(
        "parch", dict.fromkeys(("early", "long", "cube"), Series("file"))
    ),
    "parch, tuned": Solver(
        "parch",
        {
            "early": Series(Grid(288, 200), (8e-3, 4e-3, 2e-3)),
            "long": Series(Grid(480, 400), (1e-3, 4e-4, 2e-4)),
            "late": Series(Grid(320, 216), (8e-3, 4e-3, 2e-3, 1e-3)),
            "cube": Series(Grid(48, 36), (3.2e-2, 1.6e-2, 8e-3, 4e-3)),
        },
    ),
    # The coarsest grids on which the default tolerance has a mean error within 1 %.
    "parch, plain grid": Solver(
        "parch",
        {
            "early": Series(Grid(336, 336)),
            "long": Series(Grid(450, 450)),
            "late": Series(Grid(432, 432)),
            "cube": Series(Grid(54, 54)),
        },
    ),
    "NumPy SBDF2": Solver(
        "numpy",
        {
            "early": Series(Grid(288, 200), (0.85, 0.72, 0.6, 0.5), EARLY),
            "long": Series(Grid(450, 360), (0.32, 0.25, 0.19), LONG),
            "late": Series(Grid(320, 216), (120, 100, 80, 60), LATE),
            "cube": Series(Grid(45, 32), (0.88, 0.75, 0.62, 0.5), CUBE),
        },
    ),
    "NumPy SBDF2, plain grid": Solver(
        "numpy",
        {
            "early": Series(Grid(384, 384), (0.72, 0.6, 0.5), EARLY),
            "long": Series(Grid(480, 480), (0.32, 0.25, 0.19), LONG),
            "late": Series(Grid(450, 450), (90, 70, 55), LATE),
            "cube": Series(Grid(60, 60), (0.75, 0.62, 0.5), Schedule(10, 0.62, 1.3, 1.3)),
        },
    ),
    # In the long task, that grid is too coarse for 1 %.
    "NumPy SBDF2, parch's grid": Solver(
        "numpy",
        {
            "early": Series(Grid(384, 258), (0.72, 0.6, 0.5), EARLY),
            "late": Series(Grid(480, 322), (100, 80, 60), LATE),
            "cube": Series(Grid(72, 50), (0.75, 0.62, 0.5), Schedule(10, 0.62, 1.3, 1.3)),
        },
    ),
    "exponax ETDRK4": Solver(
        "exponax",
        {
            "early": Series(Grid(288, 200), (3.8, 3.0, 2.2), Schedule(15, 0.42, 1.1, 1.15)),
            "cube": Series(Grid(48, 36), (3.2, 2.5, 2.0), Schedule(15, 0.5, 1.1, 1.5)),
        },
    ),
    # Its stabiliser is part of the equation, and so cannot follow the step.
    "Dedalus SBDF2": Solver(
        "dedalus",
        {
            "early": Series(Grid(288, 200), (0.62, 0.52, 0.42), Schedule(10, 0.75, 1.4)),
            "late": Series(Grid(320, 216), (120, 100, 80, 60), LATE),
            "cube": Series(Grid(48, 36), (0.45, 0.37, 0.3), Schedule(10, 0.75, 1.3)),
        },
    ),
}
