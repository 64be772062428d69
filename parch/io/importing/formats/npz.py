"""NumPy's .npz archives."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from parch.io.importing.stored import Stored, choose, require_real, require_small
from parch.support.errors import InputError


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    with ZipFile(path) as archive:
        members = archive.namelist()
        if not all(member.endswith(".npy") for member in members):
            raise InputError(
                "it is a spreadsheet or an archive; unpack it, or save the field as CSV or .npy"
            )
        headers = {member.removesuffix(".npy"): _header(archive, member) for member in members}
        chosen = choose({key: shape for key, (shape, _) in headers.items()}, name)
        require_small(headers[chosen][0])
        require_real(headers[chosen][1])
        with archive.open(f"{chosen}.npy") as stream:
            array = npy.read_array(stream, allow_pickle=False)
    yield Stored.of(array, is_named=True)


def _header(archive: ZipFile, member: str) -> tuple[tuple[int, ...], np.dtype]:
    with archive.open(member) as stream:
        is_first = npy.read_magic(stream) == (1, 0)
        parse = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = parse(stream)
    return shape, dtype
