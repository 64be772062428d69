"""Choosing the reader for a file by its content, and by its name only as a last resort."""

from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path

import h5py

from parch.io.importing.keeping import kept
from parch.io.importing.stored import Stored
from parch.support.errors import InputError

HEAD_BYTES = 1024
READERS = {
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK\x03\x04",),
    "matlab": (b"MATLAB 5",),
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "picture": (b"\x89PNG", b"\xff\xd8\xff"),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "vtk": (b"# vtk DataFile",),
}


def open_array(path: Path, name: str | None) -> AbstractContextManager[Stored]:
    """Open the array called `name`, or else the file's only field."""
    return kept(
        (path, name), lambda: import_module(f"{__package__}.{_format(path)}").read(path, name)
    )


def _format(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise InputError("it is a folder or a device; name a file")
    with path.open("rb") as stream:
        head = stream.read(HEAD_BYTES)
    if h5py.is_hdf5(path):
        return "hdf5"
    for reader, signatures in READERS.items():
        if head.startswith(signatures):
            return reader
    if b"<Xdmf" in head:
        return "xdmf"
    if b"<VTKFile" in head:
        return "vtk"
    if path.suffix.lower() == ".mat":  # version 4 has no signature
        return "matlab"
    if head.startswith(b"\x80"):
        raise InputError("it is a pickle, which could run code; save the array with numpy.save")
    from parch.io.importing.formats.picture import is_picture

    return "picture" if is_picture(path) else "text"
