"""Grey pictures in the formats that Pillow knows."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageSequence

from parch.io.importing.stored import Stored, require_small
from parch.support.errors import InputError

NO_PICTURES = {"BUFR", "EPS", "GRIB", "HDF5", "MPEG", "WMF"}  # stubs and vector formats


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    with _opened(path) as image:
        if image.format == "FITS":
            raise InputError("Pillow misreads FITS; read it with astropy, and save it as .npy")
        require_small((getattr(image, "n_frames", 1), *image.size))
        values = np.stack([_as_displayed(frame, path) for frame in ImageSequence.Iterator(image)])
    yield Stored.of(values, is_picture=values.dtype.kind != "f")


def is_picture(path: Path) -> bool:
    try:
        with _opened(path):
            return True
    except Image.DecompressionBombError:
        raise
    except Exception:  # a table whose header begins like a picture's fails in many ways
        return False


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    """Open a picture. A format without a signature is tried only if the file's suffix names it."""
    named = Image.registered_extensions().get(path.suffix.lower())
    formats = {name for name, (_, signed) in Image.OPEN.items() if signed or name == named}
    with (
        warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
        Image.open(path, formats=sorted(formats - NO_PICTURES)) as image,
    ):
        yield image


def upright(values: np.ndarray, orientation: int) -> np.ndarray:
    """Apply a TIFF or Exif orientation tag. Rows and columns are the last two axes."""
    if orientation in (5, 6, 7, 8):
        values = values.swapaxes(-1, -2)
    down, across = (-1 if orientation in codes else 1 for codes in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return values[..., ::down, ::across]


def grey_of(samples: np.ndarray) -> np.ndarray:
    """The grey level, from a last axis of grey or equal RGB samples and an optional opacity."""
    colours = 3 if samples.shape[-1] >= 3 else 1
    opacity = samples[..., colours:]
    if (samples[..., :colours] != samples[..., :1]).any():
        raise InputError("it is in colour, which gives no single value; save it in grey levels")
    if opacity.size and opacity.min() != opacity.max():
        raise InputError("it is partly transparent; save it in grey levels, with no transparency")
    return samples[..., 0]


def _as_displayed(frame: Image.Image, path: Path) -> np.ndarray:
    """A frame's grey levels at their full depth, oriented as a viewer would show them."""
    if frame.mode in ("1", "F") or frame.mode.startswith("I"):
        values = np.array(frame)
    elif _loses_bits(frame):
        if frame.format != "PNG" or getattr(frame, "n_frames", 1) > 1:
            raise InputError("Pillow reads only 8 of its 16 bits; save it as PNG or TIFF")
        from imagecodecs import png_decode

        values = grey_of(png_decode(path.read_bytes()))
    else:
        values = np.array(frame) if frame.mode == "L" else grey_of(np.array(frame.convert("RGBA")))
    return upright(values, frame.getexif().get(ExifTags.Base.Orientation, 1))


def _loses_bits(frame: Image.Image) -> bool:
    """Whether the file has more than the 8 bits that Pillow's multi-channel modes keep."""
    for decoder, _, _, layout in getattr(frame, "tile", None) or ():
        if ";16B" in str(layout) or decoder == "SGI16":
            return True
        if decoder.startswith("ppm") and layout[-1] > 255:
            return True
    return False
