"""The sections [fields.NAME] of a mixture: reading them, and the equation that they describe."""

import keyword
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from parch.case.keys import CONSTANT, FIELD, KEYS, MAX_FIELDS, read_matrix
from parch.expressions import values as v
from parch.expressions.constants import Constants
from parch.expressions.formula import CONSTANTS, Formula
from parch.expressions.functions import FUNCTIONS
from parch.expressions.instants import just_after
from parch.expressions.routine import Routine
from parch.physics.components import components_of
from parch.physics.potentials.coupled import CoupledEnergy, Derivatives, sample_points
from parch.physics.terms.mixture import Feed, Mixture, Motion
from parch.physics.terms.source import switches_of
from parch.spectral.grid import AXES, Grid
from parch.support.errors import InputError, naming, shown

Settings = Mapping[str, Any]
MOBILITY, GRADIENT, ENERGY = "model.mobility", "model.gradient", "model.free_energy"
KIND, FILE = "initial.kind", "initial.file"
_MODEL_KEYS = MOBILITY, GRADIENT, ENERGY, "model.epsilon", "model.potential"
_PER_FIELD = {"model.source": "source", "model.span": "span"}


def names_of(settings: Settings) -> tuple[str, ...]:
    return tuple(key.removeprefix(FIELD) for key in settings if key.startswith(FIELD))


@contextmanager
def in_field(name: str) -> Iterator[None]:
    """Put a field's section before an error. The one field of a plain case has none."""
    try:
        yield
    except InputError as error:
        raise InputError(f"[fields.{name}]: {error}" if name else error) from None


def require_free_names(given: Settings) -> None:
    names = names_of(given)
    if len(names) > MAX_FIELDS:
        raise InputError(f"a mixture may have at most {MAX_FIELDS} fields")
    for name in names:
        taken = {
            *AXES,
            "t",
            "time",
            *CONSTANTS,
            *FUNCTIONS,
            *(n.lower() for n in names if n != name),
        }
        if name.lower() in taken or keyword.iskeyword(name) or CONSTANT + name in given:
            raise InputError(f"[fields.{name}]: the name {name} is taken; choose another")
        if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.A):
            raise InputError(
                f"[fields.{name[:40]}]: a name is a letter, and then letters, digits or _"
            )


def read_fields(given: dict[str, Any], read_keys: Callable[[dict], dict]) -> dict[str, Any]:
    """All of a mixture's settings. `read_keys` reads those of a case with one field."""
    for key in (key for key in given if key.startswith("model.") and key not in _MODEL_KEYS):
        remedy = f"give each field its own {_PER_FIELD[key]}" if key in _PER_FIELD else "remove it"
        raise InputError(f"{key} = {shown(given[key])}: this is for one field only; {remedy}")
    if v.word(given.get("model.potential", "formula")) != "formula":
        raise InputError("model.potential: give several fields one formula, as model.free_energy")
    rest = {key: value for key, value in given.items() if not key.startswith("initial.")}
    rest |= {"model.potential": "formula", MOBILITY: 1.0}
    common = {key: value for key, value in given.items() if key.startswith("initial.")}
    seed = {key: common.pop(key) for key in ["initial.seed"] if key in common}
    is_file, kind = FILE in common, v.word(common.get(KIND, "random"))
    idle = common.keys() - {KIND, FILE}
    settings = read_keys(rest | seed | (common if is_file else {}))
    kept = KIND, "initial.seed", FILE
    settings = {
        k: value for k, value in settings.items() if k in kept or not k.startswith("initial.")
    }
    with naming(MOBILITY, given.get(MOBILITY)):
        settings[MOBILITY] = _mobility(given.get(MOBILITY, 1.0), names_of(given))
    for name in names_of(given):
        with in_field(name):
            own = v.table(given[FIELD + name], _READERS)
            if "span" not in own:
                raise InputError("span is missing; give the range of its values, such as [0, 1]")
            start = {f"initial.{key}": value for key, value in own.get("initial", {}).items()}
            if unknown := start.keys() - KEYS.keys():
                raise InputError(f"the key {min(unknown)} is unknown")
            is_alike = v.word(start.get(KIND, kind)) == kind
            has_own = "initial.mean" in start or start.get(FILE) not in (None, common.get(FILE))
            if is_file and (has_own or not is_alike):
                start, is_alike = {}, True  # one file for all takes the place of their own starts
            if is_alike:
                idle -= common.keys() - start.keys()
                start = common | start
            own["initial"] = _initial(own["span"], start, lambda keys: read_keys(rest | keys))
        settings[FIELD + name] = {"conserved": True} | own
    if idle:
        raise InputError(f"{min(idle)}: no field takes it; set fields.NAME.{min(idle)}")
    if settings["method.name"] == "drift":
        raise InputError('method.name = "drift": this is for one field only; use leapfrog')
    return settings


def _initial(span: list[float], start: dict, read: Callable[[dict], dict]) -> dict:
    found = {k.partition(".")[2]: x for k, x in read(start).items() if k.startswith("initial.")}
    if found["kind"] == "droplets":
        raise InputError('initial.kind = "droplets" is for one field only; use an expression')
    if "mean" in found and "initial.mean" not in start:
        found["mean"] = sum(span) / 2
    return {key: x for key, x in found.items() if key != "seed" or "initial.seed" in start}


def _mobility(value: Any, names: Sequence[str]) -> Any:
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value) != 0:
        return read_matrix(value)
    if isinstance(value, str) and set(re.findall(r"\w+", value)) & {*names, "phi"}:
        raise InputError("a mobility that depends on the composition is for one field only")
    return KEYS[MOBILITY].read(value)


def _span(value: Any) -> list[float]:
    low, high = v.list_of(v.number, 2, 2)(value)
    if not high - low > 1e-9 * max(abs(low), abs(high), v.SMALLEST):
        raise InputError("give the lower end first, and then a higher one")
    return [low, high]


def _truth(value: Any) -> bool:
    if v.word(value) not in ("true", "false"):
        raise InputError("write true or false")
    return v.word(value) == "true"


_READERS = {
    "span": _span,
    "conserved": _truth,
    "source": v.formula,
    "initial": v.table,
} | dict.fromkeys(("epsilon", "mobility"), v.positive)


def mixture_of(settings: Settings, constants: Constants, means: Sequence[float]) -> Mixture:
    """`means` are those of the fields at the start, as far as they are known."""
    names, grid, time = names_of(settings), Grid.of(settings), just_after(settings["time.start"])
    fields = [settings[FIELD + name] for name in names]
    spans, factor = np.array([own["span"] for own in fields]), settings[MOBILITY]
    if isinstance(factor, str) and any("mobility" in own for own in fields):
        raise InputError(
            f"{MOBILITY} changes in time, and is that of all fields; give none its own"
        )
    squares = [own.get("epsilon", settings["model.epsilon"]) ** 2 for own in fields]
    rates = [own.get("mobility", factor if isinstance(factor, float) else 1.0) for own in fields]
    gradient = _matrix(settings, GRADIENT, fields, "epsilon", squares)
    basis = components_of(
        gradient,
        _matrix(settings, MOBILITY, fields, "mobility", rates),
        np.ptp(spans, axis=1).tolist(),
    )
    sources = {}
    for name, own in zip(names, fields, strict=True):
        if "source" in own:
            with naming(f"{FIELD}{name}.source", own["source"]):
                sources[name] = Formula(own["source"], [*names, *AXES[: grid.ndim], "t"], constants)
    with naming(ENERGY, settings[ENERGY]):
        energy = Formula(settings[ENERGY], [*names, "t"], constants)
        derivatives = Derivatives(names, energy, sources, basis)
        somewhere = *(axis.points[axis.size // 3] for axis in grid.axes), 0.0
        landscape = CoupledEnergy.of(
            derivatives, sample_points(spans, means, basis), spans[0], time, somewhere
        )
    level = Routine(Formula(factor, ["t"], constants)) if isinstance(factor, str) else 1.0
    written = " + ".join(f"({own.get('source', 0)})" for own in fields)
    total = Formula(written, [*names, *AXES, "t"], constants)
    switches = switches_of(total)
    return Mixture(
        min(basis.epsilons),
        potential=landscape,
        diffusion=replace(Motion.reading(level, time), spans=spans.tolist()),
        further=tuple(Feed(number=n, sources=total, routine=switches) for n in derivatives.fed),
        names=names,
        basis=basis,
        conserved=tuple(own["conserved"] for own in fields),
        largest_k2=grid.largest_k2,
    )


def _matrix(
    settings: Settings, key: str, fields: list[dict], own_key: str, diagonal: list[float]
) -> np.ndarray:
    if not isinstance(rows := settings.get(key), list):
        return np.diag(diagonal)
    with naming(key, rows):
        if any(own_key in own for own in fields):
            raise InputError(f"a field has its own {own_key} too; keep one of the two")
        if {len(rows), *map(len, rows)} != {len(fields)}:
            raise InputError(
                f"give {len(fields)} rows of {len(fields)}, in the order of the fields"
            )
        matrix, kinds = np.array(rows), np.array([own["conserved"] for own in fields])
        if not np.allclose(matrix, matrix.T, 1e-12, 0):
            raise InputError("it is not symmetric")
        scales = np.sqrt(np.abs(np.diag(matrix)) + v.SMALLEST)
        if not np.linalg.eigvalsh(matrix / np.outer(scales, scales))[0] > 1e-12:
            raise InputError(
                "it is not positive definite; if the fields add up to 1, leave one out"
            )
        if matrix[kinds != kinds[:, None]].any():
            raise InputError("it couples a field that is conserved with one that is not")
    return (matrix + matrix.T) / 2


def alone(settings: Settings, name: str) -> dict[str, Any]:
    """Those of a case with one field, which starts as this one does, and has wells at its span."""
    own, number = settings[FIELD + name], names_of(settings).index(name)
    shared = {k: x for k, x in settings.items() if not k.startswith((FIELD, "model.", "initial."))}
    start: dict[str, Any] = own.get("initial") or {"kind": "file", "file": settings["initial.file"]}
    # Philox takes a key of 128 bits, so the fields of one seed meet no other seed's values.
    seed = start["seed"] if "seed" in start else settings.get("initial.seed", 0)
    start = start | {"seed": int(seed) + (number << 64)}
    if start["kind"] == "file" and start["file"] == settings.get("initial.file"):
        start = {"dataset": name} | start
    well = {
        "potential": "double-well",
        "minima": own["span"],
        "scale": 1.0,
        "epsilon": 1.0,
        "mobility": 1.0,
    }
    return (
        shared
        | {f"model.{k}": x for k, x in well.items()}
        | {f"initial.{k}": x for k, x in start.items()}
    )
