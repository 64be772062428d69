"""The scheme that runs each kind of method."""

from parch.stepping.schemes.drift import Drift
from parch.stepping.schemes.leapfrog import Leapfrog
from parch.stepping.schemes.runge_kutta import RungeKutta
from parch.stepping.schemes.scheme import Scheme

SCHEMES: dict[str, type[Scheme]] = {"runge-kutta": RungeKutta, "drift": Drift, "leapfrog": Leapfrog}
