"""How few bits a case's transfers can be expected to keep to, before it is run."""

from parch.case.case import Case

# The least tolerances at which the steps of plain coarsening still err by more than the rounding.
LEAST_TOLERANCES = {16: 1e-3, 32: 1e-7}


def fewest_safe_bits(case: Case) -> int:
    """The least `grid.transfer_bits` that should serve nearly all steps, and decide nothing.

    That is known only for the plain coarsening of a random start, with a uniform mobility and
    error control. Any other case may set the key too, and each step then decides for itself.
    """
    equation, every = case.equation, 8 * case.dtype.itemsize
    is_plain = equation.theory and equation.theory.coarsens_freely and equation.is_steady
    is_random = all(field.initial.kind in ("random", "droplets") for field in case.fields)
    if not (is_plain and is_random and equation.mobility.is_uniform and case.time.controls_error):
        return every
    safe = (bits for bits, least in LEAST_TOLERANCES.items() if case.time.tolerance >= least)
    return min([every, *safe])
