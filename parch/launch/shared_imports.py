"""Rank 0 imports Python's modules for all ranks, to reduce the load on a shared file system.

An import costs about six requests to the metadata server, and a run imports some 700 modules. The
other ranks receive the bytecode by MPI instead, and open only the compiled libraries.
"""

from __future__ import annotations

import marshal
import sys
from collections.abc import Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from types import CodeType
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class _Module(NamedTuple):
    file: str
    folders: list[str] | None  # a package's search path
    code: bytes | None  # None for a compiled library


def share_imports(comm: Intracomm) -> None:
    """Let the other ranks import whatever rank 0 has imported so far, without searching for it."""
    if comm.size == 1:
        return
    installation = (sys.version, sys.path)
    roots, modules = comm.bcast((installation, _imported()) if comm.rank == 0 else None)
    if comm.rank > 0 and installation == roots:  # nodes may have installations of their own
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder(modules))


def _imported() -> dict[str, _Module]:
    modules = {}
    for name, module in list(sys.modules.items()):
        spec = getattr(module, "__spec__", None)
        if not spec or spec.name != name:  # an alias
            continue
        folders = spec.submodule_search_locations
        if type(spec.loader) is ExtensionFileLoader:
            modules[name] = _Module(spec.origin, folders, None)
        elif type(spec.loader) is SourceFileLoader:
            modules[name] = _Module(spec.origin, folders, marshal.dumps(spec.loader.get_code(name)))
    return modules


class _Finder:
    """An import hook that supplies rank 0's modules without searching the file system."""

    def __init__(self, modules: dict[str, _Module]) -> None:
        self._modules = {name: modules[name] for name in modules.keys() - sys.modules.keys()}

    def find_spec(
        self, name: str, _path: Sequence[str] | None = None, _target: object = None, /
    ) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        file, folders, code = self._modules.pop(name)
        loader = ExtensionFileLoader(name, file) if code is None else _Loader(name, file, code)
        return spec_from_file_location(
            name, file, loader=loader, submodule_search_locations=folders
        )


class _Loader(SourceFileLoader):
    """A loader that takes a module's bytecode from memory once, and later from its file."""

    def __init__(self, name: str, file: str, code: bytes) -> None:
        super().__init__(name, file)
        self._code = code

    def get_code(self, fullname: str) -> CodeType | None:
        code, self._code = self._code, b""  # free the bytes, as the module keeps its loader
        return marshal.loads(code) if code else super().get_code(fullname)
