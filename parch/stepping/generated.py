"""Kernels that are written out for a number of components, so that their loops vectorise.

A template is the source of one function. A line of it that holds `$` is repeated for each
component, with the component's number in place of `$`. Before that, `{a$}` becomes `a0, a1, …,`.
"""

import functools
import hashlib
import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from parch.expressions.functions import choose, erf
from parch.support.compiler.jit import REORDER, kernel

# The two functions of a formula that are not NumPy's, for single numbers.
overload(choose)(lambda holds, one, other: lambda holds, one, other: one if holds != 0 else other)
overload(erf)(lambda x: lambda x: math.erf(x))


@functools.cache
def jitable(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, made known to numba, which then inlines it wherever a kernel calls it."""
    register = register_jitable(fastmath=set(REORDER), error_model="numpy", forceinline=True)
    return register(inspect.unwrap(function))


def generated_kernel(template: str, components: int, cache: bool = True, **names: Any) -> Any:
    return kernel(generated_function(template, components, **names), cache=cache)


def generated_function(template: str, components: int, **names: Any) -> Callable[..., Any]:
    """The function of a template, which may use NumPy and the `names`.

    The cache of kernels tells those apart by their `__name__`, and so this one too.
    """

    def numbered(text: str) -> list[str]:
        return [text.replace("$", str(n)) for n in range(components if "$" in text else 1)]

    listed = re.sub(r"\{(.*?)\}", lambda match: ", ".join(numbered(match[1])) + ",", template)
    source = "\n".join(copy for line in listed.splitlines() for copy in numbered(line))
    defined: dict[str, Any] = {}
    exec(compile(source, __file__, "exec"), {"np": np, "__name__": __name__, **names}, defined)
    (function,) = defined.values()
    called = [getattr(value, "__name__", "") for value in names.values()]
    digest = hashlib.sha256(repr((source, called)).encode()).hexdigest()[:24]
    function.__name__ = function.__qualname__ = f"{function.__name__}_{digest}"
    return function
