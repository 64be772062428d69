"""Shared memory for the ranks of a node. Importing this module does not start MPI.

The memory is an anonymous file (memfd), which the other ranks open through the first rank's entry
in /proc. So it takes no space in /dev/shm, and is freed when its last user ends, even by a kill.
MPI's shared windows would hang: when allocated if /dev/shm is full, and when freed if a rank has
failed.
"""

from __future__ import annotations

import ctypes
import mmap
import os
import re
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from parch.support.errors import InputError, ParchError
from parch.support.parallel import together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SWITCH = "PARCH_SHARED_MEMORY"
DOING = "share memory within a node"
HUGE_PAGE = 2**21
_MAP_FIXED, _MADV_COLLAPSE, _MFD_CLOEXEC = 0x10, 25, 1  # Linux's, which Python does not name
_LIBC = ctypes.CDLL(None, use_errno=True)


def is_on(switch: str) -> bool:
    """The value of an environment variable that is 1 by default, or else 0."""
    value = os.environ.get(switch) or "1"
    if value not in ("0", "1"):
        raise InputError(f"{switch} must be 0 or 1, not {value!r}")
    return value == "1"


def is_wanted() -> bool:
    """Whether this process's environment allows sharing, and the system supports it."""
    return is_on(SWITCH) and hasattr(_LIBC, "memfd_create")


def shared_zeros(comm: Intracomm, node: Intracomm, size: int, mine: slice) -> np.ndarray:
    """The same `size` bytes on all ranks of `node`. A failure is raised on all of `comm`.

    Each rank first touches the pages of its part `mine`, which places them in its NUMA domain.
    """
    with ExitStack() as stack:
        with together(comm, DOING):
            address = None
            if node.rank == 0:
                file = stack.enter_context(_unnamed_file())
                file.truncate(size)
                address = Path(f"/proc/{os.getpid()}/fd/{file.fileno()}"), os.fstat(file.fileno())
        path, identity = node.bcast(address)
        with together(comm, DOING):
            if not (path.exists() and os.path.samestat(path.stat(), identity)):
                raise ParchError(f"cannot {DOING}: its ranks do not see each other's processes")
            with path.open("r+b") as file:
                memory = _map_aligned(file.fileno(), size)
            # If memory runs out, a read() raises an error, where a plain write would be a SIGBUS.
            with Path("/dev/zero").open("rb") as zeros:
                zeros.readinto(memory[mine].data)
            # A huge page counts in full towards each rank that touches it, so small parts get none.
            if mine.stop - mine.start >= 4 * HUGE_PAGE * node.size:
                _ask_for_huge_pages(memory[mine])
    return memory


def _unnamed_file() -> BinaryIO:
    """Call the C library directly, since conda's Python lacks `os.memfd_create`."""
    if (descriptor := _LIBC.memfd_create(b"parch", _MFD_CLOEXEC)) < 0:
        raise OSError(ctypes.get_errno(), "memfd_create")
    return os.fdopen(descriptor, "r+b")


def _map_aligned(file: int, size: int) -> np.ndarray:
    """Map the file at a multiple of the huge page size, within a larger reserved range."""
    reserved = np.frombuffer(mmap.mmap(-1, size + HUGE_PAGE, mmap.MAP_PRIVATE), np.uint8)
    memory = reserved[-reserved.ctypes.data % HUGE_PAGE :][:size]
    access, kind = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED | _MAP_FIXED
    if _LIBC.mmap(memory.ctypes, ctypes.c_size_t(size), access, kind, file, ctypes.c_long()) == -1:
        raise OSError(ctypes.get_errno(), "mmap")
    return memory


def _ask_for_huge_pages(memory: np.ndarray) -> None:
    """Huge pages speed up the transforms by 5 %. Linux before 6.1 ignores the request."""
    memory = memory[-memory.ctypes.data % HUGE_PAGE :]
    size = ctypes.c_size_t(len(memory) - len(memory) % HUGE_PAGE)
    _LIBC.madvise(memory.ctypes, size, _MADV_COLLAPSE)


def counted_elsewhere() -> int:
    """The resident bytes of shared pages, less this process's proportional part of them.

    With these subtracted, the ranks' resident sizes add up to the memory in use on the node.
    """
    with suppress(OSError, IndexError):
        text = Path("/proc/self/status").read_text() + Path("/proc/self/smaps_rollup").read_text()
        resident, own = (re.findall(rf"{n}:\s*(\d+)", text)[0] for n in ("RssShmem", "Pss_Shmem"))
        return 1024 * (int(resident) - int(own))
    return 0
