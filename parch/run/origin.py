"""A fingerprint of the file that a run started from, so that a resume notices another one."""

import hashlib
from pathlib import Path

import numpy as np

from parch.case.case import Case

PIECE_BYTES = 2**20
MOST_PIECES = 256  # spread evenly over a larger file: a new field differs all over


def initial_file_digest(case: Case) -> str | None:
    """None if there is no such file, or none any more: a checkpoint does not need it."""
    path = Path(case.initial.file)
    if not path.is_file():
        return None
    size = path.stat().st_size
    digest, pieces = hashlib.sha256(str(size).encode()), size // PIECE_BYTES + 1
    with path.open("rb") as stream:
        for piece in np.linspace(0, pieces - 1, min(pieces, MOST_PIECES)).round():
            stream.seek(int(piece) * PIECE_BYTES)
            digest.update(stream.read(PIECE_BYTES))
    return digest.hexdigest()


def origin_of(case: Case) -> list[int]:
    """Numbers that differ between a run and one that goes on from it. A plain start has none."""
    digest = initial_file_digest(case)
    if not (digest or case.time.start):
        return []
    return [int(np.float64(case.time.start).view(np.uint64)), int(digest or "0", 16)]
