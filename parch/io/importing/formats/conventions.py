"""netCDF's conventions for the names of axes, packed values and missing values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parch.io.importing.stored import Stored, require_real
from parch.spectral.blocks import Block
from parch.support.errors import InputError

NEVER_WRITTEN = 9.969209968386869e36  # netCDF's default fill value for real numbers


def axis_names(dimensions: Sequence[str]) -> dict[int, str]:
    """The axes whose dimensions are called x, X, nx, x_c, dim_x, time and the like."""
    pattern = r"(?:n|dim_?)?([xyz])(?:c|dim|[_ ].*)?|(t)(?:imes?)?"
    matches = (re.fullmatch(pattern, dimension.lower()) for dimension in dimensions)
    return {axis: match[1] or match[2] for axis, match in enumerate(matches) if match}


def default_fill(dtype: np.dtype) -> float:
    """The value that netCDF leaves in points of this type that were never written."""
    if dtype.kind not in "iu":
        return NEVER_WRITTEN
    limits, is_long = np.iinfo(dtype.str[1:]), dtype.itemsize == 8
    return limits.min + 1 + is_long if dtype.kind == "i" else limits.max - is_long


def unpacked(stored: Stored, attributes: Mapping[str, Any], fill: float | None) -> Stored:
    """The array with scale_factor and add_offset applied. Reading a missing value is an error.

    `fill` stands for a missing value, unless the attribute _FillValue gives another.
    """
    require_real(stored.dtype)
    scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
    offset = float(np.ravel(attributes.get("add_offset", 0))[0])
    gaps = [attributes.get("_FillValue", fill), attributes.get("missing_value")]
    fill_values = [value for gap in gaps if gap is not None for value in np.ravel(gap).tolist()]
    is_unsigned = stored.dtype.kind == "i" and attributes.get("_Unsigned") in ("true", b"true")

    def read(part: Block) -> np.ndarray:
        raw = stored.read(part)
        for value in fill_values:
            with np.errstate(over="ignore"):  # the fill value may not fit the type
                is_missing = (raw == value).any()
            if is_missing:
                raise InputError(
                    f"some points hold the fill value {value:g}, which marks them as missing; "
                    "give every point a value, or if this is one, give the array another _FillValue"
                )
        if is_unsigned:
            raw = raw.view(raw.dtype.str.replace("i", "u"))
        return raw if (scale, offset) == (1, 0) else raw.astype(float) * scale + offset

    return replace(stored, read=read)
