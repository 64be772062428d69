"""Reading a case: every key is checked and every default filled in, before any work."""

import os
from collections.abc import Mapping
from math import floor, log10
from typing import Any

import numpy as np

from parch.case.analysis import complete_analysis
from parch.case.automatic_grid import choose_grid, with_trial_grid
from parch.case.case import METHOD_KEYS, Case, in_order
from parch.case.constants import read_constants, warn_of_idle_constants, warn_of_missing_constants
from parch.case.field_sections import read_fields, require_free_names, warn_of_idle_coefficients
from parch.case.fields import names_of
from parch.case.keys import FIELD, KEYS, PAPERS_METHOD, SELECTORS, key_under, split_method
from parch.case.model import Model
from parch.case.model_checks import check_model, check_terms
from parch.case.schedule import times_of
from parch.case.source import flatten, locate, override, read_file
from parch.case.written import warn_of_lost_formulas
from parch.expressions.keys import REQUIRED
from parch.expressions.values import word
from parch.physics.stability import spinodal_time
from parch.physics.terms.noise import with_noise_defaults
from parch.spectral.grid import AXES, Grid
from parch.stepping.methods.catalogue import FAMILIES
from parch.stepping.methods.method import Method
from parch.support.errors import InputError, naming, noting_warnings, shown, warn

TOLERANCES = {"double": (1e-10, 0.5), "single": (1e-5, 0.5)}


def load_case(
    source: str | os.PathLike[str] | Mapping[str, Any] | Case,
    overrides: Mapping[str, Any] | None = None,
) -> Case:
    """A case from a TOML file, a built-in name, a mapping of sections, or another case.

    `overrides` are like `--set`: `{"time.end": 100}`. None removes a key. "model.potential" also
    takes a `custom_potential`, and "method.name" a `refined_method`.
    """
    if isinstance(source, Case):  # defaults that follow from other keys must follow the overrides
        name, given = source.name, dict(source.settings if source.given is None else source.given)
    elif isinstance(source, Mapping):
        name, given = "case", flatten(source)
    else:
        path = locate(os.fspath(source))
        name, given = path.stem, read_file(path)
        if isinstance(given.get("initial.file"), str):
            with naming("initial.file", given["initial.file"]):
                file = KEYS["initial.file"].read(given["initial.file"])
            given["initial.file"] = str(path.absolute().parent / file)
        for start in _starts_from_files(given):
            start["file"] = str(path.absolute().parent / KEYS["initial.file"].read(start["file"]))
    original, given = given, override(given, overrides or {})
    require_free_names(given)
    settings, constants = read_constants(given)
    with noting_warnings() as warnings, constants.in_scope():
        given |= _former_box(original, given)
        spelled_out = _with_method_spelled_out(with_noise_defaults(given))
        if names_of(given):
            settings |= read_fields(spelled_out, _read_keys)
        elif "model.gradient" in given:
            raise InputError("model.gradient is for several [fields.NAME]; set model.epsilon")
        else:
            settings |= _read_keys(spelled_out)
        warn_of_idle_constants(original, given)
        warn_of_missing_constants(given)
        warn_of_lost_formulas(original, given, overrides or {})
        _complete_grid(settings)
        is_automatic = settings["grid.shape"] == "auto"
        check_model(model := with_trial_grid(settings) if is_automatic else Model(settings))
        if is_automatic:
            dealias = settings["grid.dealias"] if "grid.dealias" in given else None
            settings |= choose_grid(model, dealias)
            model = Model(settings)
        _complete_physics(settings, model)
        _complete_time(settings)
        complete_analysis(settings, model)
        warn_of_idle_coefficients(settings)
    _complete_outputs(settings, model)
    if "initial.file" in given:  # the current folder may change
        given["initial.file"] = settings["initial.file"]
    return Case(name, in_order(settings), tuple(warnings), given)


def _starts_from_files(settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The tables `initial` of those fields that start from a file of their own."""
    fields = (settings[FIELD + name] for name in names_of(settings))
    starts = (own.get("initial") for own in fields if isinstance(own, dict))
    return [
        start for start in starts if isinstance(start, dict) and isinstance(start.get("file"), str)
    ]


def _default_method(given: Mapping[str, Any]) -> str:
    """The default is leapfrog, unless the case sets something made for the paper's methods."""
    plain = {"time.control": "error", "method.kappa": "auto"}
    is_plain = all(_is_word(given.get(key, value), value) for key, value in plain.items())
    is_default = is_plain and not any(key in given for key in METHOD_KEYS)
    return "leapfrog" if is_default else PAPERS_METHOD


def _is_word(value: Any, expected: str) -> bool:
    return isinstance(value, str) and word(value) == expected


def _with_method_spelled_out(given: dict[str, Any]) -> dict[str, Any]:
    """The given keys, with the method as a plain name and its parameter or tableau apart."""
    given = {"method.name": _default_method(given)} | given
    name = given["method.name"]
    with naming("method.name", name):
        if isinstance(name, Method):
            if name.scheme in FAMILIES:
                return given | {"method.name": name.scheme}
            if not name.is_refined:
                raise InputError("choose a method that is not refined by its name")
            return given | {"method.name": "custom", "method.tableau": name.explicit.tolist()}
        parameter = split_method(name)[1]
    if parameter is not None and "method.parameter" in given:
        with naming("method.parameter", given["method.parameter"]):
            if KEYS["method.parameter"].read(given["method.parameter"]) != parameter:
                raise InputError(f"method.name says {parameter:g}; keep one of the two")
    return given if parameter is None else given | {"method.parameter": parameter}


def _read_keys(given: dict[str, Any]) -> dict[str, Any]:
    """Read each key that applies, with its plain default, and refuse any that does not apply."""
    settings: dict[str, Any] = {}
    missing = []
    for name in KEYS:
        selector = SELECTORS.get(name.partition(".")[0], "")
        key = key_under(name, settings.get(selector))
        if key is None:
            if name in given:
                raise InputError(
                    f"{name} = {shown(given[name])}: {selector} = {shown(settings[selector])} "
                    f"would ignore it; remove it, or choose {' or '.join(KEYS[name].only_for)}"
                )
        elif name in given or key.default not in (None, REQUIRED):
            value = given.get(name, key.default)
            with naming(name, value):
                settings[name] = key.read(value)
        elif key.default == REQUIRED:
            missing.append(name)
    if missing:
        raise InputError(f"{missing[0]} is missing; add it (`parch cases spinodal` prints a case)")
    return settings


def _require(settings: Mapping[str, Any], key: str, condition: object, remedy: str) -> None:
    if not condition:
        raise InputError(f"{key} = {shown(settings[key])}: {remedy}")


def _former_box(original: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """If an override makes the shape automatic, keep what the old shape told of the box."""
    if not _is_word(given.get("grid.shape", "auto"), "auto"):
        return {}
    with naming("grid.shape", former := original.get("grid.shape", "auto")):
        if (shape := KEYS["grid.shape"].read(former)) == "auto":
            return {}
    with naming("grid.length", length := given.get("grid.length", shape)):
        is_one_for_all = len(KEYS["grid.length"].read(length)) == 1
    return {"grid.length": np.ravel(length).tolist() * len(shape) if is_one_for_all else length}


def _complete_grid(settings: dict[str, Any]) -> None:
    if (shape := settings["grid.shape"]) != "auto":
        settings.setdefault("grid.length", [float(n) for n in shape])
    elif "grid.length" not in settings:
        raise InputError("the box is missing; add grid.length, such as [256, 256], or grid.shape")
    ndim = len(settings["grid.length"] if shape == "auto" else shape)
    _require(settings, "grid.length", ndim > 1, "with no grid.shape, give two or three lengths")
    for key in ("grid.length", "grid.origin"):
        remedy = f"the grid has {ndim} axes; give {ndim} values, or one for all"
        _require(settings, key, len(settings[key]) in (1, ndim), remedy)
        settings[key] = settings[key] * (ndim // len(settings[key]))
    if settings.get("grid.walls"):
        _require(
            settings, "grid.walls", ndim == 3 or "z" not in settings["grid.walls"], "2D has no z"
        )
    else:
        settings.pop("grid.walls", None)
    ranks = settings["grid.ranks"]
    _require(settings, "grid.ranks", ranks == "auto" or len(ranks) < ndim, "2D takes slabs: [P]")


def _complete_physics(settings: dict[str, Any], model: Model) -> None:
    family = FAMILIES.get(settings["method.name"])
    if family and family.default is not None:
        settings.setdefault("method.parameter", family.default)
    if settings.get("initial.distribution") == "uniform":  # which earlier runs do not name
        del settings["initial.distribution"]
    if "initial.file" in settings:
        settings["initial.file"] = os.path.realpath(settings["initial.file"])
    for start in _starts_from_files(settings):
        start["file"] = os.path.realpath(start["file"])
    key = "method.parameter" if family else "method.tableau"
    with naming(key, settings.get(key)):
        method = model.method
    if not method.is_energy_stable:
        warn("this tableau's D_E is not positive semi-definite, so it has no energy law")
    check_terms(model)
    if "time.dt" not in settings:
        settings |= model.default_step(*model.means)
    remedy = 'a first-order method has no error estimate; use time.control = "rate" or "fixed"'
    has_estimate = method.order > 1 or settings["time.control"] != "error"
    _require(settings, "method.name", has_estimate, remedy + ", or rierk24")


def _complete_time(settings: dict[str, Any]) -> None:
    start = settings["time.start"]
    _require(settings, "time.end", settings["time.end"] >= start, f"the run starts at {start:g}")
    if settings["time.control"] == "fixed" and "time.dt" not in settings:
        raise InputError('time.dt is missing; time.control = "fixed" needs it')
    if settings["time.control"] == "rate":
        settings.setdefault("time.dt_min", 1e-4)
        if "time.dt_max" not in settings:
            raise InputError('time.dt_max is missing; time.control = "rate" needs it')
    if "time.dt_min" in settings and "time.dt_max" in settings:
        least = settings["time.dt_min"]
        remedy = f"it must be at least time.dt_min, {least:g}"
        _require(settings, "time.dt_max", settings["time.dt_max"] >= least, remedy)
    for key in {"time.dt", "time.dt_max"} & set(settings):
        resolved = settings[key] > 1e-15 * settings["time.end"]
        _require(settings, key, resolved, "such steps are lost in the round-off of time.end")
    if "time.tolerance" in settings:
        low, high = TOLERANCES[settings["grid.precision"]]
        remedy = f"in {settings['grid.precision']} precision it lies from {low:g} to {high:g}"
        _require(settings, "time.tolerance", low <= settings["time.tolerance"] <= high, remedy)


def _complete_outputs(settings: dict[str, Any], model: Model) -> None:
    start, end = settings["time.start"], settings["time.end"]
    settings.setdefault("output.snapshots", sorted({start, end}))
    # Elsewhere, landing on these times would change the steps that the user has prescribed.
    is_analysed = settings["time.control"] == "error" or settings.get("analysis.ages")
    is_analysed = is_analysed or model.equation.traits.is_random
    settings.setdefault("analysis.times", {"per_decade": 10.0} if is_analysed else [])
    schedules = {key: settings[key] for key in ("output.snapshots", "analysis.times")}
    schedules["analysis.ages"] = settings.get("analysis.ages", [])
    for name, view in settings.get("output.views", {}).items():
        schedules[f"output.views.{name}.times"] = view["times"]
        if "slice" in view:
            with naming(f"output.views.{name}.slice", view["slice"]):
                _check_slice(model.grid, view["slice"])
    for key, schedule in schedules.items():
        if isinstance(schedule, dict) and "per_decade" in schedule:
            with np.errstate(all="ignore"):
                scale = spinodal_time(model.equation) or 1.0
            schedule.setdefault("start", 10.0 ** floor(log10(min(max(scale, 1e-40), 1e40))))
        with naming(key, schedule):
            times = times_of(schedule, start, end)
        if isinstance(schedule, list) and len(times) < len(schedule):
            outside = sorted(set(schedule) - set(times))
            warn(f"{key}: this run, from {start:g} to {end:g}, does not reach {shown(outside)}")


def _check_slice(grid: Grid, plane: Mapping[str, float]) -> None:
    if grid.ndim != 3 or len(plane) != 1:
        raise InputError("a slice needs a 3D grid and one coordinate, such as { z = 0 }")
    ((name, position),) = plane.items()
    origin, length = grid.origin[AXES.index(name)], grid.length[AXES.index(name)]
    if not origin <= position <= origin + length:
        raise InputError(f"the box spans {name} from {origin:g} to {origin + length:g}")
