"""The runs of a sweep: every combination of some keys' values, each with the name of its folder."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

from parch.case.keys import CONSTANT, KEYS, SEED, plain_key
from parch.support.errors import InputError, shown

MAX_RUNS = 10_000  # each is a line of the script, and by default SLURM takes 4 MB
_LONGEST_LABEL = 32  # of a value in a folder's name
_LONGEST_NAME = 255  # that file systems allow
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.S)  # a quoted text or a character
_RANGE = r"([0-9]{1,9})(?:-([0-9]{1,9})(?::([1-9][0-9]{0,8}))?)?"


@dataclass(frozen=True)
class Run:
    """One run of a sweep: the name of its folder, and the keys that it changes."""

    folder: str
    changes: dict[str, str]  # the values as their user wrote them


def read_variation(argument: str) -> tuple[str, list[str]]:
    """Parse SECTION.KEY=VALUE,VALUE… A comma within brackets or quotes belongs to a value."""
    key, _, written = argument.partition("=")
    values, depth = [""], 0
    for token in _TOKEN.findall(written):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    values = [value.strip() for value in values]
    if depth or not all(values):
        remedy = "close every bracket" if depth else "write it as in model.epsilon=0.5,1,2"
        raise InputError(f"--vary {shown(argument)}: {remedy}")
    return plain_key(key), values


def read_seeds(written: str) -> list[range]:
    """Parse seeds in SLURM's notation for arrays, such as 1-8:2,11. A suffix like %4 is ignored."""
    if not re.fullmatch(rf"{_RANGE}(,{_RANGE})*(%[0-9]+)?", written):
        raise InputError(f"--seeds {written!r}: give a range as SLURM does, such as 1-8")
    ranges = [
        range(int(first), int(last or first) + 1, int(step or 1))
        for first, last, step in re.findall(_RANGE, written.partition("%")[0])
    ]
    if not all(ranges):
        raise InputError(f"--seeds {written!r}: a range runs upwards, such as 1-8")
    return ranges


def combine(variations: Sequence[tuple[str, list[str]]], seeds: Sequence[range]) -> list[Run]:
    """All combinations of the values and seeds. The seed varies fastest, and then the last key."""
    count = prod(len(values) for _, values in variations) * (sum(map(len, seeds)) or 1)
    if count > MAX_RUNS:
        raise InputError(f"this sweep has {count} runs; split it into some of at most {MAX_RUNS}")
    if seeds:
        variations = [*variations, (SEED, [str(seed) for seed in sorted(set().union(*seeds))])]
    keys = [key for key, _ in variations]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{repeated[0]} is varied twice; give all its values at once")
    axes = [list(zip(values, _labels(key, values), strict=True)) for key, values in variations]
    runs = []
    for choice in product(*axes):
        values, labels = zip(*choice, strict=True)
        runs.append(Run("_".join(labels), dict(zip(keys, values, strict=True))))
    if any(len(run.folder) > _LONGEST_NAME for run in runs):
        raise InputError("so many keys make too long a name for a folder; vary fewer")
    return runs


def _labels(key: str, values: list[str]) -> list[str]:
    """Each value's part of a folder name, such as epsilon-0.5 or shape-64x64.

    Values that give no short and distinct names are numbered instead: source-no-1, source-no-2.
    """
    name = key.partition(".")[2]
    if name in ("name", "kind") or not (key in KEYS or key.startswith(CONSTANT)):
        name = key  # these say little without their section
    labels = [re.sub(r"\s*,\s*", "x", value.strip("[]\"' ")) for value in values]
    readable = all(re.fullmatch(rf"[\w.+-]{{1,{_LONGEST_LABEL}}}", text, re.A) for text in labels)
    if not readable or len({label.lower() for label in labels}) < len(labels):
        name, labels = f"{name}-no", [str(number + 1) for number in range(len(values))]
    return [f"{name}-{label}" for label in labels]
