"""The second MPI library, which tools/setup --dev installs apart from the first."""

import pytest

from tests.helpers import CHECKOUT

MPICH = CHECKOUT / ".venv/mpich"
WITH_MPICH = {"MPI4PY_LIBMPI": str(MPICH / "lib/libmpi.so.12")}
needs_mpich = pytest.mark.skipif(not MPICH.exists(), reason="tools/setup --dev installs MPICH")
