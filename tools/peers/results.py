"""The outcome of one run, and the CSV files that hold them."""

import csv
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from problem import TARGET, TIMES


@dataclass(frozen=True)
class Result:
    solver: str
    setting: str
    evaluations: int
    seconds: float
    error: float
    until: int
    # "full", or "scaled": stopped at `until`. Evaluations and seconds are then scaled up to the
    # whole run, and the error, known only so far, is a lower bound.
    extent: str

    @property
    def complete(self) -> bool:
        return self.until == TIMES[-1]

    @property
    def on_target(self) -> bool:
        return self.complete and self.error <= TARGET


def read(path: Path) -> list[Result]:
    if not path.exists():
        return []
    with path.open() as file:
        rows = list(csv.reader(file))[1:]
    return [
        Result(solver, setting, int(evaluations), float(seconds), float(error), int(until), extent)
        for solver, setting, evaluations, seconds, error, until, extent in rows
    ]


def append(path: Path, result: Result) -> None:
    with path.open("a", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if file.tell() == 0:
            writer.writerow(field.name for field in fields(Result))
        writer.writerow(astuple(result))


def best(scan: list[Result]) -> dict[str, Result]:
    """Each solver's cheapest run on target, or that with its shortest step if it has none.

    A coarse run can be on target by luck. The peers may profit from that, but parch may not.
    """

    def is_lucky(run: Result) -> bool:
        finer = (r for r in scan if r.solver == run.solver and r.evaluations > run.evaluations)
        return not all(r.on_target for r in finer)

    def rank(run: Result) -> tuple[int, float, float]:
        if run.on_target and not (run.solver.startswith("parch") and is_lucky(run)):
            return 0, run.evaluations, run.error
        return 1, -run.evaluations, run.seconds

    solvers = dict.fromkeys(run.solver for run in scan)
    return {name: min((run for run in scan if run.solver == name), key=rank) for name in solvers}
