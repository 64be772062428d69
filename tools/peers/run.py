"""Run one setting in this process and print the outcome as JSON. compare.py starts this."""

import argparse
import importlib
import json
import time

import problem


def integrate(
    advance: problem.Advance, until: int = problem.TIMES[-1], give_up: float | None = None
) -> tuple[list[float], int, float]:
    """The energies at problem.TIMES, the evaluations, and the seconds spent in stepping."""
    energies: list[float] = []
    now, evaluations, seconds = 0, 0, 0.0
    for stop in problem.TIMES:
        start = time.perf_counter()
        phi, count = advance(stop - now)
        seconds += time.perf_counter() - start
        now, evaluations = stop, evaluations + count
        energies.append(problem.energy(phi))
        if now >= until or (give_up is not None and problem.error(energies) > give_up):
            break
    return energies, evaluations, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("package")
    parser.add_argument("method")
    parser.add_argument("step", type=float)
    parser.add_argument("kappa", type=float)
    parser.add_argument("until", type=int, choices=problem.TIMES)
    parser.add_argument("give_up", type=float, help="stop once the error exceeds this")
    args = parser.parse_args()
    peer = importlib.import_module(f"peer_{args.package}")
    advance = peer.prepare(problem.initial_field(), args.method, args.step, args.kappa)
    print(json.dumps(integrate(advance, args.until, args.give_up)))


if __name__ == "__main__":
    main()
