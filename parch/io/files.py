"""Atomic writes, so that a crash leaves the old file or the new one, and opening HDF5 files."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from parch.support.errors import InputError

FORMAT_VERSION = 4
STAGED = ".partial"
SAMPLE_BYTES, MOST_SAMPLES = 2**20, 256  # what `digest_of` reads of a file


def staged(path: Path) -> Path:
    """The hidden name under which a file is written until it is complete."""
    return path.with_name(f".{path.name}{STAGED}")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """Sync the complete staged file, and rename it to `path`."""
    sync(staged(path))
    staged(path).replace(path)
    with suppress(OSError):  # some file systems cannot sync a folder
        sync(path.parent)


def discard_staged(path: Path) -> None:
    with suppress(OSError):
        staged(path).unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds."""
    try:
        yield staged(path)
        publish(path)
    except OSError as error:
        error.filename = str(path)  # the message should not show the hidden name
        raise
    finally:
        discard_staged(path)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def digest_of(path: Path) -> str | None:
    """The SHA-256 of a file's size and of evenly spread samples, or None if there is no file.

    Samples are enough, because two fields differ almost everywhere.
    """
    if not path.is_file():
        return None
    size = path.stat().st_size
    digest, pieces = hashlib.sha256(str(size).encode()), size // SAMPLE_BYTES + 1
    with path.open("rb") as stream:
        for piece in np.linspace(0, pieces - 1, min(pieces, MOST_SAMPLES)).round():
            stream.seek(int(piece) * SAMPLE_BYTES)
            digest.update(stream.read(SAMPLE_BYTES))
    return digest.hexdigest()


def open_hdf5(path: Path, *, scattered: bool = False) -> h5py.File:
    """Open a file for reading. With `scattered`, HDF5 does not read 64 KiB around each value.

    HDF5's file locking is turned off, since Lustre and NFS may refuse it. But a file that this
    process already has open, as in a notebook, can be opened again only with the same locking
    options, so the others are tried in turn.
    """
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    if scattered:
        access.set_sieve_buf_size(0)
    for locks, if_possible in product((False, True), repeat=2):
        access.set_file_locking(locks, if_possible)
        try:
            return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))
        except OSError as error:
            if "locking" not in str(error) or "match" not in str(error):
                raise
            mismatch = error
    raise mismatch


def require_known_format(path: Path, file: h5py.File) -> int:
    """Return the file's format version, or refuse a file from a newer parch."""
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer parch; upgrade parch")
    return version
