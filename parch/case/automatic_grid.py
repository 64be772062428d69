"""The points and the modes of a case that gives only its box.

The choice is a function of the settings alone. `physics/resolution.py` has the criteria.
"""

from collections.abc import Mapping
from math import ceil, inf, pi
from typing import Any

import numpy as np

from parch.case.model import Model
from parch.physics.equation import Equation
from parch.physics.pinning import NARROW, Pinning
from parch.physics.resolution import LEAST_POINTS, PLAIN_POINTS, Demands, fast_size
from parch.physics.stability import fastest_wave, interface_width, why_no_interface
from parch.spectral.grid import AXES, Grid
from parch.support.errors import InputError

LARGEST_SIZE = 2**20
TRIAL_SIZE = 2**14  # the points on each axis of the grid on which the equation is first read
POINTS_IN_1D = 6.0  # across an interface, since the forces between flat interfaces are so small
POINTS_PER_WAVE = 8  # of the fastest wave, which a kernel or a reaction can shorten
DROPLET_FRACTION = 0.3  # the volume fraction that stands for any pattern of droplets
CALIBRATED_TOLERANCE = 1e-3  # a smaller time.tolerance lowers the grid's errors in proportion
STRICTEST = 1e-4
# A field's value on a wall errs by about h²·|∂φ/∂n| over the width of an interface. This is what
# that may be, over the distance of the phases. The error is then about 1 % of half that distance.
WALL_LAYER_ERROR = 0.009


def with_trial_grid(settings: Mapping[str, Any]) -> Model:
    """The model on a stand-in grid, since its terms cannot be read without one."""
    trial = {"grid.shape": [TRIAL_SIZE] * len(settings["grid.length"]), "grid.dealias": 1.0}
    return Model({**settings, **trial})


def choose_grid(model: Model, dealias: float | None = None) -> dict[str, Any]:
    """grid.shape and grid.dealias for a model on the trial grid. A given dealias is obeyed."""
    width, equation = _narrowest_interface(model)
    demands = _demands(model, equation)
    mode_spacing = demands.largest_mode_spacing() if demands else inf
    is_1d = sum(side > NARROW * width for side in model.grid.length) < 2
    plain = width / (POINTS_IN_1D if is_1d else PLAIN_POINTS)
    if is_1d or needs_all_modes(model) or mode_spacing <= plain:
        mode_spacing = min(mode_spacing, plain, _shortest_wave(model) / POINTS_PER_WAVE)
        dealias = dealias or 1.0

    spacing = min(mode_spacing * (dealias or 1.0), width / LEAST_POINTS)
    while True:
        shape = _shape(model.grid, spacing, width)
        sides = zip(model.grid.length, shape, strict=True)
        spacing = max(side / size for side, size in sides if size > 2)
        kept = dealias or min(ceil(100 * spacing / mode_spacing) / 100, 1.0)
        if not demands or demands.has_enough_points(spacing, kept):
            break
        spacing *= 0.98
    _require_smooth_start(model, spacing)
    shape = [max(pair) for pair in zip(shape, _across_wall_layers(model, width), strict=True)]
    return {"grid.shape": shape, "grid.dealias": kept}


def needs_all_modes(model: Model) -> bool:
    """A cut-off is verified only for one field, a constant mobility, and no more terms.

    F must be the same at all times and places, as it is where there is a theory and no program.
    Ripples would give a vanishing mobility a value in the bulk, for example.
    """
    equation = model.equation
    is_plain = equation.theory and equation.mobility.is_uniform and not equation.further
    return not is_plain or bool(equation.programs)


def _cannot_choose(reason: str) -> InputError:
    return InputError(f"parch cannot choose the grid, since {reason}; give grid.shape")


def _narrowest_interface(model: Model) -> tuple[float, Equation]:
    """Its width, and the equation at the moment and the place that have it."""
    if model.equation.traits.is_random:
        raise _cannot_choose("the results of model.noise depend on the spacing")
    with np.errstate(all="ignore"):
        softest = (now.softest for now in model.moments.values())
        widths = {now: interface_width(now, model.starting_mean) for now in softest}
    found = {now: width for now, width in widths.items() if width}
    if not found:
        raise _cannot_choose(f"{why_no_interface(model.equation)}, and so nothing sets the scale")
    equation = min(found, key=found.__getitem__)
    width, side = found[equation], max(model.grid.length)
    if not width < side <= width * LARGEST_SIZE / POINTS_IN_1D:
        raise InputError(
            f"grid.length = {list(model.grid.length)}: the box is {side / width:.3g} times as long "
            f"as an interface is wide ({width:.3g}); check the units, or give grid.shape"
        )
    return width, equation


def _demands(model: Model, equation: Equation) -> Demands | None:
    """Those of the pattern at time.end, if there is a theory of its interfaces.

    Only a random start tells by its mean whether domains will form. Any other is taken for
    droplets, and those of a formula or a file may be as large as the box allows.
    """
    theory, mean, settings = equation.theory, model.starting_mean, model.settings
    if not (theory and (phases := theory.phases(mean))):
        return None
    start = model.fields[0].initial
    minority = 0.5 - abs(mean - phases.midpoint) / phases.gap
    if start.kind != "random" or minority < DROPLET_FRACTION:
        mean = phases.lower + DROPLET_FRACTION * phases.gap
    pinning = Pinning(theory.potential, theory.epsilon, phases, mean, model.grid)
    radius = 0.0
    if pinning.applies:
        first = {"random": 0.0, "droplets": start.radius * (1 + 2 * start.spread)}
        mobility = max(now.mobility.between(phases) for now in model.moments.values())
        duration = max(settings["time.end"] - settings["time.start"], 0.0)
        radius = pinning.radius_after(mobility * duration, first.get(start.kind, inf))
    strictness = settings.get("time.tolerance", inf) / CALIBRATED_TOLERANCE
    return Demands(pinning, radius, min(max(strictness, STRICTEST), 1.0))


def _shortest_wave(model: Model) -> float:
    """The length of the wave that grows the fastest on the starting mean, at any moment."""
    with np.errstate(all="ignore"):
        waves = [fastest_wave(now, model.starting_composition) for now in model.moments.values()]
    return min((2 * pi / k2**0.5 for rate, k2 in waves if rate > 0 and k2 > 0), default=inf)


@np.errstate(all="ignore")
def _across_wall_layers(model: Model, width: float) -> list[int]:
    """For each axis, the points that the layers of model.wall_energy ask for."""
    sizes = [2] * model.grid.ndim
    for now in (now for now in model.moments.values() if now.walls):
        assert now.walls
        bulk, gap = now.energy.interface_compositions(now.components.conserved), now.energy.scale
        if phases := now.softest.phases(model.starting_mean):
            bulk, gap = np.linspace(phases.lower, phases.upper, 9)[None], phases.gap
        for wall in now.walls.walls:
            axis = AXES.index(wall[0])
            # A disturbance of a phase decays over a quarter of the interface's width.
            gradient = now.walls.steepest_gradient(wall, bulk, width / 4)
            size = model.grid.length[axis] * (gradient / (WALL_LAYER_ERROR * gap * width)) ** 0.5
            if size > LARGEST_SIZE:
                raise _cannot_choose(f"model.wall_energy makes too thin a layer on {wall}")
            sizes[axis] = max(sizes[axis], fast_size(size))
    return sizes


def _shape(box: Grid, spacing: float, width: float) -> list[int]:
    """A periodic side that is thinner than an interface gets two points, and so drops out."""
    shape = [
        2 if axis.length <= width and not axis.has_walls else fast_size(axis.length / spacing)
        for axis in box.axes
    ]
    if max(shape) > LARGEST_SIZE:
        raise _cannot_choose(f"this box would need more than {LARGEST_SIZE} points on an axis")
    return shape


def _require_smooth_start(model: Model, spacing: float) -> None:
    """Refuse a formula that the points would alias into another pattern.

    Between two points less than a spacing apart, half the mean square of the difference is then
    comparable to the variance. For one wave it passes half the variance at 3.3 points a wavelength.
    """
    grid, random = model.grid, np.random.default_rng(0)
    for field in filter(lambda field: field.initial.expression, model.fields):
        corner, sides = (np.array(values)[:, None] for values in (grid.origin, grid.length))
        here = corner + sides * random.random((grid.ndim, 4096))
        near = here + spacing * random.random(here.shape)
        formula = model.starting_formula(field)
        with np.errstate(all="ignore"):
            a, b = (formula(**dict(zip(AXES, at, strict=False))) for at in (here, near))
            if np.var(a - b) > np.var(a) > 0:
                raise _cannot_choose("initial.expression has finer structure than an interface")
