"""The figures of docs/performance.md. Leave the machine otherwise idle.

source tools/environment && python -m tools.benchmarks.speed [FUNCTION...]
"""

from __future__ import annotations  # naming parch.Simulation would start MPI

import json
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np

import parch
from tests.reference import Reference, philox_field
from tools.launch import command

GRIDS = ("2048x2048", "4096x4096", "256x256x256")
QUARTIC = {"model.free_energy": "(phi^2 - 1)^2/4", "model.span": [-2, 2]}
IN_SPACE = "phi^4/4 - (1 + cos(x/50)/2)*phi^2/2 + sin(y/50)*phi/10"


def launch(ranks: int, *arguments: str, settings: dict | None = None) -> str:
    run = ["mpirun", "-n", str(ranks), *command(*arguments, settings=settings)]
    return subprocess.check_output(run, text=True)


def bench(ranks: int, *arguments: str) -> dict:
    return json.loads(launch(ranks, "bench", "--json", *arguments))


def stages() -> None:
    """A stage beside the bare round trip, its parts, and the memory."""
    parts = ("transforms", "kernels", "transfers", "reductions", "floor")
    print("| grid | ranks | ms | stage/bare |", " | ".join(parts), "| bytes per point |")
    for grid, ranks in product(GRIDS, (1, 2)):
        row = bench(ranks, grid)
        cells = [row["grid"], ranks, f"{1e3 * row['stage']:.0f}", f"{row['ratio']:.3f}"]
        cells += [f"{row[part] / row['stage']:.0%}" for part in parts]
        print("|", *(f"{cell} |" for cell in cells), f"{row['bytes_per_point']:.1f} |", flush=True)
    for method in ("rierk24", "rierk36"):
        row = bench(2, GRIDS[-1], f"--set=method.name={method}", "--no-bare", "--repeats=1")
        print(f"{method} on {row['grid']}, 2 ranks: {row['bytes_per_point']:.1f} bytes per point")


def spread() -> None:
    """Stage/bare on two ranks, which differs from run to run by more than within a run."""
    found: dict[tuple[str, str], list[float]] = {}
    for _, method, grid in product(range(5), ("leapfrog", "rierk24"), GRIDS[::2]):
        row = bench(2, grid, f"--set=method.name={method}", "--no-memory")
        found.setdefault((method, grid), []).append(row["ratio"])
    for names, values in found.items():
        print(*names, f"{median(values):.3f} ({min(values):.3f} to {max(values):.3f})")


def ratios() -> None:
    """Variants take turns, and each round gives its own ratios."""
    quick = ("--no-bare", "--no-memory", "--repeats=2")
    variants = {
        "4096²": (1, "4096x4096"),
        "2 ranks": (2, "4096x4096"),
        "single": (1, "4096x4096", "--set=grid.precision=single"),
        "3000²": (1, "3000x3000"),
    }
    rounds = []
    for _ in range(15):  # a ratio between two runs is noisier than one within a run
        rows = {name: bench(ranks, *quick, *more) for name, (ranks, *more) in variants.items()}
        rounds.append({name: row["stage"] / row["points"] for name, row in rows.items()})
    for one, other in [
        ("4096²", "2 ranks"),
        ("4096²", "single"),
        ("3000²", "4096²"),
    ]:
        found = [costs[one] / costs[other] for costs in rounds]
        print(f"{one} / {other}: {median(found):.2f} ({min(found):.2f} to {max(found):.2f})")


def chosen() -> None:
    """The grid that parch chooses for a box and time.end = 1e6, against a plain spacing of 1.

    The first call on a machine also times the FFT plans, which takes about a minute more.
    """
    print("| box | points | dealias | speed, 1 rank | speed, 2 ranks | memory |")
    for box in GRIDS:
        one, two = (
            json.loads(subprocess.check_output([*_compare_on(ranks), box], text=True))
            for ranks in (1, 2)
        )
        cells = [box, "x".join(map(str, one["shape"])), f"{one['dealias']:.3g}"]
        for found in (one["speeds"], two["speeds"]):
            cells.append(f"{median(found):.2f} ({min(found):.2f} to {max(found):.2f})")
        print("|", *(f"{cell} |" for cell in cells), f"{one['memory']:.3f} |", flush=True)


def _compare_on(ranks: int) -> list[str]:
    script = "import sys; from tools.benchmarks.speed import _compare; _compare(sys.argv[1])"
    return ["mpirun", "-n", str(ranks), sys.executable, "-c", script]


def _compare(box: str) -> None:
    """Print the speed of an evaluation on the chosen grid over the plain one's, for each round."""
    from mpi4py import MPI

    from parch.selfcheck.bench.memory import peak_bytes_per_point

    comm, sides = MPI.COMM_WORLD, [int(side) for side in box.split("x")]
    given = {"grid.length": sides, "time.end": 1e6}
    cases = [parch.load_case(given | {"grid.shape": sides}), parch.load_case(given)]
    found = {"shape": cases[1].grid.shape, "dealias": cases[1].grid.dealias}
    with parch.Simulation(cases[0]) as plain, parch.Simulation(cases[1]) as truncated:
        steps = 6 if cases[0].grid.points < 2**23 else 2
        found["speeds"] = [
            _seconds_per_evaluation(plain, steps) / _seconds_per_evaluation(truncated, 2 * steps)
            for _ in range(9)
        ]
    del plain, truncated
    if comm.size == 1:
        peaks = [peak_bytes_per_point(case, comm, Path()) * case.grid.points for case in cases]
        found["memory"] = peaks[1] / peaks[0]
    if comm.rank == 0:
        print(json.dumps(found))


def _over_the_first(variants: dict[str, dict]) -> None:
    """Evaluations on one rank, in interleaved rounds."""
    for shape, precision in product(([512] * 2, [2048] * 2, [160] * 3), ("double", "single")):
        settings = {"grid.shape": shape, "grid.precision": precision, "initial.amplitude": 0.9}
        changes = [change(shape) if callable(change) else change for change in variants.values()]
        runs = [parch.Simulation(parch.load_case("spinodal", settings | c)) for c in changes]
        steps = 20 if shape[0] == 512 else 2
        rounds = np.array(
            [[_seconds_per_evaluation(run, steps) for run in runs] for _ in range(12)]
        )
        found = zip(variants, np.median(rounds[1:] / rounds[1:, :1], axis=0), strict=True)
        print(
            shape, precision, *(f"{name} {ratio:.2f}" for name, ratio in [*found][1:]), flush=True
        )
        for run in runs:
            run.close()


def terms() -> None:
    """Each over the plain equation."""
    variants = {
        "plain": {},
        "formula": {"model.potential": "formula", **QUARTIC},
        "mobility": {"model.mobility": "(1 - phi^2)^2"},
        "position": {"model.potential": "formula", **QUARTIC, "model.free_energy": IN_SPACE},
        "noise": {"model.noise": 1e-3},
        "kernel": {"model.kernel": "0.05/k^2"},
        "linear reaction": {"model.source": "-0.01*phi"},
        "reaction": {"model.source": "-0.01*phi^3"},
        "walls in y": {"grid.walls": "y"},
        "wall energy": {"grid.walls": "y", "model.wall_energy": "phi^2/10 - phi/5"},
        "all walls": lambda shape: {"grid.walls": "xyz"[: len(shape)]},
    }
    _over_the_first(variants)


def mixtures() -> None:
    """Fields with a double well each, so that F costs the same for each, over one."""

    _over_the_first({"plain": {}} | {f"{count} fields": _wells(count) for count in (2, 3, 8)})


def mobilities() -> None:
    """n fields with the full matrix φ_i(δ_ij − φ_j), over one field with φ(1 − φ)."""

    def of(count: int) -> dict:
        fractions = [f"(u{n} + 2)/{4 * count}" for n in range(count)]
        matrix = [[f"{a}*({int(a == b)} - {b})" for b in fractions] for a in fractions]
        return _wells(count) | {"model.mobility": matrix}

    one = {"model.mobility": "(phi + 2)/4*(1 - (phi + 2)/4)"}
    in_place = {"model.mobility": "1 + 0.5*sin(x/8)*cos(y/8)"}
    matrices = {f"{count} fields": of(count) for count in (2, 3, 4)}
    _over_the_first({"one field": one, "in x and y": in_place} | matrices)


def _wells(count: int) -> dict:
    names = [f"u{n}" for n in range(count)]
    energy = " + ".join(f"({name}^2 - 1)^2/4" for name in names)
    return {"model.potential": "formula", "model.free_energy": energy} | {
        f"fields.{name}": {"span": [-1, 1]} for name in names
    }


def _seconds_per_evaluation(run: parch.Simulation, steps: int) -> float:
    run.step()  # into the cache
    scheme = run._integrator.scheme
    start, before = time.perf_counter(), scheme.evaluations
    for _ in range(steps):
        run.step()
    return (time.perf_counter() - start) / (scheme.evaluations - before)


def small() -> None:
    """Where overhead rules: the start, and a step on 64²."""
    script = "import parch; parch.Simulation(parch.load_case('paper-example-1')).step(); print()"
    starts = []
    for _ in range(8):
        start = time.perf_counter()
        with subprocess.Popen([sys.executable, "-uc", script], stdout=subprocess.PIPE) as process:
            assert process.stdout is not None and process.stdout.readline()
            starts.append(time.perf_counter() - start)
    print(f"warm start to the first step: {median(starts[1:]):.2f} s")

    case = parch.load_case("spinodal", {"grid.shape": [64, 64], "method.name": "rierk24"})
    reference, phi, speedups = Reference([64, 64], [64, 64]), philox_field([64, 64]), []
    with parch.Simulation(case) as simulation:
        for _ in range(21):
            start = time.perf_counter()
            for _ in range(50):
                simulation.step()
            middle = time.perf_counter()
            for _ in range(50):
                phi = reference.stages(case.method, phi, 0.0, 0.1, 2.0)[-1]
                reference.energy(phi)
            speedups.append((time.perf_counter() - middle) / (middle - start))
    print(f"a step on 64², NumPy reference / parch: {median(speedups):.2f}")


def large() -> None:
    """Grids that fill the machine. Each needs 10 GiB of memory and 7 GiB of disk."""
    for shape in ([16384, 16384], [640, 640, 640]):
        wave = "0.3*sin(2*pi*x/64)*cos(2*pi*y/128)" + "*cos(2*pi*z/32+1)" * (len(shape) == 3)
        settings = {"grid.shape": shape, "initial.kind": "expression", "initial.expression": wave}
        settings |= {"time.control": "fixed", "time.dt": 0.5, "time.end": 1, "analysis.times": [1]}
        with tempfile.TemporaryDirectory(dir=".") as folder:
            launch(2, "spinodal", "--out", folder, settings=settings)
            run = parch.open_run(folder)
            # The field is periodic in a small box, where the reference can follow it.
            cell = [64, 128, 32][: len(shape)]
            at = np.ix_(*(2 * np.pi * np.arange(n) / n for n in cell[::-1]))[::-1]
            phi = 0.3 * np.sin(at[0]) * np.cos(at[1]) * (np.cos(at[2] + 1) if at[2:] else 1)
            for kappa in run.history["kappa"][1:]:
                phi = Reference(cell, cell).stages(parch.method("rierk24"), phi, 0, 0.5, kappa)[-1]
            layer = np.tile(
                phi, [1, *(n // c for n, c in zip(shape[-2::-1], cell[-2::-1], strict=True))]
            )
            last = run.snapshots[-1]
            error = max(
                np.abs(last[n : n + len(layer)] - layer).max()
                for n in range(0, shape[-1], len(layer))
            )
            peak, size = run.summary["peak_memory_bytes"]["all_ranks"], last.path.stat().st_size
            print(
                f"{shape}: {peak / 2**30:.1f} GiB in all, {peak / np.prod(shape):.1f} bytes per "
                f"point; a snapshot of {size / 2**30:.5f} GiB, off by {error:.1e} at most"
            )


if __name__ == "__main__":
    # The last three start MPI in this process, after which mpirun cannot be started from it.
    for part in (stages, spread, ratios, chosen, large, terms, mixtures, mobilities, small):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
