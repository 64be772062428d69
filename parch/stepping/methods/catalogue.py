"""The methods of Liao, Tang, Wang and Zhou, those that they compare with, and our own."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from parch.stepping.methods.method import Drift, FoundBySearch, Leapfrog, Method, refined_method
from parch.support.errors import InputError, suggestion


def _tableau(*rows: list[float]) -> np.ndarray:
    """The square matrix with a zero first row and these rows below it."""
    matrix = np.zeros((len(rows) + 1, len(rows) + 1))
    for target, row in zip(matrix[1:], rows, strict=True):
        target[: len(row)] = row
    return matrix


def _rierk12() -> Method:
    return refined_method(_tableau([1]), "R-IERK(1,2)")


def _rierk24(c2: float) -> Method:
    discriminant = (1 + 4 * c2 - 2 * c2**2) * (1 - 4 * c2 + 6 * c2**2)
    if discriminant < -1e-13:
        raise InputError("c₃ is complex")
    # The paper takes the smaller root for c₃, except at c₂ = 1 where that one is zero.
    c3 = 3 / 2 if c2 == 1 else (1 + 2 * c2**2 - sqrt(max(discriminant, 0))) / (4 * c2)
    a42 = 1 / (2 * c2) - c3
    explicit = _tableau([c2], [c3 - c2, c2], [1 - a42 - c2, a42, c2])
    return refined_method(explicit, f"R-IERK(2,4;{c2:g})")


def _rierk36(a52: float) -> Method:
    explicit = _tableau(
        [1],
        [-2 / 5, 6 / 5],
        [-98716201 / 164885714, 1037580218 / 3709928565, 756096860 / 741985713],
        [
            17 * a52 / 103 - 86756827361 / 181963162950,
            a52,
            14091138538 / 30327193825 - 190 * a52 / 103,
            70 * a52 / 103 + 89552314349 / 181963162950,
        ],
        [206221 / 1153206, 168575 / 384402, -98430 / 64067, 322750 / 192201, 138250 / 576603],
    )
    return refined_method(explicit, f"R-IERK(3,6;{a52:.4g})")


def _rierk4() -> Method:
    """Ours: a solution of the 28 conditions of order four whose D_E is positive definite."""
    explicit = _tableau(
        [0.09143968148456472],
        [0.24567658144232976, 0.0777607316219117],
        [0.05250254733994941, -0.05382241244877013, 0.19181588245505737],
        [0.06457495703587054, 0.017760226732927112, 0.33629624046526546, 0.1399954910013535],
        [-0.007566986668088332, -0.06740622631054867, 0.4691031449162014, 0.08214636602366249,
         0.11197296875630529],
        [0.10891953133774951, 0.04897491359377501, 0.2417713100142808, 0.08953154448260343,
         -0.16733018409510086, 0.2124024644067282],
        [0.04582953533614466, 0.008305765632735364, 0.3866902811902804, 0.09034684155738237,
         -0.08990956371978176, 0.20786738967206844, 0.16172335661583373],
        [0.07344218841089376, 0.03951627174234594, 0.28279965125332907, 0.15775609121406237,
         -0.24869419999855644, 0.411595336079035, 0.08529969255296747, 0.12510549993171374],
        [0.036407723499545394, 0.003944334553525365, 0.34935760764637536, 0.07178085895691676,
         -0.1488096132763394, 0.30655405736933006, 0.19107982861563316, -0.08118132048408339,
         0.10776142274717493],
        [0.10370690846071658, 0.058603878435257474, 0.2381913439429112, -0.013083073811688828,
         -0.16082826509484827, 0.370566974884882, 0.2395840241136191, -0.1839063785687726,
         0.2505320547032308, 0.09663253293469241],
    )  # fmt: skip
    return FoundBySearch("R-IERK(4,11)", refined_method(explicit).implicit, explicit)


def _drift() -> Method:
    """Ours: the refined midpoint rule, in a frame that moves with the last step's velocity."""
    midpoint = refined_method(_tableau([1 / 2], [0, 1]))
    return Drift("drift", midpoint.implicit, midpoint.explicit)


def _leapfrog() -> Method:
    return Leapfrog("leapfrog", _rierk12().implicit, _rierk12().explicit)


def _ierk12(theta: float) -> Method:
    return Method(f"IERK(1,2;{theta:g})", _tableau([1 - theta, theta]), _tableau([1]))


# The paper does not print the next two. They are reconstructed from the properties it states.
def _ierk23() -> Method:
    r = sqrt(2)
    implicit = _tableau([(r - 1) / 4, (1 + r) / 4], [(5 - 2 * r) / 4, (r - 2) / 4, (1 + r) / 4])
    return Method("IERK(2,3)", implicit, _tableau([r / 2], [1 - r / 2, r / 2]))


def _ierk35() -> Method:
    implicit = _tableau(
        [2 / 25, 18 / 25],
        [3 / 8, 61 / 200, 18 / 25],
        [1607 / 12600, 12001 / 12600, -3 / 5, 18 / 25],
        [1030769 / 2877000, 276523 / 1233000, -196127 / 1078875, -2068 / 17125, 18 / 25],
    )
    explicit = _tableau(
        [4 / 5],
        [3 / 5, 4 / 5],
        [10111 / 10080, -6079 / 10080, 4 / 5],
        [313 / 840, 131 / 360, -169 / 315, 4 / 5],
    )
    return Method("IERK(3,5)", implicit, explicit)


@dataclass(frozen=True)
class Family:
    """A method, or a family of methods with one parameter."""

    build: Callable[..., Method]
    symbol: str | None = None
    default: float | None = None

    def admits(self, parameter: float) -> bool:
        """Whether this member exists and obeys the energy law."""
        try:
            return self.build(parameter).is_energy_stable
        except (InputError, ArithmeticError):
            return False

    def admissible_range(self) -> tuple[float, float]:
        """The interval of parameters around the default that obey the energy law, by bisection."""
        assert self.default is not None
        ends = []
        for outside in (0.0, 1e3):
            inside = self.default
            if self.admits(outside):
                inside = inf
            while inside < inf and abs(outside - inside) > 1e-12:
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if self.admits(middle) else (inside, middle)
            ends.append(inside)
        return ends[0], ends[1]

    def describe_range(self) -> str:
        low, high = self.admissible_range()
        if high == inf:
            return f"{self.symbol} ≥ {low:.7g}"
        return f"{low:.7g} ≤ {self.symbol} ≤ {high:.7g}"


FAMILIES = {
    "leapfrog": Family(_leapfrog),
    "drift": Family(_drift),
    "rierk12": Family(_rierk12),
    "rierk24": Family(_rierk24, "c₂", 1.0),
    "rierk36": Family(_rierk36, "â₅₂", 3 / 4),
    "rierk4": Family(_rierk4),
    "ierk12": Family(_ierk12, "θ", 1.0),
    "ierk23": Family(_ierk23),
    "ierk35": Family(_ierk35),
}


def method(name: str, parameter: float | None = None) -> Method:
    """A built-in method, such as `method("rierk24", 0.5)`. `parch methods` lists them."""
    if name not in FAMILIES:
        raise InputError(f"there is no method {name!r}; {suggestion(name, FAMILIES)}")
    family = FAMILIES[name]
    if family.default is None:
        if parameter is not None:
            raise InputError(f"{name} has no parameter")
        return family.build()
    parameter = family.default if parameter is None else float(parameter)
    if not family.admits(parameter):
        raise InputError(f"{name} obeys the energy law only for {family.describe_range()}")
    return family.build(parameter)
