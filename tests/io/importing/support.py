"""The starting field of a case, without compiling or stepping."""

from contextlib import closing

from mpi4py import MPI

from parch.run.assembly import allocate
from parch.run.starting_field import load_initial_field
from tests.helpers import small_case


def starting_block(case):
    with closing(allocate(case, MPI.COMM_WORLD)) as scheme:
        load_initial_field(case, *scheme.buffers)
        with scheme.stores[0].field.borrow() as block:
            return block.copy(), scheme.transform.block


def field_from(path, shape=(8, 6), **named):
    case = small_case(grid_shape=list(shape), initial_kind="file", initial_file=path, **named)
    return starting_block(case)[0]
