"""The functions that a formula may call, and what to write for some that it may not."""

from typing import Any

import numpy as np

from parch.support.errors import InputError

Function = Any  # it acts on arrays like a ufunc, and has `nin` arguments


def choose(condition: Any, taken: Any, otherwise: Any) -> Any:
    """A formula's if(condition, a, b). The branch that is not taken may be NaN."""
    return np.where(condition != 0, taken, otherwise)[()]


def erf(x: Any) -> Any:
    from scipy import special  # SciPy is slow to import

    return special.erf(x)


vars(choose)["nin"], vars(erf)["nin"] = 3, 1
_NAMED_AS_IN_NUMPY = (
    "sin cos tan sinh cosh tanh exp expm1 log log10 log1p sqrt sign floor ceil hypot"
)
FUNCTIONS: dict[str, Function] = {
    **{name: getattr(np, name) for name in _NAMED_AS_IN_NUMPY.split()},
    **{
        prefix + name: getattr(np, f"arc{name}")
        for prefix in ("a", "arc")
        for name in ("sin", "cos", "tan", "tan2", "tanh")
    },
    **{"abs": np.abs, "mod": np.mod, "ln": np.log, "pow": np.power, "erf": erf},
    **{"min": np.minimum, "max": np.maximum, "if": choose},
}
COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_SUBSTITUTES = {
    "asinh arcsinh": "log(a + sqrt(a^2 + 1))",
    "acosh arccosh": "log(a + sqrt(a^2 - 1))",
    "erfc": "1 - erf(a)",
    "log2": "log(a)/log(2)",
    "cbrt": "sign(a)*abs(a)^(1/3)",
    "sech": "1/cosh(a)",
    "coth": "1/tanh(a)",
    "cot": "1/tan(a)",
    "heaviside step": "(a > 0)",
    "where ifelse iif piecewise": "if(condition, a, b)",
    "clip clamp": "min(max(a, low), high)",
    "fabs": "abs(a)",
    "power": "a^b",
}


def function_named(name: str, arguments: int) -> Function:
    """The function with this name, which must take that many arguments.

    No similar name is suggested for an unknown one, since that is usually a different function.
    """
    if name not in FUNCTIONS:
        hints = (
            f"write {formula}" for names, formula in _SUBSTITUTES.items() if name in names.split()
        )
        remedy = next(hints, f"write a product with *, or choose from {', '.join(FUNCTIONS)}")
        raise InputError(f"there is no function {name[:40]}; {remedy}")
    function = FUNCTIONS[name]
    if arguments != function.nin and not (name in ("min", "max") and arguments > 2):
        remedy = "write decimals with a point" if arguments > function.nin else "give them all"
        if name in ("log", "ln") and arguments == 2:
            remedy = f"for another base b write log(a)/log(b), and {remedy}"
        raise InputError(f"{name} takes {function.nin} argument(s); {remedy}")
    return function
