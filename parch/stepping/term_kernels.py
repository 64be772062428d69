"""How terms take part in a spectral sweep that knows none of them.

A *term kernel* is a named tuple of arrays and numbers, with any of the methods that `Hooks` lists.
Those methods are compiled into the sweep, which is given the tuple of all term kernels.

Every factor in a stage formula is real. So the sweeps treat the real and the imaginary part of a
Fourier coefficient as two separate reals, and their loops vectorise.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from parch.support.compiler.jit import inlined

TermKernel = Any
Hook = Callable[[Any, Any, Any], Any]
PREFETCHED = 128  # reals of each field at a time: a core cannot have more reads pending


class Mode(NamedTuple):
    """One real component of a Fourier coefficient."""

    at: Any  # its place in a stored field
    q: Any  # |k|² over its largest value, which keeps any units within single precision
    z: Any  # −τM̄|k|²(ε²|k|² + κ), and what `add_implicit` has added
    u: Any  # the stage value
    transformed: Any  # the transform of what the physical sweep has returned, usually F′


class Hooks(NamedTuple):
    """The methods that a term kernel may have, in the order in which a sweep calls them."""

    prefetch_modes: Hook  # (start, offset): memory is idle during a transform
    open_column: Hook  # (tile, column): finish what the transform has delivered
    add_implicit: Hook  # (z, mode): return z with what else the step should take implicitly
    add_friction: Hook  # (1/q, mode): return what a mode's change dissipates, over its square
    add_nonlinear: Hook  # (right, mode): return τφ̂_t with the part that comes from the transform
    add_linear: Hook  # (right, mode): likewise the part that needs only the mode's own value
    close_column: Hook  # (tile, column): change or measure the step's result before it is stored


@cache
def hooks_of(*kinds: type) -> Hooks:
    """For term kernels of these classes, functions that call each hook on all of them in turn."""
    hooks = []
    for name in Hooks._fields:
        hook = inlined(lambda kernels, first, second: first)
        for n, kind in enumerate(kinds):
            if hasattr(kind, name):
                hook = _after(hook, inlined(getattr(kind, name)), n, name.startswith("add"))
        hook.__name__ = "_".join(kind.__name__ for kind in kinds if hasattr(kind, name))
        hooks.append(hook)
    return Hooks(*hooks)


def _after(earlier: Hook, method: Hook, n: int, adds: bool) -> Hook:
    def in_turn(kernels: tuple, first: Any, second: Any) -> None:
        earlier(kernels, first, second)
        method(kernels[n], first, second)

    def added(kernels: tuple, right: Any, mode: Mode) -> Any:
        return method(kernels[n], earlier(kernels, right, mode), mode)

    return inlined(added if adds else in_turn)
