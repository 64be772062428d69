"""Compare parch with other solvers on one core. Run with the Python that ./install sets up.

scan    find the errors of those runs of settings.py that scan.csv does not hold yet
time    time all solvers, interleaved, into a new timings.csv; this wants a quiet machine
report  print the tables and draw work-precision.png
check   test the reference, and that the published solvers take the same steps as NumPy
"""

import argparse
import ctypes
import logging
import os
from itertools import product
from pathlib import Path

import numpy as np
import peer_parch
import reference
import report
import results
import run
from problem import SEEDS, TARGET, TASKS, Field, Task, energy, noise
from results import Run, Timing
from schedule import Schedule
from settings import PARCH, SERIES, SOLVERS, Series

LOST = 0.2  # an error at which a run is not worth finishing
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


def measure(task: Task, series: Series, start: str, control: float) -> tuple[int, float, int]:
    """The evaluations, the error, and the time that the run reached."""
    converged = reference.converged(task, start)
    limit = LOST if len(series.controls) > 1 else TARGET

    def give_up(fields: list[Field]) -> bool:
        return task.error(fields, converged) > limit

    if series.package == "parch":
        fields, evaluations, _ = peer_parch.integrate(
            converged[0], task.times, {"time.tolerance": control}
        )
    else:
        legs = series.schedule.legs(control, task.times)
        fields, evaluations, _ = run.integrate(
            series.package, series.method, converged[0], legs, give_up
        )
    return evaluations, round(task.error(fields, converged), 5), task.times[len(fields) - 1]


def scan(tasks: list[str], starts: list[str], path: Path) -> None:
    done = {(row.task, row.series, row.start, row.control) for row in results.read(path, Run)}
    for task in tasks:
        for name, series in SERIES[task].items():
            for control, start in product(series.controls, starts):
                if (key := (task, name, start, control)) not in done:
                    row = Run(*key, *measure(TASKS[task], series, start, control))
                    results.append(path, row)
                    print(row, flush=True)


def time_solvers(tasks: list[str], starts: list[str], rounds: int, path: Path) -> None:
    """A peer's step costs the same throughout a run, so a few are timed after each of parch's."""
    peers = {}
    for task, (name, solver) in product(tasks, SOLVERS.items()):
        if name != PARCH and solver.series_in(task):
            peer = run.build(solver.package, noise(0, TASKS[task].shape), solver.method)
            peer.prepare(1 / 100, 1.0)  # stable for all
            peer.advance(3)  # compiles, plans the transforms, fills the history
            peers[task, name] = peer
    rows = []
    for _, start, task in product(range(rounds), starts, tasks):
        converged = reference.converged(TASKS[task], start)
        fields, evaluations, seconds = peer_parch.integrate(converged[0], TASKS[task].times)
        error = TASKS[task].error(fields, converged)
        rows.append(Timing(PARCH, evaluations, round(seconds, 3), task, start, round(error, 5)))
        for name, solver in SOLVERS.items():
            if (task, name) in peers:
                steps = solver.timed_steps * 512**2 // converged[0].size
                seconds = run.timed(peers[task, name], steps)
                rows.append(
                    Timing(name, steps * run.STAGES[solver.method], round(seconds, 3), task)
                )
    # Timings from different sittings are not comparable, so none of the old ones stay.
    path.unlink(missing_ok=True)
    for row in rows:
        results.append(path, row)


def check(start: str) -> None:
    def gap(ours: list[Field], theirs: list[Field]) -> str:
        return (
            f"{max(abs(energy(a) / energy(b) - 1) for a, b in zip(ours, theirs, strict=True)):.1e}"
        )

    task = TASKS["long"]
    converged = reference.converged(task, start)
    phi = converged[0]
    legs = Schedule(10, 0.65, 1.6, 1).legs(0.04, task.times)
    fine = run.integrate("numpy", "SBDF2", phi, legs)
    print(f"reference against {fine.evaluations} steps of SBDF2: {gap(fine.fields, converged)}")
    for title, (name, solver) in product(("early", "cube"), SOLVERS.items()):
        series, phi = SERIES[title].get(solver.series_in(title)), noise(0, TASKS[title].shape)
        if series and series.package != solver.package:
            legs = series.schedule.legs(series.controls[0], task.times[:4])
            real, model = (
                run.integrate(package, solver.method, phi, legs).fields
                for package in (solver.package, series.package)
            )
            print(
                f"{name} against NumPy in {phi.ndim}D, to t = {task.times[3]}: {gap(real, model)}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mode", choices=("scan", "time", "report", "check"))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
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
        scan(args.tasks, args.starts, scanned)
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
