"""What `open_sweep` returns: the runs of a sweep, by their varied values and seeds."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parch.case.keys import SEED
from parch.postprocess.ensembles import run_folders
from parch.postprocess.report.variation import flattened, varied_keys
from parch.postprocess.results import Run, progress_of
from parch.support.errors import InputError

MOST_PRINTED = 20  # runs
Settings = Mapping[str, Any]


class Sweep:
    """A sequence of runs, in the order of their varied values and then of their seeds."""

    def __init__(self, path: Path, keys: list[str], members: list[tuple[Settings, Run]]) -> None:
        self.path, self._keys, self._members = path, keys, members

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[Run]:
        return (run for _, run in self._members)

    def __getitem__(self, index: int) -> Run:
        return [*self][index]

    def __repr__(self) -> str:
        lines = [f"<sweep {self.path}: {len(self)} run(s)>"]
        for values, run in self.items()[:MOST_PRINTED]:
            stated = (f"{key} = {value!r}" for key, value in values.items())
            lines.append(f"  {run.path.name}: {', '.join([*stated, progress_of(run)])}")
        if len(self) > MOST_PRINTED:
            lines.append(f"  and {len(self) - MOST_PRINTED} more")
        return "\n".join(lines)

    def items(self) -> list[tuple[dict[str, Any], Run]]:
        """Each run, after its own value of each varied key."""
        return [({key: case.get(key) for key in self._keys}, run) for case, run in self._members]

    @property
    def varied(self) -> dict[str, list[Any]]:
        """The values that each varied key takes. initial.seed is one, if there are several."""
        return {key: self._values(key) for key in self._keys}

    def select(self, **wanted: Any) -> "Sweep":
        """The runs that have these values, as in `select(epsilon=2)`.

        A name is a key of the case, such as model.epsilon, or the end of one.
        """
        found = self
        for name, value in wanted.items():
            key = self._key(name)
            if not (kept := [own for own in found._members if _is_same(own[0].get(key), value)]):
                known = ", ".join(map(repr, found._values(key)))
                raise InputError(f"no such run in {self.path} has {key} = {value!r}, only {known}")
            found = Sweep(self.path, self._keys, kept)
        return found

    def run(self, **wanted: Any) -> Run:
        """The one run that has these values, as in `run(epsilon=2, seed=1)`."""
        if len(found := self.select(**wanted)) > 1:
            keys = [key for key, values in found.varied.items() if len(values) > 1]
            remedy = f"choose {' and '.join(keys)} too" if keys else "they differ in no key"
            raise InputError(f"{len(found)} runs in {self.path} have these values; {remedy}")
        return found[0]

    def _values(self, key: str) -> list[Any]:
        return [*{repr(case.get(key)): case.get(key) for case, _ in self._members}.values()]

    def _key(self, name: str) -> str:
        """The key that ends in this name. A varied one takes precedence."""
        for keys in (self._keys, self._members[0][0]):
            if len(matches := [key for key in keys if f".{key}".endswith(f".{name}")]) > 1:
                raise InputError(f"{name} may be {' or '.join(matches)}; pass **{{KEY: value}}")
            if matches:
                return matches[0]
        varied = ", ".join(self._keys) or "none"
        raise InputError(f"no key of the case ends in {name}; the varied ones are: {varied}")


def open_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Open the runs that have begun in the folder of a sweep, or of an ensemble of seeds."""
    runs = [Run(path) for path in run_folders([Path(folder)])]
    cases = [flattened(run.settings) for run in runs]
    varied, seeds = varied_keys(cases), [case.get(SEED, 0) for case in cases]
    keys = [own.key for own in varied] + [SEED] * (len(set(seeds)) > 1)
    places = [*zip(*(own.places for own in varied), seeds, strict=True)]
    order = sorted(range(len(runs)), key=places.__getitem__)
    return Sweep(Path(folder), keys, [(cases[n], runs[n]) for n in order])


def _is_same(stored: Any, wanted: Any) -> bool:
    """Numbers may differ by round-off, and one stands for a list of equal ones, as in a case."""
    try:
        return bool(np.allclose(stored, wanted, rtol=1e-12, atol=0))
    except (TypeError, ValueError):
        return bool(np.array_equal(np.array(stored, object), np.array(wanted, object)))
