"""Switch off each constant of a method's control in turn, and show the problems that notice.

    source tools/environment && python -m tools.studies.constants METHOD [CONSTANT...]

A constant that no problem notices has no right to stay.
"""

import sys
import warnings
from math import inf
from unittest.mock import patch

import parch
from tools.studies.problems import PROBLEMS

NOTICED_COST, NOTICED_ERROR = 0.02, 0.1  # a fraction, and per cent
# By method and by module of parch.stepping, the values at which constants have no effect.
OFF = {
    "leapfrog": {
        "schemes.leapfrog": {
            **{"RETRY_DAMPING": 0.15, "MASS_MARGIN": 1.0, "MOST_RETRIES": 0, "SHORT_STEP": 0.0},
        },
        "control.inertia": {
            **dict.fromkeys(["LOCAL_OUTLIER", "ALLOWED_LAG", "LARGEST_LAG_READING"], inf),
            **{"LOCAL_ALLOWANCE": 1.0, "DROPLET_ASYMMETRY": inf, "GROWTH_AT_REST": 2.0},
            **{"MEMORY": 0, "MEMORY_OF_THE_RUN": 1.0, "GROWTH": inf},
        },
        "control.limiter": {"LEAST_REACH": 1e3, "CLOSING": 1e9},
        "control.error_measures": {"ALLOWED_DISPLACEMENT": inf},
    },
    "rierk24": {
        "control.proportional_integral": {
            **{"TARGET": 1.0, "INTEGRAL_GAIN": 1.0, "PROPORTIONAL_GAIN": 0.0, "LEAST_TREND": 1e-12},
            **{"MOST_GROWTH": inf},
        },
    },
    "rierk36": {"schemes.runge_kutta": {"THIRD_ORDER_CAUTION": 1.0}},
}


def outcome(name, method):
    try:
        return PROBLEMS[name](method)
    except (parch.ParchError, StopIteration, ArithmeticError):
        return inf, inf


def main(method, *chosen):
    usual = {name: outcome(name, method) for name in PROBLEMS}
    for module, constants in OFF[method].items():
        for constant in (name for name in constants if name in chosen or not chosen):
            print(f"{module}.{constant}:", end=" ")
            for name, (cost, error) in usual.items():
                with patch(f"parch.stepping.{module}.{constant}", constants[constant]):
                    new_cost, new_error = outcome(name, method)
                if (
                    abs(new_cost / cost - 1) > NOTICED_COST
                    or abs(new_error - error) > NOTICED_ERROR
                ):
                    print(f"{name} ×{new_cost / cost:.2f} {error:.2f}→{new_error:.2f} %", end="; ")
            print(flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)
    main(*sys.argv[1:])
