"""A disk cache of compiled kernels that any number of ranks, jobs and processor types can share.

numba's own cache numbers a function's versions in an index, so two writers can give one number to
different code, and even its readers create files to probe the folder. Here each version has one
file, which is named by a hash of all that it depends on, and written atomically. So no lock is
needed.
"""

import functools
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from parch.support.errors import warn
from parch.support.parallel import launched_rank


def put(path: Path, content: bytes) -> None:
    """Write a file atomically: a reader finds one writer's complete content, or no file."""
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class KernelCache(NullCache):
    """A replacement for the cache of one numba dispatcher."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._function, self._folder = function, folder / function.__module__

    @staticmethod
    def suits(dispatcher: Any) -> bool:
        """Whether numba's internals are as this class expects."""
        needed = [(dispatcher, "_cache"), (CompileResult, "_reduce"), (CompileResult, "_rebuild")]
        return all(hasattr(owner, name) for owner, name in needed)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Unlike numba, this skips the slow imports, SciPy's among them, that only compiling needs.
        rtsys.initialize(target_context)
        try:
            parts = pickle.loads(self._path(sig, target_context).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):  # absent, or cut short by a crash
            return None
        return CompileResult._rebuild(target_context, *parts)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses mean nothing to another process
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                put(self._path(sig, cres.target_context), dumps(cres._reduce()))
            except OSError as error:
                _warn_once(self._folder.parent, error.strerror)

    def _path(self, signature: Any, context: Any) -> Path:
        function, code = self._function, self._function.__code__
        # Compiled functions in the closure pickle differently each time, so they are left out.
        # `kernel` has appended their names to this function's __qualname__.
        cells = (cell.cell_contents for cell in function.__closure__ or ())
        closure = tuple(value for value in cells if not hasattr(value, "py_func"))
        source = _digest(code.co_filename), code.co_firstlineno, function.__qualname__
        compiler = numba.__version__, sys.implementation.cache_tag
        processor = context.codegen().magic_tuple()
        key = repr((source, signature, compiler, processor)).encode() + dumps(closure)
        return self._folder / f"{code.co_name.strip('<>')}-{hashlib.sha256(key).hexdigest()}.nbc"


@functools.cache
def _warn_once(folder: Path, cause: str) -> None:
    if launched_rank() == 0:
        warn(
            f"cannot store compiled kernels in {folder}: {cause}. Every start compiles them anew "
            "until there is room, or NUMBA_CACHE_DIR names another folder"
        )


@functools.cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
