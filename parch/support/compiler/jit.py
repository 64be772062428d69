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
_IN_USE: list[Any] = []  # keeps alive the kernels that are called only through their addresses
# These flags are enough to vectorise sums, and unlike full fastmath they respect NaN and infinity.
REORDER = frozenset({"reassoc", "contract", "nsz"})
# Without numba's runtime, passing an array on costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"fastmath": set(REORDER), "error_model": "numpy", "_nrt": False}


def compiled_sources() -> list[Path]:
    """The files whose code or constants end up in a cached kernel."""
    patterns = ["support/compiler/*.py", "spectral/copies.py", "*/*kernels.py"]
    patterns += ["physics/potentials/*.py", "stepping/terms/*.py", "stepping/schemes/*.py"]
    patterns += [
        f"stepping/{name}.py" for name in ("sums", "generated", "physical_sweep", "parseval")
    ]
    return sorted(path for pattern in patterns for path in Path(__file__).parents[2].glob(pattern))


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for compiled kernels, or None if there is none.

    A kernel inlines code from other files, so the folder's name holds a digest of all such files.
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
            if not folder.is_dir():  # even a futile mkdir loads a shared file system
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
    return None


class _Announcer(event.Listener):
    """Prints a message when numba starts to compile parch's kernels, once for each burst."""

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


# Decorators for functions that only kernels call. They compile faster, having no Python wrapper.
# `subroutine` is for long functions, which LLVM inlines, and `inlined` is for short ones, which
# numba inlines. Arithmetic must be inlined: a real call reaches one compiled version in the job
# that compiles it and another in later jobs, and the two may add in different orders. `copier`
# functions only move data, so they are really called.
subroutine = functools.partial(kernel, no_cpython_wrapper=True, forceinline=True)
copier = functools.partial(kernel, no_cpython_wrapper=True)
inlined: Callable[[Callable[..., Any]], Any] = numba.njit(inline="always", **_OPTIONS)


def c_function(function: Callable[..., Any], signature: Any) -> int:
    """Compile `function` with the C calling convention, and return its address."""
    _IN_USE.append(dispatcher := kernel(function, no_cfunc_wrapper=False))
    dispatcher.compile(signature)
    (result,) = dispatcher.overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)


def pinned(dispatcher: Any) -> Callable[..., None]:
    """Wrap a kernel so that its compiled version is chosen by its arguments' Python classes alone.

    This saves the 5 µs in which numba finds their types. Between calls an array must therefore keep
    its dtype and layout, and a tuple its length and its members' types.
    """
    entries: dict[tuple[type, ...], Callable[..., None]] = {}

    def call(*arguments: Any) -> None:
        if (classes := tuple(map(type, arguments))) not in entries:
            entries[classes] = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        entries[classes](*arguments)

    return call


def compile_in_turn(comm: Intracomm, warm_up: Callable[[], None]) -> None:
    """Call `warm_up` on every rank, in an order that lets as few as possible compile kernels.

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
