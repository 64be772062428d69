"""Small files, written so that a crash leaves the old or the new one, and read as people save."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

FORMAT_VERSION = 2
STAGED = ".partial"


def staged(path: Path) -> Path:
    return path.with_name(f".{path.name}{STAGED}")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """Give a complete staged file its real name."""
    sync(staged(path))
    staged(path).replace(path)
    with suppress(OSError):  # some file systems cannot sync a folder
        sync(path.parent)


def discard_staged(path: Path) -> None:
    with suppress(OSError):
        staged(path).unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the path that this yields; it replaces `path` only if all goes well."""
    try:
        yield staged(path)
        publish(path)
    except OSError as error:
        error.filename = str(path)  # and not the hidden name
        raise
    finally:
        discard_staged(path)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def open_hdf5(path: Path, mode: str = "r") -> h5py.File:
    """Without HDF5's locks, which Lustre and NFS may refuse; the folder has a lock of its own."""
    return h5py.File(path, mode, locking=False)
