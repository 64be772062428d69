"""The ensembles of a report, with the labels and the styles that tell them apart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from parch.postprocess.ensembles import Ensemble, FitOptions, ensembles_of
from parch.postprocess.plots.look import Quantity
from parch.postprocess.plots.style import curve_style, literal
from parch.postprocess.report.variation import VariedKey, varied_keys

MOST_PICTURED = 4  # at most this many ensembles get figures of their own, which take seconds each


@dataclass
class Group(Ensemble):
    """An ensemble with the label and the line style that identify it in a report."""

    label: str = ""
    # The keys in which the report's ensembles differ, and this ensemble's index in their values.
    varied: list[VariedKey] = field(default_factory=list)
    place: int = 0
    style: dict[str, Any] = field(default_factory=lambda: curve_style(0, 1, 0))

    @property
    def legend(self) -> str:
        """The label, escaped for matplotlib and with the user's names for the keys."""
        is_by_keys = self.label == self.describe(self.varied)
        return self.describe(self.varied, for_figure=True) if is_by_keys else literal(self.label)

    def describe(self, keys: Sequence[VariedKey], for_figure: bool = False) -> str:
        """This ensemble's values of the keys, such as "T = 700, mean = 0.4"."""
        if not for_figure:
            return ", ".join(f"{key.name} = {key.texts[self.place]}" for key in keys)
        return ", ".join(f"{axis_of(k).shown_label} = {literal(k.texts[self.place])}" for k in keys)


def axis_of(varied: VariedKey) -> Quantity:
    return Quantity(varied.key, literal(varied.name))


def evenly_spaced(count: int, most: int) -> list[int]:
    """Up to `most` evenly spaced indices into `count` items, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def pictured_groups(groups: Sequence[Group]) -> Iterator[tuple[Group, str]]:
    """The ensembles that get figures of their own, each with the suffix of those files' names."""
    for place in evenly_spaced(len(groups), MOST_PICTURED):
        yield groups[place], f"-{place + 1}" if len(groups) > 1 else ""


def group_runs(
    folders: Sequence[Path],
    fit_options: FitOptions | None = None,
    by: Sequence[str] = (),
    name: str = "",
) -> list[Group]:
    """The labelled ensembles of the field `name`, sorted by the keys in which they differ.

    The keys in `by` come first in the sorting and in the labels.
    """
    groups = [Group(**vars(ensemble)) for ensemble in ensembles_of(folders, fit_options, name)]
    varied = varied_keys([group.settings for group in groups], by)
    for place, group in enumerate(groups):
        group.varied, group.place = varied, place
    groups.sort(key=lambda group: [key.places[group.place] for key in varied])
    _label_and_style(groups, varied)
    return groups


def _label_and_style(groups: list[Group], varied: list[VariedKey]) -> None:
    """Give each group a style, and a label from its keys or, if need be, its folder's name."""
    labels = [group.describe(varied) for group in groups]
    names = [group.runs[0].path.resolve().name for group in groups]
    for group, label, name in zip(groups, labels, names, strict=True):
        if not label or labels.count(label) > 1:
            name = name if names.count(name) == 1 else str(group.runs[0].path)
            if more := len(group.runs) - 1:
                name += f" and {more} more seed{'s' if more > 1 else ''}"
            label = f"{label} ({name})" if label else name
        group.label = label
    # Colours show the key with the most values, and markers the combinations of the others.
    colour_key = max(varied, key=lambda key: max(key.places), default=None)
    hues = [colour_key.places[group.place] if colour_key else n for n, group in enumerate(groups)]
    rest = [group.describe([key for key in varied if key is not colour_key]) for group in groups]
    if len(set(zip(hues, rest, strict=True))) < len(groups):
        hues, rest = list(range(len(groups))), [""] * len(groups)
    for group, hue, other in zip(groups, hues, rest, strict=True):
        shape = list(dict.fromkeys(rest)).index(other)
        group.style = curve_style(hue, max(hues) + 1, shape)
        if len(set(rest)) == 1:  # vary the markers too, for printing in black and white
            group.style["marker"] = curve_style(0, 1, hue)["marker"]
