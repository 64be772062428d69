"""What netCDF's conventions say about an array: its axes, its packing, and its gaps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parch.errors import InputError
from parch.importing.stored import Stored, require_real
from parch.spectral.blocks import Block

NEVER_WRITTEN = 9.969209968386869e36  # netCDF's default fill value for real numbers


def axis_names(dimensions: Sequence[str]) -> dict[int, str]:
    """The axes whose dimensions are called x, X, nx, x_c, dim_x, time and the like."""
    pattern = r"(?:n|dim_?)?([xyz])(?:c|dim|[_ ].*)?|(t)(?:imes?)?"
    matches = (re.fullmatch(pattern, dimension.lower()) for dimension in dimensions)
    return {axis: match[1] or match[2] for axis, match in enumerate(matches) if match}


def unpacked(stored: Stored, attributes: Mapping[str, Any]) -> Stored:
    """The array with its scale and offset applied. A value that marks a gap is refused."""
    require_real(stored.dtype)
    scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
    offset = float(np.ravel(attributes.get("add_offset", 0))[0])
    gaps = [np.ravel(attributes[k]) for k in ("_FillValue", "missing_value") if k in attributes]
    marks = np.concatenate([[NEVER_WRITTEN], *gaps])
    if stored.dtype.kind == "f":
        marks = marks.astype(stored.dtype)
    is_unsigned = stored.dtype.kind == "i" and attributes.get("_Unsigned") in ("true", b"true")

    def read(part: Block) -> np.ndarray:
        raw = stored.read(part)
        if (missing := raw[np.isin(raw, marks)]).size:
            raise InputError(
                f"some points hold the fill value {missing[0]:g}, which marks them as missing; "
                "give every point a value"
            )
        if is_unsigned:
            raw = raw.view(raw.dtype.str.replace("i", "u"))
        return raw if (scale, offset) == (1, 0) else raw.astype(float) * scale + offset

    return replace(stored, read=read)
