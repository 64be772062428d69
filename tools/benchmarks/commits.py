"""The time of an evaluation in this checkout over that in another, in interleaved rounds.

    git worktree add /tmp/before COMMIT
    source tools/environment && python -m tools.benchmarks.commits /tmp/before [PROBLEM...]

Each checkout keeps its simulation in a process of its own, and the two take turns on one core.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path
from statistics import median, quantiles

ROUNDS, SAMPLE_POINTS = 31, 2**20  # a sample has steps enough to cover so many points


def wells(count: int) -> dict:
    names = [f"u{n}" for n in range(count)]
    energy = " + ".join(f"({name}^2 - 1)^2/4" for name in names)
    return {"model.free_energy": energy} | {f"fields.{name}": {"span": [-1, 1]} for name in names}


PROBLEMS = {
    "64²": {"grid.shape": [64, 64]},
    "64², rierk24": {"grid.shape": [64, 64], "method.name": "rierk24"},
    "512²": {"grid.shape": [512, 512]},
    "2048²": {"grid.shape": [2048, 2048]},
    "160³": {"grid.shape": [160] * 3},
    "64², 2 fields": {"grid.shape": [64, 64], **wells(2)},
    "512², 2 fields": {"grid.shape": [512, 512], **wells(2)},
    "512², 8 fields": {"grid.shape": [512, 512], **wells(8)},
}


def serve(problem: str) -> None:
    """For each line of input, take some steps, and print the seconds of an evaluation."""
    import parch

    warnings.simplefilter("ignore", parch.ParchWarning)
    usual = {"time.end": 1e6, "time.dt_max": 0.05, "initial.amplitude": 0.9}
    case = parch.load_case(usual | PROBLEMS[problem])
    with parch.Simulation(case) as simulation:
        scheme = simulation._integrator.scheme
        for _ in sys.stdin:
            simulation.step()  # into the processor's cache
            start, before = time.thread_time(), scheme.evaluations
            for _ in range(max(2, SAMPLE_POINTS // case.grid.points)):
                simulation.step()
            print((time.thread_time() - start) / (scheme.evaluations - before), flush=True)


def compare(other: Path, problem: str) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = [
        subprocess.Popen(
            [sys.executable, __file__, "--serve", problem],
            env=os.environ | {"PYTHONPATH": str(checkout)},
            **pipes,
        )
        for checkout in (Path(__file__).parents[2], other)
    ]

    def sample(server: subprocess.Popen) -> float:
        print(file=server.stdin)
        return float(server.stdout.readline())

    _, *rounds = ([sample(server) for server in servers] for _ in range(ROUNDS + 1))
    for server in servers:
        server.communicate()
    low, middle, high = quantiles([ours / theirs for ours, theirs in rounds])
    each = median(ours for ours, _ in rounds)
    print(f"{problem}: {middle:.2f}, quartiles {low:.2f} to {high:.2f}; {1e6 * each:.0f} µs")


if __name__ == "__main__":
    if sys.argv[1] == "--serve":
        serve(sys.argv[2])
    else:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        for problem in sys.argv[2:] or PROBLEMS:
            compare(Path(sys.argv[1]).resolve(), problem)
