"""Classic netCDF files. Those of netCDF-4 are HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from parch.importing.formats.conventions import axis_names, unpacked
from parch.importing.stored import Stored, choose, require_small


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    # No variable is bound to a name here: SciPy cannot close a file while one refers to its map.
    with netcdf_file(path, mmap=True) as file:
        chosen = choose({key: file.variables[key].shape for key in file.variables}, name)
        require_small(file.variables[chosen].shape)
        values, dimensions = (
            np.array(file.variables[chosen].data),
            file.variables[chosen].dimensions,
        )
        attributes = dict(file.variables[chosen]._attributes)
        coordinates = {
            axis: np.array(file.variables[dimension].data)
            for axis, dimension in enumerate(dimensions)
            if dimension in file.variables
        }
    stored = Stored.of(values, names=axis_names(dimensions), coordinates=coordinates, is_named=True)
    yield unpacked(stored, attributes)
