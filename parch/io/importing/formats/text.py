"""Text files, plain or compressed."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from parch.expressions.text import decode
from parch.io.importing.formats.delimited import parse
from parch.io.importing.stored import Stored
from parch.support.errors import InputError

MAX_BYTES = 2**30  # after decompression
PORTION = 2**20
OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    yield parse(decode(_content(path)))


def _content(path: Path) -> bytes:
    with path.open("rb") as stream:
        head = stream.read(8)
    opener = next((o for signature, o in OPENERS.items() if head.startswith(signature)), open)
    with opener(path, "rb") as stream:
        portions = [stream.read(PORTION)]
        _require_text(portions[0], is_packed=opener is not open)
        while portions[-1]:
            if stream.tell() > MAX_BYTES:
                raise InputError(
                    f"its text is longer than {MAX_BYTES} bytes; save the field as .npy or HDF5"
                )
            portions.append(stream.read(PORTION))
    return b"".join(portions)


def _require_text(start: bytes, *, is_packed: bool) -> None:
    if re.search(r"[\0-\x08\x0e-\x19]", decode(start)) or start[:4] == bytes(4):
        if is_packed:
            raise InputError("it is compressed, and holds something other than text; unpack it")
        raise InputError(
            "its format is unknown; parch reads .npy, .npz, HDF5, netCDF, MATLAB, grey "
            "pictures, VTK grids, and text that is plain or packed by gzip, bzip2 or xz"
        )
