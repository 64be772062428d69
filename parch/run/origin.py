"""A fingerprint of the file that a run started from, so that a resume notices another one."""

from pathlib import Path

import numpy as np

from parch.case.case import Case
from parch.io.files import digest_of


def initial_file_digest(case: Case) -> str | None:
    """The digest of the starting files, or None if they are gone, which a resume allows."""
    digests = [digest_of(Path(file)) for file in case.initial_files]
    return "".join(map(str, digests)) if digests and all(digests) else None


def origin_of(case: Case) -> list[int]:
    """Numbers that give a continued run other thermal noise than the run that it continues."""
    digest = initial_file_digest(case)
    if not (digest or case.time.start):
        return []
    return [int(np.float64(case.time.start).view(np.uint64)), int(digest or "0", 16)]
