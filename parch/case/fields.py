"""Every case as a list of fields, and the matrices that couple them.

A case without sections [fields.NAME] has the one field `phi`, whose keys stand in [model] and
[initial].
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parch.case.keys import FIELD, SEED
from parch.expressions.values import SMALLEST
from parch.support.errors import InputError, naming

Settings = Mapping[str, Any]
MOBILITY, GRADIENT, EPSILON = "model.mobility", "model.gradient", "model.epsilon"


@dataclass(frozen=True)
class Initial:
    """How a field starts: the keys of [initial]."""

    kind: str
    mean: float | None = None
    amplitude: float = 0.0
    seed: int = 0
    distribution: str = "uniform"
    radius: float = 0.0
    spread: float = 0.0
    inside: float | None = None
    outside: float | None = None
    droplets_of: str = ""  # the name of the field whose droplets this one has
    expression: str = ""
    file: str = ""
    dataset: str | None = None
    axes: str | None = None
    range: list[float] | None = None
    frame: int | None = None

    def has_upper_droplets(self, midpoint: float) -> bool:
        """Whether droplets lie above the matrix. Unless a value tells, they are the minority."""
        if self.inside is not None:
            return self.inside > (midpoint if self.outside is None else self.outside)
        matrix = self.mean if self.outside is None else self.outside
        return matrix is None or matrix <= midpoint

    def droplet_values(self, outside: float, inside: float) -> tuple[float, float]:
        """The values outside and inside droplets, with these defaults."""
        outside = outside if self.outside is None else self.outside
        inside = inside if self.inside is None else self.inside
        if inside == outside:
            raise InputError(f"the droplets have the value {inside:g} both inside and outside")
        return outside, inside


@dataclass(frozen=True)
class FieldSettings:
    """What a case says of one field."""

    name: str  # in formulas
    label: str  # in output and in messages: the name, or "" if the case does not name the field
    initial: Initial
    span: list[float] | None = None  # the range of its values, unless the potential tells that
    conserved: bool = True
    epsilon: float | None = None  # its own, in place of the model's
    mobility: float | str | None = None
    source: str | None = None
    kernel: str | None = None

    @property
    def source_key(self) -> str:
        return f"{FIELD}{self.label}.source" if self.label else "model.source"

    @property
    def droplet_values(self) -> tuple[float, float]:
        """The values outside and inside seeded droplets, by default the ends of the span."""
        low, high = self.span or (0.0, 0.0)
        is_upper = self.initial.has_upper_droplets((low + high) / 2)
        return self.initial.droplet_values(*((low, high) if is_upper else (high, low)))


def names_of(settings: Settings) -> tuple[str, ...]:
    """Those of the sections [fields.NAME], in their order."""
    return tuple(key.removeprefix(FIELD) for key in settings if key.startswith(FIELD))


def section_of(settings: Settings, prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}


def fields_of(settings: Settings) -> list[FieldSettings]:
    fields, common_file = [], settings.get("initial.file")
    for number, name in enumerate(names_of(settings)):
        own = dict(settings[FIELD + name])
        start: dict[str, Any] = own.pop("initial", None) or {"kind": "file", "file": common_file}
        if start["kind"] == "file" and start["file"] == common_file:
            start = {"dataset": name} | start
        # Philox takes a key of 128 bits, so the fields of one seed meet no other seed's values.
        seed = start["seed"] if "seed" in start else settings.get(SEED, 0)
        start = start | {"seed": int(seed) + (number << 64)}
        fields.append(FieldSettings(name, name, Initial(**start), **own))
    return [_with_shared_droplets(field, fields) for field in fields] or [
        FieldSettings(
            "phi",
            "",
            Initial(**section_of(settings, "initial.")),
            source=settings.get("model.source"),
        )
    ]


def _with_shared_droplets(field: FieldSettings, fields: list[FieldSettings]) -> FieldSettings:
    """If the field has another's droplets, work out the mean that they give it."""
    if not (name := field.initial.droplets_of):
        return field
    seeded = {f.name: f for f in fields if f.initial.radius and f.initial.mean is not None}
    with in_field(field.label):
        if name not in seeded:
            others = f"; these have: {', '.join(seeded)}" if seeded else ""
            raise InputError(
                f"initial.droplets_of: no field {name} has droplets of its own{others}"
            )
        values = field.droplet_values
    with in_field(name):
        outside, inside = seeded[name].droplet_values
    fraction = ((seeded[name].initial.mean or 0.0) - outside) / (inside - outside)
    mean = float(np.interp(fraction, (0, 1), values))
    start = replace(field.initial, mean=mean, outside=values[0], inside=values[1])
    return replace(field, initial=start)


@contextmanager
def in_field(label: str) -> Iterator[None]:
    """Put a named field's section before the message of an error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"[fields.{label}]: {error}" if label else error) from None


def gradient_of(settings: Settings, fields: Sequence[FieldSettings]) -> np.ndarray:
    """The matrix G of the gradient energy."""
    squares = [None if field.epsilon is None else field.epsilon**2 for field in fields]
    return np.array(matrix_of(settings, GRADIENT, fields, squares, settings[EPSILON] ** 2), float)


def matrix_of(
    settings: Settings, key: str, fields: Sequence[FieldSettings], own: list[Any], default: Any
) -> list[list[Any]]:
    """The matrix that the key gives, or else the diagonal one of the fields' `own` values.

    A matrix of numbers is checked here. A field whose row is 0 has none of this coefficient.
    """
    if not isinstance(rows := settings.get(key), list):
        diagonal = [default if value is None else value for value in own]
        return [[0.0] * n + [x] + [0.0] * (len(own) - n - 1) for n, x in enumerate(diagonal)]
    with naming(key, rows):
        if any(value is not None for value in own):
            own_key = "epsilon" if key == GRADIENT else "mobility"
            raise InputError(f"a field has its own {own_key} too; keep one of the two")
        if {len(rows), *map(len, rows)} != {len(fields)}:
            raise InputError(
                f"give {len(fields)} rows of {len(fields)}, in the order of the fields"
            )
        if any(isinstance(entry, str) for row in rows for entry in row):
            return rows
        matrix, kinds = np.array(rows), np.array([field.conserved for field in fields])
        if not np.allclose(matrix, matrix.T, 1e-12, 0):
            raise InputError("it is not symmetric")
        regular = matrix + np.diag(~matrix.any(axis=0))
        scales = np.sqrt(np.abs(np.diag(regular)) + SMALLEST)
        if not np.linalg.eigvalsh(regular / np.outer(scales, scales))[0] > 1e-12:
            raise InputError(
                "it is not positive definite; if the fields add up to 1, leave one out"
            )
        if matrix[kinds != kinds[:, None]].any():
            raise InputError("it couples a field that is conserved with one that is not")
    return ((matrix + matrix.T) / 2).tolist()
