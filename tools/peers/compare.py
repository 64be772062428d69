"""Compare parch with other solvers on one core. Run with the Python that ./install sets up.

scan       run the settings of settings.py that scan.csv does not hold yet
finalists  time each solver's best setting, interleaved, into a new finalists.csv; then report
report     print the table and draw work-precision.png
"""

import argparse
import json
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import peer_parch
import report
import results
from problem import TARGET, TIMES, error
from results import Result
from settings import SETTINGS, TIMED_UNTIL, Setting

HERE = Path(__file__).resolve().parent
SCAN, FINALISTS = HERE / "scan.csv", HERE / "finalists.csv"


def pin(core: int) -> None:
    """Confine this process, and so every solver that it starts, to one core."""
    os.sched_setaffinity(0, {core})
    for library in ("OMP", "OPENBLAS", "NUMBA", "NUMEXPR"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def peer_environment() -> dict[str, str]:
    # Keep freed arrays in glibc's heap, or the peers pay page faults for every temporary.
    return os.environ | {f"MALLOC_{name}_THRESHOLD_": str(2**30) for name in ("MMAP", "TRIM")}


def measure(setting: Setting, until: int) -> Result:
    if setting.package == "parch":
        energies, evaluations, seconds = peer_parch.integrate(
            setting.method, float(setting.control)
        )
    else:
        step = float(Fraction(setting.control))
        arguments = (setting.package, setting.method, step, setting.kappa, until, TARGET)
        command = [sys.executable, str(HERE / "run.py"), *map(str, arguments)]
        output = subprocess.check_output(command, env=peer_environment(), text=True)
        energies, evaluations, seconds = json.loads(output.splitlines()[-1])
    reached = TIMES[len(energies) - 1]
    # Only the peers stop early, and with their fixed steps work is proportional to time.
    scale = TIMES[-1] // reached
    result = Result(
        setting.solver,
        setting.label,
        evaluations * scale,
        round(seconds * scale, 2),
        round(error(energies), 6),
        reached,
        "full" if scale == 1 else "scaled",
    )
    print(result, file=sys.stderr)
    return result


def scan(settings: list[Setting]) -> None:
    done = {(run.solver, run.setting) for run in results.read(SCAN)}
    for setting in settings:
        if (setting.solver, setting.label) not in done:
            results.append(SCAN, measure(setting, TIMES[-1]))


def time_finalists(settings: list[Setting], rounds: int, whole: bool) -> None:
    winners = {(run.solver, run.setting) for run in results.best(results.read(SCAN)).values()}
    finalists = [setting for setting in settings if (setting.solver, setting.label) in winners]
    # py-pde spends far longer compiling than being timed, so it runs in the first round only.
    repeated = [setting for setting in finalists if setting.package != "pypde"]
    runs = [
        measure(setting, TIMES[-1] if whole else TIMED_UNTIL[setting.package])
        for setting in finalists + repeated * (rounds - 1)
    ]
    # Timings from different sittings are not comparable, so none of the old ones stay.
    FINALISTS.unlink(missing_ok=True)
    for run in runs:
        results.append(FINALISTS, run)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mode", choices=("scan", "finalists", "report"))
    parser.add_argument("--only", nargs="+", choices=TIMED_UNTIL, help="run just these packages")
    parser.add_argument("--core", type=int, default=max(os.sched_getaffinity(0)))
    parser.add_argument("--rounds", type=int, default=7, help="runs of each finalist")
    parser.add_argument("--whole", action="store_true", help="time whole runs of the finalists")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    pin(args.core)
    settings = [setting for setting in SETTINGS if not args.only or setting.package in args.only]
    if args.mode == "scan":
        scan(settings)
        return
    if args.mode == "finalists":
        time_finalists(settings, args.rounds, args.whole)
    scanned, finals = results.read(SCAN), results.read(FINALISTS)
    if not scanned or not finals:
        parser.error("nothing to report: run scan, then finalists")
    print(report.table(scanned, finals))
    report.draw(scanned, finals, HERE / "work-precision.png")


if __name__ == "__main__":
    main()
