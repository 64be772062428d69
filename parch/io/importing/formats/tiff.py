"""TIFF pictures and stacks. tifffile gives the raw samples, to which the tags are applied here."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from parch.io.importing.formats.picture import grey_of, upright
from parch.io.importing.stored import Stored, require_small
from parch.support.errors import InputError


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    with tifffile.TiffFile(path) as file:
        series, first = file.series, file.series[0]
        if any(other.shape != first.shape for other in series):
            raise InputError("its pages differ in size; save the field's pages alone")
        require_small((len(series), *first.shape))
        values = np.stack([_as_displayed(part) for part in series])
    axes = "Q" + first.axes.replace("S", "")
    names = {axes.index("T"): "t"} if "T" in axes else {}
    yield Stored.of(values, names=names, is_picture=values.dtype.kind != "f")


def _as_displayed(series: Any) -> np.ndarray:
    """Grey levels with the palette, inversion and orientation applied, as in a viewer."""
    page, values = series.keyframe, series.asarray()
    kind = page.photometric
    if kind == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG:
        kind = PHOTOMETRIC.RGB  # the decoder has already converted it
    if kind > PHOTOMETRIC.PALETTE:
        raise InputError(f"its colours are {PHOTOMETRIC(kind).name}; save it in grey levels")
    if "S" in series.axes:
        values = grey_of(np.moveaxis(values, series.axes.index("S"), -1))
    if kind == PHOTOMETRIC.PALETTE:
        values = grey_of(page.colormap.T[values.astype(np.uint16)])
    elif kind == PHOTOMETRIC.MINISWHITE and values.dtype.kind != "f":  # reals are values of φ
        values = ~values
    return upright(values, page.tags.valueof("Orientation", 1))
