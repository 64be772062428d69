"""A lazy array for xarray that keeps no file open, and so never blocks another reader."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing


@dataclass
class _OnDisk(BackendArray):
    read: Callable[[Any], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        like_h5py = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, like_h5py, self.read)


def read_on_demand(
    read: Callable[[Any], np.ndarray], shape: tuple[int, ...], dtype: np.dtype
) -> Any:
    """An array that calls `read(index)` when it is indexed.

    Like a variable of `xarray.open_dataset`, it is cached once it has been read in full, and copied
    when it is written to.
    """
    lazy: Any = indexing.LazilyIndexedArray(_OnDisk(read, shape, dtype))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
