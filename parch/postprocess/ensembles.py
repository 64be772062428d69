"""Runs that differ only in their seed, taken together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from parch.case.case import PHASE, differing_keys
from parch.case.keys import FIELD, SEED
from parch.case.model import Model
from parch.io.folder import RunFolder
from parch.io.reader import Run
from parch.postprocess.fits import growth
from parch.postprocess.fits.growth import GrowthFit, RateFit
from parch.postprocess.fits.ripening import are_droplets
from parch.postprocess.lineage import Lineage
from parch.support.errors import InputError

LEAST_PROGRESS = (
    0.5  # of the furthest seed's time: a run that lags more would cut the average short
)


@dataclass(frozen=True)
class FitOptions:
    """What the user has chosen about the fits."""

    window: tuple[float, float] | None = None
    power: int | None = None  # of the length that grows linearly


@dataclass
class Ensemble:
    runs: list[Lineage]  # those that are averaged
    settings: dict[str, Any]  # of the first run
    seeds: list[int | None]
    fit_options: FitOptions = FitOptions()
    lagging: list[Lineage] = field(default_factory=list)  # other seeds, which are left out

    @property
    def ndim(self) -> int:
        return len(self.settings["grid.shape"])

    @property
    def field_name(self) -> str:
        return self.runs[0].field

    def is_conserved(self, name: str) -> bool:
        return self.settings.get(FIELD + name, {}).get("conserved", True)

    @property
    def power(self) -> int:
        """By default that of diffusion, or for a field that is not conserved that of curvature."""
        return self.fit_options.power or (3 if self.is_conserved(self.field_name) else 2)

    @property
    def shortest_side(self) -> float:
        return Model(self.settings).grid.shortest_side

    @cached_property
    def is_arrested(self) -> bool:
        """Whether a kernel or a reaction has ended the coarsening, well within the box."""
        time, length = self.time[self.formed], self.statistic("length_k1").mean(0)[self.formed]
        sources = ("source" in self.settings[FIELD + name] for name in self.runs[0].fields)
        may_arrest = {"model.kernel", "model.source"} & self.settings.keys() or any(sources)
        if not (may_arrest and len(time) and time[0] <= time[-1] / growth.LEAST_TIME_RATIO):
            return False
        earlier = np.interp(time[-1] / growth.LEAST_TIME_RATIO, time, length)
        largest = min(
            growth.STALLED_GROWTH * earlier, growth.LARGEST_BOX_FRACTION * self.shortest_side
        )
        return bool(length[-1] < largest)

    @cached_property
    def has_variable_mobility(self) -> bool:
        return not (self.runs[0].field or Model(self.settings).diffusion.is_uniform)

    @property
    def phase(self) -> str:
        """The one whose droplets and curvature were measured. Formats 1 and 2 name none."""
        return self.settings.get(PHASE, "minority")

    @cached_property
    def histories(self) -> list[dict[str, np.ndarray]]:
        return [run.history for run in self.runs]

    @cached_property
    def _tables(self) -> list[dict[str, np.ndarray]]:
        return [run.statistics for run in self.runs]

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
        """Indexed [run, time]."""
        return self._at(self.time, name)

    def _at(self, times: np.ndarray, name: str) -> np.ndarray:
        return np.array([table[name][np.isin(table["time"], times)] for table in self._tables])

    @cached_property
    def _means(self) -> dict[str, np.ndarray]:
        """What the windows are chosen by. Unlike `statistic`, it has t = 0."""
        times, names = self._shared_times, ("length_k1", "separation")
        return {"time": times} | {name: self._at(times, name).mean(axis=0) for name in names}

    def curves(self, name: str, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The axis, and the values indexed [run, axis]."""
        rows = [int(np.searchsorted(table["time"], time)) for table in self._tables]
        curves = [run.curve(name, [row]) for run, row in zip(self.runs, rows, strict=True)]
        return curves[0][1], np.array([values[0] for _, _, values in curves])

    def mean_curve(self, name: str, time: float) -> tuple[np.ndarray, np.ndarray]:
        axis, values = self.curves(name, time)
        return axis, values.mean(axis=0)

    @cached_property
    def formed(self) -> np.ndarray:
        return growth.formed(self.statistic("separation").mean(axis=0))

    @property
    def has_separated(self) -> bool:
        return bool(self.formed.any())

    @cached_property
    def first_length(self) -> float:
        return growth.first_length(self._means)

    @cached_property
    def droplet_times(self) -> np.ndarray:
        """A mask. It is empty unless droplets prevail in the later half of the pattern's life."""
        names = ("droplets", "droplet_radius", "euler_characteristic", "interface_density")
        means = {name: self.statistic(name).mean(axis=0) for name in (*names, "separation")}
        mask = are_droplets(means, prod(self.settings["grid.length"]), self.ndim)
        verdicts = mask[means["separation"] >= growth.EMERGED]
        later = verdicts[len(verdicts) // 2 :]
        return growth.fill_gaps(mask) & (2 * later.sum() > len(later))

    def regime(self, grown: float = growth.GROWN_FOR_EXPONENT) -> np.ndarray:
        """The times at which a growth law can be trusted, however few they are."""
        is_late = (self._means["separation"][:1] >= growth.EMERGED).any()
        start = self.settings.get(FIELD + self.field_name, {}).get("initial", {})
        if is_late and start.get("kind", self.settings["initial.kind"]) == "random":
            grown = 0.0  # the pattern's first length was never measured
        width, side = self.runs[0].phases.get("width", np.inf), self.shortest_side
        return growth.scaling_regime(self._means, width, side, grown)[self._shared_times > 0]

    def _window(self, grown: float) -> np.ndarray:
        if self.fit_options.window:
            start, end = self.fit_options.window
            return (start <= self.time) & (self.time <= end)
        mask = self.regime(grown)
        return mask & growth.is_long_enough(
            self.time[mask], self.statistic("length_k1").mean(0)[mask]
        )

    @cached_property
    def window(self) -> np.ndarray:
        """The times of the exponent's fit, if there is one."""
        return self._window(growth.GROWN_FOR_EXPONENT)

    @cached_property
    def rate_window(self) -> np.ndarray:
        return self._window(growth.GROWN_FOR_RATE)

    def fit(self, length: str) -> GrowthFit | None:
        return growth.fit_growth(self.time, list(self.statistic(length)), self.window)

    def rate(self, length: str) -> RateFit | None:
        lengths = list(self.statistic(length))
        return growth.fit_rate(self.time, lengths, self.rate_window, self.power)


def fields_of(folders: Sequence[Path]) -> list[str]:
    """The names that the runs' fields have. That of a plain run's is empty."""
    names, *others = {tuple(Run(path).fields) for path in _run_folders(folders)}
    if others:
        raise InputError("these runs have different fields; report on each kind alone")
    return [*names] or [""]


def ensembles_of(
    folders: Sequence[Path], fit_options: FitOptions | None = None, name: str = ""
) -> list[Ensemble]:
    """For one of their fields."""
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


def _run_folders(folders: Sequence[Path]) -> Sequence[Path]:
    paths = [path for folder in folders for path in _runs_in(folder, is_alone=len(folders) == 1)]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a run is listed twice; list each once")
    return paths or folders


def _lineages(folders: Sequence[Path], name: str) -> list[Lineage]:
    runs = [Lineage(path, name) for path in _run_folders(folders)]
    continued = {
        parent.path.resolve()
        for run in runs
        for parent, child in pairwise(run.segments)
        if parent.summary.get("time") == child.settings["time.start"]
    }
    return [run for run in runs if run.path.resolve() not in continued]


def _runs_in(folder: Path, *, is_alone: bool) -> list[Path]:
    if RunFolder(folder).history.exists():
        return [folder]
    inner = [path.parent for path in folder.glob("*/history.csv")]
    is_report = (folder / "report.html").exists() and not is_alone  # which sweep/* takes in
    in_order = sorted(inner, key=lambda path: (len(path.name), path.name))
    return in_order or ([] if is_report else [folder])


def _set_aside_laggards(group: Ensemble) -> None:
    reached = np.array([run.statistics["time"].max(initial=0) for run in group.runs])
    for index in np.flatnonzero(reached < LEAST_PROGRESS * reached.max())[::-1]:
        group.lagging.insert(0, group.runs.pop(index))
        del group.seeds[index]
