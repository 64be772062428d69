"""Compiling kernels with numba, through a cache that many ranks and jobs can share."""

from __future__ import annotations

import fcntl
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from parch.parallel import together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Enough to vectorise sums, and unlike full fastmath it keeps NaN and infinity meaningful.
REORDER = frozenset({"reassoc", "contract", "nsz"})
# Without numba's runtime, passing an array on costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"fastmath": set(REORDER), "error_model": "numpy", "_nrt": False}


def compiled_sources() -> list[Path]:
    """The files whose code or constants end up in a cached kernel."""
    names = ("compiler/jit.py", "compiler/simd.py", "spectral/copies.py", "stepping/sums.py")
    patterns = (*names, "*/kernels.py", "model/potentials/*.py")
    return sorted(path for pattern in patterns for path in Path(__file__).parents[1].glob(pattern))


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for compiled kernels, or None if there is none.

    numba notices edits only in a kernel's own file, so the name holds a digest of all of them.
    """
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in compiled_sources())).hexdigest()
    homes: list[Callable[[], str | Path]] = [
        lambda: os.environ["NUMBA_CACHE_DIR"],
        lambda: os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache",
        tempfile.gettempdir,
    ]
    for home in homes:
        with suppress(KeyError, OSError, RuntimeError):
            folder = Path(home()) / f"parch-kernels-{os.getuid()}-{digest[:12]}"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
    return None


def is_cold() -> bool:
    """Whether nothing has been compiled into the cache yet."""
    folder = cache_folder()
    return folder is not None and not any(folder.glob("*/*.nbc"))


class _QuickCache(FunctionCache):
    """numba's cache, without the slow imports, SciPy's among them, that only compiling needs."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def kernel(function: Callable[..., Any], *, cache: bool = True, **options: bool) -> Any:
    """Compile `function` at its first call. It cannot allocate arrays."""
    # numba tells closures of one function apart by a counter, which every process starts afresh.
    # Two of them from the cache could share a symbol, and one would run in place of the other.
    for cell in function.__closure__ or ():
        function.__qualname__ += f".{getattr(cell.cell_contents, '__name__', cell.cell_contents)}"
    folder = cache_folder() if cache else None
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        dispatcher = numba.njit(function, **_OPTIONS, **options)
        if folder:
            # This leans on numba's internals, so it is done only where they are as expected.
            if hasattr(dispatcher, "_cache") and hasattr(FunctionCache, "_load_overload"):
                dispatcher._cache = _QuickCache(function)
            else:
                dispatcher.enable_caching()
        return dispatcher
    finally:
        numba.config.CACHE_DIR = users_folder


# For code that only kernels call: long functions, and short ones. Both save compile time.
subroutine = functools.partial(kernel, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined: Callable[[Callable[..., Any]], Any] = numba.njit(inline="always", **_OPTIONS)


def compile_in_turn(comm: Intracomm, rehearse: Callable[[], None]) -> None:
    """Let every rank call its kernels once, with no two writing to one cache at a time.

    Rank 0 goes first and fills a shared cache. Then one rank on each node fills a local one, if
    that is what there is. All the others only read.
    """
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED, key=comm.rank)
    my_turn = 0 if comm.rank == 0 else 1 if node.rank == 0 else 2
    node.Free()
    for turn in range(3):
        with together(comm, f"store compiled kernels in {cache_folder()}"), ExitStack() as stack:
            if turn == my_turn:
                if turn == 0:
                    stack.enter_context(_excluding_other_jobs())
                rehearse()


@contextmanager
def _excluding_other_jobs() -> Iterator[None]:
    folder = cache_folder()
    with ExitStack() as stack:
        if folder is not None:
            with suppress(OSError):  # not every file system has locks
                fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
        yield
