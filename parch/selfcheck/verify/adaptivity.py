"""The paper's Example 1 under its step rule: Table 2, the energy curves and the profiles."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, starmap

import numpy as np

from parch.case.loading import load_case
from parch.postprocess.plots.fields import Picture, fields_figure
from parch.postprocess.plots.style import panels
from parch.run.simulation import Simulation
from parch.selfcheck.verify.checks import Check, Findings, Trace, trace
from parch.stepping.methods.catalogue import method

CASE = "paper-example-1"
# τ_max: the paper's number of steps, and the final energy from tools/studies/expected.py.
TABLE_2 = {0.5: (2304, 0.962037158), 0.2: (5840, 0.962037141), 0.1: (11714, 0.962037141)}
Member = tuple[str, float | None]  # a method's name and parameter


@dataclass(frozen=True)
class Comparison:
    """The refined (R-IERK) and plain (IERK) methods of one order, and the step rule's settings."""

    refined: tuple[Member, ...]
    plain: tuple[Member, ...]
    dt_max: tuple[float, ...]
    eta: float
    reference: str  # the method of the paper's reference curve


COMPARISONS = {
    1: Comparison(
        (("rierk12", None),), (("ierk12", 1.0), ("ierk12", 1.5)), (0.01, 0.05, 0.1), 1000, "ierk23"
    ),
    2: Comparison(
        tuple(("rierk24", c) for c in (0.5, 1.0, 1.5)),
        (("ierk23", None),),
        (0.1, 0.2, 0.5),
        1000,
        "ierk23",
    ),
    3: Comparison(
        tuple(("rierk36", a) for a in (2 / 3, 0.7, 0.75)),
        (("ierk35", None),),
        (0.2, 0.5, 0.8),
        500,
        "ierk35",
    ),
}


@cache
def _with_rule(member: Member, dt_max: float, eta: float) -> Trace:
    """Example 1 under the paper's adaptive step rule, with its parameters τ_max and η."""
    rule = {"time.dt_max": dt_max, "time.eta": eta}
    return trace(CASE, rule | {"method.name": member[0], "method.parameter": member[1]})


@cache
def _converged() -> Trace:
    """Example 1 with third order and a tight error tolerance, as the reference solution."""
    return trace(CASE, {"method.name": "rierk36", "time.control": "error", "time.tolerance": 1e-5})


@cache
def _with_fixed_steps(name: str, dt: float) -> Trace:
    return trace(CASE, {"method.name": name, "time.control": "fixed", "time.dt": dt})


def table_2() -> Findings:
    """Check the numbers of steps and the final energies of the paper's Table 2, and draw them."""
    figure, (energy, sizes) = panels(1, 2, 2.9)
    for dt_max, (steps, final) in TABLE_2.items():
        run, label = _with_rule(("rierk24", 1.0), dt_max, 1000), rf"$\tau_\max$ = {dt_max}"
        yield Check.printed(f"Table 2, steps at τ_max = {dt_max}", steps, len(run.time) - 1, "d")
        yield Check.printed(f"Table 2, energy at τ_max = {dt_max}", final, run.energy[-1], ".9f")
        energy.plot(run.time, run.energy, label=label)
        sizes.semilogy(run.time[1:-1], run.dt[1:-1])
    energy.plot(_converged().time, _converged().energy, "k--", linewidth=0.9, label="converged")
    energy.set(xlabel="time $t$", ylabel="energy $E$", ylim=(0.85, 2.3))
    sizes.set(xlabel="time $t$", ylabel=r"step size $\tau$")
    energy.legend()
    yield "steps", figure


def _distance(one: Trace, other: Trace) -> float:
    """The mean of |ΔE| over time."""
    times = np.linspace(0, one.time[-1], 5001)
    first, second = (np.interp(times, run.time, run.energy) for run in (one, other))
    return float(np.abs(first - second).mean())


def energy_curves(order: int, reference_dt: float | None = None) -> Findings:
    """Compare the refined and the plain methods of one order by their energy curves E(t)."""
    comparison = COMPARISONS[order]
    runs = {
        member: [_with_rule(member, dt_max, comparison.eta) for dt_max in comparison.dt_max]
        for member in (*comparison.refined, *comparison.plain)
    }

    def refined_are_smaller(what: str, values: dict[Member, float]) -> Check:
        refined = max(values[member] for member in comparison.refined)
        plain = min(values[member] for member in comparison.plain)
        return Check(
            f"order {order}: {what}", f"< {plain:.3g} (plain)", f"{refined:.3g}", refined < plain
        )

    # The paper's claims: refined methods depend less on τ_max, and so allow a larger one.
    spreads = {m: max(starmap(_distance, combinations(runs[m], 2))) for m in runs}
    yield refined_are_smaller("change of E(t) with τ_max", spreads)
    errors = {m: _distance(runs[m][-1], _converged()) for m in runs}
    yield refined_are_smaller(f"error of E(t) at τ_max = {comparison.dt_max[-1]}", errors)
    rise = max(np.diff(run.energy).max() for traces in runs.values() for run in traces)
    yield Check(
        f"order {order}: largest rise of E in a step", "< 1e-13", f"{rise:.2g}", rise < 1e-13
    )

    references = {"converged": (_converged(), "k--")}
    if reference_dt:
        fixed = _with_fixed_steps(comparison.reference, reference_dt)
        label = f"{method(comparison.reference).name}, τ = {reference_dt:g}"
        references[label], error = (fixed, "k:"), _distance(fixed, _converged())
        yield Check(f"error of E(t), {label}", "< 0.002", f"{error:.2g}", error < 0.002)
    figure, axes = panels(1, 3, 3.1, sharey=True)
    for column, panel in enumerate(axes):
        for member, traces in runs.items():
            run, dashes = traces[column], "-" if member in comparison.refined else "-."
            panel.plot(run.time, run.energy, dashes, label=method(*member).name)
        for label, (run, style) in references.items():
            panel.plot(run.time, run.energy, style, linewidth=0.9, label=label)
        title = rf"$\tau_\max$ = {comparison.dt_max[column]}"
        panel.set(xlabel="time $t$", title=title, ylim=(0.85, 2.3))
    axes[0].set_ylabel("energy $E$")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    yield f"energy-order-{order}", figure


def profiles() -> Findings:
    """Check Example 1's initial energy and its conservation of mass, and draw φ at six times."""
    pictures = []
    with Simulation(load_case(CASE, {"method.name": "rierk36", "time.eta": 500})) as simulation:
        start = simulation.latest
        yield Check.printed("Example 1, initial energy", 4.461824615668, start.energy, ".11f")
        axes = {name: simulation.coordinates[name].ravel() for name in "yx"}
        for time in (0, 2, 20, 200, 450, 1000):
            simulation.advance(time)
            pictures.append(Picture(simulation.field(), axes, f"$t$ = {time}"))
    mean = float(pictures[-1].values.mean())
    yield Check.printed("Example 1, mean of φ at t = 1000", 0.571056876897, mean, ".12f")
    yield "profiles", fields_figure(pictures, (-1.1, 1.1))
