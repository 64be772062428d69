"""The report's figure of the layers at the walls: their thickness, and the value on the wall."""

from math import nan

import numpy as np

from parch.case.model import ENERGY, Model
from parch.physics.potentials.inhomogeneous import InhomogeneousEnergy
from parch.postprocess.plots.chart import Chart
from parch.postprocess.plots.look import PHI, TIME, Quantity
from parch.postprocess.plots.style import curve_style
from parch.postprocess.report.groups import Group
from parch.spectral.grid import WALLS

THICKNESS = Quantity("thickness", "thickness of the layer", length=1)
# These weights extrapolate the three nearest points to the wall, as a parabola would. They allow
# for the ripple that a slope at the wall leaves in a series of cosines: a slope of 1 gives the
# points the values 0.589, 1.492 and 2.502 spacings, and not 0.5, 1.5 and 2.5.
TO_THE_WALL = np.array([2.3228, -1.9217, 0.5989])


def value_on_wall(profile: np.ndarray) -> float:
    """From a profile that begins at the wall."""
    return float(TO_THE_WALL @ profile[:3]) if len(profile) > 2 else nan


def layer_thickness(profile: np.ndarray, spacing: float) -> float:
    """The distance from the wall to where a profile that begins there first crosses its mean."""
    excess = profile - profile.mean()
    if not (beyond := np.flatnonzero(excess * excess[0] < 0)).size:
        return nan
    last = beyond[0] - 1
    return float(spacing * (last + 0.5 + excess[last] / (excess[last] - excess[last + 1])))


def layers_figure(group: Group) -> Chart | None:
    if not ((walls := _attracting_walls(Model(group.settings))) and group.time.size):
        return None
    on_wall = Quantity("wall_phi", f"{PHI.shown_label} on the wall")
    chart = Chart((TIME, THICKNESS, "xy"), (TIME, on_wall, "x"))
    for place, wall in enumerate(walls):
        curves = [group.curves(f"profile_{wall[0]}", time) for time in group.time]
        points, profiles = curves[0][0], np.stack([values for _, values in curves], axis=1)
        profiles = profiles[..., :: -1 if wall.endswith("max") else 1]  # [run, time, point]
        thickness = np.apply_along_axis(layer_thickness, -1, profiles, points[1] - points[0])
        values = np.apply_along_axis(value_on_wall, -1, profiles)
        style = curve_style(place, len(walls), place) | {"label": wall, "linewidth": 0.8}
        for panel, samples in zip(chart.panels, (thickness, values), strict=True):
            if (shown := np.isfinite(samples).all(axis=0)).any():
                panel.mean(wall, group.time[shown], samples[:, shown], **style)
    chart.add_legend()
    return chart if chart.panels[0].axes.lines else None


def _attracting_walls(model: Model) -> list[str]:
    """Those with an energy or an angle, and those across which F has a surface potential."""
    settings, grid = model.settings, model.grid
    keys = settings.keys() & {"model.wall_energy", "model.contact_angle"}
    named = {wall for key in keys for wall in grid.by_wall(settings[key])}
    if varying := [x for x in grid.walls if ENERGY in settings and model.formula(ENERGY).uses(x)]:
        energy = model.equation.energy
        if isinstance(energy, InhomogeneousEnergy) and energy.has_uniform_phases:
            named |= {wall for wall in WALLS if wall[0] in varying}
    return sorted(named, key=WALLS.index)
