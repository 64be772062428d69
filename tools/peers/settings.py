"""The settings that the scan runs.

Each series starts near the cheapest setting that reached 1 % on a small grid and shortens the
step from there. A negative kappa makes part of the growth term implicit. Steps are fractions,
since they must divide 20.
"""

from dataclasses import dataclass

NAMES = {"numpy": "NumPy", "exponax": "exponax", "dedalus": "Dedalus", "pypde": "py-pde"}


@dataclass(frozen=True)
class Setting:
    package: str
    method: str
    control: str  # the step, or parch's tolerance
    kappa: float = 0.0

    @property
    def solver(self) -> str:
        name = NAMES.get(self.package, self.package)
        # Where methods differ in their time per evaluation, each is timed as a solver of its own.
        return name if self.package in ("dedalus", "pypde") else f"{name} {self.method}"

    @property
    def label(self) -> str:
        if self.package == "parch":
            return f"tolerance={self.control}"
        stabiliser = "" if self.package == "pypde" else f" kappa={self.kappa:g}"
        return f"{self.method} step={self.control}{stabiliser}"


SETTINGS = [
    Setting("numpy", "euler", "4/5", -0.6),
    Setting("numpy", "euler", "2/3", -0.6),
    Setting("numpy", "euler", "1/2", -0.6),
    Setting("numpy", "euler", "2/5", -0.55),
    Setting("numpy", "euler", "1/4", -0.55),
    Setting("numpy", "euler", "1/6", -0.62),
    Setting("numpy", "etdrk4", "2", 0.2),
    Setting("exponax", "etdrk4", "4", 0.25),
    Setting("exponax", "etdrk4", "10/3", 0.4),
    Setting("exponax", "etdrk4", "20/7", 0.3),
    Setting("exponax", "etdrk4", "5/2", 0.25),
    Setting("exponax", "etdrk4", "2", 0.2),
    Setting("exponax", "etdrk2", "10/9", 0),
    Setting("exponax", "etdrk2", "1", 0),
    Setting("exponax", "etdrk2", "5/6", -0.15),
    Setting("exponax", "etdrk2", "2/3", -0.45),
    Setting("dedalus", "SBDF3", "2/3", 1.15),
    Setting("pypde", "euler/numba", "1/42"),
    Setting("pypde", "euler/jax", "1/42"),
    *(
        Setting("parch", method, tolerance)
        for method in ("rierk24", "rierk36")
        for tolerance in ("3e-2", "1e-2", "7e-3", "5e-3", "3e-3", "1e-3")
    ),
]

# The finalists are timed up to here. A fixed step costs the same throughout a run.
TIMED_UNTIL = {"numpy": 160, "exponax": 160, "dedalus": 40, "pypde": 20, "parch": 2560}
