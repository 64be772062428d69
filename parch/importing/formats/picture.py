"""Grey PNG and JPEG pictures."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

from parch.errors import InputError
from parch.importing.stored import Stored, require_small


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    yield Stored.of(grey_frames(path), is_picture=True)


def grey_frames(path: Path) -> np.ndarray:
    """Indexed [frame, row, column]."""
    with (
        warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
        Image.open(path) as image,
    ):
        require_small((getattr(image, "n_frames", 1), *image.size))
        return np.stack([_grey_levels(frame) for frame in ImageSequence.Iterator(image)])


def grey_of(samples: np.ndarray) -> np.ndarray:
    """From grey or RGB samples along the last axis, which an opacity may follow."""
    colours = 3 if samples.shape[-1] >= 3 else 1
    opacity = samples[..., colours:]
    if (samples[..., :colours] != samples[..., :1]).any():
        raise InputError("it is in colour, which gives no single value; save it in grey levels")
    if opacity.size and opacity.min() != opacity.max():
        raise InputError("it is partly transparent; save it in grey levels, with no transparency")
    return samples[..., 0]


def _grey_levels(frame: Image.Image) -> np.ndarray:
    if frame.mode in ("1", "L", "F") or frame.mode.startswith("I"):
        return np.array(frame)
    return grey_of(np.array(frame.convert("RGBA")))
