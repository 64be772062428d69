"""The figures of a coarsening study: the growth law, and dynamic scaling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from parch.analysis.growth import SEPARATED, GrowthFit, confidence, local_slope
from parch.plots.ensembles import Ensemble
from parch.plots.style import GUIDE, TIME_COLOURS, colour, literal, panels

LENGTHS = {
    "length_k1": "first moment of $S$",
    "length_energy": "energy",
    "length_correlation": "first zero of $C$",
}


def describe_exponent(fit: GrowthFit) -> str:
    spread = "" if fit.half_width is None else f" ± {fit.half_width:.3f}"
    return f"{fit.exponent:.3f}{spread}"


def growth_figure(groups: Sequence[Ensemble]) -> Figure | None:
    """One ensemble shows its three lengths, and several show length_k1."""
    if len(groups) == 1:
        curves = [(groups[0], name, label) for name, label in LENGTHS.items()]
    else:
        curves = [(group, "length_k1", literal(group.label)) for group in groups]
    figure, (lengths, slopes) = panels(1, 2, 3.3)
    anchor = None
    for number, (group, name, label) in enumerate(curves):
        values = group.statistic(name)
        formed = group.statistic("separation").mean(axis=0) >= SEPARATED
        shown = formed & (values > 0).all(axis=0)
        if shown.sum() < 2:
            continue
        time, values, fit = group.time[shown], values[:, shown], group.fit(name)
        style = {"color": colour(number), "marker": "os^Dv"[number % 5], "linewidth": 0.8}
        if fit:
            label += f": $n$ = {describe_exponent(fit)}"
            ends = np.array([fit.start, fit.end])
            lengths.plot(ends, fit.prefactor * ends**fit.exponent, color=colour(number))
        _with_band(lengths, time, values, label=label, **style | {"linewidth": 0})
        _with_band(slopes, time, local_slope(time, values), **style)
        anchor = anchor or (time, values[:, -1].mean())
    if anchor is None:
        return None
    time, last = anchor
    guide = 1.3 * last * (time[[0, -1]] / time[-1]) ** (1 / 3)
    lengths.plot(time[[0, -1]], guide, label="$t^{1/3}$", **GUIDE)
    slopes.axhline(1 / 3, label="1/3", **GUIDE)
    if len(groups) == 1 and (fit := groups[0].fit("length_k1")):
        lengths.axvspan(fit.start, fit.end, color="0.93", zorder=0)
        slopes.axvspan(fit.start, fit.end, color="0.93", zorder=0, label="fit window")
    lengths.set(xscale="log", yscale="log", xlabel="time $t$", ylabel="domain length $L$")
    slopes.set(xscale="log", xlabel="time $t$", ylabel=r"local slope d ln $L$ / d ln $t$")
    slopes.set_ylim(0, 0.6)
    for axis in (lengths.yaxis, lengths.xaxis, slopes.xaxis):
        _plain_log_ticks(axis)
    slopes.legend(loc="upper left")
    figure.legend(*lengths.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _with_band(axes: Any, time: np.ndarray, samples: np.ndarray, **style: Any) -> None:
    mean = samples.mean(axis=0)
    axes.plot(time, mean, **style)
    if len(samples) > 1:
        low, high = mean - confidence(samples), mean + confidence(samples)
        axes.fill_between(time, low, high, color=style["color"], alpha=0.2, linewidth=0)


def _plain_log_ticks(axis: Any) -> None:
    """Over few decades, matplotlib's own labels run into each other."""
    low, high = axis.get_view_interval()
    if high > 250 * low:
        return
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else "all"))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def scaling_figure(group: Ensemble) -> Figure | None:
    """S and C at up to six times, each scaled by its own length_k1."""
    formed = group.statistic("separation").mean(axis=0) >= SEPARATED
    candidates = np.flatnonzero(group.window if group.window.sum() > 1 else formed)
    if not candidates.size:
        return None
    rows = np.unique(candidates[np.linspace(0, len(candidates) - 1, 6).round().astype(int)])
    ndim = len(group.settings["grid.shape"])
    figure, (structure, correlation) = panels(1, 2, 3.1)
    shades = colormaps[TIME_COLOURS](np.linspace(0.85, 0, len(rows)))
    for row, shade in zip(rows, shades, strict=True):
        time, length = group.time[row], group.statistic("length_k1")[:, row].mean()
        k, s = group.mean_curve("structure_factor", time)
        scaled_k, scaled_s = k * length / (2 * np.pi), s / length**ndim
        structure.plot(scaled_k, scaled_s, color=shade)
        r, c = group.mean_curve("correlation", time)
        correlation.plot(r / length, c, color=shade, label=f"$t$ = {time:.5g}")
    ends = np.array([1.8, 9.0])
    porod = 4 * np.interp(2.5, scaled_k, scaled_s) * (ends / 2.5) ** -(ndim + 1)
    structure.plot(ends, porod, label=f"Porod's law, $k^{{-{ndim + 1}}}$", **GUIDE)
    structure.set(xscale="log", yscale="log", xlabel=r"$kL/2\pi$", ylabel=f"$S(k,t)/L^{ndim}$")
    structure.set(xlim=(0.1, 20), ylim=(1e-6 * scaled_s.max(), 4 * scaled_s.max()))
    _plain_log_ticks(structure.xaxis)
    structure.legend(loc="lower left")
    correlation.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    correlation.set(xlim=(0, 2), xlabel="$r/L$", ylabel="$C(r,t)$")
    correlation.legend()
    return figure
