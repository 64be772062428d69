"""What the default statistics cost, in evaluations of the equation and as a share of a long run.

    python -m tools.benchmarks.statistics_cost spinodal --side 1024 --tiles 2 --end 1e6

The cost depends on how much interface there is. So a smaller box runs to the end, and at some of
its analysis times its field is repeated to fill the large grid. There one call for the statistics
is timed against a step's evaluations, as CPU time of this one process.
"""

import argparse
import warnings
from collections.abc import Callable
from time import process_time

import numpy as np

import parch

REPEATS = 2


def seconds(action: Callable[[], object]) -> float:
    start = process_time()
    action()
    return process_time() - start


def cost_in_evaluations(large: parch.Simulation) -> float:
    """With the evaluation that a step must repeat after the statistics have used its buffer."""
    scheme = large._integrator.scheme

    def attempt() -> None:
        scheme.attempt(0.0, 1e-3, 2.0, 1.0)

    # The least of some repeats is the time that other work on the machine has disturbed least.
    timings = [[seconds(f) for f in (large.statistics, attempt, attempt)] for _ in range(REPEATS)]
    statistics, next_step, step = np.min(timings, axis=0)
    return float((statistics + next_step - step) / step * scheme.method.implicit_stages)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("--side", type=int, required=True, help="points along each axis")
    parser.add_argument("--tiles", type=int, default=2, help="small boxes along each axis")
    parser.add_argument("--end", type=float, required=True)
    parser.add_argument("--every", type=int, default=5, help="of the analysis times")
    parser.add_argument("--precision", default="double")
    options = parser.parse_args()
    warnings.simplefilter("ignore", parch.ParchWarning)
    ndim = parch.load_case(options.case).grid.ndim
    common = {"time.end": options.end, "grid.precision": options.precision, "grid.length": None}
    small_case, large_case = (
        parch.load_case(options.case, common | {"grid.shape": [side] * ndim})
        for side in (options.side // options.tiles, options.side)
    )
    times, costs = small_case.analysis_times, []
    with parch.Simulation(small_case) as small, parch.Simulation(large_case) as large:
        for time in times[options.every // 2 :: options.every]:
            small.advance(time)
            large.set_field(np.tile(small.field(), [options.tiles] * ndim))
            costs.append(cost_in_evaluations(large))
            print(f"t = {time:<8.3g} {costs[-1]:.2f} evaluations", flush=True)
        small.advance(options.end)
        evaluations = small._integrator.scheme.evaluations
    total = len(times) * np.mean(costs)
    print(
        f"{len(times)} times at {np.mean(costs):.2f}, beside the small box's {evaluations} "
        f"evaluations: {total / (total + evaluations):.1%}"
    )


if __name__ == "__main__":
    main()
