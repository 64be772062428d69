"""The solvers, and the series of runs from which each one's work to 1 % is read.

The schedules are the best that trials on the first seed found. Those also ruled out ETDRK2,
which needs more evaluations than ETDRK4, and SBDF3, which long steps make unstable.
"""

from dataclasses import dataclass, field

from schedule import Schedule


@dataclass(frozen=True)
class Series:
    """Runs that differ in one control: the first step, or parch's tolerance.

    One with a single control only gives a bound, so its runs stop once they are off target.
    """

    method: str
    controls: tuple[float, ...]
    schedule: Schedule = field(default_factory=Schedule)
    # The package that finds the errors. NumPy takes the same steps as the others, for less.
    package: str = "numpy"


# By task and name.
SERIES = {
    "early": {
        "leapfrog": Series("leapfrog", (8e-3, 4e-3, 2e-3, 1e-3), package="parch"),
        "SBDF2": Series("SBDF2", (0.55, 0.45, 0.35, 0.25), Schedule(10, 0.72, 1.6, 1)),
        "SBDF2, one κ": Series("SBDF2", (0.5, 0.4, 0.3, 0.22), Schedule(10, 0.72, 1.5)),
        "ETDRK4": Series("ETDRK4", (2.2, 1.8, 1.4, 1.1), Schedule(15, 0.42, 1.1, 1.15)),
        "Euler": Series("Euler", (0.5,), Schedule(40, 0.1, -0.6)),
        "explicit Euler": Series("Euler", (1 / 42,), Schedule(halvings=0), "pypde"),
    },
    "long": {
        "leapfrog": Series("leapfrog", (2e-3, 1e-3, 4e-4), package="parch"),
        "SBDF2": Series("SBDF2", (0.36, 0.26, 0.18), Schedule(10, 0.75, 1.6, 1)),
        "SBDF2, one κ": Series("SBDF2", (0.24, 0.17, 0.12, 0.085), Schedule(10, 0.75, 1.5)),
        "ETDRK4": Series("ETDRK4", (1.3, 0.9), Schedule(15, 0.42, 1.1, 1.15), "exponax"),
    },
    "late": {
        "leapfrog": Series("leapfrog", (4e-3, 2e-3, 1e-3, 5e-4), package="parch"),
        "SBDF2": Series("SBDF2", (110, 85, 65, 50), Schedule(kappa=1.5)),
    },
    "cube": {
        "leapfrog": Series("leapfrog", (1.6e-2, 8e-3, 4e-3, 2e-3, 1e-3), package="parch"),
        "SBDF2": Series("SBDF2", (0.7, 0.58, 0.46), Schedule(10, 0.62, 1.6, 1)),
        "SBDF2, one κ": Series("SBDF2", (0.6, 0.5, 0.4), Schedule(10, 0.62, 1.5)),
        "ETDRK4": Series("ETDRK4", (4.0, 3.2, 2.6, 2.1), Schedule(15, 0.3, 1.1, 1.15), "exponax"),
    },
}


@dataclass(frozen=True)
class Solver:
    package: str
    method: str
    series: tuple[str, ...]  # in each task, the first of these that it has
    timed_steps: int = 0  # about half a second's worth on 512²

    def series_in(self, task: str) -> str | None:
        return next((name for name in self.series if name in SERIES[task]), None)


PARCH = "parch"
SOLVERS = {
    PARCH: Solver("parch", "leapfrog", ("leapfrog",)),
    "NumPy SBDF2": Solver("numpy", "SBDF2", ("SBDF2",), 150),
    "NumPy ETDRK4": Solver("numpy", "ETDRK4", ("ETDRK4",), 30),
    "exponax ETDRK4": Solver("exponax", "ETDRK4", ("ETDRK4",), 50),
    "Dedalus SBDF2": Solver("dedalus", "SBDF2", ("SBDF2, one κ", "SBDF2"), 30),
    "evoxels Euler": Solver("evoxels", "Euler", ("Euler",), 50),
    "py-pde Euler": Solver("pypde", "Euler", ("explicit Euler",), 300),
}
