"""TIFF pictures and stacks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile

from parch.errors import InputError
from parch.importing.formats.picture import grey_frames, grey_of
from parch.importing.stored import Stored, require_small


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    with tifffile.TiffFile(path) as file:
        series, first = file.series, file.series[0]
        if any(other.shape != first.shape for other in series):
            raise InputError("its pages differ in size; save the field's pages alone")
        require_small((len(series), *first.shape))
        try:
            values = np.stack([part.asarray() for part in series])
        except (ValueError, ImportError) as error:
            if "imagecodecs" not in str(error):
                raise
            values, axes = grey_frames(path), "QYX"  # Pillow has LZW and JPEG built in
        else:
            axes = "Q" + first.axes
    if "S" in axes:
        values = grey_of(np.moveaxis(values, axes.index("S"), -1))
    names = {axes.index("T"): "t"} if "T" in axes else {}
    yield Stored.of(values, names=names, is_picture=values.dtype.kind != "f")
