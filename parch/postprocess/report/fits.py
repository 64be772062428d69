"""The fits of the growth laws in words and tables, and why a run has none."""

from collections.abc import Iterator, Sequence
from math import floor, log10

import numpy as np

from parch.case.keys import EXACT
from parch.postprocess.fits import growth
from parch.postprocess.fits.decay import DecayFit
from parch.postprocess.fits.growth import GrowthFit, RateFit
from parch.postprocess.fits.power_law import PowerLaw
from parch.postprocess.plots.look import TIME, Quantity, number, superscript
from parch.postprocess.report.groups import Group
from parch.postprocess.report.parts import Parts, Table, Text

LEAST_SEEDS = 4  # with three seeds, one estimate in five is under half of the true spread
LENGTHS = {
    "length_k1": "first moment of $S$",
    "length_energy": "energy",
    "length_correlation": "range of $C$",
}


def rate_of(power: int) -> Quantity:
    """The quantity K in L^power = L₀^power + Kt, with its dimension."""
    return Quantity("rate", "rate $K$", length=power, time=-1)


def rate_law(power: int, symbol: str = "L") -> str:
    return f"{symbol}{superscript(power)} = {symbol}₀{superscript(power)} + Kt"


def describe_exponent(fit: GrowthFit | DecayFit | PowerLaw, decimals: int = 3) -> str:
    spread = "" if fit.half_width is None else f" ± {fit.half_width:.{decimals}f}"
    return f"{fit.exponent:.{decimals}f}{spread}"


def exponent_columns(fit: GrowthFit | DecayFit | PowerLaw) -> dict[str, float]:
    """The exponent and its error, for a figure's CSV file."""
    error = np.nan if fit.half_width is None else fit.half_width
    return {"exponent": fit.exponent, "exponent_error": error}


def describe_rate(fit: RateFit, power: int) -> str:
    """The rate to three significant digits, ± its error to the same decimal place."""
    quantity = rate_of(power)
    if fit.half_width is None or not fit.rate:
        return quantity.text(fit.rate, 3)
    rate, error = quantity.convert([fit.rate, fit.half_width])
    decade = floor(log10(abs(rate)))
    if -3 <= decade <= 2:
        text = f"{rate:.{2 - decade}f} ± {error:.{2 - decade}f}"
    else:
        text = f"({rate / 10.0**decade:.2f} ± {error / 10.0**decade:.2f})×10{superscript(decade)}"
    return f"{text} {quantity.unit}".rstrip()


def fit_parts(groups: Sequence[Group]) -> Parts:
    """The tables of the fitted exponents and rates, with warnings and notes on them."""
    power = groups[0].power
    if all(EXACT in group.settings and not group.rate("length_k1") for group in groups):
        return  # a test of accuracy is not meant to coarsen
    rows = []
    for group in groups:
        if own := list(_rows(group)):
            rows += [[group.label]] * (len(groups) > 1) + own
    if rows:
        of_exponent = ["n in L ∝ tⁿ", f"n − 1/{power}", "over"]
        of_rate = [f"K in {rate_law(power)}", f"L₀{superscript(power)}", "over"]
        yield Table(["length", *of_exponent, *of_rate], rows)
    if by_seed := [row for group in groups for row in _seed_rows(group, len(groups) > 1)]:
        yield Table(["seed", "n of length_k1", "K"], by_seed)
    for group in (group for group in groups if group.is_arrested):
        length = Quantity("", "", length=1).text(group.statistic("length_k1")[:, -1].mean(), 3)
        yield Text(f"The pattern has settled at length_k1 = {length} for {group.label}.")
    # The ensembles of a sweep mostly draw the same warnings, so each is printed once.
    affected: dict[str, list[str]] = {}
    for group in groups:
        for warning in _warnings(group):
            affected.setdefault(warning, []).append(group.label)
    for warning, labels in affected.items():
        yield Text(f"{'; '.join(labels)}: {warning}", "warning")
    if rows:
        yield Text(" ".join(_remarks(groups)), "note")
    if not groups[0].fit_options.window:
        yield Text(_CRITERIA, "note")


_CRITERIA = (
    f"A fit uses the times when the phases have formed, and length_k1 still grows, is at least "
    f"{growth.LEAST_WIDTHS:g} interface widths and at most {growth.LARGEST_BOX_FRACTION:g} of the "
    f"box. It must also have reached {growth.GROWN_FOR_EXPONENT:g} times its first value for n, "
    f"and {growth.GROWN_FOR_RATE:g} times for K. A window needs {growth.LEAST_POINTS} such times "
    f"that span a factor of {growth.LEAST_TIME_RATIO:g}, and in which the length gains a factor "
    f"of {growth.LEAST_GROWTH:g}. --window START END sets your own."
)


def _rows(group: Group) -> Iterator[list[str]]:
    """A row of the table for each length that has a fit."""
    power = group.power
    for name in [*LENGTHS, *["droplet_radius"] * bool(group.droplet_times.any())]:
        fit, rate = group.fit(name), group.rate(name)
        if not (fit or rate):
            continue
        of_exponent = of_rate = ["none", "", ""]
        if fit:
            excess = f"{fit.exponent - 1 / power:+.3f}".replace("-", "−")
            of_exponent = [describe_exponent(fit), excess, _span(fit)]
        if rate:
            intercept = Quantity("", "", length=power).text(rate.intercept, 3)
            of_rate = [describe_rate(rate, power), intercept, _span(rate)]
        yield [name, *of_exponent, *of_rate]


def _seed_rows(group: Group, with_label: bool) -> Iterator[list[str]]:
    """A heading, and a row with each seed's own exponent and rate."""
    fit, rate, count = group.fit("length_k1"), group.rate("length_k1"), len(group.runs)
    if count > 1 and rate:
        yield [f"{count} seeds" + (f" with {group.label}" if with_label else "")]
        for n, seed in enumerate(group.seeds):
            exponent = f"{fit.per_run[n]:.3f}" if fit else "none"
            yield [str(seed), exponent, rate_of(group.power).text(rate.per_run[n], 3)]


def _span(fit: GrowthFit | RateFit) -> str:
    return f"{number(float(TIME.convert(fit.start)), 4)} ≤ t ≤ {TIME.text(fit.end, 4)}"


def _warnings(group: Group) -> Iterator[str]:
    """The reasons why an ensemble's fits are missing or doubtful."""
    for run in group.lagging:
        yield f"{run.path} is left out of the average, as it is far behind the other seeds."
    if 1 < len(group.runs) < LEAST_SEEDS and group.rate("length_k1"):
        yield (
            f"with {len(group.runs)} seeds an interval means little, as so few may agree by luck. "
            f"Run at least {LEAST_SEEDS}."
        )
    if not group.furthest_time:
        yield "the run has no statistics to fit. Ask for them with analysis.times."
    elif not len(group.time):
        yield "the seeds share no analysis time, so they cannot be averaged. Report on each alone."
    else:
        if group.time[-1] < group.furthest_time:
            end = TIME.text(group.time[-1])
            yield f"the average ends at t = {end}, the last time that all seeds share."
        if group.is_arrested:
            return
        if not group.fit("length_k1"):
            what = "the exponent" if group.rate("length_k1") else "a fit"
            yield f"no window is left for {what}, as {_why_no_window(group)}"
        elif (group.window & ~group.regime(growth.GROWN_FOR_RATE)).any():
            yield "your window holds times at which the length is too small, too large or at rest."
        elif (group.window & ~group.regime()).any():
            yield "your window begins while the length is near its first value, which lowers n."


def _why_no_window(group: Group) -> str:
    """Why the exponent has no window, and the remedy. The text follows the word "as"."""
    if group.fit_options.window:
        start, end = (number(time) for time in group.time[[0, -1]])
        return (
            "--window holds fewer than two distinct analysis times. In the case's units, those "
            f"run from {start} to {end}."
        )
    if np.isnan(group.first_length) and group.has_pattern.any():
        return "the pattern is not one of two phases, to which the growth laws apply."
    if np.isnan(group.first_length):
        return (
            "the mixture has not separated. A longer run helps only if its mean is unstable; a "
            "metastable one draws a warning above."
        )
    length = group.statistic("length_k1").mean(axis=0)
    if length[-1] > growth.LARGEST_BOX_FRACTION * group.shortest_side:
        return "the length nears the size of the box before it has grown enough. Use a larger box."
    regime = group.time[group.regime()]
    if len(regime) and regime[-1] < group.time[-1]:
        return f"the length stops growing at t = {TIME.text(regime[-1], 3)}."
    if group.has_stalled:
        return "the length has stopped growing. If the grid is the cause, parch converge shows it."
    if len(regime) > 1 and regime[-1] >= growth.LEAST_TIME_RATIO * regime[0]:
        if len(growth.distinct(regime)) < growth.LEAST_POINTS:
            return "there are too few analysis times. Ask for more with analysis.times."
        return "the length has hardly grown of late."
    if len(regime):
        return (
            f"the length has grown enough only since t = {TIME.text(regime[0], 3)}. Run for longer."
        )
    if not group.has_separated and length[-1] >= growth.GROWN_FOR_EXPONENT * group.first_length:
        return "the pattern coarsens, but stays far short of the two phases of the free energy."
    return (
        f"the length has grown only to {length[-1] / group.first_length:.2f} times its first "
        "value. Run for longer."
    )


def _remarks(groups: Sequence[Group]) -> Iterator[str]:
    if any(len(group.runs) > 1 for group in groups):
        yield "± is the 95 % interval from the spread between seeds."
        yield "It does not cover the slow drift of the local slope."
    if any(len(group.runs) == 1 for group in groups):
        yield "One run gives no interval: add seeds with --seeds 1-4."
    if groups[0].power == 3 and any(group.has_variable_mobility for group in groups):
        yield "If the mobility vanishes in both phases, expect n = 1/4, and fit L⁴ with --power 4."
