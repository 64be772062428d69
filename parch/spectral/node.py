"""The group of ranks that share one transfer buffer."""

from time import perf_counter

import numpy as np
from mpi4py import MPI

from parch.spectral import sharing
from parch.spectral.tiles import CACHE_LINE, aligned_zeros
from parch.support.errors import ParchError
from parch.support.parallel import together


class Node:
    """The ranks of one machine if they share memory, and otherwise a single rank.

    `comm` holds this node's ranks, and `everyone` those of all nodes. `numbers[rank]` is the node
    of any rank, and `sizes[number]` the count of ranks in any node.
    """

    def __init__(self, everyone: MPI.Intracomm, *, shared: bool = True) -> None:
        with together(everyone):
            shared = shared and sharing.is_wanted()
        shared = everyone.allreduce(shared, MPI.LAND)  # a launcher may pass a variable to some only
        self.everyone = everyone.Dup()  # keeps these messages apart from the user's
        among = everyone if shared else MPI.COMM_SELF
        self.comm = MPI.Intracomm(among.Split_type(MPI.COMM_TYPE_SHARED))
        leaders = np.empty(everyone.size, np.int64)
        everyone.Allgather(np.array(self.comm.bcast(everyone.rank), np.int64), leaders)
        _, self.numbers, self.sizes = np.unique(leaders, return_inverse=True, return_counts=True)
        self.number = int(self.numbers[everyone.rank])
        self.any_shares = len(self.sizes) < everyone.size
        self._has_neighbours = self.comm.size > 1
        self.seconds = 0.0

    def spans_machines(self) -> bool:
        """Whether any ranks are on different machines, whatever they share. It is collective."""
        machine = self.everyone.Split_type(MPI.COMM_TYPE_SHARED)
        size = machine.size
        machine.Free()
        return size < self.everyone.size

    def members(self, number: int) -> np.ndarray:
        return np.flatnonzero(self.numbers == number)

    def add_up(self, mine: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """The exclusive prefix sum of `mine` over the node's ranks, and the total."""
        mine = np.array(mine, np.int64)
        so_far, total = np.empty_like(mine), np.empty_like(mine)
        self.comm.Scan(mine, so_far)
        self.comm.Allreduce(mine, total)
        return so_far - mine, total

    def zeros(self, size: int, dtype: np.dtype, weight: int) -> tuple[np.ndarray, np.ndarray]:
        """Allocate the node's buffer. Return it, and this rank's part, sized by its `weight`."""
        before, total = map(int, self.add_up(weight))
        lines = -(-size * dtype.itemsize // CACHE_LINE)
        mine = slice(*(lines * end // total * CACHE_LINE for end in (before, before + weight)))
        if self.any_shares:
            memory = sharing.shared_zeros(self.everyone, self.comm, lines * CACHE_LINE, mine)
        else:
            with together(self.everyone, "allocate the transfer buffer"):
                memory = aligned_zeros(lines * CACHE_LINE, np.dtype(np.uint8))
        return memory.view(dtype), memory[mine].view(dtype)

    def wait(self) -> None:
        """A barrier within the node, after which what the other ranks wrote can be read."""
        if self._has_neighbours:
            start = perf_counter()
            self.comm.Barrier()
            self.seconds += perf_counter() - start

    def close(self) -> None:
        """Free the communicators without waiting for other ranks, which may have failed."""
        for comm in (self.comm, self.everyone):
            if comm:
                comm.Free()


def obstacle_to_sharing(comm: MPI.Intracomm) -> str | None:
    """Try to share a small buffer within each node. Return why that fails, or None."""
    node = Node(comm)
    try:
        node.zeros(1, np.dtype(float), 1)
        if not comm.allreduce(sharing.is_wanted(), MPI.LAND):
            return f"{sharing.SWITCH} is 0, or the C library lacks Linux's memfd_create"
    except ParchError as error:
        return str(error)
    finally:
        node.close()
    return None
