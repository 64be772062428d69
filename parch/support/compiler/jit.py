"""Compiling kernels with numba, through a cache that many ranks and jobs can share."""

from __future__ import annotations

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import nullcontext, suppress
from math import inf
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import numba
from numba.core import event

from parch.support.compiler.cache import KernelCache
from parch.support.parallel import together
from parch.support.progress import say, task

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SAME_COMPILATION_SECONDS = 5.0
_IN_USE: list[Any] = []  # kernels that are known only by their address
# Enough to vectorise sums, and unlike full fastmath it keeps NaN and infinity meaningful.
REORDER = frozenset({"reassoc", "contract", "nsz"})
# Without numba's runtime, passing an array on costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"fastmath": set(REORDER), "error_model": "numpy", "_nrt": False}


def compiled_sources() -> list[Path]:
    """The files whose code or constants end up in a cached kernel."""
    patterns = [
        "support/compiler/*.py",
        "spectral/copies.py",
        "*/*kernels.py",
        "physics/*/*.py",
    ]
    patterns += [
        f"stepping/{name}.py"
        for name in ("sums", "pointwise", "term_kernels", "parseval", "terms/**/*", "schemes/*")
    ]
    return sorted(path for pattern in patterns for path in Path(__file__).parents[2].glob(pattern))


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for compiled kernels, or None if there is none.

    A kernel takes in code from other files than its own, so the name holds a digest of them all.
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
            if not folder.is_dir():  # a warm rank asks a shared file system for no change
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
    return None


class _Announcer(event.Listener):
    """Speaks when numba takes up one of parch's kernels, unless it has only just finished one."""

    last_end = -inf
    depth = 0

    def on_start(self, happening: event.Event) -> None:
        if (happening.data["dispatcher"].py_func.__module__ or "").startswith("parch."):
            if not self.depth and monotonic() - self.last_end > SAME_COMPILATION_SECONDS:
                say("Compiling kernels, which can take a minute.")
            self.depth += 1

    def on_end(self, happening: event.Event) -> None:
        if (happening.data["dispatcher"].py_func.__module__ or "").startswith("parch."):
            self.depth, self.last_end = self.depth - 1, monotonic()


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any], *, cache: bool = True, **options: bool) -> Any:
    """Compile `function` at its first call. It cannot allocate arrays."""
    # numba tells closures of one function apart by a counter, which every process starts afresh.
    # Two of them from the cache could share a symbol, and one would run in place of the other.
    for cell in function.__closure__ or ():
        function.__qualname__ += f".{getattr(cell.cell_contents, '__name__', cell.cell_contents)}"
    dispatcher = numba.njit(function, **{"no_cfunc_wrapper": True} | _OPTIONS | options)
    if cache and (folder := cache_folder()):
        if KernelCache.suits(dispatcher):
            dispatcher._cache = KernelCache(function, folder)
        else:
            users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                dispatcher.enable_caching()
            finally:
                numba.config.CACHE_DIR = users_folder
    return dispatcher


# For code that only kernels call: long functions, and short ones. Both save compile time.
# A call would reach one copy of a function in the job that compiles it, and another in later jobs.
# Those may add in different orders, so arithmetic is `forceinline`, and only copies are called.
subroutine = functools.partial(kernel, no_cpython_wrapper=True, forceinline=True)
copier = functools.partial(kernel, no_cpython_wrapper=True)
inlined: Callable[[Callable[..., Any]], Any] = numba.njit(inline="always", **_OPTIONS)


def c_function(function: Callable[..., Any], signature: Any) -> int:
    """The address of a kernel that C could call."""
    _IN_USE.append(dispatcher := kernel(function, no_cfunc_wrapper=False))
    dispatcher.compile(signature)
    (result,) = dispatcher.overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)


def pinned(dispatcher: Any) -> Callable[..., None]:
    """For a caller in whose arguments the classes decide the types, which numba takes 5 µs to find.

    An array must keep its dtype and layout, and a tuple its length and its members' types.
    """
    entries: dict[tuple[type, ...], Callable[..., None]] = {}

    def call(*arguments: Any) -> None:
        if (classes := tuple(map(type, arguments))) not in entries:
            entries[classes] = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        entries[classes](*arguments)

    return call


def compile_in_turn(comm: Intracomm, warm_up: Callable[[], None]) -> None:
    """Let every rank call its kernels once, while as few as possible compile them.

    Rank 0 goes first and fills a shared cache. Then one rank on each node adds what its processor
    or its local cache lacks. All the others only read.
    """
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED, key=comm.rank)
    my_turn = 0 if comm.rank == 0 else 1 if node.rank == 0 else 2
    node.Free()
    for turn in range(3):
        others = task("Waiting for other ranks' kernels") if turn > my_turn else nullcontext()
        with others, together(comm, "compile the kernels"):
            if turn == my_turn:
                warm_up()
