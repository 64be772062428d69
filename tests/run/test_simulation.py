import numpy as np
import pytest

import parch
from parch.support.errors import noting_warnings
from tests.helpers import run, small_case
from tests.reference import philox_field


def test_looking_at_the_field_does_not_change_the_run():
    plain = parch.solve(small_case(), "plain", quiet=True)
    watched = parch.solve(small_case(), "watched", on_step=lambda run: run.statistics(), quiet=True)
    assert watched["energy"] == plain["energy"]


def test_a_simulation_starts_from_an_array_and_goes_on_from_another():
    first, second = philox_field([24, 20], seed=3), philox_field([24, 20], 0.2, 0.5, seed=4)
    with parch.Simulation(small_case(), field=first) as simulation:
        assert simulation.advance(5.0) == run(small_case(initial_seed=3), 5.0)[-1]
        with pytest.raises(parch.InputError, match="shape"):
            simulation.set_field(second.T)
        simulation.advance(6.0)
        simulation.set_field(second)
        np.testing.assert_array_equal(simulation.field(), second)
        fresh = small_case(initial_seed=4, initial_mean=0.2, initial_amplitude=0.5, time_start=6)
        assert simulation.advance(9.0).energy == run(fresh, 9.0)[-1].energy


def test_an_observer_can_set_the_field():
    def wipe(simulation):
        if simulation.latest.step == 9:
            simulation.set_field(0 * simulation.field() + 1)

    assert parch.solve(small_case(), on_step=wipe, quiet=True)["energy"] == 0


def test_an_edit_that_does_not_reach_the_run_is_mentioned_once():
    with parch.Simulation(small_case()) as simulation, noting_warnings() as said:
        phi = simulation.field()
        simulation.step()
        phi = simulation.field()
        phi[0] = 0.5
        simulation.set_field(phi)
        simulation.step()
        assert not said
        for _ in range(2):
            simulation.field()[0] = 0
            simulation.step()
    assert ["set_field" in message for message in said] == [True]


def test_a_closed_simulation_says_so_and_still_has_its_field():
    with parch.Simulation(small_case()) as simulation:
        simulation.step()
    for call in (simulation.step, simulation.statistics, lambda: simulation.set_field(0)):
        with pytest.raises(parch.ParchError, match="closed"):
            call()
    assert simulation.field().max() == pytest.approx(simulation.latest.phi_max)
