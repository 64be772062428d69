"""Six ranks on nodes of three, two and one, numbered in several ways, for test_nodes.py."""

import os

import numpy as np
from mpi4py import MPI

import parch
from parch.spectral import decomposition as decompositions
from parch.spectral.decomposition import Decomposition
from parch.spectral.sharing import SWITCH
from parch.spectral.transform import Transform
from tests.helpers import small_case
from tests.spectral.sweeps import check_random_sweeps, check_rounded_sweeps

WORLD = MPI.COMM_WORLD
NUMBERINGS = {"in a row": [0, 1, 2, 3, 4, 5], "in turn": [0, 3, 5, 1, 4, 2]}
LAYOUTS = [([27, 37], [6]), ([9, 10, 13], [6]), ([12, 21, 7], [3, 2]), ([12, 21, 7], [2, 3])]
LARGER = [([75, 101], [6]), ([19, 30, 13], [6]), ([26, 41, 7], [3, 2]), ([26, 41, 7], [2, 3])]


def results(numbering, shape, ranks):
    """In the order of the blocks."""
    comm = WORLD.Split(key=NUMBERINGS[numbering][WORLD.rank])
    case = small_case(grid_shape=shape, grid_ranks=ranks, initial_amplitude=0.5)
    swept = check_random_sweeps(comm, Decomposition(case.grid, *ranks), turns=12)
    with parch.Simulation(case, comm) as simulation:
        steps = [simulation.step().energy for _ in range(2)]
        droplets = simulation.statistics().scalars["droplets"]
        steps.append(simulation.step().energy)
        return comm.allgather((swept, steps, droplets, simulation.field().tobytes()))


def check_traffic(shape, ranks, expected_messages):
    """On two nodes of two ranks, against the model of `parch plan`."""
    comm = WORLD.Split(MPI.UNDEFINED if WORLD.rank in (2, 5) else 0)
    if not comm:
        return
    sent = []

    class Counting(MPI.Intracomm):
        def Isend(self, part, peer):
            sent.append(part.nbytes)
            return super().Isend(part, peer)

    decomposition = Decomposition(small_case(grid_shape=shape).grid, *ranks)
    transform = Transform(comm, decomposition, np.dtype(float))
    transform.plan()
    transform._node.everyone = Counting(transform._node.everyone)
    transform.physical_sweep(lambda _: None)
    transform.spectral_sweep(lambda _: None)
    assert comm.allreduce(len(sent)) == expected_messages
    assert (expected_messages, size := comm.allreduce(sum(sent))) == decomposition.traffic(8, 2)
    transform.bits = 16
    transform.physical_sweep(lambda _: None)
    assert size / 4 < comm.allreduce(sum(sent)) - size < size / (3.6 if shape[0] > 100 else 2)


def main():
    for ranks in ([4], [2, 2], [1, 4]):
        check_traffic([12, 21, 7], ranks, expected_messages=4)
    check_traffic([1024, 1024], [4], expected_messages=8 * 8 * 3)  # in sections and pieces
    for shape, ranks in LAYOUTS:
        os.environ[SWITCH] = "0"
        expected = results("in a row", shape, ranks)
        os.environ[SWITCH] = "1"
        for numbering in NUMBERINGS:
            for sizes in ((2**20, 2**17), (256, 1)):  # one message to a node, and several sections
                decompositions.MESSAGE_BYTES, decompositions.SECTION_BYTES = sizes
                assert results(numbering, shape, ranks) == expected, (numbering, shape, ranks)
    decompositions.MESSAGE_BYTES = 4096
    for numbering, (shape, ranks) in zip([*NUMBERINGS] * 2, LARGER, strict=True):
        comm = WORLD.Split(key=NUMBERINGS[numbering][WORLD.rank])
        split = Decomposition(small_case(grid_shape=shape).grid, *ranks)
        check_rounded_sweeps(comm, split, np.dtype(float), 16)
    print("they agree")


if __name__ == "__main__":
    main()
