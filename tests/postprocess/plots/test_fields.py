import numpy as np
import pytest

from parch.postprocess.plots.fields import Picture, colour_limits, composite


@pytest.mark.parametrize(("share", "limits"), [(0.5, (-1, 1)), (0, (-1, 1.6))])
def test_a_few_points_set_the_colour_scale_only_if_they_are_the_pattern(share, limits):
    values = np.where(np.random.default_rng(0).random((300, 300)) < share, 1.0, -1.0)
    values[0, :3] = 1.6
    assert colour_limits([Picture(values, {}, "")]) == limits


def test_a_variant_has_its_own_colour_whatever_solute_it_holds():
    solute, variant = np.array([0.0, 1.0, 1.0]), np.array([1.0, 1.0, 0.0])
    poor, rich, alone = composite([solute, variant], [(0, 1), (0, 1)])
    assert poor.tolist() == rich.tolist() != alone.tolist()
