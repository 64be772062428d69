"""NumPy's .npy files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from parch.io.importing.stored import Stored


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    def mapped() -> np.ndarray:  # anew for each piece, so that its pages do not stay resident
        return np.load(path, mmap_mode="r", allow_pickle=False)

    yield Stored(mapped().shape, mapped().dtype, lambda part: np.array(mapped()[part]), True)
