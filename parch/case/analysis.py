"""The formulas of [analysis]: fields that are derived from the others, and an exact solution."""

import re
from collections.abc import Mapping
from math import floor, log10
from typing import Any, NamedTuple

import numpy as np

from parch.case.fields import Settings, names_of
from parch.case.keys import DERIVED, EXACT
from parch.case.model import Model, constants_of
from parch.expressions.formula import Formula
from parch.spectral.grid import AXES
from parch.support.errors import InputError, naming, suggestion

SAMPLES = 2**14  # from which a derived field's span is found
MARGIN = 1e-3  # of a field's span, by which the samples avoid its ends, where F may not exist


class Derived(NamedTuple):
    """A formula in the fields, the coordinates and t, and the range of its values."""

    formula: Formula
    span: list[float]


def derived_of(settings: Settings) -> dict[str, Derived]:
    return {
        name: Derived(_parsed(own["formula"], settings, with_fields=True), own["span"])
        for name, own in settings.get(DERIVED, {}).items()
    }


def exact_of(settings: Settings) -> dict[str, Formula]:
    """The exact solutions, by the names that their fields have in formulas."""
    return {name: _parsed(text, settings) for name, text in _exact_texts(settings).items()}


def _field_names(settings: Settings) -> tuple[str, ...]:
    return names_of(settings) or ("phi",)


def _parsed(text: str, settings: Settings, with_fields: bool = False) -> Formula:
    variables = [*AXES[: len(settings["grid.length"])], "t", *_field_names(settings) * with_fields]
    return Formula(text, variables, constants_of(settings))


def _exact_texts(settings: Settings) -> dict[str, str]:
    exact = settings.get(EXACT, {})
    return {_field_names(settings)[0]: exact} if isinstance(exact, str) else exact


def complete_analysis(settings: dict[str, Any], model: Model) -> None:
    """Check the formulas, and give each derived field a span if it has none."""
    names = _field_names(settings)
    with naming(EXACT, exact := settings.get(EXACT)):
        if isinstance(exact, str) and len(names) > 1:
            raise InputError(f'name the field that it solves, as in {{ {names[0]} = "…" }}')
        for name, text in _exact_texts(settings).items():
            if name not in names:
                raise InputError(f"there is no field {name[:40]}; {suggestion(name, names)}")
            if set(re.findall(r"\w+", text)) & set(names):
                raise InputError("an exact solution is a formula in the coordinates and t alone")
            _parsed(text, settings)
    taken = {*AXES, "t", "time", "phi", *map(str.lower, names)}
    for name, own in settings.get(DERIVED, {}).items():
        with naming(f"{DERIVED}.{name[:40]}", own["formula"]):
            if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.A):
                raise InputError("a name is a letter, and then letters, digits or _")
            if name.lower() in taken:
                raise InputError(f"the name {name} is taken; choose another")
            taken.add(name.lower())
            formula = _parsed(own["formula"], settings, with_fields=True)
            if not any(map(formula.uses, names)):
                raise InputError(f"give a formula in {', '.join(names)}")
            if "span" not in own:
                own["span"] = _span_of(formula, model)


def _span_of(formula: Formula, model: Model) -> list[float]:
    """The range of a formula over the compositions that the fields can have, in round numbers."""
    values = formula(**_samples(model))
    values = values[np.isfinite(values)]
    if not (values.size and np.ptp(values) > 1e-9 * np.abs(values).max()):
        raise InputError(
            "within the range of the fields it is constant, or not finite. If that is meant, give "
            'its range, as in { formula = "…", span = [0, 1] }'
        )
    decimals = 1 - floor(log10(np.ptp(values)))
    return [round(float(end), decimals) + 0.0 for end in (values.min(), values.max())]


def _samples(model: Model) -> dict[str, np.ndarray]:
    """Random values of the coordinates, t and the fields, among those at which F exists."""
    random, equation = np.random.default_rng(0), model.equation
    ranges = np.array([field.span or _range_of_phi(model) for field in model.fields])
    # Extremes tend to lie in corners, so half of each field's values are at the ends of its range.
    fractions = random.uniform(-0.5, 1.5, (len(ranges), SAMPLES)).clip(MARGIN, 1 - MARGIN)
    fields = ranges[:, :1] + np.diff(ranges) * fractions
    with np.errstate(all="ignore"):
        exists = equation.energy.exists(equation.components.unmixing @ fields)
    fields = fields[:, exists] if exists.any() else fields
    samples = dict(zip(_field_names(model.settings), fields, strict=True))
    for name, axis in zip(AXES, model.grid.axes, strict=False):
        samples[name] = random.choice(axis.points, fields.shape[1])
    return samples | {"t": random.choice([*model.moments], fields.shape[1])}


def _range_of_phi(model: Model) -> list[float]:
    """From the lowest phase to the highest, or else the range in which the potential is sampled."""
    pairs = [*filter(None, (now.softest.phases(model.means[0]) for now in model.moments.values()))]
    if pairs:
        return [min(pair.lower for pair in pairs), max(pair.upper for pair in pairs)]
    samples = model.equation.energy.interface_compositions([True])
    return [samples.min(), samples.max()]


def keeps_its_mean(formula: Formula, model: Model) -> bool:
    """Whether a derived field is linear in fields that are conserved, and so is conserved too."""
    if not set(formula.variables) <= {field.name for field in model.fields if field.conserved}:
        return False
    first = _samples(model)
    second = {name: values[::-1] for name, values in first.items()}
    midway = formula(**{name: (first[name] + second[name]) / 2 for name in first})
    with np.errstate(all="ignore"):
        chord = (formula(**first) + formula(**second)) / 2
        return bool(np.abs(midway - chord).max() <= 1e-9 * np.abs(chord).max())


def _formulas(settings: Settings) -> dict[str, str]:
    """The derived fields and the exact solutions by their dotted keys, without spaces."""
    texts = {f"{EXACT}.{name}": text for name, text in _exact_texts(settings).items()}
    texts |= {f"{DERIVED}.{n}": own["formula"] for n, own in settings.get(DERIVED, {}).items()}
    return {key: "".join(text.split()) for key, text in texts.items()}


def continued_formulas(stored: Settings, settings: Settings, given: Settings) -> dict[str, Any]:
    """analysis.derived and analysis.exact at a resume, which may add formulas but drops none."""
    derived = {**stored.get(DERIVED, {}), **settings.get(DERIVED, {})}
    for name, before in stored.get(DERIVED, {}).items():
        written = given.get(DERIVED, {}).get(name)
        has_own_span = isinstance(written, Mapping) and "span" in written
        if not has_own_span:  # the default may have changed with time.end
            derived[name] = derived[name] | {"span": before["span"]}
    exact = _exact_texts(stored) | _exact_texts(settings)
    found = {DERIVED: derived, EXACT: exact if exact != _exact_texts(settings) else None}
    return {key: value for key, value in found.items() if value}


def redefinitions(stored: Settings, wanted: Settings) -> list[str]:
    """In words, each way in which a column of the stored statistics would change its meaning."""
    before, now = _formulas(stored), _formulas(wanted)
    changes = [f"{key} = {text!r}" for key, text in before.items() if now.get(key, text) != text]
    for name, own in stored.get(DERIVED, {}).items():
        if wanted.get(DERIVED, {}).get(name, own)["span"] != own["span"]:
            changes.append(f"{DERIVED}.{name}.span = {own['span']}")
    return [f"its statistics are of {change} (see parch analyse)" for change in changes]
