"""Show a case's scales, and what its run will need on P ranks. It starts no MPI."""

from __future__ import annotations

import argparse
from datetime import timedelta
from math import ceil
from typing import TYPE_CHECKING

from parch.cli import options as shared

if TYPE_CHECKING:
    from parch.case.case import Case
    from parch.run.estimate import CostEstimate
    from parch.run.planning import Plan
    from parch.run.step_time import Cluster

Rows = dict[str, str | None]
CORES, NODE_BANDWIDTH = 128, 25.0  # of the node that is assumed, the latter in GB/s
INDENT = 19


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--ranks", type=shared.count, default=1, metavar="P", help="default: 1")
    size.add_argument("--nodes", type=shared.count, help="in place of --ranks, as for parch job")
    parser.add_argument(
        "--tasks-per-node",
        type=shared.count,
        metavar="N",
        help="the ranks on each node, which share its memory and its link "
        f"(default: up to {CORES}, or 1 with --bandwidth)",
    )
    estimate = parser.add_argument_group("assumptions for the estimated time")
    link = estimate.add_mutually_exclusive_group()
    link.add_argument(
        "--node-bandwidth",
        type=shared.positive,
        default=NODE_BANDWIDTH,
        metavar="GB/S",
        help="what each node can send while all others do "
        f"(default: {NODE_BANDWIDTH:g}, which is {8 * NODE_BANDWIDTH:g} Gbit/s)",
    )
    link.add_argument(
        "--bandwidth", type=shared.positive, metavar="GB/S", help="the same for each rank"
    )
    estimate.add_argument(
        "--latency", type=shared.positive, default=2.0, help="microseconds per message (default: 2)"
    )
    estimate.add_argument(
        "--ns-per-point",
        type=shared.positive,
        help="a stage on one rank, from parch bench in the case's precision "
        "(default: a guess for this processor)",
    )


def execute(options: argparse.Namespace) -> None:
    from parch.run.estimate import CostEstimate
    from parch.run.planning import Plan
    from parch.run.step_time import Cluster, seconds_per_point
    from parch.support.errors import warn

    case = shared.chosen_case(options)
    case.require_sound_means()
    if any(field.initial.kind == "droplets" for field in case.fields):  # they need the compiler
        from parch.run.seeded_droplets import check_droplets

        check_droplets(case)
    ranks, per_node = _placement(options)
    plan, estimate = Plan.of(case, ranks, per_node), CostEstimate(case)
    cluster = Cluster(
        per_node,
        1e-9 * options.ns_per_point if options.ns_per_point else seconds_per_point(case),
        1e9 * (options.bandwidth * per_node if options.bandwidth else options.node_bandwidth),
        1e-6 * options.latency,
    )
    rows = _needs(plan, per_node) | _physics(estimate) | _times(plan, cluster, estimate)
    is_for_cluster = ranks > per_node or options.nodes or options.tasks_per_node
    if is_for_cluster and case["grid.ranks"] == "auto":
        rows |= _other_nodes(plan, cluster)
    if ranks > 1 and not options.tasks_per_node:
        rows["nodes"] = f"{rows['nodes']}, assumed; state yours with --tasks-per-node"
    for name, text in rows.items():
        if text:
            print(name.ljust(INDENT) + text.replace("\n", "\n" + " " * INDENT))
    if plan.resolution_warning:
        warn(plan.resolution_warning)


def _placement(options: argparse.Namespace) -> tuple[int, int]:
    """The number of ranks in all, and on each node."""
    per_node = options.tasks_per_node or (1 if options.bandwidth else CORES)
    if options.nodes:
        return options.nodes * per_node, per_node
    nodes = ceil(options.ranks / per_node)
    if nodes > 1 and not options.tasks_per_node:
        per_node = ceil(options.ranks / nodes)
    return options.ranks, per_node


def _needs(plan: Plan, per_node: int) -> Rows:
    from parch.run.planning import in_units, memory_limit
    from parch.spectral.decomposition import good_neighbours

    case, ranks = plan.case, plan.decomposition.ranks
    nearby = [] if case["grid.ranks"] != "auto" else good_neighbours(case.grid, ranks, per_node)
    nodes = f"{ceil(ranks / per_node)} × {min(ranks, per_node)} ranks"
    if ranks > per_node and ranks % per_node:
        nodes += f", but {ranks % per_node} on the last"
    ages = f"{in_units(plan.age_bytes)} of ages, " if case.ages else ""
    return {
        "grid": f"{'×'.join(map(str, case.grid.shape))} in {case['grid.precision']} precision"
        + (f", with dealias {case.grid.dealias:.3g}" if case.grid.dealias < 1 else "")
        + (", as parch chooses for this box" if case.chooses_grid else ""),
        "nodes": nodes if ranks > 1 else None,
        "decomposition": f"{plan.decomposition}, balance {plan.decomposition.balance:.0%}",
        "good rank counts": ", ".join(f"{d.ranks} ({d.balance:.0%})" for d in nearby),
        "memory": f"{in_units(plan.memory_per_rank)} per rank, "
        f"{in_units(plan.memory_per_rank * ranks)} in all; "
        f"{in_units(memory_limit())} are available here",
        "disk": f"{in_units(plan.disk_bytes)}: {in_units(plan.snapshot_bytes)} of snapshots, "
        f"{ages}and up to three checkpoints of {in_units(plan.checkpoint_bytes)}",
        "interface": _interface(plan),
        "spacing": f"{max(case.grid.spacing):.3g}",
        "advice": plan.grid_advice,
    }


def _interface(plan: Plan) -> str | None:
    from parch.physics.stability import why_no_interface

    equation, points = plan.case.equation, plan.points_across_interface
    if points is None:  # a kernel can make a pattern even so, as in a phase-field crystal
        return None if equation.traits.alters_growth else f"none, as {why_no_interface(equation)}"
    if not plan.knows_phases:
        return f"at least {points:.2g} points wide"
    verdict = "too few for the final domains" if plan.pins else "resolved"
    return f"{points:.2g} points wide, {'not resolved' if plan.resolution_warning else verdict}"


def _times(plan: Plan, cluster: Cluster, estimate: CostEstimate) -> Rows:
    from parch.case.transfer import fewest_safe_bits
    from parch.run.planning import in_units

    case, (messages, size), step = plan.case, plan.traffic, cluster.step_time(plan)
    rows: Rows = {
        "traffic per stage": f"{messages} messages, {in_units(size)} in all",
        "time per step": f"about {step.total:.2g} s, {step.transfers:.2g} s of it in transfers; "
        f"an estimate for {1e9 * cluster.per_point:.3g} ns per point, "
        f"{1e-9 * cluster.bandwidth:g} GB/s per node and {1e6 * cluster.latency:g} µs",
    }
    if fewer := cluster.gain_from_fewer_bits(plan):
        rows["fewer bits"] = (
            "set grid.transfer_bits = {}, which is safe for this case. A step would be about "
            "{:.2g} times as fast".format(*fewer)
        )
    elif case.transfer_bits < fewest_safe_bits(case) and step.transfers > step.computing / 10:
        rows["fewer bits"] = "this case may often need all bits, and then takes longer than that"
    if (evaluations := estimate.evaluations) is not None:
        seconds = evaluations * step.total / case.method.implicit_stages
        about = "at least" if case.time.control == "rate" else "about"
        clock = timedelta(seconds=round(min(seconds, 1e12)))
        rows["evaluations"] = f"{about} {float(f'{evaluations:.2g}'):.0f}"
        rows["time in all"] = f"{about} {seconds / 3600:.2g} hours ({clock})"
    return rows


def _other_nodes(plan: Plan, cluster: Cluster) -> Rows:
    """A table of the time of a step on a few counts of nodes, and what follows from it."""
    from parch.run.planning import in_units
    from parch.run.step_time import fewest_as_fast, next_faster

    nodes = ceil(plan.decomposition.ranks / cluster.per_node)
    plans = {nodes: plan} | cluster.plans(plan.case, nodes)
    times = {count: cluster.step_time(other) for count, other in plans.items()}
    seconds = {count: time.total for count, time in times.items()}
    fewer, more = fewest_as_fast(seconds, nodes), next_faster(seconds, nodes)
    memory = {n: in_units(other.memory_per_rank * cluster.per_node) for n, other in plans.items()}
    lines = ["nodes  time per step  in transfers  memory per node"]
    for n in sorted(plans):
        if nodes // 4 <= n <= 4 * nodes or n in (fewer, more):
            share = times[n].transfers / seconds[n]
            lines.append(f"{n:5}{seconds[n]:13.2g} s{share:14.0%}{memory[n]:>17}")
    verdicts = []
    if fewer < nodes:
        verdicts.append(
            f"{nodes} nodes gain little or nothing over {fewer}, if {memory[fewer]} fit on a node"
        )
    if max(plans) == nodes:
        verdicts.append("the grid is too small to split among twice as many nodes")
    elif more is None:
        verdicts.append("more nodes would not help")
    elif more > 2 * nodes:
        verdicts.append(f"more nodes would not help, unless you take about {more}")
    return {"whole nodes": "\n".join(lines), "scaling": "; ".join(verdicts)}


def _physics(estimate: CostEstimate) -> Rows:
    rows: Rows = {"fastest wave": "none that fits in the box grows on the starting mean"}
    if wave := estimate.fastest_wave:
        rows["fastest wave"] = f"length {wave[0]:.4g}, growth time {wave[1]:.4g}"
        if estimate.depends_on_position:
            rows["fastest wave"] = f"{rows['fastest wave']}, where the box favours it most"
    if phases := estimate.phases:
        rows["phases"] = f"{phases.lower:.4g} and {phases.upper:.4g}"
        rows["tension"] = f"{phases.tension:.4g}"
        rows["interface width"] = f"{phases.width:.4g}"
    elif len(estimate.case.fields) > 1:
        rows["phases"] = _phases_of_mixture(estimate.case)
    if length := estimate.length:
        fraction = length / estimate.case.grid.shortest_side
        rows["final length"] = (
            f"about {length:.3g}, or {fraction:.2g} of the box, in plain coarsening"
        )
    return rows


def _phases_of_mixture(case: Case) -> str:
    """A table of the phases that coexist in the end, or the reason why there is none."""
    import numpy as np

    from parch.physics.phase_diagram import RESOLUTION, PhaseDiagram, obstacle_to_equilibrium

    equation = [*case.moments.values()][-1]
    if case.initial_files:
        return "not worked out, since the means are those of a file"
    if obstacle := obstacle_to_equilibrium(equation, case.means):
        return f"not worked out, since {obstacle}"
    if not (found := PhaseDiagram(equation).equilibrium(case.means)):
        return "not found: F has no distinct wells near the spans, or they lie too near its bounds"
    when = f" at t = {case.time.end:g}" if equation.energy.program else ""
    if len(found.phases) == 1:
        return f"one{when}: the uniform mixture has the least free energy"
    columns = dict(zip(case.names, found.phases.T, strict=True))
    spans, rest = [*case.spans.values()], 1 - found.phases.sum(axis=1)
    if all(span == [0, 1] for span in spans) and rest.min() > -0.01 and rest.max() > 0.01:
        columns["the rest"], spans = rest, [*spans, [0, 1]]
    for name, unit in zip(columns, RESOLUTION / 10 * np.ptp(spans, axis=1), strict=True):
        columns[name] = np.round(columns[name] / unit) * unit + 0.0  # which turns -0 into 0
    heading = f"{len(found.phases)} coexist{when}"
    if found.fractions is None:
        heading += ", too many for the means to fix their fractions"
    else:
        columns["of the volume"] = found.fractions
    cells = [[name, *(f"{value:.4g}" for value in values)] for name, values in columns.items()]
    aligned = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
    return "\n".join([heading, *("  ".join(row).rstrip() for row in zip(*aligned, strict=True))])
