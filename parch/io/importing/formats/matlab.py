"""MATLAB files before version 7.3. Later ones are HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scipy.io import loadmat, whosmat
from scipy.sparse import issparse

from parch.io.importing.stored import Stored, choose, require_small
from parch.support.errors import InputError


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    listed = {key: (shape, kind) for key, shape, kind in whosmat(path) if key[:2] != "__"}
    chosen = choose({key: shape for key, (shape, _) in listed.items()}, name)
    shape, kind = listed[chosen]
    if kind in ("cell", "struct", "object"):
        raise InputError(f"{chosen} is a {kind}; save the field as a variable of its own")
    require_small(shape)
    array = loadmat(path, variable_names=[chosen])[chosen]
    yield Stored.of(array.toarray() if issparse(array) else array, is_named=True)
