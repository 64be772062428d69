"""Memory that the ranks of a node have in common. Importing this starts no MPI.

It is a file without a name, which the others open through the first rank's entry in /proc. So it
takes no room in /dev/shm, and goes with its last user, however that ends. MPI's shared windows
would hang: in their allocation if /dev/shm is full, and in their release if one rank has failed.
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


def is_wanted() -> bool:
    """By this process, on a system that has such files."""
    value = os.environ.get(SWITCH) or "1"
    if value not in ("0", "1"):
        raise InputError(f"{SWITCH} must be 0 or 1, not {value!r}")
    return value == "1" and hasattr(_LIBC, "memfd_create")


def shared_zeros(comm: Intracomm, node: Intracomm, size: int, mine: slice) -> np.ndarray:
    """The same `size` bytes on all ranks of `node`. A failure is raised on all of `comm`.

    Each rank brings in the pages of its own part, which puts them near its processor.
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
            # If pages run out, this is an error, where a plain write would be a SIGBUS.
            with Path("/dev/zero").open("rb") as zeros:
                zeros.readinto(memory[mine].data)
            # A rank's resident size counts whole pages, so only for long runs of each neighbour.
            if mine.stop - mine.start >= 4 * HUGE_PAGE * node.size:
                _ask_for_huge_pages(memory[mine])
    return memory


def _unnamed_file() -> BinaryIO:
    """From the C library, since conda's Python is built without `os.memfd_create`."""
    if (descriptor := _LIBC.memfd_create(b"parch", _MFD_CLOEXEC)) < 0:
        raise OSError(ctypes.get_errno(), "memfd_create")
    return os.fdopen(descriptor, "r+b")


def _map_aligned(file: int, size: int) -> np.ndarray:
    """Huge pages need an address that is a multiple of their size: take it from a larger range."""
    reserved = np.frombuffer(mmap.mmap(-1, size + HUGE_PAGE, mmap.MAP_PRIVATE), np.uint8)
    memory = reserved[-reserved.ctypes.data % HUGE_PAGE :][:size]
    access, kind = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED | _MAP_FIXED
    if _LIBC.mmap(memory.ctypes, ctypes.c_size_t(size), access, kind, file, ctypes.c_long()) == -1:
        raise OSError(ctypes.get_errno(), "mmap")
    return memory


def _ask_for_huge_pages(memory: np.ndarray) -> None:
    """NumPy's own arrays have them, and sweeps gain 5 %. Linux before 6.1 declines."""
    memory = memory[-memory.ctypes.data % HUGE_PAGE :]
    size = ctypes.c_size_t(len(memory) - len(memory) % HUGE_PAGE)
    _LIBC.madvise(memory.ctypes, size, _MADV_COLLAPSE)


def counted_elsewhere() -> int:
    """The bytes of this process's resident memory that are other processes' part of shared pages.

    Without them, the ranks' memory adds up to that of the node.
    """
    with suppress(OSError, IndexError):
        text = Path("/proc/self/status").read_text() + Path("/proc/self/smaps_rollup").read_text()
        resident, own = (re.findall(rf"{n}:\s*(\d+)", text)[0] for n in ("RssShmem", "Pss_Shmem"))
        return 1024 * (int(resident) - int(own))
    return 0
