"""For docs/internals/accuracy.md: the grid that parch chooses, against fine plain grids.

    source tools/environment && python -m tools.studies.automatic_grid [PART...] [--seeds N...]

The parts are `windows`, `discs`, `materials`, `steps` and `speed`. Converged runs are kept in
`--cache`.

A window is a doubling of the time. It starts from a state on the fine grid, and its truth is a run
there with the tolerance 1e-4, which `lateness.py` checks against a plain SBDF2. A run is late by
its error in the final energy over the energy's drop in the window. Every field is first
interpolated to the fine grid and relaxed there for a moment, so that all energies compare.
"""

import argparse
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import resample

import parch
from parch.run.planning import Plan

Settings = dict[str, Any]
TIGHT = {"time.tolerance": 1e-4}


class Window(NamedTuple):
    side: float
    ndim: int
    fine: int  # the points on an axis of the converged run
    start: float
    model: Settings
    moment: float = 6.0  # in which the interfaces relax, but do not move


WINDOWS = {
    "domains, 512², from t = 2e4": Window(512, 2, 640, 2e4, {}),
    "domains, 768², from 2e5": Window(768, 2, 900, 2e5, {}),
    "mean 0.1, 512², from 2e4": Window(512, 2, 640, 2e4, {"initial.mean": 0.1}),
    "mean 0.2, 512², from 2e4": Window(512, 2, 640, 2e4, {"initial.mean": 0.2}),
    "droplets, mean 0.3, 640², from 1e4": Window(640, 2, 768, 1e4, {"initial.mean": 0.3}),
    "droplets, mean 0.4, 640², from 1e5": Window(640, 2, 800, 1e5, {"initial.mean": 0.4}),
    "domains, 80³, from 1500": Window(80, 3, 90, 1500, {}),
    "droplets, mean 0.4, 80³, from 1500": Window(80, 3, 90, 1500, {"initial.mean": 0.4}),
}
BLEND = {"model.potential": "flory-huggins", "model.chi": 3.0, "initial.mean": 0.5}
IRON_CHROMIUM = {
    key: value
    for key, value in parch.load_case("fe-cr").given.items()
    if key.startswith(("constants.", "model.", "initial."))
}
MATERIALS = {
    "Flory-Huggins, χ = 3, 256², from 2000": Window(256, 2, 512, 2000, BLEND, 1.5),
    "Fe-Cr, (50 nm)², from 3e5 s": Window(50e-9, 2, 256, 3e5, IRON_CHROMIUM, 2000),
    "Fe-Cr with a constant mobility, (120 nm)², from 3e6 s": Window(
        120e-9, 2, 512, 3e6, IRON_CHROMIUM | {"model.mobility": 2.3e-26}, 4000
    ),
}


def case_of(window: Window, settings: Settings) -> Any:
    box = {"grid.length": [window.side] * window.ndim, "time.end": 2 * window.start}
    return parch.load_case({}, window.model | box | settings)


def plain(window: Window, size: int) -> Settings:
    return {"grid.shape": [size] * window.ndim}


def advance(case: Any, phi: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """The field and its energy at time.end."""
    if phi is not None:
        extremes = phi.min(), phi.max()
        for axis, size in enumerate(case.grid.field_shape):
            phi = resample(phi, size, axis=axis)
        if not case.potential.admits(phi.min(), phi.max()):  # where a droplet has just collapsed
            phi = np.clip(phi, *extremes)
    with parch.Simulation(case, field=phi) as simulation:
        energy = simulation.advance(case["time.end"]).energy
        return simulation.field().astype(float), energy


def relaxed_energy(window: Window, phi: np.ndarray) -> float:
    briefly = plain(window, window.fine) | TIGHT | {"time.end": window.moment}
    return advance(case_of(window, briefly), phi)[1]


def cached(file: Path, compute: Callable[[], dict[str, Any]]) -> Any:
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        np.savez(file, **compute())
    return np.load(file)


def converged(window: Window, seed: int) -> dict[str, Any]:
    """The window's first state, and the energies at its two ends."""
    fine, nearly = plain(window, window.fine), 0.98 * window.start
    early = {"initial.seed": seed, "time.end": nearly, "time.tolerance": 3e-3}
    phi = advance(case_of(window, early | {"grid.dealias": 1}))[0]
    phi = advance(case_of(window, fine | {"time.start": nearly, "time.end": window.start}), phi)[0]
    last = advance(case_of(window, fine | TIGHT | {"time.start": window.start}), phi)[0]
    first, truth = (relaxed_energy(window, field) for field in (phi, last))
    return {"start": phi, "first": first, "truth": truth}


def grid_of(case: Any) -> Settings:
    return {"grid.shape": list(case.grid.shape), "grid.dealias": case.grid.dealias}


def described(case: Any) -> str:
    return f"{case.grid.shape[0]}, {case.grid.dealias:g}"


def lateness(window: Window, grid: Settings, known: Any) -> float:
    phi = advance(case_of(window, grid | {"time.start": window.start}), known["start"])[0]
    return (relaxed_energy(window, phi) - known["truth"]) / (known["first"] - known["truth"])


def compare(table: dict[str, Window], seeds: list[int], cache: Path) -> None:
    """The grid is that of a run from noise to the window's end. Both runs have default steps."""
    print("| window | points, dealias | per cent late, by seed | on the fine grid |")
    for label, window in table.items():
        chosen, late = case_of(window, {}), []
        for seed in seeds:
            known = cached(cache / f"{label}, {seed}.npz", lambda: converged(window, seed))  # noqa: B023
            grids = grid_of(chosen), plain(window, window.fine)
            late.append([lateness(window, grid, known) for grid in grids])
        cells = (", ".join(f"{100 * x:.2f}" for x in column) for column in zip(*late, strict=True))
        print(f"| {label} | {described(chosen)} |", *(f"{cell} |" for cell in cells), flush=True)


def two_discs(radius: float, settings: Settings) -> Any:
    """The smaller disc has this radius, and the other 8/7 of it."""
    side = 5.5 * radius
    discs = (
        f"tanh(({r} - hypot(x - {at * side}, y - {at * side}))/sqrt(2))"
        for r, at in ((8 / 7 * radius, 0.25), (radius, 0.75))
    )
    start = {"initial.kind": "expression", "initial.expression": f"1 + {' + '.join(discs)}"}
    box = {"grid.length": [side, side], "time.end": 10 * radius**3}
    return parch.load_case({}, start | box | settings)


def half_life(case: Any) -> dict[str, float]:
    """The time in which the smaller disc loses half of its area."""

    def area() -> float:
        phi = simulation.field()
        return (1 + np.sin(np.pi / 2 * np.clip(phi / 0.9, -1, 1)))[half:, half:].sum()

    with parch.Simulation(case) as simulation:
        half = case.grid.shape[0] // 2
        times, areas = [0.0], [area()]
        while areas[-1] > areas[0] / 2 and times[-1] < case["time.end"]:
            times.append(simulation.step().time)
            areas.append(area())
    return {"time": np.interp(areas[0] / 2, areas[:-3:-1], times[:-3:-1])}


def discs(radii: list[float], cache: Path) -> None:
    print("| radii | points, dealias | per cent late | of which the grid's |")
    for radius in radii:
        fine = two_discs(radius, {"grid.shape": [2 * round(5.5 * radius / 1.4)] * 2} | TIGHT)
        truth = cached(cache / f"discs, {radius}.npz", lambda: half_life(fine))["time"]  # noqa: B023
        chosen = two_discs(radius, {})
        cases = chosen, two_discs(radius, grid_of(chosen) | TIGHT)
        cells = (f"{100 * (half_life(case)['time'] / truth - 1):.1f} |" for case in cases)
        print(f"| {radius} and {8 / 7 * radius:.0f} | {described(chosen)} |", *cells, flush=True)


def steps(seeds: list[int]) -> None:
    """Whole runs from noise to t = 1e6. Each step is one evaluation."""
    print("| box | steps on the chosen grid, by seed | on a spacing of 1 |")
    for side, ndim in ((1024, 2), (128, 3)):
        window, cells = Window(side, ndim, 0, 5e5, {"grid.precision": "single"}), []
        for grid in ({}, plain(window, side)):
            counts = []
            for seed in seeds:
                with parch.Simulation(case_of(window, grid | {"initial.seed": seed})) as simulation:
                    counts.append(simulation.advance(1e6).step)
            cells.append(", ".join(map(str, counts)))
        print(f"| {side}^{ndim} |", *(f"{cell} |" for cell in cells), flush=True)


def speed() -> None:
    """The grids for t = 1e6. Times are medians of interleaved steps, and memory is as planned."""
    print("| box | grid | points, dealias | ms for a step | speed | arrays |")
    for side, ndim in ((2048, 2), (256, 3)):
        window, droplets = Window(side, ndim, 0, 5e5, {}), {"initial.mean": 0.4}
        grids = {
            "a spacing of 1": plain(window, side),
            "domains": {},
            "domains, all modes": {"grid.dealias": 1},
            "droplets": droplets,
            "droplets, all modes": droplets | {"grid.dealias": 1},
        }
        cases = [case_of(window, grid) for grid in grids.values()]
        with ExitStack() as stack:
            simulations = [stack.enter_context(parch.Simulation(case)) for case in cases]
            rounds = [[seconds_for_a_step(each) for each in simulations] for _ in range(15)]
        times, sizes = np.median(rounds, axis=0), [Plan.of(case, 1).array_bytes for case in cases]
        for label, case, time, size in zip(grids, cases, times, sizes, strict=True):
            figures = f"{1e3 * time:.0f} | {times[0] / time:.2f} | {size / sizes[0]:.2f}"
            print(f"| {side}^{ndim} | {label} | {described(case)} | {figures} |", flush=True)


def seconds_for_a_step(simulation: Any) -> float:
    began = process_time()
    simulation.step()
    return process_time() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "parts", nargs="*", default=["windows", "discs", "materials", "steps", "speed"]
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=[4, 5, 6])
    parser.add_argument("--radii", nargs="+", type=int, default=[15, 20, 28, 40, 55, 70])
    parser.add_argument("--cache", type=Path, default=Path("runs/automatic-grid"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", parch.ParchWarning)
    for part in options.parts:
        {
            "windows": lambda: compare(WINDOWS, options.seeds, options.cache),
            "discs": lambda: discs(options.radii, options.cache),
            "materials": lambda: compare(MATERIALS, options.seeds, options.cache),
            "steps": lambda: steps(options.seeds),
            "speed": speed,
        }[part]()
