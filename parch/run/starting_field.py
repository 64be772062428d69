"""The field that a new run starts from, made or read on every rank, and checked."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from parch.case.case import Case
from parch.case.fields import FieldSettings, in_field
from parch.expressions.formula import Formula
from parch.expressions.instants import just_after
from parch.io.importing.initial_field import read_initial_field
from parch.io.importing.levels import Levels, survey
from parch.physics.initial_values import fill_at_random, fill_from_function
from parch.physics.seeding import restore_mean
from parch.physics.well_posedness import require_well_posed, sharp_components
from parch.run.seeded_droplets import seed_droplets
from parch.spectral.blocks import pieces
from parch.spectral.field import Field
from parch.spectral.grid import AXES
from parch.spectral.handover import Held
from parch.spectral.transform import Transform
from parch.support.errors import InputError, naming, shown, warn
from parch.support.parallel import together
from parch.support.progress import task

MAKING = "make the starting field"
# The cut-off has mattered if it changes some value by this part of the field's range. It changes a
# resolved interface by a hundredth or two, and a sharp step by a fifth.
LARGEST_HARMLESS_CHANGE = 0.08


def load_initial_field(case: Case, *buffers: Field) -> Case:
    """Write each field's values to its buffer, and return the case as they complete it."""
    transform, blocks = buffers[0].transform, []
    for field, buffer in zip(case.fields, buffers, strict=True):
        # What is not finite is refused, so NumPy need not warn of it.
        with buffer.borrow() as block, np.errstate(all="ignore"):
            _require_finite_source(case, field, transform, block)
            with in_field(field.label):
                _fill(case, field, transform, block)
        blocks.append(block)
    _require_inside(case, transform, blocks)
    is_known = all(field.initial.kind == "random" for field in case.fields)
    return case if is_known else _with_true_means(case, transform, blocks)


def _require_finite_source(
    case: Case, field: FieldSettings, transform: Transform, scratch: np.ndarray
) -> None:
    """A source that holds no field can be tried on the whole grid before the run."""
    if field.source:
        formula = case.formula(field.source_key)
        if not any(formula.uses(other.name) for other in case.fields):
            _evaluate(
                case, formula, f"{field.source_key} = {shown(field.source)}", transform, scratch
            )


def _fill(case: Case, field: FieldSettings, transform: Transform, block: np.ndarray) -> None:
    initial, kind, is_mask = field.initial, field.initial.kind, False
    key = "droplets_of" if initial.droplets_of else "mean" if initial.mean is not None else kind
    origin = f"initial.{key} = {shown(getattr(initial, key))}"
    if kind == "expression":
        is_mask = _evaluate(case, case.starting_formula(field), origin, transform, block).is_mask
    elif kind == "file":
        with task(f"Reading {initial.file}"):
            is_mask = read_initial_field(case, initial, transform, block)
    elif kind == "droplets":
        with task("Seeding the droplets"):
            seed_droplets(case, field, transform, block)
    if kind == "random" or initial.amplitude:
        noise: dict[str, Any] = {"amplitude": initial.amplitude, "seed": initial.seed}
        noise["mean"] = initial.mean if kind == "random" else block
        noise["is_normal"] = initial.distribution == "normal"
        with together(transform.comm, MAKING):
            fill_at_random(block, transform.block, case.grid.field_shape, **noise)
    if kind == "droplets" and initial.mean is not None and not initial.droplets_of:
        restore_mean(transform, block, initial.mean)
    remedy = "keep it there with initial.range" if kind == "file" else "keep it there"
    if initial.amplitude:
        remedy += ", allowing for initial.amplitude"
    _check(case, field, transform, block, origin, remedy)
    if is_mask and transform.comm.rank == 0:
        _warn_of_mask(case, field)


@np.errstate(all="ignore")
def set_field(case: Case, buffers: list[Field], values: Any) -> Case:
    """Write a user's arrays to the buffers. `values` maps names to arrays, or is a lone field's.

    All ranks call this. The current fields stay as they are, whether or not an array is refused.
    """
    names, transform, blocks = [field.name for field in case.fields], buffers[0].transform, []
    arrays = values if isinstance(values, Mapping) else {names[0]: values}
    if set(arrays) != set(names):
        raise InputError(f"give a mapping with an array for each of {', '.join(names)}")
    for field, buffer in zip(case.fields, buffers, strict=True):
        with in_field(field.label), buffer.borrow() as block:
            _take(case, transform, arrays[field.name], block)
            _check(case, field, transform, block, "the array", "keep it there")
        blocks.append(block)
    _require_inside(case, transform, blocks)
    return _with_true_means(case, transform, blocks)


def truncate(case: Case, buffers: list[Field]) -> None:
    """Remove the waves beyond the cut-off from the values in the buffers. This needs FFT plans.

    Warn if those waves mattered, and refuse a field that no longer lies where F exists.
    """
    if not case.grid.is_truncated:
        return
    transform, blocks, losses = buffers[0].transform, [], []
    origin = f"grid.dealias = {case.grid.dealias:.4g}"
    for field, buffer in zip(case.fields, buffers, strict=True):
        with buffer.borrow() as block:
            if loss := _truncate_one(case, field, transform, block):
                losses.append(loss)
        blocks.append(block)
    remedy = "smooth the field, or raise grid.dealias"
    spans = [_levels(transform, block) for block in blocks]
    try:
        for field, levels in zip(case.fields, spans, strict=True):
            _require_range(case, field, levels, origin, remedy)
        _require_inside(case, transform, blocks)
    except InputError:
        reached = " and ".join(f"{levels.low:.4g} to {levels.high:.4g}" for levels in spans)
        raise InputError(
            f"{origin}: the cut-off leaves ripples in the starting field, which then spans "
            f"{reached}, beyond where the free energy or a term exists; {remedy}"
        ) from None
    if losses and transform.comm.rank == 0:
        shortest = 2 * min(axis.mode_spacing for axis in case.grid.axes)
        warn(
            f"{origin} drops waves shorter than {shortest:.3g}, and so {losses[0]}; "
            f"if that is not meant, {remedy}"
        )


def _truncate_one(case: Case, field: FieldSettings, transform: Transform, block: np.ndarray) -> str:
    """Truncate a field, and say what it has lost, unless that is harmless."""
    levels = _levels(transform, block)
    if levels.low == levels.high:  # round-off from the transforms would seed unstable modes
        return ""
    before = _variance(transform, block)
    change = transform.truncate(block)
    (first, last), name = _range_of(case, field), field.label or "the starting field"
    if change > LARGEST_HARMLESS_CHANGE * max(last - first, levels.high - levels.low):
        return f"changes {name} by up to {change:.2g}"
    # Small white noise may lose its part in the dropped modes, but a small pattern must not vanish.
    fraction = prod(axis.mode_count for axis in case.grid.axes) / case.grid.points
    if (kept := _variance(transform, block) / before) < fraction / 2:
        return f"removes {1 - kept:.0%} of the variance of {name}"
    return ""


def _levels(transform: Transform, block: np.ndarray, origin: str = "the start") -> Levels:
    return survey(transform.comm, Held(transform.block, block.__getitem__), origin)


def _variance(transform: Transform, block: np.ndarray) -> float:
    comm, points = transform.comm, transform.grid.points
    mean = comm.allreduce(float(block.sum(dtype=float))) / points
    squares = (np.square(block[part].astype(float) - mean).sum() for part in pieces(block.shape))
    return comm.allreduce(float(sum(squares))) / points


def _take(case: Case, transform: Transform, values: Any, block: np.ndarray) -> None:
    """Fill this rank's block from a user's array, which is the whole field or that block."""
    with together(transform.comm, "take the array"):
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


def _require_inside(case: Case, transform: Transform, blocks: list[np.ndarray]) -> None:
    """Try F and M at every point, unless a lone field's range has told `_check` all of them."""
    equation, whole = case.equation, case.grid.coordinates(transform.block)
    is_known = case.potential and not (equation.mobility.is_measured or sharp_components(equation))
    with together(transform.comm, MAKING):
        for part in () if is_known else pieces(blocks[0].shape):
            values = np.array([block[part].ravel() for block in blocks])
            if not case.potential:
                case.require_inside(values)
            places = {
                x: np.broadcast_to(at, blocks[0].shape)[part].ravel() for x, at in whole.items()
            }
            equation.mobility.check_start(values, places, just_after(case.time.start))
            require_well_posed(equation, equation.components.unmixing @ values, places)


def _with_true_means(case: Case, transform: Transform, blocks: list[np.ndarray]) -> Case:
    totals = [transform.comm.allreduce(float(block.sum(dtype=float))) for block in blocks]
    return case.starting_from(*(total / case.grid.points for total in totals))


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


def _evaluate(
    case: Case, formula: Formula, origin: str, transform: Transform, block: np.ndarray
) -> Levels:
    """Fill the block from a formula, and refuse values that are not finite."""
    with together(transform.comm, MAKING):
        at = case.grid.coordinates(transform.block)
        fill_from_function(block, lambda **place: formula(t=case.time.start, **place), at)
    return _levels(transform, block, origin)


def _check(
    case: Case,
    field: FieldSettings,
    transform: Transform,
    block: np.ndarray,
    origin: str,
    remedy: str,
) -> None:
    """Refuse a range of values on which the equation does not exist, and warn of an odd one."""
    levels = _levels(transform, block, origin)
    _require_range(case, field, levels, origin, remedy)
    low, high = levels.low, levels.high
    first, last = _range_of(case, field)
    reach = (last - first) * (2.5 if field.span else 1.0)  # a span may end at the wells
    if transform.comm.rank == 0 and not first - reach < low <= high < last + reach:
        cure = "; set initial.range" if origin.startswith("initial.file") else ""
        span = f"{low:g} to {high:g}"
        warn(f"{origin}: the field spans {span}, far outside the potential's wells{cure}")


def _require_range(
    case: Case, field: FieldSettings, levels: Levels, origin: str, remedy: str
) -> None:
    low, high, energy = levels.low, levels.high, case.equation.energy
    if not energy.admits(low, high):
        raise InputError(
            f"{origin}: the field spans {low:g} to {high:g}, outside the domain of the potential, "
            f"which exists only inside {energy.domain}; {remedy}"
        )
    if len(case.fields) > 1:
        return
    if case.equation.theory:
        require_well_posed(case.equation, np.linspace(low, high, 257)[None])
    case.equation.mobility.check_values((low, high))
    for term in case.equation.further:
        with naming(key := next(iter(term.keys)), case.settings.get(key, field.source)):
            term.check_values((low, high))


def _range_of(case: Case, field: FieldSettings) -> Sequence[float]:
    return field.span or (case.potential.samples[[0, -1]].tolist() if case.potential else ())


def _warn_of_mask(case: Case, field: FieldSettings) -> None:
    """0 and 1 are meant as two phases, which they are not if either is an unstable mixture."""
    low, high = case.settings.get("model.minima") or _range_of(case, field)
    if case.potential:
        is_unstable = min(case.potential.curvature(0.0), case.potential.curvature(1.0)) < 0
    else:  # as in a double well across the span
        is_unstable = min(abs(2 * phi - low - high) for phi in (0, 1)) < (high - low) / 3**0.5
    if not is_unstable:
        return
    remedy = f"set initial.range = [{low:g}, {high:g}]"
    if field.initial.expression:
        remedy = f'write "{low:g} + {high - low:g}*({field.initial.expression})"'
    warn(
        f"initial.{field.initial.kind} is a mask of 0 and 1, but the potential's phases lie near "
        f"{low:g} and {high:g}; to start from those, {remedy}"
    )
