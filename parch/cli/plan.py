"""Show a case's scales, and what its run will need on P ranks. It starts no MPI."""

from __future__ import annotations

import argparse
from datetime import timedelta
from typing import TYPE_CHECKING

from parch.cli import options as shared

if TYPE_CHECKING:
    from parch.run.estimate import CostEstimate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    parser.add_argument("--ranks", type=shared.count, default=1, metavar="P", help="default: 1")
    parser.add_argument(
        "--tasks-per-node",
        type=shared.count,
        default=1,
        metavar="N",
        help="the ranks on each node, which share their buffer and bear on the choice of pencils",
    )
    estimate = parser.add_argument_group("assumptions for the estimated time")
    for flag, default, meaning in (
        ("--bandwidth", 1.0, "GB/s that each rank can send while all others do"),
        ("--latency", 2.0, "microseconds per message"),
    ):
        estimate.add_argument(
            flag, type=shared.positive, default=default, help=f"{meaning} (default: {default:g})"
        )
    estimate.add_argument(
        "--ns-per-point",
        type=shared.positive,
        help="a stage on one rank, from parch bench (default: a guess for this processor)",
    )


def execute(options: argparse.Namespace) -> None:
    from parch.run.estimate import OVERHEAD_SECONDS, CostEstimate, seconds_per_point
    from parch.run.planning import Plan, in_units, memory_limit
    from parch.spectral.decomposition import good_neighbours
    from parch.support.errors import warn

    case = shared.chosen_case(options)
    case.require_sound_means()
    if case.initial.kind == "droplets":  # only placing those needs the compiler
        from parch.run.starting_field import check_droplets

        check_droplets(case)
    plan, ranks = Plan.of(case, options.ranks, options.tasks_per_node), options.ranks
    messages, size = plan.traffic
    per_point = options.ns_per_point or 1e9 * seconds_per_point(case)
    computing, transfers = plan.seconds_per_step(
        1e-9 * per_point, 1e9 * options.bandwidth, 1e-6 * options.latency
    )
    nearby = [] if case["grid.ranks"] != "auto" else good_neighbours(case.grid, ranks)
    points = plan.points_across_interface
    ages = f"{in_units(plan.age_bytes)} of ages, " if case.ages else ""
    verdict = "too few for the final domains" if plan.pins else "resolved"
    verdict = "not resolved" if plan.resolution_warning else verdict
    rows = {
        "grid": f"{'×'.join(map(str, case.grid.shape))} in {case['grid.precision']} precision"
        + (f", with dealias {case.grid.dealias:.3g}" if case.grid.dealias < 1 else "")
        + (", as parch chooses for this box" if case.chooses_grid else ""),
        "decomposition": f"{plan.decomposition}, balance {plan.decomposition.balance:.0%}",
        "good rank counts": ", ".join(f"{d.ranks} ({d.balance:.0%})" for d in nearby),
        "memory": f"{in_units(plan.memory_per_rank)} per rank, "
        f"{in_units(plan.memory_per_rank * ranks)} in all; "
        f"{in_units(memory_limit())} are available here",
        "disk": f"{in_units(plan.disk_bytes)}: {in_units(plan.snapshot_bytes)} of snapshots, "
        f"{ages}and up to three checkpoints of {in_units(plan.checkpoint_bytes)}",
        "interface": "none, as this potential has one phase"
        if points is None
        else f"{points:.2g} points wide, {verdict}"
        if plan.knows_phases
        else f"at least {points:.2g} points wide",
        "spacing": f"{max(case.grid.spacing):.3g}",
        "advice": plan.grid_advice,
        "traffic per stage": f"{messages} messages, {in_units(size)} in all",
        "time per step": f"about {computing + transfers:.2g} s, {transfers:.2g} s of it in "
        f"transfers; an estimate for {per_point:.3g} ns per point, "
        f"{options.bandwidth:g} GB/s per rank and {options.latency:g} µs",
    }
    rows |= _physics(estimate := CostEstimate(case))
    if (evaluations := estimate.evaluations) is not None:
        each = (computing + transfers) / case.method.implicit_stages + OVERHEAD_SECONDS
        about, seconds = "at least" if case.time.control == "rate" else "about", evaluations * each
        clock = timedelta(seconds=round(min(seconds, 1e12)))
        rows["evaluations"] = f"{about} {float(f'{evaluations:.2g}'):.0f}"
        rows["time in all"] = f"{about} {seconds / 3600:.2g} hours ({clock})"
    print("\n".join(f"{name:19}{text}" for name, text in rows.items() if text))
    if plan.resolution_warning:
        warn(plan.resolution_warning)


def _physics(estimate: CostEstimate) -> dict[str, str]:
    rows = {"fastest wave": "none that fits in the box grows on the starting mean"}
    if wave := estimate.fastest_wave:
        rows["fastest wave"] = f"length {wave[0]:.4g}, growth time {wave[1]:.4g}"
    if phases := estimate.phases:
        rows["phases"] = f"{phases.lower:.4g} and {phases.upper:.4g}"
        rows["tension"] = f"{phases.tension:.4g}"
        rows["interface width"] = f"{phases.width:.4g}"
    if length := estimate.length:
        fraction = length / estimate.case.grid.shortest_side
        rows["final length"] = (
            f"about {length:.3g}, or {fraction:.2g} of the box, in plain coarsening"
        )
    return rows
