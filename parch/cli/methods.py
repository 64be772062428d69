"""Show each method's order, differentiation matrices, dissipation rate and admissible range.

All of it is computed from the tableaux. The energy law holds if no least eigenvalue is negative.
leapfrog, the default, drift and rierk4 are parch's own; the other methods are the paper's.
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help='one method, such as rierk24 or "R-IERK(2,4;1/2)"')
    parser.add_argument("--parameter", help="the method's parameter")


def execute(options: argparse.Namespace) -> None:
    from parch.case.keys import split_method
    from parch.expressions.values import number
    from parch.stepping.methods.catalogue import FAMILIES, method
    from parch.support.errors import InputError

    if options.name is None and options.parameter is not None:
        raise InputError("--parameter needs the name of a method")
    chosen = [split_method(options.name)] if options.name else [(name, None) for name in FAMILIES]
    for name, parameter in chosen:
        member = method(name, parameter if options.parameter is None else number(options.parameter))
        print(f"{name}: {member.describe()}")
        if FAMILIES[name].symbol:
            print(f"  admissible range: {FAMILIES[name].describe_range()}")
        print()
