"""A distributed spectral solver for the Cahn-Hilliard equation.

The names in `__all__` are the public interface. Each is imported at its first use, so that
reading a run starts no MPI and `parch --help` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parch.support.versions import __version__ as __version__

if TYPE_CHECKING:
    from parch.case.loading import load_case
    from parch.physics.potentials.custom import custom_potential
    from parch.postprocess.results import open_run
    from parch.postprocess.sweep import open_sweep
    from parch.run.loop import solve
    from parch.run.simulation import Simulation
    from parch.stepping.methods.catalogue import method
    from parch.stepping.methods.method import refined_method
    from parch.support.errors import InputError, ParchError, ParchWarning

__all__ = [
    "InputError",
    "ParchError",
    "ParchWarning",
    "Simulation",
    "custom_potential",
    "load_case",
    "method",
    "open_run",
    "open_sweep",
    "refined_method",
    "solve",
]

_HOMES = {
    "InputError": "support.errors",
    "ParchError": "support.errors",
    "ParchWarning": "support.errors",
    "Simulation": "run.simulation",
    "custom_potential": "physics.potentials.custom",
    "load_case": "case.loading",
    "method": "stepping.methods.catalogue",
    "open_run": "postprocess.results",
    "open_sweep": "postprocess.sweep",
    "refined_method": "stepping.methods.method",
    "solve": "run.loop",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parch' has no attribute {name!r}")
    import_module("parch.support.parallel").ask_for_threads(
        "serialized"
    )  # any thread may call parch
    return getattr(import_module(f"parch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
