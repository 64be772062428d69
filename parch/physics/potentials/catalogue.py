"""The values of model.potential."""

from parch.physics.potentials.double_well import DOUBLE_WELL
from parch.physics.potentials.flory_huggins import FLORY_HUGGINS
from parch.physics.potentials.formula import FORMULA
from parch.physics.potentials.polynomial import POLYNOMIAL

POTENTIALS = {
    "double-well": DOUBLE_WELL,
    "polynomial": POLYNOMIAL,
    "flory-huggins": FLORY_HUGGINS,
    "formula": FORMULA,
}
