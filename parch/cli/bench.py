"""Measure a stage of a real run, diagnostics and step control included.

  mpirun -n 2 parch bench 2048x2048 256x256x256

Times are medians of interleaved samples. `bare` is mpi4py-fft's forward and backward transform
in double precision on slabs, and `floor` is the transforms of lines alone, on data in cache.
"""

import argparse
import json
from pathlib import Path

from parch.cli import options as shared
from parch.support.parallel import on_root, start_mpi

_PARTS = ("transforms", "kernels", "transfers", "reductions", "floor")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "grids", nargs="*", default=["1024x1024"], metavar="GRID", help="such as 2048x2048"
    )
    shared.add_overrides(parser)
    parser.add_argument("--repeats", type=shared.count, default=7, help="samples (default: 7)")
    parser.add_argument("--no-bare", action="store_true", help="skip the bare round trip")
    parser.add_argument("--no-memory", action="store_true", help="skip the run that writes files")
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where that run may write"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object per grid")


def execute(options: argparse.Namespace) -> None:
    from parch.case.loading import load_case
    from parch.run.planning import Plan
    from parch.spectral.decomposition import Decomposition

    comm = start_mpi()
    from parch.selfcheck.bench.memory import peak_bytes_per_point
    from parch.selfcheck.bench.timing import time_stage

    shapes = [{"grid.shape": grid.lower().replace("×", "x").split("x")} for grid in options.grids]
    overrides = shared.overrides(options)
    cases = on_root(comm, lambda: [load_case("spinodal", overrides | shape) for shape in shapes])
    for plan in [Plan.of(case, comm.size) for case in cases]:
        case = plan.case
        peak = None if options.no_memory else peak_bytes_per_point(case, comm, options.out)
        bare = not options.no_bare and Decomposition(case.grid, comm.size).fits
        result = {
            "grid": "×".join(map(str, case.grid.shape)),
            "decomposition": str(plan.decomposition),
            "ranks": comm.size,
            "points": case.grid.points,
            "bytes_per_point": peak,
            **time_stage(case, comm, options.repeats, bare=bare),
        }
        if comm.rank == 0:
            print(json.dumps(result) if options.json else _describe(result), flush=True)


def _describe(result: dict) -> str:
    stage = result["stage"]
    lines = [
        f"{result['grid']} in {result['decomposition']}",
        f"  stage       {1e3 * stage:10.3f} ms  {1e9 * stage / result['points']:.1f} ns per point",
        *(f"  {n:12}{1e3 * result[n]:10.3f} ms  {result[n] / stage:.0%}" for n in _PARTS),
    ]
    if "bare" in result:
        lines.append(
            f"  bare        {1e3 * result['bare']:10.3f} ms  stage/bare = {result['ratio']:.2f}"
        )
    if result["bytes_per_point"] is not None:
        lines.append(f"  peak memory {result['bytes_per_point']:10.1f} bytes per point")
    return "\n".join(lines)
