"""Compare parch with other solvers on one core. Run with the Python that ./install sets up.

scan    find the errors of the runs in settings.py, and replace their rows in scan.csv
time    time all solvers, interleaved, into a new timings.csv; this wants a quiet machine
report  print the tables and draw work-precision.png
check   test the reference, and that Dedalus takes the same steps as NumPy
"""

import argparse
import ctypes
import logging
import os
from collections.abc import Callable
from dataclasses import astuple
from itertools import product
from pathlib import Path
from statistics import median_low

import numpy as np
import peer_parch
import reference
import report
import results
import run
from fourier import Grid
from problem import SEEDS, TASKS, Outcome, Task, relaxed_energy
from results import Run, Timing
from schedule import Schedule
from settings import SOLVERS, Series

TIMED_POINTS = 2 * 10**7  # a peer is timed on about so many, summed over its evaluations
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def settle(core: int) -> None:
    """Confine this process, and so every solver that it starts, to one core."""
    os.sched_setaffinity(0, {core})
    for library in ("OMP", "OPENBLAS", "NUMBA", "NUMEXPR"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Keep freed arrays in the heap, or the peers pay page faults for every temporary.
    libc = ctypes.CDLL(None)
    libc.mallopt(M_TRIM_THRESHOLD, 2**30)
    libc.mallopt(M_MMAP_THRESHOLD, 2**25)
    logging.disable(logging.INFO)


def solve(task: Task, start: str, package: str, series: Series, control: float) -> Outcome:
    phi = reference.converged(task, start).start
    if package == "parch":
        return peer_parch.integrate(phi, task.times, series.grid, control)
    return run.integrate(package, phi, series.grid, series.schedule.legs(control, task.times))


def largest_error(task: Task, start: str, outcome: Outcome) -> tuple[float, int]:
    """The error with its sign, and its time."""
    errors = task.errors(outcome.fields, reference.converged(task, start).energies)
    worst = np.argmax(np.abs(errors))
    return round(errors[worst], 5), task.times[worst + 1]


def scan(tasks: list[str], solvers: list[str], starts: list[str], path: Path) -> None:
    for task, name, start in product(tasks, solvers, starts):
        solver, key = SOLVERS[name], (task, name, start)
        if series := solver.series.get(task):
            rows = [row for row in results.read(path, Run) if astuple(row)[:3] != key]
            for control in series.controls:
                outcome = solve(TASKS[task], start, solver.scanned_by, series, control)
                error = largest_error(TASKS[task], start, outcome)
                rows.append(Run(*key, str(outcome.grid), control, outcome.evaluations, *error))
                print(rows[-1], flush=True)
            results.write(path, sorted(rows, key=astuple))


def stopwatch(task: Task, package: str, series: Series) -> Callable[[str], tuple[int, float]]:
    """A function that, given a start, times the solver and returns evaluations and seconds."""
    if package == "parch":

        def whole_run(start: str) -> tuple[int, float]:
            outcome = solve(task, start, package, series, median_low(series.controls))
            return outcome.evaluations, outcome.seconds

        return whole_run

    # A peer's step costs the same from every start and throughout a run, so a few will do.
    peer = run.build(package, task.noise(0), series.grid)
    peer.prepare(1 / 100, 1.0)
    peer.advance(3)  # compiles, plans the transforms, fills the history
    steps = TIMED_POINTS // (peer.stages * series.grid.points**task.dimensions)
    return lambda start: (steps * peer.stages, run.timed(peer, steps))


def time_solvers(tasks: list[str], starts: list[str], rounds: int, path: Path) -> None:
    stopwatches = {
        (task, name): stopwatch(TASKS[task], solver.package, solver.series[task])
        for task, (name, solver) in product(tasks, SOLVERS.items())
        if task in solver.series
    }
    rows = []
    for _, start, key in product(range(rounds), starts, stopwatches):
        evaluations, seconds = stopwatches[key](start)
        rows.append(Timing(*key, evaluations, round(seconds, 4)))
    # Timings from different sittings are not comparable, so none of the old ones stay.
    results.write(path, rows)


def check(start: str) -> None:
    task = TASKS["long"]
    fine = Series(Grid(600, 512), (0.04,), Schedule(10, 0.65, 1.6, 1))
    outcome = solve(task, start, "numpy", fine, *fine.controls)
    error, _ = largest_error(task, start, outcome)
    print(f"{outcome.evaluations} steps of SBDF2 on {fine.grid} against the reference: {error:.2%}")
    for title in ("early", "cube"):
        task, series = TASKS[title], SOLVERS["Dedalus SBDF2"].series[title]
        legs = series.schedule.legs(series.controls[0], task.times[:4])
        phi = reference.converged(task, start).start
        real, model = (
            relaxed_energy(run.integrate(package, phi, series.grid, legs).fields[-1], task.length)
            for package in ("dedalus", "numpy")
        )
        gap = abs(real / model - 1)
        print(f"Dedalus against NumPy in {task.dimensions}D, at t = {task.times[3]}: {gap:.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mode", choices=("scan", "time", "report", "check"))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument(
        "--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS), help="those to scan"
    )
    parser.add_argument(
        "--starts",
        nargs="+",
        default=list(SEEDS),
        help="seeds, or files with a task's first field: .npy, or .npz with an array phi",
    )
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="for the results")
    parser.add_argument("--core", type=int, default=max(os.sched_getaffinity(0)))
    parser.add_argument("--rounds", type=int, default=3, help="timed runs from each start")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    for start in args.starts:
        if not (start.isdigit() or Path(start).is_file()):
            parser.error(f"{start} is neither a seed nor a file")
    settle(args.core)
    np.seterr(over="ignore", invalid="ignore")  # a run that blows up has an infinite error
    args.out.mkdir(parents=True, exist_ok=True)
    scanned, timed = args.out / "scan.csv", args.out / "timings.csv"
    if args.mode == "scan":
        scan(args.tasks, args.solvers, args.starts, scanned)
    elif args.mode == "time":
        time_solvers(args.tasks, args.starts, args.rounds, timed)
    elif args.mode == "check":
        check(args.starts[0])
    elif scanned.exists() and timed.exists():
        entries = report.entries(results.read(scanned, Run), results.read(timed, Timing))
        print(report.tables(entries))
        report.draw(entries, args.out / "work-precision.png")
    else:
        parser.error("nothing to report: run scan and time first")


if __name__ == "__main__":
    main()
