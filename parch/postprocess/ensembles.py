"""Ensembles: runs that differ only in their random seed, and are averaged and fitted together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from parch.case.analysis import derived_of
from parch.case.case import PHASE, differing_keys
from parch.case.keys import DERIVED, FIELD, SEED
from parch.case.model import Model
from parch.io.folder import RunFolder
from parch.io.reader import Run
from parch.postprocess.fits import growth
from parch.postprocess.fits.growth import GrowthFit, RateFit
from parch.postprocess.fits.ripening import are_droplets
from parch.postprocess.lineage import Lineage
from parch.support.errors import InputError

# A run is left out of the average if it has reached less than this fraction of the furthest
# run's time, since the average ends with its shortest member.
LEAST_PROGRESS = 0.5


@dataclass(frozen=True)
class FitOptions:
    """The user's choices for the fits. None leaves a choice to parch."""

    window: tuple[float, float] | None = None
    power: int | None = None  # p in L^p = L₀^p + Kt


@dataclass
class Ensemble:
    """The statistics of one field over runs that differ only in their seed.

    Boolean masks, such as `formed` and `window`, select among the times in `time`.
    """

    runs: list[Lineage]  # the runs that are averaged
    settings: dict[str, Any]  # of the first run
    seeds: list[int | None]
    fit_options: FitOptions = FitOptions()
    lagging: list[Lineage] = field(default_factory=list)  # left out for being far behind

    @property
    def ndim(self) -> int:
        return len(self.settings["grid.shape"])

    @property
    def field_name(self) -> str:
        """The field that the statistics describe, or "" if the case has no [fields] table."""
        return self.runs[0].field

    @property
    def is_derived(self) -> bool:
        return self.field_name in self.settings.get(DERIVED, ())

    def is_conserved(self, name: str) -> bool:
        """Whether the named field obeys Cahn-Hilliard dynamics, as opposed to Allen-Cahn.

        A derived field does so if all fields in its formula do.
        """
        if name in self.settings.get(DERIVED, ()):
            return all(map(self.is_conserved, derived_of(self.settings)[name].formula.variables))
        return self.settings.get(FIELD + name, {}).get("conserved", True)

    @property
    def power(self) -> int:
        """p in L^p = L₀^p + Kt: by default 3 for a conserved field, and otherwise 2."""
        return self.fit_options.power or (3 if self.is_conserved(self.field_name) else 2)

    @property
    def shortest_side(self) -> float:
        return Model(self.settings).grid.shortest_side

    @cached_property
    def has_pattern(self) -> np.ndarray:
        """The mask of the times with a pattern, even one that stays short of two phases.

        A crystal has no such phases. Its pattern shows by a variance that has grown and lasts.
        """
        separation, variance = (self.statistic(name).mean(0) for name in ("separation", "variance"))
        if np.isfinite(separation).any() or "model.noise" in self.settings:
            return growth.fill_gaps(separation >= growth.EMERGED)
        has_grown = variance > growth.GROWN_VARIANCE * np.minimum.accumulate(variance)
        return has_grown & (variance > growth.EMERGED * variance.max(initial=0))

    @cached_property
    def has_stalled(self) -> bool:
        """Whether the pattern's length_k1 has gained less than 2 % while the time tripled.

        The length must also be too small for the size of the box to be the cause.
        """
        shown = self.has_pattern
        time, length = self.time[shown], self.statistic("length_k1").mean(0)[shown]
        if not (shown[-1:].any() and time[0] <= time[-1] / growth.LEAST_TIME_RATIO):
            return False
        earlier = np.interp(time[-1] / growth.LEAST_TIME_RATIO, time, length)
        largest = min(
            growth.STALLED_GROWTH * earlier, growth.LARGEST_BOX_FRACTION * self.shortest_side
        )
        return bool(length[-1] < largest)

    @cached_property
    def is_arrested(self) -> bool:
        """Whether a nonlocal kernel or a source has stopped the coarsening."""
        return (self._has_term("kernel") or self._has_term("source")) and self.has_stalled

    @property
    def has_noise(self) -> bool:
        return self._has_term("noise")

    def _has_term(self, key: str) -> bool:
        """Whether the model or any field has this key."""
        fields = (own for name, own in self.settings.items() if name.startswith(FIELD))
        return f"model.{key}" in self.settings or any(key in own for own in fields)

    @cached_property
    def has_variable_mobility(self) -> bool:
        return Model(self.settings).has_mobility_in_fields

    @property
    def phase(self) -> str:
        """The phase whose droplets and curvature were measured. Formats 1 and 2 store none."""
        return "upper" if self.is_derived else self.settings.get(PHASE, "minority")

    @cached_property
    def histories(self) -> list[dict[str, np.ndarray]]:
        return [run.history for run in self.runs]

    @cached_property
    def _tables(self) -> list[dict[str, np.ndarray]]:
        """Each run's statistics, without the times before a derived field was first measured."""
        tables = [run.statistics for run in self.runs]
        for table in tables if self.is_derived else ():
            measured = np.isfinite(table["variance"])
            table.update({name: column[measured] for name, column in table.items()})
        return tables

    @cached_property
    def _stored_times(self) -> list[np.ndarray]:
        return [run.statistics["time"] for run in self.runs]

    @cached_property
    def _shared_times(self) -> np.ndarray:
        return reduce(np.intersect1d, [table["time"] for table in self._tables])

    @cached_property
    def time(self) -> np.ndarray:
        """The positive analysis times that all runs have reached."""
        return self._shared_times[self._shared_times > 0]

    @property
    def furthest_time(self) -> float:
        return max(table["time"].max(initial=0) for table in self._tables)

    def statistic(self, name: str) -> np.ndarray:
        """A column of statistics.csv, indexed [run, time]."""
        return self._at(self.time, name)

    def _at(self, times: np.ndarray, name: str) -> np.ndarray:
        return np.array([table[name][np.isin(table["time"], times)] for table in self._tables])

    @cached_property
    def _means(self) -> dict[str, np.ndarray]:
        """The ensemble means that decide the fit windows. They include t = 0, unlike `time`."""
        times, names = self._shared_times, ("length_k1", "separation")
        return {"time": times} | {name: self._at(times, name).mean(axis=0) for name in names}

    def curves(self, name: str, time: float) -> tuple[np.ndarray, np.ndarray]:
        """A stored curve, such as S(k), at one time: its abscissae and values[run, abscissa]."""
        rows = [int(np.searchsorted(times, time)) for times in self._stored_times]
        curves = [run.curve(name, [row]) for run, row in zip(self.runs, rows, strict=True)]
        return curves[0][1], np.array([values[0] for _, _, values in curves])

    def mean_curve(self, name: str, time: float) -> tuple[np.ndarray, np.ndarray]:
        axis, values = self.curves(name, time)
        return axis, values.mean(axis=0)

    @cached_property
    def formed(self) -> np.ndarray:
        """The mask of the times at which the two phases have formed."""
        return growth.formed(self.statistic("separation").mean(axis=0))

    @property
    def has_separated(self) -> bool:
        return bool(self.formed.any())

    @cached_property
    def first_length(self) -> float:
        return growth.first_length(self._means)

    @cached_property
    def droplet_times(self) -> np.ndarray:
        """The mask of the times at which the pattern consists of droplets.

        It is all False unless droplets prevail in the later half of the times with a pattern.
        """
        names = ("droplets", "droplet_radius", "euler_characteristic", "interface_density")
        means = {name: self.statistic(name).mean(axis=0) for name in (*names, "separation")}
        mask = are_droplets(means, prod(self.settings["grid.length"]), self.ndim)
        verdicts = mask[means["separation"] >= growth.EMERGED]
        later = verdicts[len(verdicts) // 2 :]
        return growth.fill_gaps(mask) & (2 * later.sum() > len(later))

    def regime(self, grown: float = growth.GROWN_FOR_EXPONENT) -> np.ndarray:
        """The mask of the scaling regime, even if it is too short for a fit.

        The regime begins once the length is `grown` times its first value.
        """
        is_late = (self._means["separation"][:1] >= growth.EMERGED).any()
        start = self.settings.get(FIELD + self.field_name, {}).get("initial", {})
        if is_late and start.get("kind", self.settings["initial.kind"]) == "random":
            grown = 0.0  # the pattern's first length was never measured
        width, side = self.runs[0].phases.get("width", np.inf), self.shortest_side
        return growth.scaling_regime(self._means, width, side, grown)[self._shared_times > 0]

    def _window(self, grown: float) -> np.ndarray:
        """The user's window, or else the scaling regime if that is long enough for a fit.

        An arrested pattern has none, since its approach to rest follows no growth law.
        """
        if self.fit_options.window:
            start, end = self.fit_options.window
            return (start <= self.time) & (self.time <= end)
        mask = self.regime(grown) & (not self.is_arrested)
        return mask & growth.is_long_enough(
            self.time[mask], self.statistic("length_k1").mean(0)[mask]
        )

    @cached_property
    def window(self) -> np.ndarray:
        """The mask of the times to which the exponent n in L ∝ tⁿ is fitted."""
        return self._window(growth.GROWN_FOR_EXPONENT)

    @cached_property
    def rate_window(self) -> np.ndarray:
        """The mask of the times to which the rate K in L^p = L₀^p + Kt is fitted."""
        return self._window(growth.GROWN_FOR_RATE)

    def fit(self, length: str) -> GrowthFit | None:
        """Fit L ∝ tⁿ to the statistic named `length`. None if there is no window."""
        return growth.fit_growth(self.time, list(self.statistic(length)), self.window)

    def rate(self, length: str) -> RateFit | None:
        """Fit L^p = L₀^p + Kt to the statistic named `length`. None if there is no window."""
        lengths = list(self.statistic(length))
        return growth.fit_rate(self.time, lengths, self.rate_window, self.power)


def fields_of(folders: Sequence[Path]) -> list[str]:
    """The names of the runs' fields, or "" for φ, and then the derived ones that all runs share."""
    runs = [Run(path) for path in run_folders(folders)]
    names, *others = {tuple(run.fields) for run in runs}
    if others:
        raise InputError("these runs have different fields; report on each kind alone")
    first, *rest = (run.settings.get(DERIVED, {}) for run in runs)
    shared = [
        name
        for name, own in first.items()
        if all(other.get(name, {}).get("formula") == own["formula"] for other in rest)
    ]
    return [*(names or [""]), *shared]


def ensembles_of(
    folders: Sequence[Path], fit_options: FitOptions | None = None, name: str = ""
) -> list[Ensemble]:
    """Sort the runs in `folders` into ensembles, for the field `name`."""
    groups: list[Ensemble] = []
    for run in _lineages(folders, name):
        settings = run.settings
        seed = settings.get(SEED)
        for group in groups:
            if differing_keys(group.settings, settings) == [SEED] and seed not in group.seeds:
                group.runs.append(run)
                group.seeds.append(seed)
                break
        else:
            groups.append(Ensemble([run], settings, [seed], fit_options or FitOptions()))
    for group in groups:
        _set_aside_laggards(group)
    return groups


def run_folders(folders: Sequence[Path]) -> Sequence[Path]:
    """The given folders, with each sweep's folder replaced by those of its runs."""
    paths = [path for folder in folders for path in _runs_in(folder, is_alone=len(folders) == 1)]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a run is listed twice; list each once")
    return paths or folders


def _lineages(folders: Sequence[Path], name: str) -> list[Lineage]:
    """A lineage for each run, except for runs that another one continues from their end."""
    runs = [Lineage(path, name) for path in run_folders(folders)]
    continued = {
        parent.path.resolve()
        for run in runs
        for parent, child in pairwise(run.segments)
        if parent.summary.get("time") == child.settings["time.start"]
    }
    return [run for run in runs if run.path.resolve() not in continued]


def _runs_in(folder: Path, *, is_alone: bool) -> list[Path]:
    """The folder itself if it is a run, or else the runs in it."""
    if RunFolder(folder).history.exists():
        return [folder]
    inner = [path.parent for path in folder.glob("*/history.csv")]
    # The shell pattern sweep/* also matches the sweep's report, which is then skipped.
    is_report = (folder / "report.html").exists() and not is_alone
    in_order = sorted(inner, key=lambda path: (len(path.name), path.name))
    return in_order or ([] if is_report else [folder])


def _set_aside_laggards(group: Ensemble) -> None:
    """Move the runs that are far behind the others from `runs` to `lagging`."""
    reached = np.array([run.statistics["time"].max(initial=0) for run in group.runs])
    for index in np.flatnonzero(reached < LEAST_PROGRESS * reached.max())[::-1]:
        group.lagging.insert(0, group.runs.pop(index))
        del group.seeds[index]
