"""An array for xarray that keeps no file open, and so never stands in another reader's way."""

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
    """Like a variable of `xarray.open_dataset`, it is kept once read whole, and can be changed."""
    lazy: Any = indexing.LazilyIndexedArray(_OnDisk(read, shape, dtype))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
