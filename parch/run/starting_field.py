"""The field that a new run starts from, made or read on every rank, and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parch.case.case import Case
from parch.case.fields import in_field
from parch.case.keys import KEYS
from parch.io.importing.initial_field import read_initial_field
from parch.io.importing.levels import Levels, survey
from parch.physics.initial_values import fill_at_random, fill_from_function
from parch.physics.seeding import Seeding, restore_mean
from parch.physics.terms.mixture import Mixture
from parch.spectral.blocks import pieces
from parch.spectral.field import Field
from parch.spectral.grid import AXES
from parch.spectral.handover import Held
from parch.spectral.transform import Transform
from parch.support.errors import InputError, naming, shown, warn
from parch.support.parallel import together
from parch.support.progress import task

MAKING = "make the starting field"


def load_initial_field(case: Case, *fields: Field) -> Case:
    """Write each for its field to adopt, and return the case as they complete it."""
    transform, blocks = fields[0].transform, []
    for name, part, field in zip(case.names or [""], case.parts, fields, strict=True):
        # What is not finite is refused.
        with field.borrow() as block, np.errstate(all="ignore"), in_field(name):
            _fill(part, transform, block)
        blocks.append(block)
    is_known = case.initial.kind == "random" and not case.names
    return case if is_known else _completed(case, transform, blocks)


def _fill(case: Case, transform: Transform, field: np.ndarray) -> None:
    kind, amplitude, mean = case.initial.kind, case.initial.amplitude, case.initial.mean
    for key in (key for term in case.equation.terms for key in term.keys):
        if "x" in KEYS[key].variables and not case.formula(key).uses(
            "phi"
        ):  # refuse it now, if it is not finite somewhere
            _evaluate(case, key, transform, field)
    key = "initial.mean" if mean is not None else f"initial.{kind}"
    is_mask = False
    if kind == "expression":
        is_mask = _evaluate(case, key, transform, field).is_mask
    elif kind == "file":
        with task(f"Reading {case.initial.file}"):
            is_mask = read_initial_field(case, transform, field)
    elif kind == "droplets":
        with task("Seeding the droplets"):
            _seeding(case).fill(transform, field)
    if kind == "random" or amplitude:
        noise: dict[str, Any] = {"amplitude": amplitude, "seed": case.initial.seed}
        noise["mean"] = mean if kind == "random" else field
        noise["is_normal"] = case.initial.distribution == "normal"
        with together(transform.comm, MAKING):
            fill_at_random(field, transform.block, case.grid.field_shape, **noise)
    if kind == "droplets":
        restore_mean(transform, field, case["initial.mean"])
    remedy = "keep it there with initial.range" if kind == "file" else "keep it there"
    if amplitude:
        remedy += ", allowing for initial.amplitude"
    _check(case, transform, field, _origin(case, key), remedy)
    if is_mask and transform.comm.rank == 0:
        _warn_of_mask(case, key)


def _seeding(case: Case) -> Seeding:
    equation, initial, mean = case.equation.local, case.initial, case["initial.mean"]
    if not (phases := equation.phases(mean)):
        raise InputError('initial.kind = "droplets": this free energy has only one phase')
    material = equation.potential, equation.epsilon, phases
    return Seeding(*material, mean, initial.radius, initial.spread, initial.seed)


@np.errstate(all="ignore")
def set_field(case: Case, fields: list[Field], values: Any) -> Case:
    """Write a user's array, or for a mixture a mapping of them, for the fields to adopt.

    All ranks call this. The current fields stay as they are, whether or not an array is refused.
    """
    if case.names and not (isinstance(values, Mapping) and set(values) == set(case.names)):
        raise InputError(f"give a mapping with an array for each of {', '.join(case.names)}")
    arrays, blocks = [values[name] for name in case.names] or [values], []
    for name, part, field, array in zip(
        case.names or [""], case.parts, fields, arrays, strict=True
    ):
        with in_field(name):
            blocks.append(_take(part, field, array))
    return _completed(case, fields[0].transform, blocks)


def _take(case: Case, field: Field, values: Any) -> np.ndarray:
    """The whole field, or this rank's block."""
    transform, origin = field.transform, "the array"
    with field.borrow() as block, together(transform.comm, "take the array"):
        array = _real_array(values)
        if array.shape == case.grid.field_shape:
            array = array[transform.block]
        if array.shape != transform.block_shape:
            order = ", ".join(AXES[: case.grid.ndim][::-1])
            mine = f", or rank {transform.comm.rank}'s block, {transform.block_shape}"
            raise InputError(
                f"the array has shape {array.shape}; give the whole field, indexed [{order}], "
                f"{case.grid.field_shape}{mine if transform.comm.size > 1 else ''}"
            )
        block[...] = array
    _check(case, transform, block, origin, "keep it there")
    return block


def _completed(case: Case, transform: Transform, blocks: list[np.ndarray]) -> Case:
    if isinstance(case.equation, Mixture):
        with together(transform.comm, MAKING):
            for part in pieces(blocks[0].shape):
                case.equation.require_inside(np.array([block[part].ravel() for block in blocks]))
        return case
    total = transform.comm.allreduce(float(blocks[0].sum(dtype=float)))
    return case.starting_from(total / case.grid.points)


def _real_array(values: Any) -> np.ndarray:
    try:
        dimensions = getattr(values, "dims", ())
        if dimensions and set(dimensions) <= set(AXES):  # xarray's named axes are obeyed
            values = values.transpose(*sorted(dimensions, reverse=True))
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"the field is no array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"the array's values are of type {array.dtype}, not real numbers")
    if np.ma.is_masked(values):
        raise InputError("the array has masked points; give every point a value")
    return array


def _origin(case: Case, key: str) -> str:
    return f"{key} = {shown(case[key])}"


def _evaluate(case: Case, key: str, transform: Transform, field: np.ndarray) -> Levels:
    with together(transform.comm, MAKING):
        formula, at = case.formula(key), case.grid.coordinates(transform.block)
        fill_from_function(field, lambda **place: formula(t=case.time.start, **place), at)
    return survey(transform.comm, Held(transform.block, field.__getitem__), _origin(case, key))


def _check(case: Case, transform: Transform, field: np.ndarray, origin: str, remedy: str) -> None:
    levels = survey(transform.comm, Held(transform.block, field.__getitem__), origin)
    low, high = levels.low, levels.high
    if not case.potential.admits(low, high):
        raise InputError(
            f"{origin}: the field spans {low:g} to {high:g}, but the potential "
            f"exists only inside {case.potential.domain}; {remedy}"
        )
    for term in case.equation.terms:
        with naming(key := next(iter(term.keys)), case.settings.get(key)):
            term.require_usable(low, high)
    first, last = case.potential.samples[[0, -1]]
    is_near = first - (last - first) < low <= high < last + (last - first)
    if transform.comm.rank == 0 and not is_near:
        cure = "; set initial.range" if origin.startswith("initial.file") else ""
        span = f"{low:g} to {high:g}"
        warn(f"{origin}: the field spans {span}, far outside the potential's wells{cure}")


def _warn_of_mask(case: Case, key: str) -> None:
    """0 and 1 are meant as two phases, which they are not if either is an unstable mixture."""
    if min(case.potential.curvature(0.0), case.potential.curvature(1.0)) >= 0:
        return
    low, high = case.settings.get("model.minima") or case.potential.samples[[0, -1]]
    remedy = f"set initial.range = [{low:g}, {high:g}]"
    if key == "initial.expression":
        remedy = f'write "{low:g} + {high - low:g}*({case[key]})"'
    warn(
        f"{key} is a mask of 0 and 1, but the potential's phases lie near {low:g} and {high:g}; "
        f"to start from those, {remedy}"
    )
