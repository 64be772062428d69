import parch
from tests.helpers import small_case


def test_the_random_field_never_changes():
    with parch.Simulation(small_case(initial_seed=1, initial_amplitude=1)) as simulation:
        assert simulation.field()[[0, 0, 19], [0, 1, 23]].tolist() == [
            -0.3928639313864828,
            0.6974174993715538,
            -0.6042466280837602,
        ]
